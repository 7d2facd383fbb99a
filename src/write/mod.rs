//! Writing: transactions, and the protocol that commits them.

mod appender;
mod blocks;
mod engine;
mod events;
mod legacy_log;
mod log;
mod open;
mod options;
mod pool;
mod slots;
mod writer;

pub use events::{CommitStats, Event};
pub(crate) use open::RESERVED_TAG_PREFIX;
pub use options::{Durability, WriterOptions};
pub use writer::Writer;

#[cfg(test)]
mod crash_tests;
#[cfg(test)]
mod legacy_crash_test;
#[cfg(test)]
mod model_test;
