//! Blocks of tokens and copies.

use std::ops::Range;

use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::ends::{BAD_BOUNDS, Ends};
use crate::buffer::Buffer;
use crate::codec::copies::{CopyDictionary, Decoded, Groups, MAX_COPY_BYTES, Output, padded_len};
use crate::codec::kernel::Kernel;
use crate::codec::tokens::packed_len;
use crate::codec::{Bundle, CODE_BITS};
use crate::flaw::{DecodeError, Flaw, ensure};
use crate::format::Frame;

const BAD_CODES: Flaw = Flaw::new("its codes do not spell its records");

/// How a block starts. Its seed, its groups' ends, its pool and its codes follow.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(in crate::codec) struct CopyBlockHeader {
    pub dictionary_offset: U64,
    pub group_records: u8,
    pub seed_len: u8,
    /// It follows from the count of records, but only by a division.
    pub groups: U16,
    pub pool_len: U16,
}

#[derive(Clone, Copy)]
pub(crate) struct CopyBlock<'a> {
    pub(super) dictionary_offset: u64,
    count: u32,
    group_records: u32,
    /// They count codes.
    ends: Ends<'a>,
    groups: Groups<'a>,
}

pub(crate) struct CopyRecord<'a> {
    pub(super) dictionary_offset: u64,
    groups: Groups<'a>,
    /// Its group's.
    codes: Range<u16>,
    /// Its place in the group.
    index: u8,
    is_last: bool,
}

#[inline(always)]
fn bits(codes: u16) -> usize {
    usize::from(codes) * CODE_BITS as usize
}

#[inline(always)]
fn make_room(buffer: &mut Buffer) -> Result<&mut Output, DecodeError> {
    Ok(buffer.extend(size_of::<Output>())?.try_into().expect("the room has that length"))
}

impl<'a> CopyBlock<'a> {
    #[inline(always)]
    pub(super) fn parse(Frame { header, payload }: Frame<'a>) -> Result<Self, Flaw> {
        let (start, bytes) = CopyBlockHeader::ref_from_prefix(payload).map_err(|_| Flaw::new(BAD_BOUNDS))?;
        let (count, group_records) = (header.count() as u32, u32::from(start.group_records));
        let (groups, seed_len) = (u32::from(start.groups.get()), start.seed_len);
        ensure(
            (groups * group_records).wrapping_sub(count) < group_records && usize::from(seed_len) < MAX_COPY_BYTES,
            BAD_BOUNDS,
        )?;
        let seed = bytes.first_chunk().ok_or(Flaw::new(BAD_BOUNDS))?;
        let (ends, pool) = Ends::split_from(&bytes[seed_len.into()..], groups as usize)?;
        // A group that lacks its end must not run on for long.
        ensure(pool.len() <= usize::from(u16::MAX) + padded_len(packed_len(u16::MAX.into())), BAD_BOUNDS)?;
        let groups = Groups { seed, seed_len, pool, pool_len: start.pool_len.get() };
        Ok(Self { dictionary_offset: start.dictionary_offset.get(), count, group_records, ends, groups })
    }

    #[inline(always)]
    pub(super) fn record(&self, index: usize) -> Result<CopyRecord<'a>, Flaw> {
        let (group, in_group) = (index as u32 / self.group_records, index as u32 % self.group_records);
        let codes = self.ends.span(group as usize).ok_or(Flaw::new(BAD_BOUNDS))?;
        Ok(CopyRecord {
            dictionary_offset: self.dictionary_offset,
            groups: self.groups,
            codes: codes.start as u16..codes.end as u16,
            index: in_group as u8,
            is_last: (in_group + 1 == self.group_records) | (index as u32 + 1 == self.count),
        })
    }

    pub(super) fn decode(
        &self,
        kernel: Kernel,
        dictionary: CopyDictionary<'_>,
        bundle: &mut Bundle,
    ) -> Result<(), DecodeError> {
        let Ok(len) = self.decode_into(kernel, dictionary, make_room(&mut bundle.bytes)?, &mut bundle.offsets) else {
            bundle.restart(bundle.first);
            return Err(BAD_CODES.into());
        };
        bundle.bytes.truncate(len);
        bundle.count = self.count as usize;
        Ok(())
    }

    /// Sets `offsets` as a bundle's, and returns the last of them.
    pub(super) fn decode_into(
        &self,
        kernel: Kernel,
        dictionary: CopyDictionary<'_>,
        out: &mut Output,
        offsets: &mut Vec<u32>,
    ) -> Result<usize, Flaw> {
        offsets.resize(self.count as usize, 0);
        let len = kernel.run(
            #[inline(always)]
            || self.decode_groups(dictionary, out, offsets),
        );
        len.inspect(|&len| offsets.push(len as u32)).ok_or(BAD_CODES)
    }

    /// Gives each record's start to `starts`, and returns the last one's end.
    #[inline(always)]
    fn decode_groups(self, dictionary: CopyDictionary<'_>, out: &mut Output, starts: &mut [u32]) -> Option<usize> {
        let (mut first_code, mut len) = (0, 0);
        for (starts, end) in starts.chunks_mut(self.group_records as usize).zip(self.ends.iter()) {
            starts[0] = len as u32;
            let records = starts.len();
            let note_start = |record: usize, start: usize| starts[record] = start as u32;
            let decoded = self.groups.decode(dictionary, first_code, records, out, len, note_start)?;
            (decoded.next_bit == bits(end)).then_some(())?;
            (first_code, len) = (end.into(), decoded.last_record.end);
        }
        Some(len)
    }
}

impl<'a> CopyRecord<'a> {
    #[inline(always)]
    pub(super) fn packed(&self) -> &'a [u8] {
        let place = |code: u16| usize::from(self.groups.pool_len) + bits(code) / 8;
        self.groups.pool.get(place(self.codes.start)..place(self.codes.end) + size_of::<u64>()).unwrap_or_default()
    }

    /// Appends the record's group, as far as the record, and returns where the record starts.
    #[inline(always)]
    pub(super) fn decode(
        &self,
        kernel: Kernel,
        dictionary: CopyDictionary<'_>,
        out: &mut Buffer,
    ) -> Result<usize, DecodeError> {
        let before = out.len();
        let room = make_room(out)?;
        let span = kernel.run(
            #[inline(always)]
            move || {
                let (groups, first_code, records) = (self.groups, self.codes.start.into(), usize::from(self.index) + 1);
                let Decoded { last_record, next_bit } =
                    groups.decode(dictionary, first_code, records, room, 0, |_, _| ())?;
                // A group ends just where its last record does, so no record can be another group's.
                let end = bits(self.codes.end);
                ((next_bit <= end) & ((next_bit == end) == self.is_last)).then_some(last_record)
            },
        );
        out.truncate(before + span.as_ref().map_or(0, |span| span.end));
        Ok(before + span.ok_or(BAD_CODES)?.start)
    }
}
