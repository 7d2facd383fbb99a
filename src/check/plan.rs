//! Walks the index in order, checks its nodes, and divides the file into stretches for threads to check.
//!
//! Stretches never overlap, so no index can make a byte be checked twice.

use std::ops::Range;

use zerocopy::FromBytes;

use super::findings::Findings;
use super::frames::{Area, Frames};
use crate::error::{ErrorKind, Part, ensure, ensure_equal};
use crate::format::{FRAME_ALIGN, FrameKind, Geometry, IndexEntry, Root};
use crate::index::{Edge, Subtree};

const SHARE_BYTES: u64 = 2 << 20;
const SHARE_STRETCHES: usize = 4096;

/// A block and whatever frames lie between it and the next.
pub(super) struct Stretch {
    pub bytes: Range<u64>,
    /// What the index says that the block holds. The first stretch has no block.
    pub records: Option<Range<u64>>,
}

pub(super) struct Plan<'a> {
    frames: Frames<'a>,
    geometry: Geometry,
    /// The next is last.
    subtrees: Vec<Subtree>,
    /// The stretch whose end is not known yet.
    open: Option<Stretch>,
    pub findings: Findings,
}

impl<'a> Plan<'a> {
    pub fn new(area: &Area<'a>, root: &Root, geometry: Geometry) -> Self {
        Self {
            frames: area.frames(0),
            geometry,
            subtrees: Edge::new(root, geometry).subtrees().iter().rev().cloned().collect(),
            open: Some(Stretch { bytes: area.bytes.clone(), records: None }),
            findings: Findings::default(),
        }
    }

    /// A few MiB of stretches, or none at the end.
    pub fn next_share(&mut self) -> Result<Vec<Stretch>, ErrorKind> {
        let (mut share, mut bytes) = (Vec::new(), 0);
        while bytes < SHARE_BYTES
            && share.len() < SHARE_STRETCHES
            && let Some(mut stretch) = self.open.take()
        {
            if let Some(block) = self.next_block(stretch.bytes.start + u64::from(stretch.records.is_some()))? {
                self.open = Some(Stretch { bytes: block.offset..stretch.bytes.end, records: Some(block.records) });
                stretch.bytes.end = block.offset;
            }
            bytes += stretch.bytes.end - stretch.bytes.start;
            share.push(stretch);
        }
        Ok(share)
    }

    pub fn abandon(&mut self) {
        self.open = None;
    }

    fn next_block(&mut self, least_offset: u64) -> Result<Option<Subtree>, ErrorKind> {
        while let Some(subtree) = self.subtrees.pop() {
            let checked = if subtree.height > 0 {
                self.descend(&subtree).map_err(|error| error.at(Part::Index, subtree.offset))
            } else {
                let fits = (least_offset..self.frames.area.bytes.end).contains(&subtree.offset)
                    && subtree.offset.is_multiple_of(FRAME_ALIGN as u64);
                ensure(fits, "the index puts it out of place").map_err(|error| error.at(Part::Block, subtree.offset))
            };
            let passed = self.findings.note(checked.map_err(|error| error.affecting(subtree.records.clone())))?;
            if passed.is_some() && subtree.height == 0 {
                return Ok(Some(subtree));
            }
        }
        Ok(None)
    }

    fn descend(&mut self, node: &Subtree) -> Result<(), ErrorKind> {
        let (frame, fan_out) = (self.frames.expect(FrameKind::Index, node.offset)?, self.geometry.fan_out());
        ensure_equal("the node is not full", (fan_out * size_of::<IndexEntry>()) as u64, frame.header.payload_len())?;
        ensure_equal("wrong number of entries", fan_out as u64, frame.header.count() as u64)?;
        ensure_equal("wrong first record", node.records.start, frame.header.first_record())?;
        let entries = <[IndexEntry]>::ref_from_bytes(self.frames.payload(&frame)?).unwrap_or_default();
        ensure(IndexEntry::tile(entries, node.records.clone()), "its entries are out of order")?;
        self.subtrees.extend((0..fan_out).rev().map(|position| node.child(entries, position, self.geometry)));
        Ok(())
    }
}
