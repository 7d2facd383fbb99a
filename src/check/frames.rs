//! Frames one after another, with no help from the index.
//!
//! A header that passes its check is trusted for the frame's length, even if the payload then fails. So a walk never
//! goes back, and takes linear time whatever the file holds.

use std::ops::Range;

use zerocopy::FromBytes;

use super::window::Window;
use crate::error::{ErrorKind, Part, damaged, ensure, ensure_equal};
use crate::format::{FRAME_ALIGN, FRAME_HEADER_BYTES, FrameHeader, FrameKind};
use crate::storage::Device;

pub(super) const CUT_OFF: &str = "it is cut off by the end of the file";

#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub offset: u64,
    pub header: FrameHeader,
}

impl Frame {
    pub fn end(&self) -> u64 {
        self.offset + FRAME_HEADER_BYTES as u64 + self.header.padded_len()
    }

    pub fn part(&self) -> Part {
        self.header.kind().map_or(Part::File, FrameKind::part)
    }

    /// The records of a block.
    pub fn records(&self) -> Range<u64> {
        self.header.first_record()..self.header.first_record().saturating_add(self.header.count() as u64)
    }
}

/// Where a file's frames are.
#[derive(Clone)]
pub(super) struct Area<'a> {
    pub device: &'a dyn Device,
    pub file_id: u64,
    /// It may run past the end of a file that was cut.
    pub bytes: Range<u64>,
    pub file_bytes: u64,
}

impl<'a> Area<'a> {
    pub fn frames(&self, read_ahead: usize) -> Frames<'a> {
        Frames { area: self.clone(), window: Window::new(self.device, read_ahead) }
    }

    /// Where the bytes that exist end.
    pub fn end(&self) -> u64 {
        self.bytes.end.min(self.file_bytes)
    }
}

pub(super) struct Frames<'a> {
    pub area: Area<'a>,
    pub window: Window<'a>,
}

impl Frames<'_> {
    /// What lies at `offset`, taken as a header with no check.
    pub fn unchecked_header(&mut self, offset: u64) -> Result<FrameHeader, ErrorKind> {
        ensure(
            self.area.bytes.contains(&offset) && offset.is_multiple_of(FRAME_ALIGN as u64),
            "no frame can start there",
        )?;
        FrameHeader::read_from_bytes(self.window.get(offset, FRAME_HEADER_BYTES)?).map_err(|_| damaged(CUT_OFF))
    }

    /// The frame at `offset`, with its header checked.
    pub fn at(&mut self, offset: u64) -> Result<Frame, ErrorKind> {
        let checked = self.unchecked_header(offset).and_then(|header| {
            header.check(self.area.file_id, offset)?;
            let frame = Frame { offset, header };
            ensure(frame.end() <= self.area.bytes.end, "it runs past the committed end")?;
            ensure(frame.end() <= self.area.file_bytes, CUT_OFF).map(|()| frame)
        });
        checked.map_err(|error| error.at(Part::File, offset))
    }

    /// Like [`Self::at`], for a frame that something points at.
    pub fn expect(&mut self, kind: FrameKind, offset: u64) -> Result<Frame, ErrorKind> {
        self.at(offset)
            .and_then(|frame| ensure(frame.header.is(kind), "another kind of frame is there").map(|()| frame))
            .map_err(|error| error.at(kind.part(), offset))
    }

    /// The metadata frame that a root points at.
    pub fn metadata(&mut self, offset: u64, len: u64) -> Result<Frame, ErrorKind> {
        let frame = self.expect(FrameKind::Metadata, offset)?;
        let checked = ensure_equal("wrong length", len, frame.header.payload_len());
        checked.map(|()| frame).map_err(|error| error.at(Part::Metadata, offset))
    }

    /// The frame's payload, checked.
    pub fn payload(&mut self, frame: &Frame) -> Result<&[u8], ErrorKind> {
        let Frame { offset, header } = *frame;
        let padded = self.window.get(offset + FRAME_HEADER_BYTES as u64, header.padded_len() as usize)?;
        ensure(padded.len() as u64 == header.padded_len(), CUT_OFF)
            .and_then(|()| header.check_payload(self.area.file_id, offset, padded))
            .map_err(|error| error.at(frame.part(), offset))?;
        Ok(&padded[..header.payload_len() as usize])
    }

    /// Takes the frame at the start of `rest`. If there is none, this takes everything up to the next, and fails.
    pub fn take(&mut self, rest: &mut Range<u64>) -> Result<Frame, ErrorKind> {
        let frame = self.at(rest.start);
        match &frame {
            Ok(frame) => rest.start = frame.end(),
            Err(ErrorKind::Damaged(_)) => loop {
                rest.start = rest.start.saturating_add(FRAME_ALIGN as u64);
                if rest.is_empty() || self.starts_frame(rest.start)? {
                    break;
                }
            },
            Err(_) => {}
        }
        frame
    }

    fn starts_frame(&mut self, offset: u64) -> Result<bool, ErrorKind> {
        let header = FrameHeader::ref_from_bytes(self.window.get(offset, FRAME_HEADER_BYTES)?);
        Ok(header.is_ok_and(|header| header.is_plausible() && header.check(self.area.file_id, offset).is_ok()))
    }
}
