//! What is known of integers at one point: an interval for each, and bounds on differences.
//!
//! Facts are about mathematical integers. `x + c` is understood as such only where it cannot have wrapped.

use crate::edit::Definitions;
use crate::{Function, Op, ValueId};
use cranelift_entity::EntityRef;
use residua_core::{Binary, TypeId, Unary};

/// Wide enough for the sum or product of two `int`s.
pub type Wide = i128;

const MIN: Wide = i64::MIN as Wide;
const MAX: Wide = i64::MAX as Wide;
/// A bound on a difference is of no use beyond this.
pub const MAX_GAP: Wide = 1 << 40;
const MAX_LINKS_FOLLOWED: usize = 6;
const SEARCH_STEPS: u32 = 16;
const NO_LINK: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    pub low: Wide,
    pub high: Wide,
}

impl Range {
    pub const FULL: Self = Self::new(MIN, MAX);

    pub const fn new(low: Wide, high: Wide) -> Self {
        Self { low, high }
    }

    pub fn only(self) -> Option<i64> {
        (self.low == self.high).then_some(self.low as i64)
    }

    pub fn fits(self) -> bool {
        MIN <= self.low && self.high <= MAX
    }

    fn meet(self, other: Self) -> Self {
        Self::new(self.low.max(other.low), self.high.min(other.high))
    }

    fn shift(self, by: Wide) -> Self {
        Self::new(self.low + by, self.high + by)
    }
}

/// Lower bounds are upper bounds on negations, so one piece of code serves both.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    Upper,
    Lower,
}

/// The value that owns it is at most `other + gap`, or on its lower side at least `other - gap`.
#[derive(Clone, Copy)]
struct Link {
    other: ValueId,
    gap: i64,
    next: u32,
}

#[derive(Clone, Copy)]
struct Entry {
    low: i64,
    high: i64,
    /// The latest link on each side.
    links: [u32; 2],
}

/// A state to go back to.
#[derive(Clone, Copy)]
pub struct Mark(usize, usize);

pub struct Facts {
    pub definitions: Definitions,
    entries: Vec<Entry>,
    links: Vec<Link>,
    trail: Vec<(ValueId, Entry)>,
}

impl Facts {
    pub fn new(function: &Function) -> Self {
        let entry = |id| {
            let (low, high) = match (function.int(id), function.ty(id)) {
                (Some(number), _) => (number, number),
                (_, TypeId::BOOL) => (0, 1),
                (_, TypeId::CHAR) => (0, 255),
                _ => (i64::MIN, i64::MAX),
            };
            Entry { low, high, links: [NO_LINK; 2] }
        };
        let entries = function.values.keys().map(entry).collect();
        Self { definitions: Definitions::of(function), entries, links: Vec::new(), trail: Vec::new() }
    }

    pub fn mark(&self) -> Mark {
        Mark(self.trail.len(), self.links.len())
    }

    pub fn undo(&mut self, Mark(trail, links): Mark) {
        self.trail.drain(trail..).rev().for_each(|(value, entry)| self.entries[value.index()] = entry);
        self.links.truncate(links);
    }

    fn stored(&self, value: ValueId) -> Range {
        let Entry { low, high, .. } = self.entries[value.index()];
        Range::new(low.into(), high.into())
    }

    /// A base and an offset whose sum is the value, and its range.
    pub fn resolve(&self, mut value: ValueId) -> (ValueId, Wide, Range) {
        let (mut offset, mut range) = (0, self.stored(value));
        for _ in 0..4 {
            let is_excluded = |arm| self.stored(arm).meet(range).low > self.stored(arm).meet(range).high;
            let (inner, by) = match self.definitions.get(value) {
                Some((Op::Binary(Binary::Add), [inner, by, _])) => {
                    let Some(by) = self.stored(by).only().map(Wide::from) else { break };
                    if !self.stored(inner).shift(by).fits() && !range.shift(-by).fits() {
                        break;
                    }
                    (inner, by)
                }
                Some((Op::Unary(Unary::Code), [inner, ..])) => (inner, 0),
                Some((Op::Select, [_, yes, no])) if is_excluded(no) => (yes, 0),
                Some((Op::Select, [_, yes, no])) if is_excluded(yes) => (no, 0),
                _ => break,
            };
            (value, offset, range) = (inner, offset + by, range.shift(-by).meet(self.stored(inner)));
        }
        // In code that cannot run, facts may contradict each other, and a range be empty.
        let Range { low, high } = range.shift(offset);
        (value, offset, Range::new(low.clamp(MIN, MAX), high.clamp(MIN, MAX)))
    }

    pub fn range(&self, value: ValueId) -> Range {
        self.resolve(value).2
    }

    /// The other values that bound `base` on a side, with the gap to each.
    pub fn links(&self, base: ValueId, side: Side) -> impl Iterator<Item = (ValueId, Wide)> {
        let link = |at: u32| self.links.get(at as usize);
        std::iter::successors(link(self.entries[base.index()].links[side as usize]), move |last| {
            link(last.next)
        })
        .take(MAX_LINKS_FOLLOWED)
        .map(|link| (link.other, link.gap.into()))
    }

    /// The least `gap` known to satisfy `a <= b + gap`.
    pub fn gap(&self, a: ValueId, b: ValueId) -> Wide {
        let ((a, a_offset, a_range), (b, b_offset, b_range)) = (self.resolve(a), self.resolve(b));
        let plain = a_range.high - b_range.low;
        if a_range.only().is_some() || b_range.only().is_some() {
            return plain;
        }
        plain.min(self.search(a, b, &mut { SEARCH_STEPS }).map_or(plain, |gap| gap + a_offset - b_offset))
    }

    fn search(&self, from: ValueId, to: ValueId, steps: &mut u32) -> Option<Wide> {
        if from == to {
            return Some(0);
        }
        let direct =
            self.links(from, Side::Upper).filter(|&(other, _)| other == to).map(|(_, gap)| gap).min();
        let mut best = direct;
        for (other, gap) in self.links(from, Side::Upper).filter(|&(other, _)| other != to) {
            let Some(left) = steps.checked_sub(1) else { break };
            *steps = left;
            best = best.into_iter().chain(self.search(other, to, steps).map(|rest| gap + rest)).min();
        }
        best
    }

    pub fn narrow(&mut self, value: ValueId, range: Range) {
        if self.narrow_stored(value, range) {
            let (base, offset, range) = self.resolve(value);
            self.narrow_stored(base, range.shift(-offset));
        }
    }

    fn narrow_stored(&mut self, value: ValueId, range: Range) -> bool {
        let (old, new) = (self.stored(value), self.stored(value).meet(range));
        // An empty range means that the code cannot run, so it does not matter what is known there.
        let is_news = new != old && new.low <= new.high;
        if is_news {
            let entry = &mut self.entries[value.index()];
            self.trail.push((value, *entry));
            (entry.low, entry.high) = (new.low as i64, new.high as i64);
        }
        is_news
    }

    /// From now on `a <= b + gap`.
    pub fn assume_gap(&mut self, a: ValueId, b: ValueId, gap: Wide) {
        self.narrow(a, Range::new(MIN, self.range(b).high + gap));
        self.narrow(b, Range::new(self.range(a).low - gap, MAX));
        let ((a, a_offset, a_range), (b, b_offset, b_range)) = (self.resolve(a), self.resolve(b));
        let gap = gap + b_offset - a_offset;
        let is_known = || self.links(a, Side::Upper).any(|link| link.0 == b && link.1 <= gap);
        if a == b || gap.abs() > MAX_GAP || a_range.only().is_some() || b_range.only().is_some() || is_known()
        {
            return;
        }
        for (owner, side, other) in [(a, Side::Upper, b), (b, Side::Lower, a)] {
            let entry = &mut self.entries[owner.index()];
            self.trail.push((owner, *entry));
            let next = std::mem::replace(&mut entry.links[side as usize], self.links.len() as u32);
            self.links.push(Link { other, gap: gap as i64, next });
        }
    }

    /// From now on the test has this outcome.
    pub fn assume(&mut self, test: ValueId, holds: bool) {
        self.assume_nested(test, holds, 3);
    }

    fn assume_nested(&mut self, test: ValueId, holds: bool, depth: u32) {
        use Binary::*;
        self.narrow_stored(test, Range::new(holds.into(), holds.into()));
        let Some((op, [a, b, _])) = self.definitions.get(test) else { return };
        match (op, holds) {
            (Op::Unary(Unary::Not), _) if depth > 0 => self.assume_nested(a, !holds, depth - 1),
            (Op::Binary(And), true) | (Op::Binary(Or), false) if depth > 0 => {
                [a, b].into_iter().for_each(|part| self.assume_nested(part, holds, depth - 1));
            }
            (Op::Binary(Lt), true) => self.assume_gap(a, b, -1),
            (Op::Binary(Le), true) => self.assume_gap(a, b, 0),
            (Op::Binary(Lt), false) => self.assume_gap(b, a, 0),
            (Op::Binary(Le), false) => self.assume_gap(b, a, -1),
            (Op::Binary(Below), true) if self.range(b).low >= 0 => {
                self.narrow(a, Range::new(0, MAX));
                self.assume_gap(a, b, -1);
            }
            (Op::Binary(Below), false) if self.range(a).low >= 0 => {
                self.narrow(b, Range::new(0, MAX));
                self.assume_gap(b, a, 0);
            }
            (Op::Binary(Eq), true) | (Op::Binary(Ne), false) => {
                self.assume_gap(a, b, 0);
                self.assume_gap(b, a, 0);
            }
            (Op::Binary(Eq), false) | (Op::Binary(Ne), true) => {
                for (a, b) in [(a, b), (b, a)] {
                    if self.gap(a, b) == 0 {
                        self.assume_gap(a, b, -1);
                    }
                }
            }
            _ => {}
        }
    }

    /// The outcome of a test, if it is known.
    pub fn decide(&self, test: ValueId) -> Option<bool> {
        use Binary::*;
        if let Some(outcome) = self.stored(test).only() {
            return Some(outcome != 0);
        }
        let (Op::Binary(op), [a, b, _]) = self.definitions.get(test)? else { return None };
        let less = |slack: Wide| {
            (self.gap(a, b) < slack).then_some(true).or_else(|| (self.gap(b, a) <= -slack).then_some(false))
        };
        match op {
            Lt => less(0),
            Le => less(1),
            Below if self.range(a).low >= 0 && self.range(b).low >= 0 => less(0),
            Below if self.range(a).high < 0 && self.range(b).low >= 0 => Some(false),
            Eq | Ne => match (self.gap(a, b), self.gap(b, a)) {
                (..0, _) | (_, ..0) => Some(op == Ne),
                (0, 0) => Some(op == Eq),
                _ => None,
            },
            _ => None,
        }
    }
}
