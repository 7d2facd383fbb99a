//! The `capture` command, run as people run it.

mod append;
mod archives;
#[path = "../common/mod.rs"]
mod common;
mod copy;
mod formats;
mod gnu_grep;
mod grep;
mod info;
mod legacy;
mod live;
mod manners;
mod platforms;
mod read;
mod series;
mod sink;
mod stop;
mod table;
mod time;
