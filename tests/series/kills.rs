//! Real writers that rotate and drop files, killed by `SIGKILL` under one follower.

use std::io::{self, BufRead, BufReader, Write};
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use capturefile::series::{self, SeriesReader, SeriesWriter};
use capturefile::{Codec, Durability, ErrorKind, VerifyOptions, Writer};

use crate::common::{Child, Running, line, scratch, setting};

/// Names its round, so that what a killed writer left unfinished differs from what the next one writes there.
fn record(round: u64, number: u64) -> Vec<u8> {
    [&round.to_le_bytes(), &line(number)[..]].concat()
}

/// Reports 0 as it starts, and then the end of each commit. It drops only what the follower had seen before.
fn write_until_killed(path: &Path, round: u64, seen: u64) {
    let random = &mut fastrand::Rng::with_seed(round);
    let report = |end: u64| io::stderr().write_all(format!("{end}\n").as_bytes()).unwrap();
    report(0);
    let durability = if random.bool() { Durability::Full } else { Durability::Relaxed };
    let options = SeriesWriter::options().file_options(Writer::options().codec(Codec::Lz4).durability(durability));
    let mut writer = options.rotate_bytes(96 << 10).open(path).unwrap();
    loop {
        let most = [3, 50, 500][random.usize(..3)];
        for _ in 0..random.u32(1..=most) {
            writer.append(&record(round, writer.numbers().end)).unwrap();
        }
        writer.set_metadata(Some(&writer.numbers().end.to_le_bytes())).unwrap();
        writer.commit().unwrap();
        report(writer.numbers().end);
        if random.u8(..3) == 0 {
            writer.trim(seen).unwrap();
        }
    }
}

/// Takes what is new, all of which `round` must have written, and returns the next number.
fn catch_up(follower: &mut SeriesReader, mut next: u64, round: u64) -> u64 {
    follower.refresh().unwrap();
    let end = follower.numbers().end;
    assert!(end == 0 || follower.metadata().unwrap().unwrap() == end.to_le_bytes()[..], "part of a commit is visible");
    let mut scan = follower.scan(next..);
    while let Some(batch) = scan.next_batch().unwrap() {
        assert_eq!(batch.first(), next);
        for found in batch {
            assert_eq!(found, record(round, next));
            next += 1;
        }
    }
    next
}

/// `KILL_ROUNDS` sets the length of the run. On a slow machine it goes on until a file has been dropped.
#[test]
fn a_follower_gets_each_committed_record_once_under_its_own_number() {
    let child = Child::new(|path| write_until_killed(path, setting("ROUND", 0), setting("SEEN", 0)));
    let (_folder, path) = scratch();
    SeriesWriter::open(&path).unwrap();
    let (mut follower, mut next, mut rotations) = (SeriesReader::open(&path).unwrap(), 0, 0);
    let rounds = setting("KILL_ROUNDS", 30);
    for round in 0..rounds + 200 {
        if round >= rounds && follower.numbers().start > 0 {
            break;
        }
        let mut command = child.command(&path);
        command.env("ROUND", round.to_string()).env("SEEN", next.to_string()).stderr(Stdio::piped());
        let mut running = Running(command.spawn().unwrap());
        let mut reports = BufReader::new(running.0.stderr.take().unwrap()).lines().map(Result::unwrap);
        let mut random = fastrand::Rng::with_seed(round);
        // Most rounds get as far as a commit, however slow the machine.
        let mut ends: Vec<_> = reports.by_ref().take(random.usize(1..5)).collect();
        let (started, lifetime) = (Instant::now(), Duration::from_micros(random.u64(..40_000)));
        let round_start = next;
        while started.elapsed() < lifetime {
            next = catch_up(&mut follower, next, round);
        }
        drop(running);
        ends.extend(reports);
        next = catch_up(&mut follower, next, round);

        let ends = ends.iter().map(|end| end.parse::<u64>().unwrap_or_else(|_| panic!("the writer said: {ends:?}")));
        assert!(ends.max() <= Some(next), "round {round} lost a commit");
        assert_eq!(SeriesReader::open(&path).unwrap().numbers().end, next);
        rotations += follower.file_starts().iter().filter(|&&first| first > round_start).count();
    }
    println!("{next} records, {rotations} rotations, {:?} kept", follower.numbers());
    assert!(rotations > 0);
    SeriesWriter::open(&path).unwrap().sync().unwrap();
    assert!(series::verify(&path, &VerifyOptions::default()).unwrap().iter().all(|file| file.report.is_intact()));
    assert!(follower.get(0).is_err_and(|error| matches!(error.kind(), ErrorKind::Dropped { .. })));
}
