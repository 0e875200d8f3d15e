//! The stack that calls run on. Its limit starts shallow and is lowered on demand, which tells us when there is
//! memory to account for and to give back.

use crate::limits::Claim;
use crate::mapping::{self, Mapping, PAGE};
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
    depth: usize,
    max_depth: usize,
    claim: Claim,
}

impl Stack {
    pub fn new(limits: &Limits) -> io::Result<Self> {
        let max_depth = limits.stack_bytes.min(MAX_DEPTH);
        let mapping = Mapping::new(RESERVE + max_depth)?;
        // SAFETY: the mapping is new. Its first page is a guard.
        unsafe { mapping::protect(mapping.start()..mapping.start() + PAGE, libc::PROT_NONE)? };
        mapping.prefer_large_pages(mapping.start() + PAGE..mapping.end() - (2 << 20));
        Ok(Self { mapping, depth: max_depth.min(KEPT), max_depth, claim: Claim::on(limits.shared.clone()) })
    }

    pub fn top(&self) -> usize {
        self.mapping.end()
    }

    pub fn limit(&self) -> usize {
        self.top() - self.depth
    }

    #[inline]
    pub fn has_grown(&self) -> bool {
        self.depth > KEPT
    }

    /// Lowers the limit to below `pointer`.
    pub fn grow(&mut self, pointer: usize) -> Result<(), CallError> {
        let needed = self.top() - pointer;
        if needed > self.max_depth {
            return Err(CallError::Stack);
        }
        let depth = (needed + needed / 4).min(self.max_depth);
        self.claim.raise_to(depth)?;
        self.depth = depth;
        Ok(())
    }

    /// Between calls only.
    pub fn give_back(&mut self) {
        // SAFETY: no call is running, so the stack holds nothing.
        unsafe { mapping::discard(self.mapping.start() + PAGE..self.top() - KEPT) };
        self.depth = KEPT;
        self.claim.release();
    }
}
