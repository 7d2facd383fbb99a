//! One writer at a time, for as long as it is open or for a transaction.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fs, thread};

use capturefile::{Codec, ErrorKind, LockWait, Writer, WriterOptions};

use crate::common::{
    CODECS, Child, Log, Running, append_all, assert_fails, collected, commit_all, events, needs, owned, pause, relaxed,
    text,
};

const MOMENT: Duration = Duration::from_millis(50);

fn taking_turns() -> WriterOptions {
    relaxed().lock_per_transaction(true)
}

#[test]
fn a_second_writer_is_refused_under_any_name_and_in_any_thread() {
    let log = Log::new();
    let mut first = log.writer(Codec::Auto);
    let (hard, soft) = (log.sibling("hard"), log.sibling("soft"));
    fs::hard_link(&log, &hard).unwrap();
    let mut names = vec![log.path.clone(), hard, log.sibling("./test.capture")];
    names.extend(needs::symlink(&log.path, &soft).then_some(soft));
    for name in &names {
        assert_eq!(assert_fails!(Writer::open(name), ErrorKind::Locked).path(), name);
        assert_fails!(Writer::options().replace(true).open(name), ErrorKind::Locked);
        assert_fails!(thread::scope(|scope| scope.spawn(|| Writer::open(name)).join().unwrap()), ErrorKind::Locked);
    }
    commit_all(&mut first, &["first"]);
    drop(first);
    for name in &names {
        commit_all(&mut Writer::open(name).unwrap(), &["next"]);
    }
    log.assert_holds(&[vec!["first"], vec!["next"; names.len()]].concat());
}

#[test]
fn a_writer_in_another_process_holds_the_lock() {
    let child = Child::new(|path| {
        let mut writer = Writer::open(path).unwrap();
        writer.append(b"child").unwrap();
        pause();
        writer.commit().unwrap();
    });
    let log = Log::new();
    let mut child = child.start(&log.path);
    assert_fails!(Writer::open(&log), ErrorKind::Locked);
    assert!(log.reader().is_empty());
    child.resume();
    commit_all(&mut relaxed().lock_wait(LockWait::Forever).open(&log).unwrap(), &["parent"]);
    child.finish();
    log.assert_holds(&["child", "parent"]);
}

#[test]
fn a_limited_wait_gives_up_no_sooner_than_asked() {
    let log = Log::new();
    let _holder = log.writer(Codec::Auto);
    for limit in [Duration::ZERO, MOMENT] {
        let start = Instant::now();
        assert_fails!(Writer::options().lock_wait(LockWait::For(limit)).open(&log), ErrorKind::Locked);
        assert!(start.elapsed() >= limit);
    }
}

#[test]
fn a_waiting_writer_starts_from_the_holders_last_commit() {
    for wait in [LockWait::Forever, LockWait::For(Duration::from_secs(60)), LockWait::For(Duration::MAX)] {
        let (log, released) = (Log::new(), AtomicBool::new(false));
        let mut holder = log.writer(Codec::Auto);
        thread::scope(|scope| {
            scope.spawn(|| {
                let mut waiter = relaxed().lock_wait(wait).open(&log).unwrap();
                assert!(released.load(Ordering::SeqCst));
                commit_all(&mut waiter, &["waiter"]);
            });
            thread::sleep(MOMENT);
            commit_all(&mut holder, &["holder"]);
            released.store(true, Ordering::SeqCst);
            drop(holder);
        });
        log.assert_holds(&["holder", "waiter"]);
    }
}

#[test]
fn a_waiting_writer_follows_a_rewrite() {
    let log = Log::holding(Codec::Auto, &["old"]);
    let mut holder = log.writer(Codec::Auto);
    thread::scope(|scope| {
        scope.spawn(|| commit_all(&mut relaxed().lock_wait(LockWait::Forever).open(&log).unwrap(), &["waiter"]));
        thread::sleep(MOMENT);
        holder.rewrite(|new| new.append(b"rewritten").map(drop)).unwrap();
        drop(holder);
    });
    log.assert_holds(&["rewritten", "waiter"]);
}

#[test]
fn a_transaction_holds_the_lock_from_its_first_change_to_its_end() {
    let log = Log::new();
    let (mut left, mut right) = (taking_turns().open(&log).unwrap(), taking_turns().open(&log).unwrap());
    assert_eq!(left.append(b"left").unwrap(), 0);
    assert_fails!(right.append(b"refused"), ErrorKind::Locked);
    assert_fails!(right.append_fixed(1, b"refused"), ErrorKind::Locked);
    assert_fails!(right.append_from(&b"refused"[..]), ErrorKind::Locked);
    assert_fails!(right.set_metadata(None), ErrorKind::Locked);
    assert_fails!(Writer::open(&log), ErrorKind::Locked);
    left.set_metadata(Some(b"from left")).unwrap();
    left.commit().unwrap();

    assert_eq!(right.append(b"discarded").unwrap(), 1);
    assert_eq!(owned(right.metadata()).unwrap(), b"from left");
    assert_eq!(owned(right.get(0)).unwrap(), b"left");
    right.rollback().unwrap();

    left.set_metadata(None).unwrap();
    assert_fails!(right.append(b"refused"), ErrorKind::Locked);
    drop(left);
    assert_eq!(right.append(b"right").unwrap(), 1);
    right.commit().unwrap();
    log.assert_holds(&["left", "right"]);
}

#[test]
fn begin_lets_a_change_depend_on_the_newest_commit() {
    let log = Log::new();
    let count = || {
        let mut writer = taking_turns().lock_wait(LockWait::Forever).initial_metadata(&[0]).open(&log).unwrap();
        for _ in 0..50 {
            writer.begin().unwrap();
            let counted = writer.metadata().unwrap().unwrap()[0];
            writer.set_metadata(Some(&[counted + 1])).unwrap();
            writer.commit().unwrap();
        }
    };
    thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(count))));
    assert_eq!(owned(log.reader().metadata()).unwrap(), [200]);
}

#[test]
fn an_idle_writer_disturbs_no_other() {
    let (log, records) = (Log::new(), events(60_000));
    let (mut idle, mut closing) = (taking_turns().open(&log).unwrap(), taking_turns().open(&log).unwrap());
    for writer in [&mut idle, &mut closing] {
        writer.append(b"early").unwrap();
        writer.commit().unwrap();
    }
    let mut busy = log.writer(Codec::None);
    commit_all(&mut busy, &records[..1000]);
    append_all(&mut busy, &records[1000..]);
    idle.commit().unwrap();
    idle.rollback().unwrap();
    drop(idle);
    closing.close().unwrap();
    assert_eq!(log.reader().len(), 1002);
    busy.commit().unwrap();
    assert!(collected(log.reader().range(2..u64::MAX)) == records);
}

#[test]
fn writers_with_different_codecs_take_turns() {
    let (log, records) = (Log::new(), events(80_000));
    let mut writers: Vec<_> = CODECS.iter().map(|&codec| taking_turns().codec(codec).open(&log).unwrap()).collect();
    let (mut rng, mut next) = (fastrand::Rng::with_seed(1), 0);
    while next < records.len() {
        let end = records.len().min(next + [1, 30, 500, 9000][rng.usize(..4)]);
        let writer = &mut writers[rng.usize(..CODECS.len())];
        for (number, record) in (next as u64..).zip(&records[next..end]) {
            assert_eq!(writer.append(record).unwrap(), number);
        }
        if rng.u8(..4) == 0 {
            writer.rollback().unwrap();
        } else {
            writer.commit().unwrap();
            next = end;
        }
    }
    drop(writers);
    log.assert_holds(&records);
}

#[test]
fn processes_take_turns() {
    const TURNS: usize = 150;
    let child = Child::new(|path| {
        let mut writer = taking_turns().lock_wait(LockWait::Forever).open(path).unwrap();
        pause();
        for turn in 0..TURNS {
            let first = writer.append(format!("{} {turn}", std::process::id()).as_bytes()).unwrap();
            writer.append(&text(first as usize)).unwrap();
            writer.commit().unwrap();
            thread::yield_now();
        }
    });
    let log = Log::new();
    let mut children = [(); 3].map(|()| child.start(&log.path));
    children.iter_mut().for_each(Running::resume);
    children.into_iter().for_each(Running::finish);

    let mut turns = HashMap::<String, usize>::new();
    for (index, pair) in collected(log.reader().iter()).chunks(2).enumerate() {
        let (process, turn) = str::from_utf8(&pair[0]).unwrap().split_once(' ').unwrap();
        let taken = turns.entry(process.to_owned()).or_default();
        assert_eq!(turn, taken.to_string());
        assert_eq!(pair[1], text(2 * index));
        *taken += 1;
    }
    assert_eq!(turns.into_values().collect::<Vec<_>>(), [TURNS; 3]);
}

#[test]
fn the_last_writer_to_close_seals_a_commit_that_another_made() {
    let log = Log::new();
    let (mut first, mut last) = (taking_turns().open(&log).unwrap(), taking_turns().open(&log).unwrap());
    commit_all(&mut first, &["kept"]);
    last.begin().unwrap();
    first.close().unwrap();
    last.rollback().unwrap();
    last.close().unwrap();
    assert!(capturefile::verify(&log).unwrap().closed_cleanly);
}
