//! Typed, monomorphic terms with De Bruijn indices, in an arena.
//!
//! Operands (of `App`, `Prim`, `Construct`, `Array` and `SetField`) are evaluated right to left, and the
//! function of an `App` after its arguments.

use crate::{Name, Prim, TypeId, Types};
use cranelift_entity::{PrimaryMap, entity_impl};
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TermId(u32);
entity_impl!(TermId, "e");

/// How many binders lie between a use and its own: 0 is the innermost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Index(pub u32);

/// Byte offsets into the user's source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

/// A whole program: closed, with its top-level definitions as the outer `Let`s and `LetRec`s.
#[derive(Clone, Debug)]
pub struct Program {
    pub types: Types,
    pub terms: PrimaryMap<TermId, Term>,
    /// Evaluates the definitions and yields the entry function.
    pub root: TermId,
    pub entry: Name,
    pub params: Vec<Param>,
    pub returns: TypeId,
}

/// A parameter of the entry. One without a source name is called by its position.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Param {
    pub name: Name,
    pub ty: TypeId,
}

#[derive(Clone, Debug)]
pub struct Term {
    pub kind: TermKind,
    pub ty: TypeId,
    /// `None` in the prelude, in generated code and in JSON terms.
    pub span: Option<Span>,
}

#[derive(Clone, Debug)]
pub enum TermKind {
    Var(Index),
    Literal(Literal),
    Lambda(Lambda),
    /// At least one argument, and as many as the function's type allows, whatever its arity.
    App(TermId, Box<[TermId]>),
    /// Binds one variable in `body`.
    Let {
        name: Option<Name>,
        value: TermId,
        body: TermId,
    },
    /// Each of `functions` is a `Lambda`. All are bound in each other and in `body`; the last has index 0.
    LetRec {
        functions: Box<[TermId]>,
        body: TermId,
    },
    Seq(TermId, TermId),
    If(TermId, TermId, TermId),
    /// Chooses by an `int` or a `char`, or by the tag of a data value. Binds nothing. `cases` is sorted,
    /// and `default` is absent only if they cover every constructor.
    Switch {
        on: TermId,
        cases: Box<[(i64, TermId)]>,
        default: Option<TermId>,
    },
    /// Builds constructor `tag` of the term's type: 0 for a tuple or a record.
    Construct {
        tag: u32,
        fields: Box<[TermId]>,
    },
    /// Reads a field of a value that is known to have constructor `tag`.
    Field {
        of: TermId,
        tag: u32,
        index: u32,
    },
    SetField {
        of: TermId,
        tag: u32,
        index: u32,
        value: TermId,
    },
    Array(Box<[TermId]>),
    /// Always saturated.
    Prim(Prim, Box<[TermId]>),
    Raise(TermId),
    /// `returned` binds the value of `body`, and `raised` its exception. Both are outside the handler's
    /// reach, and in tail position if the `Try` is.
    Try {
        body: TermId,
        returned: TermId,
        raised: TermId,
    },
    Hint(Hint, TermId),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Literal {
    /// An `int`, `bool`, `char` or `unit` (0).
    Int(i64),
    /// By its bits.
    Float(u64),
    String(Arc<[u8]>),
}

#[derive(Clone, Debug)]
pub struct Lambda {
    /// The name it was defined under. Loops are called `for` and `while`.
    pub name: Option<Name>,
    /// At least one. The last has index 0 in `body`.
    pub params: Box<[Binder]>,
    pub body: TermId,
    pub inlining: Inlining,
}

#[derive(Clone, Debug)]
pub struct Binder {
    pub name: Option<Name>,
    pub ty: TypeId,
}

/// `[@@unfold]` and `[@@residual]`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Inlining {
    #[default]
    Auto,
    Unfold,
    Residual,
}

/// `[@static]` and `[@dynamic]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Hint {
    Static,
    Dynamic,
}

impl TermKind {
    /// Visits each subterm with the number of variables that this term binds around it.
    pub fn for_each_child(&self, mut visit: impl FnMut(TermId, u32)) {
        match self {
            Self::Var(_) | Self::Literal(_) => {}
            Self::Lambda(lambda) => visit(lambda.body, lambda.params.len() as u32),
            Self::App(function, arguments) => {
                visit(*function, 0);
                arguments.iter().for_each(|&argument| visit(argument, 0));
            }
            Self::Let { value, body, .. } => {
                visit(*value, 0);
                visit(*body, 1);
            }
            Self::LetRec { functions, body } => {
                functions.iter().chain([body]).for_each(|&term| visit(term, functions.len() as u32));
            }
            Self::Seq(first, second) | Self::SetField { of: first, value: second, .. } => {
                visit(*first, 0);
                visit(*second, 0);
            }
            Self::If(test, yes, no) => [test, yes, no].into_iter().for_each(|&term| visit(term, 0)),
            Self::Switch { on, cases, default } => {
                visit(*on, 0);
                cases.iter().map(|(_, arm)| arm).chain(default).for_each(|&arm| visit(arm, 0));
            }
            Self::Construct { fields: terms, .. } | Self::Array(terms) | Self::Prim(_, terms) => {
                terms.iter().for_each(|&term| visit(term, 0));
            }
            Self::Field { of: term, .. } | Self::Raise(term) | Self::Hint(_, term) => visit(*term, 0),
            Self::Try { body, returned, raised } => {
                visit(*body, 0);
                visit(*returned, 1);
                visit(*raised, 1);
            }
        }
    }
}
