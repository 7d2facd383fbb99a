//! Emptying and filling the page cache, and counting what comes from the disk. Eviction needs Linux.

use std::fs::{self, File};
use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context, Result};

pub const CAN_EVICT: bool = cfg!(target_os = "linux");

/// Drops the files from the page cache. Pages that anything still maps would stay.
pub fn evict(files: &[PathBuf]) -> Result<()> {
    anyhow::ensure!(CAN_EVICT, "evicting a file from the page cache needs Linux");
    for path in files {
        let file = File::open(path)?;
        file.sync_all()?;
        #[cfg(target_os = "linux")]
        rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed)?;
    }
    Ok(())
}

/// Reads the files from start to end, a MiB at a time.
pub fn read_through(files: &[PathBuf]) -> Result<()> {
    let mut buffer = vec![0; 1 << 20];
    for path in files {
        let mut file = File::open(path)?;
        while file.read(&mut buffer)? > 0 {}
    }
    Ok(())
}

/// The bytes that this process has caused to be read from storage, read-ahead included.
pub fn fetched_bytes() -> Result<u64> {
    let counters = fs::read_to_string("/proc/self/io").context("cannot read /proc/self/io")?;
    let count = counters.lines().find_map(|line| line.strip_prefix("read_bytes: "));
    Ok(count.context("/proc/self/io has no read_bytes")?.parse()?)
}
