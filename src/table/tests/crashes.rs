//! Power cuts, kills and failed calls at every step of a table's life, compaction included.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;

use crate::storage::Volume;
use crate::storage::sim::{Disk, Fault, Rules, When};
use crate::table::{Table, TableOptions};
use crate::{Durability, ErrorKind, Result};

pub(crate) const PATH: &str = "/data/table.capture";
const TRANSACTIONS: usize = 10;

/// A layer under test, and a model of what it should hold.
pub(crate) trait Subject: Sized {
    type Contents: Clone + Default + PartialEq;

    fn open(volume: Arc<dyn Volume>, durability: Durability, seed: u64) -> Result<Self>;
    /// Makes random changes to `contents` and, unless it fails, commits them.
    fn transact(&mut self, contents: &mut Self::Contents, random: &mut Rng) -> Result<()>;
    /// Reads and checks the last commit.
    fn contents(&self) -> Self::Contents;
    fn compactions(&self) -> u64;
}

pub(crate) fn on_volume(mut options: TableOptions, volume: Arc<dyn Volume>) -> TableOptions {
    options.log.volume = Arc::clone(&volume);
    options.reader.log.volume = volume;
    options
}

/// Bytes that do not compress, and so fill a file quickly.
pub(crate) fn noise(len: usize, random: &mut Rng) -> Vec<u8> {
    let mut bytes = vec![0; len];
    random.fill(&mut bytes);
    bytes
}

/// Opens what is left on `disk`, which must be one of the `allowed` states and fit for more work.
fn recover<S: Subject>(disk: &Disk, allowed: &[S::Contents], seed: u64, random: &mut Rng) {
    let mut subject = S::open(disk.process().volume(), Durability::Full, seed).unwrap();
    let mut found = subject.contents();
    assert!(allowed.contains(&found), "seed {seed}: a commit is lost or torn");
    if random.u8(..8) == 0 {
        subject.transact(&mut found, random).unwrap();
        assert!(subject.contents() == found, "seed {seed}");
    }
}

pub(crate) fn cut_the_power_everywhere<S: Subject>(rules: Rules, seeds: u64) {
    let mut compactions = 0;
    for seed in 0..seeds {
        let (disk, mut random) = (Disk::with_rules(rules, seed), Rng::with_seed(seed));
        let durability = if seed % 3 == 2 { Durability::Relaxed } else { Durability::Full };
        disk.record_crash_points();
        let mut subject = S::open(disk.process().volume(), durability, seed).unwrap();
        let mut allowed = vec![S::Contents::default()];
        for _ in 0..TRANSACTIONS {
            let mut contents = allowed.last().unwrap().clone();
            subject.transact(&mut contents, &mut random).unwrap();
            allowed.push(contents);
            for point in disk.take_crash_points() {
                recover::<S>(&point.power_cut(&mut random), &allowed, seed, &mut random);
            }
            if durability == Durability::Full {
                allowed.drain(..allowed.len() - 1);
            }
            recover::<S>(&disk.now().power_cut(&mut random), &allowed, seed, &mut random);
        }
        compactions += subject.compactions();
    }
    assert!(compactions >= seeds, "only {compactions} compactions were tried");
}

pub(crate) fn fail_a_call_anywhere<S: Subject>(rules: Rules, seeds: u64) {
    let mut faults_met = 0;
    for seed in 0..seeds {
        let (disk, mut random) = (Disk::with_rules(rules, seed), Rng::with_seed(seed));
        let process = disk.process();
        let mut subject = S::open(process.volume(), Durability::Full, seed).unwrap();
        process.inject([Fault::Kill, Fault::Io, Fault::NoSpace][seed as usize % 3], When::Change(random.u32(..70)));
        let mut allowed = vec![S::Contents::default()];
        for _ in 0..TRANSACTIONS {
            let mut contents = allowed[0].clone();
            match subject.transact(&mut contents, &mut random).as_ref().map_err(crate::Error::kind) {
                Ok(()) => allowed = vec![contents],
                Err(kind) => {
                    // A process that is killed hears of no error, and may have died just after its rename.
                    let may_stand = process.is_dead() || matches!(kind, ErrorKind::OutcomeUnknown(_));
                    allowed.extend(may_stand.then_some(contents));
                    break;
                }
            }
        }
        faults_met += process.faults_met();
        process.kill();
        drop(subject);
        recover::<S>(&disk.now().power_cut(&mut random), &allowed, seed, &mut random);
        recover::<S>(&disk, &allowed, seed, &mut random);
    }
    assert!(faults_met >= seeds / 2, "only {faults_met} faults were met");
}

impl Subject for Table {
    type Contents = BTreeMap<Vec<u8>, Vec<u8>>;

    fn open(volume: Arc<dyn Volume>, durability: Durability, seed: u64) -> Result<Self> {
        let buffer_bytes = [4 << 10, 1 << 20][seed as usize % 2];
        let options = Table::options().durability(durability).buffer_bytes(buffer_bytes);
        on_volume(options.merge_operator(|older, newer| [older, newer].concat()), volume).open(PATH)
    }

    fn transact(&mut self, contents: &mut Self::Contents, random: &mut Rng) -> Result<()> {
        match random.u8(..12) {
            0 | 1 => self.compact()?,
            2 => {
                self.put("never committed", noise(40_000, random))?;
                self.flush()?;
                self.get("never committed")?;
                self.rollback()?;
            }
            3 => {
                self.clear();
                contents.clear();
            }
            _ => {}
        }
        for _ in 0..random.choice([1, 10, 100]).unwrap() {
            let key = vec![random.u8(..80)];
            if random.u8(..5) == 0 {
                self.delete(&key)?;
                contents.remove(&key);
                continue;
            }
            let value = noise(random.choice([0, 20, 900, 900, 6000]).unwrap(), random);
            // Only once there is something, so that the version is raised by a commit other than the first.
            if random.u8(..3) == 0 && contents.len() > 10 {
                self.merge(&key, &value)?;
                contents.entry(key).or_default().extend(value);
            } else {
                self.put(&key, &value)?;
                contents.insert(key, value);
            }
        }
        self.commit().map(drop)
    }

    fn contents(&self) -> Self::Contents {
        let reader = self.reader();
        reader.verify().unwrap();
        reader.iter().map(Result::unwrap).collect()
    }

    fn compactions(&self) -> u64 {
        self.reader().stats().unwrap().compactions
    }
}

#[test]
fn a_power_cut_loses_no_commit() {
    cut_the_power_everywhere::<Table>(Rules::Unix, 12);
}

#[test]
fn a_kill_or_a_failed_call_loses_no_commit() {
    fail_a_call_anywhere::<Table>(Rules::Unix, 150);
}

#[test]
fn no_crash_loses_a_commit_under_windows_refusals() {
    cut_the_power_everywhere::<Table>(Rules::Windows, 6);
    fail_a_call_anywhere::<Table>(Rules::Windows, 90);
}
