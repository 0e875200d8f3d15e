//! Tests and exceptions: decided where the operand is known, and forks where it is not.

use crate::attempt::Specializer;
use crate::code::{Arms, Block};
use crate::demand::{Mark, Via};
use crate::join::Incoming;
use crate::machine::{Frame, Known, Outcome, Step, Stop, Thread};
use crate::value::{Birth, Head, Value};
use residua_core::{Fault, TypeId};
use residua_ir::{BlockId, Op, ValueId};
use smallvec::smallvec;

/// How many tests back to look for a scalar's value, and for a tag.
const RECENT_SCALARS: usize = 6;
const RECENT_TAGS: usize = 48;

/// A block that a test leads to, what the test's subject is there, and what to do.
type Arm<'a> = (BlockId, Option<i64>, Step<'a>);

impl<'a> Specializer<'a> {
    /// Applies what the tests on this path have shown.
    #[inline]
    pub fn refine(&mut self, value: Value<'a>) -> Value<'a> {
        match value {
            Value::Unknown(id, ty) if ty.is_scalar() => {
                self.m.thread.outcome(id, RECENT_SCALARS).map_or(value, |known| Value::Int(ty, known))
            }
            Value::Node(node) if node.head == Head::Choice => {
                let index = match node.fields[0] {
                    Value::Unknown(tag, _) => self.m.thread.outcome(tag, RECENT_TAGS),
                    _ => None,
                };
                index.and_then(|index| node.fields.get(1 + index as usize)).copied().unwrap_or(value)
            }
            _ => value,
        }
    }

    /// A known node, or an unknown of a type that has no templates. Stops to split anything else.
    pub fn shape_of(&mut self, value: Value<'a>) -> Outcome<'a, Value<'a>> {
        self.note_inspection(value);
        match self.refine(value) {
            Value::Node(node) if node.head == Head::Choice => Err(Stop::Split(value)),
            Value::Unknown(id, ty) if self.has_templates(ty) => {
                match self.m.thread.outcome(id, RECENT_TAGS) {
                    Some(tag) => self.open_template(id, ty, tag as u32),
                    None => Err(Stop::Split(value)),
                }
            }
            value => Ok(value),
        }
    }

    pub fn branch(&mut self, test: Value<'a>, yes: Block<'a>, no: Block<'a>) -> Outcome<'a, Step<'a>> {
        let Value::Unknown(test, _) = test else {
            return Ok(Step::Run(if test.is(Value::bool(false)) { no } else { yes }));
        };
        self.demand_for_test(test)?;
        let [holds, fails] = self.m.out.branch(self.m.thread.block, test);
        let mut arms = vec![(holds, Some(1), Step::Run(yes)), (fails, Some(0), Step::Run(no))];
        // Once the arm that raises is out of the way, the other is under static control again.
        if self.code.raises(no) {
            arms.reverse();
        }
        self.fork_on(test, arms)
    }

    pub fn select(&mut self, on: Value<'a>, arms: &'a Arms<'a>, again: Block<'a>) -> Outcome<'a, Step<'a>> {
        let key = match self.shape_of(on) {
            Err(Stop::Split(value)) => return self.split(value, Some(arms), Step::Run(again)),
            Err(stop) => return Err(stop),
            Ok(Value::Int(_, key)) => key,
            Ok(Value::Node(node)) => {
                if node.birth.input || node.is_anchored() && !node.fields.is_empty() {
                    self.m.thread.context = node.birth.origin;
                }
                node.tag().map_or(-1, i64::from)
            }
            Ok(Value::Unknown(id, ty)) => match self.m.thread.outcome(id, RECENT_TAGS) {
                Some(key) => key,
                None => return self.select_unknown(id, ty, arms),
            },
            Ok(_) => return Err(Stop::internal("a switch on a float or a string")),
        };
        arms.select(key).map(Step::Run).ok_or(Stop::Impossible)
    }

    fn select_unknown(&mut self, id: ValueId, ty: TypeId, arms: &'a Arms<'a>) -> Outcome<'a, Step<'a>> {
        self.demand_for_test(id)?;
        let mut cases = arms.cases.to_vec();
        cases.retain(|&(tag, _)| ty != TypeId::EXN || self.can_be_raised(tag as u32));
        let (cases, last) = match (arms.default, &cases[..]) {
            (Some(default), cases) => (cases, (None, default)),
            (None, [cases @ .., (key, arm)]) => (cases, (Some(*key), *arm)),
            (None, []) => return Err(Stop::Impossible),
        };
        if cases.is_empty() {
            return Ok(Step::Run(last.1));
        }
        let on = if ty.is_scalar() { id } else { self.emit(Op::Tag, smallvec![id], TypeId::INT) };
        let blocks = self.m.out.switch(self.m.thread.block, on, cases.iter().map(|case| case.0));
        let targets = cases.iter().map(|&(key, arm)| (Some(key), arm)).chain([last]);
        self.fork_on(
            id,
            blocks.into_iter().zip(targets).map(|(to, (key, arm))| (to, key, Step::Run(arm))).collect(),
        )
    }

    /// Takes `step` once for each shape that `value` may have. Those that `arms` leaves to its default
    /// share one copy of it.
    pub fn split(
        &mut self,
        value: Value<'a>,
        arms: Option<&'a Arms<'a>>,
        step: Step<'a>,
    ) -> Outcome<'a, Step<'a>> {
        let (subject, on, tags): (_, _, Vec<_>) = match value {
            Value::Node(choice) => {
                self.demand_for_choice(choice)?;
                let tag = self.operand(choice.fields[0]);
                (tag, tag, choice.alternatives().iter().map(|node| node.tag()).collect())
            }
            Value::Unknown(id, ty) => {
                (id, self.emit(Op::Tag, smallvec![id], TypeId::INT), self.template_tags(ty))
            }
            _ => return Err(Stop::internal("a split of a constant")),
        };
        let has_own_arm = |tag: Option<u32>| match (arms, tag) {
            (Some(arms), Some(tag)) => {
                arms.cases.binary_search_by_key(&i64::from(tag), |case| case.0).is_ok()
            }
            _ => true,
        };
        let own = (0..).zip(&tags).filter(|&(_, &tag)| has_own_arm(tag));
        let mut targets: Vec<_> = own.map(|(index, _)| (Some(index), step)).collect();
        if targets.len() < tags.len() {
            targets.extend(arms.and_then(|arms| arms.default).map(|default| (None, Step::Run(default))));
        }
        self.fork_switch(subject, on, targets)
    }

    /// Runs the rest of `block` once for each value of a program counter that is known to be in range.
    pub fn dispatch(&mut self, counter: ValueId, length: u32, block: Block<'a>) -> Outcome<'a, Step<'a>> {
        self.fork_switch(
            counter,
            counter,
            (0..length.into()).map(|index| (Some(index), Step::Run(block))).collect(),
        )
    }

    /// The last target takes the values that no other does.
    fn fork_switch(
        &mut self,
        subject: ValueId,
        on: ValueId,
        targets: Vec<(Option<i64>, Step<'a>)>,
    ) -> Outcome<'a, Step<'a>> {
        let Some((_, cases)) = targets.split_last() else { return Err(Stop::Impossible) };
        let blocks = self.m.out.switch(self.m.thread.block, on, cases.iter().filter_map(|case| case.0));
        self.fork_on(
            subject,
            blocks.into_iter().zip(targets).map(|(to, (key, step))| (to, key, step)).collect(),
        )
    }

    fn fork_on(&mut self, subject: ValueId, arms: Vec<Arm<'a>>) -> Outcome<'a, Step<'a>> {
        let threads = arms.into_iter().map(|(block, outcome, step)| {
            let earlier = self.m.thread.known;
            let known = outcome.map(|outcome| &*self.arena.alloc(Known { subject, outcome, earlier }));
            (Thread { block, known: known.or(earlier), ..self.m.thread.clone() }, step)
        });
        let threads = threads.collect();
        let step = self.fork(self.fork_here(), threads)?;
        if let (Mark { cause: cause @ Some(_), via: Via::Comparison, .. }, Some(region)) =
            (self.m.out.marks[subject], self.m.region_here())
        {
            region.compared = cause;
        }
        Ok(step)
    }

    pub fn fault(&self, fault: Fault) -> Stop<'a> {
        Stop::Raise(self.exception(fault))
    }

    fn exception(&self, fault: Fault) -> Value<'a> {
        let (tag, message) = fault.parts();
        let message = message.map(|text| Value::text(self.arena, text.as_bytes(), TypeId::STRING, true, 0));
        let fields = self.arena.alloc_slice_copy(message.as_slice());
        Value::node(self.arena, Head::Data(tag), TypeId::EXN, fields, Birth::default())
    }

    /// Goes on only where `test` holds. That leaves control static.
    pub fn guard(&mut self, test: Value<'a>, fault: Fault) -> Outcome<'a, ()> {
        let Value::Unknown(test, _) = test else {
            return if test.is(Value::bool(false)) { Err(self.fault(fault)) } else { Ok(()) };
        };
        let exception = match self.faults.get(&fault) {
            Some(&exception) => exception,
            None => self.exception(fault),
        };
        self.faults.insert(fault, exception);
        if self.m.tries.is_empty() {
            let exception = self.operand(exception);
            self.m.out.push(self.m.thread.block, None, Op::Check, smallvec![test, exception]);
        } else {
            let [holds, fails] = self.m.out.branch(self.m.thread.block, test);
            self.raise_from(fails, exception);
            self.m.thread.block = holds;
        }
        Ok(())
    }

    /// Sends an exception from `block` to the innermost handler, where it waits for the other threads.
    pub fn raise_from(&mut self, block: BlockId, exception: Value<'a>) {
        if let Some(&(height, fork)) = self.m.tries.last() {
            let edge = Incoming::new(smallvec![exception], Thread { block, ..self.m.thread.clone() });
            self.m.region_at(height, fork).raises.push(edge);
        }
    }

    pub fn raise(&mut self, exception: Value<'a>) -> Outcome<'a, Step<'a>> {
        let Some(&(height, fork)) = self.m.tries.last() else {
            return self.raise_from_function(exception).map(|()| Step::Switch);
        };
        if self.m.regions.last().is_some_and(|region| region.height >= height) {
            self.raise_from(self.m.thread.block, exception);
            self.m.region_at(height, fork).jumps_out += 1;
            return Ok(Step::Switch);
        }
        let Frame::Resume(handler) = self.m.frames[height - 1] else {
            return Err(Stop::internal("a lost handler"));
        };
        self.unwind_to(height - 1);
        Ok(Step::Resume(handler, Err(exception)))
    }
}
