//! Long calls: work on several threads without the GIL, with stops to hand over results and to answer Ctrl-C.

use std::sync::mpsc::sync_channel;
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyDict;

use crate::calls;
use crate::error::Result;

const DEFAULT_MAX_THREADS: usize = 8;
/// How many results each thread may be ahead of the one that takes them.
const BACKLOG: usize = 8;

/// Lets other Python threads and signal handlers run, as the interpreter does whenever it enters a function.
///
/// Releasing the GIL for a moment would starve them instead: a waiting thread wakes too late to get it, and starts its
/// wait anew, so it never comes to demand its turn.
pub fn pause(py: Python<'_>) -> PyResult<()> {
    static NOTHING: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let nothing =
        NOTHING.get_or_try_init(py, || py.eval(c"lambda: None", Some(&PyDict::new(py)), None).map(Bound::unbind))?;
    calls::call(nothing.bind(py), ()).map(drop)
}

/// The most threads to use, the caller's included. `None` is one a core, up to 8.
#[derive(Clone, Copy, Default)]
pub struct Threads(Option<usize>);

impl Threads {
    pub fn new(threads: Option<i64>) -> PyResult<Self> {
        match threads {
            Some(..1) => Err(PyValueError::new_err("threads must be at least 1")),
            _ => Ok(Self(threads.map(|threads| threads as usize))),
        }
    }

    pub fn asked(self) -> Option<usize> {
        self.0
    }

    /// Starting a thread pays only if it gets a few jobs.
    fn for_jobs(self, jobs: usize) -> usize {
        let cores = || thread::available_parallelism().map_or(1, |cores| cores.get().min(DEFAULT_MAX_THREADS));
        if jobs < 4 { 1 } else { self.0.unwrap_or_else(cores).min(jobs / 2) }
    }
}

/// Does each job with a worker, of which `new_worker` makes one a thread. `take` gets the results in any order, with
/// the GIL. A job should take milliseconds at most. Every thread has ended on return, so `fork` stays safe.
pub fn run<Job: Send, Output: Send, Worker: FnMut(Job) -> Result<Output> + Send>(
    py: Python<'_>,
    threads: Threads,
    jobs: impl ExactSizeIterator<Item = Job> + Send,
    new_worker: impl Fn() -> Worker,
    mut take: impl FnMut(Output) -> Result<()>,
) -> Result<()> {
    let threads = threads.for_jobs(jobs.len());
    let jobs = Mutex::new(jobs);
    let next_job = || jobs.lock().unwrap_or_else(PoisonError::into_inner).next();
    thread::scope(|scope| {
        // Leaving this closure drops the receiver, which stops the helpers after the jobs that they have.
        let (sender, mut receiver) = sync_channel(threads * BACKLOG);
        for _ in 1..threads {
            let (sender, mut work) = (sender.clone(), new_worker());
            let help = move || std::iter::from_fn(next_job).try_for_each(|job| sender.send(work(job)).map_err(drop));
            // If no thread can be had, the caller's does it all.
            let _ = thread::Builder::new().name("capture-read".to_owned()).spawn_scoped(scope, help);
        }
        drop(sender);

        let (mut work, mut gil_wait) = (new_worker(), Duration::ZERO);
        loop {
            let (receiver, work) = (&mut receiver, &mut work);
            let (outputs, finished_at) = py.detach(move || {
                let (started, mut outputs) = (Instant::now(), Vec::new());
                // Beside busy Python threads the GIL takes milliseconds to get back, so do as much work for it.
                while outputs.is_empty() || started.elapsed() < gil_wait {
                    let next = receiver.try_recv().ok().or_else(|| next_job().map(&mut *work));
                    let Some(output) = next.or_else(|| receiver.recv().ok()) else { break };
                    outputs.push(output);
                }
                (outputs, Instant::now())
            });
            gil_wait = finished_at.elapsed().min(Duration::from_millis(50));
            if outputs.is_empty() {
                return Ok(());
            }
            outputs.into_iter().try_for_each(|output| take(output?))?;
            py.check_signals()?;
        }
    })
}
