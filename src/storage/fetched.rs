//! Ranges that are fetched before they are needed, so that few requests serve many reads.

use std::io;
use std::ops::Range;

use super::{Handle, is_bad_sector};
use crate::buffer::Buffer;
use crate::error::ErrorKind;

/// A scan may be only a glance, so its first step is this part of the others.
const FIRST_STEP_PARTS: u64 = 4;
/// A source is told of so many times a step's bytes beyond it, since one request at a time leaves the link idle.
const STEPS_AHEAD: u64 = 4;

/// Committed bytes of one file. What is not here is simply read when it is needed.
#[derive(Default)]
pub(crate) struct Fetched {
    /// The ranges, end to end.
    bytes: Buffer,
    /// In order, each with its start in `bytes`.
    ranges: Vec<(Range<u64>, usize)>,
    /// How far [`Self::read_ahead`] last went on.
    step: u64,
    /// The end of the last step that the source has been told of.
    announced: u64,
}

impl Fetched {
    /// For a read that has no plan.
    pub fn nothing() -> &'static Self {
        static NOTHING: Fetched = Fetched { bytes: Buffer::EMPTY, ranges: Vec::new(), step: 0, announced: 0 };
        &NOTHING
    }

    /// The bytes from `offset` to the end of the range that it is in, if any.
    #[inline]
    pub fn bytes_from(&self, offset: u64) -> &[u8] {
        match self.ranges.get(self.ranges.partition_point(|(range, _)| range.end <= offset)) {
            Some((range, start)) if range.start <= offset => {
                &self.bytes[start + (offset - range.start) as usize..][..(range.end - offset) as usize]
            }
            _ => &[],
        }
    }

    /// Fills `buffer` from what is here, and reads the rest.
    pub fn read(&self, handle: &Handle, buffer: &mut [u8], offset: u64) -> Result<(), ErrorKind> {
        let held = self.bytes_from(offset);
        let (known, rest) = buffer.split_at_mut(held.len().min(buffer.len()));
        known.copy_from_slice(&held[..known.len()]);
        handle.read_exact_at(rest, offset + known.len() as u64)
    }

    /// Replaces what is here with as many of `wanted` as a bounded buffer takes, and returns how many: at least one.
    /// Ranges that follow each other closely are merged, and all are asked for together.
    pub fn fetch(&mut self, handle: &Handle, wanted: impl IntoIterator<Item = Range<u64>>) -> Result<usize, ErrorKind> {
        self.ranges.clear();
        let (mut taken, mut len) = (0, 0);
        for range in wanted {
            match self.ranges.last_mut() {
                _ if len as u64 >= 2 * handle.reach() => break,
                _ if range.is_empty() => {}
                Some((last, _)) if range.start <= last.end + handle.range_cost() => {
                    len += range.end.saturating_sub(last.end) as usize;
                    last.end = last.end.max(range.end);
                }
                _ => {
                    self.ranges.push((range.clone(), len));
                    len += (range.end - range.start) as usize;
                }
            }
            taken += 1;
        }
        self.fill(handle, 0).map(|()| taken)
    }

    /// For a reader that is at `position` and moves towards `end`. Each step is taken while half of the last is still
    /// unread, since index nodes lie after the blocks that they lead to. It does not mix with [`Self::fetch`].
    pub fn read_ahead(&mut self, handle: &Handle, position: u64, end: u64) -> Result<(), ErrorKind> {
        let held = self.bytes_from(position).len();
        let held_end = position + held as u64;
        if held as u64 > self.step / 2 || held_end >= end {
            return Ok(());
        }
        // After a frame that is longer than a step, more such may follow, and the steps cannot be foreseen.
        let steps_ahead = if held > 0 || self.step == 0 { STEPS_AHEAD } else { 0 };
        self.step = if self.step == 0 { handle.reach() / FIRST_STEP_PARTS } else { handle.reach() };
        let step_end = end.min(held_end + self.step);
        for start in (step_end..end.min(step_end + steps_ahead * self.step)).step_by(handle.reach() as usize) {
            if start >= self.announced {
                self.announced = end.min(start + handle.reach());
                handle.prefetch(start..self.announced)?;
            }
        }
        let len = self.bytes.len();
        self.bytes.copy_within(len - held.., 0);
        self.ranges.clear();
        self.ranges.push((position..step_end, 0));
        self.fill(handle, held)
    }

    /// Reads the ranges, but for the first `held` bytes.
    fn fill(&mut self, handle: &Handle, held: usize) -> Result<(), ErrorKind> {
        let ranges = std::mem::take(&mut self.ranges);
        let Some((last, start)) = ranges.last() else { return Ok(()) };
        self.bytes.resize(start + (last.end - last.start) as usize)?;
        let (mut room, mut requests) = (&mut self.bytes[held..], Vec::with_capacity(ranges.len()));
        for (range, start) in &ranges {
            let offset = range.start + held.saturating_sub(*start) as u64;
            requests.push((offset, room.split_off_mut(..(range.end - offset) as usize).unwrap_or_default()));
        }
        match handle.read_ranges(&mut requests) {
            Ok(()) => self.ranges = ranges,
            // The fault may lie in bytes that nobody needs. If not, the read that needs them reports it.
            Err(error) if is_bad_sector(&error) || error.kind() == io::ErrorKind::UnexpectedEof => self.step = 0,
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}
