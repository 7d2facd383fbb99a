//! What else goes on around a writer or a reader: other readers, renames and leases.

use std::fs;

use capturefile::{ErrorKind, Writer};

use crate::common::{
    ACCESSES, Child, FORMATS, assert_fails, assert_lines, commit_lines, open, relaxed, rename_over, scratch, unlink,
};

#[test]
fn the_lock_holds_when_the_writers_process_closes_readers() {
    let rival = Child::new(|path| drop(assert_fails!(Writer::open(path), ErrorKind::Locked)));
    let (_folder, path) = scratch();
    let writer = Writer::open(&path).unwrap();
    for access in ACCESSES {
        open(&path, access).unwrap().refresh().unwrap();
    }
    drop((writer.reader().unwrap(), fs::read(&path).unwrap(), Writer::open(&path).unwrap_err()));
    rival.run(&path);
}

#[test]
fn a_file_renamed_over_the_path_is_reported_and_snapshots_still_read() {
    for takes_turns in [false, true] {
        let (_folder, path) = scratch();
        let mut writer = Writer::options().lock_per_transaction(takes_turns).open(&path).unwrap();
        commit_lines(&mut writer, 1000).unwrap();
        let readers = ACCESSES.map(|access| open(&path, access).unwrap());
        let other = path.with_extension("other");
        commit_lines(&mut Writer::open(&other).unwrap(), 3).unwrap();
        let replacement = fs::read(&other).unwrap();
        rename_over(&other, &path);

        assert_fails!(commit_lines(&mut writer, 1), ErrorKind::Replaced);
        drop(writer);
        for mut reader in readers {
            assert_fails!(reader.refresh(), ErrorKind::Replaced);
            assert_lines(&reader, 1000);
        }
        assert_eq!(fs::read(&path).unwrap(), replacement);
    }
}

#[test]
fn a_reader_gets_the_last_commits_of_a_file_that_has_lost_its_name() {
    let ways: [fn(&std::path::Path); 3] = [
        |path| fs::rename(path, path.with_extension("old")).unwrap(),
        unlink,
        |path| drop(relaxed().replace(true).open(path).unwrap()),
    ];
    for (format, lose_name) in FORMATS.into_iter().flat_map(|format| ways.map(|way| (format, way))) {
        let (_folder, path) = scratch();
        let mut writer = relaxed().format(format).open(&path).unwrap();
        commit_lines(&mut writer, 10).unwrap();
        let readers = ACCESSES.map(|access| open(&path, access).unwrap());
        commit_lines(&mut writer, 20_000).unwrap();
        drop(writer);
        lose_name(&path);
        for mut reader in readers {
            assert!(reader.refresh().unwrap());
            assert_fails!(reader.refresh(), ErrorKind::Replaced);
            assert_lines(&reader, 20_010);
        }
    }
}

crate::common::needs::platform!(target_os = "linux", opening_waits_for_a_lease, "only Linux has leases");
#[cfg(target_os = "linux")]
#[test]
fn opening_waits_for_a_lease() {
    crate::common::isolated(|path| {
        commit_lines(&mut Writer::open(path).unwrap(), 3).unwrap();
        let openers: [fn(&std::path::Path) -> u64; 3] = [
            |path| Writer::open(path).unwrap().len(),
            |path| capturefile::Reader::open(path).unwrap().len(),
            |path| capturefile::verify(path).unwrap().records,
        ];
        for open in openers {
            let lease = crate::system::Lease::take(path);
            std::thread::scope(|scope| {
                let opener = scope.spawn(|| open(path));
                while !lease.is_wanted_back() && !opener.is_finished() {
                    std::thread::yield_now();
                }
                drop(lease);
                assert_eq!(opener.join().unwrap(), 3);
            });
        }
    });
}
