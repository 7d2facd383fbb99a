//! Follows a log as it grows, like `tail -f`. The writer here is a thread; another process would do as well.

use std::thread;
use std::time::Duration;

use capturefile::{Reader, Writer};

const LAST_RECORD: &[u8] = b"shutting down";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("jobs.capture");
    let writer = Writer::open(&path)?;
    let producer = thread::spawn(|| produce(writer));

    let mut reader = Reader::open(&path)?;
    let mut next = 0;
    'follow: loop {
        for record in reader.range(next..reader.len()) {
            let record = record?;
            println!("{next}: {}", String::from_utf8_lossy(&record));
            next += 1;
            if *record == *LAST_RECORD {
                break 'follow;
            }
        }
        // Moves the snapshot on as soon as there are new records.
        if !reader.wait(Duration::from_secs(10))? {
            eprintln!("no news for ten seconds; giving up");
            break;
        }
    }
    Ok(producer.join().expect("the producer panicked")?)
}

fn produce(mut writer: Writer) -> capturefile::Result<()> {
    for job in 1..=5 {
        // The follower sees both records of a commit, or neither.
        writer.append(format!("job {job} started").as_bytes())?;
        writer.append(format!("job {job} finished").as_bytes())?;
        writer.commit()?;
        thread::sleep(Duration::from_millis(100));
    }
    writer.append(LAST_RECORD)?;
    writer.commit()?;
    writer.close()
}
