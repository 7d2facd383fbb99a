//! Windows: console events in place of signals, a console that takes text rather than bytes, and wildcards.
#![expect(unsafe_code, reason = "the standard library has no console events, and cannot tell a pipe from a file")]

use std::fs::{File, Metadata};
use std::io::{self, IsTerminal, Read, Write};
use std::ops::Deref;
use std::os::windows::io::{AsHandle, AsRawHandle};
use std::path::{self, Component, Path, PathBuf, Prefix};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;
use std::{process, thread};

use windows_sys::Wdk::Storage::FileSystem::{
    FILE_PIPE_CLOSING_STATE, FILE_PIPE_LOCAL_INFORMATION, FilePipeLocalInformation, NtQueryInformationFile,
};
use windows_sys::Win32::Foundation::{FALSE, STATUS_CONTROL_C_EXIT, TRUE};
use windows_sys::Win32::Storage::FileSystem::{FILE_TYPE_DISK, GetFileType};
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, CTRL_LOGOFF_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::IO::IO_STATUS_BLOCK;
use windows_sys::core::BOOL;

/// Windows ends the process five seconds after its console closes. After this long the command is told to hurry.
const PATIENCE_WHILE_CLOSING: Duration = Duration::from_secs(3);

static LATEST: OnceLock<Arc<AtomicUsize>> = OnceLock::new();

/// From here on, Ctrl-C, Ctrl-Break, a closing console and a shutdown only store the number of SIGINT in `latest`.
pub fn catch_stop_signals(latest: &Arc<AtomicUsize>) -> io::Result<()> {
    LATEST.get_or_init(|| Arc::clone(latest));
    // SAFETY: the handler may run on any thread, for as long as the process lives.
    let is_set = unsafe { SetConsoleCtrlHandler(Some(on_console_event), TRUE) } != FALSE;
    if is_set { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Windows calls this on a new thread.
extern "system" fn on_console_event(event: u32) -> BOOL {
    let signal = || LATEST.wait().store(2, Ordering::SeqCst);
    match event {
        CTRL_C_EVENT | CTRL_BREAK_EVENT => signal(),
        // Only a service gets this, and about somebody else.
        CTRL_LOGOFF_EVENT => return FALSE,
        // To return would end the process.
        _ => loop {
            signal();
            thread::sleep(PATIENCE_WHILE_CLOSING);
        },
    }
    TRUE
}

/// Ends with the status of a process that did not catch the event.
pub fn die_of(_signal: usize) {
    process::exit(STATUS_CONTROL_C_EXIT);
}

pub fn survive_file_size_limit() {}

pub fn is_in_background() -> bool {
    false
}

pub fn stdin() -> io::Result<File> {
    io::stdin().as_handle().try_clone_to_owned().map(File::from)
}

pub fn stdout() -> io::Result<Stdout> {
    let file = File::from(io::stdout().as_handle().try_clone_to_owned()?);
    let decoder = file.is_terminal().then(|| Mutex::new(encoding_rs::UTF_8.new_decoder_without_bom_handling()));
    Ok(Stdout { file, decoder })
}

/// Gives a file or a pipe the bytes as they are. A console, which would read them in its code page, gets them as text.
pub struct Stdout {
    file: File,
    decoder: Option<Mutex<encoding_rs::Decoder>>,
}

impl Deref for Stdout {
    type Target = File;

    fn deref(&self) -> &File {
        &self.file
    }
}

impl Write for &Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(decoder) = &self.decoder else { return (&self.file).write(bytes) };
        let mut text = String::with_capacity(8 << 10);
        let mut decoder = decoder.lock().unwrap_or_else(PoisonError::into_inner);
        let (_, taken, _) = decoder.decode_to_string(bytes, &mut text, false);
        let mut console = io::stdout().lock();
        console.write_all(text.as_bytes())?;
        console.flush().map(|()| taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&*self).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A pipe's size is fixed when it is made.
pub fn widen_pipe(_pipe: &File) {}

/// Whether the reader of `output` has left. An empty write would tell too, but a reader takes that for the end.
pub fn is_closed(output: &File) -> bool {
    let (mut outcome, mut pipe) = (IO_STATUS_BLOCK::default(), FILE_PIPE_LOCAL_INFORMATION::default());
    let (handle, bytes) = (output.as_raw_handle(), size_of_val(&pipe) as u32);
    // SAFETY: the handle is open, and `pipe` has the type and size that this query fills before it returns.
    unsafe { NtQueryInformationFile(handle, &mut outcome, (&raw mut pipe).cast(), bytes, FilePipeLocalInformation) };
    pipe.NamedPipeState == FILE_PIPE_CLOSING_STATE
}

/// What is typed comes as UTF-8. Read as a file, a console would use its code page, and take Ctrl-C for the end.
pub fn read(mut input: &File, buffer: &mut [u8]) -> io::Result<usize> {
    if input.is_terminal() && io::stdin().is_terminal() { io::stdin().read(buffer) } else { input.read(buffer) }
}

/// `None` for a pipe or a device, whose metadata would pass for that of an empty file.
pub fn metadata(file: &File) -> io::Result<Option<Metadata>> {
    // SAFETY: the handle is open.
    let is_on_disk = unsafe { GetFileType(file.as_raw_handle()) } == FILE_TYPE_DISK;
    is_on_disk.then(|| file.metadata()).transpose()
}

/// `None` for a pipe or a device. Those are known by their names, since even to ask for metadata would open them.
pub fn metadata_at(path: &Path) -> io::Result<Option<Metadata>> {
    let is_device = |prefix| matches!(prefix, Prefix::DeviceNS(name) if !name.as_encoded_bytes().ends_with(b":"));
    match path::absolute(path)?.components().next() {
        Some(Component::Prefix(prefix)) if is_device(prefix.kind()) => Ok(None),
        _ => path.metadata().map(Some),
    }
}

/// Windows has no modes. A new file takes the permissions that its folder hands down.
pub fn mode_as_private_as(_sources: &[impl AsRef<Path>]) -> u32 {
    0o666
}

/// Does for `*` and `?` what the shells leave to each program. No name can hold either, so none needs quoting.
///
/// A pattern that matches nothing stays, to be reported as a file that cannot be opened.
pub fn expand_wildcards(paths: &[PathBuf]) -> Vec<PathBuf> {
    let expand = |path: &PathBuf| matches_of(path).filter(|found| !found.is_empty()).unwrap_or(vec![path.clone()]);
    paths.iter().flat_map(expand).collect()
}

fn matches_of(path: &Path) -> Option<Vec<PathBuf>> {
    let pattern = path.to_str().filter(|text| text.trim_start_matches(r"\\?\").contains(['*', '?']))?;
    let options =
        glob::MatchOptions { case_sensitive: false, require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    // Brackets are ordinary characters in a name.
    let found = glob::glob_with(&pattern.replace('[', "[[]"), options).ok()?;
    // A folder that cannot be listed is kept, so that it is reported rather than left out.
    Some(found.map(|entry| entry.unwrap_or_else(|error| error.path().to_owned())).collect())
}
