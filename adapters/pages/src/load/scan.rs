//! One caller's pass over a range of pages.
//!
//! It knows what it will read, so it needs no stream to guess that. Its pages wait outside the
//! policy and are the first to go, so it takes other pages' frames only for what it has read ahead.

use std::ops::Range;
use std::sync::Arc;

use super::context::Context;
use super::fetch::drive;
use super::prefetch::read_ahead;
use super::reading::{usable_frames, window_limit};
use super::request::Access;
use crate::error::{Error, Result};
use crate::file::File;
use crate::frame::Shared;

/// A window is as long as what the scan has read, and at least this, so one that stops early has wasted little.
const FIRST_WINDOW: u64 = 8;
/// Windows that are kept loading in the background, so that the device has the next when it ends one.
const WINDOWS_AHEAD: u64 = 2;
/// One window of each of a file's scans together take one in this many of its frames.
const WINDOW_DIVISOR: usize = 32;

pub(crate) struct Scanner<'a> {
    context: &'a Context,
    file: &'a Arc<File>,
    /// The pages that are left.
    pages: Range<u64>,
    first: u64,
    /// Pages before this have been read ahead, or tried.
    horizon: u64,
}

impl<'a> Scanner<'a> {
    pub(crate) fn new(context: &'a Context, file: &'a Arc<File>, pages: Range<u64>) -> Self {
        file.streams.count_scan(1);
        let Range { start, end } = pages;
        Self {
            context,
            file,
            pages: start..end.min(file.extent.pages()),
            first: start,
            horizon: start,
        }
    }

    pub(crate) fn remaining(&self) -> Range<u64> {
        self.pages.clone()
    }

    pub(crate) fn next(&mut self) -> Option<Result<Shared<'a>>> {
        let page = self.pages.next()?;
        let window = self.window(page);
        self.horizon = self.horizon.max(page + 1);
        let span = window.min(self.pages.end - page);
        if self.context.daemon.is_some() {
            // The first window comes with the first miss.
            self.horizon = self.horizon.max(self.first + span);
            while self.horizon < self.pages.end.min(page + WINDOWS_AHEAD * window) {
                let end = self.pages.end.min(self.horizon + window);
                read_ahead(self.context, self.file, self.horizon..end);
                self.horizon = end;
            }
        }
        let access = Access { is_scan: true, span: span as u32, ..Access::WAIT };
        let outcome = drive(self.context, self.file, page, access).transpose()?;
        if matches!(outcome, Err(Error::Closed | Error::PastEnd { .. })) {
            self.pages.start = self.pages.end;
        }
        // The file has shrunk.
        Some(outcome).filter(|outcome| !matches!(outcome, Err(Error::PastEnd { .. })))
    }

    fn window(&self, page: u64) -> u64 {
        let share =
            usable_frames(self.context, self.file) / (WINDOW_DIVISOR * self.file.streams.scans());
        let limit = (share as u64).min(page - self.first).max(FIRST_WINDOW);
        limit.min(window_limit(self.context, self.file) as u64)
    }
}

impl Drop for Scanner<'_> {
    fn drop(&mut self) {
        self.file.streams.count_scan(-1);
    }
}
