//! Writes the buffer and earlier runs out as one run.

use std::ops::Bound;
use std::sync::Arc;

use super::buffer::Buffer;
use super::entries::{Entries, Entry, Kind, MIN_OUTSIDE_BYTES, Reference, compare};
use super::input::Input;
use super::merge::Merge;
use super::records::{Records, malformed};
use super::run::{Run, RunInfo, SECTION_CHUNKS};
use super::{filter, node};
use crate::{Reader, Result, Writer};

/// A lookup in a compressed table decodes a whole chunk, and each chunk costs an entry in the index.
const CHUNK_BYTES: usize = 2 << 10;
/// Keeps the index of very long keys smaller than the keys.
const MIN_CHUNK_ENTRIES: usize = 4;

/// What a new run is made of.
pub(super) struct Plan<'a> {
    pub committed: &'a Reader,
    /// The newest of the table's runs.
    pub runs: &'a [Arc<Run>],
    pub buffer: &'a Buffer,
    /// Whether the table has no older runs. Then deletions have nothing left to hide; and lookups come here last,
    /// mostly to succeed, so a filter would not pay.
    pub is_oldest: bool,
    /// Whether the run goes to another file, which needs copies of the values too.
    pub changes_file: bool,
}

impl Plan<'_> {
    /// Appends the run to `log`. `None` if no entry is left.
    pub fn write(&self, log: &mut Writer) -> Result<Option<Arc<Run>>> {
        let order = self.buffer.sorted();
        let mut next_value = log.len();
        self.write_values(&order, log)?;

        let mut builder = Builder::new(log.len(), !self.is_oldest);
        let mut merge = self.merge(self.runs, &order, log)?;
        while merge.advance(Some(log))? {
            let entry = merge.entry();
            if self.needs_record(&merge, entry) {
                let reference = Reference { record: next_value, len: entry.data_bytes() - entry.key.len() as u64 };
                builder.push(Entry { kind: Kind::Outside, stored: &reference.to_bytes(), ..entry }, log)?;
                next_value += 1;
            } else if entry.kind != Kind::Deleted || !self.is_oldest {
                builder.push(entry, log)?;
            }
        }
        Ok(builder.finish(log)?.map(|info| Arc::new(Run::new(info))))
    }

    fn merge<'a>(&'a self, runs: &[Arc<Run>], order: &'a [usize], log: &mut Writer) -> Result<Merge<'a>> {
        let buffer = (!order.is_empty()).then(|| Input::Buffer { buffer: self.buffer, slots: order.iter() });
        let inputs = runs.iter().map(|run| Input::run(self.committed, run)).chain(buffer);
        Merge::new(inputs.collect(), Bound::Unbounded, Some(log))
    }

    #[inline(always)]
    fn needs_record(&self, merge: &Merge<'_>, entry: Entry<'_>) -> bool {
        match entry.kind {
            Kind::Outside => self.changes_file,
            _ => entry.stored.len() >= MIN_OUTSIDE_BYTES && merge.input().log().is_none(),
        }
    }

    /// Values go first, in a pass of their own, so that a run's records lie together.
    fn write_values(&self, order: &[usize], log: &mut Writer) -> Result<()> {
        let runs = if self.changes_file { self.runs } else { &[] };
        if !self.buffer.has_long_values() && runs.iter().all(|run| run.info.outside_bytes == 0) {
            return Ok(());
        }
        let mut merge = self.merge(runs, order, log)?;
        while merge.advance(None)? {
            let entry = merge.entry();
            if self.needs_record(&merge, entry) {
                match entry.reference() {
                    Some(reference) => log.append(&Records::of(self.committed).outside(reference)?)?,
                    None => log.append(entry.stored)?,
                };
            }
        }
        Ok(())
    }
}

/// Holds one chunk, one section's index and hashes, and the directory.
#[derive(Default)]
struct Builder {
    info: RunInfo,
    has_filter: bool,
    chunk: Entries,
    index: Entries,
    directory: Entries,
    hashes: Vec<u64>,
    record: Vec<u8>,
}

impl Builder {
    fn new(first_record: u64, has_filter: bool) -> Self {
        Self { info: RunInfo { first_record, ..RunInfo::default() }, has_filter, ..Self::default() }
    }

    #[inline(always)]
    fn push(&mut self, entry: Entry<'_>, log: &mut Writer) -> Result<()> {
        let last_key = self.chunk.last_key().or_else(|| self.index.last_key()).or_else(|| self.directory.last_key());
        // A new index would hide the fault, and lookups would then miss keys with no error.
        if last_key.is_some_and(|last| compare(last, entry.key).is_ge())
            || entry.reference().is_some_and(|reference| reference.record >= self.info.first_record)
        {
            return Err(malformed(log.path(), None, "keys are out of order, or a value is missing"));
        }
        self.chunk.push(entry);
        self.info.add(entry);
        if self.has_filter {
            self.hashes.push(filter::hash(entry.key));
        }
        if self.chunk.bytes() >= CHUNK_BYTES && self.chunk.len() >= MIN_CHUNK_ENTRIES {
            self.end_chunk(log)?;
        }
        Ok(())
    }

    fn end_chunk(&mut self, log: &mut Writer) -> Result<()> {
        if promote(&mut self.chunk, &mut self.index, self.info.data_bytes, &mut self.record) {
            self.append(log)?;
            self.info.chunks += 1;
        }
        if self.index.len() as u64 == SECTION_CHUNKS { self.end_section(log) } else { Ok(()) }
    }

    fn end_section(&mut self, log: &mut Writer) -> Result<()> {
        if promote(&mut self.index, &mut self.directory, self.info.data_bytes, &mut self.record) {
            self.append(log)?;
            filter::encode(&self.hashes, &mut self.record);
            self.hashes.clear();
            self.append(log)?;
        }
        Ok(())
    }

    fn finish(mut self, log: &mut Writer) -> Result<Option<RunInfo>> {
        self.end_chunk(log)?;
        self.end_section(log)?;
        if self.info.chunks == 0 {
            return Ok(None);
        }
        node::encode(&self.directory, &mut self.record);
        self.append(log).map(|()| Some(self.info))
    }

    fn append(&mut self, log: &mut Writer) -> Result<()> {
        self.info.record_bytes += self.record.len() as u64;
        log.append(&self.record).map(drop)
    }
}

/// Moves `child` into `record` and lists it in `parent`, unless it is empty.
fn promote(child: &mut Entries, parent: &mut Entries, data_end: u64, record: &mut Vec<u8>) -> bool {
    let Some(key) = child.last_key() else { return false };
    parent.push(Entry { key, kind: Kind::Inline, stored: &data_end.to_le_bytes() });
    node::encode(child, record);
    child.clear();
    true
}
