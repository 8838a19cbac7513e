//! Scores a policy of your own against Clockhand's, on a trace file or else a synthetic workload.
//!
//! `cargo run --release -p clockhand-sim --example own_policy -- [TRACE]`

use std::collections::VecDeque;

use clockhand::policy::{AnyPolicy, Hits, Policy, Slot, Slots};
use clockhand_sim::{Capacity, Trace, TraceOptions, Workload, simulate};

/// A queue in which each hit, up to three, buys one more trip to the back.
#[derive(Default)]
struct Tickets(VecDeque<Slot>);

impl Policy for Tickets {
    const HITS: Hits = Hits::up_to(3);

    fn insert(&mut self, slot: Slot, _: &mut impl Slots) {
        self.0.push_back(slot);
    }

    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        for _ in 0..3 * self.0.len() {
            let Some(left) = slots.mark(self.0[0]).checked_sub(1) else { break };
            slots.set_mark(self.0[0], left);
            self.0.rotate_left(1);
        }
        self.0.front().copied()
    }

    fn remove(&mut self, slot: Slot, _: &mut impl Slots) {
        if let Some(at) = self.0.iter().position(|&held| held == slot) {
            self.0.remove(at);
        }
    }

    fn clear(&mut self) {
        self.0.clear();
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (options, capacity) = (TraceOptions::default(), Capacity::Percent(5.0));
    let trace = match std::env::args_os().nth(1) {
        Some(path) => Trace::open(path, &options)?,
        None => Trace::collect("zipf", "zipf".parse::<Workload>()?.accesses(), &options)?,
    };

    let mut scores = vec![("tickets (yours)", simulate(&trace, Tickets::default(), capacity)?)];
    for name in AnyPolicy::NAMES {
        scores.push((name, simulate(&trace, name.parse::<AnyPolicy>()?, capacity)?));
    }
    scores.sort_by_key(|(_, outcome)| outcome.misses);
    for (name, outcome) in scores {
        println!("{name:<18}{:6.2}%", 100.0 * outcome.hit_ratio());
    }
    Ok(())
}
