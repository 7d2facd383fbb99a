//! Writing: one large transaction, many small ones, and the space taken.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::Result;
use peers::{Corpus, Samples, Table, interleave, timed};

use super::{BASELINES, microseconds_each, millions};
use crate::arena::{Arena, create_folder};
use crate::stores::{Appender, Contestant};

/// Short, because a disk's speed drifts from one moment to the next.
const COMMITS_A_TURN: u64 = 25;
/// Enough that a round includes the work a store does only now and then, such as sealing a block.
const TURNS_A_ROUND: usize = 20;
/// These let SQLite's log reach its full length, after which it is overwritten in place.
const WARMING_ROUNDS: usize = 2;

pub fn append(arena: &Arena) -> Result<Table> {
    let bytes = arena.corpus.record_bytes() as f64;
    let [rates] = arena.interleave(|contestant, _| Ok([bytes / arena.build(contestant)?]))?;
    let table = arena.table("append", "Append and commit (capturefile compresses on two threads)");
    Ok(table.rates("MB/s", &rates, millions, BASELINES))
}

pub fn size(arena: &Arena) -> Result<Table> {
    let sizes = arena.contestants.iter().map(|&contestant| Ok(arena.store_bytes(contestant)? as f64));
    let sizes = sizes.collect::<Result<Vec<_>>>()?;
    Ok(arena
        .table("size", "Size")
        .column("MB", sizes.iter().copied().map(millions))
        .column("raw ÷ file", sizes.iter().map(|size| arena.corpus.record_bytes() as f64 / size)))
}

pub fn commit(arena: &Arena) -> Result<Table> {
    create_folder(&arena.folder)?;
    let scratch = tempfile::tempdir_in(&arena.folder)?;
    let (mut names, mut appenders) = (Vec::new(), Vec::new());
    // The flat file has no atomic commit; the floor here is the bare overwrite.
    for contestant in arena.contestants.iter().filter(|&&contestant| contestant != Contestant::Flat) {
        let folder = scratch.path().join(contestant.name());
        create_folder(&folder)?;
        names.push(contestant.name());
        appenders.push(contestant.create(&folder)?);
    }
    names.push("bare".to_owned());
    appenders.push(Box::new(Overwrite(File::create(scratch.path().join("bare"))?)));

    let mut rates = vec![Samples::default(); appenders.len()];
    for round in 0..WARMING_ROUNDS + arena.rounds {
        let [seconds] = interleave(&mut appenders, TURNS_A_ROUND, |appender, turn| {
            let first = (round * TURNS_A_ROUND + turn) as u64 * COMMITS_A_TURN;
            let commit = |number| appender.commit(&arena.corpus, number..number + 1);
            Ok([timed(|| (first..first + COMMITS_A_TURN).try_for_each(commit))?.1])
        })?;
        if round >= WARMING_ROUNDS {
            rates.iter_mut().zip(seconds).for_each(|(rates, turns)| rates.push(COMMITS_A_TURN as f64 / turns.mean()));
        }
    }
    let table = Table::new("commit", "Durable one-record commit (bare: an overwrite and fdatasync)", names);
    Ok(table.rates("µs", &rates, microseconds_each, &["lmdb", "bare"]))
}

/// The least that a durable commit can cost: the record written over the same place, and one sync.
struct Overwrite(File);

impl Appender for Overwrite {
    fn commit(&mut self, corpus: &Corpus, numbers: Range<u64>) -> Result<()> {
        for (_, record) in corpus.numbered(numbers) {
            self.0.write_all_at(record, 0)?;
        }
        Ok(self.0.sync_data()?)
    }
}
