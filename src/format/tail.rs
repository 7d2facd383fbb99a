//! The tail: a root's last records, each preceded by its length in one or two bytes.

use crate::error::{ErrorKind, damaged};

const LONG: u8 = 0x80;
const MAX_TAIL_RECORD_BYTES: usize = 0x7fff;

/// Adds `record` if the tail then has at most `capacity` bytes.
pub(crate) fn push_tail_record(tail: &mut Vec<u8>, record: &[u8], capacity: usize) -> bool {
    let [high, low] = (record.len() as u16).to_be_bytes();
    let prefix: &[u8] = if record.len() < LONG.into() { &[low] } else { &[LONG | high, low] };
    let fits = record.len() <= MAX_TAIL_RECORD_BYTES && tail.len() + prefix.len() + record.len() <= capacity;
    if fits {
        tail.extend_from_slice(prefix);
        tail.extend_from_slice(record);
    }
    fits
}

pub(crate) fn tail_records(mut tail: &[u8]) -> impl Iterator<Item = Result<&[u8], ErrorKind>> {
    std::iter::from_fn(move || {
        let split = match std::mem::take(&mut tail) {
            [] => return None,
            [short @ ..LONG, rest @ ..] => rest.split_at_checked((*short).into()),
            [high, low, rest @ ..] => rest.split_at_checked(u16::from_be_bytes([high & !LONG, *low]).into()),
            [_] => None,
        };
        let Some((record, rest)) = split else { return Some(Err(damaged("a record runs past the tail"))) };
        tail = rest;
        Some(Ok(record))
    })
}
