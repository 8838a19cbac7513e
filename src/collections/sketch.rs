//! A count-min sketch of recent popularity.

use alloc::vec::Vec;

use super::{Reserve, Reserved, mix};

const DEPTH: usize = 4;
const MAX_COUNT: u64 = 15;
/// Every counter is halved once per this many additions for each tracked entry.
const PERIOD: usize = 10;

/// All four counters of a key lie in one block, so an update touches one cache line.
type Block = [u64; DEPTH];

/// Four-bit counters, sixteen per tracked entry. Aging halves one block at a time, so it causes no
/// pause.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sketch {
    /// A power of two of them.
    blocks: Vec<Block>,
    additions: usize,
    next_to_age: usize,
}

impl Reserve for Sketch {
    fn reserve_for(&mut self, span: usize) -> Reserved {
        self.blocks.reserve_for(span.div_ceil(DEPTH).next_power_of_two())
    }
}

impl Sketch {
    /// Grows to track `entries`. A key's block is picked by low bits, so copies keep the counts.
    #[inline]
    pub(crate) fn cover(&mut self, entries: usize) {
        if self.blocks.is_empty() {
            self.blocks.push(Block::default());
        }
        while self.blocks.len() * DEPTH < entries {
            self.blocks.extend_from_within(..);
        }
    }

    #[inline]
    pub(crate) fn count(&self, hash: u64) -> u64 {
        let (block, shifts) = self.locate(hash);
        (0..DEPTH).map(|row| self.blocks[block][row] >> shifts[row] & MAX_COUNT).min().unwrap_or(0)
    }

    #[inline]
    pub(crate) fn add(&mut self, hash: u64) {
        let (block, shifts) = self.locate(hash);
        for (word, shift) in self.blocks[block].iter_mut().zip(shifts) {
            *word += u64::from(*word >> shift & MAX_COUNT != MAX_COUNT) << shift;
        }
        self.additions += 1;
        if self.additions == PERIOD * DEPTH {
            self.additions = 0;
            self.next_to_age = (self.next_to_age + 1) & (self.blocks.len() - 1);
            self.blocks[self.next_to_age]
                .iter_mut()
                .for_each(|word| *word = *word >> 1 & 0x7777_7777_7777_7777);
        }
    }

    #[inline]
    fn locate(&self, hash: u64) -> (usize, [u32; DEPTH]) {
        let hash = mix(hash);
        let shifts = core::array::from_fn(|row| (hash >> (48 + 4 * row) & 15) as u32 * 4);
        (hash as usize & (self.blocks.len() - 1), shifts)
    }
}
