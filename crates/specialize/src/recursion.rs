//! Finding recursion under dynamic control, and the call at which to cut it.
//!
//! Calls are looked at only when a fork happens inside them, so static work pays nothing. Tail calls count
//! too, and the earliest that repeats an open one is the cut. In an interpreter that is the call that enters
//! the guest's function, before its frame is made, and all the guest's call sites share it.

use crate::attempt::Specializer;
use crate::code::LambdaId;
use crate::function::FunctionId;
use crate::key::{Keys, Variant, lambda_of};
use crate::machine::{Outcome, Step, Trail};
use crate::region::Region;
use crate::value::{Value, Values};
use rustc_hash::FxHashMap;

/// The calls that have been looked at and have not returned, in this function and those that wait for it.
#[derive(Default)]
pub struct OpenCalls<'a> {
    by_key: FxHashMap<u64, Vec<OpenCall>>,
    /// Just the first calls of activations. Any unbounded recursion shows in those.
    by_position: FxHashMap<u64, Vec<(OpenCall, Variant<'a>)>>,
    /// How many forks there have been.
    pub forks: u32,
}

#[derive(Clone, Copy)]
struct OpenCall {
    function: FunctionId,
    activation: usize,
    /// The call of a residual function's own body.
    is_head: bool,
    /// Not the first call of its activation, so a fork at that height may have led to it.
    is_tail: bool,
    lambda: LambdaId,
    entry: u64,
    /// The program point that led to it. Other paths of its activation are not inside it.
    point: u32,
    forks: u32,
    steps: u64,
}

/// What an activation has among the open calls.
#[derive(Default)]
pub struct Watch {
    keys: Vec<u64>,
    /// Of its first call, once that has been looked at.
    position: Option<u64>,
    has_new_call: bool,
}

/// A tail call that went to another function, and has not been looked at.
pub struct Transfer<'a> {
    pub activation: usize,
    values: Values<'a>,
    point: u32,
}

const TRANSFERS_KEPT: usize = 4;
const CALLS_COMPARED: usize = 8;
const TRAIL_SEARCHED: usize = 64;
/// The outer copy of a recursion is left in place if undoing it would redo much more than it.
const REDONE_FOR_EACH_STEP: u64 = 4;
const REDONE_ANYWAY: u64 = 2_000;

fn latest_point(trail: Option<&Trail<'_>>) -> u32 {
    trail.map_or(0, |trail| trail.serial)
}

fn passes(trail: Option<&Trail<'_>>, point: u32) -> bool {
    let serials = std::iter::successors(trail, |trail| trail.earlier).map(|trail| trail.serial);
    point == 0 || serials.take(TRAIL_SEARCHED).any(|serial| serial == point)
}

impl OpenCalls<'_> {
    #[inline]
    pub fn close(&mut self, watch: &Watch) {
        for key in &watch.keys {
            self.by_key.get_mut(key).and_then(Vec::pop);
        }
        watch.position.and_then(|position| self.by_position.get_mut(&position)?.pop());
    }
}

impl<'a> Specializer<'a> {
    /// Before `values` replaces the running call.
    #[inline]
    pub fn note_tail_call(&mut self, values: &[Value<'a>]) {
        let activation = self.m.activations.len().wrapping_sub(1);
        let Some(call) = self.m.activations.last_mut() else { return };
        call.watch.has_new_call = true;
        let head = |callee: Option<&Value<'a>>| Some(callee?.as_node()?.head);
        if head(self.m.stack.get(call.base)) != head(values.first()) {
            let transfers = &mut self.m.transfers;
            if let Some(oldest) = transfers.len().checked_sub(TRANSFERS_KEPT)
                && transfers[oldest].activation == activation
            {
                transfers.remove(oldest);
            }
            transfers.push(Transfer {
                activation,
                values: values.into(),
                point: latest_point(self.m.thread.trail),
            });
        }
    }

    /// Looks at the calls made since last time. `Some` if one was a recursion, and has been rolled back.
    pub fn watch_calls(&mut self) -> Outcome<'a, Option<Step<'a>>> {
        let is_seen = |watch: &Watch| watch.position.is_some() && !watch.has_new_call;
        let first =
            self.m.activations.iter().rposition(|call| is_seen(&call.watch)).map_or(0, |seen| seen + 1);
        let mut transfers = std::mem::take(&mut self.m.transfers);
        let mut unseen = transfers.drain(..).peekable();
        for index in first..self.m.activations.len() {
            if self.m.activations[index].watch.position.is_none()
                && let Some(step) = self.watch_first_call(index)?
            {
                return Ok(Some(step));
            }
            let trail = self.m.activations[index].last.thread.trail;
            while let Some(Transfer { values, point, .. }) = unseen.next_if(|next| next.activation == index) {
                // Its key would need the store as it was.
                if passes(trail, point)
                    && !self.has_selectors_in_cells(lambda_of(&values)?)
                    && let Some(step) = self.watch_tail_call(index, &values, point)?
                {
                    return Ok(Some(step));
                }
            }
            if std::mem::take(&mut self.m.activations[index].watch.has_new_call) {
                let slots = &self.m.stack[self.m.activations[index].base..];
                let values = Values::from_slice(&slots[..=self.code.lambdas[lambda_of(slots)?].arity()]);
                if let Some(step) = self.watch_tail_call(index, &values, latest_point(trail))? {
                    return Ok(Some(step));
                }
            }
        }
        drop(unseen);
        self.m.transfers = transfers;
        Ok(None)
    }

    fn watch_first_call(&mut self, index: usize) -> Outcome<'a, Option<Step<'a>>> {
        let activation = &self.m.activations[index];
        let (values, place) = (activation.entry.clone(), self.place(activation.from));
        let lambda = lambda_of(&values)?;
        let keys = self.keys(lambda, &values, &activation.first.thread.store);
        let is_head = index < self.first_replaceable();
        let steps = activation.first.steps;
        let call = OpenCall { is_head, is_tail: false, steps, ..self.open_call(index, lambda, &keys, 0) };
        if let Some(step) = self.admit(call, keys.key)? {
            return Ok(Some(step));
        }
        let (position, others) = (keys.position, self.open_calls.by_position.get(&keys.position));
        let mut recent = others.into_iter().flatten().rev().take(CALLS_COMPARED);
        let is_outside = |outer: &OpenCall| outer.function != call.function || self.encloses(outer, &call);
        let previous = recent.find(|outer| is_outside(&outer.0)).map(|outer| outer.1.clone());
        let variant = self.next_variant(previous.as_ref(), &values, keys, place)?;
        self.open_calls.by_position.entry(position).or_default().push((call, variant));
        self.m.activations[index].watch.position = Some(position);
        Ok(None)
    }

    fn watch_tail_call(
        &mut self,
        index: usize,
        values: &[Value<'a>],
        point: u32,
    ) -> Outcome<'a, Option<Step<'a>>> {
        let lambda = lambda_of(values)?;
        let keys = self.keys(lambda, values, &self.m.activations[index].last.thread.store);
        self.admit(self.open_call(index, lambda, &keys, point), keys.key)
    }

    fn open_call(&self, activation: usize, lambda: LambdaId, keys: &Keys, point: u32) -> OpenCall {
        let (function, forks, steps) = (self.m.function, self.open_calls.forks, self.meter.steps);
        OpenCall {
            function,
            activation,
            is_head: false,
            is_tail: true,
            lambda,
            entry: keys.entry,
            point,
            forks,
            steps,
        }
    }

    /// Adds `call` to the open ones, unless it repeats one.
    fn admit(&mut self, call: OpenCall, key: u64) -> Outcome<'a, Option<Step<'a>>> {
        let others = self.open_calls.by_key.get(&key).map_or(&[][..], Vec::as_slice);
        let outer =
            others.iter().rev().take(CALLS_COMPARED).find(|outer| self.encloses(outer, &call)).copied();
        if let Some(outer) = outer.filter(|_| !call.is_head)
            && self.learn_recursion(call.lambda, call.entry)
        {
            return self.cut_recursion(outer, call).map(Some);
        }
        let others = self.open_calls.by_key.entry(key).or_default();
        match others.last_mut() {
            Some(own) if (own.function, own.activation) == (call.function, call.activation) => {
                own.point = own.point.min(call.point)
            }
            _ => {
                others.push(call);
                self.m.activations[call.activation].watch.keys.push(key);
            }
        }
        Ok(None)
    }

    /// Whether the other call was reached from `outer` through a test that has not merged again.
    /// An arm that raised has yet to, if its handler lies between the two: that is a guest's `return`.
    fn encloses(&self, outer: &OpenCall, &OpenCall { activation: inner, is_tail, .. }: &OpenCall) -> bool {
        if outer.function != self.m.function || outer.is_head {
            return outer.is_head && (outer.function != self.m.function || inner > 0);
        }
        let activations = &self.m.activations;
        if outer.activation >= inner {
            return false;
        }
        let (height, below) =
            (activations[outer.activation].height, activations[inner].height + usize::from(is_tail));
        let is_open = |region: &&Region<'a>| region.height < below && (region.forked || region.jumps_out > 0);
        let fork = self.m.regions.iter().rfind(is_open);
        fork.is_some_and(|fork| {
            fork.height > height || fork.height == height && fork.latest_fork > outer.forks
        }) && passes(activations[outer.activation + 1].first.thread.trail, outer.point)
    }

    /// Goes back to before `inner`, and if that is cheap before `outer`, to call a residual function there.
    fn cut_recursion(&mut self, outer: OpenCall, inner: OpenCall) -> Outcome<'a, Step<'a>> {
        let undoes_outer = outer.function == self.m.function && !outer.is_head && {
            let redone = self.meter.steps - self.m.activations[outer.activation].first.steps;
            redone <= REDONE_FOR_EACH_STEP * (self.meter.steps - outer.steps) + REDONE_ANYWAY
        };
        if undoes_outer {
            self.learn_recursion(outer.lambda, outer.entry);
        }
        let index = if undoes_outer { outer.activation } else { inner.activation };
        let (values, from) = self.roll_back(index);
        if index < self.first_replaceable() {
            return self.begin_activation(values, from);
        }
        self.call(lambda_of(&values)?, values, from)
    }

    /// True if this is news.
    pub fn learn_recursion(&mut self, lambda: LambdaId, entry: u64) -> bool {
        self.facts.lambdas[lambda].has_entry_facts = true;
        self.facts.recursions.insert(entry)
    }
}
