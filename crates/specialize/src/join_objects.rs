//! The part of a join that concerns mutable objects.

use crate::facts::Root;
use crate::join::Joiner;
use crate::machine::Outcome;
use crate::store::{Access, Cells, State};
use crate::value::{Head, Newest, Node, Value};

/// An object that would need more parameters than this goes to the heap.
const MAX_PARAMS_OF_AN_OBJECT: usize = 300;
/// Nor is a longer array lent to a residual function, unless it is all known.
const MAX_LENT_CELLS: u32 = 64;

impl<'a> Joiner<'_, 'a> {
    /// `None` if the two cannot be one object.
    pub fn handles(&mut self, old: &'a Node<'a>, new: &'a Node<'a>) -> Outcome<'a, Option<Value<'a>>> {
        let (Head::Object { id: a, tag, length }, Some(b)) = (old.head, new.object()) else {
            return Ok(None);
        };
        if a.min(b) < self.settled.object {
            return Ok((a == b).then_some(Value::Node(old)));
        }
        if let Some(&(partner, handle)) = self.partners.get(&a) {
            return Ok((partner == b).then_some(handle));
        }
        if new.head != (Head::Object { id: b, tag, length }) || !self.taken.insert(b) {
            return Ok(None);
        }
        let joined = self.fields(old, new)?;
        self.partners.insert(a, (b, joined));
        self.unvisited.extend(joined.as_node().map(|handle| (Some(old), new, handle)));
        Ok(Some(joined))
    }

    /// Joins the contents of the old objects that differ, and of the young ones that have been met.
    pub fn objects(&mut self) -> Outcome<'a, ()> {
        let edge = self.spec.m.thread.store.clone();
        for id in self.shape.store.differences(&edge, self.shared) {
            if let (Some(old), Some(new)) = (self.shape.store.get(id), edge.get(id)) {
                self.contents(old.handle, new.handle, old.handle)?;
            }
        }
        while let Some((old, new, joined)) = self.unvisited.pop() {
            match old {
                Some(old) => self.contents(old, new, joined)?,
                None => self.lend(new, joined)?,
            }
        }
        Ok(())
    }

    fn enter_cell(&mut self, handle: &'a Node<'a>, index: u32) {
        self.path.root = Root::Cell { site: handle.birth.site, index };
        self.in_array = self.spec.program.types.element(handle.ty).is_some();
        self.name = self.spec.cell_name(handle, index);
    }

    fn join_pointers(&mut self, handle: &'a Node<'a>, old: Value<'a>, new: Value<'a>) {
        self.enter_cell(handle, u32::MAX);
        let pointer = self.built(old, new);
        self.store.put(handle, State::Escaped(pointer));
    }

    fn contents(&mut self, old: &'a Node<'a>, new: &'a Node<'a>, joined: &'a Node<'a>) -> Outcome<'a, ()> {
        let states = (self.shape.store.state(old).cloned(), self.spec.m.thread.store.state(new).cloned());
        let is_same_handle = std::ptr::eq(old, joined);
        match states {
            (Some(State::Escaped(a)), Some(State::Escaped(b)))
                if !(is_same_handle && a.is(b) && a.newest().within(self.shared)) =>
            {
                self.join_pointers(joined, a, b)
            }
            (Some(State::Escaped(_)), Some(State::Virtual(..))) => self.spec.escape(new)?,
            (Some(State::Virtual(_, Access::Frozen)), Some(State::Escaped(_))) => {
                return Err(self.spec.thaw(old.birth.site));
            }
            (Some(State::Virtual(..)), Some(State::Escaped(_))) => {
                self.escaping.push((Value::Node(old), true))
            }
            (Some(State::Virtual(a, access)), Some(State::Virtual(b, edge_access))) => {
                if self.scope.settled.is_none() && self.keep_from_lending(new, &b, edge_access) {
                    return Ok(());
                }
                if access == Access::Frozen && edge_access != Access::Frozen {
                    self.spec.freeze_one(new);
                }
                let frozen =
                    access == Access::Frozen || edge_access == Access::Frozen && self.scope.settled.is_some();
                let Some(cells) = self.cells(joined, &a, &b)? else {
                    return self.spec.escape(new).map(|_| ());
                };
                let is_same = cells.is(&a);
                if frozen && (!is_same || !is_same_handle) {
                    return Err(self.spec.thaw(if access == Access::Frozen { old } else { new }.birth.site));
                }
                let newly_frozen = frozen && access != Access::Frozen;
                if newly_frozen
                    && a.contents().iter().chain(old.fields).any(|cell| cell.newest().unknown != 0)
                {
                    return Err(self.spec.thaw(new.birth.site));
                }
                self.changed |= newly_frozen;
                if !is_same || newly_frozen || !is_same_handle {
                    self.store
                        .put(joined, State::Virtual(cells, if frozen { Access::Frozen } else { access }));
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// `None` if too many differ.
    fn cells(
        &mut self,
        handle: &'a Node<'a>,
        old: &Cells<'a>,
        new: &Cells<'a>,
    ) -> Outcome<'a, Option<Cells<'a>>> {
        let mut indices = old.differences(new, self.shared);
        self.spec.meter.steps += indices.len() as u64 / 8;
        indices.retain(|&index| {
            !(old.get(index).is(new.get(index)) && old.get(index).newest().within(self.shared))
        });
        let is_leaf = |&&index: &&u32| old.get(index).as_node().is_none();
        if indices.iter().filter(is_leaf).count() > MAX_PARAMS_OF_AN_OBJECT {
            return Ok(None);
        }
        let mut cells = old.clone();
        for index in indices {
            self.enter_cell(handle, index);
            let joined = self.value(old.get(index), new.get(index))?;
            if !joined.is(old.get(index)) {
                cells.set(index, joined);
            }
        }
        Ok(Some(cells))
    }

    /// Builds an object that a residual function cannot take as a copy. True if it did.
    fn keep_from_lending(&mut self, handle: &'a Node<'a>, cells: &Cells<'a>, access: Access) -> bool {
        let too_long = cells.length > MAX_LENT_CELLS && cells.newest().unknown != 0;
        let keep =
            access != Access::Frozen && (too_long || self.spec.facts.never_lent.contains(&handle.birth.site));
        if keep {
            self.spec.operand(Value::Node(handle));
        }
        keep
    }

    /// Puts a caller's object into a signature that is being made.
    fn lend(&mut self, handle: &'a Node<'a>, joined: &'a Node<'a>) -> Outcome<'a, ()> {
        match self.spec.m.thread.store.state(handle).cloned() {
            Some(State::Escaped(pointer)) => {
                self.join_pointers(joined, Value::placeholder(handle.ty), pointer)
            }
            Some(State::Virtual(cells, access)) if !self.keep_from_lending(handle, &cells, access) => {
                let mut lent = cells.clone();
                if cells.newest() != Newest::default() {
                    for (index, cell) in (0..).zip(cells.iter()) {
                        self.enter_cell(handle, index);
                        let joined = self.alone(cell, true)?;
                        // Set even if it looks the same: the caller's numbers mean something else here.
                        if !cell.is_ground() {
                            lent.set(index, joined);
                        }
                    }
                }
                let access = if access == Access::Frozen { access } else { Access::Borrowed };
                self.store.put(joined, State::Virtual(lent, access));
            }
            _ => {}
        }
        Ok(())
    }
}
