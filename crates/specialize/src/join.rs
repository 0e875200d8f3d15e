//! Joining states: the most specific shape of which two states are both instances.
//!
//! What is equal stays. Scalars that differ become parameters. Nodes of different kinds become a choice,
//! unless that would let the shape grow for ever, and then they are built on the heap. Objects from before
//! the fork are matched by identity, and younger ones by where they sit.

use crate::attempt::Specializer;
use crate::demand::{Cause, CauseId, Lost, Mark, Via};
use crate::facts::{Owner, Path, Root};
use crate::machine::{Outcome, Thread};
use crate::store::Store;
use crate::value::{Head, Newest, Node, ObjectId, Value, Values};
use cranelift_entity::EntityRef;
use residua_core::{Binary, DataKind, Name, TermId, TypeId};
use residua_ir::{BlockId, ValueId};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The state at a merge, a program point, or a residual function's entry or exit.
#[derive(Clone, Default)]
pub struct Shape<'a> {
    /// Empty until the first join, in a function's signature.
    pub values: Values<'a>,
    pub store: Store<'a>,
    /// In order of their ids. One that the shape no longer mentions gets an unused argument.
    pub params: Vec<Param<'a>>,
    pub version: u32,
}

#[derive(Clone, Copy)]
pub struct Param<'a> {
    pub id: ValueId,
    pub ty: TypeId,
    pub mark: Mark,
    pub name: Option<&'a Name>,
}

/// A thread that waits to jump to a shape.
pub struct Incoming<'a> {
    pub values: Values<'a>,
    pub thread: Thread<'a>,
    /// The block it ended in, which is dead if its code has been taken back.
    pub origin: BlockId,
    /// The version of the shape that `args` are for.
    pub version: Option<u32>,
    pub args: Vec<Option<Value<'a>>>,
    /// For a call: the caller's object for each of the signature's, unless the signature was made from it.
    pub partners: Option<Vec<(ObjectId, ObjectId)>>,
}

#[derive(Clone, Copy)]
pub struct Scope {
    pub owner: Owner,
    /// What both sides have in common. `None` for a signature, which shares nothing with its callers: each
    /// of its unknowns is a parameter, numbered from zero.
    pub settled: Option<Newest>,
    pub serial: u32,
    pub place: TermId,
    /// The key under which to remember what had to be generalised.
    pub remember: Option<u64>,
}

const MAX_ALTERNATIVES: usize = 256;
/// Building a choice builds those inside it on each arm, at a cost exponential in their depth.
const MAX_CHOICE_DEPTH: u8 = 5;
const NESTED_LIST_CHOICES: u32 = 2;
/// Deeper places are not recorded, which keeps joins of long chains linear.
const MAX_PATH: usize = 400;

impl<'a> Shape<'a> {
    pub fn of(edge: &Incoming<'a>) -> Self {
        Self { values: edge.values.clone(), store: edge.thread.store.clone(), params: Vec::new(), version: 0 }
    }
}

impl<'a> Incoming<'a> {
    pub fn new(values: Values<'a>, thread: Thread<'a>) -> Self {
        Self { values, origin: thread.block, thread, version: None, args: Vec::new(), partners: None }
    }
}

impl<'a> Specializer<'a> {
    /// Widens `shape` to cover `edge`, and works out the edge's arguments. True if the shape changed.
    pub fn join(
        &mut self,
        shape: &mut Shape<'a>,
        edge: &mut Incoming<'a>,
        scope: Scope,
    ) -> Outcome<'a, bool> {
        std::mem::swap(&mut self.m.thread, &mut edge.thread);
        let mut changed = false;
        // A pass that sends an object to the heap has used stale stores, and is done again.
        loop {
            let (escapes, params) = (self.meter.escapes, shape.params.len());
            let mut joiner = Joiner::new(self, shape, scope);
            let values = joiner.all(&edge.values)?;
            let Joiner { store, args, lost, escaping, partners, changed: widened, .. } = joiner;
            let mut escaped = false;
            for (value, forced) in escaping {
                escaped |= self.assume_built(&mut shape.store, value, forced);
            }
            changed |= escaped;
            if !escaped && escapes == self.meter.escapes {
                if scope.settled.is_none() && !shape.values.is_empty() {
                    edge.partners = Some(partners.into_iter().map(|(own, other)| (own, other.0)).collect());
                }
                (shape.values, shape.store, edge.args) = (values, store, args);
                changed |= widened;
                self.remember(scope.remember, lost);
                break;
            }
            shape.params.truncate(params);
        }
        std::mem::swap(&mut self.m.thread, &mut edge.thread);
        shape.version += u32::from(changed);
        edge.version = Some(shape.version);
        Ok(changed)
    }

    /// Joins the edges that are out of date, once each. True if the shape changed.
    pub fn join_all(
        &mut self,
        shape: &mut Shape<'a>,
        edges: &mut [Incoming<'a>],
        scope: Scope,
    ) -> Outcome<'a, bool> {
        let mut changed = false;
        for edge in edges {
            if edge.version != Some(shape.version) {
                changed |= self.join(shape, edge, scope)?;
            }
        }
        Ok(changed)
    }

    /// The arguments of an edge that is up to date. They are scalars and unknowns, so this emits nothing.
    pub fn arguments(&mut self, shape: &Shape<'a>, edge: &Incoming<'a>) -> residua_ir::Values {
        let argument = |(index, param): (usize, &Param<'a>)| match edge.args.get(index) {
            Some(&Some(value)) => self.operand(value),
            _ => self.m.out.unused(param.ty),
        };
        shape.params.iter().enumerate().map(argument).collect()
    }

    pub fn connect(&mut self, shape: &Shape<'a>, block: BlockId, edges: Vec<Incoming<'a>>) {
        self.m.out.function.blocks[block].params = shape.params.iter().map(|param| param.id).collect();
        for edge in edges {
            let args = self.arguments(shape, &edge);
            self.m.out.jump(edge.thread.block, block, args);
        }
    }
}

/// One pass over a shape ("old") and an edge ("new"). The edge's thread is the current one.
pub struct Joiner<'s, 'a> {
    pub spec: &'s mut Specializer<'a>,
    pub shape: &'s mut Shape<'a>,
    pub scope: Scope,
    pub settled: Newest,
    /// Anything within this that both sides share needs no visit: it has no parameter and no young object.
    pub shared: Newest,
    /// The shape's next store.
    pub store: Store<'a>,
    args: Vec<Option<Value<'a>>>,
    /// Nodes by address and unknowns by number, so that sharing is kept. Zero for an absent side.
    done: FxHashMap<(usize, usize, bool), Value<'a>>,
    /// Young objects: the edge's for each of the shape's, and those of the edge that are taken.
    pub partners: FxHashMap<ObjectId, (ObjectId, Value<'a>)>,
    pub taken: rustc_hash::FxHashSet<ObjectId>,
    pub unvisited: Vec<(Option<&'a Node<'a>>, &'a Node<'a>, &'a Node<'a>)>,
    /// Parts of the shape that its edges will build on the heap, and whether they must not be constants.
    pub escaping: Vec<(Value<'a>, bool)>,
    pub path: Path,
    /// Whether the cell at its root is an element.
    pub in_array: bool,
    pub name: Option<&'a Name>,
    /// The kinds of the nodes above this one, and how many of those are choices.
    above: Vec<u64>,
    choices_above: u32,
    /// How many steps of the path lead to the outermost of those.
    choice_at: Option<usize>,
    /// The shape grows below the node at this depth, which therefore goes to the heap.
    growing_at: Option<usize>,
    lost: Vec<Path>,
    pub changed: bool,
}

impl<'s, 'a> Joiner<'s, 'a> {
    fn new(spec: &'s mut Specializer<'a>, shape: &'s mut Shape<'a>, scope: Scope) -> Self {
        let settled = scope.settled.unwrap_or_default();
        let first_param = shape.params.first().map_or(u32::MAX, |param| param.id.as_u32());
        Self {
            shared: scope.settled.map_or(settled, |_| Newest { unknown: first_param, ..settled }),
            store: shape.store.clone(),
            args: vec![None; shape.params.len()],
            spec,
            shape,
            scope,
            settled,
            done: Default::default(),
            partners: Default::default(),
            taken: Default::default(),
            unvisited: Vec::new(),
            escaping: Vec::new(),
            path: Path { root: Root::Slot(0), steps: SmallVec::new() },
            in_array: false,
            name: None,
            above: Vec::new(),
            choices_above: 0,
            choice_at: None,
            growing_at: None,
            lost: Vec::new(),
            changed: false,
        }
    }

    fn all(&mut self, new: &[Value<'a>]) -> Outcome<'a, Values<'a>> {
        let lambda = match self.scope.owner {
            Owner::Call(lambda) => Some(&self.spec.code.lambdas[lambda]),
            _ => None,
        };
        self.changed = self.shape.values.is_empty();
        let mut values = Values::new();
        for (slot, &new) in new.iter().enumerate() {
            self.path.root = Root::Slot(slot as u32);
            self.name =
                lambda.and_then(|lambda| lambda.source.params.get(slot.checked_sub(1)?)?.name.as_ref());
            values.push(match (self.shape.values.get(slot).copied(), new) {
                (None, _) => self.alone(new, true)?,
                // The callee stays a closure, whatever becomes of what it has captured.
                (Some(Value::Node(old)), Value::Node(new)) if slot == 0 && lambda.is_some() => {
                    self.fields(old, new)?
                }
                (Some(old), _) => self.value(old, new)?,
            });
        }
        self.objects()?;
        Ok(values)
    }

    pub fn value(&mut self, old: Value<'a>, new: Value<'a>) -> Outcome<'a, Value<'a>> {
        self.spec.meter.steps += 1;
        if old.is(new) && old.newest().within(self.shared) {
            return Ok(old);
        }
        let (Value::Node(a), Value::Node(b)) = (old, new) else { return Ok(self.built(old, new)) };
        if old.is_ground() && new.is_ground() && a.summary.exact == b.summary.exact && old.equals(new) {
            return Ok(old);
        }
        let pair = (a.address(), b.address(), true);
        if let Some(&joined) = self.done.get(&pair) {
            return Ok(joined);
        }
        let joined = crate::deep(|| match (a.object(), b.object()) {
            (Some(_), Some(_)) => self.handles(a, b),
            _ if alike(a, b) => self.descend(a, b),
            _ => {
                let outer = self.choice_at;
                self.choice_at = outer.or(Some(self.path.steps.len()));
                let joined = self.choice(a, b);
                self.choice_at = outer;
                joined
            }
        })?;
        if self.growing_at.is_some() {
            return Ok(old);
        }
        let joined = joined.unwrap_or_else(|| self.built(old, new));
        self.done.insert(pair, joined);
        Ok(joined)
    }

    /// `None` if the node has to go to the heap.
    fn descend(&mut self, old: &'a Node<'a>, new: &'a Node<'a>) -> Outcome<'a, Option<Value<'a>>> {
        self.above.push(old.kind());
        let joined = self.fields(old, new)?;
        self.above.pop();
        Ok(self.growing_at.take_if(|depth| *depth == self.above.len()).is_none().then_some(joined))
    }

    pub fn fields(&mut self, old: &'a Node<'a>, new: &'a Node<'a>) -> Outcome<'a, Value<'a>> {
        let (mut fields, name) = (Values::from_slice(old.fields), self.name);
        for (index, (field, &new)) in fields.iter_mut().zip(new.fields).enumerate() {
            self.path.steps.push(index as u32);
            self.name = self.spec.field_name(old, index).or(name);
            *field = self.value(*field, new)?;
            self.path.steps.pop();
            if self.growing_at.is_some() {
                break;
            }
        }
        self.name = name;
        Ok(old.with_fields(self.spec.arena, &fields))
    }

    fn choice(&mut self, old: &'a Node<'a>, new: &'a Node<'a>) -> Outcome<'a, Option<Value<'a>>> {
        let (olds, news) = (old.alternatives(), new.alternatives());
        let is_young = |node: &Node<'a>| node.summary.newest.object > self.settled.object;
        if is_young(old) || is_young(new) || olds.iter().chain(&news).any(|node| node.object().is_some()) {
            return Ok(None);
        }
        // Lists that differ in length here and there would cost each merge their whole length.
        if self.choices_above >= NESTED_LIST_CHOICES && self.is_list(old) && self.would_grow(&olds, news[0]) {
            return Ok(None);
        }
        let most = if self.spec.facts.choices_are_flat { 1 } else { MAX_CHOICE_DEPTH };
        let is_deep = |node: &&Node<'a>| node.summary.choice_depth >= most;
        // The outcome of a residual function has no type to be built as.
        if old.ty != TypeId::UNIT && olds.iter().chain(&news).any(is_deep) {
            return Ok(None);
        }
        let mut partners: SmallVec<[Option<&'a Node<'a>>; 4]> = smallvec::smallvec![None; olds.len()];
        let mut indices = Vec::new();
        for (position, &node) in news.iter().enumerate() {
            let same_place = olds.get(position).filter(|old| alike(old, node)).map(|_| position);
            let index =
                same_place.or_else(|| olds.iter().position(|old| alike(old, node))).unwrap_or(partners.len());
            if index >= olds.len() {
                if partners.len() == MAX_ALTERNATIVES || self.would_grow(&olds, node) {
                    return Ok(None);
                }
                partners.push(None);
            }
            if partners[index].replace(node).is_some() {
                return Ok(None);
            }
            indices.push(index as i64);
        }
        self.changed |= partners.len() > olds.len();
        let old_tag = if old.head == Head::Choice { old.fields[0] } else { Value::int(0) };
        let new_tag = self.renumber(new, &indices)?;
        let mut fields: Values<'a> = smallvec::smallvec![self.leaf(old_tag, Some(new_tag), Lost::Tag)];
        self.choices_above += 1;
        for (index, partner) in partners.into_iter().enumerate() {
            let joined = match (olds.get(index), partner) {
                (Some(old), Some(new)) => self.descend(old, new)?,
                (Some(old), None) => Some(self.alone(Value::Node(old), false)?),
                (None, new) => new.map(|new| self.alone(Value::Node(new), true)).transpose()?,
            };
            match joined.filter(|_| self.growing_at.is_none()) {
                Some(joined) => fields.push(joined),
                None => {
                    self.choices_above -= 1;
                    return Ok(None);
                }
            }
        }
        self.choices_above -= 1;
        let arena = self.spec.arena;
        Ok(Some(match old.head {
            Head::Choice => old.with_fields(arena, &fields),
            _ => {
                Value::node(arena, Head::Choice, old.ty, arena.alloc_slice_copy(&fields), Default::default())
            }
        }))
    }

    /// Whether adding `new` to `olds` is a step of unbounded growth: a node nested in one of its own kind.
    fn would_grow(&mut self, olds: &[&'a Node<'a>], new: &'a Node<'a>) -> bool {
        let all = || olds.iter().copied().chain([new]);
        if all().all(|node| node.is_anchored() || node.fields.is_empty()) {
            return false;
        }
        self.growing_at = self.above.iter().position(|&kind| all().any(|node| node.kind() == kind));
        self.growing_at.is_some() || self.is_list(new) && !matches!(self.scope.owner, Owner::Merge(_))
    }

    fn is_list(&self, node: &Node<'a>) -> bool {
        self.spec.program.types.data(node.ty).is_some_and(|data| data.kind == DataKind::List)
    }

    /// The tag of `new`, with its alternatives at these `indices`.
    fn renumber(&mut self, new: &'a Node<'a>, indices: &[i64]) -> Outcome<'a, Value<'a>> {
        let mut tag = Value::int(indices[0]);
        if new.head == Head::Choice && indices.iter().copied().eq(0..indices.len() as i64) {
            return Ok(new.fields[0]);
        }
        for (position, &index) in (1..).zip(&indices[1..]) {
            let is_this = self.spec.binary(Binary::Eq, new.fields[0], Value::int(position))?;
            tag = self.spec.choose(is_this, Value::int(index), tag);
        }
        Ok(tag)
    }

    /// A value that only one side has: the edge if `is_new`. Its unknowns from after the fork do not exist
    /// on the other side, so they become parameters.
    pub fn alone(&mut self, value: Value<'a>, is_new: bool) -> Outcome<'a, Value<'a>> {
        self.spec.meter.steps += 1;
        if value.newest().within(self.settled) {
            return Ok(value);
        }
        let node = match value {
            Value::Node(node) => node,
            _ if is_new => return Ok(self.param(None, Some(value), Lost::Scalar)),
            _ => return Ok(self.leaf(value, None, Lost::Scalar)),
        };
        let pair = if is_new { (0, node.address(), true) } else { (node.address(), 0, true) };
        if let Some(&joined) = self.done.get(&pair) {
            return Ok(joined);
        }
        let (mut fields, name) = (Values::new(), self.name);
        for (index, &field) in node.fields.iter().enumerate() {
            self.name = self.spec.field_name(node, index).or(name);
            fields.push(crate::deep(|| self.alone(field, is_new))?);
        }
        self.name = name;
        let joined = node.with_fields(self.spec.arena, &fields);
        if let (Some(_), Value::Node(handle)) = (node.object(), joined) {
            self.unvisited.push((None, node, handle));
        }
        self.done.insert(pair, joined);
        Ok(joined)
    }

    /// Joins two values as one run-time value.
    pub fn built(&mut self, old: Value<'a>, new: Value<'a>) -> Value<'a> {
        if old.ty().is_scalar() {
            return self.leaf(old, Some(new), Lost::Scalar);
        }
        if old.newest().object != 0 {
            self.escaping.push((old, false));
        }
        let lost = if old.as_unknown().is_none() && new.as_unknown().is_none() {
            let has_input = old.summary().has_input || new.summary().has_input;
            if has_input { Lost::Input } else { Lost::Structure }
        } else {
            Lost::Scalar
        };
        let new = if new.is_placeholder() { new } else { self.spec.forget(new) };
        self.leaf(old, Some(new), lost)
    }

    fn own(&self, value: Value<'a>) -> Option<usize> {
        self.shape.params.binary_search_by_key(&value.as_unknown()?, |param| param.id).ok()
    }

    fn leaf(&mut self, old: Value<'a>, new: Option<Value<'a>>, lost: Lost) -> Value<'a> {
        match (self.own(old), new) {
            (Some(_), None) => old,
            (Some(index), Some(new)) if self.args[index].get_or_insert(new).is(new) => old,
            (None, Some(new)) if old.is(new) => old,
            _ => self.param(Some(old), new, lost),
        }
    }

    fn mark(&self, value: Value<'a>, is_new: bool) -> Option<Mark> {
        match self.own(value).filter(|_| !is_new) {
            Some(index) => Some(self.shape.params[index].mark),
            None => Some(self.spec.m.out.marks[value.as_unknown()?]),
        }
    }

    fn param(&mut self, old: Option<Value<'a>>, new: Option<Value<'a>>, lost: Lost) -> Value<'a> {
        // Two places that hold the same unknown on each side can share a parameter.
        let number =
            |side: Option<Value<'a>>| side.map_or(Some(0), |value| Some(value.as_unknown()?.index() + 1));
        let pair = number(old).zip(number(new)).filter(|_| !old.is_some_and(Value::is_placeholder));
        if let Some(&shared) = pair.and_then(|(old, new)| self.done.get(&(old, new, false))) {
            return shared;
        }
        let Some(ty) = old.or(new).map(Value::ty) else { return Value::UNIT };
        let marks = [new.and_then(|new| self.mark(new, true)), old.and_then(|old| self.mark(old, false))];
        let inherited = marks.iter().flatten().find(|mark| mark.cause.is_some());
        let both_known = lost.is_structure() || marks.iter().all(Option::is_none);
        let cause =
            inherited.and_then(|mark| mark.cause).or_else(|| both_known.then(|| self.cause(lost)).flatten());
        let mark = Mark { cause, via: inherited.map_or(Via::Direct, |mark| mark.via), ..Mark::default() };
        if self.scope.remember.is_some() && self.path.steps.len() <= MAX_PATH {
            let steps = &self.path.steps[..self.choice_at.unwrap_or(self.path.steps.len())];
            self.lost.push(Path { root: self.path.root, steps: steps.into() });
        }
        let id = match self.scope.settled {
            Some(_) => self.spec.m.out.function.new_value(ty),
            None => ValueId::new(self.shape.params.len()),
        };
        let param = Param { id, ty, mark, name: self.name };
        if self.scope.settled.is_some() {
            self.spec.describe(param);
        }
        self.shape.params.push(param);
        self.args.push(new);
        self.changed = true;
        self.done.extend(pair.map(|(old, new)| ((old, new, false), Value::Unknown(id, ty))));
        Value::Unknown(id, ty)
    }

    fn has_path(&self) -> bool {
        self.choices_above == 0 && self.path.steps.len() <= MAX_PATH
    }

    fn cause(&mut self, lost: Lost) -> Option<CauseId> {
        let Scope { owner, serial, place, .. } = self.scope;
        let (root, steps) = match (lost, self.path.root) {
            (Lost::Input, Root::Cell { site, .. }) if self.in_array => (Root::Elements(site), &[][..]),
            (Lost::Input, root) => (root, &[][..]),
            (_, root) => (root, &self.path.steps[..]),
        };
        let cause = || Cause {
            owner,
            path: Path { root, steps: steps.into() },
            serial,
            place,
            name: self.name,
            lost,
        };
        (owner != Owner::Other && (self.has_path() || lost == Lost::Input))
            .then(cause)
            .map(|cause| self.spec.causes.push(cause))
    }
}

/// Whether two nodes are joined field by field. Two different pieces of static data stay apart.
fn alike(a: &Node<'_>, b: &Node<'_>) -> bool {
    let same_kind = a.head == b.head && a.fields.len() == b.fields.len() && a.kind() == b.kind();
    let apart = a.is_anchored() && b.is_anchored() && a.summary.skeleton != b.summary.skeleton;
    same_kind && a.head != Head::Choice && !apart
}

impl<'a> Specializer<'a> {
    /// Gives a parameter's value its mark and name.
    pub fn describe(&mut self, param: Param<'a>) {
        if param.mark.cause.is_some() {
            self.m.out.marks[param.id] = param.mark;
        }
        if let Some(name) = param.name {
            self.m.out.suggest_name(param.id, name);
        }
    }
}
