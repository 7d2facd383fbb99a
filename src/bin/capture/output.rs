//! Standard output, and records written to it in each format.

use std::io::{self, Write};
use std::sync::Once;

use base64::prelude::BASE64_STANDARD;
use base64::write::EncoderWriter;
use capturefile::Batch;

use crate::failure::{Failure, Result};
use crate::options::Format;
use crate::platform::{self, Stdout};
use crate::terminal;

/// Standard output without the standard library's line buffer, which searches all that passes through it.
pub fn stdout() -> Result<Stdout> {
    platform::stdout().map_err(Failure::output)
}

/// Standard output, made ready for much data in little time.
pub fn bulk_stdout() -> Result<Stdout> {
    let stdout = stdout()?;
    platform::widen_pipe(&stdout);
    Ok(stdout)
}

pub fn print(bytes: impl AsRef<[u8]>) -> Result {
    stdout()?.write_all(bytes.as_ref()).map_err(Failure::output)
}

/// Prints `value` on one line, escaping also what JSON allows raw but a terminal would act on.
pub fn print_json(value: &serde_json::Value) -> Result {
    let mut line = String::new();
    for character in value.to_string().chars() {
        if terminal::is_unsafe(character) {
            line += &format!("\\u{:04x}", u32::from(character));
        } else {
            line.push(character);
        }
    }
    print(line + "\n")
}

#[inline]
pub fn write_record(output: &mut impl Write, format: Format, record: &[u8]) -> io::Result<()> {
    match format {
        Format::Text | Format::Lines => output.write_all(record).and_then(|()| output.write_all(b"\n")),
        Format::Nul => output.write_all(record).and_then(|()| output.write_all(b"\0")),
        Format::Framed => {
            output.write_all(&(record.len() as u64).to_le_bytes()).and_then(|()| output.write_all(record))
        }
        Format::Base64 => write_base64_line(output, record),
        Format::Whole => output.write_all(record),
    }
}

#[inline(never)]
fn write_base64_line(output: &mut impl Write, record: &[u8]) -> io::Result<()> {
    let mut encoder = EncoderWriter::new(output, &BASE64_STANDARD);
    // The encoder reports `Ok(0)` while it drains a short write, which its `write_all` takes for a failure.
    let mut rest = record;
    while !rest.is_empty() {
        rest = &rest[encoder.write(rest)?..];
    }
    encoder.finish()?.write_all(b"\n")
}

pub fn write_batch(output: &mut impl Write, format: Format, batch: &Batch<'_>) -> Result {
    if format == Format::Whole {
        return output.write_all(batch.bytes()).map_err(Failure::output);
    }
    warn_of_delimiter(format, batch.bytes(), (batch.first()..).zip(batch.iter()));
    batch.iter().try_for_each(|record| write_record(output, format, record)).map_err(Failure::output)
}

/// Warns once of output that would read back as other records than were written. `bytes` is `records` end to end.
pub fn warn_of_delimiter<'a>(format: Format, bytes: &[u8], mut records: impl Iterator<Item = (u64, &'a [u8])>) {
    static WARNING: Once = Once::new();
    let (delimiter, name) = match format {
        Format::Text | Format::Lines => (b'\n', "a line feed"),
        Format::Nul => (0, "a NUL"),
        Format::Framed | Format::Base64 | Format::Whole => return,
    };
    if !WARNING.is_completed()
        && memchr::memchr(delimiter, bytes).is_some()
        && let Some((number, _)) = records.find(|(_, record)| record.contains(&delimiter))
    {
        WARNING.call_once(|| {
            terminal::say(format_args!(
                "warning: record {number} holds {name}, so it prints as several; --format framed or base64 keeps it whole"
            ));
        });
    }
}
