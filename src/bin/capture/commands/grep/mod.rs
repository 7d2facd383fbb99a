//! `capture grep`

mod pattern;
mod print;
mod search;

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use indicatif::ProgressBar;

use self::pattern::{Pattern, Syntax};
use self::print::Printer;
use self::search::{Context, Search};
use crate::failure::{Failure, Result, Status};
use crate::input::{Arrival, Feed, Input, Reading};
use crate::options::Format;
use crate::selection::Selection;
use crate::source::{self, Opener};
use crate::{output, platform, terminal};

const USAGE: &str = "capture grep [OPTIONS] PATTERN FILE...
       capture grep [OPTIONS] (-e PATTERN | -f PATH)... FILE...";

/// Print the records that match a regular expression
///
/// A match lies within one record: ^ and $ are the record's ends, and . also matches a line feed.
#[derive(clap::Args)]
#[command(override_usage = USAGE, args_override_self = true)]
pub struct Args {
    /// A regular expression in the syntax of Rust's regex crate, unless -e or -f gives one; then capture files or series
    #[arg(value_name = "PATTERN FILE", required = true)]
    operands: Vec<OsString>,
    /// Search for this pattern, or for each of its lines; may be repeated
    #[arg(short = 'e', long, value_name = "PATTERN", allow_hyphen_values = true)]
    regexp: Vec<OsString>,
    /// Search for each line of this file, or of standard input for -; may be repeated
    #[arg(short, long, value_name = "PATH")]
    file: Vec<PathBuf>,
    #[command(flatten)]
    syntax: Syntax,
    /// Select the records that do not match
    #[arg(short = 'v', long)]
    invert_match: bool,
    /// Stop after this many selected records of each file
    #[arg(short, long, value_name = "N", allow_negative_numbers = true)]
    max_count: Option<i64>,
    #[command(flatten)]
    opener: Opener,
    #[command(flatten)]
    shown: Shown,
    #[command(flatten)]
    selection: Selection,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
struct Shown {
    /// Put each record's number, from 0, before it
    #[arg(short = 'n', long, alias = "line-number")]
    record_number: bool,
    /// Put the file's name before each record, as is the default with several files
    #[arg(short = 'H', long, overrides_with = "no_filename")]
    with_filename: bool,
    /// Leave the file's name out
    #[arg(long)]
    no_filename: bool,
    /// Print each match alone
    #[arg(short, long)]
    only_matching: bool,
    /// Print only how many records are selected
    #[arg(short, long)]
    count: bool,
    /// Print only the names of the files that have a selected record
    #[arg(short = 'l', long)]
    files_with_matches: bool,
    /// Print nothing, and stop at the first selected record
    #[arg(short, long, alias = "silent")]
    quiet: bool,
    /// Also print this many records after each
    #[arg(short = 'A', long, value_name = "N")]
    after_context: Option<u64>,
    /// Also print this many records before each
    #[arg(short = 'B', long, value_name = "N")]
    before_context: Option<u64>,
    /// Also print this many records on both sides of each
    #[arg(short = 'C', long, value_name = "N")]
    context: Option<u64>,
    /// When to colour matches, names and numbers
    #[arg(long, alias = "colour", value_name = "WHEN", value_enum, default_value_t)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "auto")]
    color: Color,
    /// How records are written
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Color {
    #[default]
    Never,
    Always,
    Auto,
}

impl Shown {
    fn has_records(&self) -> bool {
        !(self.count || self.files_with_matches || self.quiet)
    }

    fn context(&self) -> Option<Context> {
        let (before, after) = (self.before_context.or(self.context), self.after_context.or(self.context));
        let context = Context { before: before.unwrap_or(0), after: after.unwrap_or(0) };
        (self.has_records() && before.or(after).is_some()).then_some(context)
    }

    fn printer(&self, files: usize, is_inverted: bool) -> Result<Printer> {
        // Anything among such records would be taken for their bytes.
        let is_bare = self.has_records() && matches!(self.format, Format::Framed | Format::Whole);
        if is_bare && (self.record_number || self.with_filename) {
            return Err(Failure::usage("--format framed and whole have no room for -n or -H; base64 has"));
        }
        let is_coloured = match self.color {
            Color::Never => false,
            Color::Always => true,
            Color::Auto => console::Term::stdout().features().colors_supported(),
        };
        Ok(Printer {
            format: self.format,
            name: String::new(),
            has_names: self.with_filename || (files > 1 && !self.no_filename && !is_bare),
            has_numbers: self.record_number,
            has_separators: !is_bare,
            is_coloured: is_coloured && !is_bare && self.format != Format::Base64,
            has_only_matches: self.only_matching,
            is_inverted,
        })
    }
}

impl Args {
    fn patterns_and_files(&self) -> Result<(Vec<Vec<u8>>, Vec<PathBuf>)> {
        let mut operands = self.operands.iter();
        let lines = self.regexp.iter().flat_map(|text| text.as_encoded_bytes().split(|&byte| byte == b'\n'));
        let mut patterns: Vec<_> = lines.map(<[u8]>::to_vec).collect();
        if self.regexp.is_empty() && self.file.is_empty() {
            patterns.extend(operands.next().map(|text| text.as_encoded_bytes().to_vec()));
        }
        let files = platform::expand_wildcards(&Vec::from_iter(operands.map(PathBuf::from)));
        if files.is_empty() {
            return Err(Failure::usage("a capture file must follow the pattern"));
        }
        for path in &self.file {
            let lines = read_lines(path).map_err(|failure| failure.with_status(Status::Usage))?;
            if self.syntax.lets_empty_match_all() && lines.iter().any(Vec::is_empty) {
                terminal::say(format_args!(
                    "warning: {} has an empty line, which matches every record",
                    path.display()
                ));
            }
            patterns.extend(lines);
        }
        Ok((patterns, files))
    }
}

fn read_lines(path: &Path) -> Result<Vec<Vec<u8>>> {
    let mut feed = Feed::start(vec![Input::new(path)?], Reading::default(), ProgressBar::hidden())?;
    let mut lines = Vec::new();
    while feed.wait_unless_interrupted()? != Arrival::EndOfInput {
        while let Some(line) = feed.next_record() {
            lines.push(line.to_vec());
        }
    }
    Ok(lines)
}

pub fn run(args: Args) -> Result {
    let Args { shown, selection, .. } = &args;
    selection.check()?;
    let (patterns, files) = args.patterns_and_files()?;
    let mut printer = shown.printer(files.len(), args.invert_match)?;
    let pattern = Pattern::new(&patterns, args.syntax, printer.shows_matches())?;
    // A negative count is no limit.
    let mut limit = args.max_count.and_then(|count| u64::try_from(count).ok());
    if limit == Some(0) || (patterns.is_empty() && !args.invert_match) {
        return Err(Failure::Silent(Status::Failed));
    }
    if shown.quiet || shown.files_with_matches {
        limit = Some(1);
    }

    let stdout = output::bulk_stdout()?;
    let mut is_any_selected = false;
    let worst = source::for_each_path(&files, |path| {
        let source = args.opener.open_to_show(path)?;
        printer.set_file(path);
        let search = Search {
            selected: selection.apply(&source, 0)?,
            pattern: &pattern,
            is_inverted: args.invert_match,
            printer: shown.has_records().then_some(&printer),
        };
        let count = match (limit, shown.context()) {
            (None, None) => search.run(&stdout)?,
            (limit, context) => search.run_in_turns(&stdout, limit.unwrap_or(u64::MAX), context, is_any_selected)?,
        };
        is_any_selected |= count > 0;
        let summary = match shown {
            Shown { quiet: true, .. } if count > 0 => return Ok(ControlFlow::Break(())),
            Shown { quiet: true, .. } => Ok(()),
            Shown { files_with_matches: true, .. } if count == 0 => Ok(()),
            Shown { files_with_matches: true, .. } => printer.name(&mut &stdout),
            Shown { count: true, .. } => printer.count(&mut &stdout, count),
            _ => Ok(()),
        };
        summary.map(ControlFlow::Continue).map_err(Failure::output)
    })?;
    if is_any_selected && (worst.is_none() || shown.quiet) {
        return Ok(());
    }
    Err(Failure::Silent(worst.unwrap_or(Status::Failed)))
}
