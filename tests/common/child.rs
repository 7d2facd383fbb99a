//! Real second processes. A test runs this binary again, and takes the child's part when it finds itself there.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};

use super::scratch;

const CHILD_PATH: &str = "CAPTUREFILE_TEST_CHILD";
const READY: &str = "the child is ready";

/// A command for a program that cargo has built. `CAPTUREFILE_TEST_RUNNER` names the emulator, if it needs one.
pub fn built_program(path: impl AsRef<Path>) -> Command {
    let Some(runner) = std::env::var_os("CAPTUREFILE_TEST_RUNNER") else { return Command::new(path.as_ref()) };
    let mut command = Command::new(runner);
    command.arg(path.as_ref());
    command
}

/// A way to run a closure in a new process, by running its test again there. Make it first in the test.
pub struct Child(&'static str);

impl Child {
    /// In the new process, this runs `work` and exits.
    pub fn new<Work: FnOnce(&Path)>(work: Work) -> Self {
        if let Some(path) = std::env::var_os(CHILD_PATH) {
            work(Path::new(&path));
            std::process::exit(Self::DONE);
        }
        let closure = std::any::type_name::<Work>();
        Self(closure.split_once("::").unwrap().1.trim_end_matches("::{{closure}}"))
    }

    /// Not 0, which the test runner also gives when it finds no such test.
    const DONE: i32 = 42;

    pub fn command(&self, path: &Path) -> Command {
        let mut command = built_program(std::env::current_exe().unwrap());
        command.args([self.0, "--exact", "--nocapture"]).env(CHILD_PATH, path).stdout(Stdio::null());
        command
    }

    pub fn run(&self, path: &Path) {
        Running(self.command(path).spawn().unwrap()).finish();
    }

    /// Runs the work as far as its call of [`pause`].
    pub fn start(&self, path: &Path) -> Running {
        let mut running = Running(self.command(path).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        let mut output = BufReader::new(running.0.stdout.as_mut().unwrap()).lines();
        assert!(output.any(|line| line.unwrap().ends_with(READY)), "the child ended early");
        running
    }
}

/// Lets the parent's [`Child::start`] return, and waits for its [`Running::resume`].
pub fn pause() {
    println!("{READY}");
    io::stdin().read_to_end(&mut Vec::new()).unwrap();
}

/// Runs `work` on a scratch path in a process of its own, whose limits and identity it may change.
pub fn isolated(work: impl FnOnce(&Path)) {
    Child::new(work).run(&scratch().1);
}

/// A number from the environment.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

/// Kills its process when dropped, so that a failed test leaves none behind.
pub struct Running(pub std::process::Child);

impl Running {
    pub fn resume(&mut self) {
        self.0.stdin = None;
    }

    /// Lets the child run to its end, and asserts that its part of the test passed.
    pub fn finish(mut self) {
        self.resume();
        let status = self.0.wait().unwrap();
        assert_eq!(status.code(), Some(Child::DONE), "the child failed: {status}");
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
