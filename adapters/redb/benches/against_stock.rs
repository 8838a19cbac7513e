//! redb on this backend against stock redb, with equal memory and taking turns.
//!
//! Each argument is a workload or a number of rounds. The default is every workload, and 5 rounds. Files go
//! in the temporary folder, which must allow direct I/O for that row to appear.

use std::error::Error;
use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use clockhand_pages::PageCache;
use clockhand_pages::device::{DirectDevice, FileDevice};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Random};
use redb::backends::FileBackend;
use redb::{
    BackendError, Database, ReadableDatabase, ReadableTable, StorageBackend, TableDefinition,
};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const TABLE: TableDefinition<u64, &[u8]> = TableDefinition::new("rows");
const ROWS: u64 = 200_000;
const VALUE: &[u8] = &[7; 200];
const PAGE_SIZE: usize = 4096;
/// A frame with its bookkeeping.
const FRAME_SIZE: usize = PAGE_SIZE + 130;

struct Workload {
    name: &'static str,
    /// It runs twice, and the second run counts.
    run: fn(&Database, &mut Random) -> Result,
}

const WORKLOADS: [Workload; 6] = [
    Workload { name: "skewed-reads", run: |db, random| read(db, 100_000, || skewed(random)) },
    Workload {
        name: "uniform-reads",
        run: |db, random| read(db, 100_000, || random.random_range(0..ROWS)),
    },
    Workload {
        name: "cached-reads",
        run: |db, random| read(db, 100_000, || random.random_range(0..ROWS / 10)),
    },
    Workload {
        name: "reads-and-scans",
        run: |db, random| {
            (0..5).try_for_each(|_| read(db, 10_000, || skewed(random)).and_then(|()| scan(db)))
        },
    },
    Workload {
        name: "skewed-updates",
        run: |db, random| (0..20).try_for_each(|_| write(db, (0..500).map(|_| skewed(random)))),
    },
    Workload {
        name: "appends",
        run: |db, _| {
            let last =
                db.begin_read()?.open_table(TABLE)?.last()?.map_or(0, |(key, _)| key.value());
            write(db, last + 1..=last + ROWS / 2)
        },
    },
];

/// Nine keys in ten come from a fifth of the table.
fn skewed(random: &mut Random) -> u64 {
    let keys = if random.random_bool(0.9) { ROWS / 5 } else { ROWS };
    random.random_range(0..keys)
}

fn read(db: &Database, count: usize, mut key: impl FnMut() -> u64) -> Result {
    let table = db.begin_read()?.open_table(TABLE)?;
    for _ in 0..count {
        assert_eq!(table.get(key())?.ok_or("a row is missing")?.value(), VALUE);
    }
    Ok(())
}

fn scan(db: &Database) -> Result {
    Ok(db.begin_read()?.open_table(TABLE)?.iter()?.try_for_each(|row| row.map(drop))?)
}

/// One durable transaction.
fn write(db: &Database, mut keys: impl Iterator<Item = u64>) -> Result {
    let write = db.begin_write()?;
    let mut table = write.open_table(TABLE)?;
    keys.try_for_each(|key| table.insert(key, VALUE).map(drop))?;
    drop(table);
    Ok(write.commit()?)
}

/// Read calls, pages read and write calls.
type Counts = [u64; 3];

/// Stock redb's backend, counted. It needs no locks here.
#[derive(Debug)]
struct Counted(FileBackend, Arc<[AtomicU64; 3]>);

impl StorageBackend for Counted {
    fn len(&self) -> std::result::Result<u64, BackendError> {
        self.0.len()
    }
    fn read(&self, offset: u64, out: &mut [u8]) -> std::result::Result<(), BackendError> {
        self.1[0].fetch_add(1, Relaxed);
        self.1[1].fetch_add(out.len().div_ceil(PAGE_SIZE) as u64, Relaxed);
        self.0.read(offset, out)
    }
    fn set_len(&self, len: u64) -> std::result::Result<(), BackendError> {
        self.0.set_len(len)
    }
    fn sync_data(&self) -> std::result::Result<(), BackendError> {
        self.0.sync_data()
    }
    fn write(&self, offset: u64, data: &[u8]) -> std::result::Result<(), BackendError> {
        self.1[2].fetch_add(1, Relaxed);
        self.0.write(offset, data)
    }
}

#[derive(Clone, Copy, Debug)]
enum Storage {
    Stock,
    Buffered,
    /// Buffered, with a sixteenth of the memory left to redb's own cache.
    Split,
    Direct,
}

/// A database with `memory` bytes of cache, and a way to read its counts.
fn open(
    storage: Storage,
    path: &Path,
    memory: usize,
) -> Result<(Database, Box<dyn Fn() -> Counts>)> {
    let mut builder = redb::Builder::new();
    if let Storage::Stock = storage {
        let counts = Arc::<[AtomicU64; 3]>::default();
        let file = FileBackend::new(File::options().read(true).write(true).open(path)?);
        let db =
            builder.set_cache_size(memory).create_with_backend(Counted(file, counts.clone()))?;
        return Ok((db, Box::new(move || counts.each_ref().map(|count| count.load(Relaxed)))));
    }
    let own = if let Storage::Split = storage { memory / 16 } else { 0 };
    let frames = (memory - own) / FRAME_SIZE;
    let cache = PageCache::builder().page_size(PAGE_SIZE).frames(frames).build()?;
    let file = match storage {
        Storage::Direct => cache.attach(DirectDevice::open(path)?)?,
        _ => cache.attach(FileDevice::open(path)?)?,
    };
    let db = builder.set_cache_size(own).create_with_backend(clockhand_redb::Backend::new(file))?;
    let counts = move || {
        let stats = cache.stats();
        [stats.device_reads, stats.pages_read, stats.device_writes]
    };
    Ok((db, Box::new(counts)))
}

/// The counts, then milliseconds.
fn measure(
    workload: &Workload,
    storage: Storage,
    original: &Path,
    memory: usize,
) -> Result<[f64; 4]> {
    let path = original.with_extension("copy");
    fs::copy(original, &path)?;
    let (db, counts) = open(storage, &path, memory)?;
    let mut random = Random::seed_from_u64(1);
    (workload.run)(&db, &mut random)?;
    let (before, start) = (counts(), Instant::now());
    (workload.run)(&db, &mut random)?;
    let (milliseconds, after) = (start.elapsed().as_secs_f64() * 1e3, counts());
    let [reads, pages, writes] = [0, 1, 2].map(|at| (after[at] - before[at]) as f64);
    Ok([reads, pages, writes, milliseconds])
}

fn compare(
    workload: &Workload,
    storages: &[Storage],
    original: &Path,
    memory: usize,
    rounds: usize,
) -> Result {
    let mut runs = vec![Vec::new(); storages.len()];
    for turn in 0..rounds * storages.len() {
        // Each round starts one further on.
        let at = (turn + turn / storages.len()) % storages.len();
        runs[at].push(measure(workload, storages[at], original, memory)?);
    }
    let median = |at: usize, column: usize| {
        let mut values: Vec<_> = runs[at].iter().map(|run| run[column]).collect();
        *values.select_nth_unstable_by(rounds / 2, f64::total_cmp).1
    };
    for (at, storage) in storages.iter().enumerate() {
        let cells = [0, 1, 2, 3].map(|column| match (median(at, column), median(0, column)) {
            (value, stock) if at == 0 || stock == 0.0 => format!("{value:.0}"),
            (value, stock) => format!("{value:.0} ({:.2}×)", value / stock),
        });
        println!(
            "| {} | {} | {} |",
            workload.name,
            format!("{storage:?}").to_lowercase(),
            cells.join(" | ")
        );
    }
    Ok(())
}

fn main() -> Result {
    let (mut chosen, mut rounds) = (Vec::new(), 5);
    for argument in std::env::args().skip(1).filter(|argument| argument != "--bench") {
        match (WORKLOADS.iter().find(|workload| workload.name == argument), argument.parse()) {
            (Some(workload), _) => chosen.push(workload),
            (None, Ok(count @ 1..)) => rounds = count,
            _ => {
                return Err(
                    format!("{argument} is neither a workload nor a number of rounds").into()
                );
            }
        }
    }
    if chosen.is_empty() {
        chosen.extend(&WORKLOADS);
    }

    let folder = tempfile::tempdir()?;
    let original = folder.path().join("db");
    let db = Database::create(&original)?;
    write(&db, 0..ROWS)?;
    let data = db.begin_write()?.stats()?.allocated_pages() as usize * PAGE_SIZE;
    db.close()?;

    let mut storages = vec![Storage::Stock, Storage::Buffered, Storage::Split];
    match DirectDevice::open(&original) {
        Ok(_) => storages.push(Storage::Direct),
        Err(error) => eprintln!("no direct I/O: {error}"),
    }
    println!(
        "{} KiB of data, {} KiB of cache, medians of {rounds} rounds\n",
        data >> 10,
        data >> 12
    );
    println!(
        "| Workload | Storage | Read calls | Pages read | Write calls | ms |\n|---|---|--:|--:|--:|--:|"
    );
    chosen
        .into_iter()
        .try_for_each(|workload| compare(workload, &storages, &original, data / 4, rounds))
}
