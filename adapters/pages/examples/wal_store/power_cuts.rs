//! The store recovers from a power cut in any call to either device, recovery's own calls included.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use clockhand_pages::PageCache;
use clockhand_pages::device::{Device, Fault, FaultDevice};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::store::{BUCKETS, PAGE, Store};

const PUTS: usize = 40;
const KEYS: usize = 9;

/// The data and the log, on one power supply that fails in call number `cut`.
#[derive(Default)]
struct Machine {
    disks: [FaultDevice; 2],
    calls: AtomicU64,
    cut: u64,
    /// The cache runs its daemon, and keeps several calls in flight.
    is_queued: bool,
}

struct Plugged(Arc<Machine>, usize);

impl Plugged {
    fn disk(&self) -> io::Result<&FaultDevice> {
        let (disk, call) = (&self.0.disks[self.1], self.0.calls.fetch_add(1, Relaxed));
        if call == self.0.cut {
            disk.inject(disk.calls(), Fault::PowerCut);
        }
        if call > self.0.cut { Err(io::Error::other("no power")) } else { Ok(disk) }
    }
}

impl Device for Plugged {
    fn len(&self) -> io::Result<u64> {
        self.disk()?.len()
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.disk()?.set_len(len)
    }

    fn read_exact_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        self.disk()?.read_exact_at(buf, offset)
    }

    fn write_all_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        self.disk()?.write_all_at(buf, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.disk()?.sync()
    }
}

impl Machine {
    fn start(self: &Arc<Self>) -> io::Result<Store> {
        let builder = PageCache::builder()
            .page_size(PAGE)
            .frames(if self.is_queued { 6 } else { 4 })
            .daemon(self.is_queued);
        Store::open(&builder.build()?, Plugged(self.clone(), 0), Plugged(self.clone(), 1))
    }

    fn lost_power(&self) -> bool {
        self.calls.load(Relaxed) > self.cut
    }

    /// Each unsynced sector of a disk survives with that disk's chance.
    fn reboot(&self, chances: [f64; 2], cut: u64) -> Arc<Self> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.cut);
        let disks = [0, 1].map(|at| self.disks[at].reboot(|| random.random_bool(chances[at])));
        Arc::new(Self { disks, cut, calls: 0.into(), is_queued: self.is_queued })
    }
}

/// Values span several sectors, so that a page can tear.
fn change(step: usize) -> (String, String) {
    (format!("key {}", (step + step / 4 * 3) % KEYS), format!("{step:03}").repeat(300))
}

/// Counts in `committed` the changes that the store has promised to keep.
fn work(machine: &Arc<Machine>, committed: &mut usize) -> io::Result<()> {
    let mut store = machine.start()?;
    for step in 0..PUTS {
        let (key, value) = change(step);
        store.put(&key, &value)?;
        if step % 7 == 6 {
            store.commit()?;
            *committed = step + 1;
        }
        match step % 20 {
            10 => store.checkpoint(..BUCKETS / 2)?,
            17 => store.checkpoint(..)?,
            _ => {}
        }
    }
    Ok(())
}

fn assert_recovers(machine: &Arc<Machine>, committed: usize) {
    let store = machine.start().unwrap();
    let keys = (0..KEYS).map(|number| format!("key {number}"));
    let found: BTreeMap<_, _> =
        keys.filter_map(|key| store.get(&key).unwrap().map(|value| (key, value))).collect();
    let is_state_after = |steps| found == (0..steps).map(change).collect();
    assert!((committed..=PUTS).any(is_state_after), "the store is not as after any of its changes");
}

#[test]
fn the_store_recovers_from_a_power_cut_at_every_point() {
    [false, true].into_iter().for_each(cut_at_every_point);
}

fn cut_at_every_point(is_queued: bool) {
    for cut in 0.. {
        let (machine, mut committed) =
            (Arc::new(Machine { cut, is_queued, ..Machine::default() }), 0);
        let outcome = work(&machine, &mut committed);
        for chances in [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [0.5, 0.9]] {
            assert_recovers(&machine.reboot(chances, u64::MAX), committed);
        }
        if !machine.lost_power() {
            outcome.unwrap();
            return assert!(cut > 50, "the work must reach the devices");
        }
    }
}

#[test]
fn the_store_recovers_from_a_power_cut_at_every_point_of_its_recovery() {
    let (crashed, mut committed) = (Arc::new(Machine { cut: 60, ..Machine::default() }), 0);
    assert!(work(&crashed, &mut committed).is_err() && committed > 0);
    for cut in 0.. {
        let machine = crashed.reboot([0.5, 0.9], cut);
        let _ = machine.start().and_then(|mut store| store.checkpoint(..));
        assert_recovers(&machine.reboot([0.5, 0.5], u64::MAX), committed);
        if !machine.lost_power() {
            break;
        }
    }
}
