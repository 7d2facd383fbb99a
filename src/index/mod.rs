//! The index: an append-only tree over blocks, keyed by first record number.
//!
//! Every node in a frame is full. What is left over, the edge, lives in the root. So the tree's shape follows from
//! the number of blocks alone, a descent has a known number of steps, and no file can make it cycle.

mod directory;
mod words;

use std::ops::Range;

pub(crate) use directory::{Directory, Listed};
pub(crate) use words::Words;

use crate::error::Part;
use crate::flaw::Place;
use crate::format::{Geometry, IndexEntry, Root};
use crate::storage::prefetch;

/// A block, or the full node above some blocks in a row.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Subtree {
    pub offset: u64,
    pub records: Range<u64>,
    /// The position of its first block among all the blocks.
    pub first_block: u64,
    /// 0 for a block.
    pub height: u32,
    /// How far on the next entry points. For a block that is its size, unless other frames lie between. It saturates.
    pub size_hint: u32,
}

/// A root's edge, laid out for searching.
pub(crate) struct Edge {
    first_records: Vec<u64>,
    subtrees: Vec<Subtree>,
}

impl Edge {
    pub fn new(root: &Root, geometry: Geometry) -> Self {
        let mut first_block = 0;
        let subtrees = geometry.edge_heights(root.totals.blocks).enumerate().map(|(position, height)| {
            let subtree = entry_at(&root.edge, position, root.block_records(), root.end, first_block, height);
            first_block += 1 << (height * geometry.fan_out_bits);
            subtree
        });
        let first_records = root.edge.iter().map(|entry| entry.first_record.get()).collect();
        Self { first_records, subtrees: subtrees.collect() }
    }

    pub fn subtrees(&self) -> &[Subtree] {
        &self.subtrees
    }

    /// The subtree that holds `number`, unless that is in the tail or beyond.
    #[inline]
    pub fn find(&self, number: u64) -> Option<&Subtree> {
        let position = self.first_records.partition_point(|&first| first <= number).checked_sub(1)?;
        self.subtrees.get(position).filter(|subtree| number < subtree.records.end)
    }
}

#[inline(always)]
fn entry_at(
    entries: &[IndexEntry],
    position: usize,
    records_end: u64,
    bytes_end: u64,
    first_block: u64,
    height: u32,
) -> Subtree {
    let (entry, next) = (entries[position], entries.get(position + 1));
    let size = next.map_or(bytes_end, |next| next.offset.get()).wrapping_sub(entry.offset.get());
    Subtree {
        offset: entry.offset.get(),
        records: entry.first_record.get()..next.map_or(records_end, |next| next.first_record.get()),
        first_block,
        height,
        size_hint: u32::try_from(size).unwrap_or(u32::MAX),
    }
}

impl Subtree {
    pub fn place(&self) -> Place {
        let part = if self.height == 0 { Part::Block } else { Part::Index };
        Place::of_records(part, self.offset, self.records.clone())
    }

    /// The child at `position` of this node, whose entries are `entries`.
    #[inline(always)]
    pub fn child(&self, entries: &[IndexEntry], position: usize, geometry: Geometry) -> Self {
        let height = self.height - 1;
        let first_block = self.first_block + ((position as u64) << (height * geometry.fan_out_bits));
        entry_at(entries, position, self.records.end, self.offset, first_block, height)
    }

    /// Where the block of record `number` would be if this node's were all alike, and took as much room as the next node's.
    #[inline(always)]
    pub fn estimate_offset(&self, number: u64) -> u64 {
        // The range may come from a damaged node.
        let distance_to_end = |from: u64| self.records.end.wrapping_sub(from) as i64 as f32;
        let share_after = distance_to_end(number) / distance_to_end(self.records.start);
        self.offset.wrapping_sub((self.size_hint as f32 * share_after) as u32 as u64)
    }

    /// The position of the entry that holds `number`. Entries out of order give a wrong one, but one in bounds.
    #[inline(always)]
    pub fn search(&self, entries: &[IndexEntry], number: u64) -> usize {
        let first_record = |position: usize| entries[position].first_record.get();
        let last = entries.len() - 1;
        // Signed conversions are single instructions, and counts stay far below their limit.
        let distance = |from: u64, to: u64| to.wrapping_sub(from) as i64 as f32;
        let entries_per_record = entries.len() as i32 as f32 / distance(self.records.start, self.records.end);
        let step = |position: usize, first: u64| {
            ((position as i32 as f32 + distance(first, number) * entries_per_record) as u32 as usize).min(last)
        };
        // Neighbouring blocks hold similar numbers of records, so interpolation lands on or beside the answer.
        let guess = step(0, self.records.start);
        [guess.saturating_sub(4), guess + 4].into_iter().for_each(|near| prefetch(entries, near));
        let guess = step(guess, first_record(guess));
        let near = guess.saturating_sub(2).min(last.saturating_sub(4));
        if let Some(window) = entries.get(near..near + 5) {
            let reached = window.iter().filter(|entry| entry.first_record.get() <= number).count();
            if (1..window.len()).contains(&reached) {
                return near + reached - 1;
            }
        }
        entries.partition_point(|entry| entry.first_record.get() <= number).saturating_sub(1)
    }
}

/// How many nodes fill up when the index gains its `blocks`th block. Each takes the last entries of the edge.
pub(crate) fn nodes_completed_by(blocks: u64, geometry: Geometry) -> u32 {
    blocks.trailing_zeros() / geometry.fan_out_bits
}

#[cfg(test)]
mod tests;
