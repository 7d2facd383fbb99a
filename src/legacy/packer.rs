//! Adds items to a master in memory, closing blocks and nodes at just the points where the old libraries do. No I/O.

use std::io;

use flate2::{Compress, Compression, FlushCompress, Status};
use zerocopy::IntoBytes;

use super::master::{LENGTH_BYTES, Pointer};
use super::{Header, Master};
use crate::error::ErrorKind;

/// How much room the compressor gets at a time: at least the first, and at most the second.
const ROOM_BYTES: (usize, usize) = (32 << 10, 16 << 20);

pub(super) struct Packer {
    /// After an error, this must be replaced.
    pub master: Master,
    block_bytes: usize,
    fan_out: usize,
    deflater: Option<Compress>,
}

impl Packer {
    pub fn new(header: &Header, master: Master) -> Self {
        Self { master, block_bytes: header.block_bytes(), fan_out: header.fan_out(), deflater: None }
    }

    /// Whether adding `record` would close neither a block nor a node.
    pub fn takes_only_a_copy(&self, record: &[u8]) -> bool {
        self.master.tail.len() + LENGTH_BYTES + record.len() < self.block_bytes
            && self.master.edge.first().map_or(0, Vec::len) + 1 < self.fan_out
    }

    pub fn push_record(&mut self, record: &[u8]) -> Result<(), ErrorKind> {
        let mut pointer = self.push_sized(record)?;
        self.master.records += 1;
        for level in 0.. {
            if level == self.master.edge.len() {
                self.master.edge.push(Vec::new());
            }
            self.master.edge[level].push(pointer);
            if self.master.edge[level].len() < self.fan_out {
                break;
            }
            let node = std::mem::replace(&mut self.master.edge[level], Vec::with_capacity(self.fan_out));
            pointer = self.push_item(&[], node.as_bytes())?;
        }
        Ok(())
    }

    pub fn set_metadata(&mut self, metadata: Option<&[u8]>) -> Result<(), ErrorKind> {
        self.master.metadata = metadata.map(|bytes| self.push_sized(bytes)).transpose()?;
        Ok(())
    }

    fn push_sized(&mut self, bytes: &[u8]) -> Result<Pointer, ErrorKind> {
        self.push_item(&stored_length(bytes.len())?, bytes)
    }

    fn push_item(&mut self, prefix: &[u8], body: &[u8]) -> Result<Pointer, ErrorKind> {
        let pointer = self.master.end();
        self.master.tail.extend_from_slice(prefix);
        if self.master.tail.len() + body.len() < self.block_bytes {
            self.master.tail.extend_from_slice(body);
        } else {
            self.close_block(body)?;
        }
        Ok(pointer)
    }

    /// Compresses the tail and then `last`, which may be too large to copy, into a block.
    fn close_block(&mut self, last: &[u8]) -> Result<(), ErrorKind> {
        let Master { tail, unwritten, limit, .. } = &mut self.master;
        let deflater = self.deflater.get_or_insert_with(|| Compress::new(Compression::default(), true));
        deflater.reset();
        let start = unwritten.len();
        unwritten.extend_from_slice(&[0; LENGTH_BYTES]);
        let deflated = deflate(deflater, tail, unwritten, FlushCompress::None)
            .and_then(|()| deflate(deflater, last, unwritten, FlushCompress::Finish))
            .and_then(|()| stored_length(unwritten.len() - start - LENGTH_BYTES));
        let length = deflated.inspect_err(|_| unwritten.truncate(start))?;
        unwritten[start..][..LENGTH_BYTES].copy_from_slice(&length);
        *limit += (unwritten.len() - start) as u64;
        tail.clear();
        Ok(())
    }
}

fn stored_length(len: usize) -> Result<[u8; LENGTH_BYTES], ErrorKind> {
    u32::try_from(len).map(u32::to_be_bytes).map_err(|_| ErrorKind::TooLarge { what: "block", limit: u32::MAX.into() })
}

fn deflate(
    deflater: &mut Compress,
    mut input: &[u8],
    out: &mut Vec<u8>,
    flush: FlushCompress,
) -> Result<(), ErrorKind> {
    while !input.is_empty() || flush == FlushCompress::Finish {
        if out.capacity() - out.len() < ROOM_BYTES.0 {
            let room = out.len().clamp(ROOM_BYTES.0, ROOM_BYTES.1);
            out.try_reserve_exact(room).map_err(|_| ErrorKind::OutOfMemory { bytes: (out.len() + room) as u64 })?;
        }
        let consumed = deflater.total_in();
        if deflater.compress_vec(input, out, flush).map_err(io::Error::from)? == Status::StreamEnd {
            break;
        }
        input = &input[(deflater.total_in() - consumed) as usize..];
    }
    Ok(())
}
