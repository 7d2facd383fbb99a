//! Iteration over a range, from either end.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::Range;

use crate::error::Result;
use crate::read::snapshot::{Snapshot, Workspace};
use crate::read::values::Record;
use crate::storage::Pattern;

/// The records of a range, in either direction. It ends after its first error.
pub struct Iter {
    snapshot: Snapshot,
    remaining: Range<u64>,
    pattern: Pattern,
    front: End,
    back: End,
}

#[derive(Default)]
struct End {
    workspace: Workspace,
    loaded: Range<u64>,
}

impl Iter {
    pub(super) fn new(snapshot: Snapshot, remaining: Range<u64>) -> Self {
        let pattern = snapshot.pattern_for(&remaining);
        Self { snapshot, remaining, pattern, front: End::default(), back: End::default() }
    }

    #[inline]
    fn record(&mut self, number: u64, is_front: bool) -> Result<Record> {
        let end = if is_front { &mut self.front } else { &mut self.back };
        if !end.loaded.contains(&number) {
            // Reading ahead is no help going back.
            let pattern = if is_front { self.pattern } else { Pattern::Random };
            end.loaded =
                end.workspace.load(&self.snapshot, number, self.remaining.end, pattern, &mut []).map_err(|kind| {
                    self.remaining = 0..0;
                    self.snapshot.read_error(kind)
                })?;
        }
        Ok(end.workspace.loader.share(self.snapshot.map(), number))
    }
}

impl Iterator for Iter {
    type Item = Result<Record>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.remaining.next().map(|number| self.record(number, true))
    }

    fn nth(&mut self, skipped: usize) -> Option<Self::Item> {
        self.remaining.nth(skipped).map(|number| self.record(number, true))
    }

    /// The lower bound is 1 at most: an error may end the iteration, and a crafted count must reserve no memory.
    fn size_hint(&self) -> (usize, Option<usize>) {
        (usize::from(!self.remaining.is_empty()), self.remaining.size_hint().1)
    }
}

impl DoubleEndedIterator for Iter {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.remaining.next_back().map(|number| self.record(number, false))
    }

    fn nth_back(&mut self, skipped: usize) -> Option<Self::Item> {
        self.remaining.nth_back(skipped).map(|number| self.record(number, false))
    }
}

impl FusedIterator for Iter {}

impl fmt::Debug for Iter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = &self.snapshot.path();
        out.debug_struct("Iter").field("path", path).field("remaining", &self.remaining).finish_non_exhaustive()
    }
}
