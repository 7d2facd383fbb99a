//! One contestant's run.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use peers::{interleave, timed};
use serde::{Deserialize, Serialize};

use crate::heap::peak_during;
use crate::stores::{Contestant, Store};
use crate::workload::{Sum, key};

const KEYS_PER_COMMIT: u64 = 100_000;
const GETS_PER_ROUND: usize = 500_000;
const ROUNDS: usize = 5;
/// The figures before compaction are a sidelight, and get fewer.
const LOADED_ROUNDS: usize = 1;

/// Rates are per second. `loaded_` figures are from before the compaction.
#[derive(Serialize, Deserialize)]
pub struct Figures {
    pub keys: u64,
    pub load_seconds: f64,
    pub compaction_seconds: f64,
    pub heap_bytes: u64,
    pub loaded_gets: f64,
    pub loaded_scanned: f64,
    pub loaded_file_bytes: u64,
    pub gets: f64,
    pub scanned: f64,
    pub file_bytes: u64,
}

pub fn run(contestant: Contestant, keys: u64, folder: &Path) -> Result<Figures> {
    let mut store = contestant.create(folder)?;
    let mut batches = (0..keys).step_by(KEYS_PER_COMMIT as usize).map(|start| start..keys.min(start + KEYS_PER_COMMIT));
    let (load, load_heap) = peak_during(|| timed(|| batches.try_for_each(|numbers| store.commit(numbers))));
    let ((), load_seconds) = load?;
    let loaded_file_bytes = store.file_bytes(folder)?;
    let [loaded_gets, loaded_scanned] = read(&*store, keys, LOADED_ROUNDS)?;

    let (compaction, compaction_heap) = peak_during(|| timed(|| store.compact(folder)));
    let (store, compaction_seconds) = compaction?;
    let [gets, scanned] = read(&*store, keys, ROUNDS)?;
    let (heap_bytes, file_bytes) = (load_heap.max(compaction_heap), store.file_bytes(folder)?);
    Ok(Figures {
        keys,
        load_seconds,
        compaction_seconds,
        heap_bytes,
        loaded_gets,
        loaded_scanned,
        loaded_file_bytes,
        gets,
        scanned,
        file_bytes,
    })
}

/// The median rates of gets and of scanned entries, after a scan and a round of gets to warm up.
fn read(store: &dyn Store, keys: u64, rounds: usize) -> Result<[f64; 2]> {
    let (all, mut random) = (Sum::of((0..keys).map(key)), fastrand::Rng::with_seed(rounds as u64));
    let mut round = || {
        let (sum, scan_seconds) = timed(|| store.scan())?;
        ensure!(sum == all, "the scan read other entries than were loaded");
        let wanted: Vec<u64> = (0..GETS_PER_ROUND).map(|_| key(random.u64(..keys))).collect();
        let (sum, get_seconds) = timed(|| store.get_each(&wanted))?;
        ensure!(sum == Sum::of(wanted.into_iter()), "the gets read other values than were loaded");
        Ok([GETS_PER_ROUND as f64 / get_seconds, keys as f64 / scan_seconds])
    };
    round()?;
    Ok(interleave(&mut [()], rounds, |(), _| round())?.map(|samples| samples[0].median()))
}

pub fn folder_bytes(folder: &Path) -> Result<u64> {
    let mut bytes = 0;
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        // A store's background work may remove a file meanwhile.
        let Ok(status) = entry.metadata() else { continue };
        bytes += if status.is_dir() { folder_bytes(&entry.path())? } else { status.len() };
    }
    Ok(bytes)
}
