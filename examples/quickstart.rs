//! Writes a log, then reads it by number, in order and by search.

use capturefile::{Reader, Writer};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("events.capture");

    let mut writer = Writer::open(&path)?;
    for second in 0..100_000 {
        writer.append(format!("{second:06} sensor-{} reads {}", second % 7, second % 40).as_bytes())?;
    }
    // Readers see nothing until the commit, and then all of it.
    writer.commit()?;
    writer.close()?;

    let reader = Reader::open(&path)?;
    println!("{} records in {} bytes", reader.len(), reader.info().file_bytes);

    if let Some(record) = reader.get(4242)? {
        println!("record 4242: {}", str::from_utf8(&record)?);
    }

    for record in reader.iter().rev().take(2) {
        println!("from the end: {}", str::from_utf8(&record?)?);
    }

    // The records are in time order, so a binary search finds a moment.
    let start = reader.partition_point(|record| record < b"086400".as_slice())?;
    println!("the second day starts at record {start}");

    // A scan is the fastest way through many records.
    let mut matches = 0;
    let mut scan = reader.scan(start..reader.len());
    while let Some(batch) = scan.next_batch()? {
        matches += batch.iter().filter(|record| record.ends_with(b"reads 39")).count();
    }
    println!("{matches} readings of 39 since then");
    Ok(())
}
