//! Many random reads at once, in stages, so that their cache misses overlap.

use std::fmt;
use std::ops::Range;

use super::Snapshot;
use super::loader::{Loader, Place, prefetch_record};
use crate::buffer::Buffer;
use crate::codec::{Dictionary, TokenRecords};
use crate::error::ErrorKind;
use crate::storage::{Pattern, prefetch};

/// Enough reads in flight to fill the processor's queue of misses, and few enough for their lines to stay in cache.
const STAGE_WIDTH: usize = 32;
const CACHE_LINE: usize = 64;
const MAX_PREFETCH_BYTES: usize = 8 * CACHE_LINE;

/// The records that [`Cursor::get_many`](super::Cursor::get_many) found, in the order asked.
#[derive(Clone, Copy)]
pub struct Records<'a> {
    spans: &'a [Span],
    /// What was decoded or copied, and the mapped frames.
    sources: [&'a [u8]; 2],
}

#[derive(Clone, Default)]
struct Span {
    bytes: Range<usize>,
    is_mapped: bool,
}

impl<'a> Records<'a> {
    /// How many records there are.
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// The record that was asked for at this position.
    #[inline]
    pub fn get(&self, position: usize) -> Option<&'a [u8]> {
        self.spans.get(position).map(|span| self.bytes_of(span))
    }

    /// All the records.
    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &'a [u8]> + ExactSizeIterator + Clone + use<'a> {
        let records = *self;
        self.spans.iter().map(move |span| records.bytes_of(span))
    }

    #[inline]
    fn bytes_of(&self, span: &Span) -> &'a [u8] {
        &self.sources[usize::from(span.is_mapped)][span.bytes.clone()]
    }
}

impl fmt::Debug for Records<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Records").field("len", &self.len()).finish_non_exhaustive()
    }
}

#[derive(Default)]
pub(super) struct Gatherer {
    spans: Vec<Span>,
    /// The numbers, with their positions, that need more than a verified token or raw block.
    deferred: Vec<(u64, usize)>,
}

enum Found<'a> {
    Raw(&'a [u8]),
    Tokens(TokenRecords<'a>, Range<usize>),
}

impl Gatherer {
    pub fn gather<'a>(
        &'a mut self,
        snapshot: &'a Snapshot,
        numbers: &[u64],
        loader: &mut Loader,
        out: &'a mut Buffer,
    ) -> Result<Records<'a>, ErrorKind> {
        if let Some(&number) = numbers.iter().find(|&&number| number >= snapshot.len()) {
            return Err(ErrorKind::OutOfRange { number, len: snapshot.len() });
        }
        let map = snapshot.frames.map();
        let mapped =
            map.and_then(|map| map.bytes_from(snapshot.frames.range.start, Pattern::Random)).unwrap_or_default();
        out.truncate(0);
        self.spans.clear();
        self.deferred.clear();
        for group in numbers.chunks(STAGE_WIDTH) {
            self.gather_direct(snapshot, group, mapped, out);
        }

        // In order of number, so that each compressed block is decoded once.
        self.deferred.sort_unstable();
        for &(number, position) in &self.deferred {
            let start = out.len();
            match loader.fetch(snapshot, number, out)? {
                Place::Mapped(bytes) if let Some(span) = span_within(mapped, bytes) => {
                    self.spans[position] = span;
                    continue;
                }
                Place::Mapped(bytes) => out.append(bytes)?,
                Place::InRun(span) => out.append(&loader.run.bytes[span])?,
                Place::Appended => {}
            }
            self.spans[position] = Span { bytes: start..out.len(), is_mapped: false };
        }
        Ok(Records { spans: &self.spans, sources: [out, mapped] })
    }

    fn gather_direct(&mut self, snapshot: &Snapshot, numbers: &[u64], mapped: &[u8], out: &mut Buffer) {
        let mut blocks = [None; STAGE_WIDTH];
        for (found, &number) in blocks.iter_mut().zip(numbers) {
            if let Some(block) = snapshot.locate_verified(number, Pattern::Random) {
                prefetch_record(snapshot, &block, number);
                *found = Some((block.offset, (number - block.records.start) as usize));
            }
        }
        let records = blocks.map(|block| block.and_then(|(offset, index)| find_in_block(snapshot, offset, index)));
        for (record, &number) in records.into_iter().zip(numbers) {
            let span = record.and_then(|record| match record {
                Found::Raw(bytes) => span_within(mapped, bytes),
                Found::Tokens(records, codes) => {
                    let dictionary = snapshot.frames.peek(records.dictionary_offset, Pattern::Random)?;
                    let start = out.len();
                    records.decode_span(codes, Dictionary::new(dictionary.payload)?, out).ok()?;
                    Some(Span { bytes: start..out.len(), is_mapped: false })
                }
            });
            if span.is_none() {
                self.deferred.push((number, self.spans.len()));
            }
            self.spans.push(span.unwrap_or_default());
        }
    }
}

/// Reads the block's table, and starts loading the record's bytes or codes.
#[inline(always)]
fn find_in_block(snapshot: &Snapshot, offset: u64, index: usize) -> Option<Found<'_>> {
    let block = snapshot.frames.peek(offset, Pattern::Random)?;
    let (found, stored) = match block.token_records() {
        Some(records) => {
            let codes = records.span(index)?;
            let stored = records.packed(&codes);
            (Found::Tokens(records, codes), stored)
        }
        None => {
            let bytes = block.raw_records()?.get(index)?;
            (Found::Raw(bytes), bytes)
        }
    };
    prefetch(stored, stored.len().min(MAX_PREFETCH_BYTES));
    for line in (0..stored.len().min(MAX_PREFETCH_BYTES)).step_by(CACHE_LINE) {
        prefetch(stored, line);
    }
    Some(found)
}

#[inline(always)]
fn span_within(mapped: &[u8], bytes: &[u8]) -> Option<Span> {
    let start = bytes.as_ptr().addr().checked_sub(mapped.as_ptr().addr())?;
    (start + bytes.len() <= mapped.len()).then_some(Span { bytes: start..start + bytes.len(), is_mapped: true })
}
