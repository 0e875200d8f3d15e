//! What names mean: a stack of definitions with an index. A module is one of these that no longer changes.

use crate::tree::{CtorId, DeclId, ModuleId, VarId};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Namespace {
    Value,
    Constructor,
    Label,
    Type,
    Module,
}

impl Namespace {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Value => "value",
            Self::Constructor => "constructor",
            Self::Label => "field",
            Self::Type => "type",
            Self::Module => "module",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Meaning {
    Value(VarId),
    Constructor(CtorId),
    Label(CtorId),
    Type(DeclId),
    Module(ModuleId),
}

impl Meaning {
    pub fn ctor(self) -> Option<CtorId> {
        if let Self::Constructor(ctor) | Self::Label(ctor) = self { Some(ctor) } else { None }
    }

    pub fn namespace(self) -> Namespace {
        match self {
            Self::Value(_) => Namespace::Value,
            Self::Constructor(_) => Namespace::Constructor,
            Self::Label(_) => Namespace::Label,
            Self::Type(_) => Namespace::Type,
            Self::Module(_) => Namespace::Module,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Entry<'s> {
    pub name: &'s str,
    pub meaning: Meaning,
    /// False for what `open` brought in.
    pub exported: bool,
    shadows: Option<u32>,
}

#[derive(Clone, Default)]
pub struct Scope<'s> {
    entries: Vec<Entry<'s>>,
    latest: FxHashMap<(Namespace, &'s str), u32>,
}

impl<'s> Scope<'s> {
    pub fn with_capacity(capacity: usize) -> Self {
        let latest = FxHashMap::with_capacity_and_hasher(capacity, Default::default());
        Self { entries: Vec::with_capacity(capacity), latest }
    }

    /// Gives the position of the entry that this one shadows.
    pub fn define(&mut self, name: &'s str, meaning: Meaning, exported: bool) -> Option<usize> {
        let shadows = self.latest.insert((meaning.namespace(), name), self.entries.len() as u32);
        self.entries.push(Entry { name, meaning, exported, shadows });
        shadows.map(|position| position as usize)
    }

    /// Oldest first.
    pub fn entries(&self) -> &[Entry<'s>] {
        &self.entries
    }

    pub fn mark(&self) -> usize {
        self.entries.len()
    }

    /// Forgets what was defined since `mark`.
    pub fn restore(&mut self, mark: usize) {
        for entry in self.entries.drain(mark..).rev() {
            let key = (entry.meaning.namespace(), entry.name);
            match entry.shadows {
                Some(position) => self.latest.insert(key, position),
                None => self.latest.remove(&key),
            };
        }
    }

    /// Every meaning of a name, the latest first.
    pub fn meanings(&self, namespace: Namespace, name: &'s str) -> impl Iterator<Item = Meaning> {
        let latest = self.latest.get(&(namespace, name)).copied();
        std::iter::successors(latest, |&position| self.entries[position as usize].shadows)
            .map(|position| self.entries[position as usize].meaning)
    }
}
