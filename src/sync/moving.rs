//! Moving entries to other slots or shards, with their pins, guards and deadlines.
//!
//! A policy cannot renumber its slots. So it loses its history, and sees the entries arrive again in about the order in
//! which it would have evicted them.

use alloc::vec::Vec;

use lock_api::RawRwLock;

use super::layout::{position, shards_for};
use super::transaction::Transaction;
use crate::policy::{Policy, Slot};

/// Frees the memory of the entries that have left a locked shard.
pub(super) fn compact<K, V, P: Policy, R: RawRwLock>(
    change: &mut Transaction<'_, K, V, P, R>,
    at: usize,
) {
    move_out(change, at);
    change.shard_at(at).flights.shrink_to_fit();
    move_in(change);
}

/// Uses more shards, if there are enough entries for them.
#[inline]
pub(super) fn spread_out<K, V, P: Policy, R: RawRwLock>(change: &mut Transaction<'_, K, V, P, R>) {
    let layout = change.state.layout.get();
    if layout.shards() < change.state.shards.len()
        && layout.has_too_few_for(change.account.entries())
    {
        refit(change);
    }
}

/// Takes every lock, and moves the entries and loads to as many shards as suit the number of entries.
#[cold]
pub(super) fn refit<K, V, P: Policy, R: RawRwLock>(change: &mut Transaction<'_, K, V, P, R>) {
    let (state, before) = (change.state, change.escalate().len());
    let count = shards_for(change.account.entries(), state.shards.len());
    if count == before {
        return;
    }
    (0..before).for_each(|at| move_out(change, at));
    // No user code runs while the loads are between shards.
    let flights: Vec<_> =
        change.escalate().iter_mut().flat_map(|shard| shard.flights.take_all()).collect();
    state.layout.set_shards(count);
    let (layout, shards) = (state.layout.get(), change.escalate());
    for flight in flights {
        shards[layout.home(position(flight.hash))].flights.add(flight);
    }
    for shard in shards {
        shard.plan_for_more(layout.share(state.budget.capacity()));
    }
    move_in(change);
}

/// Empties a shard, in the order of eviction and then the pinned entries. Ranks are spread over all numbers, so that
/// those of several shards interleave.
fn move_out<K, V, P: Policy, R: RawRwLock>(change: &mut Transaction<'_, K, V, P, R>, at: usize) {
    let (len, mut rank) = (change.shard_at(at).store.entries.len(), 0);
    let mut take = |change: &mut Transaction<'_, K, V, P, R>, slot| {
        let mover = change.shard_at(at).move_out(slot);
        rank += u64::MAX / len as u64;
        change.account.remove(1, mover.entry.weight);
        change.movers.push((rank, mover));
    };
    while let Some(slot) = change.shard_at(at).store.entries.victim() {
        take(change, slot);
    }
    let pinned: Vec<Slot> =
        change.shard_at(at).store.entries.iter().map(|(slot, _)| slot).collect();
    pinned.into_iter().for_each(|slot| take(change, slot));
    change.shard_at(at).clear(0);
}

fn move_in<K, V, P: Policy, R: RawRwLock>(change: &mut Transaction<'_, K, V, P, R>) {
    let layout = change.state.layout.get();
    change.movers.sort_unstable_by_key(|(rank, _)| core::cmp::Reverse(*rank));
    while let Some((_, mover)) = change.movers.pop() {
        change.account.add(mover.entry.weight);
        change.shard_at(layout.home(position(mover.entry.hash))).move_in(mover);
    }
}
