//! What other programs do to files, in a form that every platform takes.

use std::fs::{self, File};
use std::io::{Seek, SeekFrom, Write};
use std::path::Path;

/// Sorted, and without the files that Windows has yet to delete because they are open.
pub fn names_in(folder: &Path) -> Vec<String> {
    let names = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = names.filter(|name| !(cfg!(windows) && name.ends_with(".deleted"))).collect();
    names.sort();
    names
}

pub fn write_at(mut file: &File, bytes: &[u8], offset: u64) {
    file.seek(SeekFrom::Start(offset)).unwrap();
    file.write_all(bytes).unwrap();
}

/// Removes a file that may be open. On Windows such a file may keep its name until it is closed, so it moves first.
pub fn unlink(path: &Path) {
    let aside = path.with_file_name(format!(".{}", fastrand::u64(..)));
    fs::rename(path, &aside).unwrap();
    fs::remove_file(aside).unwrap();
}

/// Moves a file over one that may be open, which Windows may not do in one step.
pub fn rename_over(from: &Path, to: &Path) {
    if cfg!(windows) {
        unlink(to);
    }
    fs::rename(from, to).unwrap();
}

/// Windows has no modes, so there this does nothing, and neither does [`assert_mode`].
#[cfg_attr(windows, allow(unused_variables))]
pub fn set_mode(path: &Path, mode: u32) {
    #[cfg(unix)]
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode)).unwrap();
}

#[track_caller]
#[cfg_attr(windows, allow(unused_variables))]
pub fn assert_mode(path: &Path, mode: u32) {
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o777, mode, "{}", path.display());
}
