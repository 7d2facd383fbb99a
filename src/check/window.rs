//! Buffered positioned reads that get past bad sectors.

use std::io;

use crate::buffer::Buffer;
use crate::error::ErrorKind;
use crate::storage::{Device, is_bad_sector};

pub(super) const READ_AHEAD_BYTES: usize = 256 << 10;
const SECTOR_BYTES: u64 = 4096;
const MAX_KEPT_BYTES: usize = 8 << 20;

pub(super) struct Window<'a> {
    device: &'a dyn Device,
    read_ahead: usize,
    start: u64,
    bytes: Buffer,
}

impl<'a> Window<'a> {
    pub fn new(device: &'a dyn Device, read_ahead: usize) -> Self {
        Self { device, read_ahead, start: 0, bytes: Buffer::default() }
    }

    /// The `len` bytes at `offset`, or fewer if the file ends first.
    #[inline]
    pub fn get(&mut self, offset: u64, len: usize) -> Result<&[u8], ErrorKind> {
        if offset < self.start || offset + len as u64 > self.start + self.bytes.len() as u64 {
            self.fill(offset, len.max(self.read_ahead))?;
        }
        let rest = &self.bytes[(offset - self.start) as usize..];
        Ok(&rest[..len.min(rest.len())])
    }

    pub fn release_if_large(&mut self) {
        if self.bytes.heap_bytes() > MAX_KEPT_BYTES {
            self.bytes = Buffer::default();
        }
    }

    fn fill(&mut self, offset: u64, len: usize) -> Result<(), ErrorKind> {
        self.release_if_large();
        self.start = offset;
        self.bytes.truncate(0);
        let len = self.device.len()?.saturating_sub(offset).min(len as u64) as usize;
        let read = match self.device.read_up_to(self.bytes.extend(len)?, offset) {
            Err(error) if is_bad_sector(&error) => self.fill_by_sector(),
            read => read,
        };
        self.bytes.truncate(*read.as_ref().unwrap_or(&0));
        Ok(read.map(drop)?)
    }

    /// Zeros stand in for what the disk cannot read, and then fail their checksums like any other damage.
    fn fill_by_sector(&mut self) -> io::Result<usize> {
        let mut done = 0;
        while done < self.bytes.len() {
            let offset = self.start + done as u64;
            let end = self.bytes.len().min(done + (SECTOR_BYTES - offset % SECTOR_BYTES) as usize);
            match self.device.read_up_to(&mut self.bytes[done..end], offset) {
                Ok(count) if done + count < end => return Ok(done + count),
                Ok(_) => {}
                Err(error) if is_bad_sector(&error) => self.bytes[done..end].fill(0),
                Err(error) => return Err(error),
            }
            done = end;
        }
        Ok(done)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::Identity;

    /// 20,000 ones, whose second sector fails with this error number.
    struct FailingDisk(i32);

    impl Device for FailingDisk {
        fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
            if offset < 8192 && offset + buffer.len() as u64 > 4096 {
                return Err(io::Error::from_raw_os_error(self.0));
            }
            buffer.fill(1);
            Ok(buffer.len())
        }
        fn len(&self) -> io::Result<u64> {
            Ok(20_000)
        }
        fn identity(&self) -> Identity {
            unreachable!()
        }
        fn set_len(&self, _: u64) -> io::Result<()> {
            unreachable!()
        }
        fn write_at(&self, _: &[u8], _: u64) -> io::Result<usize> {
            unreachable!()
        }
        fn sync(&self) -> io::Result<()> {
            unreachable!()
        }
        fn try_lock(&self, _: bool) -> io::Result<bool> {
            unreachable!()
        }
        fn unlock(&self) -> io::Result<()> {
            unreachable!()
        }
    }

    #[test]
    fn a_bad_sector_costs_only_itself() {
        let expected = [vec![1; 3996], vec![0; 4096], vec![1; 20_000 - 8192]].concat();
        assert_eq!(Window::new(&FailingDisk(libc::EIO), 0).get(100, 30_000).unwrap(), expected);
    }

    #[test]
    fn other_errors_are_not_taken_for_damage() {
        assert!(matches!(Window::new(&FailingDisk(libc::ESTALE), 0).get(100, 30_000), Err(ErrorKind::Io(_))));
    }
}
