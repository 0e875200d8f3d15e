//! The stack that calls run on. Its limit starts shallow and is lowered on demand, which tells us when there is
//! memory to account for and to give back.

use crate::limits::Claim;
use crate::mapping::{self, Mapping, OPENING_STEP, PAGE, WRITABLE};
use crate::{CallError, Limits};
use std::io;

/// Larger frames are refused when compiling.
pub const MAX_FRAME: usize = 2 << 20;
/// Below the limit lie the frame that found it, a callee that does not check, and Rust's frames.
const RESERVE: usize = 2 * MAX_FRAME + (4 << 20);
const KEPT: usize = 256 << 10;
const MAX_DEPTH: usize = 1 << 38;

pub struct Stack {
    mapping: Mapping,
    /// The lowest address that can be used.
    floor: usize,
    depth: usize,
    max_depth: usize,
    claim: Claim,
}

impl Stack {
    pub fn new(limits: &Limits) -> io::Result<Self> {
        let max_depth = limits.stack_bytes.min(MAX_DEPTH);
        let mapping = Mapping::reserve(RESERVE + max_depth)?;
        mapping.prefer_large_pages(mapping.start()..mapping.end() - (2 << 20));
        let (floor, depth, claim) = (mapping.end(), max_depth.min(KEPT), Claim::on(limits.shared.clone()));
        let mut stack = Self { mapping, floor, depth, max_depth, claim };
        stack.open_for(depth)?;
        Ok(stack)
    }

    /// The mapping's first page stays closed, as a guard.
    fn floor_for(&self, depth: usize) -> usize {
        ((self.top() - depth - RESERVE) / OPENING_STEP * OPENING_STEP).max(self.mapping.start() + PAGE)
    }

    fn open_for(&mut self, depth: usize) -> io::Result<()> {
        let floor = self.floor_for(depth);
        if floor < self.floor {
            // SAFETY: these are the stack's own pages, and only gain access.
            unsafe { mapping::protect(floor..self.floor, WRITABLE)? };
            self.floor = floor;
        }
        Ok(())
    }

    pub fn top(&self) -> usize {
        self.mapping.end()
    }

    pub fn limit(&self) -> usize {
        self.top() - self.depth
    }

    #[inline]
    pub fn has_grown(&self) -> bool {
        self.claim.bytes() > 0
    }

    /// Lowers the limit to below `pointer`.
    pub fn grow(&mut self, pointer: usize) -> Result<(), CallError> {
        let needed = self.top() - pointer;
        if needed > self.max_depth {
            return Err(CallError::Stack);
        }
        let depth = (needed + needed / 4).min(self.max_depth);
        self.claim.raise_to(depth)?;
        self.open_for(depth).or(Err(CallError::Busy))?;
        self.depth = depth;
        Ok(())
    }

    /// Between calls only.
    pub fn give_back(&mut self) {
        self.depth = self.max_depth.min(KEPT);
        let floor = self.floor_for(self.depth);
        // SAFETY: no call is running, so the stack holds nothing.
        unsafe {
            mapping::discard(self.floor..self.top() - KEPT);
            // If they stay open, that does no harm.
            _ = mapping::protect(self.floor..floor, libc::PROT_NONE);
        }
        self.floor = floor;
        self.claim.release();
    }
}
