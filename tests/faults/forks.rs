//! Forked children, and processes that have dropped their rights.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use capturefile::{Codec, ErrorKind, Reader, Writer};

use crate::common::{
    ACCESSES, Child, FORMATS, assert_fails, assert_lines, commit_lines, isolated, line, open, relaxed, scratch,
    set_mode,
};
use crate::system::{drop_privileges, fork};

#[test]
fn a_forked_child_never_commits_truncates_or_unlocks() {
    isolated(|path| {
        let mut writer = Writer::options().codec(Codec::Lz4).threads(2).open(path).unwrap();
        commit_lines(&mut writer, 10).unwrap();
        // Enough to start the writer's threads. Reading back puts the frames in the file.
        (10..40_000).for_each(|number| _ = writer.append(&line(number)).unwrap());
        writer.get(10).unwrap();
        let (before, mut writer) = (fs::read(path).unwrap(), Some(writer));

        fork(|| drop(writer.take())).join();
        fork(|| {
            let mut writer = writer.take().unwrap();
            assert_fails!(commit_lines(&mut writer, 40_000), ErrorKind::Forked);
            let refusals = [writer.commit().map(drop), writer.rollback(), writer.sync(), writer.rewrite(|_| Ok(()))];
            refusals
                .into_iter()
                .chain([writer.close()])
                .for_each(|refusal| drop(assert_fails!(refusal, ErrorKind::Forked)));
        })
        .join();
        assert_eq!(fs::read(path).unwrap(), before);
        assert_fails!(Writer::open(path), ErrorKind::Locked);

        // This child has the file open until the parent lets it go.
        let (mut gate, keeper) = io::pipe().unwrap();
        let mut keeper = Some(keeper);
        let child = fork(|| {
            drop(keeper.take());
            gate.read_to_end(&mut Vec::new()).unwrap();
        });
        let mut writer = writer.unwrap();
        writer.commit().unwrap();
        writer.close().unwrap();
        assert_lines(&Writer::open(path).unwrap().reader().unwrap(), 40_000);
        drop(keeper);
        child.join();
    });
}

#[test]
fn an_open_that_fails_frees_the_lock_though_a_child_shares_the_file() {
    isolated(|path| {
        drop(Writer::open(path).unwrap());
        let (mut gate, keeper) = io::pipe().unwrap();
        let (mut keeper, mut child) = (Some(keeper), None);
        let fork_and_fail = |_: &mut Writer| {
            child = Some(fork(|| {
                drop(keeper.take());
                gate.read_to_end(&mut Vec::new()).unwrap();
            }));
            Err(io::Error::other("no records to fill it with"))
        };
        Writer::options().replace(true).open_with(path, fork_and_fail).unwrap_err();
        Writer::open(path).unwrap();
        drop(keeper);
        child.unwrap().join();
    });
}

#[test]
fn forked_workers_finish_with_a_reader_that_other_threads_were_using() {
    isolated(|path| {
        commit_lines(&mut relaxed().codec(Codec::Lz4).open(path).unwrap(), 2000).unwrap();
        let read_all = |reader: &Reader| {
            (0..2000).step_by(7).for_each(|number| assert_eq!(reader.get(number).unwrap().unwrap(), line(number)));
        };
        for reader in ACCESSES.map(|access| open(path, access).unwrap()) {
            let is_done = AtomicBool::new(false);
            let workers: Vec<_> = std::thread::scope(|scope| {
                scope.spawn(|| {
                    while !is_done.load(Relaxed) {
                        read_all(&reader);
                    }
                });
                let work = || {
                    read_all(&reader);
                    assert!(!reader.clone().refresh().unwrap());
                };
                let workers = (0..20).map(|_| fork(work)).collect();
                is_done.store(true, Relaxed);
                workers
            });
            workers.into_iter().for_each(|worker| worker.join());
        }
    });
}

#[test]
fn reading_and_following_need_no_right_to_write() {
    let child = Child::new(|path| {
        let mut writer = Writer::open(path).unwrap();
        set_mode(path, 0o444);
        set_mode(path.parent().unwrap(), 0o555);
        drop_privileges();
        for refused in [path, &path.with_extension("new")] {
            assert_fails!(Writer::open(refused), ErrorKind::Io(cause) if cause.kind() == io::ErrorKind::PermissionDenied);
        }
        for mut reader in ACCESSES.map(|access| open(path, access).unwrap()) {
            commit_lines(&mut writer, 500).unwrap();
            assert!(reader.wait(Duration::ZERO).unwrap());
            assert_lines(&reader, writer.len());
        }
    });
    let (folder, path) = scratch();
    child.run(&path);
    set_mode(folder.path(), 0o700);
}

#[test]
fn the_children_of_a_killed_writer_do_not_keep_its_lock() {
    isolated(|path| {
        for format in FORMATS {
            let (mut from_child, mut to_test) = io::pipe().unwrap();
            let (mut gate, keeper) = io::pipe().unwrap();
            let mut keeper = Some(keeper);
            let mut wait_at_gate = move || gate.read_to_end(&mut Vec::new()).unwrap();
            let parent = fork(|| {
                drop(keeper.take());
                let mut writer = relaxed().format(format).replace(true).open(path).unwrap();
                commit_lines(&mut writer, 5000).unwrap();
                // Both of these map the file.
                let reader = writer.reader().unwrap();
                writer.get(0).unwrap();
                fork(|| {
                    assert_lines(&reader, 5000);
                    to_test.write_all(b"!").unwrap();
                    wait_at_gate();
                    to_test.write_all(b"!").unwrap();
                })
                .join();
            });
            drop(to_test);
            from_child.read_exact(&mut [0]).unwrap();
            assert_fails!(Writer::open(path), ErrorKind::Locked);
            parent.kill();
            commit_lines(&mut Writer::open(path).unwrap(), 1).unwrap();
            drop(keeper);
            from_child.read_exact(&mut [0]).expect("the child should have outlived its parent");
        }
    });
}

#[test]
fn the_folder_of_a_blank_file_need_not_be_writable() {
    isolated(|path| {
        let owner = File::create(path).unwrap().metadata().unwrap().uid();
        set_mode(path, 0o666);
        set_mode(path.parent().unwrap(), 0o555);
        fork(|| {
            drop_privileges();
            commit_lines(&mut Writer::open(path).unwrap(), 3).unwrap();
        })
        .join();
        set_mode(path.parent().unwrap(), 0o700);
        assert_lines(&Reader::open(path).unwrap(), 3);
        assert_eq!(path.metadata().unwrap().uid(), owner);
    });
}
