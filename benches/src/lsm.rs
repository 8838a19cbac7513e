//! Hit ratios in the block cache of a modelled LSM tree.

use clockhand::internal::mix;
use clockhand::{CacheMap, WeightedCache, policy::AnyPolicy};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rand_distr::Zipf;

use crate::Hasher;
use crate::reports::{header, row};

const FILES: u64 = 400;
const BLOCKS_PER_FILE: u64 = 500;
const READS: u64 = 3_000_000;
const POLICIES: [&str; 4] = ["auto", "lru", "s3-fifo", "gdsf"];

/// A file's number, and a block's within it.
type Key = (u64, u64);

trait BlockCache {
    /// Tells whether it was a hit.
    fn read(&mut self, key: Key, size: usize) -> bool;
    fn remove(&mut self, key: Key);
}

impl BlockCache for WeightedCache<Key, usize, AnyPolicy, Hasher> {
    fn read(&mut self, key: Key, size: usize) -> bool {
        self.get(&key).is_some() || self.insert(key, size).is_some()
    }

    fn remove(&mut self, key: Key) {
        self.remove(&key);
    }
}

#[derive(Clone)]
struct BySize;

impl quick_cache::Weighter<Key, usize> for BySize {
    fn weight(&self, _: &Key, size: &usize) -> u64 {
        *size as u64
    }
}

impl BlockCache for quick_cache::unsync::Cache<Key, usize, BySize, Hasher> {
    fn read(&mut self, key: Key, size: usize) -> bool {
        let is_hit = self.get(&key).is_some();
        if !is_hit {
            self.insert(key, size);
        }
        is_hit
    }

    fn remove(&mut self, key: Key) {
        self.remove(&key);
    }
}

#[derive(Clone, Copy)]
struct Tree {
    skew: f64,
    /// The cache's share of the data, in per cent.
    percent: u64,
    /// The reads between two compactions, each of which gives the blocks of four neighbouring files new keys.
    compact_every: u64,
    /// Whether a compaction removes the old blocks from the cache, or leaves them to be evicted.
    removes: bool,
}

/// Compressed blocks of 1 to 15 KiB.
fn size_of(block: u64) -> usize {
    1024 + (mix(block) % (14 * 1024)) as usize
}

impl Tree {
    fn entries(self) -> usize {
        (FILES * BLOCKS_PER_FILE * self.percent / 100) as usize
    }

    fn hit_percent(self, cache: &mut dyn BlockCache) -> String {
        let blocks = FILES * BLOCKS_PER_FILE;
        let (mut random, ranks) =
            (SmallRng::seed_from_u64(1), Zipf::new(blocks as f64, self.skew).unwrap());
        let (mut numbers, mut hits) = (Vec::from_iter(0..FILES), 0);
        for read in 1..=READS {
            let block = random.sample(ranks) as u64 * 0x9e37_79b1 % blocks;
            let key = (numbers[(block / BLOCKS_PER_FILE) as usize], block % BLOCKS_PER_FILE);
            hits += u64::from(cache.read(key, size_of(block)));
            if read % self.compact_every == 0 {
                for number in &mut numbers[random.random_range(0..=FILES as usize - 4)..][..4] {
                    if self.removes {
                        (0..BLOCKS_PER_FILE).for_each(|block| cache.remove((*number, block)));
                    }
                    *number += FILES;
                }
            }
        }
        format!("{:.1}", 100.0 * hits as f64 / READS as f64)
    }
}

pub fn report() {
    header("LSM block cache, % hits", [&POLICIES[..], &["quick_cache"]].concat());
    for (skew, percent) in [(0.99, 1), (0.8, 5)] {
        for (compact_every, removes) in
            [(20_000, false), (2000, false), (2000, true), (500, false), (500, true)]
        {
            let tree = Tree { skew, percent, compact_every, removes };
            let capacity = tree.entries() * 8192;
            let ours = POLICIES.map(|name| {
                let builder =
                    CacheMap::builder(capacity).policy(name.parse::<AnyPolicy>().unwrap());
                tree.hit_percent(
                    &mut builder.hasher(Hasher::default()).weigher_fn(|_, size| *size).build(),
                )
            });
            let mut peer = quick_cache::unsync::Cache::with(
                capacity as u64,
                BySize,
                Hasher::default(),
                quick_cache::unsync::DefaultLifecycle::default(),
            );
            let fate = if removes { "removed" } else { "left" };
            let name = format!("skew {skew}, {percent}% cached, every {compact_every}, {fate}");
            row(&name, ours.into_iter().chain([tree.hit_percent(&mut peer)]));
        }
    }
}
