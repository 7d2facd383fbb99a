//! Spells some consecutive records, a code at a time. The choice between a token and an operation is greedy.

use std::hint::select_unpredictable;
use std::ops::Range;

use wide::u8x16;

use super::pool::{MIN_HEX_BYTES, Pool, may_be_hex};
use crate::codec::BundleView;
use crate::codec::copies::{FIRST_TOKEN, MAX_BLOCK_LEN, MAX_COPY_BYTES, MAX_OPERAND, MAX_TOKEN_BYTES, operation};
use crate::codec::tokens::packed_len;

/// Bounds what is lost with one page of a file whose records compress very well.
const MAX_BLOCK_RECORDS: usize = 512;
// Each record may take a code for each byte and one more, and a block counts them in 16 bits.
const _: () = assert!(MAX_BLOCK_LEN + MAX_BLOCK_RECORDS <= u16::MAX as usize);
const MAX_GROUP_RECORDS: usize = 64;
/// A record that compresses to no less, and is so many times longer than those before it, has a block of its own. It may
/// be better stored in another way, and they need not share its fate.
const LARGE_RECORD_BYTES: usize = 2 << 10;
const LARGE_RECORD_FACTOR: usize = 16;
/// A copy takes two codes, so it must be this much longer than the token that it replaces.
const COPY_MARGIN: usize = 4;
/// So many bytes in a row that are each a token take less room in the pool.
const MIN_LITERAL_BYTES: usize = 7;
const SEEN_BITS: u32 = 9;

/// How to parse.
#[derive(Clone, Copy)]
pub(in crate::codec) struct Plan {
    /// Without them, as in format 1, each record is a group and has only tokens.
    pub has_operations: bool,
    /// Training leaves them out, since they would hide the pairs of bytes that it looks for.
    pub has_literals: bool,
    /// The least share of the records that is worth a lane.
    pub lane_bytes: usize,
    /// What a block and a group should take when they are stored.
    pub block_bytes: usize,
    pub group_bytes: usize,
    /// The stored bytes to expect for each byte of records.
    pub cost: f64,
}

/// The bytes from some position on.
pub(super) type Ahead = [u8; MAX_COPY_BYTES];

pub(super) struct Text<'a> {
    /// The bundle's content and its padding. Positions count from its start.
    pub bytes: &'a [u8],
    pub bundle: BundleView<'a>,
    /// Where the content starts in the bundle.
    pub origin: usize,
    pub plan: Plan,
}

impl<'a> Text<'a> {
    pub const PADDING: usize = 2 * MAX_COPY_BYTES;

    #[inline(always)]
    pub fn window(&self, position: usize) -> &'a Ahead {
        // Positions fit in 32 bits. Saying so spares a check for overflow.
        let position = position as u32 as usize;
        self.bytes[position..position + size_of::<Ahead>()].try_into().expect("the slice has that length")
    }

    #[inline(always)]
    fn start(&self, record: usize) -> usize {
        self.bundle.start(record) - self.origin
    }

    /// How many bytes at `position` one operation can copy from `source`, up to `limit`.
    #[inline(always)]
    fn copy_len(&self, position: usize, source: usize, limit: usize) -> usize {
        let (left, right) = (self.window(position).as_chunks().0, self.window(source).as_chunks().0);
        let alike =
            |part: usize| u64::from(u8x16::from_array(left[part]).simd_eq(u8x16::from_array(right[part])).to_bitmask());
        limit.min((alike(0) | alike(1) << 16 | alike(2) << 32 | alike(3) << 48).trailing_ones() as usize)
    }
}

pub(in crate::codec) struct ParsedBlock<'a> {
    /// Their indexes in the bundle.
    pub records: Range<usize>,
    pub group_records: usize,
    /// The seed is so much of the start of the first record.
    pub seed_len: usize,
    /// Where each group's codes end.
    pub ends: &'a [u16],
    pub codes: &'a [u16],
    pub pool: &'a [u8],
}

impl ParsedBlock<'_> {
    /// Without the headers.
    pub fn stored_len(&self) -> usize {
        self.seed_len + size_of_val(self.ends) + packed_len(self.codes.len()) + self.pool.len()
    }
}

/// Where a block starts in each of its lane's lists, and its settings.
#[derive(Clone, Copy, Default)]
struct BlockStart {
    record: usize,
    position: usize,
    end: usize,
    code: usize,
    pool: usize,
    group_records: usize,
    seed_len: usize,
}

/// For each hash of four bytes, the low bits of the last position at which a code started with them.
struct Seen([u16; 1 << SEEN_BITS]);

impl Default for Seen {
    fn default() -> Self {
        Self([0; _])
    }
}

#[derive(Default)]
pub(super) struct Lane {
    position: usize,
    record_start: usize,
    record_end: usize,
    group_start: usize,
    /// How far back the last copy reached; 0 if there has been none.
    distance: usize,
    /// How many of the last codes are tokens of one byte, or the length of the literal that they have become.
    single_bytes: usize,
    /// The records that are not yet begun.
    records: Range<usize>,
    records_left_in_group: usize,
    codes: Vec<u16>,
    seen: Seen,
    ends: Vec<u16>,
    pool: Pool,
    block: BlockStart,
    finished_blocks: Vec<BlockStart>,
}

impl Lane {
    pub fn start(&mut self, text: &Text<'_>, records: Range<usize>) {
        self.codes.clear();
        self.ends.clear();
        self.finished_blocks.clear();
        self.pool.clear();
        self.seen = Seen::default();
        self.position = text.start(records.start);
        self.record_start = self.position;
        self.record_end = self.position;
        self.records = records.clone();
        if !records.is_empty() {
            let first_records = records.len().min(MAX_GROUP_RECORDS);
            let first_bytes = text.start(records.start + first_records) - self.position;
            self.open_block(text, first_bytes as f64 * text.plan.cost / first_records as f64);
            self.next_record(text);
        }
    }

    #[inline(always)]
    pub fn position(&self) -> usize {
        self.position
    }

    /// Of the record that is being spelt.
    #[inline(always)]
    pub fn bytes_left(&self) -> usize {
        self.record_end - self.position
    }

    pub fn records_left(&self) -> usize {
        self.records.len()
    }

    pub fn is_done(&self) -> bool {
        self.bytes_left() == 0
    }

    pub fn blocks(&self) -> impl Iterator<Item = ParsedBlock<'_>> {
        let nexts = self.finished_blocks.iter().skip(1).chain([&self.block]);
        self.finished_blocks.iter().zip(nexts).map(|(start, next)| ParsedBlock {
            records: start.record..next.record,
            group_records: start.group_records,
            seed_len: start.seed_len,
            ends: &self.ends[start.end..next.end],
            codes: &self.codes[start.code..next.code],
            pool: &self.pool.bytes[start.pool..next.pool],
        })
    }

    /// Writes the token that was found here, or an operation that does better. Says whether there is more to do.
    #[inline(always)]
    pub fn step(&mut self, text: &Text<'_>, ahead: &Ahead, token: u16, token_len: usize) -> bool {
        if !(text.plan.has_operations && self.try_operation(text, ahead, token_len)) {
            self.codes.push(token);
            self.position += token_len;
            self.single_bytes = select_unpredictable(token_len == 1, self.single_bytes + 1, 0);
            if self.single_bytes >= MIN_LITERAL_BYTES {
                self.fold_into_literal(text);
            }
        }
        self.position < self.record_end || self.next_record(text)
    }

    #[inline(always)]
    fn try_operation(&mut self, text: &Text<'_>, ahead: &Ahead, token_len: usize) -> bool {
        let word = |bytes: &Ahead, start: usize| u32::from_le_bytes(bytes[start..].as_chunks().0[0]);
        let (position, token_len) = (self.position, (token_len - 1) % MAX_TOKEN_BYTES + 1);
        let seen = &mut self.seen.0[(word(ahead, 0).wrapping_mul(0x9e37_79b1) >> (u32::BITS - SEEN_BITS)) as usize];
        let distance = usize::from((position as u16).wrapping_sub(std::mem::replace(seen, position as u16)));
        let distance = select_unpredictable(distance <= position - self.group_start, distance, 0);

        // An operation must reach past the token, so a test at the token's end rules most of them out.
        let (copied, repeated) = (text.window(position - distance), text.window(position - self.distance));
        let copy_misses = word(copied, token_len) ^ word(ahead, token_len) | u32::from(distance == 0);
        let repeat_misses = (word(repeated, token_len - 1) ^ word(ahead, token_len - 1)) << 8
            | u32::from(repeated[0] ^ ahead[0])
            | u32::from(self.distance == 0);
        let may_be_hex = may_be_hex(ahead);
        (copy_misses.min(repeat_misses) * u32::from(!may_be_hex) == 0)
            && self.choose_operation(text, token_len, distance, may_be_hex)
    }

    #[inline(always)]
    fn choose_operation(&mut self, text: &Text<'_>, token_len: usize, distance: usize, may_be_hex: bool) -> bool {
        let (position, left) = (self.position, self.bytes_left());
        let len_from = |distance: usize| text.copy_len(position, position - distance, left.min(distance));
        let (repeat_len, copy_len) = (len_from(self.distance), len_from(distance));
        let is_copy = distance <= MAX_OPERAND && copy_len >= token_len.max(repeat_len) + COPY_MARGIN;
        let mut len = if is_copy { copy_len } else { repeat_len };
        if may_be_hex
            && len.max(token_len) < MIN_HEX_BYTES
            && let Some((hex_len, offset)) = self.pool.add_hex(text.window(position), left)
        {
            len = hex_len;
            self.codes.extend([operation::HEX + len as u16 - 1, FIRST_TOKEN + offset]);
        } else if is_copy {
            self.distance = distance;
            self.codes.extend([operation::COPY + len as u16 - 1, FIRST_TOKEN + distance as u16]);
        } else if len > token_len + 1 {
            self.codes.push(operation::REPEAT + len as u16 - 1);
        } else {
            return false;
        }
        self.position += len;
        self.single_bytes = 0;
        true
    }

    /// Moves the last single bytes to the pool, or adds the last one to those that are there.
    #[inline(never)]
    fn fold_into_literal(&mut self, text: &Text<'_>) {
        let (bytes, code_count) = (&text.bytes[..self.position], self.codes.len());
        if self.single_bytes > MIN_LITERAL_BYTES {
            self.pool.bytes.extend(bytes.last());
            self.codes.pop();
            self.codes[code_count - 3] += 1;
            self.single_bytes %= MAX_COPY_BYTES;
        } else if let Some(offset) = self.pool.next_offset().filter(|_| text.plan.has_literals) {
            self.pool.bytes.extend(&bytes[bytes.len() - MIN_LITERAL_BYTES..]);
            self.codes.truncate(code_count - MIN_LITERAL_BYTES);
            self.codes.extend([operation::LITERAL + MIN_LITERAL_BYTES as u16 - 1, FIRST_TOKEN + offset]);
        } else {
            self.single_bytes = 0;
        }
    }

    /// Begins records until one needs a token, and says whether one did.
    #[inline(never)]
    fn next_record(&mut self, text: &Text<'_>) -> bool {
        while self.position == self.record_end {
            if self.records.is_empty() {
                self.close_block();
                return false;
            }
            self.record_end = text.start(self.records.start + 1);
            let len = self.bytes_left();
            let needs_block = self.record_end - self.block.position > MAX_BLOCK_LEN
                || (len.max(self.position - self.record_start) >= LARGE_RECORD_BYTES && self.is_odd_one_out(text));
            if self.records_left_in_group == 0 || needs_block {
                self.next_group(text, needs_block);
            }
            let (source, limit) = if self.records_left_in_group == self.block.group_records {
                self.group_start = self.position;
                self.distance = 0;
                (self.block.position, self.block.seed_len)
            } else {
                self.distance = self.position - self.record_start;
                (self.record_start, self.distance.min(MAX_COPY_BYTES - 1))
            };
            self.records.start += 1;
            self.records_left_in_group -= 1;
            self.record_start = self.position;
            self.single_bytes = 0;
            if text.plan.has_operations {
                let copied = text.copy_len(self.position, source, limit.min(len));
                self.codes.push(operation::RECORD + copied as u16);
                self.position += copied;
            }
        }
        true
    }

    /// Whether the next record is large beside those of the block, or small beside the block's only one.
    fn is_odd_one_out(&self, text: &Text<'_>) -> bool {
        let (block, next) =
            (&text.bytes[self.block.position..self.position], &text.bytes[self.position..self.record_end]);
        let records = self.records.start - self.block.record;
        let is_large = |bytes: &[u8]| lz4_flex::block::compress(bytes).len() >= LARGE_RECORD_BYTES;
        (next.len() * records > LARGE_RECORD_FACTOR * block.len() && is_large(next))
            || (records == 1 && block.len() > LARGE_RECORD_FACTOR * next.len() && is_large(block))
    }

    /// Ends the group, and the block if that is full.
    fn next_group(&mut self, text: &Text<'_>, needs_block: bool) {
        let block = self.block;
        let (records, codes) = (self.records.start - block.record, self.codes.len() - block.code);
        if records == 0 {
            return;
        }
        let stored = packed_len(codes) + 2 * (self.ends.len() - block.end) + self.pool.bytes.len() - block.pool;
        let is_full = stored >= text.plan.block_bytes
            || (text.plan.has_operations && records + block.group_records > MAX_BLOCK_RECORDS);
        if is_full || needs_block {
            self.close_block();
            // A large record says nothing of those after it.
            let planned = text.plan.group_bytes as f64 / block.group_records as f64;
            self.open_block(text, if records > 1 { stored as f64 / records as f64 } else { planned });
        } else {
            self.ends.push(codes as u16);
            self.records_left_in_group = block.group_records;
        }
    }

    fn close_block(&mut self) {
        self.ends.push((self.codes.len() - self.block.code) as u16);
        self.finished_blocks.push(self.block);
        self.block = self.block_from_here();
    }

    fn block_from_here(&self) -> BlockStart {
        BlockStart {
            record: self.records.start,
            position: self.position,
            end: self.ends.len(),
            code: self.codes.len(),
            pool: self.pool.bytes.len(),
            group_records: 1,
            seed_len: 0,
        }
    }

    fn open_block(&mut self, text: &Text<'_>, stored_record_bytes: f64) {
        self.block = self.block_from_here();
        self.pool.start_block();
        if text.plan.has_operations {
            let group_records = (text.plan.group_bytes as f64 / stored_record_bytes).round() as usize;
            self.block.group_records = group_records.clamp(1, MAX_GROUP_RECORDS);
            self.block.seed_len = self.seed_len(text);
        }
        self.records_left_in_group = self.block.group_records;
    }

    /// As much of the first record as the next few groups start with.
    fn seed_len(&self, text: &Text<'_>) -> usize {
        let first_len = (text.start(self.records.start + 1) - self.position).min(MAX_COPY_BYTES - 1);
        let later = self.records.clone().step_by(self.block.group_records).skip(1).take(4);
        later.map(|record| text.copy_len(text.start(record), self.position, first_len)).max().unwrap_or(0)
    }
}
