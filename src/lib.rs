//! A compressed, transactional, append-only record log in one file.
//!
//! One [`Writer`] appends records and publishes them in atomic commits. Any number of [`Reader`]s, in any processes,
//! map the file and find any record by its number, with no lock. Every byte returned has passed a checksum.
//!
//! ```
//! use capturefile::{Reader, Writer};
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("events.capture");
//!
//! let mut writer = Writer::open(&path)?;
//! writer.append(b"started")?;
//! writer.append(b"stopped")?;
//! writer.commit()?;
//!
//! let reader = Reader::open(&path)?;
//! assert_eq!(reader.get(1)?.unwrap(), b"stopped");
//! for record in reader.iter() {
//!     println!("{}", record?.escape_ascii());
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! For speed, read at random through a [`Cursor`], and in order through a [`Scan`].

#[cfg(not(all(any(unix, windows), target_pointer_width = "64")))]
compile_error!("capturefile needs a 64-bit Linux, macOS or Windows");

mod block_cache;
mod buffer;
#[cfg(feature = "cache")]
pub mod cache;
mod check;
mod codec;
mod error;
mod flaw;
mod format;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod index;
mod legacy;
pub mod pages;
mod parallel;
mod read;
pub mod series;
mod storage;
pub mod table;
#[cfg(test)]
mod tests;
#[cfg(feature = "time")]
pub mod time;
mod write;

pub use block_cache::BlockCache;
pub use check::{RecoverOptions, RecoveredMetadata, Recovery, Verification, VerifyOptions, recover, verify};
pub use codec::Codec;
pub use error::{Damage, Error, ErrorKind, Part, Result};
pub use format::{MAX_RECORD_BYTES, SeriesPosition};
pub use parallel::in_parallel;
pub use read::{
    Access, Batch, BatchIter, BlockCounts, Cursor, Format, Info, Iter, Reader, ReaderOptions, Record, Records, Scan,
};
pub use storage::{ByteSource, LockWait, create_folder};
pub use write::{CommitStats, Durability, Event, Writer, WriterOptions};

/// Compiles the examples in the README and the manual.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    mod readme {}
    #[cfg(feature = "cache")]
    #[doc = include_str!("../docs/cache.md")]
    mod cache {}
    #[doc = include_str!("../docs/logging.md")]
    mod logging {}
    #[doc = include_str!("../docs/pages.md")]
    mod pages {}
    #[doc = include_str!("../docs/table.md")]
    mod table {}
}
