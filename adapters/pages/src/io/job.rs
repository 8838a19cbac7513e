//! One call of a device, and a job that makes one on another thread.

use std::io::{self, IoSliceMut};
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::activity::Activity;
use crate::device::Device;

pub(crate) enum Transfer<'a> {
    Read(&'a mut [u8]),
    ReadVectored(Vec<IoSliceMut<'a>>),
    Write(&'a [u8]),
}

pub(crate) struct Call<'a> {
    pub(crate) device: &'a dyn Device,
    pub(crate) offset: u64,
    pub(crate) transfer: Transfer<'a>,
}

impl Call<'_> {
    pub(super) fn is_write(&self) -> bool {
        matches!(self.transfer, Transfer::Write(_))
    }

    /// Makes the call on this thread.
    #[inline(always)]
    pub(super) fn make(self, activity: &Activity) -> io::Result<()> {
        let _in_flight = activity.begin(self.is_write());
        match self.transfer {
            Transfer::Read(buf) => self.device.read_exact_at(buf, self.offset),
            Transfer::ReadVectored(mut bufs) => {
                self.device.read_exact_vectored_at(&mut bufs, self.offset)
            }
            Transfer::Write(buf) => self.device.write_all_at(buf, self.offset),
        }
    }
}

/// What a call returned, or its panic.
pub(crate) type Outcome = std::thread::Result<io::Result<()>>;

/// A job owns its buffers, and the queue owns the job until it is complete. So nothing that happens to whoever
/// submitted it can free memory that the kernel is using.
pub(crate) trait Job: Send + 'static {
    /// The call to make, if there is anything to transfer. It may be asked for again, and made again.
    fn call(&mut self) -> Option<Call<'_>>;

    fn complete(self: Box<Self>, outcome: Outcome);
}

/// Does a job on this thread.
pub(super) fn perform(mut job: Box<dyn Job>, activity: &Activity) {
    let outcome =
        catch_unwind(AssertUnwindSafe(|| job.call().map_or(Ok(()), |call| call.make(activity))));
    job.complete(outcome);
}
