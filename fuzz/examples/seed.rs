//! Writes each target's first inputs to `corpus/`.

use std::path::Path;
use std::{fs, io};

use capturefile_fuzz::{compact, decoders, legacy, samples};
use xxhash_rust::xxh3::xxh3_64;

fn save(target: &str, input: &[u8]) -> io::Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&folder)?;
    fs::write(folder.join(format!("seed-{:016x}", xxh3_64(input))), input)
}

fn main() -> io::Result<()> {
    for codec in samples::CODECS {
        for (format_version, seed) in (0..4).flat_map(|seed| [(1, seed), (2, seed)]) {
            let file = samples::file(format_version, codec, seed);
            let sealed = compact::expand(&compact::shrink(&file, 0));
            assert!(
                sealed[compact::FRAMES_START..] == file[compact::FRAMES_START..],
                "sealing differs from the writer's"
            );
            save("bytes", &file)?;
            save("bytes", &file[compact::FRAMES_START - 16..])?;
            save("bytes", &compact::expand(&compact::shrink(&file, 7)))?;
            save("resealed", &compact::shrink(&file, 0))?;
            save("resealed", &compact::shrink(&file, [4, 7, 24, 64][seed as usize]))?;
            decoders::seeds(&file).iter().try_for_each(|input| save("decoders", input))?;
        }
    }
    for seed in 0..8 {
        let input = legacy::sample(["MioCapture", "An application"][seed as usize % 2], seed);
        save("legacy", &input)?;
        save("bytes", &legacy::seal(&input))?;
    }
    let mut random = fastrand::Rng::with_seed(0);
    (0..32).try_for_each(|_| save("model", &(0..100).map(|_| random.u8(..)).collect::<Vec<_>>()))?;
    // Tokens, in each format: train, roll back, then commit a little at a time and read.
    [1, 33].into_iter().try_for_each(|choices| {
        save("model", &[choices, 9, 70, 0, 70, 1, 190, 71, 2, 90, 3, 140, 90, 4, 140, 235, 5, 0])
    })
}
