//! The expressions that have been computed, and where.
//!
//! Most are found beside their newest operand, so a long function is not slowed by the cache misses of one large
//! hash table.

use super::memory::Version;
use crate::edit::Expression;
use crate::{BlockId, Dominators, ValueId};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;

type Key = (Expression, Version);

/// It holds in the blocks that its block dominates. In preorder, one that has lapsed never holds again.
type Entry = (ValueId, BlockId);

pub struct Available<'a> {
    dominators: &'a Dominators,
    /// By newest operand.
    slots: Vec<Slot>,
    entries: Vec<(Key, Entry)>,
    overflow: FxHashMap<Key, Entry>,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    places: [u32; 3],
    used: u8,
    has_overflowed: bool,
}

fn newest_operand((expression, _): &Key) -> usize {
    let [a, b, c] = expression.args;
    a.max(b).max(c).index()
}

impl<'a> Available<'a> {
    pub fn new(dominators: &'a Dominators, values: usize) -> Self {
        let (slots, entries) = (vec![Slot::default(); values], Vec::with_capacity(values));
        Self { dominators, slots, entries, overflow: FxHashMap::default() }
    }

    pub fn get(&self, key: Key, here: BlockId) -> Option<ValueId> {
        let slot = self.slots.get(newest_operand(&key))?;
        let mut near = slot.places[..slot.used.into()].iter().map(|&at| &self.entries[at as usize]);
        let &(value, from) = match near.find(|(other, _)| *other == key) {
            Some((_, entry)) => entry,
            None if slot.has_overflowed => self.overflow.get(&key)?,
            None => return None,
        };
        self.dominators.dominates(from, here).then_some(value)
    }

    pub fn insert(&mut self, key: Key, value: ValueId, here: BlockId) {
        let index = newest_operand(&key);
        if index >= self.slots.len() {
            self.slots.resize(index + 1, Slot::default());
        }
        let slot = &mut self.slots[index];
        let near = || slot.places[..slot.used.into()].iter().map(|&at| at as usize);
        let has_lapsed = |&at: &usize| !self.dominators.dominates(self.entries[at].1.1, here);
        if let Some(at) = near().find(|&at| self.entries[at].0 == key).or_else(|| near().find(has_lapsed)) {
            self.entries[at] = (key, (value, here));
        } else if let Some(place) = slot.places.get_mut(usize::from(slot.used)) {
            *place = self.entries.len() as u32;
            slot.used += 1;
            self.entries.push((key, (value, here)));
        } else {
            slot.has_overflowed = true;
            self.overflow.insert(key, (value, here));
        }
    }
}
