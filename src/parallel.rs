//! The one way that a bounded piece of work is spread over threads.

use std::sync::mpsc::sync_channel;
use std::sync::{Mutex, PoisonError};
use std::thread;

/// How many outputs each thread may be ahead of the one that takes them.
const BACKLOG: usize = 8;

/// Does `jobs` on at most `threads` threads, the caller's included, each with a worker from `new_worker`.
///
/// Jobs start in order. `take` gets their outputs as they finish, and the caller's thread does a job itself whenever
/// no output is ready. Once `take` returns, each other thread ends with the job that it is on or about to start. All
/// have ended on return, so no pool is left to trouble a later `fork`.
///
/// ```
/// # use capturefile::{Reader, Result, Writer};
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("numbers.capture");
/// # let mut writer = Writer::open(&path)?;
/// # for number in 0..100_000 { writer.append(number.to_string().as_bytes())?; }
/// # writer.commit()?;
/// let reader = Reader::open(&path)?;
/// let count_bytes = |part| reader.range(part).map(|record| Ok(record?.len())).sum::<Result<usize>>();
/// let parts = reader.split(.., 16)?.into_iter();
/// let bytes = capturefile::in_parallel(4, parts, || count_bytes, |counts| counts.sum::<Result<usize>>())?;
/// assert_eq!(bytes, 488_890);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn in_parallel<Job, Output: Send, Worker: FnMut(Job) -> Output + Send, Taken>(
    threads: usize,
    jobs: impl Iterator<Item = Job> + Send,
    new_worker: impl Fn() -> Worker,
    take: impl FnOnce(&mut (dyn Iterator<Item = Output> + Send)) -> Taken,
) -> Taken {
    let jobs = Mutex::new(jobs.fuse());
    let next_job = || jobs.lock().unwrap_or_else(PoisonError::into_inner).next();
    thread::scope(|scope| {
        let (sender, receiver) = sync_channel(threads * BACKLOG);
        for _ in 1..threads {
            let (sender, mut work) = (sender.clone(), new_worker());
            let help = move || std::iter::from_fn(next_job).try_for_each(|job| sender.send(work(job)).map_err(drop));
            // Where threads are rationed, fewer do the same work.
            let _ = thread::Builder::new().name("capture-work".to_owned()).spawn_scoped(scope, help);
        }
        drop(sender);
        let mut work = new_worker();
        // Dropping the receiver with this iterator is what stops the other threads.
        let mut outputs = std::iter::from_fn(move || {
            receiver.try_recv().ok().or_else(|| next_job().map(&mut work)).or_else(|| receiver.recv().ok())
        });
        take(&mut outputs)
    })
}
