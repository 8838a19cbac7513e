//! A small key-value store with a write-ahead log, on the page cache's hooks.
//!
//! ```text
//! cargo run -p clockhand-pages --example wal_store -- FOLDER KEY [VALUE]
//! ```
//!
//! After a power cut the store holds the changes up to some point, and at least those that were committed.

mod checksum;
mod log;
#[cfg(test)]
mod power_cuts;
mod store;

use std::path::Path;

use clockhand_pages::{PageCache, device::FileDevice};

use store::Store;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (folder, key, value) = match &arguments[..] {
        [folder, key] => (Path::new(folder), key, None),
        [folder, key, value] => (Path::new(folder), key, Some(value)),
        _ => return Err("usage: wal_store FOLDER KEY [VALUE]".into()),
    };
    std::fs::create_dir_all(folder)?;
    let cache = PageCache::builder().page_size(store::PAGE).frames(16).build()?;
    let open = |name| FileDevice::open_or_create(folder.join(name));
    let mut store = Store::open(&cache, open("data")?, open("log")?)?;
    match value {
        Some(value) => {
            store.put(key, value)?;
            store.commit()?;
            store.checkpoint(..)?;
        }
        None => println!("{}", store.get(key)?.ok_or("no such key")?),
    }
    Ok(())
}
