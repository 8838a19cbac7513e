use alloc::collections::BinaryHeap;
use core::cmp::Reverse;

use hashbrown::HashMap;

use crate::DefaultHashBuilder;

/// The distinct pages among an owner's latest accesses: Denning's W(t, τ).
///
/// Exact if it is told of every access. Told only of a fixed sample of the pages, it holds that
/// sample of the working set.
#[derive(Clone, Debug)]
pub struct WorkingSetWindow {
    tau: u64,
    latest: HashMap<u64, u64, DefaultHashBuilder>,
    /// Each member once, with one of its times. A member is looked at again when that time expires.
    checks: BinaryHeap<Reverse<(u64, u64)>>,
}

impl WorkingSetWindow {
    /// A window of the latest `tau` accesses.
    pub fn new(tau: u64) -> Self {
        Self { tau, latest: HashMap::default(), checks: BinaryHeap::new() }
    }

    /// Changes the window's length.
    pub fn set_tau(&mut self, tau: u64) {
        self.tau = tau;
    }

    /// Notes that the owner's access number `now` was to `page`.
    pub fn touch(&mut self, page: u64, now: u64) {
        if self.latest.insert(page, now).is_none() {
            self.checks.push(Reverse((now, page)));
        }
        self.advance(now);
    }

    /// Drops the pages that have left the window by access number `now`.
    pub fn advance(&mut self, now: u64) {
        while let Some(&Reverse((time, page))) = self.checks.peek()
            && now.saturating_sub(time) >= self.tau
        {
            self.checks.pop();
            match self.latest.get(&page) {
                Some(&latest) if latest > time => self.checks.push(Reverse((latest, page))),
                _ => drop(self.latest.remove(&page)),
            }
        }
    }

    /// The size of the working set.
    pub fn size(&self) -> usize {
        self.latest.len()
    }

    /// Its pages, in no particular order.
    pub fn pages(&self) -> impl Iterator<Item = u64> {
        self.latest.keys().copied()
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    #[test]
    fn the_textbook_string_has_the_textbook_working_sets() {
        let mut window = WorkingSetWindow::new(5);
        let mut sets = Vec::new();
        for (now, page) in
            (1..).zip([1, 2, 3, 2, 3, 1, 2, 4, 3, 4, 7, 4, 3, 3, 4, 1, 1, 2, 2, 2, 1])
        {
            window.touch(page, now);
            let mut pages: Vec<u64> = window.pages().collect();
            pages.sort_unstable();
            sets.push(pages);
        }
        assert_eq!([&sets[4][..], &sets[14], &sets[20]], [&[1, 2, 3][..], &[3, 4, 7], &[1, 2]]);
    }
}
