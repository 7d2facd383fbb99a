//! How a file comes to be at its path: creating, reopening, replacing and rewriting.

use std::sync::Barrier;
use std::{fs, io, thread};

use capturefile::{Codec, Error, ErrorKind, LockWait, Reader, Writer};

use crate::common::{
    CODECS, Log, append_all, assert_fails, assert_mode, assert_reads, commit_all, events, needs, owned, relaxed,
    set_mode,
};

#[test]
fn opening_creates_an_empty_log_and_nothing_beside_it() {
    let log = Log::new();
    let writer = Writer::open(&log).unwrap();
    assert_eq!((writer.len(), writer.committed_len()), (0, 0));
    assert!(log.reader().is_empty());
    assert_eq!(log.files_in_folder(), 1);
}

#[test]
fn reopening_appends_whatever_the_earlier_codec() {
    let (log, records) = (Log::new(), events(CODECS.len() * 2 * 5001));
    for (&codec, part) in CODECS.iter().cycle().zip(records.chunks(5001)) {
        commit_all(&mut log.writer(codec), part);
    }
    log.assert_holds(&records);
}

#[test]
fn create_new_refuses_an_existing_file() {
    let log = Log::new();
    commit_all(&mut relaxed().create_new(true).open(&log).unwrap(), &["first"]);
    let before = log.bytes();
    let second = Writer::options().create_new(true).open(&log);
    assert_fails!(second, ErrorKind::Io(cause) if cause.kind() == io::ErrorKind::AlreadyExists);
    assert!(log.bytes() == before);
    assert_eq!(log.files_in_folder(), 1);
}

#[test]
fn create_new_and_replace_exclude_each_other() {
    let log = Log::holding(Codec::Auto, &["kept"]);
    assert_fails!(Writer::options().create_new(true).replace(true).open(&log), ErrorKind::InvalidArgument(_));
    log.assert_holds(&["kept"]);
}

#[test]
fn without_create_the_file_must_exist() {
    let log = Log::new();
    let existing = || Writer::options().create(false).open(&log);
    assert_fails!(existing(), ErrorKind::Io(cause) if cause.kind() == io::ErrorKind::NotFound);
    assert_eq!(log.files_in_folder(), 0);
    commit_all(&mut log.writer(Codec::Auto), &["first"]);
    assert_eq!(existing().unwrap().len(), 1);
}

#[test]
fn replacing_starts_afresh_and_leaves_old_snapshots_whole() {
    let records = events(2000);
    let log = Log::holding(Codec::Auto, &records);
    let old_readers = log.readers();
    commit_all(&mut relaxed().replace(true).open(&log).unwrap(), &["new"]);
    log.assert_holds(&["new"]);
    for old in old_readers {
        assert_reads(&old, &records);
        assert_ne!(old.info().file_id, log.reader().info().file_id);
    }
    assert_eq!(log.files_in_folder(), 1);
}

#[test]
fn replacing_creates_a_missing_file() {
    let log = Log::new();
    commit_all(&mut relaxed().replace(true).open(&log).unwrap(), &["new"]);
    log.assert_holds(&["new"]);
}

#[test]
fn initial_contents_are_in_the_file_before_it_appears() {
    let (log, mut records) = (Log::new(), events(3000));
    let fill = |new: &mut Writer| {
        append_all(new, &records[..1000]);
        new.commit()?;
        append_all(new, &records[1000..]);
        assert!(!log.path.exists());
        Ok::<_, Error>(())
    };
    let mut writer = relaxed().initial_metadata(b"schema 1").open_with(&log, fill).unwrap();
    log.assert_holds(&records);
    assert_eq!(owned(log.reader().metadata()).unwrap(), b"schema 1");
    assert_fails!(Writer::open(&log), ErrorKind::Locked);

    commit_all(&mut writer, &["later"]);
    records.push(b"later".to_vec());
    log.assert_holds(&records);
}

#[test]
fn initial_contents_are_not_applied_to_an_existing_file() {
    let log = Log::holding(Codec::Auto, &["old"]);
    let fill = |new: &mut Writer| new.append(b"initial").map(drop);
    relaxed().initial_metadata(b"initial").open_with(&log, fill).unwrap().commit().unwrap();
    log.assert_holds(&["old"]);
    assert_eq!(owned(log.reader().metadata()), None);
}

#[test]
fn a_replacement_shows_only_once_it_is_filled() {
    let log = Log::holding(Codec::Auto, &["old"]);
    let fill = |new: &mut Writer| {
        commit_all(new, &["new", "newer"]);
        log.assert_holds(&["old"]);
        Ok::<_, Error>(())
    };
    relaxed().replace(true).open_with(&log, fill).unwrap();
    log.assert_holds(&["new", "newer"]);
}

#[test]
fn a_replacement_can_wait_for_its_first_commit() {
    let log = Log::holding(Codec::Auto, &["old"]);
    let options = relaxed().replace_at_commit(true);
    options.open(&log).unwrap().append(b"lost").unwrap();
    assert_eq!(log.files_in_folder(), 1);

    let mut writer = options.open(&log).unwrap();
    assert_fails!(Writer::open(&log), ErrorKind::Locked);
    assert_fails!(writer.rewrite(|_| Ok::<_, Error>(())), ErrorKind::InvalidArgument(_));
    log.assert_holds(&["old"]);
    commit_all(&mut writer, &["new"]);
    commit_all(&mut writer, &["newer"]);
    log.assert_holds(&["new", "newer"]);
    assert_eq!(log.files_in_folder(), 1);
}

fn fail_to_fill(new: &mut Writer) -> io::Result<()> {
    commit_all(new, &events(1000));
    Err(io::Error::other("the source dried up"))
}

#[test]
fn a_failed_fill_gives_its_own_error_and_leaves_no_trace() {
    let log = Log::new();
    assert_eq!(relaxed().open_with(&log, fail_to_fill).unwrap_err().to_string(), "the source dried up");
    assert_eq!(log.files_in_folder(), 0);

    commit_all(&mut log.writer(Codec::Auto), &["old"]);
    relaxed().replace(true).open_with(&log, fail_to_fill).unwrap_err();
    log.assert_holds(&["old"]);
    assert_eq!(log.files_in_folder(), 1);
}

#[test]
fn racing_creators_share_one_file() {
    for _ in 0..10 {
        let (log, start) = (Log::new(), Barrier::new(4));
        let race = || {
            start.wait();
            let fill = |new: &mut Writer| new.append(b"header").map(drop);
            commit_all(&mut relaxed().lock_wait(LockWait::Forever).open_with(&log, fill).unwrap(), &["mine"]);
        };
        thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(race))));
        log.assert_holds(&["header", "mine", "mine", "mine", "mine"]);
        assert_eq!(log.files_in_folder(), 1);
    }
}

#[test]
fn rewriting_swaps_the_file_and_keeps_the_lock() {
    let log = Log::new();
    let mut writer = relaxed().application("ledger", 3).open(&log).unwrap();
    commit_all(&mut writer, &["drop", "keep"]);
    let old = log.reader();
    let keep_second = |new: &mut Writer| {
        assert_fails!(Writer::options().application("ledger", 3).open(&log), ErrorKind::Locked);
        new.append(&old.get(1)?.unwrap()).map(drop)
    };
    writer.rewrite(keep_second).unwrap();
    assert_fails!(Writer::options().application("ledger", 3).open(&log), ErrorKind::Locked);
    commit_all(&mut writer, &["later"]);
    assert_reads(&Reader::options().application("ledger", 3).open(&log).unwrap(), &["keep", "later"]);
    assert_reads(&old, &["drop", "keep"]);
    assert_eq!(log.files_in_folder(), 1);
}

#[test]
fn a_failed_rewrite_leaves_the_writer_on_the_old_file() {
    let log = Log::holding(Codec::Auto, &["old"]);
    let mut writer = log.writer(Codec::Auto);
    writer.rewrite(fail_to_fill).unwrap_err();
    commit_all(&mut writer, &["later"]);
    log.assert_holds(&["old", "later"]);
    assert_eq!(log.files_in_folder(), 1);
}

#[test]
fn replacing_through_a_symlink_replaces_its_target() {
    let log = Log::holding(Codec::Auto, &["old"]);
    let link = log.sibling("current");
    if !needs::symlink(&log.path, &link) {
        return;
    }
    commit_all(&mut relaxed().replace(true).open(&link).unwrap(), &["new"]);
    assert!(fs::symlink_metadata(&link).unwrap().is_symlink());
    log.assert_holds(&["new"]);
}

#[test]
#[cfg_attr(windows, ignore = "Windows has access lists, not modes")]
fn replacing_keeps_a_private_file_private() {
    let log = Log::holding(Codec::Auto, &["secret"]);
    set_mode(&log.path, 0o600);
    relaxed().replace(true).open(&log).unwrap();
    assert_mode(&log.path, 0o600);
}

#[test]
fn create_new_does_not_follow_a_dangling_symlink() {
    let log = Log::new();
    let target = log.sibling("elsewhere");
    if !needs::symlink(&target, &log.path) {
        return;
    }
    let created = relaxed().create_new(true).open(&log);
    assert_fails!(created, ErrorKind::Io(cause) if cause.kind() == io::ErrorKind::AlreadyExists);
    assert!(!target.exists());
    assert_eq!(log.files_in_folder(), 1);
}
