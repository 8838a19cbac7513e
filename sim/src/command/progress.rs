//! Progress bars. They are drawn on standard error, only if it is a terminal, and leave nothing behind.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::output::printable;

/// A bar that counts requests, or a spinner if their number is not known.
pub(crate) fn requests(label: &str, total: Option<u64>) -> ProgressBar {
    bar(label, total, "{human_pos} requests")
}

/// A bar that counts bytes, or a spinner if their number is not known.
pub(crate) fn bytes(label: &str, total: Option<u64>) -> ProgressBar {
    bar(label, total, "{bytes}")
}

/// Moves `bar` along with `items`, too seldom to slow them.
pub(crate) fn track<T>(
    items: impl Iterator<Item = T>,
    bar: Option<ProgressBar>,
) -> impl Iterator<Item = T> {
    items.zip(0_u64..).map(move |(item, done)| {
        if let Some(bar) = bar.as_ref().filter(|_| done.is_multiple_of(1 << 16)) {
            bar.set_position(done);
        }
        item
    })
}

fn bar(label: &str, total: Option<u64>, count: &str) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => {
            (ProgressBar::new(total), "{msg:40!} {wide_bar} {percent:>3}%, {eta} left".into())
        }
        None => (ProgressBar::no_length(), format!("{{msg:40!}} {{spinner}} {count}")),
    };
    let style = ProgressStyle::with_template(&template).expect("the templates are valid");
    bar.with_style(style).with_message(printable(label)).with_finish(ProgressFinish::AndClear)
}
