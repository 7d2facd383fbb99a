//! The `capture` command, run as people run it.

mod append;
mod copy;
mod formats;
mod grep;
mod info;
mod legacy;
mod live;
mod read;
mod support;
