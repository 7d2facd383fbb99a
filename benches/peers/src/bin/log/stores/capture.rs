//! capturefile, with default options but for the codec and two compression threads.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use capturefile::{Codec, Cursor, Reader, Writer};
use peers::{Corpus, Digest};

use super::{Appender, MISSING, Snapshot, View};

const FILE: &str = "log.capture";

pub fn create(folder: &Path, codec: Codec) -> Result<Box<dyn Appender>> {
    Ok(Box::new(Writer::options().codec(codec).threads(2).open(folder.join(FILE))?))
}

pub fn open(folder: &Path) -> Result<Box<dyn Snapshot>> {
    Ok(Box::new(Reader::open(folder.join(FILE))?))
}

impl Appender for Writer {
    fn commit(&mut self, corpus: &Corpus, numbers: Range<u64>) -> Result<()> {
        for (_, record) in corpus.numbered(numbers) {
            self.append(record)?;
        }
        Writer::commit(self)?;
        Ok(())
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(Writer::close(*self)?)
    }
}

impl Snapshot for Reader {
    fn view(&self) -> Result<Box<dyn View + '_>> {
        Ok(Box::new(CaptureView { reader: self, cursor: self.cursor() }))
    }
}

struct CaptureView<'a> {
    reader: &'a Reader,
    cursor: Cursor,
}

impl View for CaptureView<'_> {
    fn get_each(&mut self, numbers: &[u64], digest: &mut Digest) -> Result<()> {
        for &number in numbers {
            digest.add(self.cursor.get(number)?.context(MISSING)?);
        }
        Ok(())
    }

    fn get_many(&mut self, numbers: &[u64], digest: &mut Digest) -> Result<()> {
        for record in self.cursor.get_many(numbers)?.iter() {
            digest.add(record);
        }
        Ok(())
    }

    fn scan(&mut self) -> Result<Digest> {
        let mut digest = Digest::default();
        let mut scan = self.reader.scan(0..self.reader.len());
        while let Some(batch) = scan.next_batch()? {
            for record in batch.iter() {
                digest.add(record);
            }
        }
        Ok(digest)
    }
}
