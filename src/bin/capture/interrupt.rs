//! Turns Ctrl-C and SIGTERM into a failure, so that a writing command can tidy up and report.

use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};

use crate::failure::{Failure, Result};

/// The longest that a command may block between two calls of [`check`].
pub const CHECK_INTERVAL: Duration = Duration::from_millis(50);

static RECEIVED: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// From here on, a signal stops the process only through [`check`].
pub fn catch() -> Result {
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_usize(signal, Arc::clone(&RECEIVED), signal as usize)
            .map_err(|error| Failure::of("cannot handle signals", error))?;
    }
    Ok(())
}

/// Makes a write past `ulimit -f` fail like one to a full disk, instead of killing the process.
pub fn survive_file_size_limit() {
    let _ = signal_hook::flag::register(SIGXFSZ, Arc::default());
}

pub fn check() -> Result {
    match RECEIVED.load(Ordering::SeqCst) {
        0 => Ok(()),
        _ => Err(Failure::interrupted()),
    }
}

/// Dies of the signal received: a shell stops its script for that, but not for an exit status.
pub fn die() -> ExitCode {
    let signal = RECEIVED.load(Ordering::SeqCst);
    let _ = signal_hook::low_level::emulate_default_handler(signal as i32);
    ExitCode::from(128 + signal as u8)
}
