//! Old-format files of a tiny geometry, and the way from any bytes to such a file whose checksums are all valid.
//!
//! In an input, the data area is whole; sealing copies each master's partial page out of it.

use std::io::{Read, Write};

use capturefile::Writer;
use flate2::read::DeflateDecoder;
use flate2::write::ZlibEncoder;
use flate2::{Compression, Crc};

use crate::{Scratch, samples};

const PAGE: usize = 256;
const MASTER: usize = 3 * PAGE;
const SLOTS: [usize; 2] = [PAGE, PAGE + MASTER];
const DATA_START: usize = PAGE + 2 * MASTER;
const LIMIT: usize = 8;

fn number(bytes: &[u8], offset: usize, len: usize) -> usize {
    bytes[offset..offset + len].iter().fold(0, |number, &byte| number << 8 | usize::from(byte))
}

pub fn seal(input: &[u8]) -> Vec<u8> {
    let mut file = input.to_vec();
    file.resize(file.len().max(DATA_START), 0);
    let mut offset = DATA_START;
    while offset + 4 <= file.len() {
        let len = number(&file, offset, 4);
        let Some(stream) = file[offset + 4..].get_mut(..len).filter(|_| len >= 6) else { break };
        let (mut content, mut encoder) = (Vec::new(), ZlibEncoder::new(Vec::new(), Compression::none()));
        let _ = DeflateDecoder::new(&stream[2..]).take(1 << 20).read_to_end(&mut content);
        encoder.write_all(&content).unwrap();
        stream[len - 4..].copy_from_slice(encoder.finish().unwrap().last_chunk::<4>().unwrap());
        offset += 4 + len;
    }
    for slot in SLOTS {
        let limit = number(&file, slot + LIMIT, 8);
        if limit <= file.len() {
            file.copy_within(limit - limit % PAGE..limit, slot + PAGE);
        }
        let mut crc = Crc::new();
        crc.update(&file[slot + 4..slot + MASTER]);
        file[slot..slot + 4].copy_from_slice(&crc.sum().to_be_bytes());
    }
    file
}

/// An input that seals to a valid file.
pub fn sample(magic: &str, seed: u64) -> Vec<u8> {
    let numbers = [2, PAGE as u32, PAGE as u32, 2 + seed as u32 % 3].map(u32::to_be_bytes);
    let mut empty = [magic.as_bytes(), &[0], numbers.as_flattened()].concat();
    empty.resize(DATA_START, 0);
    for (slot, serial) in SLOTS.into_iter().zip([2, 1]) {
        empty[slot + 7] = serial;
        empty[slot + LIMIT..][..8].copy_from_slice(&DATA_START.to_be_bytes());
    }
    let (path, mut random) = (Scratch::new("sample"), fastrand::Rng::with_seed(seed));
    std::fs::write(&path.0, seal(&empty)).unwrap();
    let mut writer = Writer::open(&path.0).unwrap();
    for lines in [10 * seed, 3] {
        for _ in 0..lines {
            writer.append(&samples::line(&mut random)).unwrap();
        }
        writer.set_metadata(Some(b"resume at 42")).unwrap();
        writer.commit().unwrap();
    }
    drop(writer);

    let mut file = std::fs::read(&path.0).unwrap();
    let newest = SLOTS.into_iter().max_by_key(|&slot| number(&file, slot + 4, 4)).unwrap();
    let limit = number(&file, newest + LIMIT, 8);
    file.resize(limit, 0);
    file.copy_within(newest + PAGE..newest + PAGE + limit % PAGE, limit - limit % PAGE);
    std::fs::write(&path.0, seal(&file)).unwrap();
    let report = capturefile::verify(&path.0).unwrap();
    assert!(report.is_intact() && report.records == 10 * seed + 3, "sealing differs from the writer's");
    file
}
