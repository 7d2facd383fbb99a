//! `capture tail`

use std::io::{self, BufWriter, Write};
use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use capturefile::ErrorKind;
use capturefile::time::Log;

use crate::failure::{Failure, Result};
use crate::options::Format;
use crate::source::{Opener, Source};
use crate::{output, platform, terminal};

const BUFFER_BYTES: usize = 256 << 10;
/// How often an idle follower checks that its output is still read.
const IDLE_CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// How often a follower tries a name that leads to no log.
const REOPEN_INTERVAL: Duration = Duration::from_millis(20);

/// Print the last records, and optionally follow new commits
#[derive(clap::Args)]
pub struct Args {
    /// The capture file, or the folder of a series
    file: PathBuf,
    /// How many records to print
    #[arg(short = 'n', long, value_name = "N", default_value_t = 10, value_parser = parse_count)]
    records: u64,
    /// Start at the record with this number instead
    #[arg(long, value_name = "N", conflicts_with = "records")]
    from: Option<u64>,
    /// Keep printing records as they are committed
    #[arg(short, long)]
    follow: bool,
    /// Like --follow, but wait for the file, and go on in any that takes its name
    #[arg(short = 'F', long)]
    follow_name: bool,
    /// How records are written
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    opener: Opener,
}

/// Elsewhere `+N` means "from N on", and taking it for a count would print other records without a word.
fn parse_count(text: &str) -> std::result::Result<u64, &'static str> {
    if text.starts_with('+') {
        return Err("to print from record N on, use --from N or `capture cat --range N..`");
    }
    text.parse().map_err(|_| "not a number of records")
}

pub fn run(args: Args) -> Result {
    let mut tail = Tail { output: BufWriter::with_capacity(BUFFER_BYTES, output::stdout()?), format: args.format };
    if args.follow_name {
        return follow_name(&args, &mut tail);
    }
    let source = args.opener.open_to_show(&args.file)?;
    let start = args.start_in(&source);
    if args.follow {
        return Err(tail.follow(source, start)?.into());
    }
    source.check_not_dropped(args.from)?;
    tail.print(&source, start)
}

impl Args {
    fn start_in(&self, source: &Source) -> u64 {
        let numbers = source.numbers();
        self.from.unwrap_or_else(|| numbers.end.saturating_sub(self.records).max(numbers.start))
    }
}

/// Reads without a map, since `logrotate` may cut the file at any moment.
fn follow_name(args: &Args, tail: &mut Tail) -> Result {
    let path = &args.file;
    let (mut source, mut start) = match Opener::WITHOUT_MAP.open_to_show(path) {
        Ok(source) => {
            let start = args.start_in(&source);
            (source, start)
        }
        Err(error) if is_yet_to_come(path, &error) => {
            let source = tail.wait_for_log(path)?;
            let start = args.from.unwrap_or(source.numbers().start);
            (source, start)
        }
        Err(error) => return Err(error.into()),
    };
    loop {
        let error = tail.follow(source, start)?;
        if !is_rotation(&error) {
            return Err(error.into());
        }
        source = tail.wait_for_log(path)?;
        start = source.numbers().start;
        terminal::say(format_args!("{} has been replaced; following the new file", path.display()));
    }
}

fn is_yet_to_come(path: &Path, error: &capturefile::Error) -> bool {
    matches!(error.kind(), ErrorKind::Io(cause) if cause.kind() == io::ErrorKind::NotFound)
        || path.metadata().is_ok_and(|status| status.is_file() && status.len() == 0)
        || path
            .read_dir()
            .is_ok_and(|names| names.flatten().all(|entry| entry.file_name().as_encoded_bytes()[0] == b'.'))
}

fn is_rotation(error: &capturefile::Error) -> bool {
    matches!(error.kind(), ErrorKind::Replaced | ErrorKind::Truncated { .. } | ErrorKind::NotCaptureFile { .. })
}

struct Tail {
    output: BufWriter<platform::Stdout>,
    format: Format,
}

impl Tail {
    fn print(&mut self, source: &Source, start: u64) -> Result {
        let end = source.numbers().end;
        let report_missed = |numbers: Range<u64>| {
            let (path, count) = (source.path().display(), terminal::counted(numbers.end - numbers.start, "record"));
            terminal::say(format_args!("warning: {path}: missed {count} ({numbers:?}), dropped before they were read"));
        };
        source.scan_past_dropped(start.min(end)..end, Some(&report_missed), |batch| {
            output::write_batch(&mut self.output, self.format, batch).map(ControlFlow::Continue)
        })?;
        self.output.flush().map_err(Failure::output)
    }

    /// Prints records as they come. Returns the reason that no more can.
    fn follow(&mut self, mut source: Source, mut next: u64) -> Result<capturefile::Error> {
        loop {
            if let Err(failure) = self.print(&source, next) {
                self.output.flush().map_err(Failure::output)?;
                // The file may have been cut while it was read.
                return source.wait(Duration::ZERO).err().filter(is_rotation).ok_or(failure);
            }
            next = next.max(source.numbers().end);
            loop {
                match source.wait(IDLE_CHECK_INTERVAL) {
                    Ok(true) => break,
                    Ok(false) => self.check_output()?,
                    Err(error) => return Ok(error),
                }
            }
        }
    }

    fn wait_for_log(&self, path: &Path) -> Result<Source> {
        let mut reported = String::new();
        loop {
            let reason = match Opener::WITHOUT_MAP.open_to_show(path) {
                Ok(source) => return Ok(source),
                Err(error) => error.to_string(),
            };
            if reason != reported {
                terminal::say(format_args!("{reason}; waiting for it"));
                reported = reason;
            }
            self.check_output()?;
            thread::sleep(REOPEN_INTERVAL);
        }
    }

    fn check_output(&self) -> Result {
        if platform::is_closed(self.output.get_ref()) { Err(Failure::OutputClosed) } else { Ok(()) }
    }
}
