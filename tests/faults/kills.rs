//! Real writers, killed by `SIGKILL` or `TerminateProcess`.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use capturefile::{Access, Durability, ErrorKind, Reader, Writer};

use crate::common::{
    CODECS, Child, Running, assert_fails, assert_lines, commit_lines, line, open, pause, scratch, setting,
};

const ROUNDS_PER_FILE: u64 = 10;

/// Names its round, so that what a killed writer left unfinished differs from what the next one writes there.
fn record(round: u64, number: u64) -> Vec<u8> {
    [&round.to_le_bytes(), &line(number)[..]].concat()
}

/// The record count, and then padding that sometimes needs a frame.
fn metadata(len: u64) -> Vec<u8> {
    len.to_le_bytes().repeat(if len.is_multiple_of(7) { 500 } else { 1 })
}

/// Reports 0 as it starts, and then the record count after each commit.
fn write_until_killed(path: &Path, round: u64) {
    let random = &mut fastrand::Rng::with_seed(round);
    let report = |len: u64| io::stderr().write_all(format!("{len}\n").as_bytes()).unwrap();
    report(0);
    let options = Writer::options().codec(CODECS[random.usize(..CODECS.len())]).lock_per_transaction(random.bool());
    let mut writer = options.initial_metadata(&metadata(0)).open(path).unwrap();
    loop {
        writer.set_durability(if random.bool() { Durability::Full } else { Durability::Relaxed });
        let most = [3, 3, 3, 3, 50, 50, 300, 3000][random.usize(..8)];
        for _ in 0..random.u32(1..=most) {
            writer.append(&record(round, writer.len())).unwrap();
        }
        writer.set_metadata(Some(&metadata(writer.len()))).unwrap();
        if random.u8(..10) == 0 {
            writer.get(writer.committed_len()).unwrap();
            writer.rollback().unwrap();
        } else {
            writer.commit().unwrap();
            report(writer.len());
        }
    }
}

/// Keeps one reader through all of a file's writers.
struct Follower {
    access: Access,
    reader: Option<Reader>,
    /// The round that wrote each record seen.
    rounds: Vec<u64>,
}

impl Follower {
    fn catch_up(&mut self, path: &Path, round: u64) {
        if !path.exists() {
            return;
        }
        let reader = self.reader.get_or_insert_with(|| open(path, self.access).unwrap());
        reader.refresh().unwrap();
        assert_eq!(reader.info().access, self.access);
        assert_eq!(reader.metadata().unwrap().unwrap(), metadata(reader.len()), "part of a commit is visible");
        for found in reader.range(self.rounds.len() as u64..) {
            assert_eq!(found.unwrap(), record(round, self.rounds.len() as u64));
            self.rounds.push(round);
        }
    }

    fn assert_file_matches(&self, path: &Path) {
        let expected = self.rounds.iter().zip(0..).map(|(&round, number)| record(round, number));
        assert!(Reader::open(path).unwrap().iter().map(|found| found.unwrap().to_vec()).eq(expected));
    }
}

#[test]
fn killed_writers_lose_no_commit_beside_a_mapped_follower() {
    kill_writers(&Child::new(|path| write_until_killed(path, setting("ROUND", 0))), Access::Map);
}

#[test]
fn killed_writers_lose_no_commit_beside_a_follower_without_a_map() {
    kill_writers(&Child::new(|path| write_until_killed(path, setting("ROUND", 0))), Access::Read);
}

/// The follower must see each record once. `KILL_ROUNDS` sets the length of the run.
fn kill_writers(child: &Child, access: Access) {
    let (rounds, mut commits, mut records) = (setting("KILL_ROUNDS", 20), 0, 0);
    let random = &mut fastrand::Rng::with_seed(0);
    for first in (0..rounds).step_by(ROUNDS_PER_FILE as usize) {
        let (_folder, path) = scratch();
        let mut follower = Follower { access, reader: None, rounds: Vec::new() };
        for round in first..rounds.min(first + ROUNDS_PER_FILE) {
            let mut command = child.command(&path);
            let mut writer = Running(command.env("ROUND", round.to_string()).stderr(Stdio::piped()).spawn().unwrap());
            let (mut pipe, mut reports) = (BufReader::new(writer.0.stderr.take().unwrap()), String::new());
            // Some die as they create or open the file. The rest commit first, however slow the machine.
            let awaited = if round % 5 == 0 { 1 } else { random.usize(2..10) };
            (0..awaited).for_each(|_| _ = pipe.read_line(&mut reports).unwrap());
            let deadline =
                Instant::now() + Duration::from_micros(random.u64(..if awaited == 1 { 2000 } else { 15_000 }));
            while Instant::now() < deadline {
                follower.catch_up(&path, round);
            }
            writer.0.kill().unwrap();
            pipe.read_to_string(&mut reports).unwrap();
            assert_eq!(writer.0.wait().unwrap().code(), cfg!(windows).then_some(1), "it was not killed: {reports}");

            follower.catch_up(&path, round);
            let acknowledged: usize = reports.lines().last().unwrap().parse().unwrap();
            assert!(follower.rounds.len() >= acknowledged, "round {round} lost a commit");
            commits += reports.lines().count() - 1;
        }
        follower.assert_file_matches(&path);
        records += follower.rounds.len();
    }
    println!("{rounds} kills, {commits} commits acknowledged, {records} records followed");
}

#[test]
fn a_stopped_writer_keeps_the_lock_and_a_killed_one_frees_it() {
    let child = Child::new(|path| {
        let mut writer = Writer::open(path).unwrap();
        commit_lines(&mut writer, 10).unwrap();
        writer.append(&vec![1; 5 << 20]).unwrap();
        pause();
    });
    let (_folder, path) = scratch();
    let holder = child.start(&path);
    #[cfg(unix)]
    {
        use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};

        let id = Pid::from_child(&holder.0);
        kill_process(id, Signal::STOP).unwrap();
        assert!(waitpid(Some(id), WaitOptions::UNTRACED).unwrap().unwrap().1.stopped());
    }
    assert_fails!(Writer::open(&path), ErrorKind::Locked);
    assert_lines(&Reader::open(&path).unwrap(), 10);

    drop(holder);
    commit_lines(&mut Writer::open(&path).unwrap(), 5).unwrap();
    assert_lines(&Reader::open(&path).unwrap(), 15);
}
