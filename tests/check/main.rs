//! `verify`, `recover` and scans that skip damage.

#[cfg(feature = "cli")]
mod command;
mod crafted;
mod recover;
mod skip;
mod support;
mod verify;
