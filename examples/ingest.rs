//! Copies each line of a text file into a log exactly once, however often the job is interrupted.
//!
//! The position in the source is the log's metadata. It commits atomically with the records, so the two always agree.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Seek, SeekFrom};
use std::path::Path;

use capturefile::{Reader, Writer};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const LINES_A_COMMIT: u64 = 1000;

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let (source, log) = (folder.path().join("orders.txt"), folder.path().join("orders.capture"));
    let text: String = (0..10_000).map(|order| format!("order {order}\n")).collect();
    fs::write(&source, &text)?;

    for interrupt_at in [Some(2500), Some(7999), None] {
        match ingest(&source, &log, interrupt_at) {
            Ok(()) => println!("finished"),
            Err(error) => println!("{error}"),
        }
    }

    let reader = Reader::open(&log)?;
    let records = reader.iter().collect::<capturefile::Result<Vec<_>>>()?;
    assert!(records.iter().map(|record| &record[..]).eq(text.lines().map(str::as_bytes)));
    println!("the log has each of the {} lines once", reader.len());
    Ok(())
}

fn ingest(source: &Path, log: &Path, interrupt_at: Option<u64>) -> Result<()> {
    // A new log appears at its path with this metadata already in it.
    let mut writer = Writer::options().initial_metadata(&0_u64.to_le_bytes()).open(log)?;
    let saved = writer.metadata()?.ok_or("the log has no saved position")?;
    let mut position = u64::from_le_bytes(saved[..].try_into()?);
    println!("starting at byte {position}, with {} records in the log", writer.len());

    let mut input = BufReader::new(File::open(source)?);
    input.seek(SeekFrom::Start(position))?;
    let mut line = Vec::new();
    // A last line with no LF may still be being written, so it is left for the next run.
    while input.read_until(b'\n', &mut line)? > 0 && line.ends_with(b"\n") {
        let number = writer.append(&line[..line.len() - 1])?;
        position += line.len() as u64;
        line.clear();
        if Some(number) == interrupt_at {
            // Dropping the writer discards what was not committed, as a crash would.
            return Err(format!("interrupted at record {number}").into());
        }
        if writer.len().is_multiple_of(LINES_A_COMMIT) {
            checkpoint(&mut writer, position)?;
        }
    }
    checkpoint(&mut writer, position)?;
    Ok(writer.close()?)
}

fn checkpoint(writer: &mut Writer, position: u64) -> Result<()> {
    writer.set_metadata(Some(&position.to_le_bytes()))?;
    writer.commit()?;
    Ok(())
}
