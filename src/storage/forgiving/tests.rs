use super::*;
use crate::storage::platform::bad_sector;

/// 20,000 ones, whose second sector fails with this error.
struct FailingDisk(fn() -> io::Error);

impl ByteSource for FailingDisk {
    fn length(&self) -> io::Result<u64> {
        Ok(20_000)
    }

    fn read_ranges(&self, ranges: &mut [(u64, &mut [u8])]) -> io::Result<()> {
        let [(offset, buffer)] = ranges else { unreachable!() };
        if *offset < 8192 && *offset + buffer.len() as u64 > 4096 {
            return Err(self.0());
        }
        buffer.fill(1);
        Ok(())
    }
}

fn read_past(error: fn() -> io::Error) -> io::Result<Vec<u8>> {
    let mut bytes = vec![9; 20_000];
    Forgiving(Arc::new(FailingDisk(error))).read(&mut bytes, 100).map(|()| bytes)
}

#[test]
fn a_bad_sector_costs_only_itself() {
    let expected = [vec![1; 3996], vec![0; 4096], vec![1; 20_000 - 8192], vec![0; 100]].concat();
    assert_eq!(read_past(bad_sector).unwrap(), expected);
}

#[test]
fn other_errors_are_not_taken_for_damage() {
    let stale = read_past(|| io::ErrorKind::StaleNetworkFileHandle.into());
    assert_eq!(stale.unwrap_err().kind(), io::ErrorKind::StaleNetworkFileHandle);
}
