//! The form in which the specializer runs a program: every intermediate result is named, every variable is a
//! slot, and closures capture only what they use, so that dead values never reach a key.

use crate::value::Value;
use cranelift_entity::{PrimaryMap, entity_impl};
use residua_core::{Hint, Inlining, Name, Prim, TermId, TypeId};
use rustc_hash::FxHashSet;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LambdaId(u32);
entity_impl!(LambdaId, "λ");

pub struct Code<'a> {
    pub root: Block<'a>,
    pub lambdas: PrimaryMap<LambdaId, Lambda<'a>>,
    /// Types of which the program builds, writes or compares by identity some value.
    pub constructed: FxHashSet<TypeId>,
    pub written: FxHashSet<TypeId>,
    pub compared: FxHashSet<TypeId>,
}

pub struct Lambda<'a> {
    pub term: TermId,
    pub source: &'a residua_core::Lambda,
    pub ty: TypeId,
    /// Runs with the closure in slot 0 and the arguments after it.
    pub body: Block<'a>,
    pub captured: Vec<Option<&'a Name>>,
    /// Its closure, if it captures nothing.
    pub constant: Option<Value<'a>>,
}

impl Lambda<'_> {
    pub fn arity(&self) -> usize {
        self.source.params.len()
    }

    pub fn name(&self) -> &str {
        self.source.name.as_deref().unwrap_or("fun")
    }

    pub fn inlining(&self) -> Inlining {
        self.source.inlining
    }
}

/// Never empty. Each statement puts its result in the next slot, and the last one's is the block's.
pub type Block<'a> = &'a [Stmt<'a>];

#[derive(Clone, Copy)]
pub struct Stmt<'a> {
    pub op: Op<'a>,
    pub ty: TypeId,
    pub term: TermId,
    pub name: Option<&'a Name>,
}

#[derive(Clone, Copy)]
pub enum Atom<'a> {
    Local(u32),
    Captured(u32),
    /// A function of the running closure's `let rec`, all of which capture the same values.
    Sibling(LambdaId),
    Constant(Value<'a>),
}

#[derive(Clone, Copy)]
pub enum Op<'a> {
    Atom(Atom<'a>),
    Closure(LambdaId, &'a [Atom<'a>]),
    /// Another function of the same `let rec` as this closure.
    SiblingOf(Atom<'a>, LambdaId),
    Construct(u32, &'a [Atom<'a>]),
    Field {
        of: Atom<'a>,
        tag: u32,
        index: u32,
    },
    SetField {
        operands: &'a [Atom<'a>; 2],
        tag: u32,
        index: u32,
    },
    Array(&'a [Atom<'a>]),
    Prim(Prim, &'a [Atom<'a>]),
    Raise(Atom<'a>),
    Hint(Hint, Atom<'a>),
    App(Atom<'a>, &'a [Atom<'a>]),
    If(Atom<'a>, Block<'a>, Block<'a>),
    Switch(Atom<'a>, &'a Arms<'a>),
    Try(Block<'a>, &'a Handler<'a>),
    Kernel(&'a crate::extension::KernelSite<'a>),
}

pub struct Arms<'a> {
    pub cases: &'a [(i64, Block<'a>)],
    pub default: Option<Block<'a>>,
}

impl<'a> Arms<'a> {
    pub fn select(&self, key: i64) -> Option<Block<'a>> {
        self.cases.binary_search_by_key(&key, |case| case.0).ok().map(|at| self.cases[at].1).or(self.default)
    }
}

/// Each block finds its value in the next slot.
pub struct Handler<'a> {
    pub returned: Block<'a>,
    pub raised: Block<'a>,
}

impl Code<'_> {
    /// Whether a block plainly ends by raising. Looks through one call, which covers `failwith`.
    pub fn raises(&self, block: Block<'_>) -> bool {
        let ends_in_raise = |block: Block<'_>| matches!(block.last(), Some(Stmt { op: Op::Raise(_), .. }));
        match block.last().map(|stmt| stmt.op) {
            Some(Op::App(Atom::Constant(Value::Node(node)), _)) => {
                matches!(node.head, crate::value::Head::Closure(lambda) if ends_in_raise(self.lambdas[lambda].body))
            }
            _ => ends_in_raise(block),
        }
    }
}
