//! A file that has been renamed or removed, read through the map that is all a reader has left of it.
//!
//! With no descriptor, nothing says how long the file is, and touching a page past its end would raise `SIGBUS`. So
//! the kernel does the copying, through a pipe, and reports such a page as an error.
#![allow(unsafe_code)]

use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::sync::Arc;

use super::Mappings;
use crate::storage::{ByteSource, Pattern};

/// No page is smaller, and every pipe takes this much without waiting.
const STEP_BYTES: usize = 4096;

pub(super) struct Nameless(pub Arc<Mappings>);

impl ByteSource for Nameless {
    /// Rounded up to a page. The zeros that this adds pass no checksum.
    fn length(&self) -> io::Result<u64> {
        let has_step = |step: u64| match self.read_ranges(&mut [(step * STEP_BYTES as u64, &mut [0])]) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            result => result.map(|()| true),
        };
        let mut unknown = 0..1;
        while has_step(unknown.end)? {
            unknown = unknown.end + 1..unknown.end * 2;
        }
        while !unknown.is_empty() {
            let middle = unknown.start.midpoint(unknown.end);
            unknown = if has_step(middle)? { middle + 1..unknown.end } else { unknown.start..middle };
        }
        Ok(unknown.start * STEP_BYTES as u64)
    }

    fn read_ranges(&self, ranges: &mut [(u64, &mut [u8])]) -> io::Result<()> {
        let (start, capacity) = (self.0.start(Pattern::Sequential), self.0.capacity());
        for (offset, buffer) in ranges {
            let offset = *offset as usize;
            match offset.saturating_add(buffer.len()) {
                end if end <= capacity => copy(start.wrapping_add(offset), buffer)?,
                end => with_longer_mapping(start, end, |start| copy(start.wrapping_add(offset), buffer))?,
            }
        }
        Ok(())
    }
}

fn copy(mut from: *const u8, mut to: &mut [u8]) -> io::Result<()> {
    let (mut output, input) = io::pipe()?;
    while !to.is_empty() {
        // SAFETY: only the kernel reads through the pointer, and it checks the address.
        let written = unsafe { libc::write(input.as_raw_fd(), from.cast(), to.len().min(STEP_BYTES)) };
        let Ok(count) = usize::try_from(written) else {
            let error = io::Error::last_os_error();
            return Err(if error.raw_os_error() == Some(libc::EFAULT) { past_the_end() } else { error });
        };
        output.read_exact(to.split_off_mut(..count).unwrap_or_default())?;
        from = from.wrapping_add(count);
    }
    Ok(())
}

fn past_the_end() -> io::Error {
    io::ErrorKind::UnexpectedEof.into()
}

/// Lends `work` a mapping of the first `len` bytes of the file that is mapped at `start`.
#[cfg(target_os = "linux")]
fn with_longer_mapping(start: *const u8, len: usize, work: impl FnOnce(*const u8) -> io::Result<()>) -> io::Result<()> {
    // SAFETY: given an old size of 0, `mremap` leaves a shared mapping as it is and makes another of the same file.
    let longer = unsafe { libc::mremap(start.cast_mut().cast(), 0, len, libc::MREMAP_MAYMOVE) };
    if longer == libc::MAP_FAILED {
        return Err(io::Error::last_os_error());
    }
    let result = work(longer.cast());
    // SAFETY: this is the mapping just made, and nothing refers to it.
    unsafe { libc::munmap(longer, len) };
    result
}

/// Other systems cannot map a file without a descriptor, so the file seems to end where the map does.
#[cfg(not(target_os = "linux"))]
fn with_longer_mapping(_: *const u8, _: usize, _: impl FnOnce(*const u8) -> io::Result<()>) -> io::Result<()> {
    Err(past_the_end())
}
