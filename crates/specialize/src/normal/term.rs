//! Normal forms. Every construct is a [`Form`] with parts, so that traversals need one case.

use residua_core::{Prim, TypeId, Types};

/// Each binder in a normal form has a number of its own.
pub type Variable = u32;

#[derive(Clone, Debug)]
pub struct NormalForm {
    pub types: Types,
    /// Parts refer to these by position.
    pub terms: Vec<(Form, Vec<Part>)>,
    pub root: usize,
}

#[derive(Clone, Debug)]
pub struct Part {
    pub binds: Vec<Variable>,
    pub term: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    Var(Variable),
    /// An `int`, `bool`, `char` or `unit`.
    Int(TypeId, i64),
    Float(u64),
    String(Box<[u8]>),
    /// Its part binds the parameter.
    Lambda,
    Apply,
    /// The value, then a body that binds it.
    Let(Purity),
    If,
    /// With the types of the first operand and of the result.
    Prim(Prim, TypeId, TypeId),
    Construct(TypeId, u32),
    Field(TypeId, u32, u32),
    SetField(TypeId, u32, u32),
    Array,
    /// The subject, then an arm for each tag, which binds the fields; `None` for any other.
    Match(TypeId, Vec<Option<u32>>),
    /// A term, then an arm that binds its value and one that binds its exception.
    Attempt,
    Raise,
    /// A value that nothing looks at.
    Unused,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Purity {
    /// It can be moved or dropped.
    Pure,
    /// It reads or makes something mutable, so it can only be dropped.
    Ordered,
    Effect,
}

impl Part {
    pub fn plain(term: usize) -> Self {
        Self { binds: Vec::new(), term }
    }
}

impl NormalForm {
    pub(super) fn add(&mut self, form: Form, parts: Vec<Part>) -> usize {
        self.terms.push((form, parts));
        self.terms.len() - 1
    }

    /// How often each variable occurs.
    pub fn uses(&self) -> Vec<u32> {
        let (mut uses, mut pending) = (Vec::new(), vec![self.root]);
        while let Some(term) = pending.pop() {
            let (form, parts) = &self.terms[term];
            let mentioned = if let Form::Var(variable) = form { Some(variable) } else { None };
            for &variable in parts.iter().flat_map(|part| &part.binds).chain(mentioned) {
                uses.resize(uses.len().max(variable as usize + 1), 0);
            }
            mentioned.inspect(|&&variable| uses[variable as usize] += 1);
            pending.extend(parts.iter().map(|part| part.term));
        }
        uses
    }
}
