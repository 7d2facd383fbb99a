//! Builds and edits old-format files byte by byte, with no help from the crate.

use std::io::Write;

use flate2::write::ZlibEncoder;
use flate2::{Compression, Crc};

/// Offsets within a master.
pub const SERIAL: usize = 4;
pub const LIMIT: usize = 8;
pub const TAIL_LEN: usize = 16;
pub const METADATA: usize = 20;
pub const ENTRY_COUNT: usize = 32;
pub const ENTRIES: usize = 36;

#[derive(Clone, Copy, Debug)]
pub struct Layout<'a> {
    pub magic: &'a [u8],
    pub version: u32,
    pub page: usize,
    pub block: usize,
    pub fan_out: usize,
}

pub const CAPTURE: Layout = Layout { magic: b"MioCapture", version: 2, page: 4096, block: 32768, fan_out: 32 };
/// Small enough to damage at every byte.
pub const TINY: Layout = Layout { magic: b"MioCapture", version: 2, page: 256, block: 256, fan_out: 4 };

pub fn pointer(block: usize, offset: usize) -> Vec<u8> {
    [&(block as u64).to_be_bytes()[..], &(offset as u32).to_be_bytes()].concat()
}

/// A record, a metadata value or a block, as stored.
pub fn sized(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

pub fn zlib(content: &[u8]) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

impl Layout<'_> {
    pub fn slot(&self, slot: usize) -> usize {
        (self.magic.len() + 17).next_multiple_of(self.page) + slot * (2 * self.page + self.block)
    }

    pub fn data_start(&self) -> usize {
        self.slot(2)
    }

    pub fn serials(&self, file: &[u8]) -> [u32; 2] {
        [0, 1].map(|slot| u32::from_be_bytes(file[self.slot(slot) + SERIAL..][..4].try_into().unwrap()))
    }

    /// Overwrites part of a master, and puts its CRC right.
    pub fn patch(&self, file: &mut [u8], slot: usize, offset: usize, bytes: &[u8]) {
        let master = &mut file[self.slot(slot)..self.slot(slot + 1)];
        master[offset..][..bytes.len()].copy_from_slice(bytes);
        let mut crc = Crc::new();
        crc.update(&master[4..]);
        master[..4].copy_from_slice(&crc.sum().to_be_bytes());
    }

    pub fn empty(&self, serials: [u32; 2]) -> Vec<u8> {
        let mut file = [self.magic, &[0]].concat();
        for number in [self.version, self.page as u32, self.block as u32, self.fan_out as u32] {
            file.extend(number.to_be_bytes());
        }
        file.resize(self.data_start(), 0);
        for (slot, serial) in serials.into_iter().enumerate() {
            self.patch(&mut file, slot, SERIAL, &serial.to_be_bytes());
            self.patch(&mut file, slot, LIMIT, &(self.data_start() as u64).to_be_bytes());
        }
        file
    }

    /// A file whose current master, in slot 0, has these stored blocks, this tail and these heights and pointers.
    pub fn file(&self, blocks: &[u8], tail: &[u8], entries: &[(u8, Vec<u8>)]) -> Vec<u8> {
        let mut file = self.empty([2, 1]);
        file.extend_from_slice(blocks);
        let limit = file.len();
        let partial_page = file.split_off(limit - limit % self.page);
        let stored_entries: Vec<u8> = entries.iter().flat_map(|(height, at)| [&[*height], &at[..]].concat()).collect();
        self.patch(&mut file, 0, LIMIT, &(limit as u64).to_be_bytes());
        self.patch(&mut file, 0, TAIL_LEN, &(tail.len() as u32).to_be_bytes());
        self.patch(&mut file, 0, ENTRY_COUNT, &(entries.len() as u32).to_be_bytes());
        self.patch(&mut file, 0, ENTRIES, &stored_entries);
        self.patch(&mut file, 0, self.page, &partial_page);
        self.patch(&mut file, 0, 2 * self.page, tail);
        file
    }
}
