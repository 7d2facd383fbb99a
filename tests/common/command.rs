//! Runs `capture` in a folder of its own.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::thread;

use capturefile::{Access, Reader, Writer};

use super::{built_program, commit_all, eventually, records_of};

/// `arguments` are separated by spaces. All three standard streams are pipes.
pub fn capture_in(folder: &Path, arguments: &str) -> Command {
    let mut command = built_program(env!("CARGO_BIN_EXE_capture"));
    command.args(arguments.split(' ')).current_dir(folder);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    heed_signals(&mut command);
    command
}

/// A shell starts a background job with some signals ignored, and the command leaves those alone.
#[cfg(unix)]
#[allow(unsafe_code)]
fn heed_signals(command: &mut Command) {
    let heed = || {
        for signal in [libc::SIGINT, libc::SIGHUP] {
            // SAFETY: the default action is no code of ours.
            unsafe { libc::signal(signal, libc::SIG_DFL) };
        }
        Ok(())
    };
    // SAFETY: `signal` may be called between `fork` and `exec`.
    unsafe { std::os::unix::process::CommandExt::pre_exec(command, heed) };
}

/// A new process group ignores Ctrl-C, and its children inherit that.
#[cfg(windows)]
#[allow(unsafe_code)]
fn heed_signals(_command: &mut Command) {
    // SAFETY: without a handler, this only clears a flag.
    unsafe { windows_sys::Win32::System::Console::SetConsoleCtrlHandler(None, 0) };
}

/// What the system says of a missing file, whose error has the same number everywhere.
pub fn not_found() -> String {
    std::io::Error::from_raw_os_error(2).to_string()
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Appends `records` to a capture file through the library.
    pub fn log(&self, name: &str, records: impl IntoIterator<Item = impl AsRef<[u8]>>) {
        commit_all(&mut Writer::open(self.path(name)).unwrap(), &Vec::from_iter(records));
    }

    pub fn reader(&self, name: &str) -> Reader {
        Reader::open(self.path(name)).unwrap()
    }

    pub fn records(&self, name: &str) -> Vec<Vec<u8>> {
        records_of(&self.path(name))
    }

    pub fn lines(&self, name: &str) -> Vec<String> {
        self.records(name).into_iter().map(|record| String::from_utf8(record).unwrap()).collect()
    }

    /// Flips the byte in the middle of a file.
    pub fn damage(&self, name: &str) {
        let mut bytes = self.read(name);
        let middle = bytes.len() / 2;
        bytes[middle] ^= 0xff;
        self.write(name, bytes);
    }

    pub fn command(&self, arguments: &str) -> Command {
        capture_in(self.0.path(), arguments)
    }

    pub fn start(&self, arguments: &str) -> Child {
        self.command(arguments).spawn().unwrap()
    }

    /// Runs under a limit of the shell's `ulimit`, such as `-n 20`.
    pub fn run_limited(&self, limit: &str, arguments: &str) -> Ran {
        self.shell(&format!("ulimit {limit} && exec $CAPTUREFILE_TEST_RUNNER \"$0\" {arguments}"))
    }

    /// A shell script, in which `$0` is the command. All three standard streams are pipes.
    pub fn script(&self, script: &str) -> Command {
        let mut shell = Command::new("sh");
        shell.args(["-c", script, env!("CARGO_BIN_EXE_capture")]).current_dir(self.0.path());
        shell.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        shell
    }

    pub fn shell(&self, script: &str) -> Ran {
        Ran::of(self.script(script).spawn().unwrap())
    }

    #[track_caller]
    pub fn wait_for_records(&self, name: &str, count: u64) {
        // Unlike a map, positioned reads survive a file that is emptied meanwhile.
        let options = Reader::options().access(Access::Read);
        eventually("the records came", || options.open(self.path(name)).is_ok_and(|reader| reader.len() == count));
    }

    pub fn run(&self, arguments: &str) -> Ran {
        self.pipe(arguments, b"")
    }

    pub fn pipe(&self, arguments: &str, input: impl AsRef<[u8]>) -> Ran {
        let mut child = self.start(arguments);
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
        thread::scope(|scope| {
            // A command that fails does not read all of its input.
            scope.spawn(move || stdin.write_all(input).ok());
            Ran::of(child)
        })
    }
}

#[must_use]
pub struct Ran(pub Output);

impl Ran {
    pub fn of(child: Child) -> Self {
        Self(child.wait_with_output().unwrap())
    }

    pub fn stderr(&self) -> &str {
        str::from_utf8(&self.0.stderr).unwrap()
    }

    /// Asserts success without a message, and returns the output.
    #[track_caller]
    pub fn bytes(self) -> Vec<u8> {
        assert_eq!((self.0.status.code(), self.stderr()), (Some(0), ""));
        self.0.stdout
    }

    #[track_caller]
    pub fn text(self) -> String {
        String::from_utf8(self.bytes()).unwrap()
    }

    /// Asserts the exit status and a part of the message, and returns the output.
    #[track_caller]
    pub fn says(self, status: i32, message: &str) -> Vec<u8> {
        assert_eq!(self.0.status.code(), Some(status), "{}", self.stderr());
        assert!(self.stderr().contains(message), "{}", self.stderr());
        self.0.stdout
    }
}

pub fn send(child: &mut Child, input: impl AsRef<[u8]>) {
    child.stdin.as_mut().unwrap().write_all(input.as_ref()).unwrap();
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn zstd(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.include_checksum(true).unwrap();
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}
