//! Long calls: work on several threads without the GIL, with stops to hand over results and to answer Ctrl-C.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyDict;

use crate::calls;
use crate::error::Result;

const DEFAULT_MAX_THREADS: usize = 8;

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

/// How many threads to use, the caller's included. The default is one a core, up to 8.
#[derive(Clone, Copy, Default)]
pub struct Threads {
    most: Option<usize>,
    /// Whether the jobs mostly wait for a network.
    waits: bool,
}

impl Threads {
    pub fn new(threads: Option<i64>) -> PyResult<Self> {
        match threads {
            Some(..1) => Err(PyValueError::new_err("threads must be at least 1")),
            _ => Ok(Self { most: threads.map(|threads| threads as usize), waits: false }),
        }
    }

    pub fn asked(self) -> Option<usize> {
        self.most
    }

    /// Threads that wait for a network need no core of their own.
    pub fn waiting_if(self, waits: bool) -> Self {
        Self { most: self.most.or(waits.then_some(DEFAULT_MAX_THREADS)), waits }
    }

    pub fn count(self) -> usize {
        let cores = || thread::available_parallelism().map_or(1, |cores| cores.get().min(DEFAULT_MAX_THREADS));
        self.most.unwrap_or_else(cores)
    }

    /// Starting a thread pays only if it gets a few jobs, or one that waits.
    fn for_jobs(self, jobs: usize) -> usize {
        let useful = if self.waits { jobs } else { jobs / 2 };
        if useful < 2 { 1 } else { self.count().min(useful) }
    }
}

/// Like [`run`], but it returns the outputs in the order of their jobs. The error is the first in that order too.
pub fn map<Job: Send, Output: Send, Worker: FnMut(Job) -> Result<Output> + Send>(
    py: Python<'_>,
    threads: Threads,
    jobs: Vec<Job>,
    new_worker: impl Fn() -> Worker,
) -> Result<Vec<Output>> {
    let first_failure = &AtomicUsize::new(usize::MAX);
    let new_worker = || {
        let mut work = new_worker();
        move |(position, job): (usize, Job)| {
            let output = (position < first_failure.load(Relaxed)).then(|| work(job));
            if let Some(Err(_)) = output {
                first_failure.fetch_min(position, Relaxed);
            }
            Ok((position, output))
        }
    };
    let mut outputs = Vec::from_iter(jobs.iter().map(|_| None));
    run(py, threads, jobs.into_iter().enumerate(), new_worker, |(position, output)| {
        outputs[position] = output;
        Ok(())
    })?;
    outputs.into_iter().flatten().collect()
}

/// Does each job with a worker, of which `new_worker` makes one a thread. `take` gets the results in any order, with
/// the GIL. A job should be short, since Ctrl-C waits for it. Every thread has ended on return, so `fork` stays
/// safe.
pub fn run<Job: Send, Output: Send, Worker: FnMut(Job) -> Result<Output> + Send>(
    py: Python<'_>,
    threads: Threads,
    jobs: impl ExactSizeIterator<Item = Job> + Send,
    new_worker: impl Fn() -> Worker,
    take: impl FnMut(Output) -> Result<()>,
) -> Result<()> {
    let (threads, is_over) = (threads.for_jobs(jobs.len()), AtomicBool::new(false));
    let jobs = jobs.take_while(|_| !is_over.load(Relaxed));
    capturefile::in_parallel(threads, jobs, new_worker, |outputs| {
        let outcome = take_all(py, outputs, take);
        if outcome.is_err() {
            // A job that reads a URL needs the GIL to end.
            is_over.store(true, Relaxed);
            py.detach(|| outputs.for_each(drop));
        }
        outcome
    })
}

fn take_all<Output: Send>(
    py: Python<'_>,
    outputs: &mut (dyn Iterator<Item = Result<Output>> + Send),
    mut take: impl FnMut(Output) -> Result<()>,
) -> Result<()> {
    let mut gil_wait = Duration::ZERO;
    loop {
        let (ready, finished_at) = py.detach(|| {
            let (started, mut ready) = (Instant::now(), Vec::new());
            // Beside busy Python threads the GIL takes milliseconds to get back, so do as much work for it.
            while (ready.is_empty() || started.elapsed() < gil_wait)
                && let Some(output) = outputs.next()
            {
                ready.push(output);
            }
            (ready, Instant::now())
        });
        gil_wait = finished_at.elapsed().min(Duration::from_millis(50));
        if ready.is_empty() {
            return Ok(());
        }
        ready.into_iter().try_for_each(|output| take(output?))?;
        py.check_signals()?;
    }
}
