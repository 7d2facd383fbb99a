//! The promised bounds on the heap. The allocator counts for the whole process, so the tests here take turns.
//! It does not see zstd's contexts, which C allocates.

#[path = "common/events.rs"]
mod events;

use std::io::{self, Read};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use capturefile::{Access, Codec, Reader, Writer};
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

const MIB: usize = 1 << 20;
const WRITER_BOUND: usize = 64 * MIB;

fn alone(test: impl FnOnce(&Path)) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    test(&tempfile::tempdir().unwrap().path().join("test.capture"));
}

fn peak_heap(work: impl FnOnce()) -> usize {
    let before = HEAP.current_usage();
    HEAP.reset_peak_usage();
    work();
    HEAP.peak_usage().saturating_sub(before)
}

fn writer_peak(path: &Path, codec: Codec, threads: usize, transaction: impl FnOnce(&mut Writer)) -> usize {
    peak_heap(|| {
        let mut writer = Writer::options().replace(true).codec(codec).threads(threads).open(path).unwrap();
        transaction(&mut writer);
        writer.commit().unwrap();
    })
}

fn append_cycling(writer: &mut Writer, records: &[String], count: usize) {
    for record in records.iter().cycle().take(count) {
        writer.append(record.as_bytes()).unwrap();
    }
}

#[test]
fn a_transaction_larger_than_the_bound_stays_under_it() {
    alone(|path| {
        let records: Vec<_> = events::events().take(50_000).collect();
        for (codec, threads) in [(Codec::Auto, 64), (Codec::Lz4, 1), (Codec::None, 64)] {
            let peak = writer_peak(path, codec, threads, |writer| append_cycling(writer, &records, 600_000));
            assert!(peak < WRITER_BOUND, "{codec:?} on {threads} threads took {peak} bytes");
        }
    });
}

#[test]
fn tiny_records_stay_under_the_bound() {
    alone(|path| {
        let records = ["", "a", "", "bc"].map(String::from);
        let peak = writer_peak(path, Codec::Auto, 8, |writer| append_cycling(writer, &records, 20_000_000));
        assert!(peak < WRITER_BOUND, "tiny records took {peak} bytes");

        let bytes = vec![7; 80 * MIB];
        let peak = writer_peak(path, Codec::Auto, 8, |writer| _ = writer.append_fixed(1, &bytes).unwrap());
        assert!(peak < WRITER_BOUND, "one call of append_fixed took {peak} bytes");
    });
}

/// An empty source that restarts the peak from the heap's present size.
struct RestartPeak;

impl Read for RestartPeak {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        HEAP.reset_peak_usage();
        Ok(0)
    }
}

#[test]
fn large_records_add_no_more_than_one_of_them() {
    const RECORD_BYTES: usize = 80 * MIB;
    alone(|path| {
        let mut record = vec![0; RECORD_BYTES];
        fastrand::Rng::with_seed(1).fill(&mut record);
        let peak = writer_peak(path, Codec::Auto, 8, |writer| {
            writer.append(&record).unwrap();
            writer.append(&record).unwrap();
        });
        assert!(peak < WRITER_BOUND + RECORD_BYTES, "append took {peak} bytes");

        // This allocator copies on every `realloc`, so the peak is taken from the source's end on.
        let peak = writer_peak(path, Codec::None, 8, |writer| {
            writer.append_from(record.chain(RestartPeak)).unwrap();
        });
        assert!(peak < WRITER_BOUND + RECORD_BYTES, "append_from took {peak} bytes");
    });
}

#[test]
fn a_readers_cache_keeps_to_its_size() {
    alone(|path| {
        let records: Vec<_> = events::events().take(50_000).collect();
        writer_peak(path, Codec::Lz4, 2, |writer| append_cycling(writer, &records, 300_000));
        for access in [Access::Map, Access::Read] {
            let [none, small, large] = [0, 2 * MIB, 16 * MIB].map(|cache_bytes| {
                peak_heap(|| {
                    let reader = Reader::options().access(access).cache_bytes(cache_bytes).open(path).unwrap();
                    let mut rng = fastrand::Rng::with_seed(1);
                    (0..30_000).for_each(|_| drop(reader.get(rng.u64(..reader.len())).unwrap()));
                })
            });
            let peaks = format!("{access:?}: {none}, {small} and {large} bytes");
            assert!(none < MIB && small < 3 * MIB && large < 18 * MIB, "{peaks}");
            assert!(large > 4 * MIB, "the cache is not used. {peaks}");
        }
    });
}
