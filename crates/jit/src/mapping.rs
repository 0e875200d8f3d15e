//! Address space from the kernel. A page costs memory only once it is touched.

use std::io;
use std::ops::Range;

pub const PAGE: usize = 4096;
pub const WRITABLE: libc::c_int = libc::PROT_READ | libc::PROT_WRITE;
/// A reservation is opened up to a multiple of this, which large pages divide.
pub const OPENING_STEP: usize = 4 << 20;

pub struct Mapping {
    start: usize,
    size: usize,
}

impl Mapping {
    /// Zeroed, readable and writable.
    pub fn new(size: usize) -> io::Result<Self> {
        Self::with_access(size, WRITABLE)
    }

    /// Unusable until it is opened, and until then not counted by `ulimit -d` or strict overcommit.
    pub fn reserve(size: usize) -> io::Result<Self> {
        Self::with_access(size, libc::PROT_NONE)
    }

    fn with_access(size: usize, access: libc::c_int) -> io::Result<Self> {
        let size = size.next_multiple_of(PAGE);
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: an anonymous mapping at an address of the kernel's choice overlaps nothing.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), size, access, flags, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        Ok(Self { start: start as usize, size })
    }

    #[inline]
    pub fn start(&self) -> usize {
        self.start
    }

    pub fn end(&self) -> usize {
        self.start + self.size
    }

    /// Large pages make a big heap or stack several times cheaper to touch. It is only a hint.
    pub fn prefer_large_pages(&self, addresses: Range<usize>) {
        // SAFETY: this advice changes no contents.
        unsafe { libc::madvise(addresses.start as _, addresses.len(), libc::MADV_HUGEPAGE) };
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is this mapping's own, and its users do not outlive it.
        unsafe { libc::munmap(self.start as _, self.size) };
    }
}

/// Gives pages back to the kernel. They read as zero afterwards.
///
/// # Safety
/// They must be whole pages of a [`Mapping`], whose contents nothing needs.
pub unsafe fn discard(addresses: Range<usize>) {
    // SAFETY: as the caller promises.
    unsafe { libc::madvise(addresses.start as _, addresses.len(), libc::MADV_DONTNEED) };
}

/// # Safety
/// They must be whole pages of a [`Mapping`], which nothing uses in a way that `access` forbids.
pub unsafe fn protect(addresses: Range<usize>, access: libc::c_int) -> io::Result<()> {
    // SAFETY: as the caller promises.
    match unsafe { libc::mprotect(addresses.start as _, addresses.len(), access) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
