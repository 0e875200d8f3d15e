//! Budgets, and what happens when one runs out: the loop or recursion responsible is rolled back and left
//! for run time. If no single one is, a function is restrained and the attempt starts again.

use crate::attempt::Specializer;
use crate::call::{Activation, Unrolling};
use crate::code::{LambdaId, Stmt};
use crate::explain::{Resource, Why};
use crate::facts::{Forced, Restraint};
use crate::key::{Keys, lambda_of};
use crate::machine::{Outcome, Step, Stop};
use crate::value::{Value, Values};
use crate::{Budgets, Error, trial};
use cranelift_entity::SecondaryMap;
use residua_core::Inlining;
use rustc_hash::FxHashMap;

/// What an attempt has used.
#[derive(Default)]
pub struct Meter {
    pub steps: u64,
    /// Memory outside the arena.
    pub bytes: u64,
    /// Of the functions other than the current one.
    pub other_ops: u64,
    /// Reads and writes at a known index, which unrolling gets rid of.
    pub reads: u64,
    pub splits: u64,
    pub escapes: u64,
    pub lambdas: SecondaryMap<LambdaId, Counts>,
    pub trial: Option<trial::Limits>,
    allowance: Allowance,
    /// The steps that may be taken before the next decision.
    grant: std::ops::Range<u64>,
    next_poll: u64,
    exhaustions: u32,
    /// One statement made so much code that it was cut short, and the attempt is worthless.
    is_overgrown: bool,
}

#[derive(Clone, Default)]
pub struct Counts {
    pub unfoldings: u64,
    /// Program points and residual functions.
    instances: u64,
    pub has_copies: bool,
    /// Some of those differ only in known scalars.
    pub has_variants: bool,
    pub heads_loops: bool,
}

/// What the size of the program and its static inputs adds to the budgets.
#[derive(Clone, Copy, Default)]
pub struct Allowance {
    pub steps: u64,
    ops: u64,
    bytes: u64,
}

impl Allowance {
    pub fn for_size(inputs: u64, terms: u64) -> Self {
        let (steps, ops) =
            ((300 * inputs).min(60_000_000) + 8 * terms, (12 * inputs).min(1_000_000) + 2 * terms);
        Self { steps, ops, bytes: 8 * steps }
    }
}

const POLL_STEPS: u64 = 4096;
/// A loop that could have been left by raising this many times is under dynamic control after all.
const UNROLLED_EXITS: u32 = 10;
/// About what the state kept for a program point or a function takes.
const INSTANCE_BYTES: u64 = 1024;
const MAX_DEPTH: usize = 120_000;
const SHRINKING_GRANTS: u32 = 4;
const MAX_EXHAUSTIONS: u32 = 200;
/// In step budgets: how long one attempt may go on rolling loops back.
const MAX_EFFORT: u64 = 4;
const MAX_ESCALATIONS: u32 = 7;
/// With nothing unfolded the residual is linear in the program, so this only stops huge programs.
const MAX_GENERIC_OPS: u64 = 4_000_000;
const MAX_GENERIC_STEPS: u64 = 200_000_000;

impl Meter {
    pub fn new(allowance: Allowance, exhaustions: u32) -> Self {
        Self { allowance, exhaustions, ..Self::default() }
    }

    /// Each time that a budget runs out, the next loop gets less, so many long loops cost little more than one.
    pub fn grant_steps(&mut self, budgets: &Budgets) {
        let share = budgets.steps >> (2 * self.exhaustions.min(SHRINKING_GRANTS));
        let steps = share.saturating_add(self.allowance.steps);
        self.grant = self.steps..self.steps.saturating_add(steps);
    }

    pub fn steps_left_at(&self, step: u64) -> u64 {
        self.grant.end.saturating_sub(step)
    }

    #[inline]
    pub fn is_due(&self) -> bool {
        self.steps >= self.next_poll + POLL_STEPS
    }

    pub fn poll_by(&mut self, step: u64) {
        self.next_poll = self.next_poll.min(step);
    }

    pub fn count_instance(&mut self, lambda: LambdaId) {
        self.lambdas[lambda].instances += 1;
        self.steps += 4;
        self.bytes += INSTANCE_BYTES;
    }
}

impl<'a> Specializer<'a> {
    pub fn bytes_left(&self) -> u64 {
        let used = self.meter.bytes + self.arena.allocated_bytes() as u64;
        self.budgets.memory.saturating_add(self.meter.allowance.bytes).saturating_sub(used)
    }

    pub fn is_over_budget(&self) -> bool {
        self.m.out.ops > self.budgets.residual_ops.saturating_add(self.meter.allowance.ops)
            || self.meter.steps > self.meter.grant.end
            || self.m.activations.len() > MAX_DEPTH
            || self.bytes_left() == 0
    }

    /// While choices within choices are built, which cannot be rolled back from the middle. True if that
    /// has to be cut short.
    pub fn notice_overgrowth(&mut self) -> bool {
        let most = self.budgets.residual_ops.saturating_add(self.meter.allowance.ops);
        self.meter.is_overgrown |= self.m.out.ops > most && !self.facts.choices_are_flat;
        self.meter.is_overgrown
    }

    pub fn check_overgrowth(&mut self) -> Outcome<'a, ()> {
        if self.meter.is_overgrown {
            self.facts.choices_are_flat = true;
            return Err(Stop::Restart);
        }
        Ok(())
    }

    /// Charges for a static copy, unless it had better be made at run time.
    pub fn can_afford(&mut self, bytes: u64) -> bool {
        let affordable =
            bytes <= 256 || bytes <= self.bytes_left() / 2 && self.meter.steps <= self.meter.grant.end;
        self.meter.steps += if affordable { bytes / 32 } else { 0 };
        affordable
    }

    /// `Some` if the machine has been rolled back, and is to go on from there.
    #[inline]
    pub fn check_budgets(&mut self) -> Outcome<'a, Option<Step<'a>>> {
        let ops = self.meter.other_ops + self.m.out.ops;
        let too_large = ops > self.budgets.residual_ops.saturating_add(self.meter.allowance.ops);
        if self.meter.steps < self.meter.next_poll && !too_large {
            Ok(None)
        } else {
            self.poll(ops, too_large)
        }
    }

    fn poll(&mut self, ops: u64, too_large: bool) -> Outcome<'a, Option<Step<'a>>> {
        if self.meter.steps >= self.meter.next_poll && (self.interrupted)() {
            return Err(Stop::Fail(Box::new(Error::Interrupted)));
        }
        let (steps, grant) = (self.meter.steps, self.meter.grant.clone());
        if self.meter.trial.is_some_and(|limits| too_large || ops > limits.ops || steps > limits.steps) {
            return Err(Stop::Fail(Box::new(Error::TooLarge)));
        }
        self.check_overgrowth()?;
        if steps >= self.meter.next_poll {
            self.meter.next_poll = steps + POLL_STEPS.min(self.budgets.steps);
        }
        if let Some(step) = self.switch_to_kernel() {
            return step.map(Some);
        }
        if self.facts.all_generic {
            let fits = match self.normalising {
                Some(_) => !self.is_over_budget(),
                None => ops <= MAX_GENERIC_OPS && steps <= MAX_GENERIC_STEPS,
            };
            return if fits { Ok(None) } else { Err(Stop::Fail(Box::new(Error::TooLarge))) };
        }
        let (own_ops, depth) = (self.m.out.ops, self.m.activations.len());
        let spent_half =
            |_, call: &Activation<'a>| call.first.steps <= grant.start + (steps - grant.start) / 2;
        let (resource, suspects) = if too_large {
            (Resource::Size, self.suspects(|_, call| own_ops.saturating_sub(call.first.ops) >= ops / 2))
        } else if steps > grant.end {
            (Resource::Steps, self.suspects(spent_half))
        } else if depth > MAX_DEPTH {
            (Resource::Memory, self.suspects(|index, _| index <= depth / 2))
        } else if self.bytes_left() == 0 {
            (Resource::Memory, self.suspects(spent_half))
        } else {
            return Ok(None);
        };
        self.exhausted(resource, suspects).map(Some)
    }

    /// How many activations, from the outermost, account for at least half of what ran out.
    fn suspects(&self, accounts: impl Fn(usize, &Activation<'a>) -> bool) -> usize {
        self.m.activations.iter().enumerate().take_while(|(index, call)| accounts(*index, call)).count()
    }

    fn entry_keys(&self, index: usize) -> Option<(LambdaId, Keys)> {
        let call = self.m.activations.get(index)?;
        let lambda = lambda_of(&call.entry).ok()?;
        Some((lambda, self.keys(lambda, &call.entry, &call.first.thread.store)))
    }

    /// A function's own activation cannot be turned into a call of it.
    pub fn first_replaceable(&self) -> usize {
        usize::from(self.nesting > 0)
    }

    fn exhausted(&mut self, resource: Resource, suspects: usize) -> Outcome<'a, Step<'a>> {
        self.meter.exhaustions += 1;
        self.meter.steps += self.m.activations.len() as u64;
        let keys: Vec<_> = (0..self.m.activations.len()).filter_map(|index| self.entry_keys(index)).collect();
        let mut nested = FxHashMap::<u64, (usize, u32)>::default();
        for (index, (_, keys)) in keys.iter().enumerate().skip(self.first_replaceable()) {
            nested.entry(keys.key).or_insert((index, 0)).1 += 1;
        }
        let effort = self.budgets.steps.saturating_add(self.meter.allowance.steps).saturating_mul(MAX_EFFORT);
        let may_go_on = self.meter.exhaustions <= MAX_EXHAUSTIONS && self.meter.steps <= effort;
        for index in (0..suspects).rev().filter(|_| may_go_on) {
            let (call, (lambda, keys)) = (&self.m.activations[index], &keys[index]);
            let points = self
                .m
                .regions
                .iter()
                .find(|region| region.height == call.height)
                .and_then(|r| r.points.as_ref());
            let unrolls = call.unrolling.calls >= 4
                && points.is_none_or(|points| points.unrolling || points.is_trivial());
            let recursion = nested.get(&keys.key).filter(|found| found.1 > 1).map(|found| found.0);
            if call.unrolling.calls >= 64 && !unrolls {
                break;
            }
            if recursion.is_some() || unrolls {
                self.explain_budget(
                    resource,
                    *lambda,
                    call.place,
                    if recursion.is_some() { "call" } else { "loop" },
                );
                let step = match recursion {
                    Some(outermost) => self.prepare_function(outermost),
                    None => self.prepare_loop(index, Forced::Budget),
                };
                // The arena only grows, so memory comes back with a new attempt.
                if self.bytes_left() == 0 {
                    return Err(self.count_escalation());
                }
                self.meter.grant_steps(&self.budgets);
                let (values, from) = step;
                return match recursion {
                    Some(_) => self.call_function(values, from, Why::Recursive),
                    None => self.begin_activation(values, from),
                };
            }
        }
        Err(self.escalate(resource, suspects))
    }

    fn count_escalation(&mut self) -> Stop<'a> {
        self.facts.escalations += 1;
        self.facts.exhaustions = self.meter.exhaustions.min(SHRINKING_GRANTS);
        if self.facts.escalations > MAX_ESCALATIONS {
            crate::explain::give_up(&mut self.facts);
        }
        Stop::Restart
    }

    /// Restrains whatever has most copies, or else the innermost suspect.
    pub fn escalate(&mut self, resource: Resource, suspects: usize) -> Stop<'a> {
        if self.meter.splits > 64
            && !self.facts.merges_never_split
            && self.meter.splits > self.most_instances().1
        {
            (self.facts.merges_never_split, self.facts.merges) = (true, FxHashMap::default());
        } else if !self.make_large_families_plain() {
            let innermost = self.m.activations[..suspects]
                .last()
                .and_then(|call| lambda_of(self.m.stack.get(call.base..)?).ok());
            match Some(self.most_instances())
                .filter(|most| most.1 >= 32)
                .and_then(|most| most.0)
                .or(innermost)
            {
                Some(lambda) => self.restrain(lambda, resource),
                None => crate::explain::give_up(&mut self.facts),
            }
        }
        self.count_escalation()
    }

    fn most_instances(&self) -> (Option<LambdaId>, u64) {
        let counts = self.meter.lambdas.iter().map(|(lambda, counts)| (Some(lambda), counts.instances));
        counts.max_by_key(|count| count.1).unwrap_or_default()
    }

    fn restrain(&mut self, lambda: LambdaId, resource: Resource) {
        let (code, facts) = (&self.code.lambdas[lambda], &mut self.facts.lambdas[lambda]);
        facts.restraint = match facts.restraint {
            Restraint::None if code.inlining() != Inlining::Auto => Restraint::HintIgnored,
            Restraint::None if self.meter.lambdas[lambda].has_variants => Restraint::ScalarsDynamic,
            _ if !std::mem::take(&mut facts.selectors).is_empty() => Restraint::NoSelectors,
            restraint if restraint < Restraint::ArgumentsDynamic => Restraint::ArgumentsDynamic,
            Restraint::ArgumentsDynamic => Restraint::Generic,
            _ => return crate::explain::give_up(&mut self.facts),
        };
        self.explain_restraint(resource, lambda);
    }

    pub fn unrolling_from_here(&self) -> Unrolling {
        let (ops_before, reads_before, exits_before) = (self.m.out.ops, self.meter.reads, self.exits());
        Unrolling { ops_before, reads_before, exits_before, ..Unrolling::default() }
    }

    pub fn start_unrolling(&mut self) {
        let unrolling = self.unrolling_from_here();
        if let Some(call) = self.m.activations.last_mut() {
            call.unrolling = unrolling;
        }
    }

    /// How many threads have raised to the innermost handler.
    #[inline]
    fn exits(&self) -> u32 {
        let Some(&(height, _)) = self.m.tries.last() else { return 0 };
        let region = self.m.regions.binary_search_by_key(&height, |region| region.height);
        region.map_or(0, |at| self.m.regions[at].jumps_out)
    }

    /// Before a tail call is unfolded. A run of them that has made much code and comes back to one key is a
    /// loop that does not pay to unroll. One that reads nothing at a known index pays least.
    pub fn check_unrolling(&mut self, values: &[Value<'a>]) -> Outcome<'a, Option<Step<'a>>> {
        let Some(Activation { unrolling, .. }) = self.m.activations.last() else { return Ok(None) };
        let limit = self.budgets.unroll_ops / if self.meter.reads > unrolling.reads_before { 4 } else { 16 };
        let ops = self.m.out.ops.saturating_sub(unrolling.ops_before);
        let keeps_exiting = self.exits().saturating_sub(unrolling.exits_before) > UNROLLED_EXITS;
        if ops <= limit / 2 && !keeps_exiting {
            return Ok(None);
        }
        let (key, index) =
            (self.keys(lambda_of(values)?, values, &self.m.thread.store).key, self.m.activations.len() - 1);
        if self.m.activations[index].unrolling.keys.insert(key) || ops <= limit && !keeps_exiting {
            return Ok(None);
        }
        let (values, from) =
            self.prepare_loop(index, if keeps_exiting { Forced::Exits } else { Forced::Budget });
        self.begin_activation(values, from).map(Some)
    }

    /// As an unfolded call returns, having made `ops` operations.
    pub fn check_recursion_size(&mut self, ops: u64) -> Outcome<'a, Option<Step<'a>>> {
        let index = self.m.activations.len() - 1;
        let Some((lambda, keys)) = self.entry_keys(index).filter(|_| ops > self.budgets.unroll_ops) else {
            return Ok(None);
        };
        let is_alike = |&outer: &usize| self.entry_keys(outer).is_some_and(|outer| outer.1.key == keys.key);
        let outer = (self.first_replaceable()..index).rev().take(8).find(is_alike);
        let Some(outermost) = outer.and_then(|outer| self.outermost_like(outer)) else { return Ok(None) };
        self.explain_budget(Resource::Unrolling, lambda, self.m.activations[outermost].place, "call");
        self.roll_back_to_function(outermost).map(Some)
    }

    pub fn outermost_like(&self, index: usize) -> Option<usize> {
        let (lambda, keys) = self.entry_keys(index)?;
        (self.first_replaceable()..=index).find(|&outer| {
            lambda_of(&self.m.activations[outer].entry).is_ok_and(|other| other == lambda)
                && self.entry_keys(outer).is_some_and(|outer| outer.1.entry == keys.entry)
        })
    }

    pub fn roll_back_to_function(&mut self, index: usize) -> Outcome<'a, Step<'a>> {
        let (values, from) = self.prepare_function(index);
        self.call_function(values, from, Why::Recursive)
    }

    fn prepare_function(&mut self, index: usize) -> (Values<'a>, &'a Stmt<'a>) {
        if let Some((lambda, keys)) = self.entry_keys(index) {
            self.learn_recursion(lambda, keys.entry);
        }
        self.roll_back(index)
    }

    fn prepare_loop(&mut self, index: usize, why: Forced) -> (Values<'a>, &'a Stmt<'a>) {
        if let Some((lambda, keys)) = self.entry_keys(index) {
            self.facts.loops.insert(keys.entry, why);
            self.facts.lambdas[lambda].has_entry_facts = true;
        }
        self.roll_back(index)
    }

    /// Returns the machine to just before an activation's first call, and gives that call.
    pub fn roll_back(&mut self, index: usize) -> (Values<'a>, &'a Stmt<'a>) {
        let Activation { height, base, from, ref entry, ref first, .. } = self.m.activations[index];
        let (values, position) = (entry.clone(), first.position);
        (self.m.thread, self.origins) = (first.thread.clone(), first.origins);
        while self.m.regions.pop_if(|region| region.height >= height).is_some() {}
        self.unwind_to(height - 1);
        self.m.stack.truncate(base);
        self.m.out.truncate(position);
        self.m.out.kill(position.blocks..self.m.out.block_count());
        (values, from)
    }
}
