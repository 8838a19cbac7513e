//! A scan reads ahead and keeps to its own frames, while the rest of its file is cached as usual.

use clockhand_pages::Error;
use clockhand_pages::device::Fault;

use crate::support::*;

#[test]
fn a_scan_gives_its_pages_in_order_and_reads_each_once_in_long_calls() {
    for daemon in [false, true] {
        let (_cache, file, probe) = setup(plain(1024).daemon(daemon), 4000);
        let pages =
            file.scan(100..3000).map(|page| page.map(|page| (page.page(), value(&page))).unwrap());
        assert!(pages.eq((100..3000).zip(100..3000)));
        let calls = probe.calls(Op::Read);
        assert_eq!(calls.iter().map(|(start, end)| end - start).sum::<u64>(), 2900);
        assert!(calls.len() < 2900 / 16, "{} calls", calls.len());
    }
}

#[test]
fn a_scan_keeps_reads_in_flight_ahead_of_itself_and_wastes_few_if_it_stops() {
    let (_cache, file, probe) = setup(plain(4096).daemon(true), 4000);
    assert_eq!(file.scan(..).take(3).count(), 3);
    eventually(|| file.read_if_cached(15).is_some());
    assert!(probe.calls(Op::Read).iter().all(|&(_, end)| end <= 32));
}

#[test]
fn look_ups_beside_a_scan_of_the_same_file_are_cached_and_stay() {
    for (policy, daemon) in policies().flat_map(|policy| [(policy.clone(), false), (policy, true)])
    {
        let (cache, file, _probe) = setup(plain(512).daemon(daemon).policy(policy.clone()), 6000);
        let mut misses = 0;
        for (step, page) in (0..).zip(file.scan(1000..)) {
            drop(page.unwrap());
            // Each comes round only after the scan has read twice the cache.
            if step % 4 == 0 {
                misses += touch(&file, [step / 4 % 256 * 3]);
            }
        }
        assert_eq!(misses, 256, "{policy}, daemon: {daemon}");
        cache.check_invariants().unwrap();
    }
}

#[test]
fn a_scan_of_a_full_cache_takes_few_of_its_frames() {
    for daemon in [false, true] {
        let (_cache, file, _probe) = setup(plain(2048).daemon(daemon), 20_000);
        touch(&file, 0..2048);
        assert_eq!(file.scan(..).count(), 20_000);
        let kept = (0..2048).filter(|&page| file.read_if_cached(page).is_some()).count();
        assert!(kept > 2048 * 3 / 4, "{kept} with daemon: {daemon}");
    }
}

#[test]
fn a_scan_ends_with_its_file() {
    let (_cache, file, _probe) = setup(plain(8), 10);
    assert_eq!(
        [file.scan(8..99), file.scan(99..), file.scan(..=4)].map(Iterator::count),
        [2, 0, 5]
    );
    assert_eq!(file.scan(..).map(|_| drop(file.append())).count(), 10);
    let mut scan = file.scan(..);
    assert_eq!(scan.by_ref().take(2).count(), 2);
    file.set_len(5 * PAGE as u64).unwrap();
    assert_eq!(scan.map(Result::unwrap).count(), 3);
    let mut scan = file.scan(..);
    file.close().unwrap();
    assert!(matches!([scan.next(), scan.next()], [Some(Err(Error::Closed)), None]));
}

#[test]
fn a_scan_reports_a_page_that_cannot_be_read_and_goes_on() {
    let (_cache, file, probe) = setup(plain(4), 5);
    probe.disk.inject(probe.disk.calls() + 2, Fault::Fail(std::io::ErrorKind::Other));
    let pages = Vec::from_iter(file.scan(..).map(|page| page.map(|page| value(&page)).ok()));
    assert_eq!(pages, [Some(0), Some(1), None, Some(3), Some(4)]);
}
