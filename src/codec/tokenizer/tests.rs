use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use super::*;
use crate::codec::{Block, Bundle, DecodeScratch, EncodedBundle, Encoder, Method};
use crate::format::Frame;

const GROUPING: Grouping = Grouping { group_bytes: 64, cost: 0.3 };

fn bundle_of(records: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Bundle {
    let mut bundle = Bundle::default();
    records.into_iter().for_each(|record| bundle.push(record.as_ref()).unwrap());
    bundle
}

fn trained_on(sample: &Bundle, version: Version) -> Arc<Tokenizer> {
    let trial = Trial { is_other_data: true, is_thorough: true, expected_bytes: sample.bytes.len() };
    Arc::new(Tokenizer::train(version, sample.view(), GROUPING, trial, None, 1))
}

/// Checks that the records come back, and returns the encoding and the stored length of each block.
fn round_trip(tokenizer: &Arc<Tokenizer>, records: &Bundle) -> Vec<(Encoding, usize)> {
    let mut encoded = EncodedBundle::default();
    Encoder::new(None).encode(records.view(), &Method::Tokens(Arc::clone(tokenizer), GROUPING), &mut encoded).unwrap();
    let (header, payload) = tokenizer.frame();
    let dictionary = Dictionary::parse(Frame { header: &header, payload }).unwrap();
    let (mut expected, mut decoded, mut scratch) =
        (records.view().records(), Bundle::default(), DecodeScratch::default());
    for (header, span) in &encoded.blocks {
        let block = Block::parse(Frame { header, payload: &encoded.payloads[span.clone()] }).unwrap();
        block.decode(0, Some(&dictionary), &mut scratch, &mut decoded).unwrap();
        assert!(decoded.view().records().all(|record| Some(record) == expected.next()));
    }
    assert_eq!(expected.next(), None);
    encoded.blocks.iter().map(|(header, span)| (header.encoding().unwrap(), span.len())).collect()
}

#[test]
fn the_matcher_spells_each_record_in_as_few_codes_as_a_plain_greedy_search() {
    let mut random = fastrand::Rng::with_seed(4);
    // Few letters, zero among them, make tokens that are each other's prefixes and look like padding.
    for letters in [1, 2, 3, 8] {
        let mut text = |len: Range<usize>| (0..random.usize(len)).map(|_| random.u8(..letters)).collect::<Vec<_>>();
        let tokens: Vec<Vec<u8>> = (0..=255).map(|byte| vec![byte]).chain((0..2000).map(|_| text(2..33))).collect();
        let tokens: Vec<&[u8]> = tokens.iter().map(Vec::as_slice).collect();
        let known: HashSet<&[u8]> = tokens.iter().copied().collect();
        let bundle = bundle_of((0..2500).map(|_| text(0..100)));
        let mut greedy_codes = 0;
        for mut rest in bundle.view().records() {
            while let Some(len) = (1..=rest.len().min(32)).rfind(|&len| known.contains(&rest[..len])) {
                rest = &rest[len..];
                greedy_codes += 1;
            }
        }

        let (mut parser, spellings) = (Parser::default(), Vec::from_iter(tokens.iter().copied().map(Spelling::new)));
        parser.parse(&Matcher::new(&spellings, 0).unwrap(), bundle.view(), GROUPING.plan(Version::One, BLOCK_BYTES));
        let codes: Vec<u16> = parser.blocks().flat_map(|block| block.codes).copied().collect();
        assert!(codes.iter().flat_map(|&code| tokens[usize::from(code)]).eq(bundle.view().content()));
        assert!(
            codes.len().abs_diff(greedy_codes) * 500 <= greedy_codes,
            "{letters} letters: {} codes for {greedy_codes}",
            codes.len()
        );
    }
}

#[test]
fn a_dictionary_that_lacks_a_byte_is_not_taken_up() {
    let bytes: Vec<u8> = (0..=255).collect();
    let tokens: Vec<&[u8]> = bytes.chunks(1).collect();
    let take_up = |tokens, version| Tokenizer::new(Dictionary::Tokens(TokenDictionary::encode(tokens).into()), version);
    assert!(take_up(&tokens, Version::One).is_some());
    assert!(take_up(&tokens[1..], Version::One).is_none());
    assert!(take_up(&tokens, Version::Two).is_none());
}

#[test]
fn records_of_every_shape_come_back_in_both_formats() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut record = || {
        let mut record = Vec::new();
        for _ in 0..[0, 3, 3, 3, 12, 300][random.usize(..6)] * usize::from(random.u8(..10) > 0) {
            let len = random.usize(1..80);
            match random.u8(..8) {
                0 => record.extend((0..len).map(|_| random.digit(16) as u8)),
                1 => record.extend((0..len / 2).map(|index| {
                    if index % 5 == 3 && (8..24).contains(&index) { b'-' } else { random.digit(16) as u8 }
                })),
                2 => record.extend((0..len).map(|_| random.u8(..))),
                3 => record.extend(std::iter::repeat_n(0, len)),
                4 => record.extend_from_within(random.usize(..=record.len()).max(record.len().saturating_sub(len))..),
                _ => record.extend(
                    &b"GET /index.html HTTP/1.1 200 Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox"[..len],
                ),
            }
        }
        record
    };
    let mut records = bundle_of((0..250).map(|_| record()));
    for len in [MAX_RECORD_BYTES - 1, MAX_RECORD_BYTES, 0, MAX_RECORD_BYTES + 1, 30_000, 30_000, 30_000] {
        records.push(&b"GET /index.html ".repeat(5000)[..len]).unwrap();
    }
    (0..3000).for_each(|_| records.push(b"").unwrap());
    for version in [Version::One, Version::Two] {
        let tokenizer = trained_on(&records, version);
        let blocks = round_trip(&tokenizer, &records);
        assert!(blocks.iter().filter(|(encoding, _)| *encoding == tokenizer.encoding()).count() > 10);
    }
}

#[test]
fn identifiers_take_half_their_length_and_are_stored_once_in_a_block() {
    let mut random = fastrand::Rng::with_seed(6);
    let mut uuid = || {
        (0..36).map(|index| if copies::hex::UUID_DASHES.contains(&index) { '-' } else { random.digit(16) }).collect()
    };
    let uuids: Vec<String> = (0..2000).map(|_| uuid()).collect();
    let stored_per_record = |distinct: usize| {
        let records = bundle_of((0..2000).map(|index| format!("request {} was served", uuids[index % distinct])));
        round_trip(&trained_on(&records, Version::Two), &records).iter().map(|(_, len)| len).sum::<usize>() / 2000
    };
    assert!(stored_per_record(2000) <= 16 + 8);
    assert!(stored_per_record(20) <= 9);
}
