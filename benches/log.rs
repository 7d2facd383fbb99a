//! The log's main operations under each codec, on generated web-server events.

#[path = "../tests/common/events.rs"]
mod events;

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Duration;

use capturefile::{Codec, Durability, Reader, Writer};
use criterion::{BatchSize, Criterion, Throughput};

const RECORDS: usize = 200_000;
const BATCH: usize = 1024;
const CODECS: &[(&str, Codec)] = &[
    ("auto", Codec::Auto),
    ("lz4", Codec::Lz4),
    #[cfg(feature = "zstd")]
    ("zstd", Codec::Zstd),
    ("none", Codec::None),
];

/// The events, and a file of them under each codec.
struct Fixture {
    folder: tempfile::TempDir,
    records: Vec<String>,
}

impl Fixture {
    fn new() -> Self {
        // Under `target` rather than in /tmp, which is often not a disk.
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let fixture = Self { folder, records: events::events().take(RECORDS).collect() };
        for &(name, codec) in CODECS {
            fixture.fill(&mut new_writer(&fixture.path(name), codec));
        }
        fixture
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn fill(&self, writer: &mut Writer) {
        for record in &self.records {
            writer.append(record.as_bytes()).unwrap();
        }
        writer.commit().unwrap();
    }

    fn readers(&self) -> impl Iterator<Item = (&'static str, Reader)> {
        CODECS.iter().map(|&(name, _)| (name, Reader::open(self.path(name)).unwrap()))
    }

    fn throughput(&self) -> Throughput {
        Throughput::Bytes(self.records.iter().map(|record| record.len() as u64).sum())
    }
}

fn new_writer(path: &Path, codec: Codec) -> Writer {
    Writer::options().codec(codec).replace(true).open(path).unwrap()
}

/// Reads every byte, which a borrowed record would otherwise be spared.
fn read(record: &[u8]) {
    black_box(record.iter().fold(0, |sum, byte| sum ^ byte));
}

fn append(criterion: &mut Criterion, fixture: &Fixture) {
    let mut group = criterion.benchmark_group("append");
    group.throughput(fixture.throughput()).sample_size(10).sampling_mode(criterion::SamplingMode::Flat);
    for &(name, codec) in CODECS {
        group.bench_function(name, |bencher| {
            let create = || new_writer(&fixture.path("scratch"), codec);
            bencher.iter_batched_ref(create, |writer| fixture.fill(writer), BatchSize::PerIteration);
        });
    }
}

fn commit(criterion: &mut Criterion, fixture: &Fixture) {
    for (group, durability) in [("commit_full", Durability::Full), ("commit_relaxed", Durability::Relaxed)] {
        let mut group = criterion.benchmark_group(group);
        for &(name, codec) in CODECS {
            let mut writer = new_writer(&fixture.path("scratch"), codec);
            writer.set_durability(durability);
            let mut records = fixture.records.iter().cycle();
            group.bench_function(name, |bencher| {
                bencher.iter(|| {
                    writer.append(records.next().unwrap().as_bytes()).unwrap();
                    writer.commit().unwrap()
                });
            });
        }
    }
}

fn open(criterion: &mut Criterion, fixture: &Fixture) {
    let mut group = criterion.benchmark_group("open");
    for &(name, _) in CODECS {
        let path = fixture.path(name);
        group.bench_function(name, |bencher| bencher.iter(|| Reader::open(&path).unwrap()));
    }
}

fn get(criterion: &mut Criterion, fixture: &Fixture) {
    let mut group = criterion.benchmark_group("get");
    for (name, reader) in fixture.readers() {
        let (mut cursor, mut rng) = (reader.cursor(), fastrand::Rng::with_seed(1));
        group.bench_function(name, |bencher| {
            bencher.iter(|| read(cursor.get(rng.u64(..RECORDS as u64)).unwrap().unwrap()));
        });
    }
}

fn get_many(criterion: &mut Criterion, fixture: &Fixture) {
    let mut group = criterion.benchmark_group("get_many");
    group.throughput(Throughput::Elements(BATCH as u64));
    for (name, reader) in fixture.readers() {
        let (mut cursor, mut rng) = (reader.cursor(), fastrand::Rng::with_seed(1));
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                let numbers: [u64; BATCH] = std::array::from_fn(|_| rng.u64(..RECORDS as u64));
                cursor.get_many(&numbers).unwrap().iter().for_each(read);
            });
        });
    }
}

fn scan(criterion: &mut Criterion, fixture: &Fixture) {
    let mut group = criterion.benchmark_group("scan");
    group.throughput(fixture.throughput());
    for (name, reader) in fixture.readers() {
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                let mut scan = reader.scan(0..reader.len());
                while let Some(batch) = scan.next_batch().unwrap() {
                    batch.iter().for_each(read);
                }
            });
        });
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .sample_size(20)
        .configure_from_args();
    let fixture = Fixture::new();
    for benchmark in [append, commit, open, get, get_many, scan] {
        benchmark(&mut criterion, &fixture);
    }
    criterion.final_summary();
}
