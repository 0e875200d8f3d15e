//! Calls: whether to unfold one, make it a program point, or call a residual function.

use crate::attempt::Specializer;
use crate::code::{LambdaId, Stmt};
use crate::emit::Position;
use crate::explain::Why;
use crate::facts::Restraint;
use crate::key::lambda_of;
use crate::machine::{Frame, Next, Outcome, Step, Stop, Thread};
use crate::recursion::Watch;
use crate::share::SHARED_OPS;
use crate::value::{Birth, Head, Newest, Node, Site, Value, Values};
use residua_core::{Inlining, TermId, Type, TypeId};
use rustc_hash::FxHashSet;

/// A call that is being unfolded, with the tail calls that follow from it.
pub struct Activation<'a> {
    /// Of the frames, its own `Return` included.
    pub height: usize,
    pub base: usize,
    pub from: &'a Stmt<'a>,
    pub place: TermId,
    /// The first callee and its arguments, and the state to return to if unfolding it was a mistake.
    pub entry: Values<'a>,
    pub first: Snapshot<'a>,
    pub last: Snapshot<'a>,
    /// Whether the last call is a program point.
    pub at_point: bool,
    pub watch: Watch,
    pub unrolling: Unrolling,
}

#[derive(Clone)]
pub struct Snapshot<'a> {
    pub thread: Thread<'a>,
    pub position: Position,
    pub settled: Newest,
    pub ops: u64,
    pub steps: u64,
    /// Work that is redone gives its nodes the same origins, and so its calls the same keys.
    pub origins: u32,
}

/// What a run of unfolded tail calls has cost.
#[derive(Default)]
pub struct Unrolling {
    pub calls: u64,
    pub ops_before: u64,
    pub reads_before: u64,
    pub exits_before: u32,
    pub keys: FxHashSet<u64>,
}

impl<'a> Specializer<'a> {
    pub fn apply(
        &mut self,
        callee: Value<'a>,
        arguments: &[Value<'a>],
        from: &'a Stmt<'a>,
    ) -> Outcome<'a, Step<'a>> {
        let arena = self.arena;
        let is_dispatcher = self.functions[self.m.function].is_dispatcher() && self.m.frames.is_empty();
        if callee.as_unknown().is_some() && self.normalising.is_some() {
            return Ok(self.apply_neutral(callee, arguments));
        }
        if callee.as_unknown().is_some() && !is_dispatcher {
            return self.call_unknown(callee, arguments, from);
        }
        let (closure, lambda) = match self.shape_of(callee) {
            Ok(Value::Node(closure @ &Node { head: Head::Closure(lambda), .. })) => (closure, lambda),
            Err(Stop::Split(callee)) => {
                return self.split(
                    callee,
                    None,
                    Step::Apply(callee, arena.alloc_slice_copy(arguments), from),
                );
            }
            Err(stop) => return Err(stop),
            Ok(_) => return Err(Stop::internal("a call of something that is not a function")),
        };
        let code = &self.code.lambdas[lambda];
        let (captured, applied) = closure.fields.split_at(code.captured.len());
        let missing = code.arity() - applied.len();
        if arguments.len() < missing {
            let fields: Values<'a> = closure.fields.iter().chain(arguments).copied().collect();
            let (ty, birth) = (self.result_type(closure.ty, arguments.len()), self.birth(true));
            return Ok(Step::Return(Value::node(
                arena,
                closure.head,
                ty,
                arena.alloc_slice_copy(&fields),
                birth,
            )));
        }
        if arguments.len() > missing {
            self.m.push_frame(Next::Apply(arena.alloc_slice_copy(&arguments[missing..])), from);
        }
        let mut values = Values::new();
        values.push(match applied {
            [] => Value::Node(closure),
            _ => Value::node(arena, closure.head, code.ty, captured, closure.birth),
        });
        values.extend_from_slice(applied);
        values.extend_from_slice(&arguments[..missing]);
        if is_dispatcher {
            return self.call_function(values, from, Why::Escapes);
        }
        self.call(lambda, values, from)
    }

    pub fn result_type(&self, function: TypeId, arguments: usize) -> TypeId {
        (0..arguments).fold(function, |ty, _| match self.program.types[ty] {
            Type::Fun(_, result) => result,
            _ => ty,
        })
    }

    /// For a node that is being built. If `distinct`, it gets an origin while there can only be so many.
    pub fn birth(&mut self, distinct: bool) -> Birth {
        let settled = distinct && self.nesting == 0 && self.m.fork_height().is_none();
        self.origins += u32::from(settled);
        Birth { site: self.m.thread.context, origin: if settled { self.origins } else { 0 }, input: false }
    }

    pub fn call(
        &mut self,
        lambda: LambdaId,
        mut values: Values<'a>,
        from: &'a Stmt<'a>,
    ) -> Outcome<'a, Step<'a>> {
        if let Some(step) = self.check_budgets()? {
            return Ok(step);
        }
        if self.normalising.is_some() {
            return self.unfold_always(values, from);
        }
        if self.facts.lambdas[lambda].restraint == Restraint::ScalarsDynamic {
            self.forget_scalars(lambda, &mut values);
        }
        if let Some(why) = self.reason_for_function(lambda, &values) {
            return self.call_function(values, from, why);
        }
        if !self.m.in_tail_position() {
            return self.begin_activation(values, from);
        }
        match self.m.region_here().and_then(|region| Some(region.points.as_ref()?.unrolling)) {
            Some(false) => self.arrive(values, from),
            None if self.heads_a_loop(lambda, &values) => self.arrive(values, from),
            _ => self.unfold_tail_call(values, self.place(from)),
        }
    }

    fn reason_for_function(&self, lambda: LambdaId, values: &[Value<'a>]) -> Option<Why> {
        let facts = &self.facts.lambdas[lambda];
        if self.facts.all_generic || facts.restraint >= Restraint::ArgumentsDynamic {
            return Some(Why::Budget);
        }
        let hint = self.code.lambdas[lambda].inlining();
        if hint == Inlining::Residual {
            return Some(Why::Hint);
        }
        let has_copies = self.meter.lambdas[lambda].has_copies && hint == Inlining::Auto;
        if !facts.has_entry_facts && !has_copies {
            return None;
        }
        let keys = self.keys(lambda, values, &self.m.thread.store);
        let (why, key) = if self.facts.recursions.contains(&keys.entry) {
            (Why::Recursive, keys.key)
        } else {
            (has_copies && self.is_worth_sharing(&keys)).then(|| (Why::Shared, self.shared_key(&keys)))?
        };
        // A function's tail call to itself is a loop.
        let loops =
            self.m.at_bottom() && self.m.in_tail_position() && self.functions[self.m.function].key == key;
        (!loops).then_some(why)
    }

    pub fn begin_activation(&mut self, values: Values<'a>, from: &'a Stmt<'a>) -> Outcome<'a, Step<'a>> {
        let (lambda, place, first) = (lambda_of(&values)?, self.place(from), self.snapshot());
        self.m.frames.push(Frame::Return);
        self.m.activations.push(Activation {
            height: self.m.frames.len(),
            base: self.m.stack.len(),
            from,
            place,
            entry: values.clone(),
            last: first.clone(),
            unrolling: self.unrolling_from_here(),
            first,
            at_point: false,
            watch: Watch::default(),
        });
        if self.m.activations.len() == self.first_replaceable() && self.normalising.is_none() {
            self.watch_calls()?;
        }
        if self.facts.lambdas[lambda].has_entry_facts
            && let Some(&why) = self.facts.loops.get(&self.keys(lambda, &values, &self.m.thread.store).entry)
        {
            self.force_points(why)?;
            return self.arrive(values, from);
        }
        if self.heads_a_loop(lambda, &values) {
            return self.arrive(values, from);
        }
        self.start_body(lambda, &values)
    }

    fn snapshot(&self) -> Snapshot<'a> {
        let (thread, out) = (self.m.thread.clone(), &self.m.out);
        Snapshot {
            position: out.position(thread.block),
            thread,
            settled: self.fork_here().settled,
            ops: out.ops,
            steps: self.meter.steps,
            origins: self.origins,
        }
    }

    pub fn unfold_tail_call(&mut self, values: Values<'a>, place: TermId) -> Outcome<'a, Step<'a>> {
        match self.check_unrolling(&values)? {
            Some(step) => Ok(step),
            None => self.enter(&values, place),
        }
    }

    /// Replaces the running call.
    pub fn enter(&mut self, values: &[Value<'a>], place: TermId) -> Outcome<'a, Step<'a>> {
        let last = self.snapshot();
        self.note_tail_call(values);
        if let Some(activation) = self.m.activations.last_mut() {
            (activation.last, activation.place, activation.at_point) = (last, place, false);
            activation.unrolling.calls += 1;
            self.m.stack.truncate(activation.base);
        }
        self.start_body(lambda_of(values)?, values)
    }

    fn start_body(&mut self, lambda: LambdaId, values: &[Value<'a>]) -> Outcome<'a, Step<'a>> {
        let starts_the_entry = matches!(&self.m.activations[..], [only] if only.unrolling.calls == 0)
            && self.code.lambdas[lambda].name() == &*self.program.entry;
        self.meter.lambdas[lambda].unfoldings += u64::from(!starts_the_entry);
        self.m.base = self.m.stack.len();
        self.m.stack.extend_from_slice(values);
        if let Some(context) = context_of(values) {
            self.m.thread.context = context;
        }
        Ok(Step::Run(self.code.lambdas[lambda].body))
    }

    /// The top frame is a `Return`, and one thread gives it `value`.
    pub fn finish_call(&mut self, value: Value<'a>) -> Outcome<'a, Step<'a>> {
        if let Some(activation) = self.m.activations.last() {
            let ops = self.m.out.ops.saturating_sub(activation.first.ops);
            if ops > SHARED_OPS.min(self.budgets.unroll_ops) && self.normalising.is_none() {
                let entry = activation.entry.clone();
                if let Some(step) = self.check_recursion_size(ops)? {
                    return Ok(step);
                }
                self.note_copy(lambda_of(&entry)?, &entry, ops, self.m.thread.block);
            }
        }
        self.unwind_to(self.m.frames.len() - 1);
        Ok(Step::Return(value))
    }
}

/// The static data that a call works on: inputs among its arguments if there are any, then other static
/// data, then the place its closure came from. Closures and data that the call builds are marked with it,
/// which tells apart the continuations of different parts of a guest program.
fn context_of(values: &[Value<'_>]) -> Option<Site> {
    let (callee, mut best, mut context) = (values[0].as_node()?, 0, 0);
    for node in values[1..].iter().filter_map(|value| value.as_node()).filter(|node| node.birth.origin != 0) {
        let rank = match node.head {
            _ if node.birth.input => 2,
            Head::Data(_) => 1,
            _ => continue,
        };
        if rank > best {
            (best, context) = (rank, 0);
        }
        if rank == best {
            context = crate::hash::mix(context, node.birth.origin.into());
        }
    }
    match callee.birth {
        _ if best != 0 => Some(crate::hash::short(context)),
        Birth { origin: 0, .. } if callee.fields.is_empty() => None,
        Birth { origin: 0, site, .. } => Some(site),
        Birth { origin, .. } => Some(origin),
    }
}
