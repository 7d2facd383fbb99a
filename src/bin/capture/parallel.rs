//! Scans a range on all cores while the output stays in record order.
//!
//! Each thread takes the next part of the range, renders it into a buffer of its own, and writes that when all earlier
//! parts are done. A thread whose buffer fills sooner waits, which bounds memory.

use std::collections::BTreeSet;
use std::io::{self, BufWriter, Write};
use std::ops::{ControlFlow, Range};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use crate::failure::{Failure, Result};
use crate::platform::Stdout;
use crate::source::Source;

const PART_BYTES: u64 = 2 << 20;
const BUFFER_BYTES: usize = 2 * PART_BYTES as usize;
/// Parts are planned this many at a time, so that a huge file needs no huge plan.
const PARTS_PLANNED: u64 = 256;

pub type Output<'a> = BufWriter<PartOutput<'a>>;

/// Passes each part of `numbers` to a worker, until one breaks or fails. Each thread has its own, from `new_worker`.
///
/// The output then holds everything that precedes the break or the failure, and nothing that follows.
pub fn in_order<W>(source: &Source, numbers: Range<u64>, output: &Stdout, new_worker: impl Fn() -> W) -> Result
where
    W: FnMut(Range<u64>, &mut Output<'_>) -> Result<ControlFlow<()>> + Send,
{
    let part_records = (PART_BYTES / source.mean_record_bytes().saturating_add(1)).max(1);
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let threads = (numbers.end - numbers.start).div_ceil(part_records).clamp(1, cores as u64) as usize;
    let turns = &Turns::default();
    let new_thread = || {
        let mut work = new_worker();
        let mut buffer = BufWriter::with_capacity(BUFFER_BYTES, PartOutput { output, turns, part: 0 });
        move |(part, numbers)| {
            buffer.get_mut().part = part;
            let outcome = work(numbers, &mut buffer);
            turns.finish(part, buffer.flush().map_err(Failure::output).and(outcome))
        }
    };
    let parts = parts(source, numbers, part_records).enumerate();
    capturefile::in_parallel(
        threads,
        parts,
        new_thread,
        |flows| {
            while flows.next().is_some_and(|flow| flow.is_continue()) {}
        },
    );
    lock(&turns.state).ending.take().unwrap_or(Ok(()))
}

fn parts(source: &Source, range: Range<u64>, part_records: u64) -> impl Iterator<Item = Range<u64>> {
    let planned_records = part_records * PARTS_PLANNED;
    range.clone().step_by(planned_records as usize).flat_map(move |start| {
        let planned = start..range.end.min(start.saturating_add(planned_records));
        let count = (planned.end - start).div_ceil(part_records) as usize;
        // If the index is damaged, the scan says so after the records that precede the damage.
        source.split(planned.clone(), count).unwrap_or_else(|_| vec![planned])
    })
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Default)]
struct Turns {
    state: Mutex<TurnState>,
    changed: Condvar,
}

#[derive(Default)]
struct TurnState {
    /// The part that may write.
    current: usize,
    /// Later parts that had nothing to write.
    finished_early: BTreeSet<usize>,
    /// Set by the first part that breaks or fails.
    ending: Option<Result>,
}

impl Turns {
    /// Returns when it is `part`'s turn, or an earlier part has ended the scan.
    fn wait_for(&self, part: usize) -> MutexGuard<'_, TurnState> {
        self.changed
            .wait_while(lock(&self.state), |state| state.current != part && state.ending.is_none())
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn finish(&self, part: usize, outcome: Result<ControlFlow<()>>) -> ControlFlow<()> {
        let goes_on = matches!(outcome, Ok(ControlFlow::Continue(())));
        let mut guard = if goes_on { lock(&self.state) } else { self.wait_for(part) };
        let state = &mut *guard;
        if goes_on {
            state.finished_early.insert(part);
            while state.finished_early.remove(&state.current) {
                state.current += 1;
            }
        } else {
            state.ending.get_or_insert(outcome.map(drop));
        }
        self.changed.notify_all();
        if state.ending.is_none() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

/// The output as one part sees it: a write waits for the part's turn.
pub struct PartOutput<'a> {
    output: &'a Stdout,
    turns: &'a Turns,
    part: usize,
}

impl PartOutput<'_> {
    /// Returns once all earlier parts are done. It fails if one of them has ended the scan.
    pub fn wait_for_turn(&self) -> io::Result<()> {
        match self.turns.wait_for(self.part).ending {
            None => Ok(()),
            Some(_) => Err(io::Error::other("an earlier part has ended the scan")),
        }
    }
}

impl Write for PartOutput<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.wait_for_turn()?;
        self.output.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
