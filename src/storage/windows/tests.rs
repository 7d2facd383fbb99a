use std::fs::{self, File};
use std::os::windows::fs::OpenOptionsExt;
use std::time::Duration;

use super::{lock, os_volume};
use crate::storage::{OpenMode, WRITER_BYTE};
use crate::{ErrorKind, Reader, Writer};

#[test]
fn a_path_may_be_long_and_in_any_script() {
    let folder = tempfile::tempdir().unwrap();
    let deep = folder.path().join("日誌".repeat(30)).join("é".repeat(120)).join("x".repeat(200));
    fs::create_dir_all(&deep).unwrap();
    let path = deep.join("журнал.capture");
    let mut writer = Writer::open(&path).unwrap();
    writer.rewrite(|new| new.append(b"kept").map(drop)).unwrap();
    assert_eq!(Reader::open(&path).unwrap().get(0).unwrap().unwrap(), b"kept");
    writer.remove_file().unwrap();
    assert_eq!(fs::read_dir(deep).unwrap().count(), 0);
}

#[test]
fn asking_for_a_writer_never_turns_one_away() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let [asker, writer] = [OpenMode::Read, OpenMode::Write].map(|mode| os_volume().open(file.path(), mode).unwrap());
    assert!(!asker.is_locked() && writer.try_lock(false).unwrap() && asker.is_locked());
    writer.unlock().unwrap();
    assert!(!asker.is_locked());
    // As if it were stopped in the middle of asking.
    asker.lock_range(WRITER_BYTE.start - 1..WRITER_BYTE.start).unwrap();
    assert!(writer.try_lock(false).unwrap());
}

#[test]
fn the_lock_of_capture_files_writer_keeps_this_one_out() {
    let file = tempfile::NamedTempFile::new().unwrap();
    lock::lock_range(file.as_file(), 0x7FFF_FFFF_FFFF_FFFE..0x7FFF_FFFF_FFFF_FFFF).unwrap();
    assert!(matches!(Writer::open(&file).unwrap_err().kind(), ErrorKind::Locked));
}

#[test]
fn a_program_that_forbids_moving_the_file_is_awaited_and_then_reported() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log.capture");
    let mut writer = Writer::options().open_with(&path, |new| new.append(b"old").map(drop)).unwrap();
    // It lets others read and write, as Python's `open` does.
    let holder = File::options().read(true).share_mode(3).open(&path).unwrap();
    let fill = |new: &mut Writer| new.append(b"new").map(drop);
    assert!(matches!(writer.rewrite(fill).unwrap_err().kind(), ErrorKind::Io(_)));
    assert_eq!(Reader::open(&path).unwrap().get(0).unwrap().unwrap(), b"old");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);

    let letting_go = |new: &mut Writer| {
        std::thread::spawn(|| {
            std::thread::sleep(Duration::from_millis(50));
            drop(holder);
        });
        fill(new)
    };
    writer.rewrite(letting_go).unwrap();
    assert_eq!(Reader::open(&path).unwrap().get(0).unwrap().unwrap(), b"new");
}

#[test]
fn a_private_file_has_fewer_people_on_its_list_and_a_replacement_keeps_the_list() {
    if std::env::var_os("WINECONFIGDIR").is_some() {
        let notice = "SKIPPED storage::windows::tests: wine adds the folder's entries to every access list\n";
        return std::io::Write::write_all(&mut std::io::stderr(), notice.as_bytes()).unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let entries = [0o600, 0o666].map(|mode| {
        let path = folder.path().join(mode.to_string());
        let count = || super::permissions::entry_count(&File::open(&path).unwrap());
        let mut writer = Writer::options().mode(mode).open(&path).unwrap();
        let before = count();
        writer.rewrite(|_| Ok::<_, crate::Error>(())).unwrap();
        assert_eq!(count(), before);
        before
    });
    assert!(entries[0] < entries[1], "{entries:?}");
}
