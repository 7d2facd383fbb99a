//! A series as its users see it, through the public API alone.

mod checking;
#[path = "../common/mod.rs"]
mod common;
mod golden;
mod kills;
mod reading;
mod support;
mod writing;
