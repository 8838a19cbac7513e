//! Serving a queue through `io_uring`.
//!
//! One thread owns the ring and makes every submission, because the kernel cancels the requests of a thread that
//! exits. It is started on demand, and ends when it has been idle for a while, with nothing in flight. No more requests
//! are in flight than the ring has entries, so neither of its queues can overflow with them.
//!
//! The ring handles only the plain case. A job that the device will not let the kernel have, or that comes back short
//! or failed, goes to the worker threads, which make its whole call again in the ordinary way. So short transfers,
//! interruptions and errors have one implementation, and a job is complete only when all of it is.
#![expect(unsafe_code, reason = "lends buffers to the kernel")]

use std::collections::VecDeque;
use std::io::{self, IoSliceMut};
use std::os::fd::{AsRawFd, OwnedFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use io_uring::types::{Fd, SubmitArgs, Timespec};
use io_uring::{IoUring, cqueue, opcode, squeue};
use rustix::event::{EventfdFlags, eventfd};

use super::activity::{Activity, InFlight};
use super::job::{Call, Job, Transfer, perform};
use super::workers::Workers;
use crate::device::Descriptor;
use crate::os::IOV_MAX;
use crate::wait::{Mutex, Patience, thread};

const IDLE_LIMIT: Duration = Duration::from_secs(1);
/// Each ring takes two file descriptors. Devices that are busy beside so many others use threads instead.
const MAX_RINGS: usize = 32;
/// Marks the completion that says that there are new jobs. Any other names a slot.
const DOORBELL: u64 = u64::MAX;

static RINGS: AtomicUsize = AtomicUsize::new(0);

pub(super) struct Ring(Arc<Shared>);

struct Shared {
    depth: usize,
    activity: Arc<Activity>,
    workers: Arc<Workers>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Box<dyn Job>>,
    /// Wakes the thread, if there is one.
    doorbell: Option<Arc<OwnedFd>>,
    /// The thread has room for more jobs, and will not look for them until it is woken.
    is_listening: bool,
    is_refused: bool,
    /// The latest jobs went to threads.
    is_bypassed: bool,
    is_closed: bool,
}

/// Sets up a ring, and makes sure that it can be entered: a sandbox may allow one call and not the other.
fn open(entries: usize) -> io::Result<IoUring> {
    let ring = IoUring::builder().dontfork().build(entries.next_power_of_two() as u32)?;
    // That came in Linux 5.13, with the last of what is used here.
    if !ring.params().is_feature_resource_tagging() {
        return Err(io::ErrorKind::Unsupported.into());
    }
    ring.submit().map(|_| ring)
}

impl Ring {
    /// `None` if this system does not allow it.
    pub(super) fn new(
        depth: usize,
        activity: Arc<Activity>,
        workers: Arc<Workers>,
    ) -> Option<Self> {
        static IS_ALLOWED: LazyLock<bool> = LazyLock::new(|| open(2).is_ok());
        IS_ALLOWED
            .then(|| Self(Arc::new(Shared { depth, activity, workers, state: Mutex::default() })))
    }

    /// False if it could not take the latest jobs.
    pub(super) fn is_working(&self) -> bool {
        !self.0.state.lock().is_bypassed
    }

    /// Takes all the jobs, or leaves them if it cannot serve them.
    pub(super) fn take(&self, jobs: &mut Vec<Box<dyn Job>>) {
        if jobs.is_empty() {
            return;
        }
        let mut state = self.0.state.lock();
        if state.doorbell.is_none()
            && !state.is_refused
            && let Some(seat) = Seat::take()
        {
            state.doorbell = self.start(seat).ok();
            state.is_refused = state.doorbell.is_none();
        }
        state.is_bypassed = state.doorbell.is_none();
        if !state.is_bypassed {
            state.jobs.extend(jobs.drain(..));
            ring_doorbell(state);
        }
    }

    fn start(&self, seat: Seat) -> io::Result<Arc<OwnedFd>> {
        let doorbell = Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
        let (shared, ring, for_thread) =
            (self.0.clone(), open(self.0.depth + 1)?, doorbell.clone());
        thread::Builder::new().name("clockhand-ring".into()).spawn(move || {
            Driver {
                shared: &shared,
                ring,
                doorbell: for_thread,
                is_armed: false,
                slots: Vec::new(),
                vacant: Vec::new(),
            }
            .run();
            drop(seat);
        })?;
        Ok(doorbell)
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.is_closed = true;
        ring_doorbell(state);
    }
}

fn ring_doorbell(mut state: crate::wait::MutexGuard<'_, State>) {
    let doorbell = std::mem::take(&mut state.is_listening).then(|| state.doorbell.clone());
    drop(state);
    if let Some(doorbell) = doorbell.flatten() {
        // It fails only if the count is full, and then the bell is ringing already.
        let _ = rustix::io::write(&*doorbell, &1_u64.to_ne_bytes());
    }
}

/// Counts towards `MAX_RINGS`.
struct Seat;

impl Seat {
    fn take() -> Option<Self> {
        RINGS
            .fetch_update(Relaxed, Relaxed, |rings| (rings < MAX_RINGS).then_some(rings + 1))
            .ok()
            .map(|_| Self)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        RINGS.fetch_sub(1, Relaxed);
    }
}

/// A job that the kernel has. Dropping this without `finish` leaks the job, which is safe.
struct Lent<'a> {
    job: NonNull<dyn Job>,
    /// These borrow from the job. The kernel reads the list of buffers in the call.
    borrowed: Option<(Call<'a>, Descriptor<'a>)>,
    len: usize,
    in_flight: Option<InFlight<'a>>,
}

impl<'a> Lent<'a> {
    /// Prepares the job for the kernel. There is no entry if the job has to go to a thread.
    fn new(job: Box<dyn Job>) -> (Self, Option<squeue::Entry>) {
        let mut job = NonNull::from(Box::leak(job));
        // SAFETY: the job stays where it is, and is not touched again until `finish` has dropped all that borrows it.
        let borrowed = unsafe { job.as_mut() }.call().and_then(|call| {
            let descriptor = match &call.transfer {
                Transfer::Read(buf) => {
                    call.device.descriptor(call.offset, &mut [&**buf].into_iter())
                }
                Transfer::ReadVectored(bufs) if bufs.len() > IOV_MAX => None,
                Transfer::ReadVectored(bufs) => {
                    call.device.descriptor(call.offset, &mut bufs.iter().map(|buf| &**buf))
                }
                Transfer::Write(buf) => {
                    call.device.descriptor(call.offset, &mut [*buf].into_iter())
                }
            };
            Some((call, descriptor?))
        });
        let mut lent = Self { job, borrowed, len: 0, in_flight: None };
        // No call moves more than a page of 1 GiB, so lengths fit.
        let entry = lent.borrowed.as_mut().map(|(call, descriptor)| {
            let (fd, offset) = (Fd(descriptor.file.as_raw_fd()), call.offset);
            let (entry, len) = match &mut call.transfer {
                Transfer::Read(buf) => (
                    opcode::Read::new(fd, buf.as_mut_ptr(), buf.len() as u32)
                        .offset(offset)
                        .build(),
                    buf.len(),
                ),
                Transfer::Write(buf) => (
                    opcode::Write::new(fd, buf.as_ptr(), buf.len() as u32).offset(offset).build(),
                    buf.len(),
                ),
                Transfer::ReadVectored(bufs) => {
                    const { assert!(size_of::<IoSliceMut<'_>>() == size_of::<libc::iovec>()) };
                    let entry = opcode::Readv::new(fd, bufs.as_ptr().cast(), bufs.len() as u32)
                        .offset(offset)
                        .build();
                    (entry, bufs.iter().map(|buf| buf.len()).sum())
                }
            };
            lent.len = len;
            entry
        });
        (lent, entry)
    }

    /// Takes the job back.
    ///
    /// # Safety
    /// Its entry was never pushed, or its completion has arrived.
    unsafe fn finish(slot: &mut Option<Self>) -> Option<Box<dyn Job>> {
        let job = slot.as_ref()?.job;
        *slot = None;
        // SAFETY: it came from a box, and neither the kernel nor anything here refers to it any more.
        Some(unsafe { Box::from_raw(job.as_ptr()) })
    }
}

/// The ring's thread.
struct Driver<'a> {
    shared: &'a Shared,
    ring: IoUring,
    doorbell: Arc<OwnedFd>,
    is_armed: bool,
    slots: Vec<Option<Lent<'a>>>,
    vacant: Vec<usize>,
}

impl Driver<'_> {
    fn run(mut self) {
        let (mut idle, timeout) = (Patience::default(), Timespec::from(IDLE_LIMIT));
        let (mut jobs, mut completions) = (Vec::new(), Vec::new());
        loop {
            let (mut state, in_flight) =
                (self.shared.state.lock(), self.slots.len() - self.vacant.len());
            let count = state.jobs.len().min(self.shared.depth - in_flight);
            if count + in_flight > 0 {
                idle.restart();
            } else if state.is_closed || idle.left_of(IDLE_LIMIT).is_none() {
                (state.doorbell, state.is_listening) = (None, false);
                return;
            }
            jobs.extend(state.jobs.drain(..count));
            state.is_listening = count + in_flight < self.shared.depth;
            drop(state);
            // A job that goes to a thread leaves room, and no completion will say so.
            let all_lent = jobs.drain(..).fold(true, |all, job| all & self.start(job));
            self.arm_doorbell();
            let entered = self
                .ring
                .submitter()
                .submit_with_args(all_lent.into(), &SubmitArgs::new().timespec(&timeout));
            self.shared.state.lock().is_listening = false;
            completions.extend(self.ring.completion());
            // Entries that the kernel did not take stay in the ring for the next round.
            let is_refused = entered.is_err_and(|error| {
                !matches!(error.raw_os_error(), Some(libc::ETIME | libc::EINTR))
            });
            if is_refused && completions.is_empty() {
                thread::sleep(Duration::from_millis(1));
            }
            completions.drain(..).for_each(|completion| self.complete(&completion));
        }
    }

    /// True if the kernel gets the job.
    fn start(&mut self, job: Box<dyn Job>) -> bool {
        let (mut lent, entry) = Lent::new(job);
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        let push = |entry: squeue::Entry| {
            // SAFETY: the buffers, their list and the descriptor stay in the slot until the completion arrives.
            unsafe { self.ring.submission().push(&entry.user_data(slot as u64)) }.is_ok()
        };
        let is_pushed = entry.is_some_and(push);
        lent.in_flight = lent
            .borrowed
            .as_ref()
            .filter(|_| is_pushed)
            .map(|(call, _)| self.shared.activity.begin(call.is_write()));
        self.slots[slot] = Some(lent);
        if !is_pushed {
            // SAFETY: its entry was not pushed.
            unsafe { self.end(slot, false) };
        }
        is_pushed
    }

    fn arm_doorbell(&mut self) {
        if !self.is_armed {
            let entry = opcode::PollAdd::new(Fd(self.doorbell.as_raw_fd()), libc::POLLIN as u32)
                .multi(true)
                .build();
            // SAFETY: a poll refers to no memory.
            self.is_armed =
                unsafe { self.ring.submission().push(&entry.user_data(DOORBELL)) }.is_ok();
        }
    }

    fn complete(&mut self, completion: &cqueue::Entry) {
        if completion.user_data() == DOORBELL {
            self.is_armed = cqueue::more(completion.flags());
            if !self.is_armed {
                let _ = rustix::io::read(&*self.doorbell, &mut [0; 8]);
            }
            return;
        }
        let slot = completion.user_data() as usize;
        let is_whole = usize::try_from(completion.result()).ok()
            == self.slots[slot].as_ref().map(|lent| lent.len);
        // SAFETY: this is its completion.
        unsafe { self.end(slot, is_whole) };
    }

    /// # Safety
    /// As for [`Lent::finish`].
    unsafe fn end(&mut self, slot: usize, is_done: bool) {
        // SAFETY: the same contract.
        let Some(job) = (unsafe { Lent::finish(&mut self.slots[slot]) }) else { return };
        self.vacant.push(slot);
        if is_done {
            // A waker may panic, and the other jobs must not be lost with this thread.
            let _ = catch_unwind(AssertUnwindSafe(|| job.complete(Ok(Ok(())))));
        } else {
            let activity = self.shared.activity.clone();
            self.shared.workers.run(move || perform(job, &activity));
        }
    }
}
