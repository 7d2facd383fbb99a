//! One thread reading a file that is in the page cache.

use anyhow::{Context, Result};
use peers::{Table, interleave, timed};

use super::{BASELINES, Measure, millions, nanoseconds_each};
use crate::arena::Arena;
use crate::lookups::{BATCH, Lookups, Until, warm_up};
use crate::stores::{ReadAhead, View};

const FIRST_GETS: usize = 4 * BATCH;

/// Readers that have been through the file before.
pub fn warm(arena: &Arena, measures: &[Measure], publish: &mut dyn FnMut(Table)) -> Result<()> {
    let snapshots = arena.contestants.iter().map(|&contestant| arena.open(contestant, ReadAhead::Normal));
    let snapshots = snapshots.collect::<Result<Vec<_>>>()?;
    let mut views = Vec::new();
    for (contestant, snapshot) in arena.contestants.iter().zip(&snapshots) {
        let mut view = snapshot.view()?;
        warm_up(view.as_mut(), arena.corpus.records(), arena.turn).with_context(|| contestant.name())?;
        views.push((contestant.name(), view));
    }
    let mut rounds = |measure: &dyn Fn(&mut dyn View, usize) -> Result<f64>| {
        interleave(&mut views, arena.rounds, |(name, view), round| {
            Ok([measure(view.as_mut(), round).with_context(|| name.clone())?])
        })
    };
    let lookups = |seed| Lookups::new(&arena.corpus, seed, Until::Elapsed(arena.turn));

    if measures.contains(&Measure::Get) {
        let [rates] = rounds(&|view, round| lookups(round).rate(view, &arena.corpus))?;
        publish(arena.table("get", "Random get").rates("ns", &rates, nanoseconds_each, BASELINES));
    }
    if measures.contains(&Measure::GetMany) {
        let batched = |round| Lookups { batched: true, ..lookups(arena.rounds + round) };
        let [rates] = rounds(&|view, round| batched(round).rate(view, &arena.corpus))?;
        let table = arena.table("get-many", "Random get_many of 1,024 (the others get one at a time)");
        publish(table.rates("ns a record", &rates, nanoseconds_each, BASELINES));
    }
    if measures.contains(&Measure::Scan) {
        let [rates] = rounds(&|view, _| scan_rate(arena, view))?;
        publish(arena.table("scan", "Scan").rates("MB/s", &rates, millions, BASELINES));
    }
    Ok(())
}

/// Bytes a second, over as many whole scans as fill a turn.
fn scan_rate(arena: &Arena, view: &mut dyn View) -> Result<f64> {
    let (mut bytes, mut seconds) = (0, 0.0);
    while seconds <= arena.turn.as_secs_f64() {
        seconds += arena.timed_scan(view)?;
        bytes += arena.corpus.record_bytes();
    }
    Ok(bytes as f64 / seconds)
}

/// New readers, which pay for page faults, for filling their own caches and, in capturefile, for checksums.
pub fn first_pass(arena: &Arena, publish: &mut dyn FnMut(Table)) -> Result<()> {
    let [open_times, get_rates, scan_rates] = arena.interleave(|contestant, round| {
        let (snapshot, open_seconds) = timed(|| arena.open(contestant, ReadAhead::Normal))?;
        let (mut view, view_seconds) = timed(|| snapshot.view())?;
        let gets = Lookups::new(&arena.corpus, round, Until::Count(FIRST_GETS)).rate(view.as_mut(), &arena.corpus)?;
        drop(view);
        drop(snapshot);
        let scan_seconds = arena.timed_scan(arena.open(contestant, ReadAhead::Normal)?.view()?.as_mut())?;
        Ok([(open_seconds + view_seconds) * 1e6, gets, arena.corpus.record_bytes() as f64 / scan_seconds])
    })?;
    let table = arena.table("first-get", &format!("A new reader's first {FIRST_GETS} random gets"));
    publish(table.medians("open, µs", &open_times).rates("get, ns", &get_rates, nanoseconds_each, BASELINES));
    publish(arena.table("first-scan", "A new reader's first scan").rates("MB/s", &scan_rates, millions, BASELINES));
    Ok(())
}
