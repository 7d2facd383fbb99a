//! Gets records out of a commit's blocks, and owns the memory that this takes.

use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;

use super::direct;
use crate::buffer::Buffer;
use crate::codec::{Block, Bundle, BundleView, DecodeScratch, Dictionary, Stored};
use crate::error::ErrorKind;
use crate::flaw::ensure_equal;
use crate::format::{MAX_SHARED_BLOCK_BYTES, MAX_SHARED_RECORD_BYTES};
use crate::index::Subtree;
use crate::read::finding::NativeCommit;
use crate::read::values::Record;
use crate::storage::{Extent, Fetched, Map, Pattern};

/// Where [`Loader::get`] has left a record.
pub(in crate::read) enum Found<'a> {
    Mapped(&'a [u8]),
    /// In [`Loader::decoded`], from here to the end.
    Appended(usize),
    /// In [`Loader::bundle`].
    InBundle(Range<usize>),
}

/// A loaded block whose bytes are not the loader's.
#[derive(Clone, Copy)]
struct OutsideBlock {
    first: u64,
    count: usize,
    width: usize,
    /// Where a raw block lies in the map. Any other is in the room that the caller lent.
    mapped: Option<Extent>,
}

#[derive(Default)]
pub(in crate::read) struct Loader {
    /// Records that were decoded one by one.
    pub decoded: Buffer,
    /// The block last decoded whole. Records and the cache may share it, and then the next one needs new memory.
    pub bundle: Arc<Bundle>,
    /// What [`Self::load`] loaded, if that was not into `bundle`.
    outside: Option<OutsideBlock>,
    outside_offsets: Vec<u32>,
    pub(super) fetched: Fetched,
    /// Where reading ahead stops.
    scan_end: Option<u64>,
    frame: Buffer,
    pub(super) scratch: DecodeScratch,
}

impl Loader {
    /// Record `number`, which must be in the commit.
    #[inline(always)]
    pub fn get<'a>(&mut self, commit: &'a NativeCommit, number: u64) -> Result<Found<'a>, ErrorKind> {
        if let Some(span) = self.bundle.span_of(number) {
            return Ok(Found::InBundle(span));
        }
        if let Some(located) = direct::locate(commit, number) {
            located.prefetch_estimate();
            match located.stored() {
                Some(Stored::Plain(bytes)) => return Ok(Found::Mapped(bytes)),
                Some(Stored::Coded(coded))
                    if let Some(start) = direct::decode(commit, &coded, &mut self.scratch, &mut self.decoded) =>
                {
                    return Ok(Found::Appended(start));
                }
                _ => {}
            }
        }
        self.get_with_checks(commit, number)
    }

    #[inline(never)]
    fn get_with_checks<'a>(&mut self, commit: &'a NativeCommit, number: u64) -> Result<Found<'a>, ErrorKind> {
        let cached = |found: &Subtree| {
            commit.frames.cache.get::<Bundle>(found.offset).filter(|bundle| bundle.numbers() == found.records)
        };
        match commit.find(number, &self.fetched)? {
            None => self.bundle = Arc::clone(&commit.tail),
            Some(found) if let Some(bundle) = cached(&found) => self.bundle = bundle,
            Some(found) => {
                let (block, dictionary) = commit.block(&found, Pattern::Random, &self.fetched, &mut self.frame)?;
                let (place, first) = (found.place(), found.records.start);
                match (place.judge(block.record((number - first) as usize))?, commit.frames.backing.map()) {
                    (Some(Stored::Coded(coded)), _) => {
                        let start = coded.decode(dictionary.as_deref(), &mut self.scratch, &mut self.decoded);
                        return place.judge(start).map(Found::Appended);
                    }
                    (Some(Stored::Plain(bytes)), Some(map)) => {
                        return Ok(Found::Mapped(map.bytes_at(map.extent_of(bytes))));
                    }
                    (Some(Stored::Plain(_)), None) | (None, _) => {}
                }
                decode(&block, dictionary.as_deref(), &found, &mut self.scratch, &mut self.bundle)?;
                commit.frames.cache.offer(found.offset, &self.bundle, self.bundle.heap_bytes());
            }
        }
        Ok(Found::InBundle(self.bundle.view().span((number - self.bundle.first) as usize)))
    }

    /// Loads the whole block that holds `number`, which must be in the commit, and returns its record numbers. A
    /// sequential pattern reads ahead, but not past the records before `end`. A block that starts with `number` may
    /// be decoded into `room`.
    pub fn load(
        &mut self,
        commit: &NativeCommit,
        number: u64,
        end: u64,
        pattern: Pattern,
        room: &mut [u8],
    ) -> Result<Range<u64>, ErrorKind> {
        self.outside = None;
        if number == 0 && commit.root.totals.blocks > 0 {
            // The first node and dictionary come with the first blocks.
            self.read_ahead(commit, commit.frames.area.bytes.start, end, pattern)?;
        }
        let found =
            commit.find_verified(number).map_or_else(|| commit.find(number, &self.fetched), |found| Ok(Some(found)))?;
        let Some(found) = found else {
            self.bundle = Arc::clone(&commit.tail);
            return Ok(self.bundle.numbers());
        };
        self.read_ahead(commit, found.offset, end, pattern)?;
        let (block, dictionary) = commit.block(&found, pattern, &self.fetched, &mut self.frame)?;
        let (place, first) = (found.place(), found.records.start);
        if let Some(map) = commit.frames.backing.map()
            && let Some(BundleView { count, width, bytes, .. }) =
                place.judge(block.view(first, &mut self.outside_offsets))?
        {
            check_count(&found, count)?;
            self.outside = Some(OutsideBlock { first, count, width, mapped: Some(map.extent_of(bytes)) });
        } else if first == number
            && place.judge(block.decode_into(dictionary.as_deref(), &self.scratch, room, &mut self.outside_offsets))?
        {
            let count = self.outside_offsets.len() - 1;
            check_count(&found, count)?;
            self.outside = Some(OutsideBlock { first, count, width: 0, mapped: None });
        } else {
            decode(&block, dictionary.as_deref(), &found, &mut self.scratch, &mut self.bundle)?;
        }
        Ok(found.records)
    }

    #[inline]
    fn read_ahead(&mut self, commit: &NativeCommit, offset: u64, end: u64, pattern: Pattern) -> Result<(), ErrorKind> {
        let (Some(handle), Pattern::Sequential) = (commit.frames.backing.handle(), pattern) else { return Ok(()) };
        let scan_end = self.scan_end.map_or_else(|| commit.plan_scan_end(end - 1), Ok)?;
        self.fetched.read_ahead(handle, offset, *self.scan_end.insert(scan_end))
    }

    /// For loading a block by other means.
    pub fn bundle_to_fill(&mut self) -> &mut Bundle {
        unshared(&mut self.bundle)
    }

    /// The block last loaded, from the file that has this map, and with this room.
    #[inline]
    pub fn loaded<'a>(&'a self, map: Option<&'a Map>, room: &'a [u8]) -> BundleView<'a> {
        let Some(OutsideBlock { first, count, width, mapped }) = self.outside else { return self.bundle.view() };
        let bytes = mapped.zip(map).map_or(room, |(extent, map)| map.bytes_at(extent));
        BundleView { first, count, width, bytes, offsets: &self.outside_offsets }
    }

    pub fn has_filled_room(&self) -> bool {
        self.outside.is_some_and(|block| block.mapped.is_none())
    }

    /// Record `number` of the block last loaded with no room, sharing that block's memory.
    #[inline]
    pub fn share(&self, map: Option<&Map>, number: u64) -> Record {
        let view = self.loaded(map, &[]);
        let span = view.span((number - view.first) as usize);
        match map {
            Some(map) if self.outside.is_some() => Record::mapped(map, &view.bytes[span]),
            _ => Record::in_bundle(Arc::clone(&self.bundle), span),
        }
    }

    /// Readies the loader for another commit, and lets go of any large memory.
    #[inline]
    fn forget(&mut self) {
        self.decoded.truncate(0);
        self.frame.release_over(MAX_SHARED_BLOCK_BYTES);
        if self.bundle.count > 0 {
            unshared(&mut self.bundle).restart(0);
        }
    }
}

impl NativeCommit {
    /// Record `number`, which must be in the commit.
    pub fn record(&self, number: u64) -> Result<Record, ErrorKind> {
        thread_local! {
            /// Spares each call the making of buffers and of a zstd context.
            static SPARE: Cell<Option<Box<Loader>>> = const { Cell::new(None) };
        }
        let mut loader = SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default();
        let record = match (loader.get(self, number)?, self.frames.backing.map()) {
            (Found::Mapped(bytes), Some(map)) => Ok(Record::mapped(map, bytes)),
            (Found::Mapped(bytes), None) => Record::copy_of(bytes),
            (Found::Appended(start), _) => Record::copy_of(&loader.decoded[start..]),
            // A small record is copied, so as not to hold on to its block.
            (Found::InBundle(span), _) if span.len() <= MAX_SHARED_RECORD_BYTES => {
                Record::copy_of(&loader.bundle.bytes[span])
            }
            (Found::InBundle(span), _) => Ok(Record::in_bundle(Arc::clone(&loader.bundle), span)),
        };
        loader.forget();
        let _ = SPARE.try_with(|spare| spare.set(Some(loader)));
        record
    }
}

fn decode(
    block: &Block<'_>,
    dictionary: Option<&Dictionary<'_>>,
    found: &Subtree,
    scratch: &mut DecodeScratch,
    bundle: &mut Arc<Bundle>,
) -> Result<(), ErrorKind> {
    let bundle = unshared(bundle);
    found.place().judge(block.decode(found.records.start, dictionary, scratch, bundle))?;
    check_count(found, bundle.count).inspect_err(|_| bundle.restart(0))
}

/// A mapped block may have been changed since its header was compared with the index.
fn check_count(found: &Subtree, count: usize) -> Result<(), ErrorKind> {
    found.place().judge(ensure_equal("wrong number of records", found.records.end - found.records.start, count as u64))
}

/// `bundle` to overwrite, or a new one if it is shared.
fn unshared(bundle: &mut Arc<Bundle>) -> &mut Bundle {
    if Arc::get_mut(bundle).is_none() {
        *bundle = Arc::default();
    }
    Arc::make_mut(bundle)
}
