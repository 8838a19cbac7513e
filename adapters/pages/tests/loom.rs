//! Every interleaving of small races in the shipped code, up to a bound on preemptions.
//!
//! ```text
//! RUSTFLAGS="--cfg loom" cargo test --release -p clockhand-pages --test loom --target-dir target/loom
//! ```
//!
//! `LOOM_MAX_PREEMPTIONS` raises the bound from 2. Waits never time out here, so a lost wake-up shows as a
//! deadlock. Loom also checks that every access to a frame's bytes is ordered after the last change.
#![cfg(loom)]

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Waker};
use std::time::Duration;

use clockhand_pages::device::{Device, MemoryDevice};
use clockhand_pages::{Builder, FileOptions, PageCache, PagedFile};
use loom::sync::atomic::AtomicU32;
use loom::thread::{self, JoinHandle};

const PAGE: usize = 16;
const PAGES: u8 = 4;
const STACK: usize = 1 << 17;

/// A device that can be preempted within a write, and checks what the cache promises to devices.
struct Strict {
    bytes: MemoryDevice,
    /// One bit for each page that is being written.
    in_flight: AtomicU32,
    fails_once: AtomicBool,
    synced: std::sync::Mutex<Vec<u8>>,
    written: (loom::sync::Mutex<()>, loom::sync::Condvar),
}

impl Strict {
    /// Sleeps until a write has stored this byte.
    fn await_byte(&self, at: usize, value: u8) {
        let mut guard = self.written.0.lock().unwrap();
        while self.bytes.to_vec()[at] != value {
            guard = self.written.1.wait(guard).unwrap();
        }
    }
}

impl Device for Strict {
    fn len(&self) -> io::Result<u64> {
        self.bytes.len()
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.bytes.set_len(len)
    }

    fn read_exact_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        self.bytes.read_exact_at(buf, offset)
    }

    fn write_all_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        if self.fails_once.swap(false, Relaxed) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        let pages = ((1 << buf.len().div_ceil(PAGE)) - 1) << (offset as usize / PAGE);
        assert_eq!(self.in_flight.fetch_or(pages, Relaxed) & pages, 0, "two writes of one page");
        assert!(offset + buf.len() as u64 <= self.len()?, "a write past the end");
        self.bytes.write_all_at(buf, offset)?;
        self.in_flight.fetch_and(!pages, Relaxed);
        drop(self.written.0.lock());
        self.written.1.notify_all();
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        *self.synced.lock().unwrap() = self.bytes.to_vec();
        Ok(())
    }
}

/// Two frames over a file whose page `n` is filled with `n`.
#[derive(Clone)]
struct World {
    cache: PageCache,
    file: PagedFile,
    device: Arc<Strict>,
}

impl World {
    fn spawn(&self, work: impl FnOnce(&Self) + Send + 'static) -> JoinHandle<()> {
        let world = self.clone();
        thread::Builder::new().stack_size(STACK).spawn(move || work(&world)).unwrap()
    }

    fn get(&self, page: u64) -> u8 {
        self.file.read(page).unwrap()[0]
    }

    fn put(&self, page: u64, value: u8) {
        self.file.write(page).unwrap().fill(value);
    }

    fn durable(&self, page: usize) -> u8 {
        self.device.synced.lock().unwrap()[page * PAGE]
    }
}

fn check(scenario: fn(&World)) {
    check_with(|builder| builder.daemon(false), scenario);
}

fn check_with(
    settings: fn(Builder) -> Builder,
    scenario: impl Fn(&World) + Copy + Send + Sync + 'static,
) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(2);
    model.max_branches = 10_000;
    let run = move || {
        let bytes: Vec<u8> = (0..PAGES).flat_map(|page| [page; PAGE]).collect();
        let device = Arc::new(Strict {
            bytes: bytes.clone().into(),
            in_flight: AtomicU32::new(0),
            fails_once: false.into(),
            synced: bytes.into(),
            written: Default::default(),
        });
        let builder = PageCache::builder().page_size(PAGE).frames(2).read_ahead(false);
        let cache = settings(builder.policy("fifo".parse().unwrap())).build().unwrap();
        let world = World { file: cache.attach(device.clone()).unwrap(), cache, device };
        scenario(&world);
        world.cache.check_invariants().unwrap();
        drop(world.file);
        assert_eq!(world.cache.stats().free_pool, world.cache.frames(), "a frame leaked");
    };
    // The model's own thread has too small a stack.
    model.check(move || {
        thread::Builder::new().stack_size(STACK).spawn(run).unwrap().join().unwrap()
    });
}

#[test]
fn a_hit_that_races_eviction_gets_its_own_page() {
    check(|world| {
        assert_eq!((world.get(0), world.get(1)), (0, 1));
        let evictor = world.spawn(|world| assert_eq!((world.get(2), world.get(3)), (2, 3)));
        assert_eq!(world.get(0), 0);
        evictor.join().unwrap();
    });
}

#[test]
fn a_hit_that_races_growth_finds_its_page() {
    check(|world| {
        world.put(0, 10);
        assert_eq!(world.get(1), 1);
        let grower = world.spawn(|world| world.cache.resize(4).unwrap());
        assert_eq!((world.get(0), world.get(1), world.get(2)), (10, 1, 2));
        grower.join().unwrap();
        assert_eq!(world.cache.stats().misses, 3);
    });
}

/// With these settings, a thread takes two at a time. Here it has used one, and the other is page 1's.
fn with_batches(scenario: fn(&World)) {
    check_with(
        |builder| builder.frames(4).daemon(false).free_pool(0, 0).modified_pool(2),
        move |world| {
            world.file.set_len(8 * PAGE as u64).unwrap();
            (0..4).for_each(|page| _ = world.get(page));
            world.cache.stats();
            world.get(4);
            scenario(world);
        },
    );
}

#[test]
fn a_rescue_that_races_the_reuse_of_a_lent_frame_keeps_its_write() {
    with_batches(|world| {
        let writer = world.spawn(|world| world.file.write(1).unwrap()[0] += 10);
        assert_eq!(world.get(5), 0);
        writer.join().unwrap();
        assert_eq!(world.get(1), 11);
    });
}

#[test]
fn misses_from_two_batches_on_one_page_share_one_frame() {
    with_batches(|world| {
        let other = world.spawn(|world| world.file.write(5).unwrap()[0] += 1);
        world.file.write(5).unwrap()[0] += 1;
        other.join().unwrap();
        assert_eq!(world.get(5), 2);
    });
}

#[test]
fn a_shrink_that_races_a_miss_from_a_batch_leaves_no_page_behind() {
    with_batches(|world| {
        let shrinker = world.spawn(|world| world.file.set_len(5 * PAGE as u64).unwrap());
        drop(world.file.read(6));
        shrinker.join().unwrap();
        assert!(world.file.read(6).is_err());
    });
}

#[test]
fn a_discard_that_races_a_write_from_a_batch_keeps_it_or_drops_it_whole() {
    with_batches(|world| {
        let discarder = world.spawn(|world| world.file.discard(6..7).unwrap());
        world.put(6, 10);
        discarder.join().unwrap();
        assert_eq!(world.cache.stats().dirty, usize::from(world.get(6) == 10));
    });
}

#[test]
fn a_close_that_races_a_miss_from_a_batch_frees_every_frame() {
    with_batches(|world| {
        let closer = world.spawn(|world| world.file.close().unwrap());
        drop(world.file.read(6));
        closer.join().unwrap();
        assert_eq!(world.cache.stats().free_pool, 4);
    });
}

#[test]
fn a_miss_gets_the_last_frame_out_of_another_threads_batch() {
    with_batches(|world| {
        let _pins = [2, 3, 4].map(|page| world.file.read(page).unwrap());
        world.spawn(|world| assert_eq!(world.get(7), 0)).join().unwrap();
    });
}

#[test]
fn a_miss_that_races_the_growth_of_the_table_makes_no_second_frame() {
    check(|world| {
        world.put(0, 10);
        let grower = world.spawn(|world| world.cache.resize(3).unwrap());
        world.put(1, 11);
        assert_eq!(world.get(0), 10);
        grower.join().unwrap();
        assert_eq!((world.get(1), world.cache.stats().misses), (11, 2));
    });
}

#[test]
fn a_reader_that_stands_back_for_a_writer_is_woken() {
    check(|world| {
        let first = world.file.read(0).unwrap();
        let writer = world.spawn(|world| world.put(0, 10));
        let reader = world.spawn(|world| assert!([0, 10].contains(&world.get(0))));
        drop(first);
        [writer, reader].into_iter().for_each(|thread| thread.join().unwrap());
    });
}

#[test]
fn a_reader_passes_a_writer_that_waits_for_it() {
    check(|world| {
        let first = world.file.read(0).unwrap();
        let writer = world.spawn(|world| world.put(0, 10));
        assert_eq!(world.file.try_read(0).unwrap().unwrap()[0], 0);
        drop(first);
        writer.join().unwrap();
    });
}

#[test]
fn a_discard_that_races_writeback_waits_for_it() {
    check(|world| {
        world.put(0, 10);
        let flusher = world.spawn(|world| world.file.flush().unwrap());
        world.file.discard(..).unwrap();
        let after = world.get(0);
        flusher.join().unwrap();
        assert_eq!(world.device.bytes.to_vec()[0], after);
    });
}

#[test]
fn a_flush_that_races_a_forced_close_never_claims_what_was_lost() {
    check(|world| {
        world.put(0, 10);
        world.device.fails_once.store(true, Relaxed);
        let closer = world.spawn(|world| drop(world.file.force_close()));
        let flushed = world.file.flush();
        assert!(flushed.is_err() || world.durable(0) == 10);
        closer.join().unwrap();
    });
}

#[test]
fn the_sweep_writes_every_change_without_a_flush() {
    let scenario = |world: &World| {
        [10, 11].into_iter().for_each(|value| world.put(0, value));
        world.device.await_byte(0, 11);
    };
    check_with(|builder| builder.max_dirty_age(Duration::ZERO), scenario);
}

#[test]
fn the_daemon_refills_the_free_pool_to_its_high_watermark() {
    let scenario = |world: &World| {
        (0..2).for_each(|page| world.put(page, 10));
        (2..4).for_each(|page| _ = world.get(page));
        // Page 1 is evicted and written too, though page 0 alone would reach the low watermark.
        world.device.await_byte(PAGE, 10);
    };
    check_with(|builder| builder.frames(4).free_pool(1, 2), scenario);
}

#[test]
fn two_misses_on_a_page_share_one_read() {
    check(|world| {
        let other = world.spawn(|world| assert_eq!(world.get(3), 3));
        assert_eq!(world.get(3), 3);
        other.join().unwrap();
        assert_eq!(world.cache.stats().device_reads, 1);
        assert_eq!(world.file.stats().unwrap().resident, 1);
    });
}

#[test]
fn a_write_that_races_writeback_is_not_lost() {
    check(|world| {
        world.put(0, 10);
        let flusher = world.spawn(|world| world.file.flush().unwrap());
        world.put(0, 11);
        world.file.flush().unwrap();
        assert_eq!(world.durable(0), 11);
        flusher.join().unwrap();
    });
}

#[test]
fn a_write_that_races_a_round_of_two_runs_is_not_lost() {
    // The first round takes one run, and the second the other two.
    let scenario = |world: &World| {
        [0, 2, 4].into_iter().for_each(|page| world.put(page, 10));
        let flusher = world.spawn(|world| world.file.flush().unwrap());
        world.put(4, 11);
        world.file.flush().unwrap();
        assert_eq!([0, 2, 4].map(|page| world.durable(page)), [10, 10, 11]);
        flusher.join().unwrap();
    };
    check_with(|builder| builder.frames(4).daemon(false), scenario);
}

#[test]
fn a_write_that_races_a_failed_writeback_keeps_the_older_change_due() {
    check(|world| {
        world.file.write(0).unwrap().set_lsn(5);
        world.device.fails_once.store(true, Relaxed);
        let writer = world.spawn(|world| world.file.write(0).unwrap().set_lsn(6));
        world.file.flush().unwrap_err();
        writer.join().unwrap();
        assert_eq!(world.file.oldest_dirty_lsn(), Some(5));
    });
}

#[test]
fn a_rescue_that_races_reuse_gets_the_latest_bytes() {
    check(|world| {
        world.put(0, 10);
        world.get(1);
        world.file.dont_need(0..1).unwrap();
        let reuser = world.spawn(|world| assert_eq!(world.get(2), 2));
        world.file.write(0).unwrap()[0] += 1;
        reuser.join().unwrap();
        world.file.flush().unwrap();
        assert_eq!(world.durable(0), 11);
    });
}

#[test]
fn a_flush_that_races_a_writer_covers_what_had_finished() {
    check(|world| {
        world.put(0, 10);
        let writer = world.spawn(|world| (11..13).for_each(|value| world.put(0, value)));
        world.file.flush().unwrap();
        assert!(world.durable(0) >= 10);
        writer.join().unwrap();
    });
}

#[test]
fn a_close_that_races_a_writer_keeps_the_write_or_refuses_it() {
    check(|world| {
        let closer = world.spawn(|world| world.file.close().unwrap());
        let written = world.file.write(0).map(|mut page| page.fill(10)).is_ok();
        closer.join().unwrap();
        assert_eq!(world.durable(0), if written { 10 } else { 0 });
    });
}

#[test]
fn a_shrink_that_races_writeback_leaves_nothing_past_the_end() {
    check(|world| {
        world.put(1, 10);
        world.put(2, 10);
        let evictor = world.spawn(|world| assert_eq!(world.get(0), 0));
        world.file.set_len(PAGE as u64 + 1).unwrap();
        evictor.join().unwrap();
        world.file.set_len(3 * PAGE as u64).unwrap();
        world.file.flush().unwrap();
        let mut expected = [0; 3 * PAGE];
        expected[PAGE] = 10;
        assert_eq!(world.device.bytes.to_vec(), expected);
    });
}

#[test]
fn a_shrink_that_races_the_first_use_of_the_page_that_it_cuts_ends() {
    check(|world| {
        world.file.will_need([1]).unwrap();
        let shrinker = world.spawn(|world| world.file.set_len(PAGE as u64 + 1).unwrap());
        assert_eq!(world.get(1), 1);
        shrinker.join().unwrap();
        assert_eq!(world.file.read(1).unwrap()[..2], [1, 0]);
    });
}

#[test]
fn a_miss_wakes_when_a_pinned_frame_comes_free() {
    check(|world| {
        let pins = [0, 1].map(|page| world.file.read(page).unwrap());
        let waiter = world.spawn(|world| assert_eq!(world.get(2), 2));
        let [first, _second] = pins;
        drop(first);
        waiter.join().unwrap();
    });
}

#[test]
fn a_shrink_lets_the_holder_of_a_guard_finish() {
    check(|world| {
        let first = world.file.read(2).unwrap();
        let shrinker = world.spawn(|world| world.file.set_len(PAGE as u64).unwrap());
        let mut second = world.file.write(3).unwrap();
        drop(first);
        second.fill(10);
        assert_eq!(world.file.page_count(), 4);
        drop(second);
        shrinker.join().unwrap();
        assert_eq!((world.file.page_count(), world.cache.stats().dirty), (1, 0));
    });
}

#[test]
fn the_daemon_wakes_for_a_waiting_miss_and_stops_on_drop() {
    let scenario = |world: &World| {
        world.put(0, 10);
        world.put(1, 11);
        assert_eq!(world.get(2), 2);
        assert_eq!(world.device.bytes.to_vec()[0], 10);
    };
    check_with(|builder| builder.free_pool(0, 0), scenario);
    check_with(|builder| builder.free_pool(1, 1), scenario);
}

/// Wakes a thread of the model.
struct Unpark(loom::sync::Notify);

impl std::task::Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.notify();
    }
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    let (mut future, unpark) =
        (std::pin::pin!(future), Arc::new(Unpark(loom::sync::Notify::new())));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&unpark.clone().into())) {
            std::task::Poll::Ready(output) => return output,
            std::task::Poll::Pending => unpark.0.wait(),
        }
    }
}

fn poll_once_and_cancel(future: impl Future) {
    let _ = std::pin::pin!(future).poll(&mut Context::from_waker(Waker::noop()));
}

#[test]
fn a_task_is_woken_by_its_completion() {
    check_with(
        |builder| builder,
        |world| assert_eq!(block_on(world.file.read_async(1)).unwrap()[0], 1),
    );
}

#[test]
fn a_completion_that_races_cancellation_leaves_the_page_to_others() {
    let scenario = |world: &World| {
        poll_once_and_cancel(world.file.read_async(1));
        assert_eq!(world.get(1), 1);
        // Both frames can be had.
        let pins = [2, 3].map(|page| world.file.read(page).unwrap());
        assert_eq!(pins.map(|page| page[0]), [2, 3]);
    };
    check_with(|builder| builder, scenario);
}

/// The checks that follow every scenario close the file and drop the cache.
#[test]
fn a_completion_that_races_shutdown_touches_nothing_that_is_gone() {
    check_with(|builder| builder, |world| poll_once_and_cancel(world.file.read_async(1)));
    check_with(|builder| builder, |world| world.file.prefetch([1]).unwrap());
}

#[test]
fn a_task_that_waits_for_a_latch_is_woken_through_the_daemon() {
    let scenario = |world: &World| {
        world.get(0);
        let guard = world.file.read(0).unwrap().into_owned();
        let holder = world.spawn(move |_| drop(guard));
        drop(block_on(world.file.write_async(0)).unwrap());
        holder.join().unwrap();
    };
    check_with(|builder| builder.frames(4), scenario);
}

#[test]
fn an_upgrade_loses_no_update_beside_another_or_a_reader() {
    fn increment(world: &World) {
        let page = world.file.upgradable_read(1).unwrap();
        let seen = page[0];
        page.upgrade().unwrap()[0] = seen + 1;
    }
    // All three at once have too many interleavings.
    type Rival = fn(&World);
    let rivals: [(Rival, u8); 2] =
        [(increment, 3), (|world| assert!(world.file.read(1).unwrap()[0] <= 2), 2)];
    for (rival, sum) in rivals {
        let scenario = move |world: &World| {
            assert_eq!(world.get(1), 1);
            let other = world.spawn(rival);
            increment(world);
            other.join().unwrap();
            assert_eq!(world.file.read(1).unwrap()[0], sum);
        };
        check_with(|builder| builder.daemon(false), scenario);
    }
}

#[test]
fn an_upgradable_guard_that_ends_beside_a_reader_wakes_the_next() {
    check(|world| {
        let (reader, first) = (world.file.read(1).unwrap(), world.file.upgradable_read(1).unwrap());
        let second = world.spawn(|world| assert_eq!(world.file.upgradable_read(1).unwrap()[0], 1));
        drop(first);
        second.join().unwrap();
        drop(reader);
    });
}

#[test]
fn an_upgrade_that_races_a_close_is_saved_or_refused() {
    check(|world| {
        let page = world.file.upgradable_read(1).unwrap();
        let closer = world.spawn(|world| world.file.close().unwrap());
        let is_saved = page.upgrade().map(|mut page| page.fill(10)).is_ok();
        closer.join().unwrap();
        assert_eq!(world.durable(1), if is_saved { 10 } else { 1 });
    });
}

#[test]
fn appends_that_race_get_different_pages() {
    check(|world| {
        let other = world.spawn(|world| world.file.append().unwrap()[0] += 1);
        world.file.append().unwrap()[0] += 1;
        other.join().unwrap();
        assert_eq!((world.file.page_count(), world.get(4), world.get(5)), (6, 1, 1));
    });
}

#[test]
fn an_append_that_races_a_write_further_on_gets_a_new_page() {
    check(|world| {
        let other = world.spawn(|world| world.put(5, 7));
        let page = world.file.append().unwrap().page();
        other.join().unwrap();
        assert!([(4, 6), (6, 7)].contains(&(page, world.file.page_count())));
    });
}

#[test]
fn a_write_that_may_not_grow_the_file_never_undoes_a_shrink() {
    check(|world| {
        let shrinker = world.spawn(|world| world.file.set_len(PAGE as u64).unwrap());
        drop(world.file.write_existing(2));
        shrinker.join().unwrap();
        assert!(world.file.page_count() == 1 && world.file.read(2).is_err());
    });
}

#[test]
fn a_hit_that_races_the_move_of_its_memory_to_another_size_keeps_its_bytes() {
    check_with(
        |builder| builder.frames(3).daemon(false),
        |world| {
            let options = FileOptions::new().page_size(2 * PAGE);
            let large =
                world.cache.attach_with(MemoryDevice::from(vec![9; 2 * PAGE]), options).unwrap();
            assert_eq!((world.get(1), world.get(2), world.get(3)), (1, 2, 3));
            let reader = world.spawn(|world| assert_eq!(world.get(1), 1));
            assert_eq!(large.read(0).unwrap()[0], 9);
            reader.join().unwrap();
        },
    );
}
