//! One access, from the processor to the page.

use super::Memory;
use crate::vm::page::{PageId, Place};

impl Memory<'_> {
    /// Carries out an access and moves `clock` on by the processor's time. Tells when the process can
    /// go on, which is later than `clock` if it has to wait for the disk.
    #[inline]
    pub(in crate::vm) fn access(&mut self, id: PageId, wants_write: bool, clock: &mut f64) -> f64 {
        let (costs, page) = (&self.machine.costs, &self.pages[id as usize]);
        let (owner, write) = (page.owner, wants_write && page.writable);
        let (mut cpu, mut reads, mut ready) = (costs.memory_ns, 0, 0.0);

        let slot = if let Place::Present(slot) = page.place {
            if self.reference(id, slot, write) {
                cpu += costs.trap_ns;
            }
            slot
        } else {
            // This walk finds the page missing. The access is then retried, and walks again below.
            reads += self.tables.walk(id, page);
            cpu += costs.trap_ns;
            let fault = self.fault(id, *clock + cpu + reads as f64 * costs.walk_ns);
            (cpu, ready) = (cpu + fault.cpu_ns, fault.ready);
            fault.slot
        };

        let (page, counts) = (&mut self.pages[id as usize], &mut self.counts[owner]);
        page.ever_used = true;
        counts.prepaged_used += u64::from(std::mem::take(&mut page.prepaged));
        if !self.tlb.translate(id, page, counts) {
            reads += self.tables.walk(id, page);
        }
        if write {
            self.orders.set_dirty(owner, slot);
        } else if wants_write {
            counts.violations += 1;
            cpu += costs.trap_ns;
        }
        cpu += reads as f64 * costs.walk_ns;
        counts.accesses += 1;
        counts.table_reads += reads;
        counts.cpu_ns += cpu;
        *clock += cpu;
        self.tidy(owner, *clock);
        ready
    }
}
