//! The `text` format: lines in any usual encoding, with any usual line end.

use std::io;
use std::mem;
use std::sync::Once;

use encoding_rs::{Decoder, DecoderResult, Encoding};
use memchr::{memchr, memchr_iter};

use super::invalid;
use super::split::{Chunk, Delimited, Splitter};
use crate::terminal;

/// How far past the first CR to look for an LF before lines are taken to end at CR.
const LOOKAHEAD_BYTES: usize = 16 << 20;

#[derive(Clone, Copy, PartialEq)]
enum LineEnd {
    Unknown,
    Lf,
    Cr,
}

pub struct Text {
    input_name: String,
    decoder: Option<Decoder>,
    decoded: Vec<u8>,
    checking_utf8: bool,
    line_end: LineEnd,
    /// Bytes whose meaning depends on what follows them.
    held: Vec<u8>,
    splitter: Delimited,
    lines: u64,
}

impl Text {
    /// Without an `encoding`, bytes are kept as they are.
    pub fn new(input_name: String, encoding: Option<&'static Encoding>) -> Self {
        Self {
            input_name,
            decoder: encoding.map(Encoding::new_decoder_without_bom_handling),
            decoded: Vec::new(),
            checking_utf8: encoding.is_none(),
            line_end: LineEnd::Unknown,
            held: Vec::new(),
            splitter: Delimited::new(b'\n'),
            lines: 0,
        }
    }

    /// The number of the line that is under way after `bytes`, the start of a chunk.
    fn line_after(&self, bytes: &[u8]) -> u64 {
        self.lines + 1 + memchr_iter(self.splitter.delimiter, bytes).count() as u64
    }

    fn decode(&mut self, bytes: &mut Vec<u8>, at_end: bool) -> io::Result<()> {
        let Some(decoder) = &mut self.decoder else { return Ok(()) };
        let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len()).expect("chunks are small");
        self.decoded.resize(room, 0);
        let (result, _, written) = decoder.decode_to_utf8_without_replacement(bytes, &mut self.decoded, at_end);
        self.decoded.truncate(written);
        mem::swap(bytes, &mut self.decoded);
        let encoding = decoder.encoding().name();
        match result {
            DecoderResult::InputEmpty => Ok(()),
            _ => Err(invalid(format!(
                "line {} is not valid {encoding}; name the right --encoding, or keep the bytes with --format lines",
                self.line_after(bytes)
            ))),
        }
    }

    /// Puts the held bytes before `bytes`, unless the line end is still in doubt after them.
    fn settle_line_end(&mut self, bytes: &mut Vec<u8>, at_end: bool) -> io::Result<()> {
        if self.line_end != LineEnd::Lf && memchr(b'\n', bytes).is_some() {
            if self.line_end == LineEnd::Cr {
                return Err(invalid(format!(
                    "an LF follows more than {} MiB of lines that end at CR; --format lines splits at LF alone",
                    LOOKAHEAD_BYTES >> 20
                )));
            }
            self.line_end = LineEnd::Lf;
        }
        if self.line_end == LineEnd::Unknown && memchr(b'\r', &self.held).is_some() {
            self.held.append(bytes);
            if !at_end && self.held.len() <= LOOKAHEAD_BYTES {
                return Ok(());
            }
            self.line_end = LineEnd::Cr;
            self.splitter.delimiter = b'\r';
        }
        if !self.held.is_empty() {
            self.held.append(bytes);
            mem::swap(bytes, &mut self.held);
        }
        Ok(())
    }

    /// Moves an ambiguous CR or half a character from the end of `bytes` to `held`, and warns of other encodings.
    fn hold_back(&mut self, bytes: &mut Vec<u8>, at_end: bool) {
        let mut settled = match self.line_end {
            LineEnd::Unknown => memchr(b'\r', bytes).unwrap_or(bytes.len()),
            LineEnd::Lf if !at_end && bytes.ends_with(b"\r") => bytes.len() - 1,
            _ => bytes.len(),
        };
        if self.checking_utf8
            && let Err(error) = str::from_utf8(&bytes[..settled])
        {
            if error.error_len().is_none() && !at_end {
                settled = error.valid_up_to();
            } else {
                self.checking_utf8 = false;
                self.warn_not_utf8(self.line_after(&bytes[..error.valid_up_to()]));
            }
        }
        self.held.extend(bytes.drain(settled..));
    }

    fn warn_not_utf8(&self, line: u64) {
        static WARNING: Once = Once::new();
        WARNING.call_once(|| {
            terminal::say(format_args!(
                "warning: {}: line {line} is not UTF-8, and its bytes are kept as they are; \
                 --encoding converts text, as in --encoding windows-1252",
                self.input_name
            ));
        });
    }
}

impl Splitter for Text {
    fn split(&mut self, chunk: &mut Chunk, at_end: bool) -> io::Result<()> {
        self.decode(&mut chunk.bytes, at_end)?;
        self.settle_line_end(&mut chunk.bytes, at_end)?;
        self.hold_back(&mut chunk.bytes, at_end);
        self.splitter.split(chunk, at_end)?;
        if self.line_end == LineEnd::Lf && !at_end {
            for line in &mut chunk.records {
                line.end -= usize::from(chunk.bytes[line.clone()].ends_with(b"\r"));
            }
        }
        self.lines += chunk.records.len() as u64;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::split::tests::split_every_way;

    #[test]
    fn lines_are_those_of_the_whole_text_however_it_arrives() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let text: String = (0..random.usize(..9)).map(|_| random.choice(['a', '€', '\r', '\n']).unwrap()).collect();
            let expected: Vec<_> = if text.contains('\n') {
                text.lines().map(str::as_bytes).collect()
            } else {
                text.split_terminator('\r').map(str::as_bytes).collect()
            };
            let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for (encoding, input) in [(None, text.as_bytes()), (Some(encoding_rs::UTF_16BE), &utf16)] {
                assert_eq!(
                    split_every_way(|| Text::new(String::new(), encoding), input).unwrap(),
                    expected,
                    "{text:?}"
                );
            }
        }
    }
}
