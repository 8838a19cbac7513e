//! A process that is killed in the middle of its writes leaves everything that it had flushed.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use clockhand_pages::PageCache;

use crate::support::*;

const TARGET: &str = "CLOCKHAND_TEST_VICTIM";
const SIZE: usize = 4096;
const FIRST_PAGES: u64 = 64;

/// Each round fills every page with its number, adds a page, flushes and says so. It ends when nobody
/// listens.
fn write_until_killed(path: &Path) -> ! {
    let kind = path.file_name().unwrap().to_str().unwrap();
    let cache = PageCache::builder().page_size(SIZE).frames(16).build().unwrap();
    let file = cache.attach(try_open(kind, path).unwrap().unwrap()).unwrap();
    let mut round = 0;
    loop {
        round += 1;
        (0..FIRST_PAGES + round).for_each(|page| put(&file, page, round));
        file.flush().unwrap();
        println!("\nflushed {round}");
    }
}

#[test]
fn everything_flushed_survives_a_kill_on_every_device() {
    if let Some(path) = std::env::var_os(TARGET) {
        write_until_killed(path.as_ref());
    }
    for (rounds, delay) in [(1, 0), (2, 300), (3, 1000), (5, 3000)] {
        for_each_file_device(|kind, path, device| {
            drop(device);
            let mut command = Command::new(std::env::current_exe().unwrap());
            let command = only_this_test(&mut command).env(TARGET, path).stdout(Stdio::piped());
            let mut child = command.spawn().unwrap();
            let lines = BufReader::new(child.stdout.take().unwrap()).lines();
            let mut reports = lines
                .filter_map(|line| line.unwrap().strip_prefix("flushed ")?.parse::<u64>().ok());
            let seen = reports.nth(rounds - 1);
            std::thread::sleep(Duration::from_micros(delay));
            child.kill().unwrap();
            child.wait().unwrap();
            let flushed = reports.last().or(seen).expect("the child failed");

            let cache = PageCache::builder().page_size(SIZE).frames(16).build().unwrap();
            let file = cache.attach(try_open(kind, path).unwrap().unwrap()).unwrap();
            for page in 0..FIRST_PAGES + flushed {
                // A kill can stop a copy into a map anywhere, so each word is judged alone.
                for word in file.read(page).unwrap().as_chunks::<8>().0 {
                    let round = u64::from_le_bytes(*word);
                    assert!((flushed..=flushed + 1).contains(&round), "{kind}: page {page}");
                }
            }
        });
    }
}
