//! The ways a command ends early, and their exit statuses.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use capturefile::ErrorKind;

use crate::{interrupt, terminal};

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Failed = 1,
    Usage = 2,
    Damaged = 3,
    Locked = 4,
    Partial = 5,
}

#[derive(Debug)]
pub enum Failure {
    Message(Status, String),
    /// There is nothing to say, or it has been said.
    Silent(Status),
    /// Nobody reads standard output any more, which is how `| head` ends.
    OutputClosed,
    /// A signal asked the process to stop. The text says what that leaves behind.
    Interrupted(String),
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self::Message(Status::Failed, message.to_string())
    }

    pub fn usage(message: impl Display) -> Self {
        Self::Message(Status::Usage, message.to_string())
    }

    /// A failure of the file or stream called `name`.
    pub fn of(name: impl Display, cause: impl Display) -> Self {
        Self::new(format_args!("{name}: {cause}"))
    }

    pub fn interrupted() -> Self {
        Self::Interrupted("interrupted".into())
    }

    /// A failed write to standard output.
    pub fn output(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::of("standard output", error),
        }
    }

    /// Adds what the failure leaves behind, or the way out of it, to its message.
    pub fn leaving(mut self, state: impl Display) -> Self {
        if let Self::Message(_, text) | Self::Interrupted(text) = &mut self {
            *text = format!("{text}; {state}");
        }
        self
    }

    pub fn with_status(self, status: Status) -> Self {
        if let Self::Message(_, text) = self { Self::Message(status, text) } else { self }
    }

    pub fn exit(self) -> ExitCode {
        match self {
            Self::Message(status, text) => {
                terminal::say(text);
                ExitCode::from(status as u8)
            }
            Self::Silent(status) => ExitCode::from(status as u8),
            Self::OutputClosed => ExitCode::SUCCESS,
            Self::Interrupted(text) => {
                terminal::say(text);
                interrupt::die()
            }
        }
    }
}

impl From<capturefile::Error> for Failure {
    fn from(error: capturefile::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::NotCaptureFile { .. }
            | ErrorKind::Truncated { .. }
            | ErrorKind::Cut { .. }
            | ErrorKind::Damaged(_) => Status::Damaged,
            ErrorKind::Locked => Status::Locked,
            _ => Status::Failed,
        };
        Self::Message(status, error.to_string())
    }
}
