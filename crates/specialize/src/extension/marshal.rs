//! Running a kernel: known values out to plain data, and its results back.

use super::find::is_mutable;
use super::isolate::RETURNED;
use super::trial::{Failure, KernelSite};
use crate::attempt::Specializer;
use crate::data::split_record;
use crate::materialise::sequence_datum;
use crate::store::{Access, Cells, Initial, State};
use crate::value::{Head, Node, Value, Values};
use cranelift_entity::SecondaryMap;
use residua_core::{Datum, DatumId, Ground, Pool, TypeId};
use rustc_hash::FxHashMap;

/// Leaves room below zero for whatever is charged between two checks.
const MOST_FUEL: u64 = 1 << 60;

/// What sending a node and taking it back costs, in steps. An element costs one.
const NODE_STEPS: u64 = 16;
/// A term that is given a long table usually fills or searches it, so its first run need not wait as long.
const FIRST_NUMBERS_PER_STEP: u64 = 16;

#[derive(Default)]
struct Exported<'a> {
    pool: Pool,
    /// `None` while a node's parts are being exported.
    nodes: FxHashMap<usize, Option<Ground>>,
    /// The values that became data in the pool.
    objects: Vec<(Value<'a>, Ground)>,
    /// What copying has cost and may cost, in steps.
    steps: u64,
    most_steps: u64,
    numbers_per_step: u64,
}

impl Exported<'_> {
    fn spend(&mut self, steps: u64) -> Option<()> {
        self.steps += steps;
        (self.steps <= self.most_steps).then_some(())
    }
}

struct Importing<'p, 'a> {
    pool: &'p Pool,
    /// `Some(None)` while a datum's parts are being imported.
    values: SecondaryMap<DatumId, Option<Option<Value<'a>>>>,
}

/// A term's value, or its exception.
type Ending<'a> = Result<Value<'a>, Value<'a>>;

impl<'a> Specializer<'a> {
    /// How the term ends, and the steps that it stands for. After a failure the thread is of no use.
    pub fn run_kernel(
        &mut self,
        site: &KernelSite<'a>,
        inputs: &[Value<'a>],
        fuel: u64,
        effort: u64,
    ) -> Result<(Ending<'a>, u64), Failure> {
        let numbers_per_step = if self.trials.has_run(site) { 1 } else { FIRST_NUMBERS_PER_STEP };
        let mut sent = Exported { most_steps: effort, numbers_per_step, ..Exported::default() };
        let fuel = fuel.min(MOST_FUEL) as i64;
        let fields = inputs.iter().map(|&input| self.export(input, &mut sent)).collect::<Option<Vec<_>>>();
        let fields =
            fields.ok_or(if sent.steps > sent.most_steps { Failure::TooEarly } else { Failure::Final })?;
        let mut fields = [vec![Ground::Int(fuel)], fields].concat();
        let mut tracked = Vec::new();
        for &ty in &site.kernel.tracked {
            let (objects, data): (Vec<_>, Vec<_>) =
                sent.objects.iter().copied().filter(|object| object.0.ty() == ty).unzip();
            fields.push(Ground::Ref(sent.pool.push(Datum::Array(data.into()))));
            tracked.push(objects);
        }
        let fields = fields.into_iter().chain([Ground::UNIT]).collect();
        let argument = Ground::Ref(sent.pool.push(Datum::Block { tag: 0, fields }));
        // A value takes up to three times the room of a datum.
        let returned = (site.run)(site.number, &sent.pool, argument, self.bytes_left() as usize / 4);
        let taken = returned.and_then(|(pool, returned)| self.take_results(&tracked, &pool, returned));
        taken.map(|(value, left)| (value, (fuel - left) as u64)).ok_or(Failure::Final)
    }

    /// Makes the kernel's writes, and gives its ending and the fuel that it left.
    fn take_results(
        &mut self,
        tracked: &[Vec<Value<'a>>],
        pool: &Pool,
        returned: Ground,
    ) -> Option<(Ending<'a>, i64)> {
        let Ground::Ref(returned) = returned else { return None };
        let Datum::Block { fields, .. } = &pool[returned] else { return None };
        let [Ground::Int(left @ 0..), Ground::Ref(outcome), ref arrays @ ..] = fields[..] else {
            return None;
        };
        let Datum::Block { tag, fields: result } = &pool[outcome] else { return None };

        let mut importing = Importing { pool, values: SecondaryMap::new() };
        let mut objects = Vec::new();
        for (sent, &array) in tracked.iter().zip(arrays) {
            let Ground::Ref(array) = array else { return None };
            let Datum::Array(back) = &pool[array] else { return None };
            let may_change = sent.first().is_some_and(|first| is_mutable(&self.program.types, first.ty()));
            for (&object, &back) in sent.iter().zip(back) {
                let Ground::Ref(datum) = back else { return None };
                importing.values[datum] = Some(Some(object));
                objects.extend(may_change.then_some((object, datum)));
            }
        }
        let mut writes = Vec::new();
        for (object, datum) in objects {
            writes.extend(self.changes(object, datum, &mut importing)?);
        }
        let ending = match *tag {
            RETURNED => Ok(self.import(*result.first()?, self.current.ty, &mut importing)?),
            _ => Err(self.import(*result.first()?, TypeId::EXN, &mut importing)?),
        };
        writes.into_iter().for_each(|(handle, state)| self.m.thread.store.put(handle, state));
        Some((ending, left))
    }

    fn export(&self, value: Value<'a>, out: &mut Exported<'a>) -> Option<Ground> {
        let node = match value {
            Value::Int(..) | Value::Float(_) | Value::Unknown(..) => return number(value),
            Value::Text(text) => {
                out.spend(NODE_STEPS / 2 + text.bytes.len() as u64 / 64)?;
                return *out.nodes.entry(std::ptr::from_ref(text).addr()).or_insert_with(|| {
                    let ground = Ground::Ref(out.pool.push(Datum::Text(text.bytes.into())));
                    out.objects.push((value, ground));
                    Some(ground)
                });
            }
            Value::Node(node) => node,
        };
        // An object is one datum whichever copy of its handle leads to it. No address is odd.
        let identity = node.object().map_or(node.address(), |id| 2 * id as usize + 1);
        if let Some(&known) = out.nodes.get(&identity) {
            return known;
        }
        out.nodes.insert(identity, None);
        let cells = node.object().map_or(Some(None), |_| self.m.thread.store.cells(node).map(Some))?;
        let length = cells.map_or(node.fields.len() as u64, |cells| cells.length.into());
        let ground = if self.number_type(node.ty).is_some() {
            out.spend(NODE_STEPS + length / out.numbers_per_step)?;
            let mut numbers = Vec::with_capacity(length as usize);
            for element in self.cells_of(value)?.iter() {
                numbers.push(number(element)?);
            }
            Ground::Ref(out.pool.push(sequence_datum(node.ty, numbers.into())))
        } else {
            out.spend(NODE_STEPS + length)?;
            let parts = match (node.head, cells) {
                (Head::Closure(_) | Head::Choice, _) => return None,
                (_, Some(cells)) => self.contents(node, cells),
                (_, None) => node.fields.to_vec(),
            };
            let parts: Box<[_]> =
                crate::deep(|| parts.into_iter().map(|part| self.export(part, out)).collect::<Option<_>>())?;
            match node.tag().filter(|_| self.program.types.data(node.ty).is_some()) {
                Some(tag) if parts.is_empty() => Ground::Tag(tag),
                Some(tag) => Ground::Ref(out.pool.push(Datum::Block { tag, fields: parts })),
                None => Ground::Ref(out.pool.push(Datum::Array(parts))),
            }
        };
        out.nodes.insert(identity, Some(ground));
        out.objects.extend(matches!(ground, Ground::Ref(_)).then_some((value, ground)));
        Some(ground)
    }

    /// The type of a sequence's elements, if they are scalars. Such sequences may be long, and have a short way.
    fn number_type(&self, ty: TypeId) -> Option<TypeId> {
        if ty == TypeId::BYTES {
            Some(TypeId::CHAR)
        } else {
            self.program.types.element(ty).filter(|it| it.is_scalar())
        }
    }

    /// The object's new state, if the kernel changed it. `None` if it did, and this one may not be written.
    fn changes(
        &mut self,
        object: Value<'a>,
        datum: DatumId,
        from: &mut Importing<'_, 'a>,
    ) -> Option<Option<(&'a Node<'a>, State<'a>)>> {
        let (ty, types) = (object.ty(), &self.program.types);
        let (before, now, cells) = match from.pool[datum] {
            Datum::Block { tag, .. } if !types.constructors(ty)[tag as usize].is_mutable() => {
                return Some(None);
            }
            Datum::Block { tag, .. } => {
                let (node, now) = (object.as_node()?, self.import_parts(datum, ty, from)?);
                let before = self
                    .m
                    .thread
                    .store
                    .cells(node)
                    .map_or(node.fields.to_vec(), |cells| self.contents(node, cells));
                (
                    self.cells_from(&before),
                    self.cells_from(&now),
                    split_record(self.arena, types.fields(ty, tag), &now).1,
                )
            }
            _ => {
                let now = self.import_elements(datum, ty, from)?;
                (self.cells_of(object)?, now.clone(), now)
            }
        };
        if before.iter().zip(now.iter()).all(|(before, now)| is_unchanged(before, now)) {
            return Some(None);
        }
        let handle = object.as_node()?;
        let State::Virtual(_, Access::Owned) = self.m.thread.store.state(handle)? else { return None };
        Some(Some((handle, State::Virtual(cells, Access::Owned))))
    }

    fn cells_from(&self, values: &[Value<'a>]) -> Cells<'a> {
        Cells::new(Initial::values(self.arena.alloc_slice_copy(values)), values.len())
    }

    fn import_elements(
        &mut self,
        datum: DatumId,
        ty: TypeId,
        from: &mut Importing<'_, 'a>,
    ) -> Option<Cells<'a>> {
        Some(match (&from.pool[datum], self.number_type(ty)) {
            (Datum::Text(bytes), _) => {
                Cells::new(Initial::Bytes(self.arena.alloc_slice_copy(bytes)), bytes.len())
            }
            (Datum::Array(numbers), Some(element)) => {
                let values = self.arena.alloc_slice_fill_iter(numbers.iter().map(|number| match *number {
                    Ground::Float(bits) => Value::Float(bits),
                    Ground::Int(value) => Value::Int(element, value),
                    _ => Value::UNIT,
                }));
                Cells::new(Initial::Values(values, Default::default()), values.len())
            }
            _ => {
                let elements = self.import_parts(datum, ty, from)?;
                self.cells_from(&elements)
            }
        })
    }

    fn import_parts(
        &mut self,
        datum: DatumId,
        ty: TypeId,
        from: &mut Importing<'_, 'a>,
    ) -> Option<Values<'a>> {
        let (types, pool) = (&self.program.types, from.pool);
        match &pool[datum] {
            Datum::Text(_) => None,
            Datum::Array(elements) => {
                elements.iter().map(|&element| self.import(element, types.element(ty)?, from)).collect()
            }
            Datum::Block { tag, fields } => fields
                .iter()
                .zip(types.fields(ty, *tag))
                .map(|(&part, field)| self.import(part, field.ty, from))
                .collect(),
        }
    }

    fn import(&mut self, ground: Ground, ty: TypeId, from: &mut Importing<'_, 'a>) -> Option<Value<'a>> {
        let datum = match ground {
            Ground::Int(value) => return Some(Value::Int(ty, value)),
            Ground::Float(bits) => return Some(Value::Float(bits)),
            Ground::Tag(tag) => {
                return Some(Value::node(self.arena, Head::Data(tag), ty, &[], Default::default()));
            }
            Ground::Ref(datum) => datum,
        };
        if let Some(known) = from.values[datum] {
            return known;
        }
        from.values[datum] = Some(None);
        let value = match &from.pool[datum] {
            Datum::Text(bytes) if ty == TypeId::STRING => self.new_string(bytes),
            &Datum::Block { tag, .. } => {
                let fields = crate::deep(|| self.import_parts(datum, ty, from))?;
                self.construct(ty, tag, &fields)
            }
            _ => {
                let cells = crate::deep(|| self.import_elements(datum, ty, from))?;
                self.new_sequence(ty, cells)
            }
        };
        from.values[datum] = Some(Some(value));
        Some(value)
    }
}

#[inline]
fn number(value: Value<'_>) -> Option<Ground> {
    match value {
        Value::Int(_, value) => Some(Ground::Int(value)),
        Value::Float(bits) => Some(Ground::Float(bits)),
        _ => None,
    }
}

/// A constant constructor comes back as a new node.
#[inline]
fn is_unchanged<'a>(before: Value<'a>, now: Value<'a>) -> bool {
    match (before, now) {
        (Value::Node(a), Value::Node(b)) if matches!(b.head, Head::Data(_)) && b.fields.is_empty() => {
            a.head == b.head
        }
        _ => before.is(now),
    }
}
