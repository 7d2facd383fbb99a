//! Real processes that are killed, or run out of disk. A test runs this binary again to play the child.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};

use fastrand::Rng;
use tempfile::tempdir;

use crate::common::{Child, Running, setting};
use crate::support::*;

const ROUND: &str = "CAPTUREFILE_TEST_ROUND";
const KEYS: u32 = 40;
/// The child ends by itself after this many, should its parent fail to end it.
const STEPS: u64 = 100_000;

#[derive(Clone, Copy)]
enum Step {
    Put(u32, usize),
    Remove(u32),
    Clear,
    Save,
}

/// Each with the version that it puts.
fn steps(round: u64) -> impl Iterator<Item = (u64, Step)> {
    let mut random = Rng::with_seed(round);
    (round * STEPS..(round + 1) * STEPS).map(move |version| match random.u16(..500) {
        0 => (version, Step::Clear),
        1..10 => (version, Step::Save),
        10..40 => (version, Step::Remove(random.u32(..KEYS))),
        _ => (version, Step::Put(random.u32(..KEYS), random.usize(..6000))),
    })
}

fn writes_through(round: u64) -> bool {
    round % 2 == 1
}

fn play_until_killed(folder: &Path, round: u64) {
    let cache = options().max_memory_entries(8).write_through(writes_through(round)).open(folder).unwrap();
    for (version, step) in steps(round) {
        match step {
            Step::Put(key, len) => cache.put(key, value(key, version, len)),
            Step::Remove(key) => cache.remove(&key),
            Step::Clear => cache.clear(),
            Step::Save => cache.save(),
        }
        .unwrap();
        println!("step done");
    }
}

/// What each key may hold, after `done` steps have returned and the next may have begun.
fn possibilities(before: &[Option<u64>], round: u64, done: usize) -> HashMap<u32, Vec<Option<u64>>> {
    let mut possible: HashMap<_, _> = (0..).zip(before.iter().map(|version| vec![*version])).collect();
    for (index, (version, step)) in steps(round).take(done + 1).enumerate() {
        for (key, versions) in &mut possible {
            let (newest, is_certain) = match step {
                Step::Put(put, _) if put == *key => (Some(version), writes_through(round)),
                Step::Remove(removed) if removed == *key => (None, true),
                Step::Clear => (None, true),
                Step::Save => (*versions.last().unwrap(), true),
                _ => continue,
            };
            if is_certain && index < done {
                versions.clear();
            } else if !is_certain {
                // The older value is withdrawn before the new one is evicted.
                versions.push(None);
            }
            versions.push(newest);
        }
    }
    possible
}

#[test]
fn a_killed_process_leaves_what_was_promised() {
    let player = Child::new(|folder| play_until_killed(folder, setting(ROUND, 0)));
    let (folder, mut random) = (tempdir().unwrap(), Rng::with_seed(9));
    let (mut versions, mut survivors) = (vec![None; KEYS as usize], 0);
    for round in 0..16 {
        let mut command = player.command(folder.path());
        let mut child = command.env(ROUND, round.to_string()).stdout(Stdio::piped()).spawn().unwrap();
        let mut output = BufReader::new(child.stdout.take().unwrap());
        let wanted = random.usize(1..500);
        let seen = output.by_ref().lines().filter(|line| line.as_ref().unwrap().ends_with("step done")).take(wanted);
        let seen = seen.count();
        child.kill().unwrap();
        child.wait().unwrap();
        assert_eq!(seen, wanted, "the child ended early");
        let done = seen + output.lines().filter(|line| line.as_ref().unwrap().ends_with("step done")).count();

        let (cache, possible) = (options().open(&folder).unwrap(), possibilities(&versions, round, done));
        for (key, version) in (0..).zip(&mut versions) {
            *version = cache.get(&key).map(|found| version_of(key, &found));
            assert!(
                possible[&key].contains(version),
                "round {round}, key {key}: {version:?}, not {:?}",
                possible[&key]
            );
        }
        assert_eq!(cache.stats().failures, 0);
        survivors += cache.keys().len();
    }
    assert!(survivors > 100);
}

#[test]
#[cfg_attr(windows, ignore = "Windows has no limit on a file's size to lower")]
fn a_full_disk_is_reported_and_brings_nothing_back() {
    let child = Child::new(|folder| {
        let cache = options().open(folder).unwrap();
        cache.put(1, vec![0; 20 << 20]).unwrap();
        let error = cache.save().unwrap_err().to_string();
        assert!(error.contains("default.capture") && error.contains("too large"), "{error}");
        assert_eq!(cache.get(&1).unwrap().len(), 20 << 20);
        cache.put_with(1, vec![], &capturefile::cache::EntryOptions::default().memory_only(true)).unwrap();
        cache.put(2, vec![2]).unwrap();
        cache.close().unwrap();
    });
    let folder = tempdir().unwrap();
    options().open(&folder).unwrap().put(1, b"old".to_vec()).unwrap();
    let unlimited = child.command(folder.path());
    let mut limited = Command::new("sh");
    limited.args(["-c", r#"trap "" XFSZ; ulimit -f 4096; exec "$@""#, "sh"]).arg(unlimited.get_program());
    limited.args(unlimited.get_args()).envs(unlimited.get_envs().map(|(name, value)| (name, value.unwrap())));
    Running(limited.stdout(Stdio::null()).spawn().unwrap()).finish();
    assert_eq!(options().open(&folder).unwrap().get_many(&[1, 2]), [None, Some(vec![2])]);
}
