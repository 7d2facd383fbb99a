//! The memory that a cursor or a scan reuses, and the reads that it serves.

use std::ops::Range;

use super::any::{AnyCommit, Snapshot};
use crate::error::ErrorKind;
use crate::legacy::Walker;
use crate::read::decoding::{Found, Gatherer, Loader};
use crate::read::values::Records;
use crate::storage::Pattern;

/// It serves one snapshot, which must have every record that is asked for.
#[derive(Default)]
pub(in crate::read) struct Workspace {
    pub loader: Loader,
    gatherer: Gatherer,
    /// For the old formats.
    walker: Option<Box<Walker>>,
}

impl Workspace {
    #[inline(always)]
    pub fn get<'a>(&'a mut self, snapshot: &'a Snapshot, number: u64) -> Result<&'a [u8], ErrorKind> {
        let loader = &mut self.loader;
        loader.decoded.truncate(0);
        match &snapshot.commit {
            AnyCommit::Native(commit) => Ok(match loader.get(commit, number)? {
                Found::Mapped(bytes) => bytes,
                Found::Appended(start) => &loader.decoded[start..],
                Found::InBundle(span) => &loader.bundle.bytes[span],
            }),
            AnyCommit::Legacy(commit) => self.walker.get_or_insert_default().get(commit.view(Pattern::Random), number),
        }
    }

    pub fn get_many<'a>(&'a mut self, snapshot: &'a Snapshot, numbers: &[u64]) -> Result<Records<'a>, ErrorKind> {
        self.loader.decoded.truncate(0);
        match &snapshot.commit {
            AnyCommit::Native(commit) => self.gatherer.gather(commit, numbers, &mut self.loader),
            AnyCommit::Legacy(commit) => {
                let (walker, view) = (self.walker.get_or_insert_default(), commit.view(Pattern::Random));
                let out = &mut self.loader.decoded;
                self.gatherer.gather_with(numbers, out, |number, out| out.append(walker.get(view, number)?))
            }
        }
    }

    /// Like [`Loader::load`].
    pub fn load(
        &mut self,
        snapshot: &Snapshot,
        number: u64,
        end: u64,
        pattern: Pattern,
        room: &mut [u8],
    ) -> Result<Range<u64>, ErrorKind> {
        match &snapshot.commit {
            AnyCommit::Native(commit) => self.loader.load(commit, number, end, pattern, room),
            AnyCommit::Legacy(commit) => {
                let is_going_back = self.loader.bundle.first == number + 1;
                let bundle = self.loader.bundle_to_fill();
                self.walker.get_or_insert_default().load(commit.view(pattern), number, is_going_back, bundle)?;
                Ok(bundle.numbers())
            }
        }
    }
}
