//! Writing: one large transaction, many small ones, and the space taken.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::Result;
use peers::{Corpus, Table, interleave, timed};

use super::{BASELINES, microseconds_each, millions};
use crate::arena::{Arena, create_folder};
use crate::stores::{Appender, Contestant};

/// Enough that a turn includes the work a store does only now and then, such as sealing a block.
const COMMITS_A_TURN: u64 = 500;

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

    let take_turn = |appender: &mut dyn Appender, turn: u64| {
        (turn * COMMITS_A_TURN..(turn + 1) * COMMITS_A_TURN)
            .try_for_each(|number| appender.commit(&arena.corpus, number..number + 1))
    };
    // Two untimed turns let SQLite's log reach its full length, after which it is overwritten in place.
    for appender in &mut appenders {
        (0..2).try_for_each(|turn| take_turn(appender.as_mut(), turn))?;
    }
    let [rates] = interleave(&mut appenders, arena.rounds, |appender, round| {
        Ok([COMMITS_A_TURN as f64 / timed(|| take_turn(appender.as_mut(), round as u64 + 2))?.1])
    })?;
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
