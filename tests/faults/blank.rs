//! A path that holds 0 bytes, as `touch`, `mktemp` and `logrotate` leave it.

use std::fs::{self, File};
use std::io::{self, Read};
use std::sync::Barrier;

use capturefile::table::{Table, TableReader};
use capturefile::{ErrorKind, LockWait, Reader, Writer};

use crate::common::{
    Child, FORMATS, assert_fails, assert_lines, assert_mode, commit_lines, line, pause, relaxed, scratch, set_mode,
};

#[test]
fn a_writer_starts_a_log_in_the_same_file() {
    let variants = [relaxed(), relaxed().create(false), relaxed().replace(true), relaxed().lock_per_transaction(true)];
    for (options, format) in variants.iter().flat_map(|options| FORMATS.map(|format| (options.clone(), format))) {
        let mut held = tempfile::NamedTempFile::new().unwrap();
        set_mode(held.path(), 0o640);
        assert_fails!(Reader::open(&held), ErrorKind::NotCaptureFile { .. });
        let fill = |new: &mut Writer| new.append(&line(0)).map(drop);
        commit_lines(&mut options.format(format).mode(0o666).open_with(&held, fill).unwrap(), 999).unwrap();

        let reader = Reader::open(&held).unwrap();
        assert_lines(&reader, 1000);
        assert_eq!(reader.info().format, format);
        assert!(capturefile::verify(&held).unwrap().damage.is_empty());
        assert_mode(held.path(), 0o640);
        let mut through_descriptor = Vec::new();
        held.read_to_end(&mut through_descriptor).unwrap();
        assert!(through_descriptor == fs::read(&held).unwrap());
    }
}

#[test]
fn create_new_refuses_it_and_a_failed_fill_leaves_it_empty() {
    let held = tempfile::NamedTempFile::new().unwrap();
    assert_fails!(relaxed().create_new(true).open(&held), ErrorKind::Io(cause) if cause.kind() == io::ErrorKind::AlreadyExists);
    let fail = |new: &mut Writer| {
        commit_lines(new, 1000)?;
        assert_fails!(Reader::open(&held), ErrorKind::NotCaptureFile { .. });
        assert_fails!(Writer::open(&held), ErrorKind::Locked);
        Err(io::Error::other("the source dried up"))
    };
    for format in FORMATS {
        relaxed().format(format).open_with(&held, fail).unwrap_err();
        assert_eq!(held.path().metadata().unwrap().len(), 0);
    }
}

#[test]
fn a_writer_that_died_while_it_filled_the_file_leaves_it_to_the_next() {
    let child = Child::new(|path| {
        let stall = |new: &mut Writer| commit_lines(new, 5000).map(|()| pause());
        Writer::options().open_with(path, stall).unwrap();
    });
    let (_folder, path) = scratch();
    File::create(&path).unwrap();
    drop(child.start(&path));
    assert_fails!(Reader::open(&path), ErrorKind::NotCaptureFile { .. });
    commit_lines(&mut Writer::open(&path).unwrap(), 2).unwrap();
    assert_lines(&Reader::open(&path).unwrap(), 2);
}

#[test]
fn racing_writers_share_one_log() {
    for round in 0..10 {
        let held = tempfile::NamedTempFile::new().unwrap();
        let start = Barrier::new(4);
        let race = || {
            start.wait();
            let options = relaxed().lock_wait(LockWait::Forever).lock_per_transaction(round % 2 == 0);
            let mut writer = options.open_with(&held, |new| new.append(&line(0)).map(drop)).unwrap();
            writer.begin().unwrap();
            commit_lines(&mut writer, 1).unwrap();
        };
        std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(race))));
        assert_lines(&Reader::open(&held).unwrap(), 5);
    }
}

#[test]
fn tables_and_page_files_start_there_too() {
    let (_folder, path) = scratch();
    File::create(&path).unwrap();
    let mut table = Table::open(&path).unwrap();
    table.put("key", "value").unwrap();
    table.commit().unwrap();
    assert_eq!(TableReader::open(&path).unwrap().get("key").unwrap().unwrap(), b"value");
    drop(table);

    File::create(&path).unwrap();
    let mut file = capturefile::pages::PageFile::open(&path).unwrap();
    let mut transaction = file.begin_write();
    let id = transaction.allocate().unwrap();
    transaction.write(id, &[7; 4096]).unwrap();
    transaction.commit().unwrap();
    assert_eq!(capturefile::pages::ReadTransaction::open(&path).unwrap().read(id).unwrap(), [7; 4096]);
}

#[cfg(feature = "cache")]
#[test]
fn a_cache_starts_there_too() {
    let (folder, _) = scratch();
    File::create(folder.path().join("default.capture")).unwrap();
    let open = || capturefile::cache::Cache::<u32, u32>::options().open(folder.path()).unwrap();
    let cache = open();
    cache.put(1, 2).unwrap();
    cache.close().unwrap();
    assert_eq!(open().get(&1), Some(2));
}
