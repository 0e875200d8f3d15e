//! The process's executable pages. They come from a few large mappings, so that the number of mappings does not
//! grow with the number of functions. A page is writable only while it is being filled, and not executable then.

use crate::mapping::{self, Mapping, PAGE, WRITABLE};
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

const CHUNK: usize = 32 << 20;
const EXECUTABLE: libc::c_int = libc::PROT_READ | libc::PROT_EXEC;

/// Machine code, freed on drop.
pub struct Code {
    pages: Range<usize>,
}

impl Code {
    pub fn new(bytes: &[u8]) -> io::Result<Self> {
        let code = Self { pages: pool().take(bytes.len().max(1).next_multiple_of(PAGE))? };
        // SAFETY: the pool gave these pages to us alone, and they hold at least `bytes`.
        unsafe {
            mapping::protect(code.pages.clone(), WRITABLE)?;
            std::ptr::copy_nonoverlapping(bytes.as_ptr(), code.pages.start as *mut u8, bytes.len());
            mapping::protect(code.pages.clone(), EXECUTABLE)?;
        }
        Ok(code)
    }

    pub fn start(&self) -> usize {
        self.pages.start
    }

    pub fn held_bytes(&self) -> usize {
        self.pages.len()
    }
}

impl Drop for Code {
    fn drop(&mut self) {
        // SAFETY: a call borrows the code that it runs, so none is running.
        unsafe { mapping::discard(self.pages.clone()) };
        pool().give(self.pages.clone());
    }
}

/// Free runs of pages, none next to another.
struct Pool {
    chunks: Vec<Mapping>,
    end_by_start: BTreeMap<usize, usize>,
    by_size: BTreeSet<(usize, usize)>,
}

fn pool() -> MutexGuard<'static, Pool> {
    static POOL: Mutex<Pool> =
        Mutex::new(Pool { chunks: Vec::new(), end_by_start: BTreeMap::new(), by_size: BTreeSet::new() });
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pool {
    fn take(&mut self, size: usize) -> io::Result<Range<usize>> {
        let run = match self.by_size.range((size, 0)..).next() {
            Some(&(size, start)) => self.remove(start..start + size),
            None => self.map_chunk(size.max(CHUNK))?,
        };
        if run.len() > size {
            self.give(run.start + size..run.end);
        }
        Ok(run.start..run.start + size)
    }

    fn give(&mut self, mut run: Range<usize>) {
        if let Some((&start, &end)) = self.end_by_start.range(..run.start).next_back()
            && end == run.start
        {
            run.start = self.remove(start..end).start;
        }
        if let Some(&end) = self.end_by_start.get(&run.end) {
            run.end = self.remove(run.end..end).end;
        }
        self.end_by_start.insert(run.start, run.end);
        self.by_size.insert((run.len(), run.start));
    }

    fn remove(&mut self, run: Range<usize>) -> Range<usize> {
        self.end_by_start.remove(&run.start);
        self.by_size.remove(&(run.len(), run.start));
        run
    }

    fn map_chunk(&mut self, size: usize) -> io::Result<Range<usize>> {
        let chunk = Mapping::new(size)?;
        let run = chunk.start()..chunk.end();
        // SAFETY: the mapping is new, and nothing else knows it.
        unsafe {
            libc::madvise(run.start as _, size, libc::MADV_NOHUGEPAGE);
            // Linux joins the pieces of a mapping again only if it was written to before it was split.
            (run.start as *mut u8).write_volatile(0);
            mapping::protect(run.clone(), EXECUTABLE)?;
        }
        self.chunks.push(chunk);
        Ok(run)
    }
}
