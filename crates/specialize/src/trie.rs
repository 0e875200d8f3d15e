//! A persistent map from small integers. Copying one is free, and two that share history are compared in
//! time proportional to their difference, which is what makes branches and joins cheap.

use crate::value::Newest;
use std::rc::Rc;

const BITS: u32 = 3;
const WIDTH: usize = 1 << BITS;

#[derive(Clone)]
pub struct Trie<T> {
    root: Link<T>,
    /// Levels above the leaves.
    height: u32,
}

type Link<T> = Option<Rc<Branch<T>>>;

#[derive(Clone)]
struct Branch<T> {
    /// Covers everything that was ever stored below.
    newest: Newest,
    children: Children<T>,
}

#[derive(Clone)]
enum Children<T> {
    Leaves([Option<T>; WIDTH]),
    Inner([Link<T>; WIDTH]),
}

impl<T> Default for Trie<T> {
    fn default() -> Self {
        Self { root: None, height: 0 }
    }
}

fn digit(key: u32, level: u32) -> usize {
    (key >> (BITS * level)) as usize % WIDTH
}

impl<T: Clone> Trie<T> {
    fn holds(&self, key: u32) -> bool {
        u64::from(key) >> (BITS * (self.height + 1)) == 0
    }

    fn grow(&mut self) {
        self.height += 1;
        if let Some(root) = self.root.take() {
            let (newest, mut links) = (root.newest, <[Link<T>; WIDTH]>::default());
            links[0] = Some(root);
            self.root = Some(Rc::new(Branch { newest, children: Children::Inner(links) }));
        }
    }

    pub fn get(&self, key: u32) -> Option<&T> {
        let mut branch = self.root.as_deref().filter(|_| self.holds(key))?;
        for level in (0..=self.height).rev() {
            match &branch.children {
                Children::Leaves(leaves) => return leaves[digit(key, 0)].as_ref(),
                Children::Inner(links) => branch = links[digit(key, level)].as_deref()?,
            }
        }
        None
    }

    /// The place of `key`, for a value that refers to nothing newer than `newest`.
    pub fn slot(&mut self, key: u32, newest: Newest) -> &mut Option<T> {
        while !self.holds(key) {
            self.grow();
        }
        let (mut link, mut level) = (&mut self.root, self.height);
        loop {
            let branch = Rc::make_mut(link.get_or_insert_with(|| {
                let children = match level {
                    0 => Children::Leaves(Default::default()),
                    _ => Children::Inner(Default::default()),
                };
                Rc::new(Branch { newest, children })
            }));
            branch.newest = branch.newest.max(newest);
            match &mut branch.children {
                Children::Leaves(leaves) => return &mut leaves[digit(key, 0)],
                Children::Inner(links) => link = &mut links[digit(key, level)],
            }
            level -= 1;
        }
    }

    pub fn newest(&self) -> Newest {
        self.root.as_ref().map_or_else(Newest::default, |root| root.newest)
    }

    /// Equal for two tries only if their contents are.
    pub fn address(&self) -> usize {
        self.root.as_ref().map_or(0, |root| Rc::as_ptr(root).addr())
    }

    /// In order, the keys below `end` of either trie, except in shared parts that are within `settled`.
    pub fn differences(&self, other: &Self, end: u32, settled: Newest) -> Vec<u32> {
        let (mut left, mut right) = (self.clone(), other.clone());
        while left.height != right.height {
            if left.height < right.height { left.grow() } else { right.grow() }
        }
        let mut search = Search { end: end.into(), settled, found: Vec::new() };
        search.visit(left.root.as_deref(), right.root.as_deref(), 0, left.height);
        search.found
    }

    pub fn keys(&self) -> Vec<u32> {
        self.differences(&Self::default(), u32::MAX, Newest::default())
    }
}

struct Search {
    end: u64,
    settled: Newest,
    found: Vec<u32>,
}

impl Search {
    fn visit<T>(&mut self, left: Option<&Branch<T>>, right: Option<&Branch<T>>, start: u64, level: u32) {
        match (left, right) {
            (None, None) => return,
            (Some(a), Some(b)) if std::ptr::eq(a, b) && a.newest.within(self.settled) => return,
            _ => {}
        }
        for digit in 0..WIDTH {
            let key = start + ((digit as u64) << (BITS * level));
            if key >= self.end {
                return;
            }
            let [(a, in_left), (b, in_right)] = [left, right].map(|side| match side.map(|b| &b.children) {
                Some(Children::Inner(links)) => (links[digit].as_deref(), false),
                Some(Children::Leaves(leaves)) => (None, leaves[digit].is_some()),
                None => (None, false),
            });
            if level > 0 {
                self.visit(a, b, key, level - 1);
            } else if in_left || in_right {
                self.found.push(key as u32);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(keys: impl IntoIterator<Item = u32>) -> Trie<u32> {
        let mut trie = Trie::default();
        keys.into_iter().for_each(|key| *trie.slot(key, Newest::default()) = Some(key));
        trie
    }

    #[test]
    fn a_copy_is_not_changed_by_later_writes() {
        let before = filled([1, 70, 4_000_000_000]);
        let mut after = before.clone();
        *after.slot(70, Newest::default()) = Some(0);
        assert_eq!((before.get(70), after.get(70), after.get(71)), (Some(&70), Some(&0), None));
        assert_eq!(after.keys(), [1, 70, 4_000_000_000]);
    }

    #[test]
    fn differences_skip_what_is_shared_and_settled() {
        let mut before = filled(0..1000);
        *before.slot(900, Newest { unknown: 5, object: 0 }) = Some(1);
        let mut after = before.clone();
        *after.slot(17, Newest::default()) = Some(0);
        *after.slot(100_000, Newest::default()) = Some(0);
        let settled = Newest { unknown: 5, object: 0 };
        assert_eq!(before.differences(&after, 1000, settled), Vec::from_iter(16..24));
        assert_eq!(
            before.differences(&after, 1000, Newest::default()),
            Vec::from_iter((16..24).chain(896..904))
        );
    }
}
