//! A bit for each word of the heap, set where the last collection found a live object.

use crate::mapping::{self, Mapping, PAGE};
use std::io;
use std::ops::Range;

const BITS: usize = u64::BITS as usize;

pub struct Bitmap {
    mapping: Mapping,
}

impl Bitmap {
    pub fn new(bits: usize) -> io::Result<Self> {
        Ok(Self { mapping: Mapping::new(bits / 8 + PAGE)? })
    }

    #[inline]
    fn groups(&mut self) -> &mut [u64] {
        let (start, end) = (self.mapping.start(), self.mapping.end());
        // SAFETY: the mapping is ours alone, and starts zeroed.
        unsafe { std::slice::from_raw_parts_mut(start as *mut u64, (end - start) / size_of::<u64>()) }
    }

    #[inline]
    pub fn is_set(&mut self, bit: usize) -> bool {
        self.groups()[bit / BITS] >> (bit % BITS) & 1 != 0
    }

    /// Sets `count` bits, at least one.
    #[inline]
    pub fn set(&mut self, start: usize, count: usize) {
        let (groups, first, shift) = (self.groups(), start / BITS, start % BITS);
        if shift + count <= BITS {
            groups[first] |= u64::MAX >> (BITS - count) << shift;
        } else {
            let last = start + count - 1;
            groups[first] |= u64::MAX << shift;
            groups[first + 1..last / BITS].fill(u64::MAX);
            groups[last / BITS] |= u64::MAX >> (BITS - 1 - last % BITS);
        }
    }

    pub fn clear_below(&mut self, end: usize) {
        self.groups()[..end.div_ceil(BITS)].fill(0);
    }

    /// Clears everything, and gives the memory back.
    pub fn discard(&mut self) {
        // SAFETY: zero is what we want of these pages.
        unsafe { mapping::discard(self.mapping.start()..self.mapping.end()) };
    }

    /// The first bit in `range` that is `value`, or else the range's end.
    pub fn find(&mut self, value: bool, range: Range<usize>) -> usize {
        let (groups, flip) = (self.groups(), if value { 0 } else { u64::MAX });
        let mut at = range.start;
        while at < range.end {
            let ahead = (groups[at / BITS] ^ flip) >> (at % BITS);
            if ahead != 0 {
                return range.end.min(at + ahead.trailing_zeros() as usize);
            }
            at = (at / BITS + 1) * BITS;
        }
        range.end
    }

    /// One past the last set bit. None is set from `end` on.
    pub fn extent(&mut self, end: usize) -> usize {
        let groups = &self.groups()[..end.div_ceil(BITS)];
        let last = groups.iter().rposition(|&group| group != 0);
        last.map_or(0, |last| (last + 1) * BITS - groups[last].leading_zeros() as usize)
    }
}
