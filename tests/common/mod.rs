//! What the integration tests share. A test folder's own `support.rs` has only what its subject alone needs.
#![allow(dead_code, unused_imports, unused_macros, reason = "each test binary uses a part")]

mod checks;
mod child;
#[cfg(feature = "cli")]
mod command;
mod events;
mod files;
mod logs;
pub mod needs;
mod records;

pub use checks::*;
pub use child::*;
#[cfg(feature = "cli")]
pub use command::*;
pub use files::*;
pub use logs::*;
pub use records::*;
