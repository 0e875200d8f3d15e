//! The contents of mutable objects, on one path through the residual.

use crate::trie::Trie;
use crate::value::{Head, Newest, Node, ObjectId, Value};
use residua_core::TypeId;
use rustc_hash::FxHashSet;
use std::collections::VecDeque;

#[derive(Clone, Default)]
pub struct Store<'a>(Trie<Object<'a>>);

#[derive(Clone)]
pub struct Object<'a> {
    pub handle: &'a Node<'a>,
    pub state: State<'a>,
}

#[derive(Clone)]
pub enum State<'a> {
    /// It does not exist at run time: its contents are here.
    Virtual(Cells<'a>, Access),
    /// It is on the heap, at this unknown.
    Escaped(Value<'a>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Owned,
    /// A residual function's copy of its caller's object. What it writes there, it has to `write_back`.
    Borrowed,
    /// The residual refers to it as constant data. A write shows that guess wrong, and starts a new attempt.
    Frozen,
}

/// An array's elements or a record's fields: what it was made with, and what has been written since.
#[derive(Clone)]
pub struct Cells<'a> {
    pub initial: Initial<'a>,
    pub length: u32,
    written: Trie<Value<'a>>,
    written_count: u32,
}

#[derive(Clone, Copy)]
pub enum Initial<'a> {
    Fill(Value<'a>),
    Values(&'a [Value<'a>], Newest),
    Bytes(&'a [u8]),
}

impl<'a> Initial<'a> {
    pub fn values(values: &'a [Value<'a>]) -> Self {
        Self::Values(
            values,
            values.iter().fold(Newest::default(), |newest, value| newest.max(value.newest())),
        )
    }

    fn newest(self) -> Newest {
        match self {
            Self::Fill(value) => value.newest(),
            Self::Values(_, newest) => newest,
            Self::Bytes(_) => Newest::default(),
        }
    }

    fn is(self, other: Self) -> bool {
        match (self, other) {
            (Self::Fill(a), Self::Fill(b)) => a.is(b),
            (Self::Values(a, _), Self::Values(b, _)) => std::ptr::eq(a, b),
            (Self::Bytes(a), Self::Bytes(b)) => std::ptr::eq(a, b),
            _ => false,
        }
    }
}

impl<'a> Cells<'a> {
    pub fn new(initial: Initial<'a>, length: usize) -> Self {
        Self { initial, length: length as u32, written: Trie::default(), written_count: 0 }
    }

    /// `index` is below the length.
    pub fn get(&self, index: u32) -> Value<'a> {
        self.written.get(index).copied().unwrap_or_else(|| match self.initial {
            Initial::Fill(value) => value,
            Initial::Values(values, _) => values[index as usize],
            Initial::Bytes(bytes) => Value::Int(TypeId::CHAR, bytes[index as usize].into()),
        })
    }

    pub fn set(&mut self, index: u32, value: Value<'a>) {
        self.written_count += u32::from(self.written.slot(index, value.newest()).replace(value).is_none());
    }

    pub fn iter(&self) -> impl Iterator<Item = Value<'a>> {
        (0..self.length).map(|index| self.get(index))
    }

    /// The element that fills it, if few others have been written.
    pub fn background(&self) -> Option<Value<'a>> {
        match self.initial {
            Initial::Fill(value) if self.written_count <= self.length / 8 => Some(value),
            _ => None,
        }
    }

    pub fn written(&self) -> Vec<u32> {
        self.written.keys()
    }

    /// Each value that it holds, a background only once.
    pub fn contents(&self) -> Vec<Value<'a>> {
        match self.background() {
            Some(fill) => self.written().into_iter().map(|index| self.get(index)).chain([fill]).collect(),
            None => self.iter().collect(),
        }
    }

    /// May count values that have been overwritten.
    pub fn newest(&self) -> Newest {
        self.initial.newest().max(self.written.newest())
    }

    pub fn is(&self, other: &Self) -> bool {
        self.initial.is(other.initial) && self.written.address() == other.written.address()
    }

    /// The indices at which two objects of one length may differ, or hold something not within `settled`.
    pub fn differences(&self, other: &Self, settled: Newest) -> Vec<u32> {
        if self.initial.is(other.initial) && self.initial.newest().within(settled) {
            self.written.differences(&other.written, self.length, settled)
        } else {
            (0..self.length).collect()
        }
    }
}

/// How many nodes a search for objects looks at. Keys are computed at every program point, so this must
/// not grow with the state.
const SEARCH_LIMIT: usize = 128;

impl<'a> Store<'a> {
    pub fn get(&self, id: ObjectId) -> Option<&Object<'a>> {
        self.0.get(id)
    }

    pub fn state(&self, handle: &Node<'a>) -> Option<&State<'a>> {
        Some(&self.get(handle.object()?)?.state)
    }

    pub fn cells(&self, handle: &Node<'a>) -> Option<&Cells<'a>> {
        match self.state(handle)? {
            State::Virtual(cells, _) => Some(cells),
            State::Escaped(_) => None,
        }
    }

    pub fn put(&mut self, handle: &'a Node<'a>, state: State<'a>) {
        let newest = match &state {
            State::Virtual(cells, _) => cells.newest(),
            State::Escaped(pointer) => pointer.newest(),
        };
        if let Some(id) = handle.object() {
            *self.0.slot(id, newest) = Some(Object { handle, state });
        }
    }

    /// Does nothing unless the object is virtual.
    pub fn write(&mut self, handle: &Node<'a>, index: u32, value: Value<'a>) {
        if let Some(id) = handle.object()
            && let Some(Object { state: State::Virtual(cells, _), .. }) = self.0.slot(id, value.newest())
        {
            cells.set(index, value);
        }
    }

    /// The objects older than `settled.object` that may differ, or hold something not within `settled`.
    pub fn differences(&self, other: &Self, settled: Newest) -> Vec<ObjectId> {
        self.0.differences(&other.0, settled.object, settled)
    }

    /// The virtual objects that `root` leads to.
    pub fn reachable(&self, root: Value<'a>) -> Vec<&'a Node<'a>> {
        let (mut pending, mut seen, mut found) = (vec![root], FxHashSet::default(), Vec::new());
        while let Some(value) = pending.pop() {
            let Some(node) = value.as_node().filter(|node| node.summary.newest.object != 0) else { continue };
            if seen.insert(node.address()) {
                pending.extend(node.fields);
                if let Some(cells) = self.cells(node) {
                    found.push(node);
                    if cells.newest().object != 0 {
                        pending.extend(cells.contents());
                    }
                }
            }
        }
        found
    }

    /// The virtual objects nearest to `roots`, in an order that depends only on their shape.
    pub fn nearby(&self, roots: &[Value<'a>]) -> Vec<&'a Node<'a>> {
        let with_objects = |value: Value<'a>| value.as_node().filter(|node| node.summary.newest.object != 0);
        let mut queue: VecDeque<_> = roots.iter().copied().filter_map(with_objects).collect();
        let mut found: Vec<&'a Node<'a>> = Vec::new();
        for _ in 0..SEARCH_LIMIT {
            let Some(node) = queue.pop_front() else { break };
            if node.head == Head::Choice || found.iter().any(|other| other.head == node.head) {
                continue;
            }
            queue.extend(node.fields.iter().take(SEARCH_LIMIT).copied().filter_map(with_objects));
            if let Some(cells) = self.cells(node) {
                found.push(node);
                if cells.newest().object != 0 {
                    queue.extend(cells.iter().take(SEARCH_LIMIT).filter_map(with_objects));
                }
            }
        }
        found
    }
}
