//! Residual functions that change their callers' objects. The cells that a function writes are among its
//! results, and the caller stores them in its own copy, so a parser's position or an interpreter's globals
//! need not go to the heap. Where a result cannot carry them, they do.

use crate::attempt::Specializer;
use crate::function::FunctionId;
use crate::machine::{Outcome, Stop};
use crate::store::{Access, State};
use crate::value::{Node, ObjectId, Value, Values};

#[derive(Default)]
pub struct Writes<'a> {
    /// The objects are those of the function's entry.
    cells: Vec<(&'a Node<'a>, u32)>,
    /// The function is in a tail call, or a handler may see the objects after it has raised.
    are_ruled_out: bool,
}

impl Writes<'_> {
    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }
}

const MAX_CELLS: usize = 16;

impl<'a> Specializer<'a> {
    /// `handle` is virtual and writable.
    pub fn write_cell(&mut self, handle: &'a Node<'a>, index: u32, value: Value<'a>) {
        self.note_write(handle, index);
        self.m.thread.store.write(handle, index, value);
    }

    #[inline]
    fn note_write(&mut self, handle: &'a Node<'a>, index: u32) {
        let id = self.m.function;
        if self.nesting == 0
            || !matches!(self.m.thread.store.state(handle), Some(State::Virtual(_, Access::Borrowed)))
        {
            return;
        }
        let writes = &mut self.functions[id].writes;
        if writes.cells.iter().any(|cell| (cell.0.object(), cell.1) == (handle.object(), index)) {
            return;
        }
        if writes.are_ruled_out || writes.cells.len() == MAX_CELLS {
            return self.stop_lending(handle);
        }
        writes.cells.push((handle, index));
        self.m.returns.clear();
        self.reset_result(id);
    }

    /// What the current function's cells hold now.
    pub fn written_cells(&self) -> Outcome<'a, Values<'a>> {
        // An object that is not virtual has left a fact that keeps it from being lent.
        let read = |&(handle, index): &(_, u32)| {
            Ok(self.m.thread.store.cells(handle).ok_or(Stop::Restart)?.get(index))
        };
        self.functions[self.m.function].writes.cells.iter().map(read).collect()
    }

    /// Stores `values` in the objects that were lent to `callee`. There are none if it never returns.
    pub fn write_back(
        &mut self,
        callee: FunctionId,
        partners: Option<&[(ObjectId, ObjectId)]>,
        values: &[Value<'a>],
    ) -> Outcome<'a, ()> {
        for (position, (lent, index)) in self.functions[callee].writes.cells.clone().into_iter().enumerate() {
            let own = match partners {
                Some(partners) => {
                    partners.iter().find(|pair| Some(pair.0) == lent.object()).map(|pair| pair.1)
                }
                None => lent.object(),
            };
            // One that has gone to the heap is about to leave the list, and this code with it.
            let Some(own) = own.and_then(|id| self.m.thread.store.get(id)).map(|own| own.handle) else {
                continue;
            };
            if let Some(handle) = self.writable(Value::Node(own))? {
                match values.get(position) {
                    Some(&value) => self.write_cell(handle, index, value),
                    None => self.note_write(handle, index),
                }
            }
        }
        Ok(())
    }

    pub fn stop_writing_back(&mut self, id: FunctionId) -> Outcome<'a, ()> {
        let writes = &mut self.functions[id].writes;
        writes.are_ruled_out = true;
        self.facts.never_lent.extend(writes.cells.iter().map(|cell| cell.0.birth.site));
        if writes.cells.is_empty() { Ok(()) } else { Err(Stop::Restart) }
    }

    /// Before a function is generated again: some caller's object may have been on the heap.
    pub fn forget_writes_to_the_heap(&mut self, id: FunctionId) {
        let function = &mut self.functions[id];
        let (store, before) = (&function.entry.store, function.writes.cells.len());
        function.writes.cells.retain(|cell| store.cells(cell.0).is_some());
        if function.writes.cells.len() < before {
            self.reset_result(id);
        }
    }
}
