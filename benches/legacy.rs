//! Times this crate beside CaptureFile 1.2.0, on a file that CaptureFile wrote.
//!
//! `cargo bench --bench legacy -- CORPUS`, where CORPUS has one record a line. Every timing includes opening the file,
//! so our caches start empty; the page cache is warm.

use std::error::Error;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use capturefile::{Format, Reader, Writer};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const READ_ROUNDS: usize = 3;
const GETS: usize = 20_000;

struct Timing {
    seconds: f64,
    /// Both sides must have handled the same bytes.
    bytes: usize,
}

fn old_library(arguments: &[&OsStr]) -> Result<Timing> {
    let python = std::env::var_os("CAPTUREFILE_PYTHON").map_or(Path::new(ROOT).join(".venv/bin/python"), PathBuf::from);
    let mut command = Command::new(&python);
    command.arg(Path::new(ROOT).join("benches/legacy.py")).args(arguments).stderr(Stdio::inherit());
    let output = command.output().map_err(|error| format!("cannot run {}: {error}", python.display()))?;
    let text = String::from_utf8(output.stdout)?;
    let (seconds, bytes) = text.trim().split_once(' ').ok_or("this needs a Python with CaptureFile==1.2.0")?;
    Ok(Timing { seconds: seconds.parse()?, bytes: bytes.parse()? })
}

/// The median seconds of each side, over rounds in which they take turns.
fn race(rounds: usize, theirs: &[&OsStr], mut ours: impl FnMut() -> Result<usize>) -> Result<[f64; 2]> {
    let mut seconds = [Vec::new(), Vec::new()];
    for _ in 0..rounds {
        let old = old_library(theirs)?;
        let started = Instant::now();
        let bytes = ours()?;
        seconds[0].push(old.seconds);
        seconds[1].push(started.elapsed().as_secs_f64());
        if bytes != old.bytes {
            return Err(format!("we handled {bytes} bytes and CaptureFile {}", old.bytes).into());
        }
    }
    Ok(seconds.map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[rounds / 2]
    }))
}

fn print_row(name: &str, [theirs, ours]: [f64; 2], figure: impl Fn(f64) -> f64) {
    println!("| {name} | {:.1} | {:.1} | {:.2} |", figure(theirs), figure(ours), theirs / ours);
}

fn main() -> Result<()> {
    let Some(corpus) = std::env::args().skip(1).find(|argument| !argument.starts_with('-')) else {
        eprintln!("usage: cargo bench --bench legacy -- CORPUS");
        return Ok(());
    };
    let text = fs::read(&corpus).map_err(|error| format!("cannot read {corpus}: {error}"))?;
    let records: Vec<&[u8]> = text.strip_suffix(b"\n").unwrap_or(&text).split(|&byte| byte == b'\n').collect();
    let megabytes = records.iter().map(|record| record.len()).sum::<usize>() as f64 / 1e6;
    let folder = tempfile::tempdir()?;
    let [file, our_file, numbers_file] = ["theirs", "ours", "numbers"].map(|name| folder.path().join(name));
    let mut rng = fastrand::Rng::with_seed(1);
    let numbers: Vec<u64> = (0..GETS).map(|_| rng.u64(..records.len() as u64)).collect();
    fs::write(&numbers_file, numbers.iter().map(|number| format!("{number}\n")).collect::<String>())?;

    println!("{} records, {megabytes:.0} MB\n", records.len());
    println!("| | CaptureFile 1.2.0 | capturefile | Times better |\n|---|---|---|---|");
    let seconds = race(1, &["write".as_ref(), file.as_ref(), corpus.as_ref()], || {
        let mut writer = Writer::options().format(Format::CaptureFile).open(&our_file)?;
        records.iter().try_for_each(|record| writer.append(record).map(drop))?;
        Ok(writer.commit()?.record_bytes as usize)
    })?;
    print_row("Append, MB/s", seconds, |seconds| megabytes / seconds);
    let [theirs, ours] =
        [&file, &our_file].map(|path| Reader::open(path).map(|reader| reader.info().file_bytes as f64));
    print_row("Size without padding, MB", [theirs?, ours?], |bytes| bytes / 1e6);

    let seconds = race(READ_ROUNDS, &["scan".as_ref(), file.as_ref()], || {
        let (mut scan, mut bytes) = (Reader::open(&file)?.scan(..), 0);
        while let Some(batch) = scan.next_batch()? {
            bytes += batch.iter().map(|record| std::hint::black_box(record).len()).sum::<usize>();
        }
        Ok(bytes)
    })?;
    print_row("Scan, MB/s", seconds, |seconds| megabytes / seconds);

    let seconds = race(READ_ROUNDS, &["get".as_ref(), file.as_ref(), numbers_file.as_ref()], || {
        let reader = Reader::open(&file)?;
        numbers.iter().map(|&number| Ok(reader.get(number)?.ok_or("a record is missing")?.len())).sum()
    })?;
    print_row("Random get, µs", seconds, |seconds| seconds * 1e6 / GETS as f64);
    Ok(())
}
