//! Reading across files, following, and records that are gone.

use std::fs;
use std::time::Duration;

use capturefile::series::SeriesReader;
use capturefile::{Access, ErrorKind, Reader};

use crate::common::{ACCESSES, assert_fails, line, scratch};
use crate::support::*;

#[test]
fn ranges_and_splits_cross_files() {
    let (_folder, path) = scratch();
    write_files(&path, &[5, 2000, 1, 700, 3]).trim(5).unwrap();
    let reader = SeriesReader::open(&path).unwrap();
    assert_keeps(&reader, 5..2709);
    assert!(reader.range(2003..=2007).map(|record| record.unwrap().to_vec()).eq((2003..=2007).map(line)));
    assert_eq!((reader.range(2700..9000).count(), reader.range(9000..).count()), (9, 0));
    for parts in [0, 1, 8] {
        let ranges = reader.split(7..2708, parts).unwrap();
        assert!(ranges.len() >= parts.max(4) && ranges.into_iter().flatten().eq(7..2708));
    }
}

#[test]
fn a_dropped_record_gives_the_first_number_kept() {
    let (_folder, path) = scratch();
    let mut writer = write_files(&path, &[10; 4]);
    let before = SeriesReader::open(&path).unwrap();
    assert_eq!(before.get(0).unwrap().unwrap(), line(0));
    writer.trim(20).unwrap();
    assert_eq!(before.get(1).unwrap().unwrap(), line(1), "an open file can still be read");
    for reader in [before, SeriesReader::open(&path).unwrap()] {
        assert_fails!(reader.get(15), ErrorKind::Dropped { number: 15, first: 20, .. });
        assert_fails!(reader.cursor().get(15), ErrorKind::Dropped { first: 20, .. });
        assert!(reader.range(15..).map(|record| record.is_err()).eq([true]));
        let mut scan = reader.scan(15..);
        assert_fails!(scan.next_batch(), ErrorKind::Dropped { number: 15, first: 20, .. });
        assert_eq!(scan.next_batch().unwrap().unwrap().first(), 20);
        assert_eq!(reader.info().unwrap().series.unwrap().first, 20);
    }
}

#[test]
fn a_reader_keeps_its_commit_until_it_refreshes_across_any_number_of_files() {
    for access in ACCESSES {
        let (_folder, path) = scratch();
        let mut writer = write_files(&path, &[3]);
        let mut reader = SeriesReader::open_with(&path, Reader::options().access(access)).unwrap();
        assert!(!reader.refresh().unwrap() && !reader.wait(Duration::from_millis(1)).unwrap());
        for _ in 0..3 {
            commit(&mut writer, 2);
            writer.rotate().unwrap();
        }
        assert_keeps(&reader, 0..3);
        assert!(reader.wait(Duration::ZERO).unwrap());
        assert_keeps(&reader, 0..9);
        writer.trim(5).unwrap();
        assert!(reader.refresh().unwrap());
        assert_keeps(&reader, 5..9);

        commit(&mut writer, 2);
        writer.trim(11).unwrap();
        commit(&mut writer, 1);
        assert!(reader.refresh().unwrap());
        assert_keeps(&reader, 11..12);
    }
}

#[test]
#[cfg_attr(windows, ignore = "Windows will not move a folder with an open file in it")]
fn a_series_that_is_taken_away_gives_up_its_last_commit_first() {
    let (folder, path) = scratch();
    let mut writer = write_files(&path, &[3]);
    let mut reader = SeriesReader::open_with(&path, Reader::options().access(Access::Read)).unwrap();
    commit(&mut writer, 2);
    fs::rename(&path, folder.path().join("moved")).unwrap();
    assert!(reader.refresh().unwrap());
    assert_keeps(&reader, 0..5);
    assert_fails!(reader.refresh(), ErrorKind::Replaced);
    drop(write_files(&path, &[9]));
    assert_fails!(reader.refresh(), ErrorKind::Replaced);
}

#[test]
fn a_missing_file_is_named_and_takes_only_its_own_records() {
    let (_folder, path) = scratch();
    drop(write_files(&path, &[10; 4]));
    let before = SeriesReader::open(&path).unwrap();
    fs::remove_file(file(&path, 10)).unwrap();
    for reader in [before, SeriesReader::open(&path).unwrap()] {
        let error = assert_fails!(reader.get(15), ErrorKind::Damaged(damage) if damage.records == Some(10..20));
        assert!(error.path() == file(&path, 10) && error.to_string().contains("missing"), "{error}");
        assert_eq!(reader.range(..).take_while(Result::is_ok).count(), 10);
        assert_eq!(reader.range(20..).map(Result::unwrap).count(), 20);
        assert_fails!(reader.info(), ErrorKind::Damaged(_));
    }
}

crate::common::needs::platform!(
    unix,
    there_may_be_more_files_than_descriptors,
    "Windows has no limit on handles to lower"
);
#[cfg(unix)]
#[test]
fn there_may_be_more_files_than_descriptors() {
    use rustix::process::{Resource, Rlimit, setrlimit};

    crate::common::isolated(|path| {
        setrlimit(Resource::Nofile, Rlimit { current: Some(100), maximum: Some(100) }).unwrap();
        drop(write_files(path, &[2; 300]));
        for access in ACCESSES {
            assert_keeps(&SeriesReader::open_with(path, Reader::options().access(access)).unwrap(), 0..600);
        }
    });
}

#[cfg(feature = "time")]
#[test]
fn a_span_of_time_is_found_under_the_series_numbers() {
    use capturefile::time::{self, Search};

    let (_folder, path) = scratch();
    let mut writer = options().open(&path).unwrap();
    for hour in 0..24 {
        (0..60)
            .for_each(|minute| _ = writer.append(format!("2024-05-07T{hour:02}:{minute:02}:00Z").as_bytes()).unwrap());
        writer.commit().unwrap();
        writer.rotate().unwrap();
    }
    let reader = SeriesReader::open(&path).unwrap();
    writer.trim(120).unwrap();
    let search = Search::default().since(time::parse("2024-05-07T13:50Z").unwrap());
    let window = search.until(time::parse("2024-05-07T14:10Z").unwrap()).find(&reader).unwrap();
    assert_eq!(window.numbers(), 830..850);
}
