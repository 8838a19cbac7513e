//! Prints the heap that a `Replacer` holds under each policy, in bytes for each entry of a full cache
//! whose history has filled up too. Keys, values and the table that finds them are not included.
//!
//! `cargo run --release -p clockhand-sim --example policy_memory`

use std::alloc::System;

use clockhand::{Replacer, policy::AnyPolicy};
use clockhand_sim::Workload;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const CAPACITY: usize = 100_000;
const KEYS: usize = 10 * CAPACITY;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let workload: Workload = format!("zipf:keys={KEYS}:alpha=0.7:requests=3m").parse()?;
    let keys: Vec<_> = workload.accesses().map(|access| access.key).collect();
    for name in AnyPolicy::NAMES {
        let mut slots = vec![None; KEYS];
        let region = Region::new(HEAP);
        let mut replacer = Replacer::new(CAPACITY, name.parse::<AnyPolicy>()?);
        for &key in &keys {
            match slots[key as usize] {
                Some(slot) => replacer.hit(slot),
                None => {
                    let slot =
                        replacer.insert(key, 1, (), |victim| slots[victim.hash as usize] = None);
                    slots[key as usize] = slot.ok();
                }
            }
        }
        let change = region.change();
        let held = change.bytes_allocated - change.bytes_deallocated;
        println!("{name:<18}{:4.0}", held as f64 / CAPACITY as f64);
    }
    Ok(())
}
