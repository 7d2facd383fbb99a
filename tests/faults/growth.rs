//! Costs that must stay bounded as commits, readers and files multiply.

use std::fs;

use capturefile::{Codec, Reader};

use crate::common::{ACCESSES, CODECS, commit_lines, line, needs, open, relaxed, scratch};

#[test]
fn a_record_stays_valid_while_the_file_grows_256_fold() {
    let (_folder, path) = scratch();
    let mut writer = relaxed().codec(Codec::None).open(&path).unwrap();
    commit_lines(&mut writer, 200).unwrap();
    let mut reader = Reader::open(&path).unwrap();
    let (start_bytes, record, mut cursor) =
        (reader.info().file_bytes, reader.get(7).unwrap().unwrap(), reader.cursor());
    let borrowed = cursor.get(8).unwrap().unwrap();
    // The holder waits for the other thread, so any wait for the holder would never end.
    let grow = move || {
        while reader.info().file_bytes < 256 * start_bytes {
            writer.append_fixed(1024, &vec![1; 2 << 20]).unwrap();
            writer.commit().unwrap();
            assert!(reader.refresh().unwrap());
            assert_eq!(reader.get(reader.len() - 1).unwrap().unwrap(), [1; 1024]);
        }
    };
    std::thread::spawn(grow).join().unwrap();
    assert_eq!((&*record, borrowed), (&line(7)[..], &line(8)[..]));
}

#[test]
fn tiny_commits_take_little_room_and_empty_ones_none() {
    if !needs::many_commits() {
        return;
    }
    let (_folder, path) = scratch();
    let mut writer = relaxed().codec(Codec::None).open(&path).unwrap();
    let empty_bytes = fs::metadata(&path).unwrap().len();
    // Each commit that fills the tail syncs, so short records keep this quick.
    for number in 0..100_000u64 {
        writer.append(&number.to_le_bytes()).unwrap();
        writer.commit().unwrap();
    }
    writer.close().unwrap();
    let (mut writer, before) = (relaxed().open(&path).unwrap(), fs::read(&path).unwrap());
    assert!(before.len() as u64 - empty_bytes < 800_000 * 101 / 100);
    (0..1000).for_each(|_| assert_eq!(writer.commit().unwrap().written_bytes, 0));
    assert_eq!(fs::read(&path).unwrap(), before);
    let records = Reader::open(&path).unwrap().iter().map(|record| record.unwrap().to_vec());
    assert!(records.eq((0..100_000u64).map(u64::to_le_bytes)));
}

#[test]
fn empty_records_count_alone_first_last_and_by_the_million() {
    for &codec in CODECS {
        let (_folder, path) = scratch();
        let mut writer = relaxed().codec(codec).open(&path).unwrap();
        writer.append(b"").unwrap();
        writer.commit().unwrap();
        assert_eq!(Reader::open(&path).unwrap().iter().map(Result::unwrap).collect::<Vec<_>>(), [b""]);
        writer.append(b"x").unwrap();
        (0..1_000_000).for_each(|_| _ = writer.append(b"").unwrap());
        writer.commit().unwrap();
        for reader in ACCESSES.map(|access| open(&path, access).unwrap()) {
            let (mut scan, mut count, mut bytes) = (reader.scan(..), 0, Vec::new());
            while let Some(batch) = scan.next_batch().unwrap() {
                count += batch.len();
                bytes.extend_from_slice(batch.bytes());
            }
            assert_eq!((count, &bytes[..]), (1_000_002, &b"x"[..]));
            let mut cursor = reader.cursor();
            assert!(cursor.get_many(&[0, 1, 500_000, 1_000_001]).unwrap().iter().eq([&b""[..], b"x", b"", b""]));
        }
    }
}

crate::common::needs::platform!(target_os = "linux", linux, "it reads /proc and the state of the page cache");
#[cfg(target_os = "linux")]
mod linux {
    use rustix::fs::{Advice, fadvise};
    use rustix::process::Resource;

    use super::*;
    use crate::common::{assert_lines, isolated};
    use crate::system::{cached_bytes, limit};

    fn mappings() -> usize {
        fs::read_to_string("/proc/self/maps").unwrap().lines().filter(|line| line.contains(".capture")).count()
    }

    #[test]
    fn a_follower_keeps_few_mappings_and_descriptors() {
        isolated(|path| {
            limit(Resource::Nofile, 16);
            let mut writer = relaxed().codec(Codec::None).open(path).unwrap();
            let (mut reader, mut held) = (Reader::open(path).unwrap(), Vec::new());
            for round in 0..100_000 {
                let has_news = round % 500 == 0;
                if has_news {
                    commit_lines(&mut writer, 200).unwrap();
                }
                assert_eq!(reader.refresh().unwrap(), has_news);
                held.extend(has_news.then(|| reader.clone()));
            }
            // Even with every snapshot held, there is only a pair for each doubling of the file.
            assert!((4..=8).contains(&mappings()), "{}", mappings());
            drop(held);
            assert_eq!(mappings(), 2);
            assert_lines(&reader, 40_000);
        });
    }

    #[test]
    fn thousands_of_open_shards_need_no_descriptors() {
        isolated(|path| {
            commit_lines(&mut relaxed().open(path).unwrap(), 200).unwrap();
            limit(Resource::Nofile, 16);
            let shards: Vec<_> = (0..5000).map(|_| Reader::open(path).unwrap()).collect();
            assert!(shards.iter().all(|shard| shard.get(5).unwrap().unwrap() == line(5)));
            assert!((1..=2 * shards.len()).contains(&mappings()));
            drop(shards);
            assert_eq!(mappings(), 0);
        });
    }

    #[test]
    fn random_reads_of_a_cold_file_fetch_little_and_a_scan_reads_ahead() {
        isolated(|path| {
            let mut writer = relaxed().codec(Codec::None).open(path).unwrap();
            writer.append_fixed(1024, &vec![1; 32 << 20]).unwrap();
            writer.commit().unwrap();
            writer.close().unwrap();
            let (reader, file) = (Reader::open(path).unwrap(), fs::File::open(path).unwrap());
            fadvise(&file, 0, None, Advice::DontNeed).unwrap();
            if cached_bytes(&file) > 1 << 20 {
                return needs::skip("this file system keeps files in memory");
            }
            let cold = cached_bytes(&file);
            (1..=20).for_each(|step| assert_eq!(reader.get(12_000 + step * 1000).unwrap().unwrap(), [1; 1024]));
            let after_gets = cached_bytes(&file);
            assert!(after_gets - cold <= 20 * (32 << 10), "20 reads fetched {} bytes", after_gets - cold);

            // Pages count only once they have arrived, so read-ahead may take a moment to show.
            let batch_bytes = reader.scan(..).next_batch().unwrap().unwrap().bytes().len();
            let has_read_ahead = (0..1000).any(|_| {
                std::thread::sleep(std::time::Duration::from_millis(5));
                cached_bytes(&file) - after_gets >= 8 * batch_bytes
            });
            assert!(has_read_ahead);
        });
    }
}
