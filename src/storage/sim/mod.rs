//! A simulated disk with a page cache, for tests that cut the power, kill processes and make calls fail.
//!
//! Give [`Process::volume`] to the code under test, and use absolute paths. After each step of a workload,
//! [`Disk::take_crash_points`] returns the moments that the step went through, and [`CrashPoint::power_cut`] makes one
//! of the disks that each might leave. [`Disk::now`] is the moment after the step, when what it promised must hold.
//!
//! The disk promises only this: a sync that succeeds makes a file's earlier writes and its length durable, a folder's
//! sync does so for its names, a rename is atomic, and a power cut harms no byte that was not being written.
//!
//! With [`Rules::Windows`] it also refuses what Windows may refuse.

mod file;
mod names;
mod process;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use fastrand::Rng;
use file::{File, Platter};
use names::{DurableNames, Inode, Names};
pub(crate) use process::{Fault, Process, When};

/// One machine's disk and page cache. Clones share them.
#[derive(Clone)]
pub(crate) struct Disk(Arc<Mutex<State>>);

/// Which system's calls the disk takes after.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rules {
    Unix,
    /// A mapped file cannot be shortened or deleted, and no file can be moved over an open one. A file counts as
    /// mapped while a handle that asked for a map is open, and at random, as if a reader elsewhere came and went.
    Windows,
}

struct State {
    rules: Rules,
    random: Rng,
    names: Names,
    files: BTreeMap<Inode, File>,
    last_id: u64,
    changes: u64,
    /// `None` unless they are being recorded.
    crash_points: Option<Vec<CrashPoint>>,
}

impl State {
    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn file(&mut self, inode: Inode) -> &mut File {
        self.files.get_mut(&inode).expect("files outlive their names")
    }

    /// Whether Windows finds the file mapped, and so refuses a call.
    fn refuses_for_a_map(&mut self, inode: Inode) -> bool {
        self.rules == Rules::Windows && (self.file(inode).handles.values().any(|&maps| maps) || self.random.bool())
    }

    fn crash_point(&self) -> CrashPoint {
        let names = self.names.durable.clone();
        let files = names.inodes().map(|inode| (inode, self.files[&inode].platter.clone())).collect();
        CrashPoint { rules: self.rules, names, files }
    }

    fn note_change(&mut self) {
        self.changes += 1;
        if let Some(mut points) = self.crash_points.take() {
            points.push(self.crash_point());
            self.crash_points = Some(points);
        }
    }
}

impl Disk {
    /// An empty disk. The seed decides what its faults do.
    pub fn new(seed: u64) -> Self {
        Self::with_rules(Rules::Unix, seed)
    }

    pub fn with_rules(rules: Rules, seed: u64) -> Self {
        Self::holding(rules, Names::default(), BTreeMap::new(), seed)
    }

    fn holding(rules: Rules, names: Names, files: BTreeMap<Inode, File>, seed: u64) -> Self {
        let last_id = files.keys().last().copied().unwrap_or(0);
        let state =
            State { rules, random: Rng::with_seed(seed), names, files, last_id, changes: 0, crash_points: None };
        Self(Arc::new(Mutex::new(state)))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Starts a process on this machine.
    pub fn process(&self) -> Process {
        Process::start(self)
    }

    /// From now on, keeps a crash point after every write, sync, and change of a length or a name.
    pub fn record_crash_points(&self) {
        self.state().crash_points.get_or_insert_default();
    }

    /// The crash points since the last call, oldest first.
    pub fn take_crash_points(&self) -> Vec<CrashPoint> {
        std::mem::take(self.state().crash_points.as_mut().expect("crash points are being recorded"))
    }

    pub fn now(&self) -> CrashPoint {
        self.state().crash_point()
    }

    /// How many writes, syncs, and changes of a length or a name have been tried.
    pub fn changes(&self) -> u64 {
        self.state().changes
    }

    /// What a process would read from the file at `path`.
    pub fn contents(&self, path: impl AsRef<Path>) -> Option<Vec<u8>> {
        let state = self.state();
        state.names.get(path.as_ref()).map(|inode| state.files[&inode].cache.clone())
    }

    /// Drops some clean pages from the cache, which shows what failed syncs have left unwritten.
    pub fn evict(&self) {
        let State { files, random, .. } = &mut *self.state();
        files.values_mut().for_each(|file| file.evict(random));
    }
}

/// What was durable at one moment, and what was on its way.
#[derive(Clone)]
pub(crate) struct CrashPoint {
    rules: Rules,
    names: DurableNames,
    files: BTreeMap<Inode, Platter>,
}

impl CrashPoint {
    /// Whether every power cut here leaves the same disk.
    pub fn is_certain(&self) -> bool {
        self.names.is_certain() && self.files.values().all(Platter::is_certain)
    }

    /// One of the disks that a power cut might leave, in a machine that has just started.
    pub fn power_cut(&self, random: &mut Rng) -> Disk {
        let names = self.names.after_power_cut(random);
        let survivors = self.files.iter().filter(|(inode, _)| names.durable.inodes().any(|named| named == **inode));
        let files = survivors.map(|(&inode, platter)| (inode, File::holding(platter.after_power_cut(random))));
        let files = files.collect();
        Disk::holding(self.rules, names, files, random.u64(..))
    }
}
