//! How random gets scale from one reader to two. Threads and processes alike take their orders through a pipe.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;

use anyhow::{Context, Result, ensure};
use peers::{Table, interleave, timed};

use super::millions;
use crate::arena::Arena;
use crate::lookups::{Lookups, Outcome, Until};
use crate::stores::{Contestant, ReadAhead, Snapshot};

const READERS: usize = 2;

pub fn scaling(arena: &Arena) -> Result<Table> {
    let (mut threads, mut processes) = (Vec::new(), Vec::new());
    for &contestant in &arena.contestants {
        threads.push(with_threads(arena, contestant).with_context(|| contestant.name())?);
        processes.push(with_processes(arena, contestant).with_context(|| contestant.name())?);
    }
    Ok(arena
        .table("parallel", "Random gets by two readers at once")
        .column("two threads, M/s", threads.iter().map(|scaling| millions(scaling.two)))
        .column("× one thread", threads.iter().map(|scaling| scaling.two / scaling.one))
        .column("two processes, M/s", processes.iter().map(|scaling| millions(scaling.two)))
        .column("× one process", processes.iter().map(|scaling| scaling.two / scaling.one)))
}

/// Gets a second, by one reader and by two together.
struct Scaling {
    one: f64,
    two: f64,
}

fn with_threads(arena: &Arena, contestant: Contestant) -> Result<Scaling> {
    let snapshot = arena.open(contestant, ReadAhead::Normal)?;
    let snapshot = snapshot.as_ref();
    thread::scope(|scope| {
        let (mut readers, mut threads) = (Vec::new(), Vec::new());
        for _ in 0..READERS {
            let ((their_orders, orders), (replies, their_replies)) = (io::pipe()?, io::pipe()?);
            threads.push(scope.spawn(move || serve(snapshot, their_orders, their_replies)));
            readers.push(Remote::new(orders, replies));
        }
        let scaling = compare(arena, readers);
        threads.into_iter().try_for_each(|thread| thread.join().expect("a reader thread panicked"))?;
        scaling
    })
}

fn with_processes(arena: &Arena, contestant: Contestant) -> Result<Scaling> {
    let (mut readers, mut children) = (Vec::new(), Vec::new());
    for _ in 0..READERS {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["--serve", &contestant.name()]).arg(arena.store_folder(contestant));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (orders, replies) = child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        readers.push(Remote::new(orders, replies));
        children.push(child);
    }
    let scaling = compare(arena, readers);
    for mut child in children {
        ensure!(child.wait()?.success(), "a reader process failed");
    }
    scaling
}

/// Dropping the readers closes their pipes, which ends them.
fn compare(arena: &Arena, mut readers: Vec<Remote>) -> Result<Scaling> {
    let mut seed = 0;
    let mut rate = |count: usize| {
        let readers = &mut readers[..count];
        let orders: Vec<_> =
            (seed..seed + count).map(|seed| Lookups::new(&arena.corpus, seed, Until::Elapsed(arena.turn))).collect();
        seed += count;
        // One clock around both, so that readers which took turns would not look parallel.
        let (outcomes, seconds) = timed(|| {
            readers.iter_mut().zip(&orders).try_for_each(|(reader, order)| reader.send(order))?;
            readers.iter_mut().map(Remote::receive).collect::<Result<Vec<_>>>()
        })?;
        orders.iter().zip(&outcomes).try_for_each(|(order, outcome)| order.check(outcome, &arena.corpus))?;
        anyhow::Ok(outcomes.iter().map(|outcome| outcome.count).sum::<usize>() as f64 / seconds)
    };
    // Readers warm up at their first order.
    rate(READERS)?;
    let [rates] = interleave(&mut [1, READERS], arena.rounds, |&mut count, _| Ok([rate(count)?]))?;
    Ok(Scaling { one: rates[0].median(), two: rates[1].median() })
}

struct Remote {
    orders: Box<dyn Write>,
    replies: Box<dyn BufRead>,
}

impl Remote {
    fn new(orders: impl Write + 'static, replies: impl Read + 'static) -> Self {
        Self { orders: Box::new(orders), replies: Box::new(BufReader::new(replies)) }
    }

    fn send(&mut self, order: &Lookups) -> Result<()> {
        send_line(&mut self.orders, order)
    }

    fn receive(&mut self) -> Result<Outcome> {
        let line = self.replies.as_mut().lines().next().context("a reader ended early")??;
        Ok(serde_json::from_str(&line)?)
    }
}

/// The whole life of a reader process.
pub fn serve_standard_streams(contestant: Contestant, folder: &Path) -> Result<()> {
    serve(contestant.open(folder, ReadAhead::Normal)?.as_ref(), io::stdin(), io::stdout())
}

fn serve(snapshot: &dyn Snapshot, orders: impl Read, mut replies: impl Write) -> Result<()> {
    let mut view = snapshot.view()?;
    for (index, line) in BufReader::new(orders).lines().enumerate() {
        let order: Lookups = serde_json::from_str(&line?)?;
        if index == 0 {
            view.scan()?;
        }
        send_line(&mut replies, &order.run(view.as_mut())?)?;
    }
    Ok(())
}

fn send_line(pipe: &mut dyn Write, message: &impl serde::Serialize) -> Result<()> {
    Ok(pipe.write_all((serde_json::to_string(message)? + "\n").as_bytes())?)
}
