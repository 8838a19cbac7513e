//! After a power cut the tree is sound, and holds each thread's changes up to some point at or after its last commit.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use clockhand_pages::device::{Device, Fault, FaultDevice};
use clockhand_pages::{PageCache, PagedFile, Result};
use rand::{RngExt, SeedableRng};

use super::{Change, Model, Random, height, validate};
use crate::log::FIRST_BLOCK;
use crate::tree::Tree;

/// A page has two sectors, so it can tear.
const PAGE: usize = 1024;
const VALUE_LEN: usize = 240;
const KEYS: u64 = 1200;
const CHANGES: usize = 360;
const NEVER: u64 = u64::MAX;

/// The data and the log, on one power supply that fails in call number `cut`.
#[derive(Default)]
struct Machine {
    disks: [FaultDevice; 2],
    calls: AtomicU64,
    cut: u64,
    /// A checkpoint has said that the log is not needed before this.
    needed_from: AtomicU64,
}

struct Plugged(Arc<Machine>, usize);

impl Plugged {
    fn disk(&self) -> io::Result<&FaultDevice> {
        let (disk, call) = (&self.0.disks[self.1], self.0.calls.fetch_add(1, SeqCst));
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
    fn new(cut: u64) -> Arc<Self> {
        Arc::new(Self { cut, ..Self::default() })
    }

    fn start(self: &Arc<Self>, daemon: bool) -> Result<Tree<PagedFile>> {
        let cache = PageCache::builder().page_size(PAGE).frames(48).daemon(daemon).build()?;
        Tree::open(&cache, Plugged(self.clone(), 0), Plugged(self.clone(), 1), VALUE_LEN)
    }

    fn lost_power(&self) -> bool {
        self.calls.load(SeqCst) > self.cut
    }

    /// Each unsynced sector of a disk survives with that disk's chance. The log that is not needed is erased.
    fn reboot(&self, chances: [f64; 2], cut: u64) -> Arc<Self> {
        let mut random = Random::seed_from_u64(self.cut);
        let [data, log] =
            [0, 1].map(|at| self.disks[at].reboot(|| random.random_bool(chances[at])));
        let mut log = log.to_vec();
        let unneeded = log.iter_mut().take(self.needed_from.load(SeqCst) as usize);
        unneeded.skip(FIRST_BLOCK as usize).for_each(|byte| *byte = 0);
        Arc::new(Self { disks: [data, log.into()], cut, ..Self::default() })
    }
}

/// What one thread has tried to change, and how many of those changes the tree has promised to keep.
#[derive(Default)]
struct History {
    changes: Vec<Change>,
    committed: usize,
}

impl History {
    fn work(
        &mut self,
        machine: &Machine,
        tree: &Tree<PagedFile>,
        thread: u64,
        threads: u64,
    ) -> Result<()> {
        let mut random = Random::seed_from_u64(thread);
        let mut change = |history: &mut Self| {
            let change = Change::draw(&mut random, KEYS, thread, threads);
            history.changes.push(change);
            change.make(tree, VALUE_LEN)
        };
        for step in 1..=CHANGES {
            change(self)?;
            if step % 25 == 0 {
                tree.commit()?;
                self.committed = self.changes.len();
            }
            if step % 80 == 0 {
                // Changes go on in the middle of the checkpoint.
                let mut outcome = Ok(());
                let start = tree.checkpoint(6, || {
                    if outcome.is_ok() {
                        outcome = change(self);
                    }
                })?;
                machine.needed_from.fetch_max(start, SeqCst);
                outcome?;
            }
        }
        Ok(())
    }

    fn allows(&self, found: &Model) -> bool {
        let (certain, doubtful) = self.changes.split_at(self.committed);
        let mut model = Model::new();
        certain.iter().for_each(|change| change.apply_to(&mut model));
        model == *found
            || doubtful.iter().any(|change| {
                change.apply_to(&mut model);
                model == *found
            })
    }
}

/// Works until the end or the power cut. One thread runs without the daemon, so that its calls repeat exactly.
fn run(machine: &Arc<Machine>, threads: u64) -> Vec<History> {
    let mut histories = Vec::from_iter((0..threads).map(|_| History::default()));
    let check =
        |outcome: Result<()>| assert!(outcome.is_ok() || machine.lost_power(), "{outcome:?}");
    check(machine.start(threads > 1).map(|tree| {
        std::thread::scope(|scope| {
            for (thread, history) in (0..).zip(&mut histories) {
                let tree = &tree;
                scope.spawn(move || check(history.work(machine, tree, thread, threads)));
            }
        });
    }));
    histories
}

/// The number of device calls in a run with no power cut.
fn calls_of_a_run(threads: u64) -> u64 {
    let machine = Machine::new(NEVER);
    run(&machine, threads);
    machine.calls.load(SeqCst)
}

fn assert_recovers(machine: &Arc<Machine>, histories: &[History]) -> Tree<PagedFile> {
    let tree = machine.start(false).unwrap();
    let found = validate(&tree);
    for (thread, history) in (0..).zip(histories) {
        let mut own = found.clone();
        own.retain(|key, _| key % histories.len() as u64 == thread);
        assert!(history.allows(&own), "thread {thread} never left its keys like this");
    }
    tree
}

#[test]
fn the_tree_recovers_from_a_power_cut_in_every_call() {
    for cut in 0.. {
        let machine = Machine::new(cut);
        let histories = run(&machine, 1);
        let [tree, ..] = [[0.5, 0.9], [1.0, 0.0], [0.0, 1.0]]
            .map(|chances| assert_recovers(&machine.reboot(chances, NEVER), &histories));
        if !machine.lost_power() {
            return assert!(height(&tree) > 2, "the root must have split");
        }
    }
}

#[test]
fn the_tree_recovers_from_power_cuts_under_threads() {
    let calls = calls_of_a_run(4);
    for part in 1..=60 {
        let machine = Machine::new(calls * part / 60);
        let histories = run(&machine, 4);
        assert_recovers(&machine.reboot([0.5, 0.9], NEVER), &histories);
    }
}

#[test]
fn the_tree_recovers_from_a_power_cut_in_every_call_of_its_recovery() {
    let crashed = Machine::new(calls_of_a_run(1) * 2 / 3);
    let histories = run(&crashed, 1);
    assert!(crashed.lost_power() && crashed.needed_from.load(SeqCst) > 0);
    for cut in 0.. {
        let machine = crashed.reboot([0.5, 0.9], cut);
        let outcome = machine.start(false).and_then(|tree| tree.checkpoint(6, || ()));
        assert_recovers(&machine.reboot([0.5, 0.5], NEVER), &histories);
        if !machine.lost_power() {
            return assert!(outcome.is_ok());
        }
    }
}

#[test]
fn changes_after_a_recovery_survive_the_next_power_cut() {
    for cut in (0..calls_of_a_run(1)).step_by(3) {
        let crashed = Machine::new(cut);
        let (histories, machine) = (run(&crashed, 1), crashed.reboot([0.5, 0.9], NEVER));
        let tree = assert_recovers(&machine, &histories);
        let mut model = validate(&tree);
        for change in (0..20).map(|key| Change(key, Some(cut))) {
            change.make(&tree, VALUE_LEN).unwrap();
            change.apply_to(&mut model);
        }
        tree.commit().unwrap();
        assert_eq!(validate(&machine.reboot([0.5, 0.0], NEVER).start(false).unwrap()), model);
    }
}
