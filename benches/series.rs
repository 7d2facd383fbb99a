//! Times a series beside one file of the same records, and measures a series of very many files.
//!
//! `cargo bench --bench series -- CORPUS [PASSES]` appends the lines of CORPUS so many times, and compares.
//! `cargo bench --bench series -- --files COUNT` writes that many small files, and reads them with 256 descriptors.

use std::error::Error;
use std::fs;
use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use capturefile::series::{SeriesReader, SeriesWriter};
use capturefile::{Access, Durability, Reader, Writer};
use peak_alloc::PeakAlloc;
#[cfg(unix)]
use rustix::process::{Resource, Rlimit, setrlimit};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

const FILE_BYTES: u64 = 64 << 20;
/// Both sides commit this often. A series rotates only between commits.
const COMMIT_RECORDS: usize = 100_000;
const APPEND_ROUNDS: usize = 3;
const READ_ROUNDS: usize = 5;
const GETS: usize = 1_000_000;

/// The same code for either kind of writer or reader, which have the same methods.
macro_rules! append_all {
    ($writer:expr, $lines:expr, $passes:expr) => {{
        let mut writer = $writer;
        for commit in (0..$passes).flat_map(|_| $lines.chunks(COMMIT_RECORDS)) {
            commit.iter().try_for_each(|line| writer.append(line).map(drop))?;
            writer.commit()?;
        }
        Ok(writer.close().map(|()| 0)?)
    }};
}

macro_rules! scan_all {
    ($reader:expr) => {{
        let (mut scan, mut sum) = ($reader.scan(..), 0);
        while let Some(batch) = scan.next_batch()? {
            sum += batch.iter().map(digest).sum::<u64>();
        }
        Result::Ok(sum)
    }};
}

macro_rules! get_randomly {
    ($reader:expr, $count:expr) => {{
        let (mut cursor, mut random, len) = ($reader.cursor(), fastrand::Rng::with_seed(1), $reader.len());
        let mut get = || Ok(digest(cursor.get(random.u64(..len))?.ok_or("a record is missing")?));
        (0..$count).map(|_| get()).sum::<Result<u64>>()
    }};
}

fn digest(record: &[u8]) -> u64 {
    record.len() as u64 + record.iter().step_by(64).map(|&byte| u64::from(byte)).sum::<u64>()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Prints the median seconds of each side, over rounds in which they take turns. They must give the same sum.
fn race(name: &str, rounds: usize, sides: [&dyn Fn() -> Result<u64>; 2], prepare: impl Fn(usize)) -> Result<()> {
    let (mut seconds, mut sums) = ([Vec::new(), Vec::new()], [0; 2]);
    for side in (0..rounds).flat_map(|round| [round % 2, 1 - round % 2]) {
        prepare(side);
        let started = Instant::now();
        sums[side] = black_box(sides[side]()?);
        seconds[side].push(started.elapsed().as_secs_f64());
    }
    assert_eq!(sums[0], sums[1], "the two sides read different records");
    let [file, series] = seconds.map(median);
    println!("{name:<8} one file {file:.3} s, series {series:.3} s: {:.2} of the speed", file / series);
    Ok(())
}

fn compare(corpus: &[u8], passes: usize, folder: &Path) -> Result<()> {
    let lines: Vec<_> = corpus.split(|&byte| byte == b'\n').collect();
    let (file, series) = (folder.join("file"), folder.join("series"));
    let to_file = || append_all!(Writer::open(&file)?, lines, passes);
    let to_series = || append_all!(SeriesWriter::options().rotate_bytes(FILE_BYTES).open(&series)?, lines, passes);
    let remove = |side| drop(if side == 0 { fs::remove_file(&file) } else { fs::remove_dir_all(&series) });
    race("append", APPEND_ROUNDS, [&to_file, &to_series], remove)?;

    let (file, series) = (Reader::open(&file)?, SeriesReader::open(&series)?);
    race("scan", READ_ROUNDS, [&|| scan_all!(file), &|| scan_all!(series)], drop)?;
    race("get", READ_ROUNDS, [&|| get_randomly!(file, GETS), &|| get_randomly!(series, GETS)], drop)?;
    let (one, all, files) = (file.info().file_bytes, series.info()?.file_bytes, series.file_starts().len());
    println!(
        "size     one file {one} bytes, series {all} in {files} files: {:.4} of the size",
        all as f64 / one as f64
    );
    Ok(())
}

fn many_files(count: u64, folder: &Path) -> Result<()> {
    #[cfg(unix)]
    setrlimit(Resource::Nofile, Rlimit { current: Some(256), maximum: Some(256) })?;
    let options = SeriesWriter::options().file_options(Writer::options().durability(Durability::Relaxed));
    let mut writer = options.clone().rotate_bytes(1).open(folder)?;
    for _ in 1..count {
        for number in writer.numbers().end..writer.numbers().end + 200 {
            writer.append(
                format!("{number} GET /users/{} status=200 host=web-{}", number % 977, number % 7).as_bytes(),
            )?;
        }
        writer.commit()?;
    }
    writer.close()?;

    let milliseconds_to_open = |open: &dyn Fn() -> capturefile::Result<()>| {
        let time = |started: Instant| open().map(|()| started.elapsed().as_secs_f64() * 1e3);
        (0..READ_ROUNDS).map(|_| time(Instant::now())).collect::<capturefile::Result<_>>().map(median)
    };
    println!("{count} files");
    println!("open to read   {:.1} ms", milliseconds_to_open(&|| SeriesReader::open(folder).map(drop))?);
    println!("open to write  {:.1} ms", milliseconds_to_open(&|| options.open(folder).map(drop))?);
    let with_limit = options.keep_bytes(u64::MAX);
    println!("  with a limit on size  {:.1} ms", milliseconds_to_open(&|| with_limit.open(folder).map(drop))?);
    for access in [Access::Map, Access::Read] {
        HEAP.reset_peak_usage();
        let reader = SeriesReader::open_with(folder, Reader::options().access(access))?;
        black_box(scan_all!(reader)?);
        let started = Instant::now();
        black_box(get_randomly!(reader, 50_000)?);
        let (microseconds, heap) = (started.elapsed().as_secs_f64() * 1e6 / 50_000.0, HEAP.peak_usage_as_mb());
        println!(
            "{access:?}: a random get takes {microseconds:.0} µs; scanning and getting take {heap:.1} MiB of heap"
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let folder = tempfile::tempdir()?;
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--files", count] => many_files(count.parse()?, folder.path()),
        [corpus] => compare(&fs::read(corpus)?, 1, folder.path()),
        [corpus, passes] => compare(&fs::read(corpus)?, passes.parse()?, folder.path()),
        _ => Err("give a file of lines, or --files COUNT".into()),
    }
}
