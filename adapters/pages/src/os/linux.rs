use std::fs::{File, OpenOptions};
use std::io::ErrorKind::{UnexpectedEof, WriteZero};
use std::io::{self, IoSliceMut};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use memmap2::{Advice, MmapRaw, UncheckedAdvice};
use rustix::fs::{AtFlags, FallocateFlags, OFlags, StatxFlags};
use rustix::io::Errno;

/// More buffers than this in one call is `EINVAL`.
pub(crate) const IOV_MAX: usize = 1024;
/// Safe for every common sector size, where the kernel (before 6.1) or file system does not say.
const DEFAULT_ALIGNMENT: usize = 4096;

/// Fills the buffer, looping over short and interrupted reads. It bypasses the C library, whose support for
/// cancelling threads adds two atomic operations to each call.
#[inline]
pub(crate) fn read_exact_at(file: &File, mut buf: &mut [u8], mut offset: u64) -> io::Result<()> {
    while !buf.is_empty() {
        let read = progress(rustix::io::pread(file, &mut *buf, offset), UnexpectedEof)?;
        (buf, offset) = (&mut buf[read..], offset + read as u64);
    }
    Ok(())
}

/// The same for a write.
#[inline]
pub(crate) fn write_all_at(file: &File, mut buf: &[u8], mut offset: u64) -> io::Result<()> {
    while !buf.is_empty() {
        let written = progress(rustix::io::pwrite(file, buf, offset), WriteZero)?;
        (buf, offset) = (&buf[written..], offset + written as u64);
    }
    Ok(())
}

/// The bytes that a call moved, which are none if it was interrupted. Otherwise, to move none is to be `stuck`.
#[inline]
fn progress(outcome: Result<usize, Errno>, stuck: io::ErrorKind) -> io::Result<usize> {
    match outcome {
        Ok(0) => Err(stuck.into()),
        Err(Errno::INTR) => Ok(0),
        outcome => Ok(outcome?),
    }
}

/// Fills every buffer, looping over short and interrupted reads.
pub(crate) fn read_exact_vectored_at(
    file: &File,
    mut bufs: &mut [IoSliceMut<'_>],
    mut offset: u64,
) -> io::Result<()> {
    IoSliceMut::advance_slices(&mut bufs, 0);
    while !bufs.is_empty() {
        let count = bufs.len().min(IOV_MAX);
        let read = progress(rustix::io::preadv(file, &mut bufs[..count], offset), UnexpectedEof)?;
        IoSliceMut::advance_slices(&mut bufs, read);
        offset += read as u64;
    }
    Ok(())
}

/// Opens `path` for direct I/O, and finds the alignment that it needs of addresses, offsets and lengths.
pub(crate) fn open_direct(mut options: OpenOptions, path: &Path) -> io::Result<(File, usize)> {
    let refusal = || {
        io::Error::new(
            io::ErrorKind::Unsupported,
            "this file system refuses direct I/O: use FileDevice",
        )
    };
    let file =
        options.custom_flags(OFlags::DIRECT.bits().cast_signed()).open(path).map_err(|error| {
            if Errno::from_io_error(&error) == Some(Errno::INVAL) { refusal() } else { error }
        })?;
    match rustix::fs::statx(&file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN) {
        Ok(stat) if stat.stx_mask & StatxFlags::DIOALIGN.bits() != 0 => {
            match stat.stx_dio_offset_align {
                0 => Err(refusal()),
                alignment => Ok((file, alignment.max(stat.stx_dio_mem_align) as usize)),
            }
        }
        _ => Ok((file, DEFAULT_ALIGNMENT)),
    }
}

/// Whether part of `range` has never been written. It moves the file's position, which no other call uses.
pub(crate) fn may_have_hole(file: &File, range: Range<u64>) -> bool {
    !rustix::fs::seek(file, rustix::fs::SeekFrom::Hole(range.start))
        .is_ok_and(|hole| hole >= range.end)
}

/// Allocates disk blocks for `range` and keeps the file's length. False if the file system cannot.
pub(crate) fn reserve_blocks(file: &File, range: Range<u64>) -> io::Result<bool> {
    let allocate = || {
        rustix::fs::fallocate(file, FallocateFlags::KEEP_SIZE, range.start, range.end - range.start)
    };
    match rustix::io::retry_on_intr(allocate) {
        Ok(()) => Ok(true),
        Err(Errno::OPNOTSUPP | Errno::NOSYS) => Ok(false),
        Err(error) => Err(error.into()),
    }
}

/// Takes a whole-file record lock too, and tells whether someone's record lock forbids it. On Linux
/// those are invisible to `flock`, and they are what SQLite and redb use.
pub(crate) fn has_foreign_range_lock(file: &File, shared: bool) -> bool {
    let outcome = set_range_lock(file, if shared { libc::F_RDLCK } else { libc::F_WRLCK });
    outcome.is_err_and(|error| matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)))
}

pub(crate) fn release_range_lock(file: &File) {
    let _ = set_range_lock(file, libc::F_UNLCK);
}

/// The lock belongs to the open file. One that belonged to the process would end when any other
/// descriptor for the same file closed, as a refused second open does.
#[expect(unsafe_code, reason = "rustix has no open-file-description locks")]
fn set_range_lock(file: &File, kind: libc::c_int) -> io::Result<()> {
    // SAFETY: the fields are integers. Zeros mean the whole file, and the process id that is required.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    lock.l_type = kind as libc::c_short;
    // SAFETY: the descriptor is open, and this command only reads one `flock`.
    match unsafe { libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &raw const lock) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

/// Asks for huge pages, and keeps the arena out of child processes, because a `fork` during direct
/// I/O into private memory can corrupt it. Kernels may refuse either, and the cache still works.
pub(crate) fn prepare_arena(arena: &MmapRaw) {
    let _ = arena.advise(Advice::HugePage);
    let _ = arena.advise(Advice::DontFork);
}

/// Allows huge pages in the first `len` bytes of the arena, and forbids them in the rest. Otherwise the kernel would
/// fill released memory in again, to make huge pages around the frames that are left.
pub(crate) fn limit_huge_pages(arena: &MmapRaw, len: usize) {
    let len = if len < arena.len() { len - len % rustix::param::page_size() } else { arena.len() };
    let _ = arena.advise_range(Advice::HugePage, 0, len);
    if len < arena.len() {
        let _ = arena.advise_range(Advice::NoHugePage, len, arena.len() - len);
    }
}

/// Returns the whole memory pages within `range` to the system. They read as zeros afterwards.
///
/// # Safety
/// No reference into `range` may exist.
#[expect(unsafe_code, reason = "discards memory")]
pub(crate) unsafe fn release_memory(arena: &MmapRaw, range: Range<usize>) {
    let unit = rustix::param::page_size();
    let (start, end) = (range.start.next_multiple_of(unit), range.end / unit * unit);
    if start < end {
        // SAFETY: the span lies within `range`, to which the caller says that nothing refers.
        let _ =
            unsafe { arena.unchecked_advise_range(UncheckedAdvice::DontNeed, start, end - start) };
    }
}
