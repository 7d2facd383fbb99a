//! Reading through a `ByteSource`, where each request is a cost.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use capturefile::{BlockCache, ByteSource, Codec, ErrorKind, Format, Reader, RecoverOptions, VerifyOptions};

use crate::common::{
    CODECS, FORMATS, Log, assert_fails, assert_reads, commit_all, events, mixed_records, noise, records_of, relaxed,
};

#[derive(Default)]
struct Counting {
    bytes: Vec<u8>,
    requests: AtomicU64,
    ranges: AtomicU64,
    /// What has been announced, and not yet read.
    awaited: Mutex<Vec<Range<u64>>>,
    is_down: AtomicBool,
    has_changed: AtomicBool,
}

impl Counting {
    fn of(log: &Log) -> Arc<Self> {
        Arc::new(Self { bytes: log.bytes(), ..Self::default() })
    }

    fn open(self: &Arc<Self>) -> Reader {
        Reader::options().open_source("counted", Arc::clone(self)).unwrap()
    }

    /// How many requests `work` makes, and for how many ranges.
    fn cost(&self, work: impl FnOnce()) -> (u64, u64) {
        self.requests.store(0, Relaxed);
        self.ranges.store(0, Relaxed);
        work();
        (self.requests.load(Relaxed), self.ranges.load(Relaxed))
    }
}

impl ByteSource for Counting {
    fn length(&self) -> io::Result<u64> {
        self.bytes.length()
    }

    fn read_ranges(&self, ranges: &mut [(u64, &mut [u8])]) -> io::Result<()> {
        if self.is_down.load(Relaxed) {
            return Err(io::ErrorKind::TimedOut.into());
        }
        assert!(ranges.iter().all(|(_, buffer)| !buffer.is_empty()));
        self.requests.fetch_add(1, Relaxed);
        self.ranges.fetch_add(ranges.len() as u64, Relaxed);
        let is_read =
            |range: &Range<u64>| ranges.iter().any(|(start, buffer)| *range == (*start..start + buffer.len() as u64));
        self.awaited.lock().unwrap().retain(|range| !is_read(range));
        self.bytes.read_ranges(ranges)
    }

    fn prefetch(&self, range: Range<u64>) -> io::Result<()> {
        self.awaited.lock().unwrap().push(range);
        Ok(())
    }

    fn has_changed(&self) -> io::Result<bool> {
        Ok(self.has_changed.load(Relaxed))
    }
}

fn scan_all(reader: &Reader) {
    let (mut scan, mut count) = (reader.scan(..), 0);
    while let Some(batch) = scan.next_batch().unwrap() {
        count += batch.len() as u64;
    }
    assert_eq!(count, reader.len());
}

#[test]
fn a_source_of_any_format_reads_verifies_and_recovers() {
    let records = mixed_records();
    let native = CODECS.iter().map(|&codec| relaxed().codec(codec));
    for options in native.chain([relaxed().format_version(1), relaxed().format(Format::CaptureFile)]) {
        let log = Log::new();
        commit_all(&mut options.open(&log).unwrap(), &records);
        let source = Counting::of(&log);
        assert_reads(&source.open(), &records);
        assert!(VerifyOptions::default().verify_source("counted", Arc::clone(&source)).unwrap().is_intact());
        let recovery =
            RecoverOptions::default().codec(Codec::None).recover_source("counted", source, log.sibling("new"));
        assert!(recovery.unwrap().is_complete() && records_of(&log.sibling("new")) == records);
    }
}

#[test]
fn opening_takes_one_range_and_so_does_a_warm_get() {
    let records = events(100_000);
    for &codec in CODECS {
        let source = Counting::of(&Log::holding(codec, &records));
        assert_eq!(source.cost(|| drop(source.open())), (1, 1), "{codec:?}");

        let reader = source.open();
        let get = |number: u64| assert!(reader.get(number).unwrap().unwrap() == records[number as usize]);
        // This meets every node and dictionary, and leaves most blocks unread.
        (0..reader.len()).step_by(2000).for_each(get);
        let costs = Vec::from_iter((1000..90_000).step_by(2000).map(|number| source.cost(|| get(number)).1));
        assert_eq!(costs.iter().max(), Some(&1), "{codec:?}");
    }
}

#[test]
fn get_many_asks_for_its_ranges_together() {
    let records = events(100_000);
    let source = Counting::of(&Log::holding(Codec::Auto, &records));
    let numbers = Vec::from_iter((0..200).map(|count| count * 7919 % 100_000));
    let mut cursor = source.open().cursor();
    let (requests, _) = source.cost(|| {
        assert!(cursor.get_many(&numbers).unwrap().iter().eq(numbers.iter().map(|&number| &records[number as usize])));
    });
    assert!(requests <= 3, "{requests}");
}

#[test]
fn a_scan_of_100_mb_takes_at_most_50_ranges() {
    let log = Log::new();
    let mut writer = log.writer(Codec::None);
    writer.append_fixed(100, &noise(1, 1_000_000).repeat(100)).unwrap();
    writer.commit().unwrap();
    let source = Counting::of(&log);
    let (_, ranges) = source.cost(|| scan_all(&source.open()));
    assert!(ranges <= 50, "{ranges}");
    assert_eq!(*source.awaited.lock().unwrap(), [], "each range is read just as it was announced");

    let mut scan = source.open().scan(..);
    let awaited = (0..1000).map(|_| scan.next_batch().map(|_| source.awaited.lock().unwrap().len()).unwrap());
    let awaited = Vec::from_iter(awaited);
    assert_eq!((awaited[0], awaited.iter().max()), (1, Some(&4)), "a glance costs little, and a long scan keeps ahead");

    // Dictionaries and nodes come with the blocks around them.
    let source = Counting::of(&Log::holding(Codec::Auto, &events(100_000)));
    let (_, ranges) = source.cost(|| scan_all(&source.open()));
    assert!(ranges <= 10, "{ranges}");
}

#[test]
fn a_scan_of_records_longer_than_its_steps_announces_little_in_vain() {
    let source = Counting::of(&Log::holding(Codec::None, &vec![noise(1, 5 << 20); 8]));
    scan_all(&source.open());
    assert_eq!(source.awaited.lock().unwrap().len(), 1);
}

#[test]
fn a_failing_source_is_not_damage_and_a_changed_one_is_replaced() {
    let records = events(20_000);
    for format in FORMATS {
        let log = Log::new();
        commit_all(&mut relaxed().format(format).open(&log).unwrap(), &records);
        let source = Counting::of(&log);
        let mut reader = source.open();
        let verify = || VerifyOptions::default().verify_source("counted", Arc::clone(&source));

        source.is_down.store(true, Relaxed);
        let error = assert_fails!(reader.get(9000), ErrorKind::Io(cause) if cause.kind() == io::ErrorKind::TimedOut);
        assert!(error.to_string().contains("counted"), "{error}");
        assert_fails!(reader.scan(..).skip_damaged(true).next_batch(), ErrorKind::Io(_));
        assert_fails!(verify(), ErrorKind::Io(_));

        source.has_changed.store(true, Relaxed);
        assert_fails!(reader.get(9000), ErrorKind::Replaced);
        source.is_down.store(false, Relaxed);
        assert_fails!(verify(), ErrorKind::Replaced);
        assert_reads(&reader, &records);
        assert_fails!(reader.refresh(), ErrorKind::Replaced);
    }
}

#[test]
fn readers_that_share_a_cache_keep_their_own_records() {
    let options = Reader::options().shared_cache(&BlockCache::new(1 << 20));
    let records = events(6000);
    let halves = [&records[..3000], &records[3000..]];
    let readers = halves.map(|half| options.open_source("half", Log::holding(Codec::Lz4, half).bytes()).unwrap());
    for number in (0..3000).step_by(7) {
        for (reader, half) in readers.iter().zip(halves) {
            assert!(reader.get(number as u64).unwrap().unwrap() == half[number]);
        }
    }
}
