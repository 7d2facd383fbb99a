//! Option values that several commands share.

use std::ops::Range;

use clap::ValueEnum;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// One record a line; on input, also with CRLF or a BOM, in UTF-16, or compressed
    #[default]
    Text,
    /// Each record ends at LF, byte for byte
    Lines,
    /// Each record ends at NUL, byte for byte
    Nul,
    /// Each record preceded by its length, 8 bytes little-endian
    Framed,
    /// One encoded record a line
    Base64,
    /// One record per input file; on output, the bare bytes
    Whole,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Codec {
    /// Small files and fast reads, for most data
    #[default]
    Auto,
    /// The fastest compressed writes
    Lz4,
    /// The smallest files
    Zstd,
    /// No compression
    None,
}

impl From<Codec> for capturefile::Codec {
    fn from(codec: Codec) -> Self {
        match codec {
            Codec::Auto => Self::Auto,
            Codec::Lz4 => Self::Lz4,
            Codec::Zstd => Self::Zstd,
            Codec::None => Self::None,
        }
    }
}

/// `A..B`, where either end may be left out.
#[derive(Clone, Copy)]
pub struct Numbers {
    start: Option<u64>,
    end: u64,
}

impl Numbers {
    pub const ALL: Self = Self { start: None, end: u64::MAX };

    /// Its part of `kept`, the numbers of a log that comes after `earlier_records` of the count.
    pub fn within(self, kept: Range<u64>, earlier_records: u64) -> Range<u64> {
        let clip = |number: u64| number.saturating_sub(earlier_records).clamp(kept.start, kept.end);
        clip(self.start.unwrap_or(0))..clip(self.end)
    }

    /// The number in such a log of the record that it asks to start at, if it does.
    pub fn named_start(self, earlier_records: u64) -> Option<u64> {
        self.start.filter(|&start| start < self.end)?.checked_sub(earlier_records)
    }
}

pub fn parse_range(text: &str) -> Result<Numbers, String> {
    let (start, end) = text.split_once("..").ok_or("write a range as A..B, A.. or ..B")?;
    let number = |text: &str| match text {
        "" => Ok(None),
        _ => text.parse().map(Some).map_err(|_| format!("'{text}' is not a record number")),
    };
    let range = Numbers { start: number(start)?, end: number(end)?.unwrap_or(u64::MAX) };
    if range.start > Some(range.end) {
        return Err("the range ends before it starts".into());
    }
    Ok(range)
}
