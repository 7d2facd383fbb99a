//! Reads and splits inputs on a thread of their own, so that waiting for them can be timed and interrupted.

use std::io::{self, BufRead, Read};
use std::mem;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::thread;
use std::time::Duration;

use encoding_rs::{Encoding, UTF_8};
use indicatif::ProgressBar;

use super::sniff::{self, Evidence};
use super::split::{Base64Lines, Chunk, Delimited, Framed, Splitter, Whole};
use super::text::Text;
use super::{Input, read_some};
use crate::failure::{Failure, Result};
use crate::options::Format;
use crate::{interrupt, terminal};

const CHUNK_BYTES: usize = 256 << 10;
const CHUNKS_AHEAD: usize = 8;
/// A longer record is streamed to the writer rather than collected here.
const LONG_RECORD_BYTES: usize = 4 << 20;

enum Message {
    Started(Input),
    Chunk(Chunk),
    Failed(Failure),
    Finished,
}

/// The records of a list of inputs.
pub struct Feed {
    messages: Receiver<Message>,
    spent_chunks: Sender<Chunk>,
    input_name: String,
    chunk: Chunk,
    next_record: usize,
    /// The start of a record, from earlier chunks.
    carried: Vec<u8>,
    joined: Vec<u8>,
}

impl Feed {
    pub fn start(
        inputs: Vec<Input>,
        format: Format,
        encoding: Option<&'static Encoding>,
        progress: ProgressBar,
    ) -> Result<Self> {
        let (sender, messages) = mpsc::sync_channel(CHUNKS_AHEAD);
        let (spent_chunks, reusable_chunks) = mpsc::channel();
        let producer = Producer { format, encoding, progress, messages: sender, reusable_chunks };
        // Never joined: it may be waiting on an idle pipe when the command ends.
        let thread = thread::Builder::new().spawn(move || producer.run(inputs));
        thread.map_err(|error| Failure::of("cannot start a thread", error))?;
        Ok(Self {
            messages,
            spent_chunks,
            input_name: String::new(),
            chunk: Chunk::default(),
            next_record: 0,
            carried: Vec::new(),
            joined: Vec::new(),
        })
    }

    pub fn input_name(&self) -> &str {
        &self.input_name
    }

    /// The next record that has arrived whole.
    #[inline]
    pub fn next_record(&mut self) -> Option<&[u8]> {
        let bytes = &self.chunk.bytes[self.chunk.records.get(self.next_record)?.clone()];
        self.next_record += 1;
        if self.carried.is_empty() {
            return Some(bytes);
        }
        self.joined.clear();
        mem::swap(&mut self.joined, &mut self.carried);
        self.joined.extend_from_slice(bytes);
        Some(&self.joined)
    }

    /// Once [`Self::next_record`] has run out, waits up to `timeout` for more. Returns false after the last input.
    pub fn wait(&mut self, timeout: Duration) -> Result<bool> {
        self.carried.extend_from_slice(&self.chunk.bytes[mem::take(&mut self.chunk.unfinished)]);
        let message = self.messages.recv_timeout(timeout.min(interrupt::CHECK_INTERVAL));
        // Ctrl-C also ends the program that fills the pipe, and that end of input must not be committed.
        interrupt::check()?;
        match message {
            Ok(Message::Started(input)) => self.input_name = input.to_string(),
            Ok(Message::Chunk(chunk)) => {
                let _ = self.spent_chunks.send(mem::replace(&mut self.chunk, chunk));
                self.next_record = 0;
            }
            Ok(Message::Failed(failure)) => return Err(failure),
            Ok(Message::Finished) => return Ok(false),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Err(Failure::of(&self.input_name, "reading stopped early")),
        }
        Ok(true)
    }

    /// Whether the record under way should be taken with [`Self::stream_record`].
    pub fn is_in_long_record(&self) -> bool {
        self.carried.len() > LONG_RECORD_BYTES
    }

    /// Lets `consume` read the record under way as it arrives. A failure of the input overrides what it returns.
    pub fn stream_record<T>(&mut self, consume: impl FnOnce(&mut dyn Read) -> T) -> Result<T> {
        let piece = io::Cursor::new(mem::take(&mut self.carried));
        let mut record = RecordStream { feed: self, piece, is_last_piece: false, failure: None };
        let consumed = consume(&mut record);
        record.failure.map_or(Ok(consumed), Err)
    }
}

struct RecordStream<'a> {
    feed: &'a mut Feed,
    piece: io::Cursor<Vec<u8>>,
    is_last_piece: bool,
    failure: Option<Failure>,
}

impl Read for RecordStream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.piece.fill_buf()?.is_empty() && !self.is_last_piece {
            self.piece.set_position(0);
            let piece = self.piece.get_mut();
            piece.clear();
            if let Some(end) = self.feed.next_record() {
                piece.extend_from_slice(end);
                self.is_last_piece = true;
            } else if let Err(failure) = self.feed.wait(Duration::MAX) {
                self.failure = Some(failure);
                return Err(io::Error::other("the input failed"));
            } else {
                mem::swap(piece, &mut self.feed.carried);
            }
        }
        self.piece.read(buffer)
    }
}

struct Producer {
    format: Format,
    encoding: Option<&'static Encoding>,
    progress: ProgressBar,
    messages: SyncSender<Message>,
    reusable_chunks: Receiver<Chunk>,
}

impl Producer {
    fn run(self, inputs: Vec<Input>) {
        let outcome = inputs.iter().try_for_each(|input| self.read(input).map_err(|error| Failure::of(input, error)));
        let _ = self.send(outcome.map_or_else(Message::Failed, |()| Message::Finished));
    }

    fn send(&self, message: Message) -> io::Result<()> {
        self.messages.send(message).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn read(&self, input: &Input) -> io::Result<()> {
        self.send(Message::Started(input.clone()))?;
        let source = self.progress.wrap_read(input.open()?);
        match self.format {
            Format::Text => self.read_text(input, source),
            Format::Lines => self.split(source, Delimited::new(b'\n')),
            Format::Nul => self.split(source, Delimited::new(0)),
            Format::Framed => self.split(source, Framed::default()),
            Format::Base64 => self.split(source, Base64Lines::default()),
            Format::Whole => self.split(source, Whole),
        }
    }

    fn read_text(&self, input: &Input, source: impl Read + 'static) -> io::Result<()> {
        let (source, evidence) = sniff::find_encoding(sniff::unpack(source)?.0)?;
        let encoding = match (evidence, self.encoding) {
            (Evidence::ByteOrderMark(marked), None) if marked == UTF_8 => None,
            (Evidence::ByteOrderMark(marked), _) => Some(marked),
            (Evidence::LooksLike(likely), None) => {
                let name = likely.name();
                terminal::say(format_args!("warning: {input}: read as {name}, which it looks like; see --encoding"));
                Some(likely)
            }
            (_, named) => named,
        };
        self.split(source, Text::new(input.to_string(), encoding))
    }

    fn split(&self, mut source: impl Read, mut splitter: impl Splitter) -> io::Result<()> {
        loop {
            let mut chunk = self.reusable_chunks.try_recv().unwrap_or_default();
            chunk.records.clear();
            chunk.bytes.resize(CHUNK_BYTES, 0);
            let count = read_some(&mut source, &mut chunk.bytes)?;
            chunk.bytes.truncate(count);
            splitter.split(&mut chunk, count == 0)?;
            self.send(Message::Chunk(chunk))?;
            if count == 0 {
                return Ok(());
            }
        }
    }
}
