//! Cheaper system calls under Linux's "Safe RET", its default defence on AMD's Zen 1 to Zen 4.
//!
//! Such a kernel leaves its own addresses in the processor's stack of predicted returns. The first function that
//! returns past the system call meets one, which on Zen 3 costs a tenth of a cached `pread`. Calls that nest as deep
//! as that stack put harmless addresses there instead.

use std::hint::black_box;
use std::sync::LazyLock;

const REPORT: &str = "/sys/devices/system/cpu/vulnerabilities/spec_rstack_overflow";
/// The stack's size on these processors. Calls that nest only 28 deep gain nothing.
const ENTRIES: u32 = 32;

/// Whether system calls leave the stack so. Elsewhere it holds the true returns, and is best left alone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReturnStack {
    is_spoiled: bool,
}

impl ReturnStack {
    /// Asks the kernel, once in a process. No answer means no.
    pub(crate) fn detect() -> Self {
        static FOUND: LazyLock<ReturnStack> = LazyLock::new(|| {
            let may_ask = cfg!(all(target_os = "linux", target_arch = "x86_64", not(miri)));
            let report = may_ask.then(|| std::fs::read_to_string(REPORT).ok()).flatten();
            ReturnStack::from_report(&report.unwrap_or_default())
        });
        *FOUND
    }

    fn from_report(report: &str) -> Self {
        Self { is_spoiled: report.to_ascii_lowercase().contains(": safe ret") }
    }

    /// Passes on the `outcome` of a system call. That must be inlined, so that nothing has returned since.
    #[inline(always)]
    pub(crate) fn overwrite_after<T>(self, outcome: T) -> T {
        if self.is_spoiled {
            fill();
        }
        outcome
    }
}

/// Keeps `nest` private to this crate's code, so that it calls itself directly and not through a table.
#[inline(never)]
fn fill() {
    nest(ENTRIES);
}

#[inline(never)]
fn nest(calls: u32) {
    if calls > 1 {
        nest(calls - 1);
        // Or the recursion would become a loop.
        black_box(());
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn only_safe_ret_counts_in_any_kernels_spelling() {
        for (report, is_spoiled) in [
            ("Mitigation: Safe RET\n", true),
            ("Mitigation: safe RET, no microcode\n", true),
            ("Vulnerable: Safe RET, no microcode\n", true),
            ("Vulnerable: Microcode, no safe RET\n", false),
            ("Mitigation: IBPB on VMEXIT only\n", false),
            ("Not affected\n", false),
            ("", false),
        ] {
            assert_eq!(ReturnStack::from_report(report).is_spoiled, is_spoiled, "{report}");
        }
    }
}
