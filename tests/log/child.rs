//! Real second processes. A test runs this binary again, and takes the child's part when it finds itself there.

use std::env;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{self, ChildStdout, Command, Stdio};

const PATH_VARIABLE: &str = "CAPTUREFILE_TEST_CHILD";
const READY: &str = "the child is ready";

/// The file to work on, if this process is a child.
pub fn path() -> Option<PathBuf> {
    env::var_os(PATH_VARIABLE).map(PathBuf::from)
}

/// Lets the parent's [`Child::start`] return, and waits for its [`Child::resume`].
pub fn pause() {
    println!("{READY}");
    io::stdin().read_to_end(&mut Vec::new()).unwrap();
}

pub struct Child {
    process: process::Child,
    output: BufReader<ChildStdout>,
}

impl Child {
    /// Runs the test of this name in a new process, as far as its call of [`pause`].
    pub fn start(test: &str, path: &Path) -> Self {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args([test, "--exact", "--nocapture"]).env(PATH_VARIABLE, path);
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut child = Self { output: BufReader::new(process.stdout.take().unwrap()), process };
        let ready = child.output.by_ref().lines().any(|line| line.unwrap().ends_with(READY));
        assert!(ready, "the child for {test} ended early");
        child
    }

    pub fn resume(&mut self) {
        self.process.stdin = None;
    }

    /// Lets the child run to its end, and asserts that its part of the test passed.
    pub fn finish(mut self) {
        self.resume();
        io::copy(&mut self.output, &mut io::sink()).unwrap();
        assert!(self.process.wait().unwrap().success(), "the child failed");
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // A failed test must leave no process behind. After `finish` there is none to end.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
