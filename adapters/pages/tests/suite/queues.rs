//! With the daemon on, many calls are in flight on a device, and they may end in any order.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use clockhand_pages::device::{Device, Fault, FileDevice};
use clockhand_pages::{Builder, FileOptions, PageCache, WriteAheadLog};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::support::*;

fn queued(frames: usize) -> Builder {
    plain(frames).daemon(true).max_dirty_age(LONG)
}

#[test]
fn a_flush_and_a_prefetch_keep_as_many_calls_in_flight_as_the_depth_and_no_more() {
    for (depth, op) in [None, Some(1), Some(5)]
        .into_iter()
        .flat_map(|depth| [(depth, Op::Read), (depth, Op::Write)])
    {
        let (cache, probe) = (queued(1024).build().unwrap(), Probe::new(200));
        let options =
            depth.map_or(FileOptions::new(), |depth| FileOptions::new().queue_depth(depth));
        let (file, pages) =
            (cache.attach_with(probe.clone(), options).unwrap(), (0..200).step_by(2));
        thread::scope(|scope| {
            if op == Op::Write {
                pages.clone().for_each(|page| put(&file, page, 7));
            }
            let hold = probe.hold(op);
            scope.spawn(|| {
                if op == Op::Read { file.will_need(pages.clone()) } else { file.flush() }.unwrap()
            });
            eventually(|| hold.calls() >= depth.unwrap_or(16));
            thread::sleep(SHORT);
            assert_eq!(
                (hold.calls(), file.stats().unwrap().in_flight),
                (depth.unwrap_or(16), depth.unwrap_or(16))
            );
        });
        let stats = file.stats().unwrap();
        let timed = if op == Op::Read { stats.read_latency } else { stats.write_latency };
        assert_eq!((probe.calls(op).len(), stats.in_flight), (100, 0));
        // Each of four groups of threads may have 15 quick reads that are not counted yet.
        assert!((if op == Op::Read { 40 } else { 100 }..=100).contains(&timed.count()));
        assert!(timed.quantile(1.0).unwrap() >= SHORT);
        assert_eq!(touch(&file, pages), 0);
    }
}

#[test]
fn without_the_daemon_every_call_is_made_on_the_callers_thread() {
    struct Jealous(Arc<Probe>, thread::ThreadId);
    impl Jealous {
        fn probe(&self) -> &Probe {
            assert_eq!(thread::current().id(), self.1);
            &self.0
        }
    }
    impl Device for Jealous {
        fn len(&self) -> io::Result<u64> {
            self.probe().len()
        }
        fn set_len(&self, len: u64) -> io::Result<()> {
            self.probe().set_len(len)
        }
        fn read_exact_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
            self.probe().read_exact_at(buf, offset)
        }
        fn write_all_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
            self.probe().write_all_at(buf, offset)
        }
        fn sync(&self) -> io::Result<()> {
            self.probe().sync()
        }
    }
    let (cache, probe) = (plain(64).read_ahead(true).build().unwrap(), Probe::new(200));
    let file = cache.attach(Jealous(probe.clone(), thread::current().id())).unwrap();
    file.prefetch([150, 160]).unwrap();
    assert_eq!(touch(&file, [150, 160]), 0);
    touch(&file, (0..100).rev());
    (0..100).for_each(|page| {
        fill(&mut Task::new(file.write_async(2 * page)).poll().unwrap().unwrap(), 7)
    });
    Task::new(file.flush_async()).poll().unwrap().unwrap();
    assert_eq!((probe.durable(198), file.stats().unwrap().background_errors), (7, 0));
}

/// Takes a random time over each write, and refuses a page that is ahead of the log. Each page holds its log number.
struct Jittery {
    probe: Arc<Probe>,
    logged: AtomicU64,
    early_writes: AtomicU64,
}

impl WriteAheadLog for Jittery {
    fn sync_to(&self, lsn: u64) -> io::Result<()> {
        self.logged.fetch_max(lsn, SeqCst);
        Ok(())
    }
}

impl Device for Jittery {
    fn len(&self) -> io::Result<u64> {
        self.probe.len()
    }
    fn set_len(&self, len: u64) -> io::Result<()> {
        self.probe.set_len(len)
    }
    fn read_exact_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        self.probe.read_exact_at(buf, offset)
    }
    fn write_all_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        let newest = buf.chunks(PAGE).map(value).max().unwrap();
        self.early_writes.fetch_add((newest > self.logged.load(SeqCst)).into(), SeqCst);
        thread::sleep(Duration::from_micros(newest * 7919 % 500));
        self.probe.write_all_at(buf, offset)
    }
    fn sync(&self) -> io::Result<()> {
        self.probe.sync()
    }
}

#[test]
fn completions_in_any_order_keep_the_log_first_and_each_flush_whole() {
    const PAGES: u64 = 300;
    let device =
        Arc::new(Jittery { probe: Probe::new(PAGES), logged: 0.into(), early_writes: 0.into() });
    let cache = queued(128).max_dirty_age(Duration::ZERO).build().unwrap();
    let file = cache.attach_with(device.clone(), FileOptions::new().log(device.clone())).unwrap();
    let next_lsn = AtomicU64::new(PAGES);
    let work = |seed| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        for _ in 0..40 {
            let write = |_| {
                let mut guard = file.write(random.random_range(0..PAGES)).unwrap();
                let lsn = next_lsn.fetch_add(1, SeqCst);
                fill(&mut guard, lsn);
                guard.set_lsn(lsn);
                (guard.page(), lsn)
            };
            let written: Vec<_> = (0..30).map(write).collect();
            if seed == 0 { Task::new(file.flush_async()).finish() } else { file.flush() }.unwrap();
            let durable = device.probe.disk.reboot(|| false).to_vec();
            assert!(
                written
                    .iter()
                    .all(|&(page, lsn)| value(&durable[page as usize * PAGE..][..PAGE]) >= lsn)
            );
        }
    };
    thread::scope(|scope| (0..3).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    assert_eq!(device.early_writes.load(SeqCst), 0);
}

#[test]
fn a_fault_in_one_queued_call_reaches_the_caller_after_the_others_have_ended() {
    for fault in [Fault::Fail(ErrorKind::StorageFull), Fault::Panic] {
        let (cache, file, probe) = setup(queued(256), 200);
        (0..40).for_each(|page| put(&file, 2 * page, 7));
        for writes in [true, false] {
            probe.disk.inject(probe.disk.calls() + 3, fault);
            let call = || if writes { file.flush() } else { file.will_need((100..200).step_by(2)) };
            let outcome = thread::scope(|scope| scope.spawn(call).join());
            assert!(matches!(
                (fault, outcome),
                (Fault::Panic, Err(_)) | (Fault::Fail(_), Ok(Err(_)))
            ));
            assert_eq!(file.stats().unwrap().in_flight, 0);
            call().unwrap();
        }
        assert!((0..40).all(|page| probe.durable(2 * page) == 7));
        drop(file);
        assert_no_leak(&cache);
    }
}

#[test]
fn file_devices_give_the_same_bytes_through_io_uring_and_through_threads() {
    const LEN: usize = 3000 * 4096 + 777;
    for io_uring in [true, false] {
        for_each_file_device(|kind, path, device| {
            let cache = PageCache::builder().frames(1024).io_uring(io_uring).build().unwrap();
            let (file, mut random) =
                (cache.attach(device).unwrap(), Xoshiro256PlusPlus::seed_from_u64(1));
            let mut expected = vec![0; LEN];
            file.set_len(LEN as u64).unwrap();
            for round in 1..=2000_usize {
                let start = random.random_range(0..LEN);
                let bytes = &mut expected[start..LEN.min(start + round * 10)];
                bytes.fill(round as u8);
                file.write_all_at(bytes, start as u64).unwrap();
            }
            Task::new(file.flush_async()).finish().unwrap();
            assert!(!cfg!(unix) || std::fs::read(path).unwrap() == expected, "{kind}");
            file.discard(..).and(file.prefetch((0..1000).step_by(3))).unwrap();
            let tasks: Vec<_> = (2900..3001).map(|page| Task::new(file.read_async(page))).collect();
            let tail: Vec<_> =
                tasks.into_iter().flat_map(|task| task.finish().unwrap().to_vec()).collect();
            let mut read = Vec::new();
            io::Read::read_to_end(&mut file.cursor(), &mut read).unwrap();
            assert!(read == expected && tail.starts_with(&expected[2900 * 4096..]), "{kind}");
            let stats = file.stats().unwrap();
            assert!(
                stats.background_errors == 0
                    && (io_uring && kind != "mmap" || !stats.uses_io_uring)
            );
            if io_uring && kind != "mmap" && !stats.uses_io_uring {
                skip("io_uring is not allowed here");
            }
        });
    }
}

#[test]
fn a_queued_read_that_comes_up_short_is_an_error() {
    for io_uring in [true, false] {
        let stored = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&stored, [1; 4 * 4096]).unwrap();
        let cache = PageCache::builder().io_uring(io_uring).build().unwrap();
        let file = cache.attach(FileDevice::open(&stored).unwrap()).unwrap();
        stored.as_file().set_len(4096 + 10).unwrap();
        for page in [1, 3] {
            assert_eq!(
                Task::new(file.read_async(page)).finish().unwrap_err().kind(),
                ErrorKind::UnexpectedEof
            );
        }
        assert_eq!(file.stats().unwrap().resident, 0);
    }
}

#[test]
fn reads_outlive_the_thread_that_started_them_and_a_close_waits_for_them() {
    for_each_file_device(|kind, _, device| {
        device.write_all_at(&vec![7; 2000 * 4096], 0).unwrap();
        let cache = PageCache::builder().frames(4096).build().unwrap();
        let file = cache.attach(device).unwrap();
        thread::scope(|scope| drop(scope.spawn(|| file.prefetch((0..1000).step_by(2)).unwrap())));
        assert_eq!(touch(&file, (0..1000).step_by(2)), 0, "{kind}");
        file.prefetch((1000..2000).step_by(2)).and(file.close()).unwrap();
        assert_no_leak(&cache);
    });
}
