//! The source of every choice: the same seed gives the same program on every machine.

/// SplitMix64, optionally preceded by choices that a fuzzer dictates.
#[derive(Clone, Debug)]
pub struct Random {
    state: u64,
    /// The next choice is last.
    script: Vec<u8>,
}

impl Random {
    pub fn new(seed: u64) -> Self {
        Self { state: seed, script: Vec::new() }
    }

    /// Takes each choice from the next two bytes, while they last.
    pub fn scripted(bytes: &[u8]) -> Self {
        Self { state: bytes.len() as u64, script: bytes.iter().rev().copied().collect() }
    }

    fn next(&mut self) -> u64 {
        if let (Some(low), Some(high)) = (self.script.pop(), self.script.pop()) {
            return u16::from_le_bytes([low, high]).into();
        }
        self.state = self.state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.state ^ (self.state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    pub fn below(&mut self, bound: usize) -> usize {
        (self.next() % bound as u64) as usize
    }

    /// Both ends included.
    pub fn between(&mut self, low: i64, high: i64) -> i64 {
        low + self.below((high - low + 1) as usize) as i64
    }

    pub fn percent(&mut self, chance: usize) -> bool {
        self.below(100) < chance
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    /// A position, in proportion to its weight. `None` if all are zero.
    pub fn weighted(&mut self, weights: &[usize]) -> Option<usize> {
        let mut left = self.below(weights.iter().sum::<usize>().max(1));
        weights.iter().position(|&weight| left.checked_sub(weight).map(|rest| left = rest).is_none())
    }

    /// From `fewest` to `most` items.
    pub fn several<T>(&mut self, fewest: i64, most: i64, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.between(fewest, most)).map(|_| item(self)).collect()
    }
}
