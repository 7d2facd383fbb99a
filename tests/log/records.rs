//! Records of every size, through each way of appending.

use std::io::{self, Read};

use capturefile::{Codec, ErrorKind, MAX_RECORD_BYTES};

use crate::common::{CODECS, Log, append_all, assert_fails, commit_all, events, needs, noise, owned, scanned, text};

fn around(edges: &[usize]) -> impl Iterator<Item = usize> {
    edges.iter().flat_map(|edge| edge - 1..=edge + 1)
}

#[test]
fn sizes_around_the_edges_of_blocks_round_trip() {
    let sizes = || around(&[1, 16, 128, 256, 2048, 4096, 8192, 16 << 10, 32 << 10, 64 << 10, 128 << 10]);
    let records: Vec<_> = sizes().map(text).chain(sizes().map(|size| noise(size as u64, size))).collect();
    for &codec in CODECS {
        Log::holding(codec, &records).assert_holds(&records);

        let log = Log::new();
        let mut writer = log.writer(codec);
        records.chunks(1).for_each(|record| commit_all(&mut writer, record));
        log.assert_holds(&records);
    }
}

#[test]
fn sizes_around_the_edges_of_pieces_round_trip() {
    let mut records = vec![b"before".to_vec()];
    for size in around(&[1 << 20, 4 << 20]) {
        records.extend([text(size), Vec::new()]);
    }
    records.extend([[noise(1, 4 << 20), text(4 << 20), vec![1]].concat(), b"after".to_vec()]);
    for &codec in CODECS {
        Log::holding(codec, &records).assert_holds(&records);

        let log = Log::new();
        let mut writer = log.writer(codec);
        for (number, record) in (0..).zip(&records) {
            assert_eq!(writer.append_from(&record[..]).unwrap(), number);
        }
        writer.commit().unwrap();
        assert!(scanned(&log.reader(), 0..u64::MAX) == records);
    }
}

#[test]
fn commits_that_fill_the_tail_to_each_length_round_trip() {
    if !needs::many_commits() {
        return;
    }
    let log = Log::new();
    let mut writer = log.writer(Codec::Auto);
    let mut records = Vec::new();
    for length in 0..9000_u32 {
        records.push([length as u8]);
        commit_all(&mut writer, &records[length as usize..]);
        assert_eq!(owned(writer.reader().unwrap().get(length.into())).unwrap(), [length as u8]);
    }
    log.assert_holds(&records);
}

#[test]
fn empty_records_count_like_any_other() {
    let many: Vec<&str> = std::iter::repeat_n("", 70_000).chain(["middle"]).chain([""; 300]).collect();
    for &codec in CODECS {
        for records in [&[""][..], &["", "a"], &["a", ""], &["", "", "a", "", "b", ""], &many] {
            Log::holding(codec, records).assert_holds(records);
        }
    }
}

#[test]
fn every_byte_value_survives_a_dictionary_that_never_saw_it() {
    let mut records = events(30_000);
    for byte in 0..=255 {
        records[25_000 + usize::from(byte) * 7].extend([byte; 3]);
    }
    let log = Log::new();
    let mut writer = log.writer(Codec::Auto);
    records.chunks(15_000).for_each(|part| commit_all(&mut writer, part));
    log.assert_holds(&records);
}

#[test]
fn append_fixed_is_many_appends() {
    let bytes = [text(150_000), noise(1, 150_000)].concat();
    for &codec in CODECS {
        let log = Log::new();
        let (mut writer, mut expected) = (log.writer(codec), Vec::new());
        for (width, count) in [(1, 70_000), (3, 1), (3, 30_000), (16, 0), (16, 5), (4096, 70), (100_000, 3), (1, 2)] {
            let (first, part) = (expected.len() as u64, &bytes[..width * count]);
            assert_eq!(writer.append_fixed(width, part).unwrap(), first..first + count as u64);
            writer.append(b"between").unwrap();
            expected.extend(part.chunks(width).chain([&b"between"[..]]));
        }
        writer.commit().unwrap();
        log.assert_holds(&expected);
    }
}

#[test]
fn append_fixed_refuses_a_ragged_buffer_and_goes_on() {
    let log = Log::new();
    let mut writer = log.writer(Codec::Auto);
    writer.append(b"before").unwrap();
    assert_fails!(writer.append_fixed(4, b"0123456789"), ErrorKind::InvalidArgument(_));
    assert_fails!(writer.append_fixed(0, b"01"), ErrorKind::InvalidArgument(_));
    commit_all(&mut writer, &["after"]);
    log.assert_holds(&["before", "after"]);
}

/// Gives a few bytes at a time, and is interrupted before each of them.
struct Trickle<'a> {
    bytes: &'a [u8],
    interrupted: bool,
}

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.interrupted = !self.interrupted;
        if self.interrupted {
            return Err(io::ErrorKind::Interrupted.into());
        }
        self.bytes.by_ref().take(777).read(buffer)
    }
}

#[test]
fn append_from_takes_short_and_interrupted_reads() {
    let (log, records) = (Log::new(), [0, 1, 5000, 5 << 20].map(text));
    let mut writer = log.writer(Codec::Auto);
    for bytes in &records {
        writer.append_from(Trickle { bytes, interrupted: false }).unwrap();
    }
    writer.commit().unwrap();
    log.assert_holds(&records);
}

struct Broken;

impl Read for Broken {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::ErrorKind::ConnectionReset.into())
    }
}

#[test]
fn a_failing_source_adds_nothing_and_the_transaction_goes_on() {
    let (records, source) = (events(400), noise(1, 9 << 20));
    for &codec in CODECS {
        let log = Log::new();
        let mut writer = log.writer(codec);
        for (part, good_bytes) in records.chunks(100).zip([0, 100, 100_000, 9 << 20]) {
            append_all(&mut writer, &part[..50]);
            let failed = writer.append_from(source[..good_bytes].chain(Broken));
            assert_fails!(failed, ErrorKind::Input(cause) if cause.kind() == io::ErrorKind::ConnectionReset);
            append_all(&mut writer, &part[50..]);
        }
        writer.commit().unwrap();
        log.assert_holds(&records);
        assert_eq!(log.reader().info().record_bytes, Some(records.concat().len() as u64));
    }
}

#[test]
fn a_record_over_the_limit_is_refused_before_any_write() {
    // Zeroed pages that are never touched take no memory.
    let too_large = vec![0; MAX_RECORD_BYTES as usize + 1];
    let log = Log::new();
    let mut writer = log.writer(Codec::None);
    writer.append(b"before").unwrap();
    let before = log.bytes();
    assert_fails!(writer.append(&too_large), ErrorKind::TooLarge { limit: MAX_RECORD_BYTES, .. });
    assert_fails!(writer.append_fixed(too_large.len(), &too_large), ErrorKind::TooLarge { .. });
    assert!(log.bytes() == before);
    commit_all(&mut writer, &["after"]);
    log.assert_holds(&["before", "after"]);
}

#[test]
#[ignore = "needs 9 GiB of memory and 5 GiB of disk"]
fn the_largest_record_round_trips() {
    assert_eq!(MAX_RECORD_BYTES, 1 << 32);
    let mut largest = vec![0; MAX_RECORD_BYTES as usize];
    for (index, part) in largest.chunks_mut(1 << 20).enumerate() {
        part[..8].copy_from_slice(&index.to_le_bytes());
    }
    *largest.last_mut().unwrap() = 0xff;
    for (codec, streamed) in [(Codec::Auto, true), (Codec::None, false)] {
        let log = Log::new();
        let mut writer = log.writer(codec);
        writer.append(b"before").unwrap();
        if streamed {
            assert_fails!(writer.append_from(largest.chain(&b"!"[..])), ErrorKind::TooLarge { .. });
            writer.append_from(&largest[..]).unwrap();
        } else {
            writer.append(&largest).unwrap();
        }
        commit_all(&mut writer, &["after"]);
        drop(writer);

        let reader = log.reader();
        assert_eq!(reader.len(), 3);
        assert!(*reader.get(1).unwrap().unwrap() == *largest, "{codec:?}");
        assert_eq!(owned(reader.get(2)).unwrap(), b"after");
    }
}
