//! The data structures of the IR.
//!
//! No value has a function type: closures are constructors of ordinary variants. Operations are unchecked.
//! Whatever could fail is preceded by a [`Op::Check`] or a branch, and may not be moved above it.

use cranelift_entity::{PrimaryMap, entity_impl};
use residua_core::{Binary, Ground, Name, Pool, TypeId, Types, Unary};
use smallvec::SmallVec;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FuncId(u32);
entity_impl!(FuncId, "f");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct BlockId(u32);
entity_impl!(BlockId, "b");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ValueId(u32);
entity_impl!(ValueId, "v");

pub type Values = SmallVec<[ValueId; 4]>;

#[derive(Clone, Debug)]
pub struct Module {
    pub types: Types,
    /// Never written at run time, even where its type is mutable.
    pub data: Pool,
    pub functions: PrimaryMap<FuncId, Function>,
    /// Takes the dynamic parameters, under their names, and returns one value. Passes keep its signature.
    pub entry: FuncId,
}

#[derive(Clone, Debug)]
pub struct Function {
    /// From the source, and not unique.
    pub name: Name,
    pub values: PrimaryMap<ValueId, Value>,
    /// Blocks that `entry` does not reach may hold anything, and count for nothing.
    pub blocks: PrimaryMap<BlockId, Block>,
    /// Its parameters are the function's. Nothing jumps to it.
    pub entry: BlockId,
    pub results: Vec<TypeId>,
    /// Marked `[@@residual]`: passes leave it a function.
    pub pinned: bool,
}

/// A constant, or else defined once: by an instruction or as a block's parameter.
#[derive(Clone, Debug)]
pub struct Value {
    pub ty: TypeId,
    pub constant: Option<Constant>,
    /// From the source, and not unique.
    pub name: Option<Name>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Constant {
    Ground(Ground),
    /// Fills a parameter or a field that this path never looks at. It may be copied and stored.
    Unused,
}

#[derive(Clone, Debug, Default)]
pub struct Block {
    pub params: Values,
    pub insts: Vec<Inst>,
    pub end: Terminator,
}

#[derive(Clone, Debug)]
pub struct Inst {
    /// Absent for `Check`, `SetField`, `Set` and `Blit`.
    pub result: Option<ValueId>,
    pub op: Op,
    pub args: Values,
}

/// Sequence operations take the operands of the [`residua_core::Prim`] of the same name, already checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Unary(Unary),
    /// The divisor of `Div` and `Rem` is not zero. `min_int / -1` wraps.
    Binary(Binary),
    /// `test, yes, no`.
    Select,
    /// `test, exception`: unless `test` holds, the function raises.
    Check,
    /// Builds constructor `tag` of the result's type, which has at least one field.
    Construct {
        tag: u32,
    },
    /// The tag of a data value, as an `int`.
    Tag,
    /// `data`, which has constructor `tag`.
    Field {
        tag: u32,
        index: u32,
    },
    /// `data, value`.
    SetField {
        tag: u32,
        index: u32,
    },
    /// A new array of the operands.
    Array,
    Length,
    Get,
    Set,
    Make,
    Sub,
    Blit,
    Concat,
    TextEqual,
    TextCompare,
    Same,
    FloatToString,
    /// Whether `FloatOfString` accepts the string.
    IsFloatText,
    FloatOfString,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edge {
    pub to: BlockId,
    pub args: Values,
}

#[derive(Clone, Debug, Default)]
pub enum Terminator {
    Jump(Edge),
    Branch {
        test: ValueId,
        yes: Edge,
        no: Edge,
    },
    /// On an `int` or a `char`. `cases` is sorted and distinct.
    Switch {
        on: ValueId,
        cases: Vec<(i64, Edge)>,
        default: Edge,
    },
    /// The results are the parameters of `returned`, and the exception is that of `raised`. Only this call
    /// leads to either block. Without `raised`, an exception leaves the function.
    Call {
        callee: FuncId,
        args: Values,
        returned: BlockId,
        raised: Option<BlockId>,
    },
    /// Runs in constant stack. Both functions have the same result types.
    TailCall {
        callee: FuncId,
        args: Values,
    },
    Return(Values),
    Raise(ValueId),
    /// No run gets here.
    #[default]
    Unreachable,
}

impl Edge {
    pub fn to(block: BlockId) -> Self {
        Self { to: block, args: Values::new() }
    }
}

impl Function {
    /// A function of no parameters, with an empty entry block.
    pub fn new(name: Name) -> Self {
        let mut blocks = PrimaryMap::new();
        let entry = blocks.push(Block::default());
        Self { name, values: PrimaryMap::new(), blocks, entry, results: Vec::new(), pinned: false }
    }

    pub fn params(&self) -> &[ValueId] {
        &self.blocks[self.entry].params
    }

    pub fn new_value(&mut self, ty: TypeId) -> ValueId {
        self.values.push(Value { ty, constant: None, name: None })
    }

    /// Equal constants need not share an id.
    pub fn new_constant(&mut self, ty: TypeId, constant: Constant) -> ValueId {
        self.values.push(Value { ty, constant: Some(constant), name: None })
    }
}

impl Terminator {
    pub fn for_each_successor(&self, mut visit: impl FnMut(BlockId)) {
        match self {
            Self::Jump(edge) => visit(edge.to),
            Self::Branch { yes, no, .. } => [yes.to, no.to].into_iter().for_each(visit),
            Self::Switch { cases, default, .. } => {
                cases.iter().map(|(_, edge)| edge).chain([default]).for_each(|edge| visit(edge.to));
            }
            Self::Call { returned, raised, .. } => [*returned].into_iter().chain(*raised).for_each(visit),
            Self::TailCall { .. } | Self::Return(_) | Self::Raise(_) | Self::Unreachable => {}
        }
    }
}
