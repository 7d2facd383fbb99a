use super::hex::UUID_DASHES;
use super::operation::{COPY, HEX, LITERAL, RECORD, REPEAT};
use super::*;
use crate::buffer::Buffer;
use crate::codec::tokens::{pack, packed_len};
use crate::codec::{Block, Bundle, DecodeScratch, Dictionary, Stored};
use crate::format::{Encoding, Frame, FrameHeader};

type Records = Vec<Vec<u8>>;

/// A random number of tokens of each length, some lengths having none.
fn random_dictionary(random: &mut fastrand::Rng) -> Dictionary<'static> {
    let mut tokens: Records = Vec::new();
    for len in 1..=MAX_TOKEN_BYTES {
        let count = if len > 1 && random.bool() { 0 } else { random.usize(1..100) };
        tokens.extend((0..count).map(|_| (0..len).map(|_| random.u8(..)).collect()));
    }
    Dictionary::Copies(CopyDictionary::encode(&tokens.iter().map(Vec::as_slice).collect::<Vec<_>>()).into())
}

/// Letter `n` of the alphabet has code `FIRST_TOKEN + n`.
fn alphabet() -> Dictionary<'static> {
    Dictionary::Copies(CopyDictionary::encode(&b"abcdefghijklmnop".chunks(1).collect::<Vec<_>>()).into())
}

const A: u16 = FIRST_TOKEN;

#[derive(Clone, Default)]
struct Crafted {
    count: usize,
    group_records: u8,
    seed: Vec<u8>,
    groups: Vec<Vec<u16>>,
    pool: Vec<u8>,
}

impl Crafted {
    fn payload(&self) -> Vec<u8> {
        let mut payload = vec![0; 8];
        payload.extend([self.group_records, self.seed.len() as u8]);
        payload.extend((self.groups.len() as u16).to_le_bytes());
        payload.extend((self.pool.len() as u16).to_le_bytes());
        payload.extend(&self.seed);
        payload
            .extend((1..=self.groups.len()).flat_map(|end| (self.groups[..end].concat().len() as u16).to_le_bytes()));
        let codes = self.groups.concat();
        let mut packed = vec![0; packed_len(codes.len())];
        pack(&codes, &mut packed);
        packed.resize(padded_len(packed.len()), 0);
        [payload, self.pool.clone(), packed].concat()
    }

    /// The block's records by the plainest reading of the format.
    fn model(&self, tokens: &[&[u8]]) -> Option<Records> {
        let mut records = Vec::new();
        for group in &self.groups {
            let (mut out, mut starts, mut distance) = (Vec::<u8>::new(), Vec::new(), 0);
            let mut codes = group.iter().copied();
            while let Some(code) = codes.next() {
                let len = operation_len(code);
                let operand = usize::from(if has_operand(code) { codes.next()?.checked_sub(FIRST_TOKEN)? } else { 0 });
                let bytes = match code / 64 * 64 {
                    RECORD if starts.is_empty() => self.seed.get(..len)?.to_vec(),
                    _ if starts.is_empty() => return None,
                    kind @ (RECORD | REPEAT | COPY) => {
                        distance = [out.len() - starts.last()?, distance, operand][usize::from(kind / 64)];
                        out[out.len().checked_sub(distance)?..].get(..len)?.to_vec()
                    }
                    LITERAL => self.pool.get(operand..operand + len)?.to_vec(),
                    HEX => {
                        let bytes = self.pool.get(operand..operand + if len == 36 { 16 } else { len.div_ceil(2) })?;
                        let mut digits: Vec<u8> =
                            bytes.iter().flat_map(|byte| format!("{byte:02x}").into_bytes()).collect();
                        UUID_DASHES.iter().filter(|_| len == 36).for_each(|&dash| digits.insert(dash, b'-'));
                        digits[..len].to_vec()
                    }
                    _ => tokens.get(usize::from(code - FIRST_TOKEN))?.to_vec(),
                };
                starts.extend((code < REPEAT).then_some(out.len()));
                out.extend(bytes);
            }
            (starts.len() == (self.count - records.len()).min(self.group_records.into())).then_some(())?;
            starts.push(out.len());
            records.extend(starts.windows(2).map(|pair| out[pair[0]..pair[1]].to_vec()));
        }
        (records.len() == self.count && records.concat().len() <= MAX_BLOCK_LEN).then_some(records)
    }

    /// The block decoded whole, and each record decoded alone. This processor's kernel and the portable one must agree.
    fn decode(&self, dictionary: &Dictionary<'_>) -> (Option<Records>, Vec<Option<Vec<u8>>>) {
        let (header, payload) = (FrameHeader::block(Encoding::Copies, true, self.count), self.payload());
        let block = Block::parse(Frame { header: &header, payload: &payload }).ok();
        let [best, portable] = DecodeScratch::twins().map(|mut scratch| {
            let mut bundle = Bundle::default();
            let whole = block.and_then(|block| block.decode(0, Some(dictionary), &mut scratch, &mut bundle).ok());
            let alone = (0..self.count).map(|index| {
                let (Stored::Coded(coded), mut out) = (block?.record(index).ok()??, Buffer::default()) else {
                    panic!()
                };
                coded.decode(Some(dictionary), &mut scratch, &mut out).ok().map(|start| out[start..].to_vec())
            });
            (whole.map(|()| bundle.view().records().map(<[u8]>::to_vec).collect()), alone.collect())
        });
        assert_eq!(best, portable);
        best
    }
}

fn random_block(random: &mut fastrand::Rng, tokens: &[&[u8]]) -> Crafted {
    let mut bytes = |len: std::ops::Range<usize>| (0..random.usize(len)).map(|_| random.u8(..)).collect::<Vec<_>>();
    let (seed, pool) = (bytes(0..64), bytes(64..200));
    let most_records = [2, 6, 70][random.usize(..3)];
    let mut block =
        Crafted { count: random.usize(1..90), group_records: random.u8(1..most_records), seed, pool, groups: vec![] };
    let most_codes = [1, 4, 40][random.usize(..3)];
    for first in (0..block.count).step_by(block.group_records.into()) {
        let (mut codes, mut written, mut record_start) = (Vec::new(), 0, 0);
        for record in first..block.count.min(first + usize::from(block.group_records)) {
            let mut distance = written - record_start;
            let len = random.usize(..=if record == first { block.seed.len() } else { distance.min(63) });
            codes.push(RECORD + len as u16);
            record_start = written;
            written += len;
            for _ in 0..random.usize(..most_codes) {
                let mut len = random.usize(1..=64);
                match random.u8(..10) {
                    0 if distance > 0 => {
                        len = len.min(distance);
                        codes.push(REPEAT + len as u16 - 1);
                    }
                    1 if written > 0 => {
                        distance = random.usize(1..=written.min(MAX_OPERAND));
                        len = len.min(distance);
                        codes.extend([COPY + len as u16 - 1, FIRST_TOKEN + distance as u16]);
                    }
                    kind @ (2 | 3) => {
                        let offset = random.usize(..=block.pool.len() - len) as u16;
                        codes.extend([if kind == 2 { LITERAL } else { HEX } + len as u16 - 1, FIRST_TOKEN + offset]);
                    }
                    _ => {
                        let token = random.usize(..tokens.len());
                        len = tokens[token].len();
                        codes.push(FIRST_TOKEN + token as u16);
                    }
                }
                written += len;
            }
        }
        block.groups.push(codes);
    }
    block
}

#[test]
fn kernels_spell_any_valid_block() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..100 {
        let dictionary = random_dictionary(&mut random);
        let tokens = dictionary.token_list();
        CopyDictionary::check(dictionary.payload(), tokens.len()).unwrap();
        let block = random_block(&mut random, &tokens);
        let records = block.model(&tokens).unwrap();
        assert_eq!(block.decode(&dictionary), (Some(records.clone()), records.into_iter().map(Some).collect()));
    }
}

#[test]
fn kernels_refuse_just_the_changed_blocks_that_break_a_rule() {
    let (mut random, mut refused) = (fastrand::Rng::with_seed(2), 0);
    let dictionary = random_dictionary(&mut random);
    let tokens = dictionary.token_list();
    for _ in 0..400 {
        let mut block = random_block(&mut random, &tokens);
        let before = block.model(&tokens).unwrap();
        let changed = random.usize(..block.groups.len());
        let group = &mut block.groups[changed];
        let index = random.usize(..group.len());
        match random.u8(..4) {
            0 => group[index] = random.u16(..4096),
            1 => group[index] = random.u16(..FIRST_TOKEN),
            2 => group.truncate(index),
            _ => _ = group.remove(index),
        }
        let (whole, alone) = block.decode(&dictionary);
        assert_eq!(whole, block.model(&tokens));
        refused += usize::from(whole.is_none());
        for (index, alone) in alone.into_iter().enumerate() {
            if let Some(whole) = &whole {
                assert_eq!(alone.as_ref(), Some(&whole[index]));
            } else if index / usize::from(block.group_records) != changed {
                assert!(alone.is_none_or(|alone| alone == before[index]), "a change reached another group");
            }
        }
    }
    assert!((100..380).contains(&refused), "{refused}");
}

#[test]
fn each_operation_gives_its_bytes() {
    let group = [
        &[RECORD + 2, A, A + 1][..],
        &[RECORD + 1, A + 2, REPEAT + 1],
        &[RECORD, COPY + 2, A + 8, LITERAL + 1, A + 1, HEX + 2, A + 3],
        &[RECORD, HEX + 35, A + 3],
    ];
    let pool = [&b"XYZ"[..], &0x0123_4567_89ab_cdef_0011_2233_4455_66ff_u128.to_be_bytes()].concat();
    let block = Crafted { count: 4, group_records: 4, seed: b"123".to_vec(), groups: vec![group.concat()], pool };
    let expected = ["12ab", "1cab", "12aYZ012", "01234567-89ab-cdef-0011-2233445566ff"];
    assert_eq!(block.decode(&alphabet()).0.unwrap(), expected.map(str::as_bytes));
}

#[test]
fn a_group_cannot_reach_outside_itself() {
    for (second_group, why) in [
        (vec![RECORD, A, COPY, A + 2], "a copy from the group before"),
        (vec![RECORD, A, A, COPY + 1, A + 1], "a copy longer than its distance"),
        (vec![RECORD, A, REPEAT], "a repeat with no distance"),
        (vec![RECORD + 3], "more than the seed"),
        (vec![RECORD, LITERAL + 1, A + 2], "a literal past the pool"),
        (vec![RECORD, HEX + 6, A], "digits past the pool"),
        (vec![RECORD, A, COPY], "no operand"),
        (vec![RECORD, A + 16], "an unknown token"),
        (vec![RECORD, A, RECORD], "one record too many"),
        (vec![A, RECORD], "codes before the first record"),
    ] {
        // Only a record code can end the group before.
        let first = (second_group[0] < REPEAT).then(|| b"12aa".to_vec());
        let groups = vec![vec![RECORD + 2, A, A], second_group, vec![RECORD, A + 1]];
        let block = Crafted { count: 3, group_records: 1, seed: b"12".to_vec(), groups, pool: b"XYZ".to_vec() };
        let alone = vec![first, None, Some(b"b".to_vec())];
        assert_eq!(block.decode(&alphabet()), (None, alone), "{why}");
    }
}

#[test]
fn a_block_decodes_to_its_limit_and_no_further() {
    for (last, fits) in [(39, true), (40, false)] {
        let codes =
            [&[RECORD, LITERAL + 63, A, COPY + 63, A + 64][..], &[REPEAT + 63; 1013], &[REPEAT + last]].concat();
        let block = Crafted { count: 1, group_records: 1, seed: vec![], groups: vec![codes], pool: vec![7; 64] };
        let record = fits.then(|| vec![7; MAX_BLOCK_LEN]);
        assert_eq!(block.decode(&alphabet()), (record.clone().map(|record| vec![record]), vec![record]));
    }
}

#[test]
fn any_change_to_a_dictionary_is_refused() {
    let dictionary = random_dictionary(&mut fastrand::Rng::with_seed(3));
    for position in (0..750).chain((750..dictionary.payload().len()).step_by(97)) {
        let mut changed = dictionary.payload().to_vec();
        changed[position] ^= 1;
        assert!(CopyDictionary::check(&changed, dictionary.token_list().len()).is_err(), "byte {position}");
    }
}

#[test]
fn parity_mends_any_one_page_but_not_two() {
    let payload = random_dictionary(&mut fastrand::Rng::with_seed(4)).payload().to_vec();
    for offset in [0, 16, 2048, 4080] {
        for page in 0..(offset + payload.len()).div_ceil(4096) {
            let mut damaged = payload.clone();
            damaged[(page * 4096).saturating_sub(offset)..payload.len().min((page + 1) * 4096 - offset)].fill(0xaa);
            assert_eq!(Dictionary::mend(damaged, offset as u64).unwrap().payload(), payload);
        }
    }
    let mut damaged = payload;
    damaged[..8192].fill(0xaa);
    assert!(Dictionary::mend(damaged, 0).is_none());
}

#[test]
fn crafted_tables_are_refused_though_their_parity_is_right() {
    const LENS: usize = 8;
    const BASES: usize = LENS + 236;
    let whole = alphabet().payload().to_vec();
    let check = |place: usize, bytes: &[u8]| {
        let mut body = whole[..whole.len() - parity::PARITY_BYTES].to_vec();
        body[place..][..bytes.len()].copy_from_slice(bytes);
        CopyDictionary::check(&parity::protect(body), 16)
    };
    assert!(check(LENS, &[1]).is_ok());
    assert!(check(LENS, &[33]).is_err(), "a token that is too long");
    assert!(check(LENS + 2, &[1]).is_err(), "a row after the last");
    assert!(check(BASES, &[0, 128]).is_err(), "tokens past the end");
    assert!(check(BASES + 2, &[0, 0]).is_err(), "a spare row that leads somewhere");
}
