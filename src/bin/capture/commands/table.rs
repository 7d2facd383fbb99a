//! `capture table`

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::ops::Bound;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use capturefile::ErrorKind;
use capturefile::table::{Event, MAX_KEY_BYTES, Table, TableReader};
use encoding_rs::Encoding;
use indicatif::{HumanBytes, ProgressBar};

use super::append::{open_patiently, parse_encoding};
use crate::failure::{Failure, Result, Status};
use crate::input::{Feed, Input};
use crate::options::{Codec, Format};
use crate::{interrupt, output, terminal};

const OUTPUT_BUFFER_BYTES: usize = 64 << 10;

/// Write and read a table of sorted keys and their values
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Set keys from lines of key, tab, value
    ///
    /// The key ends at the first tab. Everything is committed at the end, all or nothing.
    Put {
        #[command(flatten)]
        target: Target,
        /// Files to read, in order; - is standard input
        #[arg(value_name = "INPUT", default_value = "-")]
        inputs: Vec<PathBuf>,
        /// Convert text from this encoding to UTF-8, such as windows-1252, shift_jis or utf-16le
        #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
        encoding: Option<&'static Encoding>,
    },
    /// Print the values of keys, one a line, or nothing if one is missing
    Get {
        /// The table's file
        file: PathBuf,
        /// The keys to look up
        #[arg(value_name = "KEY", required = true, allow_negative_numbers = true)]
        keys: Vec<OsString>,
    },
    /// Print lines of key, tab, value, in the order of the keys' bytes
    Scan {
        /// The table's file
        file: PathBuf,
        /// Only keys that start with this
        #[arg(long, value_name = "P", allow_hyphen_values = true)]
        prefix: Option<OsString>,
        /// Start at this key
        #[arg(long, value_name = "K", allow_hyphen_values = true)]
        from: Option<OsString>,
        /// Stop before this key
        #[arg(long, value_name = "K", allow_hyphen_values = true)]
        to: Option<OsString>,
    },
    /// Remove keys, if they are there
    Delete {
        #[command(flatten)]
        target: Target,
        /// The keys to remove
        #[arg(value_name = "KEY", required = true, allow_negative_numbers = true)]
        keys: Vec<OsString>,
    },
    /// Rewrite the file without its dead space
    Compact {
        #[command(flatten)]
        target: Target,
    },
}

#[derive(clap::Args)]
struct Target {
    /// The table's file
    file: PathBuf,
    /// How what is written is compressed
    #[arg(long, value_enum, default_value_t)]
    codec: Codec,
    /// Wait for another writer to finish instead of failing
    #[arg(long)]
    wait: bool,
}

impl Target {
    fn open(&self, create: bool) -> Result<Table> {
        let options = Table::options().create(create).codec(self.codec.into()).observer(|event| {
            if let Event::CompactionFailed(error) = event {
                terminal::say(format_args!("warning: the changes are committed, but compaction failed: {error}"));
            }
        });
        open_patiently(&self.file, self.wait, |wait| options.clone().lock_wait(wait).open(&self.file))
    }
}

pub fn run(args: Args) -> Result {
    match args.command {
        Command::Put { target, inputs, encoding } => put(&target, &inputs, encoding),
        Command::Get { file, keys } => get(&file, &keys),
        Command::Scan { file, prefix, from, to } => {
            scan(&file, &prefix.unwrap_or_default(), &from.unwrap_or_default(), to)
        }
        Command::Delete { target, keys } => {
            let mut table = target.open(false)?;
            keys.iter().try_for_each(|key| table.delete(key.as_bytes()))?;
            table.commit()?;
            Ok(table.close()?)
        }
        Command::Compact { target } => compact(&target),
    }
}

fn put(target: &Target, paths: &[PathBuf], encoding: Option<&'static Encoding>) -> Result {
    interrupt::catch()?;
    let (mut table, lines) =
        load(target, paths, encoding).map_err(|failure| failure.leaving("nothing was committed"))?;
    table.commit().map_err(|error| match error.kind() {
        ErrorKind::OutcomeUnknown(_) => error.into(),
        _ => Failure::from(error).leaving("nothing was committed"),
    })?;
    table.close()?;
    terminal::say_on_terminal(format_args!("committed {}", terminal::counted(lines, "line")));
    Ok(())
}

/// The table with every line put in it, and how many lines there were.
fn load(target: &Target, paths: &[PathBuf], encoding: Option<&'static Encoding>) -> Result<(Table, u64)> {
    let inputs: Vec<_> = paths.iter().map(|path| Input::new(path)).collect::<Result<_>>()?;
    if let Some(input) = inputs.iter().find(|input| input.is_file_at(&target.file)) {
        return Err(Failure::of(input, "cannot put a table into itself"));
    }
    let (mut table, mut lines) = (target.open(true)?, 0);
    let progress = if inputs.iter().any(Input::is_typed) {
        ProgressBar::hidden()
    } else {
        terminal::byte_progress(inputs.iter().map(Input::size).sum())
    };
    let outcome = inputs.iter().try_for_each(|input| {
        let feed = Feed::start(vec![input.clone()], Format::Text, encoding, progress.clone())?;
        put_lines(&mut table, input, feed).map(|count| lines += count)
    });
    progress.finish_and_clear();
    outcome.map(|()| (table, lines))
}

fn put_lines(table: &mut Table, input: &Input, mut feed: Feed) -> Result<u64> {
    let mut number = 0;
    while feed.wait(Duration::MAX)? {
        while let Some(line) = feed.next_record() {
            number += 1;
            let problem = match memchr::memchr(b'\t', line) {
                Some(tab) if tab <= MAX_KEY_BYTES => {
                    table.put(&line[..tab], &line[tab + 1..])?;
                    continue;
                }
                Some(_) => format!("has a key longer than the limit of {MAX_KEY_BYTES} bytes"),
                None if line.is_empty() => "is empty, with no tab between a key and a value".to_owned(),
                None => format!("has no tab between a key and a value: {}", excerpt(line)),
            };
            return Err(Failure::of(input, format_args!("line {number} {problem}")));
        }
    }
    Ok(number)
}

fn excerpt(bytes: &[u8]) -> String {
    const SHOWN_BYTES: usize = 60;
    let more = if bytes.len() > SHOWN_BYTES { "…" } else { "" };
    format!("'{}{more}'", terminal::printable(&bytes[..bytes.len().min(SHOWN_BYTES)]))
}

fn get(file: &Path, keys: &[OsString]) -> Result {
    let keys: Vec<_> = keys.iter().map(|key| key.as_bytes()).collect();
    let values = TableReader::open(file)?.get_many(&keys)?;
    // Output with gaps could not be matched to the keys asked for.
    if values.iter().any(Option::is_none) {
        for (key, _) in keys.iter().zip(&values).filter(|(_, value)| value.is_none()) {
            terminal::say(format_args!("{}: key {} not found", file.display(), excerpt(key)));
        }
        return Err(Failure::Silent(Status::Failed));
    }
    let mut output = BufWriter::new(output::stdout()?);
    let written = values.iter().flatten().try_for_each(|value| output::write_record(&mut output, Format::Text, value));
    written.and_then(|()| output.flush()).map_err(Failure::output)
}

fn scan(file: &Path, prefix: &OsString, from: &OsString, to: Option<OsString>) -> Result {
    let (prefix, end) = (prefix.as_bytes(), to.as_ref().map_or(Bound::Unbounded, |to| Bound::Excluded(to.as_bytes())));
    let mut scan = TableReader::open(file)?.range::<&[u8]>((Bound::Included(prefix.max(from.as_bytes())), end));
    let mut output = BufWriter::with_capacity(OUTPUT_BUFFER_BYTES, output::stdout()?);
    let mut has_warned = false;
    while let Some((key, value)) = scan.next_entry()?.filter(|(key, _)| key.starts_with(prefix)) {
        if !has_warned && (memchr::memchr2(b'\t', b'\n', key).is_some() || memchr::memchr(b'\n', value).is_some()) {
            has_warned = true;
            let key = excerpt(key);
            terminal::say(format_args!("warning: a tab or line feed in the entry of {key} makes its line ambiguous"));
        }
        write_line(&mut output, key, value).map_err(Failure::output)?;
    }
    output.flush().map_err(Failure::output)
}

fn write_line(output: &mut impl Write, key: &[u8], value: &[u8]) -> io::Result<()> {
    [key, b"\t", value, b"\n"].into_iter().try_for_each(|part| output.write_all(part))
}

fn compact(target: &Target) -> Result {
    let mut table = target.open(false)?;
    let before = HumanBytes(table.reader().file_bytes());
    // Never skipped, so that it also changes the codec and mends the index.
    table.rebuild_index()?;
    let after = HumanBytes(table.reader().file_bytes());
    terminal::say_on_terminal(format_args!("{} went from {before} to {after}", target.file.display()));
    Ok(table.close()?)
}
