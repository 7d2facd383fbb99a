//! Peak heap, as the system sees it. A counting allocator would slow the stores that allocate most, and miss C's.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{fs, thread};

const INTERVAL: Duration = Duration::from_millis(2);

fn anonymous_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?.split_whitespace().next()?;
    Some(kibibytes.parse::<u64>().ok()? << 10)
}

/// Runs `work`, and gives its result and the most anonymous memory seen meanwhile; 0 where the system does not say.
pub fn peak_during<T>(work: impl FnOnce() -> T) -> (T, u64) {
    let (running, ended) = mpsc::channel::<()>();
    let sampler = thread::spawn(move || {
        let mut peak = 0;
        while ended.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
            peak = peak.max(anonymous_bytes().unwrap_or(0));
        }
        peak
    });
    let result = work();
    drop(running);
    (result, sampler.join().expect("sampling does not panic"))
}
