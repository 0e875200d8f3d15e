//! Residual functions. Each has a shape for its arguments and one for its `results`, and passes only their
//! unknown leaves. Both start as specific as can be (the result as "never returns") and grow by joins; when
//! one does, the functions that relied on it are generated again.

use crate::attempt::Specializer;
use crate::code::Stmt;
use crate::explain::Why;
use crate::facts::{Owner, Restraint};
use crate::hash::mix;
use crate::join::{Incoming, Scope, Shape};
use crate::key::lambda_of;
use crate::machine::{Machine, Outcome, Step, Stop};
use crate::results::Returns;
use crate::value::{Birth, Value, Values};
use crate::write_back::Writes;
use cranelift_entity::EntityRef;
use residua_core::{Inlining, Name, TermId, Type, TypeId};
use residua_ir::{self as ir, FuncId, Terminator};
use smallvec::smallvec;

/// In order of creation.
pub type FunctionId = usize;
pub const ENTRY: FunctionId = 0;

/// One version of a function's code.
pub type User = (FunctionId, u32);

pub struct Function<'a> {
    pub key: u64,
    pub version: u32,
    pub code: Option<ir::Function>,
    name: Name,
    /// `Owner::Other` for a dispatcher, which switches on an unknown closure and calls its code.
    owner: Owner,
    from: &'a Stmt<'a>,
    place: TermId,
    serial: u32,
    pub entry: Shape<'a>,
    callers: Vec<User>,
    pub result: Returns<'a>,
    pub writes: Writes<'a>,
    ops: u64,
    is_open: bool,
}

/// What a function counts for in the size budget, besides its code.
const FUNCTION_OPS: u64 = 4;

impl<'a> Function<'a> {
    pub fn new(key: u64, name: Name, owner: Owner, from: &'a Stmt<'a>, place: TermId) -> Self {
        let (entry, callers, writes) = Default::default();
        Self {
            key,
            version: 0,
            code: None,
            name,
            owner,
            from,
            place,
            serial: 0,
            entry,
            callers,
            result: Returns::Own(Shape::default(), Vec::new()),
            writes,
            ops: 0,
            is_open: false,
        }
    }

    pub fn is_dispatcher(&self) -> bool {
        self.owner == Owner::Other && !self.entry.values.is_empty()
    }

    pub fn scope(&self, owner: Owner) -> Scope {
        Scope { owner, settled: None, serial: self.serial, place: self.place, remember: None }
    }
}

impl<'a> Specializer<'a> {
    pub fn as_user(&self) -> User {
        (self.m.function, self.functions[self.m.function].version)
    }

    pub fn invalidate(&mut self, users: Vec<User>) {
        let current = users.into_iter().filter(|&(id, version)| self.functions[id].version == version);
        self.outdated.extend(current.map(|user| user.0));
    }

    pub fn call_function(
        &mut self,
        mut values: Values<'a>,
        from: &'a Stmt<'a>,
        why: Why,
    ) -> Outcome<'a, Step<'a>> {
        self.current = from;
        let lambda = lambda_of(&values)?;
        let restraint =
            if self.facts.all_generic { Restraint::Generic } else { self.facts.lambdas[lambda].restraint };
        if restraint >= Restraint::ArgumentsDynamic {
            for argument in &mut values[1..] {
                *argument = self.forget(*argument);
            }
        }
        if let (Restraint::Generic, Value::Node(callee)) = (restraint, values[0]) {
            let captured: Values<'a> = callee.fields.iter().map(|&field| self.forget(field)).collect();
            let captured = self.arena.alloc_slice_copy(&captured);
            values[0] = Value::node(self.arena, callee.head, callee.ty, captured, Birth::default());
        }
        let keys = self.keys(lambda, &values, &self.m.thread.store);
        let (key, place) =
            (if why == Why::Shared { self.shared_key(&keys) } else { keys.key }, self.place(from));
        if !self.functions_by_key.contains_key(&key) {
            self.meter.count_instance(lambda);
            if why == Why::Shared {
                self.copies.count_function(&keys);
            }
            self.journal.note_function(lambda, place, why);
            let mut function =
                Function::new(key, self.code.lambdas[lambda].name().into(), Owner::Call(lambda), from, place);
            function.serial = self.extend_trail(lambda, None).serial;
            self.functions_by_key.insert(key, self.functions.len());
            self.functions.push(function);
        }
        self.invoke(self.functions_by_key[&key], values)
    }

    pub fn call_unknown(
        &mut self,
        callee: Value<'a>,
        arguments: &[Value<'a>],
        from: &'a Stmt<'a>,
    ) -> Outcome<'a, Step<'a>> {
        self.current = from;
        let key = mix(mix(9, callee.ty().index() as u64), arguments.len() as u64);
        let (place, next) = (self.place(from), self.functions.len());
        let id = *self.functions_by_key.entry(key).or_insert(next);
        if id == next {
            self.functions.push(Function::new(key, "apply".into(), Owner::Other, from, place));
        }
        self.journal.note_unknown_call(place);
        self.note_inspection(callee);
        // Any closure of this type may get them, so only their tags are worth keeping apart.
        let mut values: Values<'a> = smallvec![callee];
        for &argument in arguments {
            let is_plain =
                !self.facts.all_generic && !self.is_function(argument.ty()) && argument.newest().object == 0;
            values.push(if is_plain { argument } else { self.forget(argument) });
        }
        self.invoke(id, values)
    }

    pub fn is_function(&self, ty: TypeId) -> bool {
        matches!(self.program.types[ty], Type::Fun(..))
    }

    fn invoke(&mut self, id: FunctionId, values: Values<'a>) -> Outcome<'a, Step<'a>> {
        let mut edge = Incoming::new(values, self.m.thread.clone());
        while edge.version != Some(self.functions[id].entry.version) {
            let function = &mut self.functions[id];
            let (mut entry, scope) = (std::mem::take(&mut function.entry), function.scope(function.owner));
            if self.join(&mut entry, &mut edge, scope)? {
                let callers = std::mem::take(&mut self.functions[id].callers);
                self.invalidate(callers);
                self.outdated.insert(id);
            }
            self.functions[id].entry = entry;
            if self.outdated.contains(&id) && !self.functions[id].is_open {
                self.bring_up_to_date(id)?;
            }
        }
        let entry = std::mem::take(&mut self.functions[id].entry);
        let args = self.arguments(&entry, &edge);
        self.functions[id].entry = entry;
        self.m.thread = edge.thread;
        let (user, block, callee) = (self.as_user(), self.m.thread.block, FuncId::new(id));
        self.functions[id].callers.push(user);
        if self.m.at_bottom() && self.m.function != ENTRY {
            self.share_result_with(id)?;
            self.m.out.end(block, Terminator::TailCall { callee, args });
            return Ok(self.depart());
        }

        let is_handled = self.is_handled(id)?;
        if is_handled {
            self.stop_writing_back(id)?;
        }
        let returned = self.m.out.new_block(Some(block));
        let raised = is_handled.then(|| self.m.out.new_block(Some(block)));
        self.m.out.end(block, Terminator::Call { callee, args, returned, raised });
        if let Some(raised) = raised {
            let exception = self.m.out.add_param(raised, TypeId::EXN);
            self.raise_from(raised, Value::Unknown(exception, TypeId::EXN));
        }
        self.m.thread.block = returned;
        self.receive_result(id, edge.partners.as_deref())
    }

    /// Generates `first`, and whatever was made after it and is out of date, until none of them is.
    pub fn bring_up_to_date(&mut self, first: FunctionId) -> Outcome<'a, ()> {
        while let Some(&id) = self.outdated.range(first..).rev().find(|&&id| !self.functions[id].is_open) {
            crate::deep(|| self.generate(id))?;
        }
        Ok(())
    }

    fn generate(&mut self, id: FunctionId) -> Outcome<'a, ()> {
        self.forget_writes_to_the_heap(id);
        self.outdated.remove(&id);
        let function = &mut self.functions[id];
        (function.version, function.is_open) = (function.version + 1, true);
        let suspended = std::mem::replace(&mut self.m, Machine::new(id, function.name.clone()));
        self.meter.other_ops = self.meter.other_ops + suspended.out.ops + FUNCTION_OPS - function.ops;
        let nesting = std::mem::replace(&mut self.nesting, u32::from(id != ENTRY));
        let current = self.current;

        let first = if id == ENTRY { self.start_entry() } else { self.start_function(id) };
        self.run_to_end(first)?;
        self.unwind_to(0);
        if id != ENTRY {
            self.connect_returns()?;
        }
        self.check_overgrowth()?;
        if self.is_spoilt {
            return Err(Stop::Restart);
        }

        (self.nesting, self.current) = (nesting, current);
        self.meter.other_ops = self.meter.other_ops + self.m.out.ops - suspended.out.ops;
        let out = std::mem::replace(&mut self.m, suspended).out;
        let function = &mut self.functions[id];
        (function.code, function.ops, function.is_open) = (Some(out.function), out.ops + FUNCTION_OPS, false);
        Ok(())
    }

    fn start_function(&mut self, id: FunctionId) -> Outcome<'a, Step<'a>> {
        let Function { ref entry, owner, from, serial, .. } = self.functions[id];
        let Shape { values, store, params, .. } = entry.clone();
        // They are the first values of the function, so they get the numbers that the shape uses.
        for param in params {
            self.m.out.add_param(self.m.thread.block, param.ty);
            self.describe(param);
        }
        self.m.thread.store = store;
        self.meter.steps += 20;
        let Owner::Call(lambda) = owner else { return self.apply(values[0], &values[1..], from) };
        self.m.out.function.pinned = self.code.lambdas[lambda].inlining() == Inlining::Residual;
        self.m.thread.trail = Some(self.arena.alloc(crate::machine::Trail { lambda, serial, earlier: None }));
        self.mark_unknown_counters(lambda, &values);
        self.begin_activation(values, from)
    }
}
