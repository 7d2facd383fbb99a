//! What verifying reports.

use std::ops::Range;

use crate::check::shared::damaged_records;
use crate::error::{Damage, Part};
use crate::flaw::{Flaw, Place};

/// What [`verify`](crate::verify()) found.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verification {
    /// How many records the newest commit has, damaged ones included. 0 if no root is valid.
    pub records: u64,
    /// Every damaged part, in the order of the file. Neighbouring blocks with the same problem are listed as one.
    pub damage: Vec<Damage>,
    /// Whether the last writer finished, and left the newest commit in two slots. A crash is not damage. The old
    /// formats keep no sign of this, so for them it means that both masters are sound and no writer is at work.
    pub closed_cleanly: bool,
    /// Whether a writer held the file.
    pub has_writer: bool,
    /// How many bytes follow the newest commit. The next writer discards them. On Windows, a writer that closes
    /// beside a mapped reader may leave zeros there. 0 for the old formats, whose files grow ahead of need.
    pub uncommitted_bytes: u64,
}

impl Verification {
    /// Whether no damage was found.
    pub fn is_intact(&self) -> bool {
        self.damage.is_empty()
    }

    /// The records that cannot be read, as ranges in order that do not touch.
    pub fn damaged_records(&self) -> Vec<Range<u64>> {
        damaged_records(&self.damage)
    }
}

pub(super) fn cut_short(expected: u64, found: u64) -> Damage {
    Place::new(Part::File, found).damage(Flaw::mismatch("it is cut short", expected, found))
}
