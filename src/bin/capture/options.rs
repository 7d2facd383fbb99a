//! Option values that several commands share.

use std::ops::Range;

use clap::ValueEnum;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// Lines as people save them: LF or CRLF, with or without a BOM, UTF-16, gzip or zstd
    #[default]
    Text,
    /// Split at LF, byte for byte
    Lines,
    /// Split at NUL, byte for byte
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

/// Parses `A..B`, where either end may be left out.
pub fn parse_range(text: &str) -> Result<Range<u64>, String> {
    let (start, end) = text.split_once("..").ok_or("write a range as A..B, A.. or ..B")?;
    let number = |text: &str, default| match text {
        "" => Ok(default),
        _ => text.parse().map_err(|_| format!("'{text}' is not a record number")),
    };
    let range = number(start, 0)?..number(end, u64::MAX)?;
    if range.start > range.end {
        return Err("the range ends before it starts".into());
    }
    Ok(range)
}

/// The part of `range` that lies below `len`; everything, without a range.
pub fn clip(range: Option<Range<u64>>, len: u64) -> Range<u64> {
    range.map_or(0..len, |range| range.start.min(len)..range.end.min(len))
}
