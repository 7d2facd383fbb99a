//! Recognises compression and text encodings by an input's first bytes.

use std::io::{self, BufReader, Cursor, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use super::{invalid, read_some};

const GZIP: &[u8] = b"\x1f\x8b\x08";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
/// `pzstd` starts its files with a skippable frame of four bytes.
const PARALLEL_ZSTD: &[u8] = b"\x50\x2a\x4d\x18\x04";
/// What would be cut into meaningless lines, and the way to read it.
const NOT_TEXT: [(&[u8], &str); 7] = [
    (b"\x89CAP\r\n\x1a\n", CAPTURE_FILE),
    (b"MioCapture\0", CAPTURE_FILE),
    (b"WebCapture\0", CAPTURE_FILE),
    (b"\xfd7zXZ\0", "xz data; pipe it through `xz -dc`"),
    (b"BZh91AY&SY", "bzip2 data; pipe it through `bzip2 -dc`"),
    (b"\x04\x22\x4d\x18", "LZ4 data; pipe it through `lz4 -dc`"),
    (b"PK\x03\x04", "a zip archive; pipe it through `unzip -p`"),
];
const CAPTURE_FILE: &str = "a capture file; join such files with `capture copy`";
const UTF_32_MARKS: [&[u8]; 2] = [b"\xff\xfe\0\0", b"\0\0\xfe\xff"];
const OTHER_MARKS: [&[u8]; 3] = [b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"];
const HEAD_BYTES: usize = 4096;
const PACKED_BUFFER_BYTES: usize = 128 << 10;

/// Reads until it is clear whether the input starts with one of `marks`, and no further: more may never come.
fn read_head(source: &mut impl Read, marks: &[&[u8]]) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    let mut buffer = [0; HEAD_BYTES];
    while marks.iter().any(|mark| mark.len() > head.len() && mark.starts_with(&head)) {
        match read_some(source, &mut buffer)? {
            0 => break,
            count => head.extend_from_slice(&buffer[..count]),
        }
    }
    Ok(head)
}

/// Returns the bytes that `source` stands for, and whether they were compressed.
pub fn unpack(mut source: impl Read + 'static) -> io::Result<(Box<dyn Read>, bool)> {
    let head = read_head(&mut source, &[&[GZIP, ZSTD, PARALLEL_ZSTD], &NOT_TEXT.map(|(mark, _)| mark)[..]].concat())?;
    if let Some((_, what)) = NOT_TEXT.iter().find(|(mark, _)| head.starts_with(mark)) {
        return Err(invalid(format!("this is not text but {what}")));
    }
    if head.is_empty() {
        // A terminal would wait for a second end of input.
        return Ok((Box::new(io::empty()), false));
    }
    let is_gzip = head.starts_with(GZIP);
    let is_zstd = head.starts_with(ZSTD) || head.starts_with(PARALLEL_ZSTD);
    let source = Cursor::new(head).chain(source);
    if !is_gzip && !is_zstd {
        return Ok((Box::new(source), false));
    }
    let packed = BufReader::with_capacity(PACKED_BUFFER_BYTES, source);
    if is_gzip {
        Ok((Box::new(Unpacker("gzip", flate2::bufread::MultiGzDecoder::new(packed))), true))
    } else {
        Ok((Box::new(Unpacker("zstd", zstd::Decoder::with_buffer(packed)?)), true))
    }
}

/// Names the compression in its decoder's errors.
struct Unpacker<R>(&'static str, R);

impl<R: Read> Read for Unpacker<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        read_some(&mut self.1, buffer).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => invalid(format!("the {} data is cut short", self.0)),
            _ => invalid(format!("cannot unpack the {} data: {error}", self.0)),
        })
    }
}

pub enum Evidence {
    ByteOrderMark(&'static Encoding),
    LooksLike(&'static Encoding),
    None,
}

/// Returns the text without its byte-order mark, and what its start says of its encoding.
pub fn find_encoding(mut source: impl Read) -> io::Result<(impl Read, Evidence)> {
    let mut head = read_head(&mut source, &[&UTF_32_MARKS[..], &OTHER_MARKS].concat())?;
    if UTF_32_MARKS.iter().any(|mark| head.starts_with(mark)) {
        return Err(invalid("UTF-32 is not supported; convert it with `iconv -f UTF-32 -t UTF-8`"));
    }
    let evidence = match Encoding::for_bom(&head) {
        Some((encoding, mark_bytes)) => {
            head.drain(..mark_bytes);
            Evidence::ByteOrderMark(encoding)
        }
        None if looks_like_utf16(&head, u16::from_le_bytes) => Evidence::LooksLike(UTF_16LE),
        None if looks_like_utf16(&head, u16::from_be_bytes) => Evidence::LooksLike(UTF_16BE),
        None => Evidence::None,
    };
    Ok((Cursor::new(head).chain(source), evidence))
}

/// Mostly ASCII and free of control codes when read as UTF-16, and more than a few letters between NULs.
fn looks_like_utf16(head: &[u8], unit: fn([u8; 2]) -> u16) -> bool {
    let units: Vec<u16> = head.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
    let ascii = units.iter().filter(|&&unit| unit < 0x80).count();
    let has_controls = units.iter().any(|unit| matches!(unit, 0..=8 | 14..=26 | 28..=31));
    ascii * 2 > units.len() && !has_controls && (units.len() >= 16 || units.contains(&u16::from(b'\n')))
}
