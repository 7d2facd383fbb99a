//! A file without its padding, so that mutations land on bytes that matter, and the way back to a file whose checksums
//! are all valid, so that the mutations get past them.
//!
//! The compact form is a byte that says which parts to wipe, the header's fields, two slots, and the frames.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::Input;

const PAGE: usize = 4096;
const HEADER_BYTES: usize = 64;
const EDGE_OFFSET: usize = 512;
const SLOT_BYTES: usize = EDGE_OFFSET + 160;
pub const FRAMES_START: usize = 4 * PAGE;
/// The encoding of tokens and copies.
pub const COPIES: u8 = 4;

pub fn number(bytes: &[u8], offset: usize, len: usize) -> u64 {
    bytes[offset..offset + len].iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn put(bytes: &mut [u8], offset: usize, value: &[u8]) {
    bytes[offset..offset + value.len()].copy_from_slice(value);
}

/// `file` must have the geometry of [`capturefile::fuzzing::tiny`].
pub fn shrink(file: &[u8], wipe: u8) -> Vec<u8> {
    let mut slots = [1, 2, 3].map(|page| &file[page * PAGE..][..SLOT_BYTES]);
    slots.sort_by_key(|slot| number(slot, 24, 8));
    [&[wipe], &file[..HEADER_BYTES], slots[0], slots[2], &file[FRAMES_START..]].concat()
}

pub fn expand(compact: &[u8]) -> Vec<u8> {
    let (mut input, mut file) = (Input(compact), vec![0; FRAMES_START]);
    let wipe = input.byte();
    put(&mut file, 0, input.bytes(HEADER_BYTES));
    let checksum = xxh3_64(&file[16..512]);
    put(&mut file, 8, &checksum.to_le_bytes());
    let file_id = number(&file, 40, 8);

    let (older, newest) = (input.bytes(SLOT_BYTES), input.bytes(SLOT_BYTES));
    for (slot, content) in file[PAGE..].chunks_mut(PAGE).zip([older, newest, newest]) {
        put(slot, 0, content);
        seal_root(slot, file_id);
    }
    file.extend(input.0);
    let mut offset = FRAMES_START;
    while offset + 32 <= file.len() {
        let end = file.len().min(offset + 32 + number(&file, offset + 8, 4).next_multiple_of(16) as usize);
        let (frame, seed) = (&mut file[offset..end], file_id ^ offset as u64);
        if frame[4..6] == [b'D', COPIES] {
            seal_dictionary(&mut frame[32..]);
        }
        put(frame, 24, &(xxh3_64(&frame[32..]) ^ seed).to_le_bytes());
        put(frame, 0, &(xxh3_64_with_seed(&frame[4..32], seed) as u32).to_le_bytes());
        offset = end;
    }

    // Recovery has paths that only real damage opens.
    let parts =
        [0..PAGE, PAGE..2 * PAGE, 2 * PAGE..4 * PAGE, 2 * PAGE + 160..3 * PAGE, 3 * PAGE + EDGE_OFFSET..4 * PAGE];
    for (_, part) in parts.into_iter().enumerate().filter(|(bit, _)| wipe >> bit & 1 == 1) {
        file[part].fill(0);
    }
    if let Some(byte) = file.get_mut(FRAMES_START + usize::from(wipe >> 5) * 100).filter(|_| wipe >> 5 > 0) {
        *byte ^= 1;
    }
    file
}

/// A dictionary of format 2 has a checksum and a page of parity of its own.
fn seal_dictionary(payload: &mut [u8]) {
    let Some(body_len) = payload.len().checked_sub(PAGE).filter(|&len| len >= 8) else { return };
    let (body, parity) = payload.split_at_mut(body_len);
    put(body, 0, &xxh3_64(&body[8..]).to_le_bytes());
    parity.fill(0);
    for page in body.chunks(PAGE) {
        parity.iter_mut().zip(page).for_each(|(sum, byte)| *sum ^= byte);
    }
    parity.rotate_left(body_len % PAGE);
}

fn seal_root(slot: &mut [u8], file_id: u64) {
    let inline_end = EDGE_OFFSET.min(160 + number(slot, 124, 4) as usize);
    let edge_end = PAGE.min(EDGE_OFFSET + 16 * number(slot, 144, 4) as usize);
    put(slot, 16, &file_id.to_le_bytes());
    put(slot, 128, &xxh3_64(&slot[160..inline_end]).to_le_bytes());
    put(slot, 136, &xxh3_64(&slot[EDGE_OFFSET..edge_end]).to_le_bytes());
    put(slot, 8, &xxh3_64_with_seed(&slot[16..160], file_id).to_le_bytes());
}
