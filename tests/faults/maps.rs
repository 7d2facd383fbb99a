//! Writers beside another process that has the file mapped. Windows will not cut, replace or delete such a file in the
//! ordinary way.
#![allow(clippy::redundant_closure, reason = "a child finds its test by the name of its closure")]

use std::fs;
use std::path::Path;

use capturefile::pages::{PageFile, ReadTransaction};
use capturefile::series::{SeriesReader, SeriesWriter};
use capturefile::table::{Table, TableReader};
use capturefile::{Access, Codec, ErrorKind, Format, Reader, Writer};

use crate::common::{
    Child, FORMATS, assert_fails, assert_lines, commit_lines, line, pause, relaxed, scratch, write_at,
};

fn mapped(path: &Path) -> Reader {
    let reader = Reader::open(path).unwrap();
    assert_eq!(reader.info().access, Access::Map);
    reader
}

/// Holds a map of the log while the parent works, and then must find lines alone in it.
fn follow_lines(path: &Path) {
    let mut reader = mapped(path);
    let (before, len) = (reader.clone(), reader.len());
    pause();
    assert!(reader.refresh().unwrap());
    assert_eq!(reader.info().access, Access::Map);
    assert_lines(&reader, reader.len());
    assert_lines(&before, len);
}

const UNCOMMITTED: &[u8] = b"a record that is never committed";

fn write_uncommitted_frames(writer: &mut Writer) {
    (0..100_000).for_each(|_| _ = writer.append(UNCOMMITTED).unwrap());
    writer.get(writer.len() - 1).unwrap();
}

/// With no root left, a recovery takes every frame that it finds.
fn assert_recovery_finds_only_lines(path: &Path) {
    let (damaged, recovered) = (path.with_extension("damaged"), path.with_extension("recovered"));
    fs::copy(path, &damaged).unwrap();
    write_at(&fs::File::options().write(true).open(&damaged).unwrap(), &[0; 3 * 28_672], 4096);
    let records = capturefile::recover(&damaged, &recovered).unwrap().records;
    assert!((1000..=Reader::open(path).unwrap().len()).contains(&records), "{records}");
    assert_lines(&Reader::open(&recovered).unwrap(), records);
}

#[test]
fn a_rollback_leaves_no_frame_that_could_pass_for_committed() {
    let follower = Child::new(|path| follow_lines(path));
    for format in FORMATS {
        let (_folder, path) = scratch();
        let mut writer = relaxed().format(format).codec(Codec::None).open(&path).unwrap();
        commit_lines(&mut writer, 1000).unwrap();
        let following = follower.start(&path);
        write_uncommitted_frames(&mut writer);
        writer.rollback().unwrap();
        commit_lines(&mut writer, 3).unwrap();
        writer.close().unwrap();

        let report = capturefile::verify(&path).unwrap();
        assert!(report.is_intact() && report.closed_cleanly && report.records == 1003, "{report:?}");
        if format == Format::Native {
            assert_recovery_finds_only_lines(&path);
        }
        following.finish();
    }
}

#[test]
fn the_next_writer_leaves_no_frame_of_a_killed_one() {
    let victim = Child::new(|path| {
        let mut writer = relaxed().codec(Codec::None).open(path).unwrap();
        write_uncommitted_frames(&mut writer);
        pause();
    });
    let (_folder, path) = scratch();
    commit_lines(&mut relaxed().codec(Codec::None).open(&path).unwrap(), 1000).unwrap();
    let running = victim.start(&path);
    let mut follower = mapped(&path);
    drop(running);
    assert!(!capturefile::verify(&path).unwrap().closed_cleanly);

    commit_lines(&mut relaxed().open(&path).unwrap(), 3).unwrap();
    assert_recovery_finds_only_lines(&path);
    assert!(follower.refresh().unwrap());
    assert_lines(&follower, 1003);
}

#[test]
fn a_stream_of_commits_closes_cleanly_and_a_later_writer_cuts_its_zeros_off() {
    let follower = Child::new(|path| follow_lines(path));
    let (_folder, path) = scratch();
    let mut writer = relaxed().codec(Codec::None).open(&path).unwrap();
    let following = follower.start(&path);
    (0..10).for_each(|_| commit_lines(&mut writer, 200).unwrap());
    assert!(capturefile::verify(&path).unwrap().uncommitted_bytes > 0);
    writer.close().unwrap();
    let report = capturefile::verify(&path).unwrap();
    assert!(report.is_intact() && report.closed_cleanly, "{report:?}");
    following.finish();

    commit_lines(&mut relaxed().open(&path).unwrap(), 1).unwrap();
    assert_eq!(capturefile::verify(&path).unwrap().uncommitted_bytes, 0);
}

#[test]
fn a_table_is_compacted() {
    let reader = Child::new(|path| {
        let (mut log, mut table) = (mapped(path), TableReader::open(path).unwrap());
        pause();
        assert_fails!(log.refresh(), ErrorKind::Replaced);
        assert_eq!(table.get(line(7)).unwrap().unwrap(), line(7));
        assert!(table.refresh().unwrap());
        assert_eq!(table.get(line(7)).unwrap().unwrap(), line(9));
    });
    let (folder, path) = scratch();
    let mut table = Table::open(&path).unwrap();
    (0..3000).for_each(|key| table.put(line(key), line(key)).unwrap());
    table.commit().unwrap();
    let reading = reader.start(&path);
    for shift in [1, 2] {
        table.rebuild_index().unwrap();
        table.put(line(7), line(7 + shift)).unwrap();
        table.commit().unwrap();
    }
    assert_eq!(table.reader().stats().unwrap().compactions, 2);
    assert_fails!(Table::open(&path), ErrorKind::Locked);
    reading.finish();

    // What could not be deleted goes with the next file that is.
    table.remove_file().unwrap();
    assert!(fs::read_dir(&folder).unwrap().count() <= usize::from(cfg!(windows)));
}

#[test]
fn a_full_page_file_is_compacted() {
    let reader = Child::new(|path| {
        let (mut log, snapshot) = (mapped(path), ReadTransaction::open(path).unwrap());
        pause();
        while log.refresh().is_ok() {}
        assert_fails!(log.refresh(), ErrorKind::Replaced);
        assert_eq!(snapshot.read(0).unwrap(), page(0));
        assert_eq!(ReadTransaction::open(path).unwrap().read(0).unwrap(), page(299));
    });
    fn page(version: u64) -> Vec<u8> {
        let mut random = fastrand::Rng::with_seed(version);
        (0..4096).map(|_| random.u8(..)).collect()
    }
    let (_folder, path) = scratch();
    let mut file = PageFile::options().max_file_bytes(1 << 20).open(&path).unwrap();
    let mut reading = None;
    for version in 0..300 {
        let mut transaction = file.begin_write();
        if version == 0 {
            transaction.allocate().unwrap();
        }
        transaction.write(0, &page(version)).unwrap();
        transaction.commit().unwrap();
        reading.get_or_insert_with(|| reader.start(&path));
    }
    reading.unwrap().finish();
}

#[test]
fn a_series_drops_its_oldest_files() {
    let reader = Child::new(|path| {
        let mut series = SeriesReader::open(path).unwrap();
        let (oldest, record) = (mapped(&path.join(format!("{:020}.capture", 0))), series.get(5).unwrap().unwrap());
        pause();
        assert_lines(&oldest, 1000);
        assert_eq!(record, line(5));
        assert!(series.refresh().unwrap());
        assert_eq!(series.numbers(), 3000..5000);
    });
    let (_folder, path) = scratch();
    let options = SeriesWriter::options().file_options(relaxed().codec(Codec::None));
    let mut writer = options.keep_records(2000).open(&path).unwrap();
    let mut reading = None;
    for number in 0..5000 {
        writer.append(&line(number)).unwrap();
        if number % 1000 == 999 {
            writer.commit().unwrap();
            writer.rotate().unwrap();
            writer.maintain().unwrap();
            reading.get_or_insert_with(|| reader.start(&path));
        }
    }
    assert_eq!(SeriesReader::open(&path).unwrap().file_starts(), [3000, 4000, 5000]);
    reading.unwrap().finish();
}
