use super::*;
use crate::format::{Encoding, FrameHeader};

#[test]
fn only_an_identical_dictionary_stands_in() {
    let [tokens, copies] = [Encoding::Tokens, Encoding::Copies].map(|encoding| FrameHeader::dictionary(encoding, 16));
    let beyond = ALIGN << u32::BITS;
    let stored = [
        (160, &copies, b"one", 160),
        (320, &copies, b"two", 320),
        (480, &copies, b"one", 160),
        (640, &copies, b"two", 320),
        (beyond + 800, &copies, b"one", beyond + 800),
        (800, &tokens, b"one", 800),
    ];
    let peek = |wanted| {
        stored.iter().find(|found| found.0 == wanted).map(|&(_, header, payload, _)| Frame { header, payload })
    };
    let twins = Twins::default();
    stored.iter().for_each(|&(offset, ..)| twins.add(offset, peek(offset).unwrap(), peek));
    assert_eq!(stored.map(|(offset, ..)| twins.original(offset)), stored.map(|(.., original)| original));
}
