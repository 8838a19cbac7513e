//! The pages of all address spaces, in one array.

use clockhand::internal::{OwnerId, mix};
use clockhand::policy::Slot;

use super::{Machine, Process, ZeroFill};
use crate::error::{Error, Result};

/// An index in that array. A process's pages are together, in the order of its trace's key ids.
pub(super) type PageId = u32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// It has no frame.
    Absent,
    /// Its present bit is set. The slot, in its replacer, holds its referenced and dirty bits.
    Present(Slot),
    /// Evicted and clean, in a frame that nobody has taken yet.
    Free,
    /// Evicted and dirty, waiting for a cluster to fill.
    Modified,
}

/// Where a page's content comes from when it is absent. The order is that on the disk.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Backing {
    Zeros,
    /// This block of its process's file.
    File(u64),
    /// This block of the swap area.
    Swap(u64),
}

pub(super) struct Page {
    pub(super) owner: OwnerId,
    /// Its virtual page number.
    pub(super) number: u64,
    pub(super) place: Place,
    pub(super) backing: Backing,
    /// The protection bit that the process asked for.
    pub(super) writable: bool,
    pub(super) ever_used: bool,
    /// Read ahead, and not used since.
    pub(super) prepaged: bool,
    /// The latest tick of its process in which the kernel saw it used.
    pub(super) seen_in_tick: u64,
    /// When the disk is done with its frame.
    pub(super) busy_until: f64,
    /// The page with the next number. Only prepaging fills it in.
    pub(super) successor: Option<PageId>,
}

impl Page {
    /// What policies know it by. For the first process that is what [`simulate`](crate::simulate)
    /// uses, so that sketches collide alike in both.
    pub(super) fn hash(&self) -> u64 {
        mix(self.number) ^ mix(self.owner as u64) ^ mix(0)
    }
}

/// Every page of every process, all absent.
pub(super) fn lay_out(machine: &Machine, processes: &[Process<'_>]) -> Result<Vec<Page>> {
    let mut pages = Vec::new();
    for (owner, Process { trace, read_only, .. }) in processes.iter().enumerate() {
        let first = pages.len();
        trace.replay(|block| {
            for request in block {
                if first + (request.id as usize) < pages.len() {
                    continue;
                }
                let number = trace.keys()[request.id as usize];
                let writable = !read_only.iter().any(|range| range.contains(&number));
                let is_zeros = match machine.zero_fill {
                    ZeroFill::None => false,
                    ZeroFill::Written => request.write && writable,
                    ZeroFill::All => true,
                };
                pages.push(Page {
                    owner,
                    number,
                    place: Place::Absent,
                    backing: if is_zeros { Backing::Zeros } else { Backing::File(number) },
                    writable,
                    ever_used: false,
                    prepaged: false,
                    seen_in_tick: u64::MAX,
                    busy_until: 0.0,
                    successor: None,
                });
            }
            Ok::<_, Error>(())
        })?;
        if machine.prepage > 0 {
            link_successors(&mut pages, first);
        }
    }
    Ok(pages)
}

fn link_successors(pages: &mut [Page], first: usize) {
    let mut ids: Vec<_> = (first..pages.len()).collect();
    ids.sort_unstable_by_key(|&id| pages[id].number);
    for &[id, next] in ids.array_windows() {
        if pages[id].number + 1 == pages[next].number {
            pages[id].successor = Some(next as PageId);
        }
    }
}
