//! The simulated cache: a [`Replacer`], and an array from key ids to its slots.

use clockhand::Replacer;
use clockhand::internal::{mix, prefetch};
use clockhand::policy::{Policy, Slot};

use super::outcome::Tally;
use super::{Capacity, Outcome};
use crate::error::{Error, Result};
use crate::trace::{Request, Trace};

const ABSENT: Slot = Slot::MAX;
/// A key and its slot are fetched this many requests early: enough to hide the wait for memory.
const LOOKAHEAD: usize = 24;

/// What one request did.
#[derive(Clone, Copy)]
pub(super) struct Event {
    pub(super) request: Request,
    pub(super) hit: bool,
    /// Where the key is now. `None` if it does not fit.
    pub(super) slot: Option<Slot>,
}

struct Cache<'a, P> {
    /// Holds each entry's key id.
    replacer: Replacer<u32, P>,
    /// Both by key id.
    slots: &'a mut [Slot],
    keys: &'a [u64],
    weighted: bool,
    /// Whether any entry was ever dirty. Until then no write can be scheduled.
    written: bool,
    tally: Tally,
}

impl<P: Policy> Cache<'_, P> {
    #[inline(always)]
    fn access(&mut self, request: Request) -> Event {
        let slot = self.slots[request.id as usize];
        let hit = slot != ABSENT;
        let slot = if hit {
            self.replacer.hit(slot);
            Some(slot)
        } else {
            self.load(request)
        };
        if request.write {
            self.written = true;
            match slot {
                Some(slot) => self.replacer.set_dirty(slot, true),
                None => self.tally.write_backs += 1,
            }
        }
        while self.written
            && let Some(slot) = self.replacer.next_write()
        {
            self.replacer.set_dirty(slot, false);
            self.tally.write_backs += 1;
        }
        Event { request, hit, slot }
    }

    #[inline(always)]
    fn load(&mut self, Request { id, size, .. }: Request) -> Option<Slot> {
        self.tally.misses += 1;
        self.tally.missed_bytes += u128::from(size);
        let weight = if self.weighted { usize::try_from(size.max(1)).ok()? } else { 1 };
        // Hashing the key, and not its id, keeps a sketch's collisions the same in any part of a trace.
        let hash = mix(self.keys[id as usize]);
        let slot = self.replacer.insert(hash, weight, id, |victim| {
            self.slots[victim.item as usize] = ABSENT;
            self.tally.write_backs += u64::from(victim.dirty);
        });
        slot.ok().inspect(|&slot| self.slots[id as usize] = slot)
    }
}

/// Replays `trace`, and tells `observe` of each request once it is done.
pub(super) fn run<P: Policy>(
    trace: &Trace,
    policy: P,
    capacity: Capacity,
    progress: &dyn Fn(u64),
    mut observe: impl FnMut(Event),
) -> Result<Outcome> {
    let (budget, weighted) = capacity.budget(trace)?;
    let mut cache = Cache {
        replacer: Replacer::new(budget, policy),
        slots: &mut vec![ABSENT; trace.keys().len()],
        keys: trace.keys(),
        weighted,
        written: false,
        tally: Tally::default(),
    };
    let mut done = 0;
    trace.replay(|block| {
        let keys = &cache.keys[..cache.slots.len()];
        for (at, &request) in block.iter().enumerate() {
            if let Some(later) = block.get(at + LOOKAHEAD) {
                prefetch(&keys[later.id as usize]);
                prefetch(&cache.slots[later.id as usize]);
            }
            observe(cache.access(request));
        }
        done += block.len() as u64;
        if done == trace.warm_up() {
            cache.tally = Tally::default();
        }
        progress(block.len() as u64);
        Ok::<_, Error>(())
    })?;
    Ok(Outcome::new(trace, cache.tally))
}
