//! `capture table`

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::ops::Bound;
use std::path::PathBuf;

use capturefile::ErrorKind;
use capturefile::table::{Event, MAX_KEY_BYTES, Table, TableOptions, TableReader, key_after_prefix};
use encoding_rs::Encoding;
use indicatif::HumanBytes;

use super::append::{open_patiently, parse_encoding};
use crate::failure::{Failure, Result, Status};
use crate::input::{self, Arrival, Feed, Input, Reading};
use crate::options::{Codec, Format};
use crate::source::Opener;
use crate::{interrupt, output, platform, terminal};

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
    /// The key ends at the first tab, and blank lines are skipped. Everything is committed at the end, all or nothing.
    Put {
        #[command(flatten)]
        target: Target,
        /// Files to read, in order; - is standard input
        #[arg(value_name = "INPUT", default_value = "-")]
        inputs: Vec<PathBuf>,
        /// Convert text from this encoding to UTF-8, such as windows-1252, shift_jis or utf-16le
        #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
        encoding: Option<&'static Encoding>,
        /// Add each value, a whole number, to the one that its key has
        #[arg(long)]
        sum: bool,
    },
    /// Print the values of keys, one a line, or nothing if one is missing
    Get {
        #[command(flatten)]
        source: Source,
        /// The keys to look up
        #[arg(value_name = "KEY", required = true, allow_negative_numbers = true)]
        keys: Vec<OsString>,
    },
    /// Print lines of key, tab, value, in the order of the keys' bytes
    Scan {
        #[command(flatten)]
        source: Source,
        /// Only keys that start with this
        #[arg(long, value_name = "P", allow_hyphen_values = true)]
        prefix: Option<OsString>,
        /// Start at this key
        #[arg(long, value_name = "K", allow_hyphen_values = true)]
        from: Option<OsString>,
        /// Stop before this key
        #[arg(long, value_name = "K", allow_hyphen_values = true)]
        to: Option<OsString>,
        /// Print the same keys, from the last to the first
        #[arg(long)]
        reverse: bool,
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
struct Source {
    /// The table's file
    file: PathBuf,
    #[command(flatten)]
    opener: Opener,
}

impl Source {
    fn open(&self) -> Result<TableReader> {
        Ok(TableReader::options().access(self.opener.access()).open(&self.file)?)
    }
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
    fn open(&self, options: TableOptions) -> Result<Table> {
        let options = options.codec(self.codec.into()).observer(|event| {
            if let Event::CompactionFailed(error) = event {
                terminal::say(format_args!("warning: the changes are committed, but compaction failed: {error}"));
            }
        });
        open_patiently(&self.file, self.wait, |wait| options.clone().lock_wait(wait).open(&self.file))
    }
}

pub fn run(args: Args) -> Result {
    match args.command {
        Command::Put { target, inputs, encoding, sum } => {
            put(&target, &platform::expand_wildcards(&inputs), encoding, sum)
        }
        Command::Get { source, keys } => get(&source, &keys),
        Command::Scan { source, prefix, from, to, reverse } => {
            scan(&source, &prefix.unwrap_or_default(), &from.unwrap_or_default(), to, reverse)
        }
        Command::Delete { target, keys } => {
            let mut table = target.open(Table::options().create(false))?;
            keys.iter().try_for_each(|key| table.delete(key.as_encoded_bytes()))?;
            table.commit()?;
            Ok(table.close()?)
        }
        Command::Compact { target } => compact(&target),
    }
}

fn put(target: &Target, paths: &[PathBuf], encoding: Option<&'static Encoding>, sums: bool) -> Result {
    interrupt::catch()?;
    let (mut table, lines) =
        load(target, paths, encoding, sums).map_err(|failure| failure.leaving("nothing was committed"))?;
    table.commit().map_err(|error| match error.kind() {
        ErrorKind::OutcomeUnknown(_) => error.into(),
        _ => Failure::from(error).leaving("nothing was committed"),
    })?;
    table.close()?;
    terminal::say_on_terminal(format_args!("committed {}", terminal::counted(lines, "line")));
    Ok(())
}

/// The table with every line put in it, and how many lines there were.
fn load(target: &Target, paths: &[PathBuf], encoding: Option<&'static Encoding>, sums: bool) -> Result<(Table, u64)> {
    let inputs: Vec<_> = paths.iter().map(|path| Input::new(path)).collect::<Result<_>>()?;
    if let Some(input) = inputs.iter().find(|input| input.is_file_at(&target.file)) {
        return Err(Failure::of(input, "cannot put a table into itself"));
    }
    let mut table = target.open(if sums { Table::options().merge_by_sum() } else { Table::options() })?;
    let progress = input::progress(&inputs);
    let reading = Reading { encoding, ..Reading::default() };
    let outcome = Feed::start(inputs.clone(), reading, progress.clone())
        .and_then(|mut feed| inputs.iter().map(|input| put_lines(&mut table, input, &mut feed, sums)).sum());
    progress.finish_and_clear();
    outcome.map(|lines| (table, lines))
}

/// Returns how many lines of `input` were put.
fn put_lines(table: &mut Table, input: &Input, feed: &mut Feed, sums: bool) -> Result<u64> {
    let mut number = 0;
    let mut blank_lines = 0;
    while feed.wait_unless_interrupted()? != Arrival::EndOfInput {
        while let Some(line) = feed.next_record() {
            number += 1;
            if line.iter().all(|byte| matches!(byte, b' ' | b'\t')) {
                blank_lines += 1;
                continue;
            }
            let problem = match memchr::memchr(b'\t', line) {
                Some(tab) if tab <= MAX_KEY_BYTES && sums => {
                    match table.merge(&line[..tab], line[tab + 1..].trim_ascii()) {
                        Ok(()) => continue,
                        Err(error) if matches!(error.kind(), ErrorKind::InvalidArgument(_)) => {
                            format!("cannot be added, as {}: {}", error.kind(), excerpt(line))
                        }
                        Err(error) => return Err(error.into()),
                    }
                }
                Some(tab) if tab <= MAX_KEY_BYTES => {
                    table.put(&line[..tab], &line[tab + 1..])?;
                    continue;
                }
                Some(_) => format!("has a key longer than the limit of {MAX_KEY_BYTES} bytes"),
                None => format!("has no tab between a key and a value: {}", excerpt(line)),
            };
            return Err(Failure::of(input, format_args!("line {number} {problem}")));
        }
    }
    Ok(number - blank_lines)
}

fn excerpt(bytes: &[u8]) -> String {
    const SHOWN_BYTES: usize = 60;
    let more = if bytes.len() > SHOWN_BYTES { "…" } else { "" };
    format!("'{}{more}'", terminal::printable(&bytes[..bytes.len().min(SHOWN_BYTES)]))
}

fn get(source: &Source, keys: &[OsString]) -> Result {
    let keys: Vec<_> = keys.iter().map(|key| key.as_encoded_bytes()).collect();
    let values = source.open()?.get_many(&keys)?;
    // Output with gaps could not be matched to the keys asked for.
    if values.iter().any(Option::is_none) {
        for (key, _) in keys.iter().zip(&values).filter(|(_, value)| value.is_none()) {
            terminal::say(format_args!("{}: key {} not found", source.file.display(), excerpt(key)));
        }
        return Err(Failure::Silent(Status::Failed));
    }
    let mut output = BufWriter::new(output::stdout()?);
    let written = values.iter().flatten().try_for_each(|value| output::write_record(&mut output, Format::Text, value));
    written.and_then(|()| output.flush()).map_err(Failure::output)
}

fn scan(source: &Source, prefix: &OsString, from: &OsString, to: Option<OsString>, is_reversed: bool) -> Result {
    let prefix = prefix.as_encoded_bytes();
    let start = prefix.max(from.as_encoded_bytes()).to_vec();
    let end = to.map(OsString::into_encoded_bytes).into_iter().chain(key_after_prefix(prefix)).min();
    let mut scan = source.open()?.range((Bound::Included(start), end.map_or(Bound::Unbounded, Bound::Excluded)));
    let mut output = BufWriter::with_capacity(OUTPUT_BUFFER_BYTES, output::bulk_stdout()?);
    let mut has_warned = false;
    while let Some((key, value)) = if is_reversed { scan.next_back_entry()? } else { scan.next_entry()? } {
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
    let mut table = target.open(Table::options().create(false))?;
    let before = HumanBytes(table.reader().file_bytes());
    // Never skipped, so that it also changes the codec and mends the index.
    table.rebuild_index()?;
    let after = HumanBytes(table.reader().file_bytes());
    terminal::say_on_terminal(format_args!("{} went from {before} to {after}", target.file.display()));
    Ok(table.close()?)
}
