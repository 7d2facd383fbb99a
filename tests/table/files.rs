//! What other programs do to the file of a table or of pages.

use std::fs::{self, File};
use std::path::Path;

use capturefile::Access;
use capturefile::pages::{PageFile, ReadTransaction};
use capturefile::table::{Split, TableReader};
use fastrand::Rng;

use crate::common::{assert_fails_saying, assert_mode, scratch, set_mode};
use crate::support::*;

fn empty(path: &Path) {
    File::create(path).unwrap();
}

fn rename(path: &Path) {
    fs::rename(path, path.with_extension("old")).unwrap();
}

type Mishap = fn(&Path);

/// Each with what the next commit says. Windows will not empty a mapped file.
const MISHAPS: &[(Mishap, &str)] = &[
    #[cfg(unix)]
    (empty, "cut, emptied or overwritten"),
    (rename, "replaced, moved or removed"),
];

#[test]
fn a_table_neither_commits_to_nor_compacts_a_file_that_is_cut_or_renamed() {
    for (mishap, message) in MISHAPS {
        for compacts in [false, true] {
            let (_folder, path) = scratch();
            let mut table = relaxed().open(&path).unwrap();
            commit_all(&mut table, &numbered(0..2000, 100, &mut Rng::with_seed(1)));
            mishap(&path);
            let outcome = match compacts {
                true => table.rebuild_index(),
                false => table.put("key", "value").and_then(|()| table.commit().map(drop)),
            };
            assert_fails_saying(outcome, message);
            assert!(!path.exists() || file_len(&path) == 0);
        }
    }
}

#[test]
fn pages_are_not_committed_to_a_file_that_is_cut_or_renamed() {
    for (mishap, message) in MISHAPS {
        let (_folder, path) = scratch();
        let mut file = PageFile::options().max_file_bytes(1 << 20).open(&path).unwrap();
        mishap(&path);
        let mut transaction = file.begin_write();
        transaction.allocate().unwrap();
        assert_fails_saying(transaction.commit(), message);
    }
}

#[test]
fn positioned_reads_of_a_cut_table_fail_even_after_a_compaction() {
    let (_folder, path) = scratch();
    let mut table = relaxed().access(Access::Read).open(&path).unwrap();
    commit_all(&mut table, &numbered(0..2000, 100, &mut Rng::with_seed(1)));
    table.rebuild_index().unwrap();
    empty(&path);
    assert_fails_saying(table.get(1000u32.to_be_bytes()), "cut short");
}

#[test]
fn tables_and_pages_start_in_empty_files_and_keep_their_modes() {
    let (folder, table_path) = scratch();
    let pages_path = folder.path().join("pages.capture");
    for path in [&table_path, &pages_path] {
        File::create(path).unwrap();
        set_mode(path, 0o640);
    }
    let model = numbered(0..10, 10, &mut Rng::with_seed(1));
    let mut table = relaxed().open(&table_path).unwrap();
    commit_all(&mut table, &model);
    table.rebuild_index().unwrap();
    assert_holds(TableReader::open(&table_path).unwrap().iter(), &model);
    PageFile::options().page_bytes(64).open(&pages_path).unwrap();
    assert_eq!(ReadTransaction::open(&pages_path).unwrap().page_bytes(), 64);
    assert_mode(&table_path, 0o640);
    assert_mode(&pages_path, 0o640);
}

#[test]
#[cfg_attr(windows, ignore = "Windows has access lists, not modes")]
fn new_shards_and_pages_get_the_mode_asked_for() {
    let (folder, path) = scratch();
    relaxed().mode(0o600).open_sharded(folder.path(), &Split::Hash(2)).unwrap();
    PageFile::options().mode(0o600).open(&path).unwrap();
    let checked = fs::read_dir(&folder).unwrap().map(|entry| assert_mode(&entry.unwrap().path(), 0o600));
    assert_eq!(checked.count(), 3);
}
