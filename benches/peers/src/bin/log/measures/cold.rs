//! Reading a file that is not in the page cache.

use anyhow::{Result, ensure};
use peers::{Table, timed};

use super::{BASELINES, microseconds_each, millions};
use crate::arena::Arena;
use crate::lookups::{Lookups, Until};
use crate::page_cache::{evict, fetched_bytes, read_through};
use crate::stores::{Contestant, ReadAhead};

/// The gets are few for the file's size: with many, even fetching the whole file would average out to little.
pub fn get(arena: &Arena) -> Result<Table> {
    let [by_open, by_get, rates] = arena.interleave(|contestant, round| {
        evict(&arena.store_files(contestant)?)?;
        let at_start = fetched_bytes()?;
        let snapshot = arena.open(contestant, ReadAhead::Off)?;
        let mut view = snapshot.view()?;
        let when_open = fetched_bytes()?;
        let lookups = Lookups::new(&arena.corpus, round, Until::Count(arena.cold_gets));
        let rate = lookups.rate(view.as_mut(), &arena.corpus)?;
        let at_end = fetched_bytes()?;
        ensure!(at_end > at_start, "nothing came from a disk: is {} in memory?", arena.folder.display());
        let kib = |bytes: u64| bytes as f64 / 1024.0;
        Ok([kib(when_open - at_start), kib(at_end - when_open) / arena.cold_gets as f64, rate])
    })?;
    let title = format!("Cold cache: {} random gets (the others set to avoid read-ahead)", arena.cold_gets);
    let table = arena.table("cold-get", &title).medians("KiB to open", &by_open).medians("KiB a get", &by_get);
    Ok(table.rates("µs", &rates, microseconds_each, BASELINES))
}

pub fn scan(arena: &Arena) -> Result<Table> {
    let [plain_rates, against_plain, rates] = arena.interleave(|contestant, _| {
        let files = arena.store_files(contestant)?;
        evict(&files)?;
        let (snapshot, open_seconds) = timed(|| arena.open(contestant, ReadAhead::Normal))?;
        let seconds = open_seconds + arena.timed_scan(snapshot.view()?.as_mut())?;
        drop(snapshot);
        let plain_seconds = plain_read_seconds(arena, contestant)?;
        let plain_rate = millions(arena.store_bytes(contestant)? as f64 / plain_seconds);
        Ok([plain_rate, plain_seconds / seconds, arena.corpus.record_bytes() as f64 / seconds])
    })?;
    Ok(arena
        .table("cold-scan", "Cold cache: open and scan, beside a plain read of the same file")
        .medians("plain read, file MB/s", &plain_rates)
        .medians("× plain read", &against_plain)
        .rates("record MB/s", &rates, millions, BASELINES))
}

fn plain_read_seconds(arena: &Arena, contestant: Contestant) -> Result<f64> {
    let files = arena.store_files(contestant)?;
    evict(&files)?;
    Ok(timed(|| read_through(&files))?.1)
}
