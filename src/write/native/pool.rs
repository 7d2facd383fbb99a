//! A writer's own compression threads. Bundles come back in the order that they went in.

use std::collections::VecDeque;
use std::io;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Mutex, PoisonError};
use std::thread::JoinHandle;

use crate::codec::{Bundle, EncodedBundle, Encoder, Method};
use crate::error::ErrorKind;
use crate::storage::system;

const DEFAULT_MAX_THREADS: usize = 4;
/// This and the next keep a writer within its bound on memory.
const MAX_THREADS: usize = 8;
const MAX_BYTES_IN_FLIGHT: usize = 10 << 20;

pub(super) struct Job {
    pub bundle: Bundle,
    pub method: Method,
    pub encoded: EncodedBundle,
}

impl Job {
    pub fn encode(mut self, encoder: &mut Encoder) -> Result<Self, ErrorKind> {
        encoder.encode(self.bundle.view(), &self.method, &mut self.encoded).map(|()| self)
    }
}

struct Worker {
    jobs: Sender<Job>,
    /// Never contended: the mutex only makes a writer `Sync`.
    results: Mutex<Receiver<Result<Job, ErrorKind>>>,
    thread: JoinHandle<()>,
}

impl Worker {
    fn start(block_limit: Option<usize>) -> io::Result<Self> {
        let (jobs, inbox) = channel::<Job>();
        let (outbox, results) = channel();
        let thread = std::thread::Builder::new().name("capture-encode".to_owned()).spawn(move || {
            let mut encoder = Encoder::new(block_limit);
            let _ = inbox.iter().try_for_each(|job| outbox.send(job.encode(&mut encoder)).map_err(drop));
        })?;
        Ok(Self { jobs, results: Mutex::new(results), thread })
    }
}

pub(super) struct Pool {
    /// How many threads to start on first use; `Some(0)` once that is done.
    to_start: Option<usize>,
    block_limit: Option<usize>,
    workers: Vec<Worker>,
    next_worker: usize,
    /// The worker and the size of each job that is out, oldest first.
    in_flight: VecDeque<(usize, usize)>,
    process: u32,
}

fn worker_died() -> ErrorKind {
    io::Error::other("a compression thread died").into()
}

impl Pool {
    pub fn new(threads: Option<usize>, block_limit: Option<usize>) -> Self {
        let process = system::process_id();
        Self {
            to_start: threads,
            block_limit,
            workers: Vec::new(),
            next_worker: 0,
            in_flight: VecDeque::new(),
            process,
        }
    }

    /// Starts the threads if that is still to do, and says how many there are.
    pub fn start(&mut self) -> usize {
        let cores = || system::cores().min(DEFAULT_MAX_THREADS);
        let threads = self.to_start.replace(0).unwrap_or_else(cores).min(MAX_THREADS);
        if threads > 1 {
            // A process that may start no more threads still gets its file, more slowly.
            self.workers.extend((0..threads).map_while(|_| Worker::start(self.block_limit).ok()));
        }
        self.workers.len()
    }

    pub fn submit(&mut self, job: Job) -> Result<(), ErrorKind> {
        let worker = self.next_worker;
        let bytes = job.bundle.heap_bytes();
        self.workers[worker].jobs.send(job).map_err(|_| worker_died())?;
        self.in_flight.push_back((worker, bytes));
        self.next_worker = (worker + 1) % self.workers.len();
        Ok(())
    }

    /// Whether to wait for a job before gathering another.
    pub fn is_full(&self) -> bool {
        let bytes: usize = self.in_flight.iter().map(|(_, bytes)| bytes).sum();
        self.in_flight.len() > 2 * self.workers.len() || bytes > MAX_BYTES_IN_FLIGHT
    }

    /// The oldest job that is out, once it is done. Without `wait`, only if it is done already.
    pub fn take_oldest(&mut self, wait: bool) -> Option<Result<Job, ErrorKind>> {
        let &(worker, _) = self.in_flight.front()?;
        let results = self.workers[worker].results.get_mut().unwrap_or_else(PoisonError::into_inner);
        let result =
            if wait { results.recv().unwrap_or_else(|_| Err(worker_died())) } else { results.try_recv().ok()? };
        self.in_flight.pop_front();
        Some(result)
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if self.process != system::process_id() {
            // A forked child has none of the threads, and their channels may be locked for good.
            return std::mem::forget(std::mem::take(&mut self.workers));
        }
        for Worker { jobs, results, thread } in self.workers.drain(..) {
            drop((jobs, results));
            let _ = thread.join();
        }
    }
}
