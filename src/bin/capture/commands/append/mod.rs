//! `capture append`

mod pending;
mod pump;
mod rotation;
mod sink;
mod target;

use std::ffi::OsString;
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::time::Duration;

use capturefile::{ErrorKind, LockWait, Writer, WriterOptions};
use encoding_rs::Encoding;
use regex::bytes::Regex;

use self::pump::Pump;
use self::rotation::Rotation;
use self::sink::Sink;
use crate::failure::{Failure, Result};
use crate::input::{self, Feed, Input, Reading};
use crate::options::{Codec, Format};
use crate::{interrupt, platform, terminal};

/// How long a series' records wait to be committed, unless an option says.
const SERIES_COMMIT_INTERVAL: Duration = Duration::from_secs(1);

/// Append records from files or standard input
///
/// Everything is committed at the end, all or nothing, unless --commit-every or --commit-interval is given.
/// With either, append is a log sink: it keeps what it has read when it is told to stop, and goes on in a new file when
/// FILE is renamed, removed or emptied.
///
/// With --rotate-size or --rotate-every, FILE is a series: a folder of files that is one log, and can drop its oldest
/// records. Those options imply --commit-interval 1s.
#[derive(clap::Args)]
pub struct Args {
    /// The capture file, created if missing, or the folder of a series
    file: PathBuf,
    /// Files to read, in order; - is standard input
    #[arg(value_name = "INPUT", default_value = "-")]
    inputs: Vec<PathBuf>,
    /// How the input is divided into records
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Convert text from this encoding to UTF-8, such as windows-1252, shift_jis or utf-16le
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// Start a record only at a line that matches, and join the other lines to it, as for stack traces
    #[arg(long, value_name = "REGEX", value_parser = Regex::new, allow_hyphen_values = true)]
    record_start: Option<Regex>,
    /// How the new records are compressed
    #[arg(long, value_enum, default_value_t)]
    codec: Codec,
    /// What a commit survives
    #[arg(long, value_enum, default_value_t)]
    durability: Durability,
    /// Also commit after every N records
    #[arg(long, value_name = "N")]
    commit_every: Option<NonZeroU64>,
    /// Also commit once a record has waited this long, such as 1s or 250ms
    #[arg(long, value_name = "TIME", value_parser = parse_interval)]
    commit_interval: Option<Duration>,
    /// Set the file's metadata in the last commit
    #[arg(long, value_name = "TEXT")]
    metadata: Option<OsString>,
    /// Wait for another writer to finish instead of failing
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    rotation: Rotation,
}

impl Args {
    fn commits_early(&self) -> bool {
        self.commit_every.is_some() || self.commit_interval().is_some()
    }

    fn commit_interval(&self) -> Option<Duration> {
        let is_implied = self.rotation.is_given() && self.commit_every.is_none();
        self.commit_interval.or(is_implied.then_some(SERIES_COMMIT_INTERVAL))
    }

    fn is_series(&self) -> bool {
        self.rotation.rotates() || self.file.is_dir()
    }

    fn writer_options(&self) -> WriterOptions {
        let durability = match self.durability {
            Durability::Full => capturefile::Durability::Full,
            Durability::Relaxed => capturefile::Durability::Relaxed,
        };
        Writer::options().codec(self.codec.into()).durability(durability)
    }
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Durability {
    /// A power cut
    #[default]
    Full,
    /// A killed process; a power cut may take the latest commits, whole
    Relaxed,
}

pub fn parse_encoding(name: &str) -> std::result::Result<&'static Encoding, &'static str> {
    // Other tools spell these "latin-1", "utf-16-le" and "euc_jp".
    [name.to_owned(), name.replace('_', "-"), name.replace(['-', '_'], ""), name.replace("16-", "16")]
        .iter()
        .find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()))
        .ok_or("not a known encoding; names are those of the web, such as utf-8, utf-16le, windows-1252 or shift_jis")
}

fn parse_interval(text: &str) -> std::result::Result<Duration, &'static str> {
    let seconds = || Duration::try_from_secs_f64(text.parse().ok()?).ok();
    humantime::parse_duration(text).ok().or_else(seconds).ok_or("write a time such as 1s, 250ms or 5m")
}

pub fn run(args: Args) -> Result {
    if args.encoding.is_some() && args.format != Format::Text {
        return Err(Failure::usage("--encoding applies only to --format text"));
    }
    if args.record_start.is_some() && !matches!(args.format, Format::Text | Format::Lines) {
        return Err(Failure::usage("--record-start applies only to --format text and lines"));
    }
    if args.rotation.is_given() && !args.is_series() {
        return Err(Failure::usage(
            "--keep-size and --keep-for need a series, which --rotate-size or --rotate-every makes",
        ));
    }
    if args.is_series() && args.file.is_file() {
        return Err(Failure::of(args.file.display(), "is a file, and only a folder can be a series"));
    }
    if args.rotation.keeps_less_than_a_file() {
        terminal::say(
            "warning: --keep-size is not larger than --rotate-size, so each file is dropped as soon as it is full",
        );
    }
    interrupt::catch()?;
    let (inputs, mut sink) = check_inputs(&args)
        .and_then(|inputs| Ok((inputs, Sink::open(&args)?)))
        .map_err(|failure| failure.leaving("nothing was committed"))?;

    let progress = input::progress(&inputs);
    let reading = Reading { format: args.format, encoding: args.encoding, commits_early: args.commits_early() };
    let outcome = Feed::start(inputs, reading, progress.clone()).and_then(|feed| Pump::new(&args, &mut sink).run(feed));
    progress.finish_and_clear();

    let Some(state) = sink.describe() else { return outcome };
    // What a stopped service has logged must be as durable as after a normal end.
    let closed = sink.close();
    outcome.and(closed).map_err(|failure| failure.leaving(&state))?;
    terminal::say_on_terminal(state);
    Ok(())
}

/// Finds what can be found wrong before the first commit.
fn check_inputs(args: &Args) -> Result<Vec<Input>> {
    let check = |path: &PathBuf| {
        let input = Input::new(path)?;
        if input.is_file_at(&args.file) {
            return Err(Failure::of(&input, "cannot append a file to itself"));
        }
        match args.format {
            Format::Whole => input.check_fits_one_record()?,
            Format::Text if args.commits_early() => input.check_compression()?,
            _ => {}
        }
        Ok(input)
    };
    platform::expand_wildcards(&args.inputs).iter().map(check).collect()
}

/// Opens a writer of `file` and, if `wait`, tries again until it is not locked or a signal comes.
pub fn open_patiently<T>(file: &Path, wait: bool, open: impl Fn(LockWait) -> capturefile::Result<T>) -> Result<T> {
    if file == Path::new("-") {
        return Err(Failure::usage(
            "the file to write comes first, and cannot be -; write ./- for a file of that name",
        ));
    }
    let is_locked = |opened: &capturefile::Result<_>| matches!(opened, Err(e) if matches!(e.kind(), ErrorKind::Locked));
    let mut opened = open(LockWait::Never);
    if wait && is_locked(&opened) {
        terminal::say_on_terminal(format_args!("waiting for the writer of {}", file.display()));
        while is_locked(&opened) {
            interrupt::check()?;
            opened = open(LockWait::For(interrupt::CHECK_INTERVAL));
        }
    }
    opened.map_err(|error| match error.kind() {
        ErrorKind::NotCaptureFile { .. } if file.is_dir() => {
            Failure::from(error).leaving("--rotate-size or --rotate-every starts a series in a new or empty folder")
        }
        ErrorKind::NotCaptureFile { .. } => Failure::from(error).leaving("the file to write comes first"),
        _ => error.into(),
    })
}
