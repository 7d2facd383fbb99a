//! `capture append`

use std::ffi::OsString;
use std::num::NonZeroU64;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use capturefile::{ErrorKind, LockWait, MAX_RECORD_BYTES, Writer};
use encoding_rs::Encoding;
use indicatif::ProgressBar;

use crate::failure::{Failure, Result};
use crate::input::{Feed, Input};
use crate::options::{Codec, Format};
use crate::{interrupt, terminal};

/// Append records from files or standard input
///
/// Everything is committed at the end, all or nothing, unless --commit-every or --commit-interval is given.
#[derive(clap::Args)]
pub struct Args {
    /// The capture file, created if missing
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
    interrupt::catch()?;
    let (inputs, writer) = check_inputs(&args)
        .and_then(|inputs| Ok((inputs, open(&args)?)))
        .map_err(|failure| failure.leaving("nothing was committed"))?;

    let progress = if inputs.iter().any(Input::is_typed) {
        ProgressBar::hidden()
    } else {
        terminal::byte_progress(inputs.iter().map(Input::size).sum())
    };
    let first = writer.len();
    let mut appender = Appender { args: &args, writer, uncommitted: 0, waiting_since: None, in_doubt: false };
    let outcome =
        Feed::start(inputs, args.format, args.encoding, progress.clone()).and_then(|feed| appender.append_all(feed));
    progress.finish_and_clear();

    let total = appender.writer.committed_len();
    let state = match total - first {
        0 => "nothing was committed".to_owned(),
        added => format!("committed {}", terminal::counted(added, "record")),
    };
    let state = format!("{state}, and {} holds {}", args.file.display(), terminal::counted(total, "record"));
    match outcome.and_then(|()| Ok(appender.writer.close()?)) {
        Ok(()) => terminal::say_on_terminal(state),
        Err(failure) if appender.in_doubt => return Err(failure),
        Err(failure) => return Err(failure.leaving(state)),
    }
    Ok(())
}

/// Finds what can be found wrong before the first commit.
fn check_inputs(args: &Args) -> Result<Vec<Input>> {
    let commits_early = args.commit_every.is_some() || args.commit_interval.is_some();
    let check = |path: &PathBuf| {
        let input = Input::new(path)?;
        if input.is_file_at(&args.file) {
            return Err(Failure::of(&input, "cannot append a file to itself"));
        }
        match args.format {
            Format::Whole => input.check_fits_one_record()?,
            Format::Text if commits_early => input.check_compression()?,
            _ => {}
        }
        Ok(input)
    };
    args.inputs.iter().map(check).collect()
}

fn open(args: &Args) -> Result<Writer> {
    let durability = match args.durability {
        Durability::Full => capturefile::Durability::Full,
        Durability::Relaxed => capturefile::Durability::Relaxed,
    };
    let options = Writer::options().codec(args.codec.into()).durability(durability);
    open_patiently(&args.file, args.wait, |wait| options.clone().lock_wait(wait).open(&args.file))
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
    Ok(opened?)
}

struct Appender<'a> {
    args: &'a Args,
    writer: Writer,
    uncommitted: u64,
    /// When the oldest uncommitted record was appended.
    waiting_since: Option<Instant>,
    /// A failed commit may have reached the file, so nobody can say how many records it holds.
    in_doubt: bool,
}

impl Appender<'_> {
    fn append_all(&mut self, mut feed: Feed) -> Result {
        while feed.wait(self.time_to_commit())? {
            if feed.is_in_long_record() {
                self.append_long_record(&mut feed)?;
            }
            while let Some(record) = feed.next_record() {
                self.writer.append(record)?;
                self.count_record()?;
            }
            if self.time_to_commit().is_zero() {
                self.commit()?;
            }
        }
        if let Some(metadata) = &self.args.metadata {
            self.writer.set_metadata(Some(metadata.as_bytes()))?;
        }
        self.commit()
    }

    fn append_long_record(&mut self, feed: &mut Feed) -> Result {
        if self.args.commit_interval.is_some() {
            // No commit can happen until the record ends, however long that takes.
            self.commit()?;
        }
        match feed.stream_record(|record| self.writer.append_from(record))? {
            Ok(_) => self.count_record(),
            Err(error) if matches!(error.kind(), ErrorKind::TooLarge { .. }) => Err(Failure::of(
                feed.input_name(),
                format_args!("a record is over the limit of {MAX_RECORD_BYTES} bytes; is --format right?"),
            )),
            Err(error) => Err(error.into()),
        }
    }

    #[inline]
    fn count_record(&mut self) -> Result {
        self.uncommitted += 1;
        self.waiting_since.get_or_insert_with(Instant::now);
        if self.args.commit_every.is_some_and(|every| every.get() == self.uncommitted) {
            self.commit()?;
        }
        Ok(())
    }

    fn time_to_commit(&self) -> Duration {
        match (self.args.commit_interval, self.waiting_since) {
            (Some(interval), Some(since)) => interval.saturating_sub(since.elapsed()),
            _ => Duration::MAX,
        }
    }

    fn commit(&mut self) -> Result {
        interrupt::check()?;
        let committed = self.writer.commit();
        committed.inspect_err(|error| self.in_doubt = matches!(error.kind(), ErrorKind::OutcomeUnknown(_)))?;
        (self.uncommitted, self.waiting_since) = (0, None);
        Ok(())
    }
}
