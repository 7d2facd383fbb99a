//! `verify` and `recover`. Both use positioned reads, since a failing disk under a map would raise `SIGBUS`.

mod decoder;
mod file_id;
mod findings;
mod frames;
mod legacy;
mod plan;
mod progress;
mod recover;
mod salvage;
mod stretches;
mod survey;
mod verify;
mod window;

pub use recover::{RecoverOptions, RecoveredMetadata, Recovery, recover};
pub use verify::{Verification, VerifyOptions, verify};
