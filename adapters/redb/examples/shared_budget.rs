//! Two databases in 2 MiB. The small one keeps its pages while the large one is scanned.

use std::error::Error;

use clockhand_pages::{PageCache, PagedFile, device::FileDevice};
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

const ROWS: TableDefinition<u64, &[u8]> = TableDefinition::new("rows");

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let cache = PageCache::builder().frames(512).build()?;
    let accounts_file =
        cache.attach(FileDevice::open_or_create(folder.path().join("accounts.redb"))?)?;
    let events_file =
        cache.attach(FileDevice::open_or_create(folder.path().join("events.redb"))?)?;
    accounts_file.set_frame_limits(256, usize::MAX)?;

    let accounts = create(&accounts_file, 1_000)?;
    let events = create(&events_file, 20_000)?;
    for _ in 0..2 {
        scan("accounts", &accounts, &accounts_file)?;
        scan("events", &events, &events_file)?;
    }
    let stats = cache.stats();
    println!("{} pages written in {} calls", stats.pages_written, stats.device_writes);

    accounts.close()?;
    Ok(events.close()?)
}

fn create(file: &PagedFile, rows: u64) -> Result<Database, Box<dyn Error>> {
    // The clone that stays behind sets limits and reads statistics.
    let backend = clockhand_redb::Backend::new(file.clone());
    let db = redb::Builder::new().set_cache_size(0).create_with_backend(backend)?;
    let write = db.begin_write()?;
    let mut table = write.open_table(ROWS)?;
    for key in 0..rows {
        table.insert(key, [0; 200].as_slice())?;
    }
    drop(table);
    write.commit()?;
    Ok(db)
}

fn scan(name: &str, db: &Database, file: &PagedFile) -> Result<(), Box<dyn Error>> {
    let before = file.stats()?.misses;
    let table = db.begin_read()?.open_table(ROWS)?;
    let rows = table.iter()?.try_fold(0, |rows, row| row.map(|_| rows + 1))?;
    let after = file.stats()?;
    println!("{name}: {rows} rows, {} misses, {} frames", after.misses - before, after.resident);
    Ok(())
}
