//! The record log beside LMDB, redb, SQLite and a flat mapped file.

mod arena;
mod lookups;
mod measures;
mod page_cache;
mod stores;

use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use peers::{Corpus, Report};

use crate::arena::Arena;
use crate::measures::Measure;
use crate::stores::Contestant;

const GENERATED_EVENTS: usize = 5_000_000;

/// Compares capturefile with other stores, and prints medians and ratios as Markdown.
#[derive(Parser)]
struct Arguments {
    /// A file with one record a line [default: 5,000,000 generated events]
    input: Option<PathBuf>,
    /// Use only this many records
    #[arg(long, short = 'n')]
    records: Option<NonZero<usize>>,
    /// What to measure [default: all]
    #[arg(long, short, value_delimiter = ',')]
    measures: Vec<Measure>,
    /// Who takes part [default: all]
    #[arg(long, short, value_delimiter = ',')]
    contestants: Vec<Contestant>,
    /// Each figure is the median of this many rounds
    #[arg(long, short, default_value = "5")]
    rounds: NonZero<usize>,
    /// How long a contestant's turn at warm reads lasts
    #[arg(long, default_value_t = 200)]
    turn_ms: u64,
    /// Random gets after each eviction [default: one for each MiB of records, from 16 to 1,000]
    #[arg(long)]
    cold_gets: Option<NonZero<usize>>,
    /// Keep the stores in this folder, and reuse those built from the same records [default: a temporary folder]
    #[arg(long, short, value_name = "FOLDER")]
    keep: Option<PathBuf>,
    /// Build these contestants' kept stores again
    #[arg(long, value_delimiter = ',', value_name = "CONTESTANTS", requires = "keep")]
    rebuild: Vec<Contestant>,
    /// Before reading, evict each store and read it back, so that its writer has no say in the size of cached pages
    #[arg(long)]
    reload: bool,
    /// Also write the figures to this file, for the `chart` command
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Be a reader process of the `parallel` measure, on the store in the folder INPUT
    #[arg(long, hide = true)]
    serve: Option<Contestant>,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if let Some(contestant) = arguments.serve {
        return measures::serve_standard_streams(contestant, &arguments.input.context("no store was named")?);
    }
    let limit = arguments.records.map(NonZero::get);
    let corpus = match &arguments.input {
        Some(path) => Corpus::from_lines(path, limit.unwrap_or(usize::MAX))?,
        None => Corpus::events(limit.unwrap_or(GENERATED_EVENTS)),
    };
    // Beside the program rather than in /tmp, which is often not a disk.
    let temporary = tempfile::tempdir_in(std::env::current_exe()?.with_file_name(""))?;
    let arena = Arena {
        folder: arguments.keep.as_deref().unwrap_or(temporary.path()).join(corpus.name()),
        contestants: chosen(&arguments.contestants),
        rounds: arguments.rounds.get(),
        turn: Duration::from_millis(arguments.turn_ms),
        cold_gets: arguments.cold_gets.map_or((corpus.record_bytes() as usize >> 20).clamp(16, 1000), NonZero::get),
        reload: arguments.reload,
        corpus,
    };
    for &contestant in &arguments.rebuild {
        arena.discard(contestant)?;
    }

    let mut report = Report {
        corpus: arena.corpus.name().to_owned(),
        records: arena.corpus.records(),
        record_bytes: arena.corpus.record_bytes(),
        rounds: arena.rounds,
        tables: Vec::new(),
    };
    let Report { corpus, records, record_bytes, rounds, .. } = &report;
    println!("## {corpus}: {records} records, {record_bytes} bytes; medians of {rounds} rounds\n");
    measures::run(&arena, &chosen(&arguments.measures), &mut |table| {
        println!("{table}");
        report.tables.push(table);
    })?;
    arguments.json.map_or(Ok(()), |path| report.save(&path))
}

/// The variants that were named, or all if none was, in the order of their declaration.
fn chosen<T: ValueEnum + PartialEq>(named: &[T]) -> Vec<T> {
    T::value_variants().iter().filter(|variant| named.is_empty() || named.contains(variant)).cloned().collect()
}
