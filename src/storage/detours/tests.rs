use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;

use crate::storage::sim::{Disk, Rules};
use crate::storage::{Device, OpenMode, Volume};

const FOLDER: &str = "/folder";
const PATH: &str = "/folder/file";

fn create(volume: &dyn Volume, path: &str, bytes: &[u8]) -> Arc<dyn Device> {
    let file = volume.open(Path::new(path), OpenMode::CreateNew(0o666)).unwrap();
    file.write_all_at(bytes, 0).unwrap();
    file.sync().unwrap();
    volume.sync_folder(Path::new(FOLDER)).unwrap();
    file
}

fn read(volume: &dyn Volume) -> Option<u8> {
    let mut byte = [0];
    volume.open(Path::new(PATH), OpenMode::Read).ok()?.read_at(&mut byte, 0).unwrap();
    Some(byte[0])
}

#[test]
fn the_simulated_disk_refuses_what_windows_does() {
    let process = Disk::with_rules(Rules::Windows, 0).process();
    let file = create(&process, PATH, b"old");
    create(&process, "/folder/new", b"new");
    assert!(process.rename(Path::new("/folder/new"), Path::new(PATH)).is_err());
    let _ = file.map(3);
    assert!((0..20).all(|_| file.set_len(1).is_err() && process.remove(Path::new(PATH)).is_err()));
    file.set_len(4).unwrap();
}

#[test]
fn a_power_cut_in_a_swap_leaves_one_file_or_the_other_and_a_removed_file_stays_removed() {
    let (disk, mut random, mut vacancies) = (Disk::with_rules(Rules::Windows, 0), Rng::with_seed(0), 0);
    let volume = disk.process().volume();
    let mut held = vec![create(&*volume, PATH, &[0])];
    disk.record_crash_points();
    for version in 1..4 {
        held.push(create(&*volume, "/folder/new", &[version]));
        volume.rename(Path::new("/folder/new"), Path::new(PATH)).unwrap();
        for point in disk.take_crash_points().iter().flat_map(|point| [point; 20]) {
            let disk = point.power_cut(&mut random);
            vacancies += u32::from(disk.contents(PATH).is_none());
            let volume = disk.process().volume();
            if random.bool() {
                create(&*volume, "/folder/rival", &[9]);
                volume.rename_new(Path::new("/folder/rival"), Path::new(PATH)).unwrap_err();
            }
            assert!([Some(version - 1), Some(version)].contains(&read(&*volume)));
            if random.bool() {
                volume.open(Path::new(PATH), OpenMode::Write).unwrap();
                assert!(disk.contents(PATH).is_some(), "a writer completes the swap");
            }
            volume.remove(Path::new(PATH)).unwrap();
            assert_eq!(read(&*volume), None);
        }
    }
    assert!(vacancies > 0);
}

#[test]
fn a_mapped_file_loses_its_name_at_once_and_its_space_at_a_later_removal() {
    let volume = Disk::with_rules(Rules::Windows, 0).process().volume();
    let names = || volume.list(Path::new(FOLDER)).unwrap();
    let mapped = create(&*volume, PATH, &[1]);
    let _ = mapped.map(1);
    volume.remove(Path::new(PATH)).unwrap();
    assert_eq!(read(&*volume), None);
    let [deleted] = &names()[..] else { panic!("{:?}", names()) };
    drop(mapped);
    for _ in 0..20 {
        create(&*volume, PATH, &[2]);
        volume.remove(Path::new(PATH)).unwrap();
    }
    assert!(!names().contains(deleted));
}
