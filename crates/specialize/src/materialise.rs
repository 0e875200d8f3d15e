//! Making a partly known value exist at run time: as constant data where it is all known, else on the heap.

use crate::attempt::Specializer;
use crate::machine::{Outcome, Stop};
use crate::store::{Access, Cells, State, Store};
use crate::value::{Head, Newest, Node, ObjectId, Site, Value};
use residua_core::prim::is_text;
use residua_core::{Datum, Ground, Pool, TypeId};
use residua_ir::{Op, ValueId, Values};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::{SmallVec, smallvec};

/// The residual's constant data.
#[derive(Default)]
pub struct Constants<'a> {
    pub pool: Pool,
    by_address: FxHashMap<usize, Ground>,
    /// The latest copy of each object's contents.
    copies: FxHashMap<ObjectId, ConstantCopy<'a>>,
    /// Mutable values that the residual can reach as constants, and the types it writes through pointers of
    /// unknown origin. The two must not meet.
    pub frozen: FxHashSet<(TypeId, Site)>,
    pub written_types: FxHashSet<TypeId>,
    /// Objects whose contents are being built.
    building: FxHashSet<ObjectId>,
}

struct ConstantCopy<'a> {
    cells: Cells<'a>,
    /// If the cells lead to other objects: a store in which those are frozen, as they were copied.
    store: Option<Store<'a>>,
    ground: Ground,
}

#[derive(Clone, Copy)]
pub enum Built {
    Constant(Ground),
    Value(ValueId),
}

type Parts = SmallVec<[(Built, TypeId); 4]>;

/// A shorter array is built from a list of its elements.
const MAX_LISTED: u32 = 16;

fn all_constant(parts: &Parts) -> Option<Box<[Ground]>> {
    parts.iter().map(|part| if let Built::Constant(ground) = part.0 { Some(ground) } else { None }).collect()
}

pub fn sequence_datum(ty: TypeId, elements: Box<[Ground]>) -> Datum {
    let byte = |element: &Ground| if let Ground::Int(byte) = element { *byte as u8 } else { 0 };
    if is_text(ty) { Datum::Text(elements.iter().map(byte).collect()) } else { Datum::Array(elements) }
}

impl<'a> Specializer<'a> {
    pub fn operand(&mut self, value: Value<'a>) -> ValueId {
        let built = self.build(value);
        self.value_of(built, value.ty())
    }

    pub fn forget(&mut self, value: Value<'a>) -> Value<'a> {
        Value::Unknown(self.operand(value), value.ty())
    }

    fn value_of(&mut self, built: Built, ty: TypeId) -> ValueId {
        match built {
            Built::Constant(ground) => self.m.out.constant(ty, ground),
            Built::Value(value) => value,
        }
    }

    fn values_of(&mut self, parts: &Parts) -> Values {
        parts.iter().map(|&(built, ty)| self.value_of(built, ty)).collect()
    }

    fn parts(&mut self, values: impl IntoIterator<Item = Value<'a>>) -> Parts {
        values.into_iter().map(|value| (self.build(value), value.ty())).collect()
    }

    fn build(&mut self, value: Value<'a>) -> Built {
        let is_mutable = |node: &Node<'a>| match node.head {
            Head::Data(tag) => {
                node.birth.input && self.program.types.fields(node.ty, tag).iter().any(|f| f.mutable)
            }
            head => head == Head::Array && !node.fields.is_empty(),
        };
        match value {
            Value::Text(text) if text.ty == TypeId::BYTES => {
                _ = self.constants.frozen.insert((text.ty, text.site))
            }
            Value::Node(node) if is_mutable(node) => {
                _ = self.constants.frozen.insert((node.ty, node.birth.site))
            }
            _ => {}
        }
        self.build_unshared(value)
    }

    /// For a use through which nothing can be written.
    fn build_unshared(&mut self, value: Value<'a>) -> Built {
        match value {
            Value::Int(_, value) => Built::Constant(Ground::Int(value)),
            Value::Float(bits) => Built::Constant(Ground::Float(bits)),
            Value::Unknown(id, _) => Built::Value(id),
            Value::Text(text) => {
                let Constants { pool, by_address, .. } = &mut self.constants;
                let datum = || Ground::Ref(pool.push(Datum::Text(text.bytes.into())));
                Built::Constant(*by_address.entry(std::ptr::from_ref(text).addr()).or_insert_with(datum))
            }
            Value::Node(node) if node.object().is_some() => crate::deep(|| self.build_object(node)),
            Value::Node(node) => {
                if let Some(&ground) = self.constants.by_address.get(&node.address()) {
                    return Built::Constant(ground);
                }
                if self.normalising.is_some() {
                    // Nothing is shared in a normal form, so it can be far larger than the value.
                    if self.is_over_budget() {
                        return Built::Value(self.m.out.unused(node.ty));
                    }
                } else if let Some(value) = self.m.out.already_built(node.address(), self.m.thread.block) {
                    return Built::Value(value);
                }
                self.meter.steps += 1 + node.fields.len() as u64 / 8;
                let built = crate::deep(|| self.build_node(node));
                match built {
                    Built::Constant(ground) if value.is_ground() => {
                        _ = self.constants.by_address.insert(node.address(), ground)
                    }
                    Built::Constant(_) => {}
                    Built::Value(value) => {
                        self.m.out.remember_built(node.address(), self.m.thread.block, value)
                    }
                }
                built
            }
        }
    }

    fn build_node(&mut self, node: &'a Node<'a>) -> Built {
        self.note_built(node);
        let (tag, parts) = match node.head {
            Head::Choice => return self.build_choice(node),
            Head::Closure(_) if self.normalising.is_some() => return Built::Value(self.abstraction(node)),
            Head::Array => {
                let parts = self.parts(node.fields.iter().copied());
                return self.assemble(node.ty, None, &parts);
            }
            Head::Data(tag) if !self.has_templates(node.ty) => (tag, self.parts(node.fields.iter().copied())),
            _ => {
                let (tag, holes) = self.template_of(node);
                (tag, self.parts(holes))
            }
        };
        self.assemble(node.ty, Some(tag), &parts)
    }

    /// An immutable constructor, or a sequence if there is no `tag`.
    fn assemble(&mut self, ty: TypeId, tag: Option<u32>, parts: &Parts) -> Built {
        let datum = match (all_constant(parts), tag) {
            (Some(_), Some(tag)) if parts.is_empty() => return Built::Constant(Ground::Tag(tag)),
            (Some(fields), Some(tag)) => Datum::Block { tag, fields },
            (Some(elements), None) => sequence_datum(ty, elements),
            (None, _) => {
                let args = self.values_of(parts);
                return Built::Value(self.emit(tag.map_or(Op::Array, |tag| Op::Construct { tag }), args, ty));
            }
        };
        self.meter.bytes += 16 * parts.len() as u64;
        Built::Constant(Ground::Ref(self.constants.pool.push(datum)))
    }

    fn build_choice(&mut self, choice: &'a Node<'a>) -> Built {
        if choice.summary.choice_depth > 1 && self.notice_overgrowth() {
            return Built::Value(self.m.out.unused(choice.ty));
        }
        // The store has to be the same on every arm.
        for object in self.m.thread.store.reachable(Value::Node(choice)) {
            self.build(Value::Node(object));
        }
        let (tag, start) = (self.operand(choice.fields[0]), self.m.thread.block);
        let alternatives = &choice.fields[1..];
        let arms = self.m.out.switch(start, tag, 0..alternatives.len() as i64 - 1);
        let end = self.m.out.new_block(Some(start));
        for (arm, &alternative) in arms.into_iter().zip(alternatives) {
            self.m.thread.block = arm;
            let value = self.operand(alternative);
            self.m.out.jump(self.m.thread.block, end, smallvec![value]);
        }
        self.m.thread.block = end;
        // As an instruction's result it can be reused, where a parameter would be built again.
        let (result, always) = (self.m.out.add_param(end, choice.ty), self.operand(Value::bool(true)));
        Built::Value(self.emit(Op::Select, smallvec![always, result, result], choice.ty))
    }

    /// A record's fields, or a sequence's elements.
    pub fn contents(&self, handle: &'a Node<'a>, cells: &Cells<'a>) -> Vec<Value<'a>> {
        let declared = self.program.types.fields(handle.ty, handle.tag().unwrap_or(0));
        let content = |(index, cell): (usize, _)| match declared.get(index) {
            Some(field) if !field.mutable => handle.fields[index],
            _ => cell,
        };
        cells.iter().enumerate().map(content).collect()
    }

    fn record_tag(&self, handle: &Node<'a>) -> Option<u32> {
        handle.tag().filter(|_| self.program.types.data(handle.ty).is_some())
    }

    fn build_object(&mut self, handle: &'a Node<'a>) -> Built {
        let is_frozen = matches!(self.m.thread.store.state(handle), Some(State::Virtual(_, Access::Frozen)));
        if !is_frozen && self.is_worth_freezing(&self.m.thread.store, handle) {
            self.freeze(Value::Node(handle));
        }
        match self.m.thread.store.state(handle).cloned() {
            Some(State::Virtual(cells, Access::Frozen)) => {
                self.constants.frozen.insert((handle.ty, handle.birth.site));
                self.build_copy(handle, &cells)
            }
            Some(State::Virtual(cells, access)) => Built::Value(self.move_to_heap(handle, &cells, access)),
            Some(State::Escaped(pointer)) => self.build_unshared(pointer),
            // Only on a path that no run takes.
            None => Built::Value(self.m.out.unused(handle.ty)),
        }
    }

    fn build_copy(&mut self, handle: &'a Node<'a>, cells: &Cells<'a>) -> Built {
        if let Some(ground) = self.current_copy(handle, cells) {
            return Built::Constant(ground);
        }
        self.meter.steps += u64::from(cells.length) / 4;
        self.note_built(handle);
        let parts = self.parts(self.contents(handle, cells));
        let built = self.assemble(handle.ty, self.record_tag(handle), &parts);
        if let (Built::Constant(ground), true) = (built, handle.fields.iter().all(|field| field.is_ground()))
        {
            let store = (!cells.newest().is_ground()).then(|| self.m.thread.store.clone());
            let copy = ConstantCopy { cells: cells.clone(), store, ground };
            self.constants.copies.insert(handle.object().unwrap_or(0), copy);
        }
        built
    }

    /// The latest copy may have been made on another path, where the objects in it held something else.
    fn current_copy(&mut self, handle: &Node<'a>, cells: &Cells<'a>) -> Option<Ground> {
        let copy = self.constants.copies.get_mut(&handle.object()?).filter(|copy| copy.cells.is(cells))?;
        if let Some(then) = &mut copy.store {
            let now = &self.m.thread.store;
            let changed = then.differences(now, Newest { unknown: u32::MAX, object: u32::MAX });
            self.meter.steps += changed.len() as u64 / 8;
            let is_kept = |&id: &ObjectId| match [&*then, now].map(|store| Some(&store.get(id)?.state)) {
                [Some(State::Virtual(old, Access::Frozen)), Some(State::Virtual(new, Access::Frozen))] => {
                    old.is(new)
                }
                [Some(State::Virtual(_, Access::Frozen)), _] => false,
                _ => true,
            };
            changed.iter().all(is_kept).then(|| *then = now.clone())?;
        }
        Some(copy.ground)
    }

    /// What a known sequence holds now, as constant data. The sequence itself stays virtual.
    pub fn constant_copy(&mut self, of: Value<'a>) -> Option<Value<'a>> {
        let built = match of.as_node().and_then(|node| Some((node, self.m.thread.store.cells(node)?.clone())))
        {
            None => self.build_unshared(of),
            Some((handle, cells)) => {
                if self.current_copy(handle, &cells).is_none() {
                    self.can_afford(16 * u64::from(cells.length)).then_some(())?;
                    if !cells.newest().is_ground() {
                        let contents = cells.contents();
                        self.can_freeze(&self.m.thread.store, contents.clone()).then_some(())?;
                        contents.into_iter().for_each(|element| self.freeze(element));
                    }
                }
                self.build_copy(handle, &cells)
            }
        };
        Some(Value::Unknown(self.value_of(built, of.ty()), of.ty()))
    }

    /// A wrong guess costs an attempt, so only what looks like a table is guessed to be one.
    fn is_worth_freezing(&self, store: &Store<'a>, handle: &'a Node<'a>) -> bool {
        let Some(cells) = store.cells(handle) else { return false };
        let is_code = || self.program.types.element(handle.ty).is_some_and(|element| !element.is_scalar());
        let is_table = cells.background().is_none() && (cells.length >= MAX_LISTED || is_code());
        let is_never_written = !self.code.written.contains(&handle.ty) && cells.length <= 1 << 16;
        (is_table || is_never_written) && self.can_freeze(store, vec![Value::Node(handle)])
    }

    /// Whether the values are known throughout, free of cycles, and not known to be written.
    fn can_freeze(&self, store: &Store<'a>, values: Vec<Value<'a>>) -> bool {
        let mut pending: Vec<_> = values.into_iter().map(|value| (value, true)).collect();
        let mut is_open = FxHashMap::default();
        while let Some((value, entering)) = pending.pop() {
            if value.newest().unknown != 0 {
                return false;
            }
            let Some(node) = value.as_node().filter(|_| !value.is_ground()) else { continue };
            match is_open.insert(node.address(), entering) {
                _ if !entering => continue,
                Some(true) => return false,
                Some(false) => _ = is_open.insert(node.address(), false),
                None => {
                    pending.push((value, false));
                    pending.extend(node.fields.iter().map(|&field| (field, true)));
                    if node.object().is_some() {
                        let Some(cells) = store.cells(node).filter(|_| self.may_be_constant(node)) else {
                            return false;
                        };
                        if !cells.newest().is_ground() {
                            pending.extend(cells.contents().into_iter().map(|cell| (cell, true)));
                        }
                    }
                }
            }
        }
        true
    }

    fn may_be_constant(&self, handle: &Node<'a>) -> bool {
        let facts = &self.facts;
        !facts.all_generic
            && !facts.thawed.contains(&handle.birth.site)
            && !self.code.compared.contains(&handle.ty)
    }

    fn freeze(&mut self, value: Value<'a>) {
        for handle in self.m.thread.store.reachable(value) {
            self.freeze_one(handle);
        }
    }

    pub fn freeze_one(&mut self, handle: &'a Node<'a>) {
        if let Some(State::Virtual(cells, access)) = self.m.thread.store.state(handle).cloned()
            && access != Access::Frozen
        {
            if access == Access::Borrowed {
                self.stop_lending(handle);
            }
            self.meter.escapes += 1;
            self.m.thread.store.put(handle, State::Virtual(cells, Access::Frozen));
        }
    }

    /// The object made at `site` is written after all.
    pub fn thaw(&mut self, site: Site) -> Stop<'a> {
        self.facts.thawed.insert(site);
        Stop::Restart
    }

    /// A residual function lets go of its copy of an object, or cannot hand back a change. The attempt goes
    /// on to the end of that function, to find any others.
    pub fn stop_lending(&mut self, handle: &Node<'a>) {
        self.facts.never_lent.insert(handle.birth.site);
        self.is_spoilt = true;
    }

    /// Moves an object to the heap, as something that can be written.
    pub fn escape(&mut self, handle: &'a Node<'a>) -> Outcome<'a, ()> {
        match self.m.thread.store.state(handle).cloned() {
            Some(State::Virtual(_, Access::Frozen)) => return Err(self.thaw(handle.birth.site)),
            Some(State::Virtual(cells, access)) => _ = self.move_to_heap(handle, &cells, access),
            _ => {}
        }
        Ok(())
    }

    pub fn escape_to_write(&mut self, handle: &'a Node<'a>) -> Outcome<'a, ()> {
        self.journal.note_escape(handle.birth.site, self.place(self.current), true);
        self.escape(handle)
    }

    fn move_to_heap(&mut self, handle: &'a Node<'a>, cells: &Cells<'a>, access: Access) -> ValueId {
        if access == Access::Borrowed {
            self.stop_lending(handle);
        }
        self.meter.escapes += 1;
        self.note_built(handle);
        self.journal.note_escape(handle.birth.site, self.place(self.current), false);
        let (id, ty, tag) = (handle.object().unwrap_or(0), handle.ty, self.record_tag(handle));
        let pointer = |this: &Self| match this.m.thread.store.state(handle) {
            Some(State::Escaped(pointer)) => pointer.as_unknown(),
            _ => None,
        };
        let fixed = self.parts(handle.fields.iter().copied());
        let leads_to_objects = cells.newest().object != 0;
        if pointer(self).is_none() && leads_to_objects {
            if !self.constants.building.insert(id) {
                // A cycle: the outer call fills this in.
                let empty = self.allocate_empty(handle, cells, &fixed);
                self.m.thread.store.put(handle, State::Escaped(Value::Unknown(empty, ty)));
                return empty;
            }
            self.parts(cells.contents());
            self.constants.building.remove(&id);
            if let Some(object) = pointer(self) {
                let is_cell =
                    |index: usize| tag.is_none_or(|tag| self.program.types.fields(ty, tag)[index].mutable);
                let indices: Vec<_> = (0..cells.length).filter(|&index| is_cell(index as usize)).collect();
                self.fill(Value::Unknown(object, ty), tag, cells, indices);
            }
        }
        let object = pointer(self).unwrap_or_else(|| self.allocate_filled(handle, cells));
        if let Some(name) = self.journal.site_name(handle.birth.site) {
            self.m.out.suggest_name(object, name);
        }
        self.m.out.marks[object].fresh = true;
        self.m.thread.store.put(handle, State::Escaped(Value::Unknown(object, ty)));
        object
    }

    fn allocate_empty(&mut self, handle: &'a Node<'a>, cells: &Cells<'a>, fixed: &Parts) -> ValueId {
        let Some(tag) = self.record_tag(handle) else {
            let args = smallvec![
                self.operand(Value::int(cells.length.into())),
                self.m.out.unused(cells.get(0).ty())
            ];
            return self.emit(Op::Make, args, handle.ty);
        };
        let fields = self.program.types.fields(handle.ty, tag).iter().zip(fixed);
        let args = fields.map(|(field, part)| match field.mutable {
            true => self.m.out.unused(field.ty),
            false => self.value_of(part.0, field.ty),
        });
        let args = args.collect();
        self.emit(Op::Construct { tag }, args, handle.ty)
    }

    fn allocate_filled(&mut self, handle: &'a Node<'a>, cells: &Cells<'a>) -> ValueId {
        let (ty, tag, length) = (handle.ty, self.record_tag(handle), Value::int(cells.length.into()));
        let (object, rest) = if let Some(fill) = cells.background() {
            (self.residual(Op::Make, &[length, fill], ty), cells.written())
        } else if tag.is_some() || !is_text(ty) && cells.length <= MAX_LISTED {
            let op = tag.map_or(Op::Array, |tag| Op::Construct { tag });
            (self.residual(op, &self.contents(handle, cells), ty), Vec::new())
        } else {
            // The known elements are copied from constant data, and the others stored one by one.
            let mut parts = self.parts(cells.iter());
            let is_constant = |part: &(Built, TypeId)| matches!(part.0, Built::Constant(_));
            let rest = (0..cells.length).filter(|&index| !is_constant(&parts[index as usize])).collect();
            self.meter.steps += u64::from(cells.length) / 4;
            match parts.iter().copied().find(is_constant) {
                None if !parts.is_empty() => (self.residual(Op::Make, &[length, cells.get(0)], ty), rest),
                filler => {
                    parts
                        .iter_mut()
                        .filter(|part| !is_constant(part))
                        .zip(filler.iter().cycle())
                        .for_each(|(a, b)| *a = *b);
                    let source = self.assemble(ty, None, &parts);
                    let source = Value::Unknown(self.value_of(source, ty), ty);
                    (self.residual(Op::Sub, &[source, Value::int(0), length], ty), rest)
                }
            }
        };
        self.fill(object, tag, cells, rest);
        self.operand(object)
    }

    fn fill(&mut self, object: Value<'a>, tag: Option<u32>, cells: &Cells<'a>, indices: Vec<u32>) {
        for index in indices {
            match tag {
                Some(tag) => self.effect(Op::SetField { tag, index }, &[object, cells.get(index)]),
                None => self.effect(Op::Set, &[object, Value::int(index.into()), cells.get(index)]),
            }
        }
    }

    /// Changes a shape's store as building `value` would, without emitting anything. True if it changed.
    pub fn assume_built(&mut self, store: &mut Store<'a>, value: Value<'a>, writable: bool) -> bool {
        let mut changed = false;
        for handle in store.reachable(value) {
            if matches!(store.state(handle), Some(State::Virtual(_, Access::Owned | Access::Borrowed))) {
                changed = true;
                if writable && value.is(Value::Node(handle)) || !self.is_worth_freezing(store, handle) {
                    store.put(handle, State::Escaped(Value::placeholder(handle.ty)));
                    continue;
                }
                for part in store.reachable(Value::Node(handle)) {
                    if let Some(cells) = store.cells(part).cloned() {
                        store.put(part, State::Virtual(cells, Access::Frozen));
                    }
                }
            }
        }
        changed
    }
}
