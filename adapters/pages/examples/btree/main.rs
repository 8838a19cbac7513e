//! A concurrent B+tree with a write-ahead log and paced checkpoints. `docs/btree.md` walks through it.
//!
//! ```text
//! cargo run -p clockhand-pages --example btree -- FOLDER put KEY TEXT
//! cargo run -p clockhand-pages --example btree -- FOLDER get KEY
//! cargo run -p clockhand-pages --example btree -- FOLDER remove KEY
//! cargo run -p clockhand-pages --example btree -- FOLDER scan KEY COUNT
//! ```

mod checkpoint;
mod log;
mod node;
mod pool;
#[cfg(test)]
mod tests;
mod tree;

use std::path::Path;
use std::time::Duration;

use clockhand_pages::{PageCache, device::FileDevice};

use tree::Tree;

const VALUE_LEN: usize = 120;
const USAGE: &str = "usage: btree FOLDER (put KEY TEXT | get KEY | remove KEY | scan KEY COUNT)";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [folder, command, key, rest @ ..] = &arguments[..] else { return Err(USAGE.into()) };
    let key = key.parse().map_err(|_| format!("the key {key:?} is not a whole number"))?;

    std::fs::create_dir_all(folder)?;
    let cache = PageCache::builder().memory(16 << 20).build()?;
    let open = |name| FileDevice::open_or_create(Path::new(folder).join(name));
    let tree = Tree::open(&cache, open("data")?, open("log")?, VALUE_LEN)?;

    let show = |key: u64, value: &[u8]| {
        println!("{key} {}", String::from_utf8_lossy(value).trim_end_matches('\0'));
    };
    match (command.as_str(), rest) {
        ("put", [text]) if text.len() > VALUE_LEN => {
            return Err(format!("a text has at most {VALUE_LEN} bytes").into());
        }
        ("put", [text]) => {
            let mut value = [0; VALUE_LEN];
            value[..text.len()].copy_from_slice(text.as_bytes());
            tree.put(key, &value)?;
        }
        ("get", []) => show(key, &tree.get(key)?.ok_or("no such key")?),
        ("remove", []) => tree.remove(key)?.then_some(()).ok_or("no such key")?,
        ("scan", [count]) => tree.scan(key, count.parse()?, show)?,
        _ => return Err(USAGE.into()),
    }
    tree.commit()?;
    tree.checkpoint(64, || std::thread::sleep(Duration::from_millis(1)))?;
    Ok(())
}
