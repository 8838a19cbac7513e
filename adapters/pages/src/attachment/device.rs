//! The device of an attached file.

use std::any::Any;
use std::io;
use std::ops::Deref;

use crate::device::{Device, FileDevice};

/// A plain file is told apart, so that a miss makes its system call inline. The kernel's cache answers so fast that
/// one more mispredicted return shows.
pub(crate) enum AttachedDevice {
    File(FileDevice),
    Other(Box<dyn Device>),
}

impl AttachedDevice {
    pub(crate) fn new<D: Device>(device: D) -> Self {
        match (Box::new(device) as Box<dyn Any>).downcast() {
            Ok(file) => Self::File(*file),
            Err(other) => Self::Other(other.downcast::<D>().expect("it is of its own type")),
        }
    }

    #[inline(always)]
    pub(crate) fn read_exact_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        match self {
            Self::File(file) => file.read_exact_at(buf, offset),
            Self::Other(device) => device.read_exact_at(buf, offset),
        }
    }
}

impl Deref for AttachedDevice {
    type Target = dyn Device;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::File(file) => file,
            Self::Other(device) => &**device,
        }
    }
}
