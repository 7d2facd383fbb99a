//! A persistent queue of short messages, as a linked list of pages.
//!
//! `cargo run --example queue` shows it at work. With `FILE push MESSAGE…` or `FILE pop`, it keeps a queue in `FILE`.

use std::error::Error;

use capturefile::pages::{PageFile, WriteTransaction};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PAGE_BYTES: usize = 256;
const MAX_FILE_BYTES: u64 = 1 << 20;

/// Two numbers, then data. The root page has the ids of the first and last message, and exists only while there are
/// any. A message's page has the id of the next, and its own length.
fn write(transaction: &mut WriteTransaction<'_>, id: u64, numbers: [u64; 2], data: &[u8]) -> Result<()> {
    let mut page = [numbers.map(u64::to_le_bytes).as_flattened(), data].concat();
    if page.len() > PAGE_BYTES {
        return Err("the message is too long for a page".into());
    }
    page.resize(PAGE_BYTES, 0);
    Ok(transaction.write(id, &page)?)
}

fn read(transaction: &mut WriteTransaction<'_>, id: u64) -> Result<([u64; 2], Vec<u8>)> {
    let page = transaction.read(id)?;
    let numbers = [0, 1].map(|index| u64::from_le_bytes(page.as_chunks().0[index]));
    Ok((numbers, page[16..].to_vec()))
}

struct Queue(PageFile);

impl Queue {
    fn open(path: impl AsRef<std::path::Path>) -> Result<Self> {
        // When the file is full, pushing fails and popping still works.
        Ok(Self(PageFile::options().page_bytes(PAGE_BYTES).max_file_bytes(MAX_FILE_BYTES).open(path)?))
    }

    /// Adds all the messages or, after an error, none.
    fn push(&mut self, messages: &[&str]) -> Result<()> {
        let mut transaction = self.0.begin_write();
        for message in messages {
            let id = transaction.allocate()?;
            write(&mut transaction, id, [id, message.len() as u64], message.as_bytes())?;
            let (root, first) = match transaction.root() {
                None => (transaction.allocate()?, id),
                Some(root) => {
                    let ([first, last], _) = read(&mut transaction, root)?;
                    let ([_, len], data) = read(&mut transaction, last)?;
                    write(&mut transaction, last, [id, len], &data)?;
                    (root, first)
                }
            };
            write(&mut transaction, root, [first, id], &[])?;
            transaction.set_root(Some(root))?;
        }
        transaction.commit()?;
        Ok(())
    }

    fn pop(&mut self) -> Result<Option<String>> {
        let mut transaction = self.0.begin_write();
        let Some(root) = transaction.root() else { return Ok(None) };
        let ([first, last], _) = read(&mut transaction, root)?;
        let ([next, len], mut data) = read(&mut transaction, first)?;
        data.truncate(len as usize);
        let message = String::from_utf8(data)?;
        transaction.free(first)?;
        if first == last {
            transaction.free(root)?;
        } else {
            write(&mut transaction, root, [next, last], &[])?;
        }
        transaction.commit()?;
        Ok(Some(message))
    }
}

fn demonstrate() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("queue.capture");
    Queue::open(&path)?.push(&["wash", "dry", "fold"])?;

    let mut queue = Queue::open(&path)?;
    println!("reopened with {} pages", queue.0.stats().pages);
    while let Some(message) = queue.pop()? {
        println!("popped {message}, leaving {} pages", queue.0.stats().pages);
    }
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [] => demonstrate(),
        [path, "push", ref messages @ ..] => Queue::open(path)?.push(messages),
        [path, "pop"] => {
            println!("{}", Queue::open(path)?.pop()?.ok_or("the queue is empty")?);
            Ok(())
        }
        _ => Err("usage: queue [FILE push MESSAGE… | FILE pop]".into()),
    }
}
