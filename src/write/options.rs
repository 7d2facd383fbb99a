//! A writer's settings.

use std::fmt;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::events::Event;
use crate::codec::Codec;
use crate::error::ErrorKind;
use crate::format::{ApplicationCheck, Geometry, MAX_COUNT, SeriesPosition, Version};
use crate::legacy;
use crate::read::Format;
use crate::storage::{LockWait, Volume, os_volume};

/// The layers of this crate keep structure in their records, which a plain append would break.
pub(crate) const RESERVED_TAG_PREFIX: &str = "capturefile.";

/// What a commit survives. Neither choice can corrupt the file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// A power cut.
    #[default]
    Full,
    /// A killed process. A power cut may take the latest commits, whole, and nothing else. This saves one sync a
    /// commit, and small commits to a native file then need none.
    Relaxed,
}

/// Disk space that is kept for a rewrite.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Spare {
    pub bytes: u64,
    /// False from a rewrite until the space has been reserved again.
    pub is_held: bool,
}

pub(super) type Observer = Arc<dyn Fn(&Event) + Send + Sync>;

/// Settings for opening a [`Writer`](crate::Writer). Start from [`Writer::options`](crate::Writer::options).
///
/// ```
/// use capturefile::{Codec, Durability, Writer};
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("events.capture");
/// let writer = Writer::options().codec(Codec::Lz4).durability(Durability::Relaxed).open(&path)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct WriterOptions {
    pub(super) create: bool,
    pub(super) create_new: bool,
    pub(super) replace: bool,
    pub(super) replaces_at_commit: bool,
    pub(super) mode: u32,
    pub(super) format: Format,
    pub(super) format_version: u32,
    pub(super) legacy_block_bytes: usize,
    /// The header to give a new file, whatever `format` says: that of the old-format file being rewritten.
    pub(super) legacy_header: Option<legacy::Header>,
    pub(super) codec: Codec,
    pub(super) zstd_level: i32,
    pub(super) durability: Durability,
    pub(super) threads: Option<usize>,
    /// That of a new file.
    pub(super) application: Option<(String, u32)>,
    pub(super) application_check: ApplicationCheck,
    pub(super) series_position: Option<SeriesPosition>,
    pub(super) initial_metadata: Option<Arc<[u8]>>,
    pub(super) max_file_bytes: u64,
    pub(super) preallocate: u64,
    pub(super) spare: Option<Spare>,
    pub(super) lock_wait: LockWait,
    pub(super) lock_per_transaction: bool,
    pub(super) observer: Option<Observer>,
    // Tests set the rest, to get simulated disks and deep indexes.
    pub(crate) volume: Arc<dyn Volume>,
    pub(crate) geometry: Geometry,
    pub(crate) block_limit: Option<usize>,
    pub(crate) bundle_bytes: usize,
}

impl Default for WriterOptions {
    fn default() -> Self {
        Self {
            create: true,
            create_new: false,
            replace: false,
            replaces_at_commit: false,
            mode: 0o666,
            format: Format::Native,
            format_version: Version::NEWEST as u32,
            legacy_block_bytes: legacy::DEFAULT_BLOCK_BYTES,
            legacy_header: None,
            codec: Codec::default(),
            zstd_level: 3,
            durability: Durability::default(),
            threads: None,
            application: None,
            application_check: ApplicationCheck::default(),
            series_position: None,
            initial_metadata: None,
            max_file_bytes: u64::MAX,
            preallocate: 0,
            spare: None,
            lock_wait: LockWait::default(),
            lock_per_transaction: false,
            observer: None,
            volume: os_volume(),
            geometry: Geometry::default(),
            block_limit: None,
            bundle_bytes: 1536 << 10,
        }
    }
}

impl WriterOptions {
    /// Whether to create the file if it is missing. The default is true. A log is started in a file of 0 bytes
    /// either way.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// Creates the file, and fails with an I/O error of kind `AlreadyExists` if the path is taken.
    pub fn create_new(self, create_new: bool) -> Self {
        Self { create_new, ..self }
    }

    /// Puts a new file in the place of any regular file at the path, in one atomic step. The old file's readers keep
    /// their snapshots. If it has a writer, the file counts as locked.
    pub fn replace(self, replace: bool) -> Self {
        Self { replace, replaces_at_commit: false, ..self }
    }

    /// Like [`replace`](Self::replace), but the old file stays at the path, locked, until the first
    /// [`commit`](crate::Writer::commit). A writer that ends before then leaves it as it was.
    pub fn replace_at_commit(self, replace: bool) -> Self {
        Self { replace, replaces_at_commit: replace, ..self }
    }

    /// The permission bits of a new file, less those of the umask, as for `open(2)`. The default is `0o666`. The file
    /// has them from the moment of its creation. A file that is there already keeps its own, even if it is replaced.
    ///
    /// On Windows, a mode with no bits for the group or for others gives an access list with the user alone. Any other
    /// leaves the file with its folder's.
    pub fn mode(self, mode: u32) -> Self {
        Self { mode, ..self }
    }

    /// The format of a new file. The default is [`Format::Native`]. An existing file keeps its own, whatever this says.
    ///
    /// The old formats are for sharing a file with the old libraries, and always compress with zlib on the caller's
    /// thread. [`Format::IndexedFile`] needs an [`application`](Self::application); [`Format::CaptureFile`] allows none.
    ///
    /// ```
    /// use capturefile::{Format, Writer};
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("events.capture");
    /// Writer::options().format(Format::CaptureFile).open(&path)?.close()?;
    /// assert_eq!(Writer::open(&path)?.reader()?.info().format, Format::CaptureFile);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// The version of the native format that a new file has: 2, which is the default, or 1, which the first release of
    /// this crate can read and write too. An existing file keeps its own, even through a
    /// [`rewrite`](crate::Writer::rewrite).
    pub fn format_version(self, format_version: u32) -> Self {
        Self { format_version, ..self }
    }

    /// How many bytes a new file of an old [`format`](Self::format) gathers into each block: a multiple of 4 KiB, up to
    /// 128 MiB. The default is 32 KiB. This is CaptureFile's `compression_block_size`.
    pub fn legacy_block_bytes(self, legacy_block_bytes: usize) -> Self {
        Self { legacy_block_bytes, ..self }
    }

    /// How to compress what this writer appends. The default is [`Codec::Auto`].
    pub fn codec(self, codec: Codec) -> Self {
        Self { codec, ..self }
    }

    /// The level for [`Codec::Zstd`], at most 22. The default is 3; below 1 is faster.
    pub fn zstd_level(self, zstd_level: i32) -> Self {
        Self { zstd_level, ..self }
    }

    /// What a commit survives. The default is [`Durability::Full`].
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }

    /// How many threads compress and train dictionaries, up to 8. With 1, the caller's does. Otherwise the writer
    /// starts its own, once a transaction passes 2 MiB. The default is one a core, up to 4. The file's blocks are the
    /// same either way.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Marks a new file with the application's tag, of 1 to 255 bytes, and version, and refuses an existing file that
    /// has others. Tags that start with `capturefile.` belong to this crate's layers, and a writer that names no tag
    /// refuses their files.
    pub fn application(mut self, tag: &str, version: u32) -> Self {
        self.application = Some((tag.to_owned(), version));
        self.application_check.expected.clone_from(&self.application);
        self
    }

    /// Accepts these versions of the [`application`](Self::application) too.
    pub fn accept_versions(self, versions: impl RangeBounds<u32> + Send + Sync + 'static) -> Self {
        self.accept_versions_if(move |version| versions.contains(&version))
    }

    /// Accepts any other version of the [`application`](Self::application) for which `accepts` is true.
    pub fn accept_versions_if(mut self, accepts: impl Fn(u32) -> bool + Send + Sync + 'static) -> Self {
        self.application_check.other_versions = Some(Arc::new(accepts));
        self
    }

    /// Marks a new file, which must be of format 2, with its place in a series. Opened alone it still counts from 0.
    pub fn series_position(self, position: SeriesPosition) -> Self {
        Self { series_position: Some(position), ..self }
    }

    /// Metadata that a new file has before it appears at its path.
    pub fn initial_metadata(self, metadata: &[u8]) -> Self {
        Self { initial_metadata: Some(metadata.into()), ..self }
    }

    /// Fails with [`ErrorKind::FileFull`] rather than grow the file past this size. An empty file takes 88 KiB.
    pub fn max_file_bytes(self, max_file_bytes: u64) -> Self {
        Self { max_file_bytes, ..self }
    }

    /// Reserves disk space for a file of this size, without changing its length. It has effect on Linux only.
    pub fn preallocate(self, bytes: u64) -> Self {
        Self { preallocate: bytes, ..self }
    }

    /// What to do when another writer holds the file. The default is to fail at once.
    pub fn lock_wait(self, lock_wait: LockWait) -> Self {
        Self { lock_wait, ..self }
    }

    /// Holds the lock only from a transaction's first change to its commit or rollback, so that writers can take
    /// turns. Taking it catches up with the others' commits. Use it with [`lock_wait`](Self::lock_wait).
    pub fn lock_per_transaction(self, lock_per_transaction: bool) -> Self {
        Self { lock_per_transaction, ..self }
    }

    /// Calls `observer`, on the caller's thread, after each open, commit and rollback.
    pub fn observer(self, observer: impl Fn(&Event) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    /// How much disk space to reserve.
    pub(super) fn reserved_bytes(&self) -> u64 {
        self.preallocate.min(self.max_file_bytes)
    }

    /// Whether a writer may open an existing file of this application.
    pub(super) fn check_application(&self, found: Option<(String, u32)>) -> Result<(), ErrorKind> {
        let is_reserved = found.as_ref().is_some_and(|(tag, _)| tag.starts_with(RESERVED_TAG_PREFIX));
        if is_reserved && self.application.is_none() {
            return Err(ErrorKind::WrongApplication { expected: None, found });
        }
        self.application_check.check(found)
    }

    pub(super) fn version(&self) -> Result<Version, ErrorKind> {
        Version::from_number(self.format_version).ok_or_else(|| {
            ErrorKind::InvalidArgument(format!("the format version is 1 or 2, not {}", self.format_version))
        })
    }

    pub(super) fn check(&self) -> Result<(), ErrorKind> {
        self.version()?;
        if self.codec == Codec::Zstd && !cfg!(feature = "zstd") {
            return Err(crate::codec::without_zstd());
        }
        let problem = if self.zstd_level > 22 {
            "the zstd level is at most 22"
        } else if self.mode > 0o7777 {
            "the mode is at most 0o7777"
        } else if self.create_new && self.replace {
            "`create_new` and `replace` exclude each other"
        } else if self.series_position.is_some() && (self.format != Format::Native || self.format_version == 1) {
            "only a file of format 2 can belong to a series"
        } else if self.series_position.is_some_and(|position| position.first >= MAX_COUNT) {
            "the numbers of a series are less than 2 to the power of 62"
        } else {
            return Ok(());
        };
        Err(ErrorKind::InvalidArgument(problem.to_owned()))
    }
}

impl fmt::Debug for WriterOptions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("WriterOptions")
            .field("codec", &self.codec)
            .field("durability", &self.durability)
            .field("application", &self.application)
            .finish_non_exhaustive()
    }
}
