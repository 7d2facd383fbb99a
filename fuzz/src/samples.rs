//! Small valid files that between them have every kind of part.

use capturefile::{Codec, Durability, SeriesPosition, Writer, fuzzing};

use crate::Scratch;

pub const CODECS: [Codec; 4] = [Codec::None, Codec::Auto, Codec::Lz4, Codec::Zstd];

pub fn line(random: &mut fastrand::Rng) -> Vec<u8> {
    const WORDS: [&str; 6] = ["GET /users/all ", "status=200 ", "host=web-1 ", "error: timeout ", "ms=12 ", "ok "];
    (0..random.usize(..12)).flat_map(|_| WORDS[random.usize(..WORDS.len())].bytes()).collect()
}

/// A line that may end with what no dictionary has, so that format 2 spells it with literals, copies and hexadecimal.
pub fn varied_line(random: &mut fastrand::Rng) -> Vec<u8> {
    let (len, digits) = (random.usize(..40), format!("{:032x}", random.u128(..)));
    let end = match random.u8(..6) {
        0 => digits.repeat(2)[..16 + len].to_owned(),
        1 => [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &digits[part]).join("-"),
        2 => (0..len).map(|_| random.uppercase()).collect::<String>().repeat(2),
        _ => String::new(),
    };
    [line(random), end.into_bytes()].concat()
}

/// Appends enough to train a dictionary on. After a rollback the writer still has it, and uses it for small commits.
pub fn train(writer: &mut Writer) {
    let mut random = fastrand::Rng::with_seed(0);
    for _ in 0..2800 {
        writer.append(&line(&mut random)).unwrap();
    }
}

pub fn file(format_version: u32, codec: Codec, seed: u64) -> Vec<u8> {
    let (path, mut random) = (Scratch::new("sample"), fastrand::Rng::with_seed(seed));
    let options = Writer::options().codec(codec).durability(Durability::Relaxed).threads(1).application("seed", 1);
    let options = match format_version {
        2 if seed > 1 => options.series_position(SeriesPosition { id: 7, first: 1000 }),
        _ => options.format_version(format_version),
    };
    let block_bytes = if seed == 3 { 600 } else { 150 };
    let mut writer = fuzzing::tiny(options, 1 + seed as u32 % 2, block_bytes).open(&path.0).unwrap();
    if codec == Codec::Auto {
        train(&mut writer);
        train(&mut writer);
        writer.rollback().unwrap();
    }
    for lines in [20, 10 * seed, 1] {
        if lines > 1 {
            writer.append_fixed(4, &[7; 400]).unwrap();
            writer.commit().unwrap();
        }
        for _ in 0..lines {
            writer.append(&varied_line(&mut random)).unwrap();
        }
        writer.set_metadata(Some(&vec![b'm'; if seed.is_multiple_of(2) { 100 } else { 5 }])).unwrap();
        writer.commit().unwrap();
    }
    assert!(codec != Codec::Auto || writer.reader().unwrap().info().blocks.tokens > 0);
    drop(writer);
    std::fs::read(&path.0).unwrap()
}
