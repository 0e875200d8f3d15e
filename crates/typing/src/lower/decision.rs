//! Patterns to decision trees, which test each part of the subject at most once.
//!
//! A tree can be exponential in its patterns. One that outgrows its allowance is abandoned, and the first
//! half of the arms is compiled to fall back on the second half.

use crate::budget::{Bounded, Budget};
use crate::tree::{Arm, CtorId, PatId, PatKind, Tables, VarId};
use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use residua_syntax::Result;
use residua_syntax::ast::Constant;
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

const MATCH_GROWS: &str = "the decision tree of this match grows too much";
/// So many neighbouring values with one outcome are tested as a range.
const SHORTEST_RANGE: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PartId(u32);
entity_impl!(PartId);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct DecisionId(u32);
entity_impl!(DecisionId);

/// A place in the subject.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Part {
    Whole,
    /// Without a constructor, of a tuple.
    Field(PartId, Option<CtorId>, u32),
    Element(PartId, u32),
}

pub const WHOLE: PartId = PartId(0);

/// What a switch looks at, and so what its keys are.
#[derive(Clone, Copy, PartialEq)]
pub enum Test {
    /// Keys are `CtorId`s.
    Constructor,
    /// An `int` or a `char`.
    Number,
    Bool,
    Length,
    /// A string or a float. Keys are `PatId`s of constants.
    Constant,
    /// There is one key.
    Stamp(VarId, CtorId),
}

pub enum Decision {
    Fail,
    /// `binds` is sorted. There is an `otherwise` if the arm has a guard.
    Arm {
        arm: usize,
        binds: Vec<(VarId, PartId)>,
        otherwise: Option<DecisionId>,
    },
    /// Each case is a range of keys. Several may lead to one decision, but none from outside this switch.
    Switch {
        part: PartId,
        test: Test,
        cases: Vec<(i64, i64, DecisionId)>,
        default: Option<DecisionId>,
    },
    /// The second takes over where the first fails.
    Fallback(DecisionId, DecisionId),
}

pub struct DecisionTree {
    pub parts: PrimaryMap<PartId, Part>,
    pub decisions: Vec<Decision>,
    pub root: DecisionId,
}

/// `patterns` pairs each pattern with the index of its arm, in order.
pub fn decide(
    tables: &Tables,
    budget: &mut Budget,
    arms: &[Arm],
    patterns: &[(usize, PatId)],
) -> Result<DecisionTree> {
    let parts = [Part::Whole].into_iter().collect();
    let mut builder = Builder {
        tables,
        budget,
        arms,
        parts,
        part_ids: FxHashMap::default(),
        decisions: Vec::new(),
        binds: Vec::new(),
        limit: 0,
    };
    let root = builder.compile(patterns)?;
    Ok(DecisionTree { parts: builder.parts, decisions: builder.decisions, root })
}

/// What is left to check for one way of reaching an arm.
#[derive(Clone)]
struct Row {
    arm: usize,
    /// The leftmost last. Each tests the part's head, and no two the same part.
    tests: Pending,
    /// The latest in a chain through `Builder::binds`.
    binds: Option<usize>,
}

type Pending = SmallVec<[(PartId, PatId); 4]>;

struct Builder<'a, 'i> {
    tables: &'a Tables,
    budget: &'a mut Budget<'i>,
    arms: &'a [Arm],
    parts: PrimaryMap<PartId, Part>,
    part_ids: FxHashMap<Part, PartId>,
    decisions: Vec<Decision>,
    binds: Vec<(VarId, PartId, Option<usize>)>,
    /// The tree is abandoned once there are more decisions than this.
    limit: usize,
}

impl<'i> Bounded<'i> for Builder<'_, 'i> {
    fn budget(&mut self) -> &mut Budget<'i> {
        self.budget
    }
}

impl Builder<'_, '_> {
    fn compile(&mut self, patterns: &[(usize, PatId)]) -> Result<DecisionId> {
        let start = self.decisions.len();
        let boundaries = (1..patterns.len()).filter(|&at| patterns[at - 1].0 != patterns[at].0);
        let middle = boundaries.min_by_key(|at| at.abs_diff(patterns.len() / 2));
        self.limit = if middle.is_some() { start + 256 + 4 * self.size(patterns) } else { usize::MAX };
        let mut rows = Vec::with_capacity(patterns.len());
        for &(arm, pattern) in patterns {
            self.expand(
                Row { arm, tests: Pending::new(), binds: None },
                smallvec![(WHOLE, pattern)],
                &mut rows,
            )?;
        }
        let root = self.build(rows)?;
        let Some(middle) = middle.filter(|_| self.decisions.len() > self.limit) else { return Ok(root) };
        self.decisions.truncate(start);
        let first = self.compile(&patterns[..middle])?;
        if !self.decisions[start..].iter().any(|decision| matches!(decision, Decision::Fail)) {
            return Ok(first);
        }
        let second = self.compile(&patterns[middle..])?;
        Ok(self.push(Decision::Fallback(first, second)))
    }

    fn size(&self, patterns: &[(usize, PatId)]) -> usize {
        let (mut pending, mut size): (Vec<_>, _) =
            (patterns.iter().map(|(_, pattern)| *pattern).collect(), 0);
        while let Some(pattern) = pending.pop() {
            size += 1;
            match &self.tables.pats[pattern].kind {
                PatKind::Bind(_, inner) | PatKind::Construct(_, inner) | PatKind::Stamp(.., inner) => {
                    pending.push(*inner)
                }
                PatKind::Fields(_, fields) => pending.extend(fields.iter().map(|(_, field)| *field)),
                PatKind::Array(inner) | PatKind::Or(inner) => pending.extend(inner),
                _ => {}
            }
        }
        size
    }

    fn push(&mut self, decision: Decision) -> DecisionId {
        self.decisions.push(decision);
        DecisionId::new(self.decisions.len() - 1)
    }

    fn part(&mut self, part: Part) -> PartId {
        *self.part_ids.entry(part).or_insert_with(|| self.parts.push(part))
    }

    /// Adds `pending` to `row`, taking apart all that needs no test. An or-pattern makes a row of each
    /// alternative, unless they only test the head.
    fn expand(&mut self, mut row: Row, mut pending: Pending, rows: &mut Vec<Row>) -> Result<()> {
        let pats = &self.tables.pats;
        let is_head = |pattern: &PatId| {
            matches!(
                pats[*pattern].kind,
                PatKind::Constant(_) | PatKind::Range(..) | PatKind::Construct(_, PatId::ANY)
            )
        };
        self.budget.spend(20 + 2 * (row.tests.len() + pending.len()), MATCH_GROWS)?;
        while let Some((part, pattern)) = pending.pop() {
            self.budget.spend(8, MATCH_GROWS)?;
            match &pats[pattern].kind {
                PatKind::Any => {}
                PatKind::Bind(var, inner) => {
                    self.binds.push((*var, part, row.binds.replace(self.binds.len())));
                    pending.push((part, *inner));
                }
                PatKind::Fields(ctor, fields) => {
                    pending.extend(
                        fields
                            .iter()
                            .map(|&(index, field)| (self.part(Part::Field(part, *ctor, index)), field)),
                    );
                }
                PatKind::Or(alternatives) if !alternatives.iter().all(is_head) => {
                    return alternatives.iter().try_for_each(|&alternative| {
                        let pending = pending.iter().copied().chain([(part, alternative)]).collect();
                        self.deeper(|this| this.expand(row.clone(), pending, rows))
                    });
                }
                _ => row.tests.push((part, pattern)),
            }
        }
        rows.push(row);
        Ok(())
    }

    fn build(&mut self, mut rows: Vec<Row>) -> Result<DecisionId> {
        if self.decisions.len() > self.limit {
            rows.clear();
        }
        // The rows that have nothing left to test but a guard are tried in turn.
        let (mut reached, mut rest) = (SmallVec::<[usize; 2]>::new(), 0);
        let mut next = loop {
            match rows.get(rest) {
                None => break Some(self.push(Decision::Fail)),
                Some(row) if !row.tests.is_empty() => {
                    let rest = rows.split_off(rest);
                    break Some(self.deeper(|this| this.switch(rest))?);
                }
                Some(row) => {
                    reached.push(rest);
                    if self.arms[row.arm].guard.is_none() {
                        break None;
                    }
                    // A failed guard is not retried with another alternative of its pattern.
                    rest += rows[rest..].iter().take_while(|other| other.arm == row.arm).count();
                }
            }
        };
        for row in reached.into_iter().rev().map(|at| &rows[at]) {
            let chain = std::iter::successors(row.binds, |&at| self.binds[at].2);
            let mut binds: Vec<_> = chain.map(|at| (self.binds[at].0, self.binds[at].1)).collect();
            binds.sort_unstable_by_key(|(var, _)| *var);
            self.budget.spend(16 + 2 * binds.len(), MATCH_GROWS)?;
            next = Some(self.push(Decision::Arm { arm: row.arm, binds, otherwise: next }));
        }
        Ok(next.unwrap_or_else(|| self.push(Decision::Fail)))
    }

    /// What a head pattern tests, its keys, and how many keys there are in all if that is few.
    fn head(
        &self,
        pattern: PatId,
        constants: &mut FxHashMap<Constant, PatId>,
    ) -> (Test, std::ops::RangeInclusive<i64>, usize) {
        let (test, key, total) = match &self.tables.pats[pattern].kind {
            PatKind::Range(low, high) => return (Test::Number, (*low).into()..=(*high).into(), 256),
            PatKind::Constant(Constant::Char(byte)) => (Test::Number, (*byte).into(), 256),
            PatKind::Constant(Constant::Int(value)) => (Test::Number, *value, 0),
            PatKind::Constant(Constant::Bool(value)) => (Test::Bool, (*value).into(), 2),
            PatKind::Constant(constant) => {
                let is_zero = matches!(constant, Constant::Float(bits) if f64::from_bits(*bits) == 0.0);
                let constant = if is_zero { Constant::Float(0) } else { constant.clone() };
                (Test::Constant, constants.entry(constant).or_insert(pattern).as_u32().into(), 0)
            }
            PatKind::Construct(ctor, _) => (
                Test::Constructor,
                ctor.as_u32().into(),
                self.tables.decls[self.tables.ctors[*ctor].decl].constructors.len(),
            ),
            PatKind::Array(elements) => (Test::Length, elements.len() as i64, 0),
            PatKind::Stamp(var, ctor, _) => (Test::Stamp(*var, *ctor), 0, 0),
            _ => unreachable!("`expand` leaves only heads"),
        };
        (test, key..=key, total)
    }

    /// Tests the leftmost part that the first row needs.
    fn switch(&mut self, mut rows: Vec<Row>) -> Result<DecisionId> {
        let (pats, part) = (&self.tables.pats, rows[0].tests[rows[0].tests.len() - 1].0);
        let (mut test, mut total, mut constants) = (Test::Bool, 0, FxHashMap::default());
        let (mut keyed, mut indifferent, mut heads) =
            (Vec::new(), Vec::new(), Vec::with_capacity(rows.len()));
        for (index, row) in rows.iter_mut().enumerate() {
            let head =
                row.tests.iter().rposition(|(tested, _)| *tested == part).map(|at| row.tests.remove(at).1);
            let alternatives = match head.map(|head| &pats[head].kind) {
                Some(PatKind::Or(alternatives)) => alternatives,
                _ => head.as_slice(),
            };
            for &alternative in alternatives {
                let keys;
                (test, keys, total) = self.head(alternative, &mut constants);
                self.budget.spend(4 * keys.clone().count(), MATCH_GROWS)?;
                keyed.extend(keys.map(|key| (key, index)));
            }
            indifferent.extend(head.is_none().then_some(index));
            heads.push(head);
        }
        keyed.sort_unstable();
        keyed.dedup();

        // Keys that select the same rows share their decision.
        let mut decided = FxHashMap::<SmallVec<[usize; 4]>, DecisionId>::default();
        let mut cases = Vec::new();
        for group in keyed.chunk_by(|a, b| a.0 == b.0) {
            let selected: SmallVec<_> = group.iter().map(|(_, index)| *index).collect();
            let decision = match decided.get(&selected) {
                Some(&decision) => decision,
                None => self.branch(&rows, &heads, part, [&selected, &indifferent])?,
            };
            decided.insert(selected, decision);
            cases.push((group[0].0, decision));
        }
        let default = match cases.len() == total {
            false => Some(self.branch(&rows, &heads, part, [&[], &indifferent])?),
            true if decided.len() == total && test != Test::Number => None,
            true => {
                let mut counts = FxHashMap::<DecisionId, usize>::default();
                cases.iter().for_each(|(_, decision)| *counts.entry(*decision).or_default() += 1);
                let commonest =
                    cases.iter().map(|(_, decision)| *decision).max_by_key(|decision| counts[decision]);
                cases.retain(|(_, decision)| Some(*decision) != commonest);
                commonest
            }
        };
        let runs = cases.chunk_by(|a, b| test == Test::Number && a.0 + 1 == b.0 && a.1 == b.1);
        let runs = runs.flat_map(|run| run.chunks(if run.len() < SHORTEST_RANGE { 1 } else { run.len() }));
        let cases: Vec<_> = runs.map(|run| (run[0].0, run[run.len() - 1].0, run[0].1)).collect();
        Ok(default
            .filter(|_| cases.is_empty())
            .unwrap_or_else(|| self.push(Decision::Switch { part, test, cases, default })))
    }

    /// The decision among the rows that two sorted lists pick, once their `heads` have matched `part`.
    fn branch(
        &mut self,
        rows: &[Row],
        heads: &[Option<PatId>],
        part: PartId,
        picked: [&[usize]; 2],
    ) -> Result<DecisionId> {
        let ([mut left, mut right], mut remaining) = (picked, Vec::new());
        while self.decisions.len() <= self.limit {
            let earlier = if right.is_empty() || !left.is_empty() && left[0] < right[0] {
                &mut left
            } else {
                &mut right
            };
            let Some(&index) = earlier.split_off_first() else { break };
            let pending = match heads[index].map(|head| &self.tables.pats[head].kind) {
                Some(PatKind::Construct(_, inner) | PatKind::Stamp(.., inner)) => smallvec![(part, *inner)],
                Some(PatKind::Array(elements)) => (0..)
                    .zip(elements)
                    .map(|(at, &element)| (self.part(Part::Element(part, at)), element))
                    .collect(),
                _ => Pending::new(),
            };
            self.expand(rows[index].clone(), pending, &mut remaining)?;
            if remaining.last().is_some_and(|row| row.tests.is_empty() && self.arms[row.arm].guard.is_none())
            {
                break;
            }
        }
        self.build(remaining)
    }
}
