//! A root, and the descent from it through the index.

use std::ops::Range;
use std::sync::Arc;

use zerocopy::FromBytes;

use crate::block_cache::FileCache;
use crate::buffer::Buffer;
use crate::codec::{Block, Bundle, Dictionary};
use crate::error::ErrorKind;
use crate::flaw::ensure;
use crate::format::{FRAME_HEADER_BYTES, FileHeader, FrameKind, IndexEntry, Metadata, Root};
use crate::index::{Edge, Subtree};
use crate::read::fetching::{Frames, Held, NODE_PATTERN};
use crate::read::opening::{read_header, read_newest_root};
use crate::read::values::Record;
use crate::storage::{Backing, Fetched, Handle, Pattern, prefetch};

/// No token or raw block of several records is longer.
const SHARED_BLOCK_BYTES_GUESS: u64 = 24 << 10;

pub(crate) struct NativeCommit {
    pub header: FileHeader,
    pub root: Root,
    pub frames: Frames,
    pub(in crate::read) tail: Arc<Bundle>,
    pub edge: Edge,
}

impl NativeCommit {
    /// `handle` must hold the frames of `root` in full. Only a committed root may be mapped.
    pub fn new(
        handle: &Handle,
        header: FileHeader,
        root: Root,
        maps: bool,
        cache: FileCache,
    ) -> Result<Self, ErrorKind> {
        let area = header.frame_area(&root);
        let frames = Frames::new(
            Backing::new(handle, area.bytes.clone(), maps),
            area,
            root.totals.blocks,
            root.block_records(),
            cache,
        );
        Self::with_frames(header, root, frames)
    }

    pub fn with_frames(header: FileHeader, root: Root, frames: Frames) -> Result<Self, ErrorKind> {
        let tail = Arc::new(Bundle::of_tail(&root)?);
        Ok(Self { edge: Edge::new(&root, header.geometry), tail, header, root, frames })
    }

    /// The newest commit, if it is newer than this one.
    pub(in crate::read) fn refreshed(&self, handle: &Handle) -> Result<Option<Self>, ErrorKind> {
        let root = match read_newest_root(&**handle, &self.header, Some(self.root.commit)) {
            Ok(Some(root)) => root,
            Ok(None) => return Ok(None),
            // Another file may have been copied over this one, in place.
            Err(_) if read_header(&**handle).is_ok_and(|header| header != self.header) => {
                return Err(ErrorKind::Replaced);
            }
            Err(error) => return Err(error),
        };
        let follows = ensure(root.can_follow(&self.root), "a later commit has less in it");
        self.header.geometry.slot_place(0).judge(follows)?;
        if root.end > self.root.end {
            handle.ensure_len(root.end)?;
        }
        let area = self.header.frame_area(&root);
        let frames = self.frames.grown(
            self.frames.backing.grown(handle, area.bytes.clone()),
            area,
            root.totals.blocks,
            root.block_records(),
        );
        Self::with_frames(self.header.clone(), root, frames).map(Some)
    }

    #[inline]
    pub fn len(&self) -> u64 {
        self.root.totals.records
    }

    pub fn metadata(&self) -> Result<Option<Record>, ErrorKind> {
        let (offset, len) = match &self.root.metadata {
            Metadata::Absent => return Ok(None),
            Metadata::Inline(bytes) => return Record::copy_of(bytes).map(Some),
            &Metadata::Frame { offset, len } => (offset, len),
        };
        let mut spare = Buffer::default();
        let value = self.frames.metadata(offset, len, &mut spare)?;
        Ok(Some(match self.frames.backing.map() {
            Some(map) => Record::mapped(map, value),
            None => {
                let span = FRAME_HEADER_BYTES..FRAME_HEADER_BYTES + value.len();
                Record::in_bundle(Arc::new(Bundle { bytes: spare, ..Bundle::default() }), span)
            }
        }))
    }

    /// The mapped block that holds `number`, if it has been verified before.
    ///
    /// The descent checks bounds only. A block is remembered only after the nodes above it have passed, but a later
    /// commit may have put a new node there. So the caller must compare the block's header with the answer.
    #[inline(always)]
    pub(in crate::read) fn find_verified(&self, number: u64) -> Option<Subtree> {
        let (map, geometry) = (self.frames.backing.map()?, self.header.geometry);
        let mut subtree = self.edge.find(number)?.clone();
        while subtree.height > 0 {
            if subtree.height == 1 {
                // Even a near miss has the page's address worked out while the node is on its way.
                prefetch(map.bytes_from(subtree.estimate_offset(number), Pattern::Random).unwrap_or_default(), 0);
                self.frames.verified.prefetch(subtree.first_block);
            }
            let payload = map.bytes_from(subtree.offset, NODE_PATTERN)?.get(FRAME_HEADER_BYTES..)?;
            let (entries, _) = <[IndexEntry]>::ref_from_prefix_with_elems(payload, geometry.fan_out()).ok()?;
            subtree = subtree.child(entries, subtree.search(entries, number), geometry);
        }
        (self.frames.verified.has_block(subtree.first_block) && subtree.records.contains(&number)).then_some(subtree)
    }

    /// The block that holds `number`, by way of verified nodes. `None` if it is in the tail.
    pub(in crate::read) fn find(&self, number: u64, fetched: &Fetched) -> Result<Option<Subtree>, ErrorKind> {
        let Some(mut subtree) = self.edge.find(number).cloned() else { return Ok(None) };
        while subtree.height > 0 {
            subtree = self.descend(&subtree, number, fetched)?;
        }
        Ok(Some(subtree))
    }

    pub(super) fn descend(&self, node: &Subtree, number: u64, fetched: &Fetched) -> Result<Subtree, ErrorKind> {
        let entries = self.frames.node(node, self.header.geometry, fetched)?;
        let child = node.child(&entries, node.search(&entries, number), self.header.geometry);
        // A mapped node may have been damaged since it was verified.
        node.place().judge(ensure(child.records.contains(&number), "it does not lead to the record")).map(|()| child)
    }

    /// Every block, from the last to the first.
    pub fn blocks_backwards(&self) -> impl Iterator<Item = Result<Subtree, ErrorKind>> {
        let mut end = self.root.block_records();
        std::iter::from_fn(move || {
            let found = self.find(end.checked_sub(1)?, Fetched::nothing()).transpose()?;
            end = found.as_ref().map_or(0, |block| block.records.start);
            Some(found)
        })
    }

    /// The records of the block, or of the tail, that holds `number`.
    pub(in crate::read) fn block_range(&self, number: u64) -> Result<Range<u64>, ErrorKind> {
        Ok(self.find(number, Fetched::nothing())?.map_or_else(|| self.tail.numbers(), |block| block.records))
    }

    /// The verified block that was `found`, and its dictionary if it has one.
    pub fn block<'a>(
        &'a self,
        found: &Subtree,
        pattern: Pattern,
        fetched: &'a Fetched,
        spare: &'a mut Buffer,
    ) -> Result<(Block<'a>, Option<Held<Dictionary<'a>>>), ErrorKind> {
        let (frames, place) = (&self.frames, found.place());
        let is_remembered = frames.verified.has_block(found.first_block);
        let frame = match is_remembered.then(|| frames.peek(found.offset, pattern)).flatten() {
            Some(frame) if frame.header.is(FrameKind::Block) => frame,
            _ => frames.read(&place, self.block_bytes_guess(found), pattern, fetched, spare)?,
        };
        let block = place.judge(frame.header.check_records(&found.records).and_then(|()| Block::parse(frame)))?;
        let dictionary = frames.dictionary_of(&block, &place, pattern, fetched)?;
        if !is_remembered && frames.backing.map().is_some() {
            frames.verified.add_block(found.first_block);
        }
        Ok((block, dictionary))
    }

    /// The way to the next block is this one's length, unless a dictionary or metadata lies between them.
    pub(super) fn block_bytes_guess(&self, block: &Subtree) -> u64 {
        let may_be_long = block.records.end - block.records.start == 1 || self.root.totals.dictionaries == 0;
        let reach = self.frames.backing.handle().filter(|_| may_be_long).map(Handle::reach);
        reach.unwrap_or(SHARED_BLOCK_BYTES_GUESS).min(block.size_hint.into())
    }
}
