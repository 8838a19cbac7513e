//! Futures that are polled in any order, and cancelled at any point, lose no write and leak no frame.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use clockhand_pages::device::FaultDevice;
use clockhand_pages::{AnyPolicy, OwnedReadGuard, OwnedWriteGuard, PageCache, Result};

use crate::Dice;
use crate::unruly::Unruly;

const PAGE: usize = 16;
const PAGES: usize = 24;

enum Output {
    Read(OwnedReadGuard),
    Write(OwnedWriteGuard),
    /// With each page's count when the flush was created.
    Flushed([u64; PAGES]),
}

type Task<'a> = Pin<Box<dyn Future<Output = Result<Output>> + 'a>>;

fn count_in(page: &[u8]) -> u64 {
    u64::from_le_bytes(page[..8].try_into().unwrap())
}

/// Each write adds one to a count in its page.
pub fn check(policy: AnyPolicy, mut dice: Dice<'_>) {
    let device = FaultDevice::from(vec![0; PAGES * PAGE]);
    let builder =
        PageCache::builder().page_size(PAGE).frames(dice.pick(&[8, 2, 3, 16, 600])).policy(policy);
    let is_queued = dice.below(4) != 1;
    // No wait may end by running out.
    let cache = builder.wait_limit(Duration::from_secs(3600)).daemon(is_queued).build().unwrap();
    let file = cache.attach(Unruly::new(device.clone())).unwrap();
    let (mut counts, mut tasks, mut guards) = ([0; PAGES], Vec::<Task<'_>>::new(), Vec::new());
    let poll = |tasks: &mut Vec<Task<'_>>, at: usize, counts: &mut [u64; PAGES]| {
        let Poll::Ready(output) = tasks[at].as_mut().poll(&mut Context::from_waker(Waker::noop()))
        else {
            return None;
        };
        drop(tasks.swap_remove(at));
        let mut output = output.unwrap();
        match &mut output {
            Output::Read(guard) => {
                assert_eq!(count_in(guard), counts[guard.page() as usize], "a read is stale")
            }
            Output::Write(guard) => {
                let count = &mut counts[guard.page() as usize];
                assert_eq!(count_in(guard), *count, "a write was lost");
                *count += 1;
                guard[..8].copy_from_slice(&count.to_le_bytes());
            }
            Output::Flushed(finished) => {
                let durable = device.reboot(|| false).to_vec();
                assert!(
                    durable
                        .chunks(PAGE)
                        .zip(finished)
                        .all(|(page, count)| count_in(page) >= *count),
                    "a flush left a write out"
                );
            }
        }
        Some(output)
    };
    while !dice.is_spent() {
        let (page, file) = (dice.below(PAGES) as u64, &file);
        match dice.below(16) {
            0..3 => {
                tasks.push(Box::pin(async move { file.read_async(page).await.map(Output::Read) }))
            }
            3..6 => {
                tasks.push(Box::pin(async move { file.write_async(page).await.map(Output::Write) }))
            }
            // Without the daemon a flush blocks, and would wait for this thread's guards.
            6 if is_queued && guards.is_empty() => tasks.push(Box::pin(async move {
                file.flush_async().await.map(|()| Output::Flushed(counts))
            })),
            7 => file.prefetch(page..page + 3).unwrap(),
            8 => file.dont_need(page..page + 4).unwrap(),
            9 => guards.clear(),
            10 => file
                .read_if_cached(page)
                .into_iter()
                .for_each(|guard| assert_eq!(count_in(&guard), counts[page as usize])),
            11 | 12 if !tasks.is_empty() => drop(tasks.swap_remove(dice.below(tasks.len()))),
            _ => {
                for _ in 0..tasks.len().min(4) {
                    let at = dice.below(tasks.len());
                    guards.extend(poll(&mut tasks, at, &mut counts).filter(|_| dice.flip()));
                }
                std::thread::yield_now();
            }
        }
        cache.check_invariants().unwrap();
    }
    drop(guards);
    tasks.truncate(8);
    while !tasks.is_empty() {
        (0..tasks.len()).rev().for_each(|at| drop(poll(&mut tasks, at, &mut counts)));
        std::thread::yield_now();
    }
    drop(tasks);
    // No frame is still kept for a task that has gone.
    drop(Vec::from_iter(
        (0..cache.frames().min(PAGES) as u64).map(|page| file.read(page).unwrap()),
    ));
    file.close().unwrap();
    assert!(
        device.to_vec().chunks(PAGE).map(count_in).eq(counts),
        "the device differs after a close"
    );
    assert_eq!(cache.stats().free_pool, cache.frames(), "frames leaked");
}
