//! Each codec's decoder on any payload, and the token kernels against each other and against a table lookup.

use std::sync::LazyLock;

use capturefile::fuzzing;

use crate::compact::{COPIES, FRAMES_START, number};
use crate::{Input, Scratch};

const ENCODING: u8 = 7;
const HAS_TABLE: u8 = 8;
const KERNELS: u8 = 16;
const ROUND_TRIP: u8 = 32;

/// Stands in for an empty one. Any change spoils a dictionary of format 2, and so would hide what changed codes do.
static WHOLE_DICTIONARY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let file = crate::samples::file(2, capturefile::Codec::Auto, 0);
    frames(&file).find(|(header, _)| header[4] == b'D').unwrap().1.to_vec()
});

pub fn run(data: &[u8]) {
    let mut input = Input(data);
    let mode = input.byte();
    if mode & KERNELS != 0 {
        return kernels(input);
    }
    if mode & ROUND_TRIP != 0 {
        return round_trip(mode, input);
    }
    let (count, dictionary_len) = (input.number(), input.number());
    // Copies, so that a read past either's end is a read past an allocation.
    let (dictionary, payload) = (input.bytes(dictionary_len.into()).to_vec(), input.0.to_vec());
    let dictionary = if dictionary.is_empty() { &*WHOLE_DICTIONARY } else { &dictionary };
    if let Some((bytes, lengths)) =
        fuzzing::decode_block(mode & ENCODING, mode & HAS_TABLE != 0, count, &payload, dictionary)
    {
        assert_eq!((lengths.len(), lengths.iter().sum()), (count.into(), bytes.len()));
    }
}

fn kernels(mut input: Input<'_>) {
    let (mut first_codes, mut first_bytes, mut bytes, mut spans) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let mut random = fastrand::Rng::with_seed(0);
    for len in 1..=16 {
        first_codes.extend((spans.len() as u16).to_le_bytes());
        first_bytes.extend((bytes.len() as u16).to_le_bytes());
        let count = usize::from(input.number()).min(4096 - spans.len());
        spans.extend((0..count).map(|index| bytes.len() + index * len).map(|start| start..start + len));
        let start = bytes.len();
        bytes.resize(start + count * len, 0);
        random.fill(&mut bytes[start..]);
    }
    let dictionary = [&first_codes[..], &first_bytes, &bytes, &[0; 15]].concat();
    let (start, codes) = (usize::from(input.byte()), input.0.to_vec());
    let span = start.min(codes.len() * 2 / 3)..codes.len() * 2 / 3;
    let [fast, portable] = fuzzing::decode_with_both_kernels(&dictionary, &codes, span.clone());
    if fuzzing::is_valid_dictionary(&dictionary) {
        let code = |index: usize| number(&codes, index * 3 / 2, 2) as usize >> (index % 2 * 4) & 0xfff;
        let tokens: Option<Vec<&[u8]>> = span.map(|index| Some(&bytes[spans.get(code(index))?.clone()])).collect();
        assert_eq!(fast, portable);
        assert_eq!(fast, tokens.map(|tokens| tokens.concat()));
    }
}

fn round_trip(mode: u8, input: Input<'_>) {
    let path = Scratch::new("round-trip");
    // The writer takes up this file's dictionary.
    static TRAINED: LazyLock<Vec<u8>> = LazyLock::new(|| crate::samples::file(2, capturefile::Codec::Auto, 0));
    if mode & COPIES != 0 {
        std::fs::write(&path.0, &*TRAINED).unwrap();
    }
    let options = capturefile::Writer::options().codec(crate::samples::CODECS[usize::from(mode & 3)]);
    let mut writer = fuzzing::tiny(options, 2, 1000).open(&path.0).unwrap();
    let before = writer.len() as usize;
    let records = || input.0.split(|&byte| byte == b'\n');
    records().try_for_each(|record| writer.append(record).map(drop)).unwrap();
    writer.commit().unwrap();
    assert!(writer.reader().unwrap().iter().skip(before).map(|record| record.unwrap().to_vec()).eq(records()));
}

/// The header and the payload of each frame of a sample file.
fn frames(file: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut rest = &file[FRAMES_START..];
    std::iter::from_fn(move || {
        let header = rest.split_off(..32)?;
        let len = number(header, 8, 4) as usize;
        Some((header, &rest.split_off(..len.next_multiple_of(16))?[..len]))
    })
}

/// An input for each block of a sample file.
pub fn seeds(file: &[u8]) -> Vec<Vec<u8>> {
    let (mut seeds, mut dictionary) = (Vec::new(), &[][..]);
    for (header, payload) in frames(file) {
        if header[4] == b'D' {
            dictionary = payload;
        } else if header[4] == b'B' {
            let (mode, len) = (header[5] | (header[6] * HAS_TABLE), (dictionary.len() as u16).to_le_bytes());
            seeds.push([&[mode], &header[12..14], &len, dictionary, payload].concat());
            seeds.extend((header[5] == COPIES).then(|| [&[mode], &header[12..14], &[0, 0], payload].concat()));
        }
    }
    let identifiers = b"ok 0123456789abcdef0123 ok 01234567-89ab-cdef-0123-456789abcdef QZXJKVWQZ ok \n".repeat(8);
    seeds.push([&[ROUND_TRIP | COPIES | 1][..], &identifiers].concat());
    seeds.push([&[KERNELS][..], &[0, 1].repeat(16), &file[FRAMES_START..][..200]].concat());
    seeds.push([&[ROUND_TRIP | (seeds[0][0] & 3)][..], &b"a line, and a line\n\n".repeat(30)].concat());
    seeds
}
