//! The record log as its users see it, through the public API alone.

mod child;
mod creating;
mod errors;
#[path = "../common/events.rs"]
mod events;
mod following;
mod locks;
mod metadata;
mod options;
mod reading;
mod records;
mod searching;
mod size;
mod support;
mod transactions;
mod views;
