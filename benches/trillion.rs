//! Open, get and commit in files of a million, a billion and a trillion records. Runs only on request:
//!
//! ```text
//! TRILLION_FOLDER=/data/trillion cargo bench --bench trillion
//! ```
//!
//! | Variable | Meaning |
//! |---|---|
//! | `TRILLION_FOLDER` | Where the files are kept. A later run goes on from their last commits |
//! | `TRILLION_SIZES` | Powers of ten; `6,9,12` by default |
//! | `TRILLION_SECONDS` | Write for this long at most, then commit and exit without measuring |
//!
//! Each record is one byte of a step signal: 1,000 equal values, then a step to a hash of the next step's number.

use std::error::Error;
use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{env, io};

use capturefile::{Reader, Writer};
use criterion::{BenchmarkId, Criterion};
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const STEP: u64 = 1000;
const RECORDS_AN_APPEND: u64 = 256 << 10;
const RECORDS_A_COMMIT: u64 = 10_000_000_000;
const SAMPLES: usize = 20;
const MIB: f64 = (1 << 20) as f64;

fn value(number: u64) -> u8 {
    xxhash_rust::xxh3::xxh3_64(&(number / STEP).to_le_bytes()) as u8
}

fn generate(numbers: Range<u64>, records: &mut Vec<u8>) {
    records.clear();
    let mut number = numbers.start;
    while number < numbers.end {
        let step_end = (number + 1).next_multiple_of(STEP).min(numbers.end);
        records.resize((step_end - numbers.start) as usize, value(number));
        number = step_end;
    }
}

/// What writing a file has cost over all runs. It is the file's metadata, so it commits with the records.
#[derive(Default)]
struct Effort {
    seconds: f64,
    peak_heap: usize,
}

impl Effort {
    fn of(reader: &Reader) -> Result<Self> {
        let Some(metadata) = reader.metadata()? else { return Ok(Self::default()) };
        let (seconds, peak_heap) = str::from_utf8(&metadata)?.split_once(' ').ok_or("the metadata is not ours")?;
        Ok(Self { seconds: seconds.parse()?, peak_heap: peak_heap.parse()? })
    }

    fn encode(&self) -> String {
        format!("{} {}", self.seconds, self.peak_heap)
    }
}

/// The file of 10 to the `power` records. Measuring commits adds a few more.
struct Log {
    power: u32,
    path: PathBuf,
}

impl Log {
    fn records(&self) -> u64 {
        10_u64.pow(self.power)
    }

    /// Writes the missing records, or as many as there is time for, and says whether the file is now whole.
    fn write(&self, deadline: Option<Instant>) -> Result<bool> {
        HEAP.reset_peak_usage();
        let start = Instant::now();
        let mut writer = Writer::open(&self.path)?;
        let earlier = Effort::of(&Reader::open(&self.path)?)?;
        let has_time = || deadline.is_none_or(|deadline| Instant::now() < deadline);
        let mut records = Vec::new();
        while writer.len() < self.records() && has_time() {
            let end = (writer.len() + RECORDS_A_COMMIT).min(self.records());
            while writer.len() < end && has_time() {
                generate(writer.len()..(writer.len() + RECORDS_AN_APPEND).min(end), &mut records);
                writer.append_fixed(1, &records)?;
            }
            writer.commit()?;
            // A commit of its own, so that the time includes syncing the records.
            let seconds = earlier.seconds + start.elapsed().as_secs_f64();
            let effort = Effort { seconds, peak_heap: earlier.peak_heap.max(HEAP.peak_usage()) };
            writer.set_metadata(Some(effort.encode().as_bytes()))?;
            writer.commit()?;
            eprintln!("10^{}: {} records after {seconds:.1} s", self.power, writer.len());
        }
        let whole = writer.len() >= self.records();
        writer.close()?;
        Ok(whole)
    }

    fn describe(&self) -> Result<()> {
        let reader = Reader::open(&self.path)?;
        let (info, effort) = (reader.info(), Effort::of(&reader)?);
        println!(
            "10^{}: {} records in {} bytes, index depth {}; written in {:.1} s with a peak heap of {:.1} MiB",
            self.power,
            info.records,
            info.file_bytes,
            info.index_depth,
            effort.seconds,
            effort.peak_heap as f64 / MIB
        );
        Ok(())
    }
}

/// Sets an operation up on a file, and gives the step that is repeated.
type Operation = fn(&Log) -> Box<dyn FnMut() + '_>;

const OPERATIONS: [(&str, Operation); 5] = [
    ("open_reader", |log| Box::new(|| drop(Reader::open(&log.path).unwrap()))),
    ("open_writer", |log| Box::new(|| drop(Writer::open(&log.path).unwrap()))),
    // With no cache every size does the same work: find a block and decode it. The smallest file fits the cache.
    ("get_uncached", |log| random_gets(log, Reader::options().cache_bytes(0).open(&log.path).unwrap())),
    ("get_default_cache", |log| random_gets(log, Reader::open(&log.path).unwrap())),
    ("append_and_commit", |log| {
        let mut writer = Writer::open(&log.path).unwrap();
        Box::new(move || {
            writer.append(&[value(writer.len())]).unwrap();
            writer.commit().unwrap();
        })
    }),
];

fn random_gets(log: &Log, reader: Reader) -> Box<dyn FnMut()> {
    let (mut cursor, mut rng, records) = (reader.cursor(), fastrand::Rng::with_seed(1), log.records());
    Box::new(move || {
        let number = rng.u64(..records);
        assert_eq!(cursor.get(number).unwrap(), Some(&[value(number)][..]), "record {number}");
    })
}

/// Runs one benchmark. Gives the median seconds a step and the peak heap, unless it was filtered out.
fn measure(criterion: &mut Criterion, name: &str, operation: Operation, log: &Log) -> Option<(f64, usize)> {
    let (mut step, mut samples, mut peak_heap) = (None, Vec::new(), 0);
    let id = BenchmarkId::new(name, format!("1e{}", log.power));
    criterion.benchmark_group("trillion").bench_function(id, |bencher| {
        bencher.iter_custom(|count| {
            HEAP.reset_peak_usage();
            let step = step.get_or_insert_with(|| operation(log));
            let start = Instant::now();
            (0..count).for_each(|_| step());
            let elapsed = start.elapsed();
            peak_heap = HEAP.peak_usage().max(peak_heap);
            samples.push(elapsed.as_secs_f64() / count as f64);
            elapsed
        });
    });
    // The earlier calls were the warm-up.
    let mut samples = samples.split_off(samples.len().saturating_sub(SAMPLES));
    samples.sort_by(f64::total_cmp);
    Some((*samples.get(samples.len() / 2)?, peak_heap))
}

fn measure_all(logs: &[Log]) -> Result<()> {
    for log in logs {
        // Brings the file into the page cache, as far as it fits.
        io::copy(&mut io::BufReader::with_capacity(1 << 20, File::open(&log.path)?), &mut io::sink())?;
    }
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_secs(1))
        .measurement_time(Duration::from_secs(2))
        .sample_size(SAMPLES)
        .configure_from_args();
    let mut table =
        "| Operation | Records | µs | × the first size | Peak heap, MiB |\n|---|---|--:|--:|--:|".to_owned();
    for (name, operation) in OPERATIONS {
        let mut first = None;
        for log in logs {
            let Some((seconds, peak_heap)) = measure(&mut criterion, name, operation, log) else { continue };
            let (micros, ratio, heap) =
                (seconds * 1e6, seconds / *first.get_or_insert(seconds), peak_heap as f64 / MIB);
            table += &format!("\n| {name} | 10^{} | {micros:.2} | {ratio:.2} | {heap:.1} |", log.power);
        }
    }
    println!("{table}");
    Ok(())
}

fn chosen_logs(folder: &Path) -> Result<Vec<Log>> {
    let sizes = env::var("TRILLION_SIZES").unwrap_or_else(|_| "6,9,12".to_owned());
    let log = |size: &str| match size.trim().parse() {
        Ok(power @ 0..=18) => Ok(Log { power, path: folder.join(format!("1e{power}.capture")) }),
        _ => Err(format!("TRILLION_SIZES takes powers of ten, such as 6,9,12; found {size:?}").into()),
    };
    sizes.split(',').map(log).collect()
}

fn deadline() -> Result<Option<Instant>> {
    let Ok(text) = env::var("TRILLION_SECONDS") else { return Ok(None) };
    let seconds: u32 = text.parse().map_err(|_| format!("TRILLION_SECONDS takes whole seconds; found {text:?}"))?;
    Ok(Some(Instant::now() + Duration::from_secs(seconds.into())))
}

fn main() -> Result<()> {
    let Some(folder) = env::var_os("TRILLION_FOLDER").map(PathBuf::from) else {
        eprintln!("To run this benchmark, set TRILLION_FOLDER to a folder with 15 GB free.");
        return Ok(());
    };
    let (logs, deadline) = (chosen_logs(&folder)?, deadline()?);
    fs::create_dir_all(&folder)?;
    for log in &logs {
        let whole = log.write(deadline)?;
        log.describe()?;
        if !whole {
            println!("Out of time. Run again to go on.");
            return Ok(());
        }
    }
    if deadline.is_some() {
        println!("All written. Run without TRILLION_SECONDS to measure.");
        return Ok(());
    }
    measure_all(&logs)
}
