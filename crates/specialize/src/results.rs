//! What a residual function gives back: an outcome, then the cells that it `write_back`s. The outcome is
//! a value, or one of the `exceptions` that the program uses for control, which then needs no unwinding.

use crate::attempt::Specializer;
use crate::facts::Owner;
use crate::function::{ENTRY, FunctionId, User};
use crate::join::{Incoming, Shape};
use crate::machine::{Outcome, Step, Stop};
use crate::value::{Birth, Head, Newest, ObjectId, Value, Values};
use bumpalo::Bump;
use cranelift_entity::EntityRef;
use residua_core::TypeId;
use residua_ir::Terminator;
use smallvec::smallvec;

/// Functions that tail-call each other share one result.
pub enum Returns<'a> {
    Own(Shape<'a>, Vec<User>),
    As(FunctionId),
}

/// The two kinds of outcome. Each is a node with one field, and is never built.
const RETURNED: Head = Head::Data(0);
const RAISED: Head = Head::Data(1);
/// A result with more leaves is built on the heap.
const MAX_RESULTS: usize = 200;

/// The same kinds of outcome, with nothing known of their values.
fn blank_outcome<'a>(arena: &'a Bump, outcome: Value<'a>) -> Value<'a> {
    let Value::Node(node) = outcome else { return Value::placeholder(outcome.ty()) };
    let blank = |&field: &Value<'a>| match node.head {
        Head::Choice => blank_outcome(arena, field),
        _ => Value::placeholder(field.ty()),
    };
    node.with_fields(arena, &node.fields.iter().map(blank).collect::<Values<'a>>())
}

impl<'a> Specializer<'a> {
    fn result_owner(&self, mut id: FunctionId) -> FunctionId {
        while let Returns::As(other) = self.functions[id].result {
            id = other;
        }
        id
    }

    fn result_of(&mut self, id: FunctionId) -> (&mut Shape<'a>, &mut Vec<User>) {
        let owner = self.result_owner(id);
        let result = &mut self.functions[owner].result;
        match result {
            Returns::Own(shape, users) => (shape, users),
            Returns::As(_) => unreachable!("the search above ends at an owner"),
        }
    }

    /// Starts again from "never returns", when the list of cells has changed.
    pub fn reset_result(&mut self, id: FunctionId) {
        let (shape, users) = self.result_of(id);
        *shape = Shape { version: shape.version + 1, ..Shape::default() };
        let users = std::mem::take(users);
        self.invalidate(users);
        self.outdated.insert(id);
    }

    pub fn share_result_with(&mut self, callee: FunctionId) -> Outcome<'a, ()> {
        self.stop_writing_back(self.m.function)?;
        self.stop_writing_back(callee)?;
        let (own, other) = (self.result_owner(self.m.function), self.result_owner(callee));
        if own != other
            && let Returns::Own(_, users) =
                std::mem::replace(&mut self.functions[own].result, Returns::As(other))
        {
            self.invalidate(users);
            self.m.returns.iter_mut().for_each(|edge| edge.version = None);
        }
        Ok(())
    }

    pub fn depart(&mut self) -> Step<'a> {
        if let Some(region) = self.m.regions.last_mut() {
            region.departures += 1;
        }
        Step::Switch
    }

    pub fn return_from_function(&mut self, value: Value<'a>) -> Outcome<'a, Step<'a>> {
        if self.m.function == ENTRY {
            let result = self.operand(value);
            self.m.out.end(self.m.thread.block, Terminator::Return(smallvec![result]));
        } else {
            let is_built = self.facts.all_generic
                || self.functions[self.m.function].is_dispatcher() && self.is_function(value.ty());
            let value = if is_built { self.forget(value) } else { value };
            self.add_return(RETURNED, value)?;
        }
        Ok(self.depart())
    }

    /// Ends the current block with an exception that no handler in this function catches.
    pub fn raise_from_function(&mut self, exception: Value<'a>) -> Outcome<'a, ()> {
        if self.m.function != ENTRY && self.is_returned(exception)? {
            return self.add_return(RAISED, exception);
        }
        let exception = self.operand(exception);
        self.m.out.end(self.m.thread.block, Terminator::Raise(exception));
        Ok(())
    }

    fn add_return(&mut self, kind: Head, value: Value<'a>) -> Outcome<'a, ()> {
        let outcome =
            Value::node(self.arena, kind, TypeId::UNIT, self.arena.alloc([value]), Birth::default());
        let without_objects = Newest { unknown: u32::MAX, object: 0 };
        let values = [outcome].into_iter().chain(self.written_cells()?);
        let values =
            values.map(|value| value.map(self.arena, without_objects, &mut |object| self.forget(object)));
        let mut edge = [Incoming::new(values.collect(), self.m.thread.clone())];
        self.join_results(&mut edge)?;
        self.m.returns.extend(edge);
        Ok(())
    }

    fn join_results(&mut self, edges: &mut [Incoming<'a>]) -> Outcome<'a, ()> {
        let (id, mut changed) = (self.m.function, false);
        let (mut shape, scope) =
            (std::mem::take(self.result_of(id).0), self.functions[id].scope(Owner::Other));
        while self.join_all(&mut shape, edges, scope)? {
            changed = true;
            if shape.params.len() > MAX_RESULTS {
                let cells = shape.values[1..].iter().map(|cell| Value::placeholder(cell.ty()));
                let values = [blank_outcome(self.arena, shape.values[0])].into_iter().chain(cells).collect();
                shape = Shape { values, version: shape.version + 1, ..Shape::default() };
            }
        }
        let (result, users) = self.result_of(id);
        *result = shape;
        let users = if changed { std::mem::take(users) } else { Vec::new() };
        self.invalidate(users);
        Ok(())
    }

    pub fn connect_returns(&mut self) -> Outcome<'a, ()> {
        let mut edges = std::mem::take(&mut self.m.returns);
        edges.retain(|edge| self.m.out.is_live(edge.origin));
        self.join_results(&mut edges)?;
        let user = self.as_user();
        let (shape, users) = self.result_of(user.0);
        users.push(user);
        let shape = shape.clone();
        self.m.out.function.results = shape.params.iter().map(|param| param.ty).collect();
        for edge in edges {
            let results = self.arguments(&shape, &edge);
            self.m.out.end(edge.thread.block, Terminator::Return(results));
        }
        Ok(())
    }

    /// In the block that a call of `callee` returns to. `partners` says which objects it was lent.
    pub fn receive_result(
        &mut self,
        callee: FunctionId,
        partners: Option<&[(ObjectId, ObjectId)]>,
    ) -> Outcome<'a, Step<'a>> {
        let (user, block) = (self.as_user(), self.m.thread.block);
        let (shape, users) = self.result_of(callee);
        users.push(user);
        let (values, params) = (shape.values.clone(), shape.params.clone());
        let leaves: Vec<_> = params.iter().map(|param| self.m.out.add_param(block, param.ty)).collect();
        let mut fill = |leaf: Value<'a>| {
            leaf.as_unknown().map_or(leaf, |at| Value::Unknown(leaves[at.index()], leaf.ty()))
        };
        let values: Values<'a> =
            values.iter().map(|value| value.map(self.arena, Newest::default(), &mut fill)).collect();
        self.write_back(callee, partners, values.get(1..).unwrap_or_default())?;
        let Some(mut outcome) = values.first().and_then(|outcome| outcome.as_node()) else {
            return Ok(Step::Switch);
        };
        if let (Head::Choice, &[tag, Value::Node(first), Value::Node(second)]) =
            (outcome.head, outcome.fields)
        {
            // Like a failed check, the exception leaves control static.
            let tag = self.operand(tag);
            let arms = self.m.out.switch(block, tag, [0].into_iter());
            let mut arms = [(arms[0], first), (arms[1], second)];
            arms.sort_by_key(|arm| arm.1.head == RETURNED);
            let [(raised, exception), (returned, value)] = arms;
            self.raise_aside(raised, exception.fields[0])?;
            (self.m.thread.block, outcome) = (returned, value);
        }
        match outcome.head {
            RETURNED => Ok(Step::Return(outcome.fields[0])),
            RAISED => Err(Stop::Raise(outcome.fields[0])),
            _ => Err(Stop::internal("an outcome of no known kind")),
        }
    }

    fn raise_aside(&mut self, block: residua_ir::BlockId, exception: Value<'a>) -> Outcome<'a, ()> {
        if !self.m.tries.is_empty() {
            self.raise_from(block, exception);
            return Ok(());
        }
        let thread = self.m.thread.clone();
        self.m.thread.block = block;
        self.raise_from_function(exception)?;
        self.m.thread = thread;
        Ok(())
    }
}
