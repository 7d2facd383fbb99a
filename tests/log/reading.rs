//! Getting, iterating and scanning, under each codec and both kinds of access.

use std::ops::Range;
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, SystemTime};

use capturefile::{Access, Codec, ErrorKind, Reader};

use crate::common::{
    CODECS, Log, assert_fails, assert_reads, collected, commit_all, events, mixed_records, owned, scanned,
};

static RECORDS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(mixed_records);
const LEN: u64 = 12_000;

/// A reader of [`RECORDS`] for each codec and access. The last few records are in the tail.
pub fn readers() -> impl Iterator<Item = Reader> {
    static READERS: LazyLock<Vec<Reader>> = LazyLock::new(|| {
        let readers = |&codec: &Codec| {
            let log = Log::holding(codec, &RECORDS[..11_995]);
            commit_all(&mut log.writer(codec), &RECORDS[11_995..]);
            log.readers()
        };
        CODECS.iter().flat_map(readers).collect()
    });
    READERS.iter().cloned()
}

fn ranges() -> Vec<Range<u64>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut ranges = vec![0..0, 0..1, 7..7, 2999..3002, 3000..3001, 11_900..LEN, LEN - 1..LEN, LEN..LEN];
    ranges.extend([
        LEN - 3..LEN + 3,
        LEN + 1..LEN + 5,
        11_000..u64::MAX,
        u64::MAX..u64::MAX,
        Range { start: 9, end: 2 },
    ]);
    ranges.extend((0..10).map(|_| rng.u64(..LEN)).map(|start| start..start + start % 900));
    ranges
}

fn clipped(range: &Range<u64>) -> &'static [Vec<u8>] {
    RECORDS.get(range.start as usize..range.end.min(LEN) as usize).unwrap_or_default()
}

#[test]
fn a_cursor_finds_every_record_and_no_other() {
    for reader in readers() {
        let mut cursor = reader.cursor();
        for number in (0..LEN).chain((0..LEN).rev()) {
            assert!(cursor.get(number).unwrap().unwrap() == RECORDS[number as usize], "record {number}");
        }
        for number in [LEN, LEN + 1, 1 << 32, u64::MAX] {
            assert_eq!(cursor.get(number).unwrap(), None);
            assert_eq!(owned(reader.get(number)), None);
        }
    }
}

#[test]
fn get_many_answers_in_the_order_asked() {
    let mut rng = fastrand::Rng::with_seed(1);
    let random: Vec<_> = (0..1500).map(|_| rng.u64(..LEN)).collect();
    for reader in readers() {
        let mut cursor = reader.cursor();
        for numbers in [&[9, 2, 5][..], &[], &[7, 7, 7], &[LEN - 1, 0, 9000, 3000, 9000, 1, LEN - 1], &random] {
            let found = cursor.get_many(numbers).unwrap();
            assert_eq!(found.len(), numbers.len());
            assert!(found.iter().eq(numbers.iter().map(|&number| &RECORDS[number as usize][..])));
            assert!(found.iter().map(Some).eq((0..numbers.len()).map(|index| found.get(index))));
            assert_eq!(found.get(numbers.len()), None);
        }
    }
}

#[test]
fn get_many_names_a_missing_record_and_the_cursor_goes_on() {
    for reader in readers() {
        let mut cursor = reader.cursor();
        assert_fails!(cursor.get_many(&[3, LEN, 4]), ErrorKind::OutOfRange { number: LEN, len: LEN, .. });
        assert_fails!(cursor.get_many(&[u64::MAX]), ErrorKind::OutOfRange { number: u64::MAX, .. });
        assert!(cursor.get_many(&[4]).unwrap().iter().eq([&RECORDS[4][..]]));
    }
}

#[test]
fn any_range_reads_in_both_directions() {
    for reader in readers() {
        for range in ranges() {
            let expected = clipped(&range);
            assert!(collected(reader.range(range.clone())) == expected, "{range:?}");
            assert!(collected(reader.range(range.clone()).rev()).iter().eq(expected.iter().rev()), "{range:?}");
            assert!(scanned(&reader, range.clone()) == expected, "{range:?}");
        }
    }
}

#[test]
fn the_two_ends_of_an_iterator_meet() {
    let mut rng = fastrand::Rng::with_seed(1);
    for reader in readers() {
        let (mut actual, mut expected) = (reader.range(8000..LEN), RECORDS[8000..].iter());
        for _ in 0..1000 {
            assert_eq!(actual.size_hint().1, Some(expected.len()));
            let skip = rng.usize(..30);
            let (found, wanted) = match rng.u8(..4) {
                0 => (actual.next(), expected.next()),
                1 => (actual.next_back(), expected.next_back()),
                2 => (actual.nth(skip), expected.nth(skip)),
                _ => (actual.nth_back(skip), expected.nth_back(skip)),
            };
            assert!(owned(found.transpose()).as_ref() == wanted);
        }
        assert!(actual.next().is_none());
    }
}

#[test]
fn a_batch_gives_the_same_records_every_way() {
    for reader in readers() {
        let mut scan = reader.scan(5..LEN - 2);
        while let Some(batch) = scan.next_batch().unwrap() {
            let expected = &RECORDS[batch.first() as usize..][..batch.len()];
            assert!(!expected.is_empty());
            assert!(batch.iter().eq(expected));
            assert!((0..batch.len()).all(|index| batch.get(index).unwrap() == expected[index]));
            assert_eq!(batch.get(batch.len()), None);
            assert!(batch.bytes() == expected.concat());
        }
        assert!(scan.next_batch().unwrap().is_none());
    }
}

#[test]
fn a_batch_is_put_in_any_room_that_it_fits() {
    for reader in readers() {
        for (range, room_len) in
            ranges().into_iter().chain(std::iter::once(0..LEN)).zip([0, 100, 5000, 65_000, 200_000].repeat(5))
        {
            let (mut scan, mut room, mut found) = (reader.scan(range.clone()), vec![0xAA; room_len], Vec::new());
            while let Some(batch) = scan.next_batch_into(&mut room).unwrap() {
                assert_eq!(batch.first(), range.start + found.len() as u64);
                found.extend(batch.iter().map(<[u8]>::to_vec));
                let bytes = batch.bytes().to_vec();
                assert!(bytes.len() > room_len || room.starts_with(&bytes));
            }
            assert!(found == clipped(&range));
        }
    }
}

#[test]
fn the_default_codec_decodes_straight_into_a_large_room() {
    let records = events(20_000);
    let log = Log::holding(Codec::Auto, &records);
    for reader in log.readers() {
        let (mut scan, mut room) = (reader.scan(..), vec![0; 66 << 10]);
        let place = room.as_ptr();
        let batch = scan.next_batch_into(&mut room).unwrap().unwrap();
        assert_eq!(batch.bytes().as_ptr(), place);
        assert!(batch.iter().eq(&records[..batch.len()]));
        // The two ways mix.
        let batch = scan.next_batch().unwrap().unwrap();
        assert!(batch.iter().eq(&records[batch.first() as usize..][..batch.len()]));
    }
}

#[test]
fn threads_share_a_reader() {
    for reader in readers() {
        thread::scope(|scope| {
            for seed in 0..3 {
                let (reader, mut rng) = (&reader, fastrand::Rng::with_seed(seed));
                scope.spawn(move || {
                    for number in (0..500).map(|_| rng.u64(..LEN)) {
                        assert!(owned(reader.get(number)).unwrap() == RECORDS[number as usize]);
                    }
                });
            }
        });
    }
}

#[test]
fn what_a_reader_hands_out_outlives_it() {
    let records = events(3000);
    for &codec in CODECS {
        let readers = Log::holding(codec, &records).readers();
        for reader in readers {
            let (record, mut cursor) = (reader.get(5).unwrap().unwrap(), reader.cursor());
            let (iter, mut scan) = (reader.iter(), reader.scan(7..8));
            drop(reader);
            let read = thread::spawn(move || {
                let scanned = scan.next_batch().unwrap().unwrap().bytes().to_vec();
                ([record.to_vec(), owned(cursor.get(6)).unwrap(), scanned], collected(iter))
            });
            let (three, all) = read.join().unwrap();
            assert_eq!(three, records[5..8]);
            assert!(all == records);
        }
    }
}

#[test]
fn any_cache_size_reads_the_same() {
    for &codec in CODECS {
        let log = Log::holding(codec, &RECORDS);
        for access in [Access::Map, Access::Read] {
            for cache_bytes in [0, 1, 200_000, usize::MAX] {
                let reader = Reader::options().access(access).cache_bytes(cache_bytes).open(&log).unwrap();
                assert_reads(&reader, &RECORDS);
            }
        }
    }
}

#[test]
fn info_describes_the_file() {
    let before = SystemTime::now() - Duration::from_secs(1);
    let log = Log::holding(Codec::Lz4, &RECORDS);
    let earlier = log.reader().info();
    commit_all(&mut log.writer(Codec::Lz4), &["tail"]);
    for (reader, access) in log.readers().into_iter().zip([Access::Map, Access::Read]) {
        let info = reader.info();
        assert_eq!((reader.path(), info.access), (log.path.as_path(), access));
        assert_eq!((info.records, info.record_bytes), (LEN + 1, Some(RECORDS.concat().len() as u64 + 4)));
        assert_eq!((info.file_bytes, info.file_id, info.commit), (log.size(), earlier.file_id, earlier.commit + 1));
        assert!((before..=SystemTime::now()).contains(&info.committed_at.unwrap()));
        assert!(info.blocks.lz4 > 0 && info.tail_records > 0 && info.index_depth > 0, "{info:?}");
        assert_eq!((info.blocks.tokens, info.blocks.zstd, info.dictionaries), (0, 0, 0));
    }
}
