//! Reading a range a block at a time.

use std::fmt;
use std::ops::Range;

use crate::error::{Damage, ErrorKind, Result};
use crate::read::snapshot::{Snapshot, Workspace};
use crate::read::values::Batch;
use crate::storage::Pattern;

/// The fastest way to read many records in order. Made by [`Reader::scan`](crate::Reader::scan).
///
/// ```
/// # use capturefile::{Reader, Writer};
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("events.capture");
/// # let mut writer = Writer::open(&path)?;
/// # for line in ["info", "error", "info"] { writer.append(line.as_bytes())?; }
/// # writer.commit()?;
/// let mut errors = 0;
/// let mut scan = Reader::open(&path)?.scan(..);
/// while let Some(batch) = scan.next_batch()? {
///     errors += batch.iter().filter(|record| record.starts_with(b"error")).count();
/// }
/// assert_eq!(errors, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Scan {
    snapshot: Snapshot,
    remaining: Range<u64>,
    pattern: Pattern,
    workspace: Workspace,
    skips_damage: bool,
    skipped: Vec<Damage>,
}

impl Scan {
    pub(super) fn new(snapshot: Snapshot, remaining: Range<u64>) -> Self {
        let pattern = snapshot.pattern_for(&remaining);
        Self { snapshot, remaining, pattern, workspace: Workspace::default(), skips_damage: false, skipped: Vec::new() }
    }

    /// The next records, or `None` at the end of the range. After an error the scan stays where it was.
    pub fn next_batch(&mut self) -> Result<Option<Batch<'_>>> {
        Ok(self.advance(&mut [])?.map(|wanted| self.batch(wanted, &[])))
    }

    /// Like [`next_batch`](Self::next_batch), for a caller that gathers records in memory of its own. If the batch's
    /// [bytes](Batch::bytes) fit in `room`, they are then at its start too. The rest of `room` may be overwritten.
    ///
    /// Given 66 KiB or more, the default codec decodes straight into `room`, which saves a copy. The batch is then
    /// only as aligned as `room` is.
    pub fn next_batch_into<'a>(&'a mut self, room: &'a mut [u8]) -> Result<Option<Batch<'a>>> {
        let Some(wanted) = self.advance(room)? else { return Ok(None) };
        if self.workspace.loader.has_filled_room() {
            return Ok(Some(self.batch(wanted, room)));
        }
        let batch = self.batch(wanted, &[]);
        if let Some(room) = room.get_mut(..batch.bytes().len()) {
            room.copy_from_slice(batch.bytes());
        }
        Ok(Some(batch))
    }

    fn batch<'a>(&'a self, wanted: Range<usize>, room: &'a [u8]) -> Batch<'a> {
        Batch(self.workspace.loader.loaded(self.snapshot.map(), room).slice(wanted))
    }

    /// Loads the next block, and returns the positions in it that are in the range.
    fn advance(&mut self, room: &mut [u8]) -> Result<Option<Range<usize>>> {
        while !self.remaining.is_empty() {
            let Range { start, end } = self.remaining;
            match self
                .workspace
                .load(&self.snapshot, start, end, self.pattern, room)
                .map_err(|kind| self.snapshot.explain(kind))
            {
                Ok(block) => {
                    self.remaining.start = block.end.min(end);
                    return Ok(Some((start - block.start) as usize..(self.remaining.start - block.start) as usize));
                }
                Err(ErrorKind::Damaged(damage)) if self.skips_damage => self.skip(damage),
                Err(kind) => return Err(kind.during("read", self.snapshot.path())),
            }
        }
        Ok(None)
    }

    fn skip(&mut self, damage: Damage) {
        let Range { start, end } = self.remaining;
        self.remaining.start = damage.records.as_ref().map_or(end, |lost| lost.end.clamp(start + 1, end));
        // One damaged dictionary takes thousands of blocks in a row, and is reported once.
        if let Some(Damage { part, offset, records: Some(lost), .. }) = self.skipped.last_mut()
            && (*part, *offset, lost.end) == (damage.part, damage.offset, start)
        {
            lost.end = self.remaining.start;
        } else {
            self.skipped.push(Damage { records: Some(start..self.remaining.start), ..damage });
        }
    }

    /// Whether to pass over damaged blocks rather than fail. [`Batch::first`] shows the gaps.
    pub fn skip_damaged(&mut self, skip: bool) -> &mut Self {
        self.skips_damage = skip;
        self
    }

    /// Each damaged part that has been passed over so far, with the records of this scan that it took.
    pub fn skipped(&self) -> &[Damage] {
        &self.skipped
    }
}

impl fmt::Debug for Scan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = &self.snapshot.path();
        out.debug_struct("Scan").field("path", path).field("remaining", &self.remaining).finish_non_exhaustive()
    }
}
