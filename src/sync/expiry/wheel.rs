//! A hierarchical timer wheel over slots, exact to the nanosecond.
//!
//! A time is read as eleven digits in base 64. A timer sits at the level of the highest digit in which its time differs
//! from the wheel's, in the bucket of that digit. So all of one level fires before any of the next, and the next bucket
//! is found from bit masks however far the clock jumps. A timer fires when its bucket begins, which may be early. Its
//! owner then sets it again, on a lower level.
//!
//! Varghese and Lauck, "Hashed and Hierarchical Timing Wheels", SOSP 1987.

use alloc::vec::Vec;

use crate::collections::NIL;
use crate::policy::Slot;
use crate::time::NEVER;

const DIGIT_BITS: u32 = 6;
const BASE: usize = 1 << DIGIT_BITS;
const LEVELS: usize = u64::BITS.div_ceil(DIGIT_BITS) as usize;
/// The bucket of timers that have fired and wait to be handed out, so that a large bucket takes many short calls.
const FIRED: usize = LEVELS * BASE;
/// A `previous` link of `HEAD + b` marks the first timer of the bucket `b`.
const HEAD: u32 = NIL - 1 - FIRED as u32;

#[derive(Clone, Copy)]
struct Link {
    /// `NIL` if the slot has no timer.
    previous: u32,
    next: Slot,
}

pub(super) struct Wheel {
    time: u64,
    /// Nothing fires before this.
    quiet_until: u64,
    links: Vec<Link>,
    /// For each level, a bit for each bucket that may hold timers.
    occupied: [u64; LEVELS],
    heads: [Slot; FIRED + 1],
}

impl Default for Wheel {
    fn default() -> Self {
        let (links, heads) = (Vec::new(), [NIL; FIRED + 1]);
        Self { time: 0, quiet_until: NEVER, links, occupied: [0; LEVELS], heads }
    }
}

impl Wheel {
    #[inline]
    pub(super) fn time(&self) -> u64 {
        self.time
    }

    #[inline]
    pub(super) fn has(&self, slot: Slot) -> bool {
        self.links.get(slot as usize).is_some_and(|link| link.previous != NIL)
    }

    #[inline]
    pub(super) fn may_fire(&self, now: u64) -> bool {
        self.quiet_until <= now
    }

    /// Makes room for `span` slots.
    #[inline]
    pub(super) fn cover(&mut self, span: usize) {
        if span > self.links.len() {
            self.links.reserve_exact(span - self.links.len());
            self.links.resize(span, Link { previous: NIL, next: NIL });
        }
    }

    /// Gives a timer to a slot that has none.
    #[inline]
    pub(super) fn schedule(&mut self, slot: Slot, at: u64) {
        assert!(slot < HEAD, "a shard holds at most {HEAD} entries that expire");
        let mut bucket = FIRED;
        if at > self.time {
            let level = (at ^ self.time).ilog2() / DIGIT_BITS;
            let digit = (at >> (level * DIGIT_BITS)) as usize % BASE;
            self.occupied[level as usize] |= 1 << digit;
            bucket = level as usize * BASE + digit;
        }
        self.quiet_until = self.quiet_until.min(self.start_of(bucket));
        self.join(slot, self.heads[bucket]);
        self.join(HEAD + bucket as u32, slot);
    }

    #[inline]
    pub(super) fn cancel(&mut self, slot: Slot) {
        if self.has(slot) {
            let Link { previous, next } = self.links[slot as usize];
            self.links[slot as usize].previous = NIL;
            self.join(previous, next);
        }
    }

    /// Takes out a timer whose bucket has begun by `now`, which is not before the wheel's time.
    #[inline]
    pub(super) fn fire(&mut self, now: u64) -> Option<Slot> {
        while self.heads[FIRED] == NIL {
            if !self.may_fire(now) {
                self.time = now;
                return None;
            }
            let bucket = self.first_occupied();
            self.quiet_until = bucket.map_or(NEVER, |bucket| self.start_of(bucket));
            if let Some(bucket) = bucket.filter(|_| self.may_fire(now)) {
                self.time = self.quiet_until;
                self.occupied[bucket / BASE] &= !(1 << (bucket % BASE));
                let first = core::mem::replace(&mut self.heads[bucket], NIL);
                self.join(HEAD + FIRED as u32, first);
            }
        }
        let slot = self.heads[FIRED];
        self.cancel(slot);
        Some(slot)
    }

    /// The number of timers, if all are linked both ways and none fires after its slot's `deadline`.
    pub(super) fn count_sound(&self, deadline: impl Fn(Slot) -> Option<u64>) -> Option<usize> {
        let mut count = 0;
        for (bucket, &first) in self.heads.iter().enumerate() {
            let (mut previous, mut slot, start) =
                (HEAD + bucket as u32, first, self.start_of(bucket));
            while slot != NIL {
                let link = self.links.get(slot as usize)?;
                let is_timely = bucket == FIRED
                    || (self.occupied[bucket / BASE] >> (bucket % BASE) & 1 == 1
                        && start > self.time
                        && deadline(slot).is_none_or(|deadline| start <= deadline));
                (link.previous == previous && is_timely && self.may_fire(start)).then_some(())?;
                (previous, slot, count) = (slot, link.next, count + 1);
            }
        }
        Some(count)
    }

    fn first_occupied(&self) -> Option<usize> {
        let level = self.occupied.iter().position(|&digits| digits != 0)?;
        Some(level * BASE + self.occupied[level].trailing_zeros() as usize)
    }

    #[inline]
    fn start_of(&self, bucket: usize) -> u64 {
        if bucket == FIRED {
            return self.time;
        }
        let shift = (bucket / BASE) as u32 * DIGIT_BITS;
        ((self.time >> shift) & !(BASE as u64 - 1) | (bucket % BASE) as u64) << shift
    }

    /// Makes `next` follow `previous`, which may be a bucket's head.
    #[inline]
    fn join(&mut self, previous: u32, next: Slot) {
        match previous.checked_sub(HEAD) {
            Some(bucket) => self.heads[bucket as usize] = next,
            None => self.links[previous as usize].next = next,
        }
        if next != NIL {
            self.links[next as usize].previous = previous;
        }
    }
}
