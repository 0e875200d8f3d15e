//! The surface tree, in arenas so that no depth makes `Drop` recurse.
//!
//! Handles are made from the `Hash` of these types: add variants at the end, and keep the order of fields.

use crate::Span;
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use residua_core::{Hint, Inlining};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ExprId(u32);
entity_impl!(ExprId, "expr");

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PatternId(u32);
entity_impl!(PatternId, "pattern");

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TypeExprId(u32);
entity_impl!(TypeExprId, "type");

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ItemId(u32);
entity_impl!(ItemId, "item");

#[derive(Default)]
pub struct Tree<'s> {
    pub exprs: PrimaryMap<ExprId, (Expr<'s>, Span)>,
    pub patterns: PrimaryMap<PatternId, (Pattern<'s>, Span)>,
    pub types: PrimaryMap<TypeExprId, (TypeExpr<'s>, Span)>,
    pub items: PrimaryMap<ItemId, Item<'s>>,
    pub item_spans: SecondaryMap<ItemId, Span>,
    pub top_level: Vec<ItemId>,
}

#[derive(Clone, Copy, Hash)]
pub struct Name<'s> {
    pub text: &'s str,
    pub span: Span,
}

/// `A.B.name`.
#[derive(Clone, Hash)]
pub struct Path<'s> {
    pub modules: Box<[Name<'s>]>,
    pub name: Name<'s>,
}

impl<'s> Path<'s> {
    pub fn plain(name: Name<'s>) -> Self {
        Self { modules: Box::default(), name }
    }

    pub fn span(&self) -> Span {
        self.modules.first().unwrap_or(&self.name).span.to(self.name.span)
    }
}

impl std::fmt::Display for Path<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.modules.iter().try_for_each(|module| write!(f, "{}.", module.text))?;
        f.write_str(self.name.text)
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Constant {
    Int(i64),
    /// By its bits.
    Float(u64),
    Char(u8),
    String(std::sync::Arc<[u8]>),
    Bool(bool),
    Unit,
}

/// Operators, `a.(i)` and `s.[i]` are applications of the names that OCaml gives them.
#[derive(Hash)]
pub enum Expr<'s> {
    Var(Path<'s>),
    /// A De Bruijn index, in a JSON term.
    Index(u32),
    Constant(Constant),
    Construct(Path<'s>, Option<ExprId>),
    List(Vec<ExprId>),
    Cons(ExprId, ExprId),
    Tuple(Vec<ExprId>),
    Array(Vec<ExprId>),
    Record {
        base: Option<ExprId>,
        fields: Vec<(Path<'s>, ExprId)>,
    },
    Field(ExprId, Path<'s>),
    SetField(ExprId, Path<'s>, ExprId),
    Apply(ExprId, Vec<ExprId>),
    /// Takes one argument: `fun a b -> e` is two of these.
    Function(Vec<Case>),
    /// `let`, `let open`, `let module`, `let exception` and `M.(e)`.
    Let(ItemId, ExprId),
    If(ExprId, ExprId, Option<ExprId>),
    Match(ExprId, Vec<Case>),
    Try(ExprId, Vec<Case>),
    Seq(ExprId, ExprId),
    While(ExprId, ExprId),
    For {
        counter: PatternId,
        first: ExprId,
        last: ExprId,
        upward: bool,
        body: ExprId,
    },
    Assert(ExprId),
    Annotated(ExprId, TypeExprId),
    Hint(Hint, ExprId),
}

#[derive(Clone, Copy, Hash)]
pub struct Case {
    pub pattern: PatternId,
    pub guard: Option<ExprId>,
    pub body: ExprId,
}

#[derive(Hash)]
pub enum Pattern<'s> {
    Any,
    /// The name is empty in a JSON term.
    Var(&'s str),
    /// The second is a `Var`.
    Alias(PatternId, PatternId),
    Constant(Constant),
    Range(u8, u8),
    Construct(Path<'s>, Option<PatternId>),
    List(Vec<PatternId>),
    Cons(PatternId, PatternId),
    Tuple(Vec<PatternId>),
    Array(Vec<PatternId>),
    Record(Vec<(Path<'s>, PatternId)>),
    Or(Vec<PatternId>),
    Annotated(PatternId, TypeExprId),
    Exception(PatternId),
    Open(Path<'s>, PatternId),
}

#[derive(Hash)]
pub enum TypeExpr<'s> {
    Any,
    /// Without its quote.
    Var(&'s str),
    Named(Path<'s>, Vec<TypeExprId>),
    Tuple(Vec<TypeExprId>),
    Arrow(TypeExprId, TypeExprId),
}

#[derive(Hash)]
pub enum Item<'s> {
    Let {
        recursive: bool,
        bindings: Vec<Binding>,
    },
    Types {
        recursive: bool,
        declarations: Vec<TypeDeclaration<'s>>,
    },
    Exception(Constructor<'s>),
    /// `exception E = F`.
    ExceptionAlias(Name<'s>, Path<'s>),
    Module(Name<'s>, Module<'s>),
    Open(Module<'s>),
    Include(Module<'s>),
    External {
        name: Name<'s>,
        ty: TypeExprId,
        primitive: Name<'s>,
    },
}

#[derive(Clone, Copy, Hash)]
pub struct Binding {
    pub pattern: PatternId,
    pub value: ExprId,
    pub inlining: Inlining,
}

#[derive(Hash)]
pub enum Module<'s> {
    Struct(Vec<ItemId>),
    Named(Path<'s>),
}

#[derive(Hash)]
pub struct TypeDeclaration<'s> {
    pub name: Name<'s>,
    pub parameters: Vec<Name<'s>>,
    pub definition: Definition<'s>,
}

#[derive(Hash)]
pub enum Definition<'s> {
    Alias(TypeExprId),
    Record(Vec<Field<'s>>),
    /// An abstract type has no constructors.
    Variant(Vec<Constructor<'s>>),
}

#[derive(Hash)]
pub struct Constructor<'s> {
    pub name: Name<'s>,
    /// All named in an inline record, else none.
    pub fields: Vec<Field<'s>>,
}

#[derive(Hash)]
pub struct Field<'s> {
    pub name: Option<Name<'s>>,
    pub ty: TypeExprId,
    pub mutable: bool,
}
