//! `capture copy`

use std::ops::Range;
use std::path::{Path, PathBuf};

use capturefile::{Reader, Writer};

use crate::failure::{Failure, Result};
use crate::options::{self, Codec};
use crate::{interrupt, terminal};

/// Files whose tag starts like this are structures of the library's, whose records refer to each other by number.
const LIBRARY_TAG_PREFIX: &str = "capturefile.";

/// Copy records into a new file: to join files, take a range or change the codec
///
/// DEST gets the sources' application tag, and the metadata of the last source that has any. It appears only when it
/// is complete.
#[derive(clap::Args)]
pub struct Args {
    /// Capture files, joined in this order
    #[arg(value_name = "SOURCE", required = true)]
    sources: Vec<PathBuf>,
    /// The new file, which must not exist
    #[arg(value_name = "DEST")]
    destination: PathBuf,
    /// Only records from A up to, but not including, B, counted through all sources; either may be left out
    #[arg(long, value_name = "A..B", value_parser = options::parse_range)]
    range: Option<Range<u64>>,
    /// How the new file is compressed
    #[arg(long, value_enum, default_value_t)]
    codec: Codec,
}

pub fn run(args: Args) -> Result {
    let destination = args.destination.display();
    if args.destination.symlink_metadata().is_ok() {
        return Err(Failure::of(destination, "already exists; copy only makes new files"));
    }
    interrupt::catch()?;
    let plan = Plan::new(&args)?;
    let mut options = Writer::options().create_new(true).codec(args.codec.into());
    if let Some((tag, version)) = &plan.application {
        options = options.application(tag, *version);
    }
    let fill = |writer: &mut Writer| -> Result {
        plan.for_each_record(|record| Ok(writer.append(record).map(drop)?))?;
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
    records: Range<u64>,
}

impl<'a> Plan<'a> {
    fn new(args: &'a Args) -> Result<Self> {
        let mut plan = Self::default();
        let mut wanted = options::clip(args.range.clone(), u64::MAX);
        for path in &args.sources {
            interrupt::check()?;
            let reader = Reader::open(path)?;
            let info = reader.info();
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
            if let Some(metadata) = reader.metadata()? {
                plan.metadata = Some(metadata.to_vec());
            }
            let records = options::clip(Some(wanted.clone()), reader.len());
            wanted = wanted.start - records.start..wanted.end - records.end;
            plan.records += records.end - records.start;
            plan.parts.push(Part { path, file_id: info.file_id, records });
        }
        Ok(plan)
    }

    fn for_each_record(&self, mut visit: impl FnMut(&[u8]) -> Result) -> Result {
        let progress = terminal::record_progress(self.records);
        for part in &self.parts {
            let reader = Reader::open(part.path)?;
            if reader.info().file_id != part.file_id || reader.len() < part.records.end {
                return Err(Failure::of(part.path.display(), "was replaced during the copy"));
            }
            let mut scan = reader.scan(part.records.clone());
            while let Some(batch) = scan.next_batch()? {
                interrupt::check()?;
                batch.iter().try_for_each(&mut visit)?;
                progress.inc(batch.len() as u64);
            }
        }
        Ok(())
    }
}
