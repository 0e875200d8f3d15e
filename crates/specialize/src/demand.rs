//! Finding program counters without hints.
//!
//! Scalars start as payload, and a join of two different constants makes an unknown that remembers its
//! [`Cause`]. If that unknown is then used to pick from static code, it should have stayed static: the place
//! it came from becomes a selector, and the attempt starts again.

use crate::attempt::Specializer;
use crate::code::{LambdaId, Stmt};
use crate::facts::{Owner, Path, Restraint, Role, Root, Selector};
use crate::key::{follow, objects_for};
use crate::machine::{Outcome, Stop};
use crate::value::{Head, Node, Value};
use crate::{Error, store::Cells};
use cranelift_entity::entity_impl;
use residua_core::{Name, TermId, TypeId};
use residua_ir::ValueId;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct CauseId(u32);
entity_impl!(CauseId);

/// A join at which known values differed.
pub struct Cause<'a> {
    pub owner: Owner,
    pub path: Path,
    /// Of the program point.
    pub serial: u32,
    pub place: TermId,
    pub name: Option<&'a Name>,
    pub lost: Lost,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lost {
    Scalar,
    /// Which of several shapes it is.
    Tag,
    Structure,
    /// A structure with some of the static inputs in it. Its path is that of the whole variable or cell.
    Input,
}

impl Lost {
    pub fn is_structure(self) -> bool {
        matches!(self, Self::Structure | Self::Input)
    }
}

/// What is remembered of an unknown.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    pub cause: Option<CauseId>,
    pub via: Via,
    /// A program counter that could not be kept static, such as a return address from the heap.
    pub counter: bool,
    /// Made at run time, so it is not constant data.
    pub fresh: bool,
}

/// How an unknown follows from its cause.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Via {
    /// It is the value itself, or a linear function of it.
    #[default]
    Direct,
    /// It is computed from static data at that index.
    Table,
    /// It says whether the value equals a constant.
    Comparison,
}

/// Loops over tables up to this long are worth unrolling even under dynamic control.
const SHORT_TABLE: u32 = 24;
/// How far back the point that caused an unknown may be, for that unknown to be its program counter.
const TRAIL_LENGTH: usize = 12;

impl<'a> Specializer<'a> {
    /// The unknown `index` reads static `cells`. Gives the mark of the element.
    pub fn demand_for_table(
        &mut self,
        index: ValueId,
        cells: &Cells<'a>,
        element: TypeId,
    ) -> Outcome<'a, Mark> {
        let Mark { cause: Some(cause), via: via @ (Via::Direct | Via::Table), .. } = self.m.out.marks[index]
        else {
            return Ok(Mark::default());
        };
        if !element.is_scalar() || via == Via::Table {
            self.promote_counter(cause)?;
        }
        let Owner::Call(lambda) = self.causes[cause].owner else {
            return Ok(Mark { cause: Some(cause), via: Via::Table, ..Mark::default() });
        };
        if cells.length <= SHORT_TABLE && self.causes[cause].lost == Lost::Scalar {
            self.wishes.push(cause);
        }
        // The index of a `for` walks over data, however its elements are then tested.
        let cause = (self.code.lambdas[lambda].name() != "for").then_some(cause);
        Ok(Mark { cause, via: Via::Table, ..Mark::default() })
    }

    /// The unknown `index` reads or writes a virtual array. In an interpreter, that is a stack pointer.
    pub fn demand_for_cell(&mut self, index: ValueId) -> Outcome<'a, ()> {
        if let Mark { cause: Some(cause), via: Via::Direct, .. } = self.m.out.marks[index]
            && self.causes[cause].lost == Lost::Scalar
            && self.is_in_interpreter(cause)
        {
            self.promote(cause, Role::Auxiliary)?;
        }
        Ok(())
    }

    pub fn may_be_first_counter(&self, index: ValueId) -> bool {
        self.m.out.marks[index].cause.is_some_and(|cause| !self.is_in_interpreter(cause))
    }

    fn is_in_interpreter(&self, cause: CauseId) -> bool {
        matches!(self.causes[cause].owner, Owner::Call(lambda)
            if self.facts.lambdas[lambda].selectors.iter().any(|selector| selector.role == Role::Counter))
    }

    pub fn demand_for_test(&mut self, subject: ValueId) -> Outcome<'a, ()> {
        let Mark { cause: Some(cause), via, .. } = self.m.out.marks[subject] else { return Ok(()) };
        match (via, &self.causes[cause]) {
            (Via::Table, _) => self.promote_counter(cause),
            // A flag, or the state of a state machine.
            (Via::Direct, Cause { owner: Owner::Call(_), lost: Lost::Scalar, serial, .. })
                if self.is_latest_point(cause) && *serial != 0 =>
            {
                self.promote(cause, Role::Auxiliary)
            }
            _ => Ok(()),
        }
    }

    /// Comparing `cause` with constants has picked one of several known values: a search of a list has done
    /// the work of an index. `found` is their join.
    pub fn demand_for_search(&mut self, cause: CauseId, found: Value<'a>) -> Outcome<'a, ()> {
        // With a counter already, or in a `for`, this is a search for the guest's data.
        let is_data = self.is_in_interpreter(cause)
            || matches!(self.causes[cause].owner, Owner::Call(lambda) if self.code.lambdas[lambda].name() == "for");
        match found {
            _ if is_data => Ok(()),
            Value::Unknown(id, ty) if ty.is_scalar() => {
                self.m.out.marks[id] = Mark { cause: Some(cause), via: Via::Table, ..Mark::default() };
                Ok(())
            }
            _ => self.promote_counter(cause),
        }
    }

    /// A choice among pieces of static data, or among closures in a cell, is a program counter too.
    pub fn demand_for_choice(&mut self, choice: &'a Node<'a>) -> Outcome<'a, ()> {
        let Some(cause) = choice.fields[0].as_unknown().and_then(|tag| self.m.out.marks[tag].cause) else {
            return Ok(());
        };
        let Cause { owner: Owner::Call(_), lost: Lost::Tag, path, .. } = &self.causes[cause] else {
            return Ok(());
        };
        let in_cell = matches!(path.root, Root::Cell { .. });
        let is_code = |node: &&Node<'a>| match node.head {
            Head::Closure(_) => in_cell,
            _ => node.is_anchored(),
        };
        let alternatives = choice.alternatives();
        if alternatives.iter().any(is_code)
            && alternatives.iter().all(|node| is_code(node) || node.fields.is_empty())
            && self.is_latest_point(cause)
        {
            self.promote(cause, Role::Counter)?;
        }
        Ok(())
    }

    #[inline]
    pub fn note_inspection(&mut self, value: Value<'a>) {
        if let Value::Unknown(id, ty) = value
            && !ty.is_scalar()
            && let Some(cause) = self.m.out.marks[id].cause
            && self.causes[cause].lost == Lost::Input
        {
            self.inspected.insert(cause);
        }
    }

    /// Whether the residual looks into static data that a join has lost.
    pub fn interprets(&self) -> bool {
        !self.inspected.is_empty()
    }

    /// Makes selectors of the places where that data was lost. True if any is new.
    pub fn keep_shapes_apart(&mut self) -> bool {
        let mut learnt = false;
        for cause in std::mem::take(&mut self.inspected) {
            // A variable's skeleton is in the key already, unless it kept growing.
            if !matches!(
                self.causes[cause],
                Cause { owner: Owner::Call(_), path: Path { root: Root::Slot(_), .. }, .. }
            ) {
                learnt |= self.promote(cause, Role::Shape).is_err();
            }
        }
        learnt
    }

    /// `[@static]`.
    pub fn demand_static(&mut self, value: Value<'a>, stmt: &Stmt<'a>) -> Outcome<'a, ()> {
        let Some(unknown) = self.first_unknown(value) else { return Ok(()) };
        let cause = unknown.as_unknown().and_then(|id| self.m.out.marks[id].cause);
        if let Some(cause) = cause {
            self.promote(cause, Role::Counter)?;
        }
        let message = self.explain_not_static(unknown, cause);
        Err(Stop::Fail(Box::new(Error::BindingTime { span: self.program.terms[stmt.term].span, message })))
    }

    /// A function is static if its code is, whatever it has captured.
    fn first_unknown(&self, value: Value<'a>) -> Option<Value<'a>> {
        let (mut pending, mut seen) = (vec![value], rustc_hash::FxHashSet::default());
        while let Some(value) = pending.pop() {
            match value {
                Value::Unknown(..) => return Some(value),
                Value::Node(Node { head: Head::Closure(_), .. }) => {}
                Value::Node(node) if !value.is_ground() && seen.insert(node.address()) => {
                    pending.extend(node.fields.iter().rev());
                    match self.m.thread.store.state(node) {
                        Some(crate::store::State::Virtual(cells, _)) => pending.extend(cells.contents()),
                        Some(crate::store::State::Escaped(pointer)) => return Some(*pointer),
                        None => {}
                    }
                }
                _ => {}
            }
        }
        None
    }

    /// Whether no other point of the same function lies between the cause and here. A program counter is
    /// used at once; a return address waits through other instructions.
    fn is_latest_point(&self, cause: CauseId) -> bool {
        let Cause { owner: Owner::Call(lambda), serial, .. } = self.causes[cause] else { return true };
        let mut trail = std::iter::successors(self.m.thread.trail, |trail| trail.earlier).take(TRAIL_LENGTH);
        trail.find(|trail| trail.lambda == lambda).is_some_and(|trail| trail.serial == serial)
    }

    pub fn promote_counter(&mut self, cause: CauseId) -> Outcome<'a, ()> {
        let is_counter = self.is_latest_point(cause) && self.causes[cause].lost == Lost::Scalar;
        self.promote(cause, if is_counter { Role::Counter } else { Role::Auxiliary })
    }

    /// Stops the attempt if this is news.
    pub fn promote(&mut self, id: CauseId, role: Role) -> Outcome<'a, ()> {
        let cause = &self.causes[id];
        let selectors = match cause.owner {
            _ if self.facts.all_generic => return Ok(()),
            Owner::Call(lambda) if self.facts.lambdas[lambda].restraint < Restraint::NoSelectors => {
                &mut self.facts.lambdas[lambda].selectors
            }
            Owner::Merge(term) if !self.facts.merges_never_split => {
                self.facts.merges.entry(term).or_default()
            }
            _ => return Ok(()),
        };
        match selectors.iter_mut().find(|selector| selector.path == cause.path) {
            Some(selector) if selector.role >= role => return Ok(()),
            Some(selector) => selector.role = role,
            None => {
                let (path, name) = (cause.path.clone(), cause.name.cloned());
                selectors.push(Selector { path, role, name, place: cause.place });
            }
        }
        if role == Role::Counter {
            // What seemed to grow at one place may have been the state at several.
            self.facts.lambdas.values_mut().for_each(|facts| facts.widened.clear());
        }
        Err(Stop::Restart)
    }

    pub fn mark_unknown_counters(&mut self, lambda: LambdaId, values: &[Value<'a>]) {
        let (selectors, store) = (&self.facts.lambdas[lambda].selectors, &self.m.thread.store);
        let paths = || {
            selectors.iter().filter(|selector| selector.role == Role::Counter).map(|selector| &selector.path)
        };
        let objects = objects_for(paths(), values, store);
        for counter in
            paths().flat_map(|path| follow(path, values, &objects, store)).filter_map(Value::as_unknown)
        {
            self.m.out.marks[counter].counter = true;
        }
    }
}
