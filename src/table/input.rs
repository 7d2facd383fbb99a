//! One input of a merge: a run or the sorted buffer, a chunk at a time.

use std::ops::Bound;
use std::sync::Arc;

use super::buffer::Buffer;
use super::entries::Entries;
use super::node::Node;
use super::records::Records;
use super::run::{BAD_CHUNK, Run};
use crate::{Iter, Reader, Record, Result, Writer};

const BUFFER_BATCH_BYTES: usize = 8 << 10;
/// A scan that has read this many chunks of a run is taken to be long, and starts reading ahead.
const CHUNKS_BEFORE_READ_AHEAD: u64 = 8;
/// Several times what a writer makes of the longest keys.
const MAX_CHUNK_BYTES: usize = 1 << 20;

pub(super) enum Input<'a> {
    Buffer { buffer: &'a Buffer, slots: std::slice::Iter<'a, usize> },
    Run(Box<RunInput>),
}

pub(super) struct RunInput {
    log: Reader,
    run: Arc<Run>,
    next_chunk: u64,
    chunks_read: u64,
    /// The run's remaining records, and the number of the first of them.
    ahead: Option<(Iter, u64)>,
}

impl Input<'_> {
    pub fn run(log: &Reader, run: &Arc<Run>) -> Self {
        let (log, run) = (log.clone(), Arc::clone(run));
        Self::Run(Box::new(RunInput { log, run, next_chunk: 0, chunks_read: 0, ahead: None }))
    }

    /// The log that holds a run's values.
    pub fn log(&self) -> Option<&Reader> {
        if let Self::Run(input) = self { Some(&input.log) } else { None }
    }

    /// Passes over the chunks of a run that end before `start`.
    pub fn seek(&mut self, start: Bound<&[u8]>, writer: Option<&mut Writer>) -> Result<()> {
        if let (Self::Run(input), Bound::Included(key) | Bound::Excluded(key)) = (self, start) {
            let chunk = input.run.chunk_from(&mut Records { committed: &input.log, writer }, key)?;
            input.next_chunk = chunk.unwrap_or(input.run.info.chunks);
        }
        Ok(())
    }

    /// Replaces `out` with the next entries, or with none at the end.
    pub fn fill(&mut self, out: &mut Entries, writer: Option<&mut Writer>) -> Result<()> {
        out.clear();
        match self {
            Self::Buffer { buffer, slots } => {
                while out.bytes() < BUFFER_BATCH_BYTES
                    && let Some(&slot) = slots.next()
                {
                    out.push(buffer.entry(slot));
                }
            }
            Self::Run(input) if input.next_chunk < input.run.info.chunks => {
                let number = input.run.info.chunk_record(input.next_chunk);
                let record = input.read(number, writer)?;
                let node = Node::parse(&record).filter(|_| record.len() <= MAX_CHUNK_BYTES);
                if node.and_then(|node| node.decode(out)).is_none() {
                    out.clear();
                    return Err(Records::of(&input.log).malformed(number, BAD_CHUNK));
                }
                (input.next_chunk, input.chunks_read) = (input.next_chunk + 1, input.chunks_read + 1);
            }
            Self::Run(_) => {}
        }
        Ok(())
    }
}

impl RunInput {
    fn read(&mut self, number: u64, writer: Option<&mut Writer>) -> Result<Record> {
        if self.chunks_read == CHUNKS_BEFORE_READ_AHEAD {
            self.ahead = Some((self.log.range(number..self.run.info.directory_record()), number));
        }
        if let Some((records, next)) = &mut self.ahead
            && let Some(record) = records.nth((number - std::mem::replace(next, number + 1)) as usize)
        {
            return record;
        }
        Records { committed: &self.log, writer }.get(number)
    }
}
