//! Two regions of a cache: pages that outgrow memory and survive a restart, and sessions that expire.

use std::error::Error;
use std::path::Path;
use std::thread;
use std::time::Duration;

use capturefile::cache::{Cache, Compressed, EntryOptions, Event, Serde};

fn open_pages(folder: &Path) -> capturefile::Result<Cache<String, String>> {
    Cache::options_with(Compressed::new(Serde))
        .region("pages")
        .max_memory_bytes(100_000, |path: &String, page: &String| path.len() + page.len())
        .max_disk_bytes(10_000_000)
        .open(folder)
}

fn render(path: &str) -> String {
    format!("<p>This is {path}.</p>\n").repeat(40)
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;

    // Four threads ask for the same thousand pages, which are ten times what memory holds. Each is rendered once.
    let pages = open_pages(folder.path())?;
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for path in (0..1000).map(|number| format!("/page/{number}")) {
                    assert_eq!(pages.get_or_insert_with(&path, || render(&path)), render(&path));
                }
            });
        }
    });
    let stats = pages.stats();
    println!("rendered {} pages; {} hits in memory, {} on disk", stats.updates, stats.memory_hits, stats.disk_hits);
    pages.remove("/page/990")?;
    pages.close()?;

    let pages = open_pages(folder.path())?;
    println!("after a restart: {} pages, {} from 990 up", pages.keys().len(), pages.get_matching(r"/99\d$")?.len());

    let sessions = Cache::options()
        .region("sessions")
        .max_idle(Duration::from_millis(50))
        .observer(|event| {
            if let Event::Expired { key, cause, .. } = event {
                println!("session {key} expired: {cause:?}");
            }
        })
        .in_memory()?;
    sessions.put(7, "guest".to_owned())?;
    sessions.put_with(0, "root".to_owned(), &EntryOptions::default().eternal())?;
    thread::sleep(Duration::from_millis(100));
    println!("sessions 7 and 0: {:?}", sessions.get_many(&[7, 0]));
    Ok(sessions.close()?)
}
