//! The one way to a frame, for readers, `verify` and `recover` alike.

use std::borrow::Cow;
use std::ops::{Deref, Range};
use std::sync::Arc;

use zerocopy::FromBytes;

use super::twins::Twins;
use super::verified::Verified;
use crate::block_cache::FileCache;
use crate::buffer::Buffer;
use crate::codec::{Block, Dictionary};
use crate::error::{ErrorKind, Part};
use crate::flaw::Place;
use crate::format::{FRAME_HEADER_BYTES, Frame, FrameArea, FrameKind, Geometry, IndexEntry};
use crate::index::{Directory, Subtree};
use crate::storage::{Backing, Fetched, Pattern};

/// A node lies after its blocks. If a scan touched it as it does them, the kernel would restart its read-ahead there.
pub(in crate::read) const NODE_PATTERN: Pattern = Pattern::Random;
/// Nothing says how long a dictionary is until its header has been read. This much covers any of tokens.
pub(in crate::read) const DICTIONARY_BYTES_GUESS: u64 = 68 << 10;
/// Under random access, a cold frame of this size is asked for at once; a larger one goes through read-ahead.
const ONE_READ_BYTES: Range<usize> = 12 << 10..256 << 10;

pub(crate) struct Frames {
    pub backing: Backing,
    pub area: FrameArea,
    pub(in crate::read) verified: Arc<Verified>,
    pub(in crate::read) directory: Arc<Directory>,
    twins: Arc<Twins>,
    pub(in crate::read) cache: FileCache,
}

/// An index node or a dictionary, which many reads depend on.
pub(crate) enum Held<T> {
    Mapped(T),
    Cached(Arc<T>),
}

impl<T> Deref for Held<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        match self {
            Self::Mapped(value) => value,
            Self::Cached(value) => value,
        }
    }
}

impl Frames {
    pub fn new(backing: Backing, area: FrameArea, blocks: u64, records: u64, cache: FileCache) -> Self {
        let directory = Arc::new(Directory::new(blocks, records));
        Self { backing, area, verified: Arc::new(Verified::new(blocks)), directory, twins: Arc::default(), cache }
    }

    /// The frames of a later commit. What is known of these carries over.
    pub(in crate::read) fn grown(&self, backing: Backing, area: FrameArea, blocks: u64, records: u64) -> Self {
        let mut grown = Self::new(backing, area, blocks, records, self.cache.clone());
        if self.verified.suits(blocks) {
            grown.verified = Arc::clone(&self.verified);
            grown.twins = Arc::clone(&self.twins);
        }
        if self.directory.serves_as(&grown.directory) {
            grown.directory = Arc::clone(&self.directory);
        }
        grown
    }

    /// The mapped frame at `offset`, within bounds but otherwise unchecked.
    #[inline(always)]
    pub(in crate::read) fn peek(&self, offset: u64, pattern: Pattern) -> Option<Frame<'_>> {
        Frame::unchecked(self.backing.map()?.bytes_from(offset, pattern)?)
    }

    /// The frame at `place`, with its checksums verified. If it is neither mapped nor `fetched`, it is read into
    /// `spare`, which takes one range if it has at most `bytes_guess`.
    pub fn read<'a>(
        &'a self,
        place: &Place,
        bytes_guess: u64,
        pattern: Pattern,
        fetched: &'a Fetched,
        spare: &'a mut Buffer,
    ) -> Result<Frame<'a>, ErrorKind> {
        let offset = place.offset;
        let checked_len = |start: &[u8]| {
            place.judge(self.area.header(offset, place.part, start)).map(|header| header.frame_len() as usize)
        };
        let held = fetched.bytes_from(offset);
        let bytes = match &self.backing {
            Backing::Mapped { map, .. } => {
                let bytes_from = |pattern| map.bytes_from(offset, pattern).unwrap_or_default();
                let len = checked_len(bytes_from(pattern))?;
                if pattern == Pattern::Random && ONE_READ_BYTES.contains(&len) {
                    map.will_need(offset, len);
                }
                &bytes_from(if len < ONE_READ_BYTES.end { pattern } else { Pattern::Sequential })[..len]
            }
            Backing::Read(_)
                if Frame::unchecked(held).is_some_and(|frame| frame.header.frame_len() <= held.len() as u64) =>
            {
                &held[..checked_len(held)?]
            }
            Backing::Read(handle) => {
                place.judge(self.area.check_offset(offset))?;
                let first = self.area.clip(offset, bytes_guess.max(FRAME_HEADER_BYTES as u64));
                let first_len = (first.end - first.start) as usize;
                spare.resize(first_len)?;
                fetched.read(handle, spare, offset)?;
                spare.resize(checked_len(spare)?)?;
                fetched.read(handle, spare.get_mut(first_len..).unwrap_or_default(), first.end)?;
                spare
            }
        };
        place.judge(self.area.frame(offset, bytes))
    }

    /// The value that a root says is at `offset`.
    pub fn metadata<'a>(&'a self, offset: u64, len: u64, spare: &'a mut Buffer) -> Result<&'a [u8], ErrorKind> {
        let place = Place::new(Part::Metadata, offset);
        // A false length must cost no memory, so a large value's is confirmed first.
        let bytes_guess = len.min(1 << 20) + 2 * FRAME_HEADER_BYTES as u64;
        let frame = self.read(&place, bytes_guess, Pattern::Random, Fetched::nothing(), spare)?;
        place.judge(frame.header.check_len(len)).map(|()| frame.payload)
    }

    /// The entries of a node. Its checksums are verified only now and then.
    pub fn node(
        &self,
        node: &Subtree,
        geometry: Geometry,
        fetched: &Fetched,
    ) -> Result<Held<Cow<'_, [IndexEntry]>>, ErrorKind> {
        // A crafted index may lead to one node for two ranges of records.
        if let Some(entries) = self.known_node(node.offset).filter(|entries| IndexEntry::span(entries, &node.records)) {
            return Ok(entries);
        }
        let (place, mut spare) = (node.place(), Buffer::default());
        let frame = self.read(&place, geometry.node_frame_bytes(), NODE_PATTERN, fetched, &mut spare)?;
        let entries = place.judge(IndexEntry::parse_node(frame, geometry, &node.records))?;
        if let Some(mapped) = self.mapped_node(node.offset) {
            self.verified.add_shared_frame(node.offset, FrameKind::Index);
            return Ok(mapped);
        }
        let owned: Arc<Cow<'static, _>> = Arc::new(entries.to_vec().into());
        self.cache.insert(node.offset, &owned, size_of_val(entries));
        Ok(Held::Cached(owned))
    }

    /// A node that has been checked, if that needs no read.
    pub(in crate::read) fn known_node(&self, offset: u64) -> Option<Held<Cow<'_, [IndexEntry]>>> {
        if self.verified.has_shared_frame(offset, FrameKind::Index)
            && let Some(mapped) = self.mapped_node(offset)
        {
            return Some(mapped);
        }
        Some(Held::Cached(self.cache.get::<Cow<'static, [IndexEntry]>>(offset)?))
    }

    fn mapped_node(&self, offset: u64) -> Option<Held<Cow<'_, [IndexEntry]>>> {
        let entries = <[IndexEntry]>::ref_from_bytes(self.peek(offset, NODE_PATTERN)?.payload).ok()?;
        Some(Held::Mapped(entries.into()))
    }

    /// The dictionary that the block at `place` depends on, if any.
    pub fn dictionary_of(
        &self,
        block: &Block<'_>,
        place: &Place,
        pattern: Pattern,
        fetched: &Fetched,
    ) -> Result<Option<Held<Dictionary<'_>>>, ErrorKind> {
        let Some(offset) = block.dictionary_offset() else { return Ok(None) };
        self.dictionary(&Place { part: Part::Dictionary, offset, ..place.clone() }, pattern, fetched).map(Some)
    }

    /// The dictionary at `place`. Its checksums are verified only now and then.
    pub fn dictionary(
        &self,
        place: &Place,
        pattern: Pattern,
        fetched: &Fetched,
    ) -> Result<Held<Dictionary<'_>>, ErrorKind> {
        let may_be_known =
            self.backing.map().is_none() || self.verified.has_shared_frame(place.offset, FrameKind::Dictionary);
        if may_be_known && let Some(dictionary) = self.known_dictionary(place.offset, pattern) {
            return Ok(dictionary);
        }
        let mut spare = Buffer::default();
        let frame = self.read(place, DICTIONARY_BYTES_GUESS, pattern, fetched, &mut spare)?;
        let dictionary = place.judge(Dictionary::parse(frame))?;
        if self.backing.map().is_some() {
            self.verified.add_shared_frame(place.offset, FrameKind::Dictionary);
            self.twins.add(place.offset, frame, |offset| self.peek(offset, pattern));
        }
        if let Some(mapped) = self.peek(place.offset, pattern).map(Dictionary::in_place) {
            return Ok(Held::Mapped(mapped));
        }
        let owned = Arc::new(dictionary.into_owned());
        self.cache.insert(place.offset, &owned, owned.payload().len());
        Ok(Held::Cached(owned))
    }

    /// A dictionary that needs no read. If it is mapped, the caller must know that it has been checked.
    #[inline(always)]
    pub(in crate::read) fn known_dictionary(&self, offset: u64, pattern: Pattern) -> Option<Held<Dictionary<'_>>> {
        match self.peek(self.twins.original(offset), pattern).map(Dictionary::in_place) {
            Some(mapped) => Some(Held::Mapped(mapped)),
            None => Some(Held::Cached(self.cache.get::<Dictionary<'static>>(offset)?)),
        }
    }
}
