//! Snapshots under a live writer: refreshing, waiting, and seeing only whole commits.

use std::thread;
use std::time::{Duration, Instant};

use capturefile::{Codec, Reader};

use crate::common::{
    ACCESSES, CODECS, Child, Log, PATIENCE, Running, append_all, assert_reads, collected, commit_all, events, needs,
    open, owned, pause, relaxed,
};

const MOMENT: Duration = Duration::from_millis(50);

#[test]
fn a_snapshot_moves_only_when_refreshed() {
    let records = events(15_000);
    for &codec in CODECS {
        let log = Log::new();
        let mut writer = log.writer(codec);
        let (mut readers, mut seen) = (log.readers(), 0);
        for end in [1, 3, 200, 201, 15_000] {
            append_all(&mut writer, &records[seen..end]);
            assert!(readers.iter_mut().all(|reader| !reader.refresh().unwrap()));
            writer.commit().unwrap();
            for reader in &mut readers {
                let (clone, mut cursor, iter) = (reader.clone(), reader.cursor(), reader.iter());
                assert_eq!(reader.len(), seen as u64);
                assert!(reader.refresh().unwrap());
                assert_reads(reader, &records[..end]);
                assert_reads(&clone, &records[..seen]);
                assert_eq!(cursor.get(seen as u64).unwrap(), None);
                assert_eq!(collected(iter), records[..seen]);
            }
            seen = end;
        }
    }
}

#[test]
fn refresh_picks_up_metadata_alone() {
    let log = Log::holding(Codec::Auto, &["record"]);
    let (mut writer, readers) = (log.writer(Codec::Auto), log.readers());
    writer.set_metadata(Some(b"new")).unwrap();
    writer.commit().unwrap();
    for mut reader in readers {
        assert!(reader.refresh().unwrap());
        assert_eq!(owned(reader.metadata()).unwrap(), b"new");
    }
}

#[test]
fn wait_gives_up_no_sooner_than_asked() {
    let log = Log::holding(Codec::Auto, &["record"]);
    let (mut writer, mut reader) = (log.writer(Codec::Auto), log.reader());
    writer.append(b"uncommitted").unwrap();
    for limit in [Duration::ZERO, MOMENT] {
        let start = Instant::now();
        assert!(!reader.wait(limit).unwrap());
        assert!(start.elapsed() >= limit);
    }
    writer.commit().unwrap();
    assert!(reader.wait(Duration::ZERO).unwrap());
    assert_eq!(reader.len(), 2);
}

#[test]
fn wait_returns_with_new_records_and_not_for_metadata() {
    let log = Log::new();
    let mut writer = log.writer(Codec::Auto);
    thread::scope(|scope| {
        for (mut reader, limit) in log.readers().into_iter().zip([PATIENCE, Duration::MAX]) {
            scope.spawn(move || {
                assert!(reader.wait(limit).unwrap());
                assert_reads(&reader, &["news"]);
            });
        }
        writer.set_metadata(Some(b"no news")).unwrap();
        writer.commit().unwrap();
        thread::sleep(MOMENT);
        commit_all(&mut writer, &["news"]);
    });
}

const LIVE_RECORDS: usize = 60_000;

/// Follows to the end. Each commit's metadata is its record count, so a part of a commit would show.
fn follow(mut reader: Reader, records: &[Vec<u8>]) {
    let (mut seen, mut last_news) = (0, Instant::now());
    while seen < LIVE_RECORDS {
        assert!(last_news.elapsed() < PATIENCE, "stuck at record {seen}");
        reader.refresh().unwrap();
        let len = reader.len() as usize;
        assert!(len >= seen, "went back from {seen} to {len}");
        assert_eq!(owned(reader.metadata()).unwrap(), len.to_le_bytes());
        assert!(collected(reader.range(seen as u64..u64::MAX)) == records[seen..len]);
        let fresh = Reader::open(reader.path()).unwrap();
        assert!(fresh.len() >= reader.len());
        assert_eq!(owned(fresh.metadata()).unwrap(), (fresh.len() as usize).to_le_bytes());
        if len > seen {
            (seen, last_news) = (len, Instant::now());
        }
    }
}

#[test]
fn readers_in_other_processes_see_only_whole_commits() {
    let records = events(LIVE_RECORDS);
    let child = Child::new(|path| {
        let readers = ACCESSES.map(|access| open(path, access).unwrap());
        pause();
        thread::scope(|scope| readers.map(|reader| drop(scope.spawn(|| follow(reader, &records)))));
    });
    let log = Log::new();
    // Wine keeps a descriptor for each opening of a file until its lock is given up, and would run out.
    let options = relaxed().lock_per_transaction(needs::is_wine());
    let mut writer = options.initial_metadata(&0_usize.to_le_bytes()).open(&log).unwrap();
    let mut children = [(); 2].map(|()| child.start(&log.path));
    children.iter_mut().for_each(Running::resume);

    let (mut rng, mut next) = (fastrand::Rng::with_seed(1), 0);
    while next < LIVE_RECORDS {
        if rng.u16(..300) == 0 {
            writer.append(&vec![b'x'; rng.usize(..5 << 20)]).unwrap();
            writer.rollback().unwrap();
        }
        let end = LIVE_RECORDS.min(next + if rng.u8(..100) == 0 { 1000 } else { rng.usize(1..8) });
        writer.set_metadata(Some(&end.to_le_bytes())).unwrap();
        commit_all(&mut writer, &records[next..end]);
        next = end;
    }
    children.into_iter().for_each(Running::finish);
}
