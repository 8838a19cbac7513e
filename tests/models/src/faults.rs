//! Failed calls, torn writes and power cuts lose nothing that a flush covered, and leak no frame.

use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};

use clockhand_pages::device::{Fault, FaultDevice};
use clockhand_pages::{AnyPolicy, Error, PageCache, PagedFile};

use crate::Dice;
use crate::file::put;
use crate::unruly::Unruly;

const PAGE: usize = 1024;
const PAGES: usize = 14;

/// Every fault but a panic, which a fuzzer would take for a finding.
pub const QUIET_FAULTS: &[Fault] =
    &[Fault::Fail(ErrorKind::StorageFull), Fault::Tear, Fault::PowerCut];

/// Up to four quiet faults, each within 64 calls of the one before.
pub fn plan(dice: &mut Dice<'_>) -> Vec<(u64, Fault)> {
    let mut call = 0;
    let count = dice.below(5);
    let mut next = || {
        call += dice.below(64) as u64;
        (call, dice.pick(QUIET_FAULTS))
    };
    (0..count).map(|_| next()).collect()
}

/// What the file holds, and every state that it has been in since the last good flush.
struct History {
    current: Vec<u8>,
    since_flush: Vec<Vec<u8>>,
}

impl History {
    /// Each byte must be as the last flush left it, or as some later change did.
    fn check_survivor(&self, survivor: &[u8]) {
        let (shortest, longest) =
            self.since_flush.iter().fold((usize::MAX, 0), |(low, high), state| {
                (low.min(state.len()), high.max(state.len()))
            });
        assert!(
            (shortest..=longest).contains(&survivor.len()),
            "a length of {} is not in {shortest}..={longest}",
            survivor.len()
        );
        for (at, &byte) in survivor.iter().enumerate() {
            assert!(
                self.since_flush.iter().any(|state| state.get(at).copied().unwrap_or(0) == byte),
                "byte {at} was lost"
            );
        }
    }
}

/// Runs a mixed workload with `faults` at the given calls. Returns how many calls the device saw. If it `is_queued`,
/// the daemon runs, and many calls are in flight and end in any order.
pub fn check(
    policy: AnyPolicy,
    is_queued: bool,
    faults: &[(u64, Fault)],
    mut dice: Dice<'_>,
) -> u64 {
    let initial: Vec<u8> = (0..6 * PAGE + 100).map(|at| (at % 250) as u8 + 1).collect();
    let device = FaultDevice::from(initial.clone());
    let builder =
        PageCache::builder().page_size(PAGE).frames(dice.pick(&[4, 2, 8, 32])).policy(policy);
    let cache = builder.modified_pool(3).daemon(is_queued).build().unwrap();
    let file = cache.attach(Unruly::new(device.clone())).unwrap();
    let first_call = device.calls();
    faults.iter().for_each(|&(call, fault)| device.inject(first_call + call, fault));

    let mut history = History { since_flush: vec![initial.clone()], current: initial };
    let mut serial = 0_u8;
    while !dice.is_spent() {
        serial = serial % 255 + 1;
        match catch_unwind(AssertUnwindSafe(|| step(&file, &mut history, serial, &mut dice))) {
            Ok(Ok(()) | Err(Error::Io { .. } | Error::SyncFailed { .. })) => {}
            Ok(Err(error)) => panic!("unexpected error: {error}"),
            Err(panic)
                if panic
                    .downcast_ref::<String>()
                    .is_some_and(|text| text.starts_with("injected")) => {}
            Err(panic) => std::panic::resume_unwind(panic),
        }
        history.since_flush.push(history.current.clone());
        assert_eq!(file.len(), history.current.len() as u64);
        cache.check_invariants().unwrap();
    }
    let calls = device.calls() - first_call;

    for pattern in [0, u64::MAX, 0x5555_5555_5555_5555, 0x9e37_79b9_7f4a_7c15] {
        let mut bits = pattern;
        let survives = || {
            bits = bits.rotate_left(1);
            bits & 1 == 1
        };
        history.check_survivor(&device.reboot(survives).to_vec());
    }
    // Unless the power or a sync failed, the faults pass, and nothing at all was lost.
    let flushed = (0..=faults.len())
        .any(|_| matches!(catch_unwind(AssertUnwindSafe(|| file.flush())), Ok(Ok(()))));
    if flushed {
        assert!(
            device.reboot(|| false).to_vec() == history.current,
            "a flush succeeded and left something out"
        );
    } else {
        assert!(
            faults.iter().any(|fault| fault.1 == Fault::PowerCut)
                || matches!(file.flush(), Err(Error::SyncFailed { .. }))
        );
    }
    drop(file);
    cache.check_invariants().unwrap();
    assert_eq!(cache.stats().free_pool, cache.frames(), "frames leaked");
    calls
}

/// Each change is within one page, so that it happens wholly or not at all.
fn step(
    file: &PagedFile,
    history: &mut History,
    serial: u8,
    dice: &mut Dice<'_>,
) -> Result<(), Error> {
    let (start, within) = (dice.below(PAGES) * PAGE, dice.pick(&[0, 1, 700]));
    let offset = start + within;
    match dice.below(16) {
        0..8 => {
            let data = vec![serial; dice.pick(&[PAGE - within, 1, 300])];
            file.write_all_at(&data, offset as u64)?;
            put(&mut history.current, offset, &data);
        }
        8..13 => {
            let expected = history
                .current
                .get(offset..history.current.len().min(offset + 3 * PAGE))
                .unwrap_or_default();
            let mut buf = vec![0; expected.len()];
            file.read_exact_at(&mut buf, offset.min(history.current.len()) as u64)?;
            assert!(buf == expected, "a read at {offset} is wrong");
        }
        13 => {
            file.set_len(offset as u64)?;
            history.current.resize(offset, 0);
        }
        _ => {
            file.flush()?;
            history.since_flush.clear();
        }
    }
    Ok(())
}
