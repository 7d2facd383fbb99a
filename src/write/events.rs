//! What a writer reports about its work.

use std::time::Duration;

/// What one commit did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CommitStats {
    /// The file's commit number afterwards. A commit that changes nothing does not raise it.
    pub commit: u64,
    /// How many records it added.
    pub records: u64,
    /// Their size before compression.
    pub record_bytes: u64,
    /// What the transaction wrote to the file, its root included.
    pub written_bytes: u64,
    /// How long the call to commit took.
    pub elapsed: Duration,
}

/// What an [observer](super::WriterOptions::observer) hears of.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Event {
    /// The file was opened.
    #[non_exhaustive]
    Opened {
        /// How many records it has.
        records: u64,
        /// Whether this writer created or replaced it.
        created: bool,
    },
    /// A commit succeeded.
    Committed(CommitStats),
    /// A transaction was rolled back, by request or by dropping the writer with changes in it.
    #[non_exhaustive]
    RolledBack {
        /// How many records were discarded.
        records: u64,
    },
}
