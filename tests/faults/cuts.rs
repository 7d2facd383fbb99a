//! Another program cuts, empties or overwrites a file under its writer. `src/write/tests/cuts.rs` has the races.

use std::fs;
use std::path::Path;

use capturefile::pages::PageFile;
use capturefile::table::Table;
use capturefile::{Codec, Durability, Error, ErrorKind, Format, Reader, Writer};

use crate::common::{FORMATS, assert_fails, assert_lines, commit_lines, line, relaxed, scratch};

fn cut(path: &Path, new_len: impl FnOnce(u64) -> u64) {
    let file = fs::File::options().write(true).open(path).unwrap();
    file.set_len(new_len(file.metadata().unwrap().len())).unwrap();
}

fn copy_another_log_over(path: &Path, format: Format, records: u64) {
    let other = path.with_extension("other");
    let mut writer = relaxed().format(format).codec(Codec::None).open(&other).unwrap();
    (0..records).for_each(|number| _ = writer.append(&line(number + 1)).unwrap());
    writer.commit().unwrap();
    fs::copy(other, path).unwrap();
}

const HARMS: [fn(&Path, Format); 6] = [
    |path, _| cut(path, |_| 0),
    |path, _| cut(path, |_| 5000),
    |path, _| cut(path, |len| len - 1),
    |path, format| copy_another_log_over(path, format, 1),
    |path, format| copy_another_log_over(path, format, 6000),
    |path, _| fs::copy(path.with_extension("backup"), path).map(drop).unwrap(),
];

#[test]
fn every_call_that_vouches_for_the_file_fails_and_leaves_it_alone() {
    type Call = fn(Writer) -> Result<(), Error>;
    let calls: [Call; 7] = [
        |mut writer| commit_lines(&mut writer, 0),
        |mut writer| commit_lines(&mut writer, 1),
        |mut writer| commit_lines(&mut writer, 2000),
        |mut writer| {
            writer.set_durability(Durability::Full);
            commit_lines(&mut writer, 1)
        },
        |mut writer| writer.sync(),
        |mut writer| writer.rewrite(|_| Ok(())),
        Writer::close,
    ];
    for (format, takes_turns) in FORMATS.into_iter().flat_map(|format| [(format, false), (format, true)]) {
        for (harm, call) in HARMS.iter().flat_map(|harm| calls.map(|call| (harm, call))) {
            let (_folder, path) = scratch();
            let options = relaxed().format(format).codec(Codec::None).lock_per_transaction(takes_turns);
            let mut writer = options.open(&path).unwrap();
            commit_lines(&mut writer, 1000).unwrap();
            fs::copy(&path, path.with_extension("backup")).unwrap();
            commit_lines(&mut writer, 2000).unwrap();
            harm(&path, format);
            let left = fs::read(&path).unwrap();
            assert!(assert_fails!(call(writer), ErrorKind::Cut { .. }).to_string().contains("`recover`"));
            assert!(fs::read(&path).unwrap() == left);
        }
    }
}

#[test]
fn a_file_that_was_cut_and_has_its_length_again_is_noticed() {
    for (format, count) in FORMATS.into_iter().flat_map(|format| [0, 1, 2000].map(|count| (format, count))) {
        let (_folder, path) = scratch();
        let mut writer = relaxed().format(format).codec(Codec::None).open(&path).unwrap();
        commit_lines(&mut writer, 3000).unwrap();
        let len = fs::metadata(&path).unwrap().len();
        cut(&path, |len| len - 100);
        cut(&path, |_| len);
        assert_fails!(commit_lines(&mut writer, count), ErrorKind::Cut { .. });
    }
}

#[test]
fn an_older_copy_that_differs_only_in_its_tail_is_noticed() {
    for format in FORMATS {
        for takes_turns in [false, true] {
            let (_folder, path) = scratch();
            let mut writer = relaxed().format(format).lock_per_transaction(takes_turns).open(&path).unwrap();
            commit_lines(&mut writer, 1).unwrap();
            let backup = fs::read(&path).unwrap();
            commit_lines(&mut writer, 1).unwrap();
            fs::write(&path, backup).unwrap();
            assert_fails!(commit_lines(&mut writer, 1), ErrorKind::Cut { .. });
        }
    }
}

#[test]
fn a_cut_in_the_open_transactions_frames_loses_only_that() {
    for commits in [true, false] {
        let (_folder, path) = scratch();
        let mut writer = relaxed().codec(Codec::None).open(&path).unwrap();
        commit_lines(&mut writer, 1000).unwrap();
        writer.append(&vec![1; 5 << 20]).unwrap();
        cut(&path, |len| len - (2 << 20));
        if commits {
            assert_fails!(writer.commit(), ErrorKind::Cut { .. });
        } else {
            writer.close().unwrap();
        }
        assert_lines(&Writer::open(&path).unwrap().reader().unwrap(), 1000);
    }
}

#[test]
fn a_new_log_in_the_emptied_file_is_safe_from_the_old_writer() {
    for format in FORMATS {
        for takes_turns in [false, true] {
            let (_folder, path) = scratch();
            let options = relaxed().format(format).lock_per_transaction(takes_turns);
            let mut old = options.open(&path).unwrap();
            commit_lines(&mut old, 5000).unwrap();
            cut(&path, |_| 0);
            if !takes_turns {
                assert_fails!(commit_lines(&mut old, 1), ErrorKind::Cut { .. });
            }
            commit_lines(&mut options.open(&path).unwrap(), 3).unwrap();
            let new = fs::read(&path).unwrap();
            assert_fails!(commit_lines(&mut old, 1), ErrorKind::Cut { .. });
            drop(old);
            assert!(fs::read(&path).unwrap() == new);
            assert_lines(&Reader::open(&path).unwrap(), 3);
        }
    }
}

#[test]
fn a_file_that_is_overwritten_during_a_rewrite_is_not_replaced() {
    let (_folder, path) = scratch();
    let mut writer = relaxed().open(&path).unwrap();
    let overwrite = |_: &mut Writer| {
        copy_another_log_over(&path, Format::Native, 7);
        Ok::<_, capturefile::Error>(())
    };
    assert_fails!(writer.rewrite(overwrite), ErrorKind::Cut { .. });
    assert_eq!(Reader::open(&path).unwrap().len(), 7);
}

/// Their commits merge runs, which they read through a map.
#[test]
#[cfg_attr(windows, ignore = "Windows will not cut a mapped file")]
fn tables_and_page_files_report_a_cut() {
    let (_folder, path) = scratch();
    let load = |table: &mut Table| (0..3000).try_for_each(|key| table.put(line(key), line(key)));
    for commits in 1..6 {
        for compacts in [false, true] {
            let mut table = Table::open(&path).unwrap();
            for _ in 0..commits {
                load(&mut table).and_then(|()| table.commit()).unwrap();
            }
            cut(&path, |_| 0);
            if compacts {
                assert_fails!(table.rebuild_index(), ErrorKind::Cut { .. });
            } else {
                assert_fails!(load(&mut table).and_then(|()| table.commit()), ErrorKind::Cut { .. });
            }
        }
    }

    let mut file = PageFile::open(&path).unwrap();
    let mut add_pages = || {
        let mut transaction = file.begin_write();
        for byte in 0..100 {
            let id = transaction.allocate()?;
            transaction.write(id, &[byte; 4096])?;
        }
        transaction.commit().map(drop)
    };
    add_pages().unwrap();
    cut(&path, |_| 0);
    assert_fails!(add_pages(), ErrorKind::Cut { .. });
}
