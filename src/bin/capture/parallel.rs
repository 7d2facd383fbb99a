//! Scans a range on all cores while the output stays in record order.
//!
//! Each thread takes the next part of the range, renders it into a buffer of its own, and writes that when all earlier
//! parts are done. A thread whose buffer fills sooner waits, which bounds memory.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use capturefile::{Batch, Reader};

use crate::failure::{Failure, Result};

const PART_BYTES: u64 = 2 << 20;
const BUFFER_BYTES: usize = 2 * PART_BYTES as usize;
/// Parts are planned this many at a time, so that a huge file needs no huge plan.
const PARTS_PLANNED: u64 = 256;

pub type Output<'a> = BufWriter<PartOutput<'a>>;

/// Passes every batch of `range` to a visitor; each thread makes its own with `new_visitor`.
///
/// On a failure, the output holds everything that precedes it and nothing that follows.
pub fn scan<V>(reader: &Reader, range: Range<u64>, output: &File, new_visitor: impl Fn() -> V + Sync) -> Result
where
    V: FnMut(&Batch<'_>, &mut Output<'_>) -> Result,
{
    let part_records = records_per_part(reader);
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let threads = (range.end - range.start).div_ceil(part_records).min(cores as u64);
    let parts = Mutex::new(parts(reader, range, part_records).enumerate());
    let turns = Turns::default();

    let work = || {
        let mut visit = new_visitor();
        let mut buffer = BufWriter::with_capacity(BUFFER_BYTES, PartOutput { output, turns: &turns, part: 0 });
        let next_part = || lock(&parts).next();
        while let Some((part, records)) = next_part() {
            buffer.get_mut().part = part;
            let scanned = scan_part(reader, records, |batch| visit(batch, &mut buffer));
            let flushed = buffer.flush().map_err(Failure::output);
            if !turns.finish(part, flushed.and(scanned)) {
                break;
            }
        }
        // Dropping would try a failed write again.
        drop(buffer.into_parts());
    };
    thread::scope(|scope| {
        for _ in 1..threads {
            // Where threads are rationed, fewer do the same work.
            let _ = thread::Builder::new().spawn_scoped(scope, work);
        }
        work();
    });
    lock(&turns.state).failure.take().map_or(Ok(()), Err)
}

fn scan_part(reader: &Reader, records: Range<u64>, mut visit: impl FnMut(&Batch<'_>) -> Result) -> Result {
    let mut scan = reader.scan(records);
    while let Some(batch) = scan.next_batch()? {
        visit(&batch)?;
    }
    Ok(())
}

fn records_per_part(reader: &Reader) -> u64 {
    let info = reader.info();
    let mean_record_bytes = info.record_bytes.unwrap_or(info.file_bytes) / info.records.max(1);
    (PART_BYTES / mean_record_bytes.saturating_add(1)).max(1)
}

fn parts(reader: &Reader, range: Range<u64>, part_records: u64) -> impl Iterator<Item = Range<u64>> {
    let planned_records = part_records * PARTS_PLANNED;
    range.clone().step_by(planned_records as usize).flat_map(move |start| {
        let planned = start..range.end.min(start.saturating_add(planned_records));
        let count = (planned.end - start).div_ceil(part_records) as usize;
        // If the index is damaged, the scan says so after the records that precede the damage.
        reader.split(planned.clone(), count).unwrap_or_else(|_| vec![planned])
    })
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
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
    failure: Option<Failure>,
}

impl Turns {
    /// Returns when it is `part`'s turn, or an earlier part has failed.
    fn wait_for(&self, part: usize) -> MutexGuard<'_, TurnState> {
        self.changed
            .wait_while(lock(&self.state), |state| state.current != part && state.failure.is_none())
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns whether the scan goes on.
    fn finish(&self, part: usize, outcome: Result) -> bool {
        let mut guard = if outcome.is_ok() { lock(&self.state) } else { self.wait_for(part) };
        let state = &mut *guard;
        match outcome {
            Ok(()) => {
                state.finished_early.insert(part);
                while state.finished_early.remove(&state.current) {
                    state.current += 1;
                }
            }
            Err(failure) => drop(state.failure.get_or_insert(failure)),
        }
        self.changed.notify_all();
        state.failure.is_none()
    }
}

/// The output as one part sees it: a write waits for the part's turn.
pub struct PartOutput<'a> {
    output: &'a File,
    turns: &'a Turns,
    part: usize,
}

impl Write for PartOutput<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.turns.wait_for(self.part).failure.is_some() {
            return Err(io::Error::other("an earlier part failed"));
        }
        self.output.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
