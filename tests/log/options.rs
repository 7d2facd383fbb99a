//! The writer's options that shape a file: codec, threads, durability, application and size limits.

use capturefile::{Codec, Durability, ErrorKind, Reader, Writer, WriterOptions};

use crate::common::{CODECS, Log, assert_fails, commit_all, events, mixed_records, noise, relaxed};

fn written_with(options: WriterOptions, records: &[Vec<u8>]) -> Log {
    let log = Log::new();
    commit_all(&mut options.open(&log).unwrap(), records);
    log.assert_holds(records);
    log
}

#[test]
fn each_codec_writes_its_own_kind_of_block() {
    let records = events(20_000);
    for &codec in CODECS {
        let blocks = written_with(relaxed().codec(codec), &records).reader().info().blocks;
        let own = match codec {
            Codec::Auto => blocks.tokens,
            Codec::Lz4 => blocks.lz4,
            Codec::None => blocks.raw,
            _ => blocks.zstd,
        };
        let all = blocks.raw + blocks.tokens + blocks.lz4 + blocks.zstd;
        assert!(own * 10 > all * 9, "{codec:?} wrote {blocks:?}");
    }
}

#[test]
fn the_default_codec_uses_token_dictionaries() {
    assert!(written_with(Writer::options(), &events(20_000)).reader().info().dictionaries > 0);
}

#[test]
#[cfg(feature = "zstd")]
fn a_higher_zstd_level_gives_a_smaller_file() {
    let records = events(10_000);
    let size = |level| written_with(relaxed().codec(Codec::Zstd).zstd_level(level), &records).size();
    assert!(size(12) < size(1));
    assert!(size(1) < size(-20));
}

#[test]
#[cfg(feature = "zstd")]
fn a_zstd_level_out_of_range_is_refused() {
    let log = Log::new();
    assert_fails!(relaxed().codec(Codec::Zstd).zstd_level(1000).open(&log), ErrorKind::InvalidArgument(_));
    assert_eq!(log.files_in_folder(), 0);
}

#[test]
fn any_number_of_threads_keeps_the_order() {
    let mut records = mixed_records();
    records.extend(events(20_000));
    for &codec in CODECS {
        for threads in [1, 5] {
            written_with(relaxed().codec(codec).threads(threads), &records);
        }
    }
}

#[test]
fn durability_can_change_between_commits() {
    let (log, records) = (Log::new(), events(600));
    let mut writer = Writer::options().durability(Durability::Full).open(&log).unwrap();
    let modes = [Durability::Relaxed, Durability::Relaxed, Durability::Full];
    for (index, durability) in modes.into_iter().cycle().take(12).enumerate() {
        writer.set_durability(durability);
        commit_all(&mut writer, &records[index * 50..][..50]);
        if index == 3 {
            writer.sync().unwrap();
        }
        log.assert_holds(&records[..(index + 1) * 50]);
    }
}

#[test]
fn the_application_is_stored_and_checked_if_asked() {
    let log = Log::new();
    commit_all(&mut relaxed().application("ledger", 2).open(&log).unwrap(), &["entry"]);
    let stored = Some(("ledger".to_owned(), 2));
    assert_eq!(log.reader().info().application, stored);
    assert_eq!(Reader::options().application("ledger", 2).open(&log).unwrap().len(), 1);
    assert_eq!(relaxed().application("ledger", 2).open(&log).unwrap().len(), 1);
    assert_eq!(Writer::open(&log).unwrap().len(), 1);

    for (tag, version) in [("ledger", 1), ("ledger", 3), ("ledge", 2), ("Ledger", 2)] {
        let asked = Some((tag.to_owned(), version));
        let reader = Reader::options().application(tag, version).open(&log).map(drop);
        let writer = relaxed().application(tag, version).open(&log).map(drop);
        for result in [reader, writer] {
            assert_fails!(result, ErrorKind::WrongApplication { expected, found, .. } if *expected == asked && *found == stored);
        }
    }
}

#[test]
fn a_plain_log_belongs_to_no_application() {
    let log = Log::holding(Codec::Auto, &["entry"]);
    assert_eq!(log.reader().info().application, None);
    assert_fails!(
        Reader::options().application("ledger", 0).open(&log),
        ErrorKind::WrongApplication { found: None, .. }
    );
}

#[test]
fn a_writer_must_name_a_reserved_tag() {
    let log = Log::new();
    let owner = relaxed().application("capturefile.example", 1);
    commit_all(&mut owner.clone().open(&log).unwrap(), &["entry"]);
    assert_fails!(Writer::open(&log), ErrorKind::WrongApplication { expected: None, .. });
    assert_eq!(owner.open(&log).unwrap().len(), 1);
}

#[test]
fn a_tag_that_does_not_fit_is_refused() {
    let log = Log::new();
    let too_long = relaxed().application(&"t".repeat(256), 1).open(&log);
    assert_fails!(too_long, ErrorKind::InvalidArgument(_) | ErrorKind::TooLarge { .. });
    assert_eq!(log.files_in_folder(), 0);
    relaxed().application(&"t".repeat(255), u32::MAX).open(&log).unwrap();
    assert_eq!(log.reader().info().application, Some(("t".repeat(255), u32::MAX)));
}

#[test]
fn a_full_file_keeps_its_last_commit_and_takes_what_still_fits() {
    const LIMIT: u64 = 400_000;
    for &codec in CODECS {
        for (count, length) in [(1, 500_000), (500, 1000), (20_000, 1000)] {
            let (log, mut records) = (Log::new(), events(500));
            let mut writer = relaxed().codec(codec).max_file_bytes(LIMIT).open(&log).unwrap();
            commit_all(&mut writer, &records);

            let appended = (0..count).try_for_each(|seed| writer.append(&noise(seed, length)).map(drop));
            let committed = appended.and_then(|()| writer.commit());
            assert_fails!(committed, ErrorKind::FileFull { needed, limit: LIMIT, .. } if *needed > LIMIT);
            assert!(log.size() <= LIMIT);
            assert_fails!(writer.commit(), ErrorKind::RollbackNeeded | ErrorKind::FileFull { .. });
            log.assert_holds(&records);

            writer.rollback().unwrap();
            records.push(noise(0, 50_000));
            commit_all(&mut writer, &records[500..]);
            log.assert_holds(&records);
        }
    }
}

#[test]
fn the_size_limit_covers_metadata_and_preallocation() {
    let log = Log::new();
    let mut writer = relaxed().max_file_bytes(200_000).preallocate(1 << 20).open(&log).unwrap();
    let result = writer.set_metadata(Some(&noise(1, 200_000))).and_then(|()| writer.commit());
    assert_fails!(result, ErrorKind::FileFull { .. });
    assert!(log.size() <= 200_000);
}

#[test]
fn a_limit_below_an_empty_file_creates_nothing() {
    let log = Log::new();
    assert_fails!(relaxed().max_file_bytes(100).open(&log), ErrorKind::FileFull { .. } | ErrorKind::InvalidArgument(_));
    assert_eq!(log.files_in_folder(), 0);
}

crate::common::needs::platform!(
    target_os = "linux",
    preallocation_reserves_space_that_holds_no_records,
    "only Linux reserves space"
);
#[test]
#[cfg(target_os = "linux")]
fn preallocation_reserves_space_that_holds_no_records() {
    use std::os::unix::fs::MetadataExt;
    let (log, records) = (Log::new(), events(3000));
    let reserved = || std::fs::metadata(&log).unwrap().blocks() * 512;
    let mut writer = relaxed().preallocate(8 << 20).open(&log).unwrap();
    assert!(reserved() >= 8 << 20);
    assert!(log.reader().is_empty());
    commit_all(&mut writer, &records[..2000]);
    writer.append(&noise(1, 5 << 20)).unwrap();
    writer.rollback().unwrap();
    assert!(reserved() >= 8 << 20, "a rollback gave the reserved space away");
    drop(writer);
    commit_all(&mut log.writer(Codec::Auto), &records[2000..]);
    log.assert_holds(&records);
}
