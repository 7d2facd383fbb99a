//! Files that the old libraries wrote, read in every way.

use capturefile::{Access, ErrorKind, Format, Reader, Writer};
use sha2::{Digest, Sha256};

use crate::common::{Log, append_all, metadata_of, records_of, rename_over, scanned};
use crate::support::*;

/// Name, record count, metadata in hex, and the SHA-256 of the framed records, as the old libraries gave them.
#[rustfmt::skip]
pub const FIXTURES: [(&str, u64, Option<&str>, &str); 8] = [
    ("empty.capture", 0, None,
        "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"),
    ("five.capture", 5, None,
        "1aee7c792838b23eec821b6279feb032098a3f80090644cd8c82f00a7ed394e1"),
    ("many-commits.capture", 40000, Some("7468726f756768203430303030"),
        "49c3a9fcd5b3150774d8dc6310dc72c4820ffb8dd59641aeb3a5bbf3eed249b5"),
    ("large-and-binary.capture", 10, Some("00ff806d657461"),
        "5ced6247a7db5893b4c6ab6281b555ff972c1937f38184e952edf8f00c8396d3"),
    ("block-8192.capture", 3000, None,
        "e714ecff1a02d0ba4b71f019db165abdf41c2e6cfb18d7cd44acac7936dac55e"),
    ("uncommitted.capture", 1000, Some("636f6d6d6974746564"),
        "962e8ae1b291b655365856197e047216e62b4f9799895eec57913ffe68082247"),
    ("exact-block.capture", 1, None,
        "05107275430a9b32e979817e95a743610c80e8ffce5d20b769455a6ffc1ea211"),
    ("avail-records.indexed", 5000, Some("7468726f7567682034393530"),
        "13859dcedfac5c8e41fc80fd2a41e51505921296c8d8a5a734b4d398ab2b4f36"),
];

#[test]
fn every_fixture_gives_its_count_metadata_and_hash() {
    for (name, count, metadata, hash) in FIXTURES {
        for access in [Access::Map, Access::Read] {
            let reader = Reader::options().access(access).open(fixture_path(name)).unwrap();
            assert_eq!(reader.len(), count, "{name}");
            assert_eq!(metadata_of(&reader).as_deref().map(hex).as_deref(), metadata, "{name}");
            assert_eq!(hex(&Sha256::digest(framed(&scanned(&reader, 0..reader.len())))), hash, "{name}");
        }
    }
}

#[test]
fn every_way_of_reading_agrees() {
    let mut rng = fastrand::Rng::with_seed(5);
    for ((name, count, ..), cache_bytes) in FIXTURES.into_iter().flat_map(|row| [0, 4000, 1 << 24].map(|n| (row, n))) {
        let reader = Reader::options().cache_bytes(cache_bytes).open(fixture_path(name)).unwrap();
        let records = records_of(&fixture_path(name));
        assert!(reader.get(count).unwrap().is_none());
        let mut cursor = reader.cursor();
        let numbers: Vec<u64> = (0..count.min(300)).map(|_| rng.u64(..count)).collect();
        for &number in &numbers {
            assert!(*reader.get(number).unwrap().unwrap() == records[number as usize], "{name} {number}");
            assert!(cursor.get(number).unwrap().unwrap() == records[number as usize], "{name} {number}");
        }
        assert!(cursor.get_many(&numbers).unwrap().iter().eq(numbers.iter().map(|&n| &records[n as usize][..])));
        assert!(matches!(cursor.get_many(&[count]).err().unwrap().kind(), ErrorKind::OutOfRange { .. }));
        assert!((0..count).all(|number| cursor.get(number).unwrap().unwrap() == records[number as usize]));
        assert!(reader.iter().rev().map(|record| record.unwrap().to_vec()).eq(records.iter().rev().cloned()));
        let middle = count / 3..count - count / 4;
        let expected = records[middle.start as usize..middle.end as usize].iter().cloned();
        assert!(reader.range(middle).map(|record| record.unwrap().to_vec()).eq(expected), "{name}");
        let parts = reader.split(0..count, 3).unwrap();
        assert!(parts.into_iter().flatten().eq(0..count), "{name}");
    }
}

#[test]
fn two_files_read_in_turn_are_not_mixed_up() {
    let readers = ["many-commits.capture", "uncommitted.capture"].map(|name| Reader::open(fixture_path(name)).unwrap());
    let records = readers.each_ref().map(|reader| scanned(reader, 0..reader.len()));
    for number in 0..1000 {
        for (reader, records) in readers.iter().zip(&records) {
            assert_eq!(*reader.get(number).unwrap().unwrap(), records[number as usize]);
        }
    }
}

#[test]
fn info_names_the_format() {
    let info = Reader::open(fixture_path("five.capture")).unwrap().info();
    assert_eq!((info.format, info.records, info.file_bytes, info.application), (Format::CaptureFile, 5, 86_016, None));
    let info = Reader::open(fixture_path("avail-records.indexed")).unwrap().info();
    assert_eq!((info.format, info.application), (Format::IndexedFile, Some(("Fixture records".into(), 3))));
}

#[test]
fn an_indexed_files_magic_is_its_application() {
    let path = fixture_path("avail-records.indexed");
    assert_eq!(Reader::options().application("Fixture records", 3).open(&path).unwrap().len(), 5000);
    for (tag, version) in [("Fixture records", 2), ("Other", 3)] {
        let error = Reader::options().application(tag, version).open(&path).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::WrongApplication { .. }), "{error}");
    }
}

#[test]
fn the_older_magic_and_versions_are_read_and_kept() {
    let records = records_of(&fixture_path("five.capture"));
    for (magic, version) in [(b"Web", 2), (b"Mio", 0), (b"Web", 1)] {
        let mut bytes = fixture("five.capture");
        bytes[..3].copy_from_slice(magic);
        bytes[14] = version;
        let scratch = Log::with_bytes(&bytes);
        assert_holds(&scratch.path, &records, None);
        let mut writer = Writer::open(&scratch.path).unwrap();
        writer.append(b"sixth").unwrap();
        writer.commit().unwrap();
        assert_eq!(writer.reader().unwrap().info().format, Format::CaptureFile);
        assert_eq!(std::fs::read(&scratch.path).unwrap()[..4096], bytes[..4096]);
    }
}

#[test]
fn a_follower_sees_each_commit_whole_and_in_order() {
    let (scratch, records) = (Log::new(), numbered_records(0..15_000));
    let mut writer = capture_file_options(4096).open(&scratch.path).unwrap();
    let mut follower = Reader::open(&scratch.path).unwrap();
    let (first_snapshot, mut seen) = (follower.clone(), Records::new());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for batch in records.chunks(50) {
                append_all(&mut writer, batch);
                writer.set_metadata(Some(&writer.len().to_le_bytes())).unwrap();
                writer.commit().unwrap();
            }
        });
        while seen.len() < records.len() {
            if follower.refresh().unwrap() {
                assert!(follower.len() > seen.len() as u64);
                assert_eq!(metadata_of(&follower).unwrap(), follower.len().to_le_bytes());
                seen.extend(follower.range(seen.len() as u64..follower.len()).map(|record| record.unwrap().to_vec()));
            }
        }
    });
    assert!(seen == records);
    assert!(!follower.refresh().unwrap());
    assert!(first_snapshot.get(0).unwrap().is_none());
}

#[test]
fn an_old_snapshot_reads_beside_a_newer_one() {
    let (scratch, records) = (Log::new(), numbered_records(0..5000));
    let mut writer = capture_file_options(4096).open(&scratch.path).unwrap();
    append_all(&mut writer, &records[..1010]);
    writer.commit().unwrap();
    let earlier = Reader::open(&scratch.path).unwrap();
    append_all(&mut writer, &records[1010..]);
    writer.commit().unwrap();
    let mut later = earlier.clone();
    assert!(later.refresh().unwrap());
    for number in 0..1010 {
        for reader in [&later, &earlier] {
            assert_eq!(*reader.get(number).unwrap().unwrap(), records[number as usize]);
        }
    }
    assert!(earlier.get(1010).unwrap().is_none());
}

#[test]
fn refresh_reports_a_replaced_file() {
    let (scratch, other) = (Log::with_bytes(&fixture("block-8192.capture")), Log::with_bytes(&fixture("five.capture")));
    let mut reader = Reader::open(&scratch.path).unwrap();
    rename_over(&other.path, &scratch.path);
    assert!(matches!(reader.refresh().unwrap_err().kind(), ErrorKind::Replaced));
    assert_eq!(scanned(&reader, 0..reader.len()).len(), 3000);
}

crate::common::needs::platform!(target_os = "linux", mapped_readers_hold_no_descriptor, "it reads /proc");
#[cfg(target_os = "linux")]
#[test]
fn mapped_readers_hold_no_descriptor() {
    let scratch = Log::with_bytes(&fixture("block-8192.capture"));
    let descriptors = || {
        let links = std::fs::read_dir("/proc/self/fd").unwrap().filter_map(|entry| entry.ok()?.path().read_link().ok());
        links.filter(|target| target.starts_with(scratch.folder.path())).count()
    };
    let mut mapped = Reader::open(&scratch.path).unwrap();
    assert!(!mapped.refresh().unwrap());
    assert_eq!(descriptors(), 0);
    let _positioned = Reader::options().access(Access::Read).open(&scratch.path).unwrap();
    assert_eq!(descriptors(), 1);
}
