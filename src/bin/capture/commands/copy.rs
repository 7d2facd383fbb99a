//! `capture copy`

use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};

use capturefile::time::Log;
use capturefile::{Format, Writer};

use crate::failure::{Failure, Result};
use crate::options::{self, Codec, Numbers};
use crate::source::{self, LIBRARY_TAG_PREFIX, Opener, Source};
use crate::{interrupt, platform, terminal};

/// What a native file has room for. An IndexedFile's tag can be any string.
const TAG_BYTES: Range<usize> = 1..256;

/// Copy records into a new file: to join files, take a range, or change the codec or the format
///
/// DEST gets the sources' application tag, and the metadata of the last source that has any. It appears only when it
/// is complete.
#[derive(clap::Args)]
pub struct Args {
    /// Capture files or series, joined in this order
    #[arg(value_name = "SOURCE", required = true)]
    sources: Vec<PathBuf>,
    /// The new file, which must not exist
    #[arg(value_name = "DEST")]
    destination: PathBuf,
    /// Only records from A up to, but not including, B, counted through all sources; either may be left out
    #[arg(long, value_name = "A..B", value_parser = options::parse_range)]
    range: Option<Numbers>,
    /// How the new file is compressed
    #[arg(long, value_enum, default_value_t)]
    codec: Codec,
    /// Write the format of the Python library CaptureFile, which has no application tag
    #[arg(long, conflicts_with = "codec")]
    legacy: bool,
    /// The version of the native format; 1 is for sharing the file with the first release
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = 1..=2, conflicts_with = "legacy")]
    format_version: i64,
    #[command(flatten)]
    opener: Opener,
}

pub fn run(mut args: Args) -> Result {
    args.sources = platform::expand_wildcards(&args.sources);
    let destination = args.destination.display();
    if args.destination.symlink_metadata().is_ok() {
        return Err(Failure::of(destination, "already exists; copy only makes new files"));
    }
    interrupt::catch()?;
    let plan = Plan::new(&args)?;
    let mut options = Writer::options()
        .create_new(true)
        .mode(platform::mode_as_private_as(&source::with_their_files(&args.sources)))
        .codec(args.codec.into());
    options = options.format_version(args.format_version as u32);
    if args.legacy {
        options = options.format(Format::CaptureFile);
    }
    match &plan.application {
        None => {}
        Some((tag, version)) if !args.legacy && TAG_BYTES.contains(&tag.len()) => {
            options = options.application(tag, *version)
        }
        Some((tag, _)) if args.legacy && tag.starts_with(LIBRARY_TAG_PREFIX) => {
            return Err(Failure::of(args.sources[0].display(), format!("a file tagged {tag} must stay native")));
        }
        Some(_) => {
            terminal::say(format_args!("warning: {destination}: its format cannot keep the source's application tag"))
        }
    }
    let fill = |writer: &mut Writer| -> Result {
        plan.for_each_record(args.opener, |record| Ok(writer.append(record).map(drop)?))?;
        Ok(writer.set_metadata(plan.metadata.as_deref())?)
    };
    let writer = options.open_with(&args.destination, fill);
    writer.map_err(|failure| failure.leaving(format_args!("{destination} was not created")))?.close()?;
    terminal::say_on_terminal(format_args!("copied {} to {destination}", terminal::counted(plan.records, "record")));
    Ok(())
}

/// What the new file will hold.
#[derive(Default)]
struct Plan<'a> {
    parts: Vec<Part<'a>>,
    records: u64,
    metadata: Option<Vec<u8>>,
    application: Option<(String, u32)>,
}

/// Sources are opened again when their turn comes, since there may be more than a process can hold open.
struct Part<'a> {
    path: &'a Path,
    file_id: u64,
    /// An old-format source stays open, since it has no id to be known again by. So does a series, whose files change.
    kept: Option<Source>,
    records: Range<u64>,
}

impl<'a> Plan<'a> {
    fn new(args: &'a Args) -> Result<Self> {
        let mut plan = Self::default();
        let (wanted, mut earlier_records) = (args.range.unwrap_or(Numbers::ALL), 0);
        for path in &args.sources {
            interrupt::check()?;
            let source = args.opener.open_log(path)?;
            let info = source.latest_info();
            if !plan.parts.is_empty() && info.application != plan.application {
                let cause = format!("its application tag differs from that of {}", args.sources[0].display());
                return Err(Failure::of(path.display(), cause));
            }
            if let Some((tag, _)) = &info.application
                && tag.starts_with(LIBRARY_TAG_PREFIX)
                && (args.sources.len() > 1 || args.range.is_some())
            {
                return Err(Failure::of(path.display(), format!("a file tagged {tag} is copied only whole and alone")));
            }
            plan.application = info.application;
            if let Some(metadata) = source.metadata()? {
                plan.metadata = Some(metadata.to_vec());
            }
            source.check_not_dropped(wanted.named_start(earlier_records))?;
            let records = wanted.within(source.numbers(), earlier_records);
            earlier_records = source.numbers().end.saturating_add(earlier_records);
            plan.records += records.end - records.start;
            let kept = (info.format != Format::Native || matches!(source, Source::Series(_))).then_some(source);
            plan.parts.push(Part { path, file_id: info.file_id, kept, records });
        }
        Ok(plan)
    }

    fn for_each_record(&self, opener: Opener, mut visit: impl FnMut(&[u8]) -> Result) -> Result {
        let progress = terminal::record_progress(self.records);
        for part in &self.parts {
            let source = part.kept.clone().map_or_else(|| opener.open_log(part.path), Ok)?;
            let is_same = part.kept.is_some() || source.latest_info().file_id == part.file_id;
            if !is_same || source.numbers().end < part.records.end {
                return Err(Failure::of(part.path.display(), "was replaced during the copy"));
            }
            source.scan(part.records.clone(), |batch| {
                interrupt::check()?;
                batch.iter().try_for_each(&mut visit)?;
                progress.inc(batch.len() as u64);
                Ok(ControlFlow::Continue(()))
            })?;
        }
        Ok(())
    }
}
