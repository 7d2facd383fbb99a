//! `capture cat`

use std::iter;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use capturefile::Batch;
use capturefile::time::{Filter, Log};

use crate::failure::{Failure, Result};
use crate::options::Format;
use crate::parallel::Output;
use crate::platform::{self, Stdout};
use crate::selection::{Selected, Selection};
use crate::source::{self, Opener};
use crate::{output, parallel, terminal};

/// Print all records, or those of a range of numbers or of time
#[derive(clap::Args)]
pub struct Args {
    /// Capture files or series, which are printed in turn; --range counts through them all
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// How records are written
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    opener: Opener,
    #[command(flatten)]
    selection: Selection,
}

pub fn run(args: Args) -> Result {
    args.selection.check()?;
    let stdout = output::bulk_stdout()?;
    let files = platform::expand_wildcards(&args.files);
    let mut earlier_records = 0;
    let mut print_file = |path: &Path| {
        let source = args.opener.open_to_show(path)?;
        print(&args.selection.apply(&source, earlier_records)?, args.format, &stdout)?;
        earlier_records = source.numbers().end.saturating_add(earlier_records);
        Ok(ControlFlow::Continue(()))
    };
    if args.selection.range.is_some() {
        // The count cannot go on past a file that fails.
        return files.iter().try_for_each(|path| print_file(path).map(drop));
    }
    source::for_each_path(&files, print_file)?.map_or(Ok(()), |status| Err(Failure::Silent(status)))
}

fn print(selected: &Selected<'_>, format: Format, stdout: &Stdout) -> Result {
    let numbers = selected.numbers.clone();
    // Output to anything else may reach the terminal, where a bar would garble it.
    let goes_to_file = matches!(platform::metadata(stdout), Ok(Some(_)));
    let progress = goes_to_file.then(|| terminal::record_progress(numbers.end - numbers.start));
    let progress = progress.as_ref().filter(|progress| !progress.is_hidden());
    parallel::in_order(selected.source, numbers, stdout, || {
        |part, output| {
            let mut filter = selected.filter();
            selected.source.scan(part, |batch| {
                if let Some(progress) = progress {
                    progress.inc(batch.len() as u64);
                }
                match &mut filter {
                    Some(filter) => write_admitted(output, format, batch, filter)?,
                    None => output::write_batch(output, format, batch)?,
                }
                Ok(ControlFlow::Continue(()))
            })?;
            Ok(ControlFlow::Continue(()))
        }
    })
}

fn write_admitted(output: &mut Output<'_>, format: Format, batch: &Batch<'_>, filter: &mut Filter<'_>) -> Result {
    for (number, record) in (batch.first()..).zip(batch.iter()) {
        if filter.admits(number, record)? {
            output::warn_of_delimiter(format, record, iter::once((number, record)));
            output::write_record(output, format, record).map_err(Failure::output)?;
        }
    }
    Ok(())
}
