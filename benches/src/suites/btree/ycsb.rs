//! The data and the workloads, after the Yahoo! Cloud Serving Benchmark.

use std::hint::black_box;
use std::io::Write;
use std::sync::Mutex;

use clockhand::internal::mix;
use clockhand_pages::{PageCache, device::MemoryDevice};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rand_distr::Zipf;

use super::node::{self, word};
use super::pool::Pool;
use super::tree::Tree;
use crate::suites::page_scale::Free;
use crate::suites::{PAGE, ScratchFile};

/// 256 MiB.
const PAGES: u64 = 65_536;
const DRAWS: usize = 1 << 22;
const LONGEST_SCAN: u64 = 100;
const LONGEST_VALUE: usize = 1000;

/// A loaded tree. Record `n` has the key `mix(n)`, so neither the order of loading nor popularity follows the keys.
pub(super) struct Data {
    pub(super) value_len: usize,
    image: Vec<u8>,
    records: u64,
    /// Keys with a Zipf skew of 0.99, drawn ahead so that drawing is not timed.
    keys: Vec<u64>,
}

impl Data {
    /// Each size is loaded once, for all cells.
    pub(super) fn with_values_of(value_len: usize) -> &'static Self {
        static LOADED: Mutex<Vec<&Data>> = Mutex::new(Vec::new());
        let mut loaded = LOADED.lock().unwrap();
        loaded.iter().copied().find(|data| data.value_len == value_len).unwrap_or_else(|| {
            loaded.push(Box::leak(Box::new(Self::load(value_len, PAGES))));
            loaded[loaded.len() - 1]
        })
    }

    pub(super) fn load(value_len: usize, pages: u64) -> Self {
        let cache = PageCache::builder().frames(2 * pages as usize).build().unwrap();
        let (device, mut records) = (MemoryDevice::new(), 0);
        let tree = Tree::open(&cache, device.clone(), Free(0), value_len).unwrap();
        while tree.pool.page_count() < pages {
            put(&tree, mix(records), value_len);
            tree.commit().unwrap();
            records += 1;
        }
        tree.pool.close().unwrap();
        let (mut random, zipf) =
            (SmallRng::seed_from_u64(1), Zipf::new(records as f64, 0.99).unwrap());
        let keys = (0..DRAWS).map(|_| mix(random.sample(zipf) as u64 - 1)).collect();
        Self { value_len, image: device.to_vec(), records, keys }
    }

    pub(super) fn pages(&self) -> usize {
        self.image.len() / PAGE
    }

    /// A copy for one contender.
    pub(super) fn file(&self) -> ScratchFile {
        let scratch = ScratchFile::new(0);
        let mut file = scratch.open();
        file.write_all(&self.image).and_then(|()| file.sync_all()).unwrap();
        scratch
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Workload {
    /// Half reads and half updates.
    A,
    /// Only reads.
    C,
    /// Scans of 1 to 100 records, and 5% inserts.
    E,
}

impl Workload {
    pub(super) const ALL: [Self; 3] = [Self::A, Self::C, Self::E];

    /// About how many leaves an operation reads.
    pub(super) fn leaves(self, data: &Data) -> usize {
        let records = if self == Self::E { LONGEST_SCAN as usize / 2 } else { 0 };
        1 + records / node::capacity(PAGE, data.value_len)
    }

    /// A value begins with its key, and every read checks that.
    #[inline]
    pub(super) fn operate(self, tree: &Tree<impl Pool>, data: &Data, position: usize) {
        let (key, draw) = (data.keys[position % DRAWS], mix(!(position as u64)));
        match self {
            Self::A if draw % 2 == 0 => put(tree, key, data.value_len),
            Self::A | Self::C => assert_eq!(word(&tree.get(key).unwrap().unwrap(), 0), key),
            Self::E if draw % 20 == 0 => {
                put(tree, mix(data.records + position as u64), data.value_len)
            }
            Self::E => {
                let limit = 1 + (draw >> 32) % LONGEST_SCAN;
                tree.scan(key, limit as usize, |key, value| assert_eq!(word(value, 0), key))
                    .unwrap()
            }
        }
    }
}

fn put(tree: &Tree<impl Pool>, key: u64, value_len: usize) {
    let mut value = [1; LONGEST_VALUE];
    value[..8].copy_from_slice(&key.to_le_bytes());
    tree.put(key, black_box(&value[..value_len])).unwrap();
}
