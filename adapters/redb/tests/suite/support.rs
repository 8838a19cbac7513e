use std::collections::BTreeMap;

use clockhand_pages::{PageCache, PagedFile, device::Device};
use clockhand_redb::Backend;
use rand::{Rng, RngExt, rngs::Xoshiro256PlusPlus};
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};

pub(crate) type Random = Xoshiro256PlusPlus;
pub(crate) type Rows = BTreeMap<u32, Vec<u8>>;

const TABLE: TableDefinition<u32, &[u8]> = TableDefinition::new("rows");

/// A file in a cache of its own, with 16 frames and no daemon, so that its device calls are repeatable.
pub(crate) fn attach(device: impl Device) -> PagedFile {
    PageCache::builder().frames(16).daemon(false).build().unwrap().attach(device).unwrap()
}

pub(crate) fn open(file: PagedFile) -> Result<Database, redb::DatabaseError> {
    redb::Builder::new().set_cache_size(0).create_with_backend(Backend::new(file))
}

pub(crate) fn read_all(db: &impl ReadableDatabase) -> Rows {
    let table = match db.begin_read().unwrap().open_table(TABLE) {
        Err(redb::TableError::TableDoesNotExist(_)) => return Rows::new(),
        table => table.unwrap(),
    };
    let rows = table.iter().unwrap().map(Result::unwrap);
    rows.map(|(key, value)| (key.value(), value.value().to_vec())).collect()
}

/// Makes `count` random insertions and removals, in the transaction and in the model. A few values are
/// larger than the whole cache.
pub(crate) fn edit(
    write: &WriteTransaction,
    rows: &mut Rows,
    random: &mut Random,
    count: usize,
) -> Result<(), redb::Error> {
    let mut table = write.open_table(TABLE)?;
    for _ in 0..count {
        let key = random.random_range(0..2_000);
        let (old, expected) = if random.random_ratio(1, 3) {
            (table.remove(key)?, rows.remove(&key))
        } else {
            let longest = if random.random_ratio(1, 150) { 100_000 } else { 900 };
            let mut value = vec![0; random.random_range(0..longest)];
            random.fill_bytes(&mut value);
            (table.insert(key, value.as_slice())?, rows.insert(key, value))
        };
        assert!(old.as_ref().map(|old| old.value()) == expected.as_deref(), "row {key} differs");
    }
    Ok(())
}

/// [`edit`], as one durable transaction.
pub(crate) fn commit(
    db: &Database,
    rows: &mut Rows,
    random: &mut Random,
    count: usize,
) -> Result<(), redb::Error> {
    let write = db.begin_write()?;
    edit(&write, rows, random, count)?;
    Ok(write.commit()?)
}
