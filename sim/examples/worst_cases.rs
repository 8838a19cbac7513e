//! Searches for the workloads on which a policy loses most against LRU. `scripts/worst-cases` runs it.
//!
//! It draws workloads at random, and then changes the worst ones a little at a time while that makes them worse.

use clockhand::policy::{AnyPolicy, Lru};
use clockhand_sim::{Capacity, Error, Trace, TraceOptions, Workload, simulate};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Random};
use rayon::prelude::*;

const USAGE: &str = "usage: worst-cases [POLICY [SEED [DRAWS [LRU_MISSES]]]]";
const PATTERNS: usize = 11;
/// The worst draws that are made worse, and the changes that each gets.
const KEPT: usize = 8;
const CHANGES: usize = 40;
/// In capacities.
const SHORTEST: u64 = 40;
const LONGEST: u64 = 2560;

/// A pattern, and four numbers from 0 to 1 that give its size, pace, skew and share of a mix.
#[derive(Clone, Copy)]
struct Part(usize, [f64; 4]);

#[derive(Clone)]
struct Case {
    capacity: u64,
    phases: Vec<Vec<Part>>,
}

/// A number from `low` to `high`, evenly spread in its logarithm.
fn between(low: f64, high: f64, share: f64) -> f64 {
    low * (high / low).powf(share)
}

impl Part {
    fn draw(random: &mut Random) -> Self {
        Self(random.random_range(0..PATTERNS), [(); 4].map(|()| random.random()))
    }

    fn text(self, capacity: u64) -> String {
        let Self(pattern, [size, pace, skew, share]) = self;
        let keys = (between(0.1, 4.0, size) * capacity as f64) as u64;
        let (pace, alpha) = (between(2.0, 40.0, pace) as u64, (skew * 1.6 - 0.4).max(0.0));
        let pattern = match pattern {
            0 => format!("follower:lag={}:followers={}", keys / 4, 1 + pace / 10),
            1 => format!("passes:keys={keys}:passes={pace}"),
            2 => format!("back-and-forth:keys={keys}"),
            3 => format!("drift:keys={keys}:every={pace}:alpha={alpha:.2}"),
            4 => format!("shift:keys={keys}:every={}:alpha={alpha:.2}", pace * capacity),
            5 => format!(
                "shift:keys={keys}:every={}:by={:.2}",
                pace * capacity / 4,
                0.05 + skew / 2.0
            ),
            6 => format!("loop:keys={keys}"),
            7 => format!("zipf:keys={}:alpha={alpha:.2}", keys * pace / 2),
            8 => format!("scan-mix:keys={keys}:every={}:length={}", pace * capacity, capacity / 2),
            9 => format!("ycsb-d:keys={}:writes={:.2}", keys * 10, 1.0 / pace as f64),
            _ => "scan".to_owned(),
        };
        format!("{pattern}:weight={:.1}", between(1.0, 8.0, share))
    }
}

impl Case {
    fn draw(random: &mut Random) -> Self {
        let capacity = between(500.0, 4000.0, random.random()) as u64;
        let phases = [1, 1, 1, 2, 3][random.random_range(0..5)];
        let phase = |_| {
            (0..[1, 1, 2, 2, 3][random.random_range(0..5)]).map(|_| Part::draw(random)).collect()
        };
        Self { capacity, phases: (0..phases).map(phase).collect() }
    }

    fn changed(mut self, random: &mut Random) -> Self {
        let phase = random.random_range(0..self.phases.len());
        let parts = &mut self.phases[phase];
        let (part, number) = (random.random_range(0..parts.len()), random.random_range(0..4));
        match random.random_range(0..10) {
            0 => parts[part] = Part::draw(random),
            1 if parts.len() > 1 => drop(parts.remove(part)),
            _ => {
                let value = &mut parts[part].1[number];
                *value =
                    (*value + random.random_range(-1.0..1.0_f64).powi(3) / 5.0).clamp(0.0, 1.0);
            }
        }
        self
    }

    fn text(&self, requests: u64) -> String {
        let phase = |parts: &Vec<Part>| {
            let mix = Vec::from_iter(parts.iter().map(|part| part.text(self.capacity))).join(" + ");
            format!("{mix}:requests={}", requests.div_ceil(self.phases.len() as u64))
        };
        Vec::from_iter(self.phases.iter().map(phase)).join(" then ")
    }

    /// The per cent fewer misses than LRU, and the workload. The run is made longer until LRU has `lru_misses`
    /// capacities' worth of misses. A case that never gets there scores 0.
    fn score(&self, policy: &AnyPolicy, lru_misses: u64) -> Result<(f64, String), Error> {
        let (capacity, mut length) = (Capacity::Entries(self.capacity), SHORTEST);
        while length <= LONGEST {
            let text = self.text(length * self.capacity);
            let trace = Trace::collect(
                "case",
                text.parse::<Workload>()?.accesses(),
                &TraceOptions::default(),
            )?;
            let (theirs, wanted) =
                (simulate(&trace, Lru::default(), capacity)?.misses, lru_misses * self.capacity);
            if theirs >= wanted {
                let ours = simulate(&trace, policy.clone(), capacity)?.misses;
                return Ok((100.0 * (1.0 - ours as f64 / theirs as f64), text));
            }
            length = (length * wanted).div_ceil(theirs).max(length * 3 / 2);
        }
        Ok((0.0, String::new()))
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let argument = |at, default: &str| std::env::args().nth(at).unwrap_or(default.to_owned());
    let number = |at, default| argument(at, default).parse::<u64>().map_err(|_| USAGE);
    let policy: AnyPolicy = argument(1, "auto").parse()?;
    let (seed, draws, lru_misses) = (number(2, "0")?, number(3, "600")?.max(1), number(4, "40")?);

    let draw = |at| {
        let mut random = Random::seed_from_u64(seed << 32 | at);
        let case = Case::draw(&mut random);
        Ok((case.score(&policy, lru_misses)?, case, random))
    };
    let mut drawn = (0..draws).into_par_iter().map(draw).collect::<Result<Vec<_>, Error>>()?;
    drawn.retain(|((_, text), ..)| !text.is_empty());
    drawn.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
    let below = |limit| drawn.partition_point(|((score, _), ..)| *score < limit);
    println!(
        "Of {} draws, {} score below -5 and {} below -10.",
        drawn.len(),
        below(-5.0),
        below(-10.0)
    );

    let worsen = |(mut worst, mut case, mut random): ((f64, String), Case, Random)| {
        for _ in 0..CHANGES {
            let changed = case.clone().changed(&mut random);
            let outcome = changed.score(&policy, lru_misses)?;
            if outcome.0 < worst.0 {
                (worst, case) = (outcome, changed);
            }
        }
        Ok((worst, case.capacity))
    };
    drawn.truncate(KEPT);
    let mut found = drawn.into_par_iter().map(worsen).collect::<Result<Vec<_>, Error>>()?;
    found.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
    for ((score, text), capacity) in found {
        println!("{score:6.1}  -c {capacity} -w \"{text}\"");
    }
    Ok(())
}
