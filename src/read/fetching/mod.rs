//! Checked frames, through a map or by ranges.

mod frames;
mod twins;
mod verified;

pub(crate) use frames::Frames;
pub(super) use frames::{DICTIONARY_BYTES_GUESS, Held, NODE_PATTERN};
