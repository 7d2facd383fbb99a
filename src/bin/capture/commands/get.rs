//! `capture get`

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use capturefile::time::Log;

use crate::failure::{Failure, Result};
use crate::options::Format;
use crate::output;
use crate::source::Opener;

/// Print records by number
#[derive(clap::Args)]
pub struct Args {
    /// The capture file, or the folder of a series
    file: PathBuf,
    /// Record numbers, from 0
    #[arg(value_name = "N", required = true, value_parser = parse_number, allow_negative_numbers = true)]
    numbers: Vec<u64>,
    /// How records are written
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    opener: Opener,
}

fn parse_number(text: &str) -> std::result::Result<u64, &'static str> {
    text.parse()
        .map_err(|_| "not a record number; `capture cat --range A..B` prints a range, and `capture tail` the end")
}

pub fn run(args: Args) -> Result {
    let source = args.opener.open_to_show(&args.file)?;
    // Output with gaps could not be matched to the numbers asked for.
    if let Some(&number) = args.numbers.iter().find(|number| !source.numbers().contains(number)) {
        return Err(source.lacks(number));
    }
    let mut cursor = source.cursor();
    let mut output = BufWriter::new(output::stdout()?);
    for &number in &args.numbers {
        output::write_record(&mut output, args.format, cursor.get(number)?).map_err(Failure::output)?;
    }
    output.flush().map_err(Failure::output)
}
