//! The hybrid cache beside foyer, and its memory hits beside the bare `quick_cache`.

mod stores;
mod workload;

use std::sync::Arc;

use anyhow::Result;
use clap::Parser;
use foyer::PsyncIoEngineConfig;
use peers::{Table, interleave, timed};

use crate::stores::{Bounds, Capture, Foyer, QuickCache, Store};
use crate::workload::{Request, Values, Zipf, key};

const KEYS_PER_MEMORY_ENTRY: u64 = 10;
const REQUESTS: usize = 1_000_000;
/// Turns at memory hits are short, so there are more of them.
const MEMORY_ROUNDS_FACTOR: usize = 10;
const MANY_TASKS: usize = 64;

#[derive(Parser)]
struct Args {
    /// How many entries memory holds. There are ten times as many keys
    #[arg(long, default_value_t = 20_000, value_parser = clap::value_parser!(u64).range(2..))]
    memory_entries: u64,
    /// The bound on each contestant's files
    #[arg(long, default_value_t = 2048)]
    disk_mib: u64,
    /// The length of each value
    #[arg(long, default_value_t = 1024, value_parser = clap::value_parser!(u32).range(8..))]
    value_bytes: u32,
    /// How many threads make requests
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..))]
    threads: u8,
    /// Add foyer with io_uring, whose polling thread may slow the others
    #[cfg(target_os = "linux")]
    #[arg(long)]
    uring: bool,
    /// How many times to measure
    #[arg(short, long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
}

type Contestant = (&'static str, Box<dyn Store>);

struct Race<'a> {
    title: String,
    baseline: &'a str,
    keys: u64,
    rounds: usize,
    update_percent: u8,
}

fn main() -> Result<()> {
    let (args, scratch) = (Args::parse(), tempfile::tempdir()?);
    let folder = |name: &str| scratch.path().join(name);
    let (threads, rounds) = (args.threads.into(), usize::from(args.rounds));
    let bounds = Bounds { memory_entries: args.memory_entries, disk_bytes: args.disk_mib << 20, threads };

    let foyer = |name, tasks| Foyer::open(&folder(name), bounds, Box::new(PsyncIoEngineConfig::new()), tasks);
    let mut hybrids: Vec<Contestant> = vec![
        ("cache", Box::new(Capture::open(&folder("cache"), bounds)?)),
        ("foyer", Box::new(foyer("foyer", MANY_TASKS)?)),
        ("foyer, a task a thread", Box::new(foyer("foyer-few", threads)?)),
    ];
    #[cfg(target_os = "linux")]
    if args.uring {
        let store =
            Foyer::open(&folder("foyer-uring"), bounds, Box::new(foyer::UringIoEngineConfig::new()), MANY_TASKS)?;
        hybrids.push(("foyer, io_uring", Box::new(store)));
    }
    for update_percent in [0, 10] {
        let (title, keys) =
            (format!("Memory and disk, {update_percent}% updates"), bounds.memory_entries * KEYS_PER_MEMORY_ENTRY);
        Race { title, baseline: "foyer", keys, rounds, update_percent }.run(&mut hybrids, &args)?;
    }
    drop(hybrids);

    for threads in [1, threads] {
        let bounds = Bounds { threads, ..bounds };
        let mut memories: Vec<Contestant> = vec![
            ("cache", Box::new(Capture::open(&folder(&format!("memory-{threads}")), bounds)?)),
            ("quick_cache", Box::new(QuickCache::new(bounds))),
        ];
        // Half full, so that no shard has to evict.
        let (title, keys) = (format!("Memory hits, threads: {threads}"), bounds.memory_entries / 2);
        Race { title, baseline: "quick_cache", keys, rounds: rounds * MEMORY_ROUNDS_FACTOR, update_percent: 0 }
            .run(&mut memories, &args)?;
    }
    Ok(())
}

impl Race<'_> {
    fn run(&self, contestants: &mut [Contestant], args: &Args) -> Result<()> {
        let (mut zipf, values) = (Zipf::new(self.keys), Arc::new(Values::new(args.value_bytes as usize)));
        let mut requests = || Arc::from(zipf.requests(REQUESTS, self.update_percent));
        let every_key: Arc<[Request]> = (0..self.keys).rev().map(|rank| Request::Read(key(rank))).collect();
        for warming in [&every_key, &every_key, &requests()] {
            for (_, store) in &*contestants {
                store.serve(warming, &values)?;
                store.rest();
            }
        }
        let rounds: Vec<Arc<[Request]>> = (0..self.rounds).map(|_| requests()).collect();
        let [rates, misses] = interleave(contestants, rounds.len(), |(_, store), round| {
            let (misses, seconds) = timed(|| store.serve(&rounds[round], &values))?;
            store.rest();
            Ok([REQUESTS as f64 / seconds, 100.0 * misses as f64 / REQUESTS as f64])
        })?;
        let table = Table::new(&self.title, &self.title, contestants.iter().map(|(name, _)| *name));
        println!("{}", table.rates("M/s", &rates, |rate| rate / 1e6, &[self.baseline]).medians("misses, %", &misses));
        Ok(())
    }
}
