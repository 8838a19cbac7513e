//! Scans of every common shape are read ahead, in the background if there is one.

use std::thread;

use clockhand_pages::{Advice, Builder};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::support::*;

const PAGES: u64 = 32_000;

fn ahead(daemon: bool) -> Builder {
    plain(8192).policy("auto".parse().unwrap()).read_ahead(true).daemon(daemon)
}

/// Checks that reading these pages takes few misses and calls, and wastes little.
fn assert_read_ahead(name: &str, pages: &[u64]) {
    for daemon in [false, true] {
        let (cache, file, _probe) = setup(ahead(daemon), PAGES);
        pages.iter().for_each(|&page| assert_eq!(get(&file, page), page));
        let (stats, count) = (cache.stats(), pages.len() as u64);
        let is_few = stats.misses <= count / if daemon { 100 } else { 15 }
            && stats.device_reads <= count / 10;
        assert!(
            is_few && stats.pages_read <= count + count / 10,
            "{name}, daemon {daemon}: {stats:?}"
        );
    }
}

#[test]
fn forward_backward_and_interleaved_scans_are_followed() {
    assert_read_ahead("forward", &Vec::from_iter(0..PAGES));
    assert_read_ahead("backward", &Vec::from_iter((0..PAGES).rev()));
    for streams in [5, 16, 32] {
        let (len, steps) = (PAGES / streams, 0..PAGES);
        // Every other one goes backward.
        let page = |step: u64| match (step % streams, step / streams) {
            (stream, at) if stream % 2 == 0 => stream * len + at,
            (stream, at) => (stream + 1) * len - 1 - at,
        };
        assert_read_ahead(&format!("{streams} streams"), &Vec::from_iter(steps.map(page)));
    }
}

#[test]
fn scans_that_are_slightly_out_of_order_are_followed() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for disorder in [2, 5, 16] {
        let mut pages = Vec::from_iter(0..PAGES);
        pages.chunks_mut(disorder).for_each(|chunk| {
            if disorder == 2 { chunk.reverse() } else { chunk.shuffle(&mut random) }
        });
        assert_read_ahead(&format!("shuffled by {disorder}"), &pages);
        pages.reverse();
        assert_read_ahead(&format!("backward, shuffled by {disorder}"), &pages);
    }
}

#[test]
fn random_reads_after_a_scan_start_little_in_the_background() {
    let (cache, file, _probe) = setup(ahead(true), PAGES);
    touch(&file, 0..3000);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    touch(&file, (0..100_000).map(|_| random.random_range(0..PAGES)));
    let stats = cache.stats();
    assert!(stats.pages_read - stats.misses - stats.prefetch_hits < stats.misses / 10, "{stats:?}");
}

#[test]
fn a_scan_goes_on_while_its_next_window_is_being_read() {
    let (_cache, file, probe) = setup(ahead(true), PAGES);
    file.advise(Advice::Sequential).unwrap();
    get(&file, 0);
    eventually(|| probe.calls(Op::Read).len() == 2 && file.stats().unwrap().in_flight == 0);
    let hold = probe.hold(Op::Read);
    assert_eq!(touch(&file, 1..100), 0);
    hold.await_call();
}

#[test]
fn reading_ahead_never_writes_on_its_callers_thread() {
    for daemon in [false, true] {
        let (_cache, file, probe) = setup(plain(64).daemon(daemon).max_dirty_age(LONG), 200);
        let _hold = probe.hold(Op::Write);
        (0..56).for_each(|page| put(&file, page, 7));
        thread::scope(|scope| {
            let prefetch = scope.spawn(|| file.prefetch(100..164).unwrap());
            eventually(|| prefetch.is_finished());
        });
    }
}
