//! Consecutive records, end to end in memory: what writers gather and what blocks decode to.

use std::ops::Range;

use crate::buffer::Buffer;
use crate::error::ErrorKind;
use crate::format::{Root, tail_records};

#[derive(Clone, Default)]
pub(crate) struct Bundle {
    /// The number of the first record.
    pub first: u64,
    pub count: usize,
    pub bytes: Buffer,
    /// Where each record starts, and then where the last ends. Empty while all have the same length, `width`.
    pub offsets: Vec<u32>,
    pub width: usize,
}

impl Bundle {
    /// The records of a parsed root's tail.
    pub fn of_tail(root: &Root) -> Result<Self, ErrorKind> {
        let mut tail = Self { first: root.block_records(), ..Self::default() };
        tail_records(&root.tail).try_for_each(|record| tail.push(record)).map(|()| tail)
    }

    /// Empties the bundle, and keeps its memory.
    pub fn restart(&mut self, first: u64) {
        self.bytes.truncate(0);
        self.offsets.clear();
        self.first = first;
        self.count = 0;
        self.width = 0;
    }

    /// Adds a record. Unless its records are of equal length, a bundle must stay under 4 GiB.
    #[inline]
    pub fn push(&mut self, record: &[u8]) -> Result<(), ErrorKind> {
        if self.offsets.is_empty() {
            return self.push_equal(record.len(), 1, record);
        }
        self.bytes.append(record)?;
        self.offsets.push(self.bytes.len() as u32);
        self.count += 1;
        Ok(())
    }

    /// Adds the `count` records of `width` bytes each that make up `bytes`.
    pub fn push_equal(&mut self, width: usize, count: usize, bytes: &[u8]) -> Result<(), ErrorKind> {
        let start = self.bytes.len();
        self.bytes.append(bytes)?;
        if self.count == 0 {
            self.width = width;
        } else if self.offsets.is_empty() && width != self.width {
            self.offsets.extend((0..=self.count).map(|index| (index * self.width) as u32));
        }
        if !self.offsets.is_empty() {
            self.offsets.extend((1..=count).map(|index| (start + index * width) as u32));
        }
        self.count += count;
        Ok(())
    }

    #[inline]
    pub fn view(&self) -> BundleView<'_> {
        BundleView {
            first: self.first,
            count: self.count,
            bytes: &self.bytes,
            offsets: &self.offsets,
            width: self.width,
        }
    }

    #[inline]
    pub fn numbers(&self) -> Range<u64> {
        self.first..self.first + self.count as u64
    }

    /// Where record `number` lies in `bytes`, if it is in the bundle.
    #[inline]
    pub fn span_of(&self, number: u64) -> Option<Range<usize>> {
        self.numbers().contains(&number).then(|| self.view().span((number - self.first) as usize))
    }

    #[inline]
    pub fn get(&self, number: u64) -> Option<&[u8]> {
        self.bytes.get(self.span_of(number)?)
    }

    pub fn heap_bytes(&self) -> usize {
        size_of::<Self>() + self.bytes.heap_bytes() + self.offsets.capacity() * size_of::<u32>()
    }
}

/// A borrowed bundle, or part of one. Its fields are those of [`Bundle`], but `offsets` need not start at 0.
#[derive(Clone, Copy)]
pub(crate) struct BundleView<'a> {
    pub first: u64,
    pub count: usize,
    pub bytes: &'a [u8],
    pub offsets: &'a [u32],
    pub width: usize,
}

impl<'a> BundleView<'a> {
    /// Where record `index` starts in `bytes`; for `count`, where the last ends.
    #[inline]
    pub fn start(&self, index: usize) -> usize {
        if self.offsets.is_empty() { index * self.width } else { self.offsets[index] as usize }
    }

    #[inline]
    pub fn span(&self, index: usize) -> Range<usize> {
        self.start(index)..self.start(index + 1)
    }

    #[inline]
    pub fn record(&self, index: usize) -> &'a [u8] {
        &self.bytes[self.span(index)]
    }

    pub fn records(self) -> impl DoubleEndedIterator<Item = &'a [u8]> {
        (0..self.count).map(move |index| self.record(index))
    }

    /// Just the records' bytes.
    #[inline]
    pub fn content(&self) -> &'a [u8] {
        &self.bytes[self.start(0)..self.start(self.count)]
    }

    pub fn slice(self, indexes: Range<usize>) -> Self {
        let (first, count) = (self.first + indexes.start as u64, indexes.len());
        if self.offsets.is_empty() {
            Self { first, count, bytes: &self.bytes[self.start(indexes.start)..], ..self }
        } else {
            Self { first, count, offsets: &self.offsets[indexes.start..=indexes.end], ..self }
        }
    }

    /// The length that all the records have, if they do.
    pub fn common_width(&self) -> Option<usize> {
        let [first, second, ..] = self.offsets else { return Some(self.width) };
        let width = second - first;
        self.offsets.windows(2).all(|pair| pair[1] - pair[0] == width).then_some(width as usize)
    }
}

/// The first index in `range` for which `is_before` is false, given that it is false from there on.
pub(super) fn partition_range(mut range: Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    while !range.is_empty() {
        let middle = range.start + range.len() / 2;
        range = if is_before(middle) { middle + 1..range.end } else { range.start..middle };
    }
    range.start
}
