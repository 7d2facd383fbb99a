//! Faults that users of other stores have met, on real files and real processes. Those that need a simulated disk are
//! in `src/write/tests`.

mod blank;
#[path = "../common/mod.rs"]
mod common;
mod crafted;
mod cuts;
mod damage;
mod forge;
#[cfg(unix)]
mod forks;
mod growth;
mod kills;
mod maps;
#[cfg(target_os = "linux")]
mod mounts;
mod neighbours;
#[cfg(target_os = "linux")]
mod permissions;
mod shortage;
#[cfg(unix)]
mod system;
mod versions;

common::needs::platform!(unix, forks, "Windows has no fork, and no call that drops a process's rights");
common::needs::platform!(target_os = "linux", mounts, "it mounts FUSE and overlay file systems");
common::needs::platform!(target_os = "linux", permissions, "it needs POSIX access lists and other users");
common::needs::platform!(target_os = "linux", shortage, "it mounts a tmpfs and limits the address space");
