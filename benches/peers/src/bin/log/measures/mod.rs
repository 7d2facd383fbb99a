//! What is measured. Each measure gives one table or more.

mod cold;
mod parallel;
mod read;
mod write;

use anyhow::Result;
use clap::ValueEnum;
use peers::Table;

use crate::arena::Arena;
use crate::page_cache;
pub use parallel::serve_standard_streams;

const BASELINES: &[&str] = &["lmdb", "flat"];

/// In the order of running: `Append` leaves the stores that the rest read, and `Cold` empties the cache.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Measure {
    /// Durable commits of one record
    Commit,
    /// Appending every record and committing once
    Append,
    /// File sizes
    Size,
    /// Warm random reads, one at a time
    Get,
    /// Warm random reads, 1,024 at a time
    GetMany,
    /// Warm reads of every record in order
    Scan,
    /// Open, get and scan by a new reader, with the file in the page cache
    First,
    /// Two reader threads, and two processes, against one
    Parallel,
    /// Get and scan with the file evicted from the page cache (Linux)
    Cold,
}

pub fn run(arena: &Arena, measures: &[Measure], publish: &mut dyn FnMut(Table)) -> Result<()> {
    let wanted = |measure| measures.contains(&measure);
    if wanted(Measure::Commit) {
        publish(write::commit(arena)?);
    }
    if wanted(Measure::Append) {
        publish(write::append(arena)?);
    }
    if measures.iter().all(|measure| matches!(measure, Measure::Commit | Measure::Append)) {
        return Ok(());
    }
    prepare_stores(arena)?;
    if wanted(Measure::Size) {
        publish(write::size(arena)?);
    }
    if wanted(Measure::Get) || wanted(Measure::GetMany) || wanted(Measure::Scan) {
        read::warm(arena, measures, publish)?;
    }
    if wanted(Measure::First) {
        read::first_pass(arena, publish)?;
    }
    if wanted(Measure::Parallel) {
        publish(parallel::scaling(arena)?);
    }
    if wanted(Measure::Cold) && page_cache::CAN_EVICT {
        publish(cold::get(arena)?);
        publish(cold::scan(arena)?);
    } else if wanted(Measure::Cold) {
        eprintln!("The cold measures are left out: they need Linux.");
    }
    Ok(())
}

fn prepare_stores(arena: &Arena) -> Result<()> {
    arena.build_missing()?;
    for &contestant in &arena.contestants {
        let files = arena.store_files(contestant)?;
        if arena.reload {
            page_cache::evict(&files)?;
        }
        page_cache::read_through(&files)?;
    }
    Ok(())
}

fn nanoseconds_each(rate: f64) -> f64 {
    1e9 / rate
}

fn microseconds_each(rate: f64) -> f64 {
    1e6 / rate
}

fn millions(rate: f64) -> f64 {
    rate / 1e6
}
