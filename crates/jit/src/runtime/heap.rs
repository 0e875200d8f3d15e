//! A call's heap. Objects never move. Generated code bumps a cursor through a run of free words, and comes here
//! for the next run: a gap between the objects that the last collection marked, or fresh space above them all.

use super::bitmap::Bitmap;
use super::collect::Pending;
use crate::import::Space;
use crate::layout::WORD;
use crate::limits::Claim;
use crate::mapping::{self, Mapping, OPENING_STEP, PAGE, WRITABLE};
use crate::{CallError, Limits};
use std::io;
use std::ops::Range;

/// The least that is allocated between collections. It fits the processor's second cache.
const NURSERY: usize = 512 << 10;
/// What an idle heap keeps.
const KEPT: usize = 1 << 20;
const LONGEST_RUN: usize = 128 << 10;
/// Shorter gaps cost more to find than they save, until space is tight.
const SHORTEST_RUN: usize = 256;
/// Larger objects look ahead for a gap, so that those they pass over are still used.
const LARGE: usize = 2 << 10;
const MAX_LIVE: usize = 1 << 38;

/// Positions are in words from the start of `space`.
#[repr(C)]
pub struct Heap {
    pub(super) cursor: usize,
    pub(super) limit: usize,
    /// Whether anything but the first run has been used since the heap was cleared.
    pub(super) has_refilled: bool,
    pub(super) space: Mapping,
    /// The address at which the usable part of `space` ends.
    ceiling: usize,
    pub(super) marks: Bitmap,
    pub(super) pending: Vec<Pending>,
    /// Gaps lie below this, and no bit is set above it.
    marked_end: usize,
    /// Gaps below this have been used or passed over.
    next_gap: usize,
    next_large_gap: usize,
    /// Everything from here on is free.
    pub(super) frontier: usize,
    /// Bytes that may still be handed out before a collection.
    allowance: usize,
    max_live: usize,
    collect_always: bool,
    /// For what has been touched beyond [`KEPT`].
    claim: Claim,
}

impl Heap {
    pub fn new(limits: &Limits) -> io::Result<Self> {
        let max_live = limits.heap_bytes.min(MAX_LIVE) / WORD * WORD;
        // Live objects cannot be packed, so a large one needs room beside them and their gaps.
        let size = 3 * max_live + (8 << 20);
        let space = Mapping::reserve(size)?;
        space.prefer_large_pages(space.start() + (2 << 20)..space.end());
        let mut heap = Self {
            cursor: 0,
            limit: 0,
            has_refilled: true,
            marks: Bitmap::new(size / WORD)?,
            ceiling: space.start(),
            space,
            pending: Vec::new(),
            marked_end: 0,
            next_gap: 0,
            next_large_gap: 0,
            frontier: 0,
            allowance: 0,
            max_live,
            collect_always: limits.collect_always,
            claim: Claim::on(limits.shared.clone()),
        };
        heap.open_for(KEPT)?;
        heap.clear();
        Ok(heap)
    }

    /// With a page to spare, as code may read the word after an empty string.
    fn ceiling_for(&self, bytes: usize) -> usize {
        (self.space.start() + bytes + PAGE).next_multiple_of(OPENING_STEP).min(self.space.end())
    }

    fn open_for(&mut self, bytes: usize) -> io::Result<()> {
        let ceiling = self.ceiling_for(bytes);
        if ceiling > self.ceiling {
            // SAFETY: these are the heap's own pages, and only gain access.
            unsafe { mapping::protect(self.ceiling..ceiling, WRITABLE)? };
            self.ceiling = ceiling;
        }
        Ok(())
    }

    /// Frees every object.
    #[inline]
    pub fn clear(&mut self) {
        if self.has_refilled {
            self.restart();
        }
        self.cursor = self.space.start();
    }

    #[cold]
    fn restart(&mut self) {
        let first_run = if self.collect_always { 0 } else { NURSERY.min(self.max_live) };
        self.marks.clear_below(self.frontier);
        (self.marked_end, self.next_gap, self.next_large_gap, self.allowance) = (0, 0, 0, 0);
        self.frontier = first_run / WORD;
        self.limit = self.address(self.frontier);
        self.has_refilled = false;
    }

    /// Frees every object, and returns what a big call touched to the system.
    #[inline]
    pub fn give_back(&mut self) {
        if self.claim.bytes() > 0 {
            self.shrink();
        }
    }

    #[cold]
    fn shrink(&mut self) {
        let ceiling = self.ceiling_for(KEPT);
        // SAFETY: the call is over, and nothing borrows its outcome.
        unsafe {
            mapping::discard(self.space.start() + KEPT..self.ceiling);
            // If they stay open, that does no harm.
            _ = mapping::protect(ceiling..self.ceiling, libc::PROT_NONE);
        }
        self.ceiling = ceiling;
        self.marks.discard();
        self.pending = Vec::new();
        self.claim.release();
        (self.frontier, self.has_refilled) = (0, true);
        self.clear();
    }

    fn address(&self, position: usize) -> usize {
        self.space.start() + position * WORD
    }

    /// Whether to collect before allocating `bytes`.
    pub(super) fn is_due(&self, bytes: usize) -> bool {
        self.collect_always || bytes > self.allowance
    }

    /// Starts a new run with an object of `bytes`, which ends at the cursor.
    pub(super) fn refill(&mut self, bytes: usize) -> Result<(), CallError> {
        let words = bytes / WORD;
        let most = words.max(LONGEST_RUN.min(self.allowance) / WORD);
        let run = match self.find_gap(words, most) {
            Some(gap) => gap,
            None => {
                let start = self.frontier;
                self.advance_frontier(most).or_else(|_| self.advance_frontier(words))?;
                start..self.frontier
            }
        };
        self.allowance = self.allowance.saturating_sub(run.len() * WORD);
        (self.cursor, self.limit) = (self.address(run.start + words), self.address(run.end));
        self.has_refilled = true;
        Ok(())
    }

    fn find_gap(&mut self, words: usize, most: usize) -> Option<Range<usize>> {
        let is_large = words * WORD > LARGE;
        let is_tight = self.collect_always || self.frontier * WORD > self.max_live;
        let least = if is_tight { words } else { words.max(SHORTEST_RUN / WORD) };
        let mut gap = 0..if is_large { self.next_large_gap.max(self.next_gap) } else { self.next_gap };
        let found = loop {
            gap.start = self.marks.find(false, gap.end..self.marked_end);
            gap.end = self.marks.find(true, gap.start..self.marked_end.min(gap.start + most.max(least)));
            if gap.len() >= least || gap.end == self.marked_end {
                break gap.len() >= least;
            }
        };
        *(if is_large { &mut self.next_large_gap } else { &mut self.next_gap }) = gap.end;
        if found && is_large {
            self.marks.set(gap.start, gap.len());
        }
        found.then_some(gap)
    }

    fn advance_frontier(&mut self, words: usize) -> Result<(), CallError> {
        let frontier = self.frontier + words;
        if self.address(frontier) >= self.space.end() {
            return Err(CallError::Memory);
        }
        self.claim.raise_to((frontier * WORD).saturating_sub(KEPT))?;
        self.open_for(frontier * WORD).or(Err(CallError::Busy))?;
        self.frontier = frontier;
        Ok(())
    }

    /// After marking found `live` bytes under `stack` bytes of frames: everything else is free.
    pub(super) fn reclaim(&mut self, live: usize, stack: usize, wanted: usize) -> Result<(), CallError> {
        let room = self.max_live.checked_sub(live + wanted).ok_or(CallError::Memory)?;
        if self.collect_always {
            self.poison();
        }
        self.marked_end = self.marks.extent(self.frontier);
        (self.frontier, self.next_gap, self.next_large_gap) = (self.marked_end, 0, 0);
        // Marking costs as much as there is to scan, so allocation must pay for it in proportion. Near the limit,
        // collections come sooner, to notice when it is passed.
        let scanned = live + stack;
        let earned = (8 * scanned).min(24 << 20).max(scanned).max(NURSERY);
        self.allowance =
            if self.collect_always { 0 } else { wanted + earned.min(room.max(self.max_live / 16)) };
        Ok(())
    }

    fn poison(&mut self) {
        let mut gap = 0..0;
        while gap.end < self.frontier {
            gap.start = self.marks.find(false, gap.end..self.frontier);
            gap.end = self.marks.find(true, gap.start..self.frontier);
            // SAFETY: the gap is within the heap, and holds no live object.
            unsafe { (self.address(gap.start) as *mut u64).write_bytes(0xdb, gap.len()) };
        }
    }

    /// Lengthens the first run. Arguments are not collected while they are built, as only Rust refers to them.
    #[cold]
    fn extend_for_argument(&mut self, bytes: usize) -> Result<(), CallError> {
        let needed = self.cursor - self.space.start() + bytes;
        if needed > self.max_live {
            return Err(CallError::Memory);
        }
        let spare = if self.collect_always { 0 } else { LONGEST_RUN };
        self.has_refilled = true;
        self.advance_frontier((needed + spare).min(self.max_live) / WORD - self.frontier)?;
        self.limit = self.address(self.frontier);
        Ok(())
    }
}

// SAFETY: the cursor passes over each word once between clearings, and stays within the space.
unsafe impl Space for Heap {
    #[inline]
    fn allocate(&mut self, bytes: usize) -> Result<*mut u64, CallError> {
        if bytes > self.limit - self.cursor {
            self.extend_for_argument(bytes)?;
        }
        self.cursor += bytes;
        Ok((self.cursor - bytes) as *mut u64)
    }
}
