//! Deciding what to read ahead of a request.

use std::sync::Arc;

use super::context::Context;
use super::prefetch::read_ahead;
use super::reading::{Load, usable_frames, window_limit};
use crate::file::{Advice, Bounds, File, Window};

fn bounds(context: &Context, file: &File) -> Bounds {
    Bounds {
        window: window_limit(context, file),
        frames: usable_frames(context, file),
        in_background: context.daemon.is_some(),
    }
}

/// Adds to the load of a miss the other pages of the caller's `span`, and reads what the file's advice or a stream says
/// will be wanted next.
#[inline]
pub(super) fn on_miss(context: &Context, file: &Arc<File>, load: &mut Load<'_>, span: usize) {
    let (page, bounds) = (load.page(), || bounds(context, file));
    let span = if span > 1 { span.min(window_limit(context, file)) } else { 1 };
    let continued =
        || file.streams.may_cover(page).then(|| file.streams.on_miss(page, span, bounds()))?;
    let window = match file.advice() {
        Advice::Sequential if context.daemon.is_none() => {
            load.extend(window_limit(context, file));
            return;
        }
        Advice::Sequential => continued()
            .or_else(|| Some(file.streams.start(page, span, false, usize::MAX, bounds()))),
        Advice::Normal if context.settings().read_ahead => continued().or_else(|| {
            let proof = context.sequences.note_miss(file.key(page), span)?;
            Some(file.streams.start(page, span, proof.is_backward, proof.window, bounds()))
        }),
        _ => None,
    };
    if span > 1 || window.is_some() {
        load_window(context, file, load, span, window);
    }
}

#[inline(never)]
fn load_window(
    context: &Context,
    file: &Arc<File>,
    load: &mut Load<'_>,
    span: usize,
    window: Option<Window>,
) {
    // With no background, what follows the page is cheapest in the same call.
    let following = window
        .as_ref()
        .filter(|_| context.daemon.is_none())
        .map_or(0, |window| window.pages.end - load.page());
    let guessed = (1 + load.extend(span.max(following as usize))).saturating_sub(span);
    if let Some(window) = window {
        file.streams.on_load(&window, guessed + read_ahead(context, file, window.pages.clone()));
    }
}

/// Keeps a stream ahead of a request for a page that was read ahead, which `is_ready` or still loading.
pub(super) fn on_use(context: &Context, file: &Arc<File>, page: u64, is_ready: bool) {
    if file.streams.may_cover(page)
        && let Some(window) = file
            .streams
            .on_use(page, is_ready, bounds(context, file))
            .filter(|_| file.advice() != Advice::Random)
        && !window.pages.is_empty()
    {
        file.streams.on_load(&window, read_ahead(context, file, window.pages.clone()));
    }
}
