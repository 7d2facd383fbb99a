//! The keyed table beside LMDB, redb and fjall: load, compaction, gets, scans, size and heap.

mod heap;
mod measure;
mod stores;
mod workload;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};
use peers::Table;

use crate::measure::Figures;
use crate::stores::Contestant;

#[derive(Parser)]
struct Args {
    /// Who takes part; by default, all
    #[arg(short, long, value_delimiter = ',')]
    contestants: Vec<Contestant>,
    /// How many keys to load
    #[arg(long, default_value_t = 10_000_000, value_parser = clap::value_parser!(u64).range(1..))]
    keys: u64,
    /// Keep the figures in this folder, and report those already there too
    #[arg(long)]
    results: Option<PathBuf>,
    /// Measure in this process, and report nothing
    #[arg(long, hide = true)]
    child: bool,
}

fn main() -> Result<()> {
    let (args, scratch) = (Args::parse(), tempfile::tempdir()?);
    let results = args.results.as_deref().unwrap_or(scratch.path());
    fs::create_dir_all(results)?;
    let path_of = |contestant: Contestant| results.join(format!("{}-{}.json", contestant.name(), args.keys));
    let all = Contestant::value_variants();
    for &contestant in if args.contestants.is_empty() { all } else { &args.contestants } {
        if args.child {
            let figures = measure::run(contestant, args.keys, scratch.path())?;
            return Ok(fs::write(path_of(contestant), serde_json::to_vec_pretty(&figures)?)?);
        }
        run_child(contestant, args.keys, results)?;
    }
    let (mut names, mut figures) = (Vec::new(), Vec::new());
    for &contestant in all.iter().filter(|&&contestant| path_of(contestant).exists()) {
        names.push(contestant.name());
        figures.push(serde_json::from_slice(&fs::read(path_of(contestant))?)?);
    }
    report(&names, &figures);
    Ok(())
}

/// In a process of its own, a contestant's heap holds nothing that another left behind.
fn run_child(contestant: Contestant, keys: u64, results: &Path) -> Result<()> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["--child", "-c", &contestant.name(), "--keys", &keys.to_string(), "--results"]).arg(results);
    ensure!(command.status()?.success(), "{} failed", contestant.name());
    Ok(())
}

fn report(names: &[String], figures: &[Figures]) {
    type Figure = fn(&Figures) -> f64;
    let print = |title: &str, columns: &[(&str, Figure)], baselines: &[&str]| {
        let mut table = Table::new(title, title, names);
        for (heading, figure) in columns {
            table = table.column(heading, figures.iter().map(figure));
        }
        let first = columns[0].1;
        for (name, base) in names.iter().zip(figures).filter(|(name, _)| baselines.contains(&name.as_str())) {
            table = table.column(&format!("× {name}"), figures.iter().map(|own| first(own) / first(base)));
        }
        println!("{table}");
    };
    let load: [(_, Figure); 4] = [
        ("M keys/s", |own| own.keys as f64 / own.load_seconds / 1e6),
        ("load, s", |own| own.load_seconds),
        ("compaction, s", |own| own.compaction_seconds),
        ("heap, MiB", |own| own.heap_bytes as f64 / f64::from(1 << 20)),
    ];
    print("Load", &load, &["lmdb", "redb", "fjall"]);
    print("Get", &[("M/s", |own| own.gets / 1e6), ("before compaction", |own| own.loaded_gets / 1e6)], &["lmdb"]);
    print(
        "Scan",
        &[("M/s", |own| own.scanned / 1e6), ("before compaction", |own| own.loaded_scanned / 1e6)],
        &["lmdb"],
    );
    let size: [(_, Figure); 2] =
        [("MB", |own| own.file_bytes as f64 / 1e6), ("before compaction", |own| own.loaded_file_bytes as f64 / 1e6)];
    print("Size", &size, &["lmdb"]);
}
