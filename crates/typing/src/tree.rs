//! The typed tree: what inference makes and lowering reads. Names are resolved, and types are still polymorphic.

use crate::intrinsic::Intrinsic;
use crate::layered::Layered;
use cranelift_entity::{EntityRef, entity_impl};
use residua_core::{DataKind, Hint, Inlining, Name};
use residua_syntax::Span;
use residua_syntax::ast::Constant;

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident),*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(u32);
        entity_impl!($name);
    )*};
}

ids!(Ty, ArgumentId, DeclId, CtorId, VarId, NodeId, PatId, ModuleId);

/// The first types and declarations are in the order of `TypeId`'s constants.
pub const BASE_TYPES: [&str; 8] = ["int", "float", "bool", "char", "unit", "string", "bytes", "exn"];

impl Ty {
    pub const INT: Self = Self(0);
    pub const FLOAT: Self = Self(1);
    pub const BOOL: Self = Self(2);
    pub const CHAR: Self = Self(3);
    pub const UNIT: Self = Self(4);
    pub const STRING: Self = Self(5);
    pub const BYTES: Self = Self(6);
    pub const EXN: Self = Self(7);

    pub fn is_base(self) -> bool {
        self <= Self::EXN
    }
}

impl DeclId {
    pub const EXN: Self = Self(7);
    pub const ARRAY: Self = Self(8);
    pub const LIST: Self = Self(9);
}

impl CtorId {
    pub const NIL: Self = Self(0);
    pub const CONS: Self = Self(1);
}

impl PatId {
    pub const ANY: Self = Self(0);
}

/// The level of a variable that a `let` has generalised.
pub const GENERIC: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub enum TyNode {
    /// `level` counts the `let`s around it. It may stand only for types declared before `horizon`.
    Var {
        level: u32,
        horizon: u32,
    },
    Link(Ty),
    /// It is `ground` if it was made without variables, so that traversals can skip it.
    Apply {
        head: Head,
        first: ArgumentId,
        count: u32,
        ground: bool,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Head {
    Arrow,
    Tuple,
    Named(DeclId),
}

pub struct Decl {
    /// With its module path.
    pub name: Name,
    pub parameters: Vec<Ty>,
    pub kind: DeclKind,
    /// A record has one. `exn` lists none.
    pub constructors: Vec<CtorId>,
    /// A prelude type whose representation programs cannot see.
    pub is_abstract: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum DeclKind {
    Builtin,
    /// Aliases are expanded where they are used.
    Alias(Ty),
    Data(DataKind),
    /// The record of `C of { ... }`. Its values are those of the variant.
    InlineRecord,
}

pub struct Ctor {
    pub name: Name,
    pub decl: DeclId,
    pub tag: u32,
    pub fields: Vec<FieldDecl>,
    pub inline_record: Option<DeclId>,
    /// Each evaluation of a local exception's declaration makes a new exception. This variable holds what
    /// tells them apart, and the exception carries it in a hidden last field.
    pub stamp: Option<VarId>,
}

pub struct FieldDecl {
    pub name: Option<Name>,
    pub ty: Ty,
    pub mutable: bool,
    /// A `let rec` closes a cycle through it, so in the core it holds a function of `()` that gives its value.
    pub delayed: bool,
}

impl Ctor {
    pub fn is_mutable(&self) -> bool {
        self.fields.iter().any(|field| field.mutable)
    }

    /// The type that has the fields.
    pub fn record(&self) -> DeclId {
        self.inline_record.unwrap_or(self.decl)
    }
}

pub struct Var {
    pub name: Option<Name>,
    pub ty: Ty,
    pub span: Span,
    /// Whether `ty` has generic variables.
    pub polymorphic: bool,
    pub kind: VarKind,
}

pub enum VarKind {
    Local,
    /// Bound as in `Error _ as e`, which may be used at another instance of its type. Holds the constructors
    /// it can have.
    Retyped(Vec<CtorId>),
    /// Has no effects, so it is made once for each type it is used at, and not at all if it is unused. A
    /// group is known by its first variable. The prelude's top-level definitions have none.
    OnDemand {
        group: Option<VarId>,
        value: NodeId,
        inlining: Inlining,
    },
    Intrinsic(Intrinsic),
}

/// From the most to the least that evaluating an expression can do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purity {
    Effect,
    /// It may make something mutable, so it can be dropped but not repeated.
    Allocation,
    /// It can be generalised.
    Value,
}

pub struct Node {
    pub kind: NodeKind,
    pub ty: Ty,
    pub span: Span,
    pub purity: Purity,
}

pub enum NodeKind {
    Var(VarId),
    Constant(Constant),
    /// Also a record.
    Construct(CtorId, Box<[NodeId]>),
    /// `{ base with ... }`.
    Update {
        ctor: CtorId,
        base: NodeId,
        fields: Box<[Option<NodeId>]>,
    },
    Tuple(Box<[NodeId]>),
    List(Box<[NodeId]>),
    Array(Box<[NodeId]>),
    Field(NodeId, CtorId, u32),
    SetField(NodeId, CtorId, u32, NodeId),
    Apply(NodeId, Box<[NodeId]>),
    Function(Box<[Arm]>),
    Let(Binding, NodeId),
    Match(NodeId, Box<[Arm]>),
    Try(NodeId, Box<[Arm]>),
    If(NodeId, NodeId, Option<NodeId>),
    Seq(NodeId, NodeId),
    While(NodeId, NodeId),
    For {
        counter: PatId,
        first: NodeId,
        last: NodeId,
        upward: bool,
        body: NodeId,
    },
    Assert(NodeId),
    Hint(Hint, NodeId),
    /// A new value for [`Ctor::stamp`].
    Stamp,
    /// Stands after the last top-level definition, for whichever entry is chosen.
    Entry,
}

#[derive(Clone, Copy)]
pub enum Binding {
    Strict(PatId, NodeId),
    /// The place where the instances of a [`VarKind::OnDemand`] group go.
    OnDemand {
        group: VarId,
        recursive: bool,
    },
}

#[derive(Clone, Copy)]
pub struct Arm {
    pub pattern: PatId,
    pub guard: Option<NodeId>,
    pub body: NodeId,
}

pub struct Pat {
    pub kind: PatKind,
    /// It cannot fail and reads nothing mutable, so it does not matter when it is matched.
    pub passive: bool,
}

pub enum PatKind {
    Any,
    Bind(VarId, PatId),
    Constant(Constant),
    Range(u8, u8),
    /// Tests the tag, and then matches the same value again.
    Construct(CtorId, PatId),
    /// Matches some fields of a tuple, or of a value known to have the constructor.
    Fields(Option<CtorId>, Box<[(u32, PatId)]>),
    Array(Box<[PatId]>),
    Or(Box<[PatId]>),
    Exception(PatId),
    /// Tests that the exception carries this [`Ctor::stamp`], and then matches it again.
    Stamp(VarId, CtorId, PatId),
}

#[derive(Default)]
pub struct Tables {
    pub types: Layered<'static, Ty, TyNode>,
    pub arguments: Layered<'static, ArgumentId, Ty>,
    pub decls: Layered<'static, DeclId, Decl>,
    pub ctors: Layered<'static, CtorId, Ctor>,
    pub vars: Layered<'static, VarId, Var>,
    pub nodes: Layered<'static, NodeId, Node>,
    pub pats: Layered<'static, PatId, Pat>,
}

impl Tables {
    /// Tables on top of these, with room for a program of about so many expressions and patterns.
    pub fn extend(&'static self, exprs: usize, patterns: usize) -> Self {
        Self {
            types: self.types.extend(exprs * 2),
            arguments: self.arguments.extend(exprs * 2),
            decls: self.decls.extend(0),
            ctors: self.ctors.extend(0),
            vars: self.vars.extend(patterns),
            nodes: self.nodes.extend(exprs + 16),
            pats: self.pats.extend(patterns + 16),
        }
    }

    pub fn bytes(&self) -> usize {
        let flat = self.types.bytes() + self.arguments.bytes();
        // These also own names and short lists.
        let owning = self.decls.bytes()
            + self.ctors.bytes()
            + self.vars.bytes()
            + self.nodes.bytes()
            + self.pats.bytes();
        flat + owning + owning / 2
    }

    pub fn resolve(&self, mut ty: Ty) -> Ty {
        while let TyNode::Link(next) = self.types[ty] {
            ty = next;
        }
        ty
    }

    /// `None` for a variable.
    pub fn view(&self, ty: Ty) -> Option<(Head, &[Ty])> {
        match self.types[self.resolve(ty)] {
            TyNode::Apply { head, first, count, .. } => {
                Some((head, self.arguments.run(first, count as usize)))
            }
            _ => None,
        }
    }

    pub fn decl_of(&self, ty: Ty) -> Option<DeclId> {
        if let Some((Head::Named(decl), _)) = self.view(ty) { Some(decl) } else { None }
    }

    pub fn arrow_parts(&self, ty: Ty) -> Option<(Ty, Ty)> {
        if let Some((Head::Arrow, &[parameter, result])) = self.view(ty) {
            Some((parameter, result))
        } else {
            None
        }
    }

    pub fn is_ground(&self, ty: Ty) -> bool {
        matches!(self.types[ty], TyNode::Apply { ground: true, .. })
    }

    pub fn apply(&mut self, head: Head, arguments: &[Ty]) -> Ty {
        let first = ArgumentId::new(self.arguments.len());
        let mut ground = true;
        for &argument in arguments {
            ground &= self.is_ground(argument);
            self.arguments.push(argument);
        }
        self.types.push(TyNode::Apply { head, first, count: arguments.len() as u32, ground })
    }

    /// The variable that names the whole of what `pattern` matches.
    pub fn whole(&self, pattern: PatId) -> Option<VarId> {
        if let PatKind::Bind(var, _) = self.pats[pattern].kind { Some(var) } else { None }
    }

    /// The variable, if `pattern` is nothing more.
    pub fn variable(&self, pattern: PatId) -> Option<VarId> {
        if let PatKind::Bind(var, PatId::ANY) = self.pats[pattern].kind { Some(var) } else { None }
    }
}
