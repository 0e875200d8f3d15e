//! The verifier. In the code that the entry can reach:
//!
//! - every function, block, value, type and datum that is mentioned exists;
//! - a value is a constant or is defined once, and its definition dominates its uses;
//! - no value has a function type or an open type;
//! - a constant has its type, all the way down, and a datum refers only to earlier ones;
//! - operands and results have the types that their operation asks for, and only mutable fields are set;
//! - edges, calls and returns pass as many values as are expected, of the same types;
//! - nothing jumps to a function's entry block, and only its call leads to a `returned` or `raised` block;
//! - the cases of a switch are sorted and distinct;
//! - the entry returns one value.
//!
//! It cannot tell whether an index was checked or a tag tested.

use crate::{
    Block, BlockId, Cfg, Constant, Dominators, FuncId, Function, Inst, Module, Op, Terminator, ValueId,
};
use cranelift_entity::{EntityRef, EntitySet};
use residua_core::prim::is_text;
use residua_core::{Binary, Datum, DatumId, Ground, Type, TypeId, Unary};
use rustc_hash::FxHashSet;
use std::fmt;

/// The first invariant that was found broken, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifyError(String);

impl fmt::Display for VerifyError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "invalid IR: {}", self.0)
    }
}

impl std::error::Error for VerifyError {}

macro_rules! require {
    ($holds:expr, $($why:tt)*) => {
        if !$holds {
            return Err(format!($($why)*));
        }
    };
}

type Checked<T = ()> = Result<T, String>;

/// Checks the invariants that code generation relies on, in time linear in the module.
pub fn verify(module: &Module) -> Result<(), VerifyError> {
    if module.functions.get(module.entry).is_none_or(|entry| entry.results.len() != 1) {
        return Err(VerifyError("the entry must exist and return one value".into()));
    }
    let mut verifier =
        Verifier { module, pending: vec![module.entry], seen: EntitySet::new(), data: FxHashSet::default() };
    verifier.seen.insert(module.entry);
    while let Some(id) = verifier.pending.pop() {
        let function = &module.functions[id];
        verifier
            .function(function)
            .map_err(|why| VerifyError(format!("in {id} {}: {why}", function.name)))?;
    }
    Ok(())
}

struct Verifier<'a> {
    module: &'a Module,
    pending: Vec<FuncId>,
    seen: EntitySet<FuncId>,
    /// Data that are known to have a type.
    data: FxHashSet<(DatumId, TypeId)>,
}

impl Verifier<'_> {
    fn function(&mut self, function: &Function) -> Checked {
        require!(function.blocks.is_valid(function.entry), "there is no entry block");
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        require!(cfg.predecessors(function.entry).is_empty(), "something jumps to the entry block");
        let mut homes: Vec<Option<BlockId>> = vec![None; function.values.len()];
        for &id in dominators.preorder() {
            let block = &function.blocks[id];
            let mut visit = |value: ValueId, defines: bool| {
                require!(function.values.is_valid(value), "{value} does not exist");
                let (ty, home) = (function.ty(value), &mut homes[value.index()]);
                match (function.values[value].constant, *home) {
                    (None, None) if defines => self.first_order(ty)?,
                    _ if defines => return Err(format!("{value} is defined twice, or is a constant")),
                    (None, Some(home)) if dominators.dominates(home, id) => {}
                    (None, _) => return Err(format!("the definition of {value} does not dominate its use")),
                    (Some(_), Some(_)) => {}
                    (Some(Constant::Unused), None) => self.first_order(ty)?,
                    (Some(Constant::Ground(ground)), None) => {
                        self.constant(ground, ty).map_err(|why| format!("constant {value}: {why}"))?;
                    }
                }
                home.get_or_insert(id);
                Ok(())
            };
            Self::scopes(block, &mut visit)
                .and_then(|()| block.insts.iter().try_for_each(|inst| self.inst(function, inst)))
                .and_then(|()| self.terminator(function, &cfg, &block.end))
                .map_err(|why| format!("{id}: {why}"))?;
        }
        Ok(())
    }

    fn scopes(block: &Block, visit: &mut impl FnMut(ValueId, bool) -> Checked) -> Checked {
        block.params.iter().try_for_each(|&param| visit(param, true))?;
        for inst in &block.insts {
            inst.args.iter().try_for_each(|&arg| visit(arg, false))?;
            inst.result.map_or(Ok(()), |result| visit(result, true))?;
        }
        let passed = block.end.edges().flat_map(|edge| &edge.args);
        block.end.operands().iter().chain(passed).try_for_each(|&value| visit(value, false))
    }

    fn first_order(&self, ty: TypeId) -> Checked {
        require!(ty.index() < self.module.types.iter().len(), "{ty} does not exist");
        require!(
            !matches!(self.module.types[ty], Type::Fun(..) | Type::Opaque(_)),
            "{ty} is not first order"
        );
        Ok(())
    }

    fn constant(&mut self, ground: Ground, ty: TypeId) -> Checked {
        let Module { types, data, .. } = self.module;
        let mut pending = Vec::new();
        self.shallow(ground, ty, data.len(), &mut pending)?;
        while let Some((id, ty)) = pending.pop() {
            match (&data[id], &types[ty]) {
                (Datum::Text(_), Type::String | Type::Bytes) => {}
                (Datum::Array(items), &Type::Array(element)) => {
                    items
                        .iter()
                        .try_for_each(|&item| self.shallow(item, element, id.index(), &mut pending))?;
                }
                (Datum::Block { tag, fields }, Type::Data(_)) => {
                    let declared = types.fields(ty, *tag);
                    require!(!fields.is_empty() && declared.len() == fields.len(), "{id} does not fit {ty}");
                    for (&field, declared) in fields.iter().zip(declared) {
                        self.shallow(field, declared.ty, id.index(), &mut pending)?;
                    }
                }
                _ => return Err(format!("{id} is not a {ty}")),
            }
        }
        Ok(())
    }

    fn shallow(
        &mut self,
        ground: Ground,
        ty: TypeId,
        limit: usize,
        pending: &mut Vec<(DatumId, TypeId)>,
    ) -> Checked {
        self.first_order(ty)?;
        let fits = match (ground, &self.module.types[ty]) {
            (Ground::Int(_), Type::Int) | (Ground::Float(_), Type::Float) => true,
            (Ground::Int(0..=1), Type::Bool) | (Ground::Int(0..=255), Type::Char) => true,
            (Ground::Int(0), Type::Unit) => true,
            (Ground::Tag(tag), Type::Data(data)) => {
                data.constructors.get(tag as usize).is_some_and(|constructor| constructor.fields.is_empty())
            }
            (Ground::Ref(id), _) if id.index() < limit => {
                if self.data.insert((id, ty)) {
                    pending.push((id, ty));
                }
                true
            }
            _ => false,
        };
        require!(fits, "{ground:?} is not a {ty}, or refers forward");
        Ok(())
    }

    fn inst(&self, function: &Function, inst: &Inst) -> Checked {
        let args: smallvec::SmallVec<[TypeId; 6]> = inst.args.iter().map(|&arg| function.ty(arg)).collect();
        let result = inst.result.map(|result| function.ty(result));
        require!(
            self.is_well_typed(inst.op, &args, result),
            "{:?} on {:?} cannot take {args:?} and give {result:?}",
            inst.op,
            inst.args
        );
        Ok(())
    }

    fn is_well_typed(&self, op: Op, args: &[TypeId], result: Option<TypeId>) -> bool {
        const INT: TypeId = TypeId::INT;
        const BOOL: TypeId = TypeId::BOOL;
        const FLOAT: TypeId = TypeId::FLOAT;
        const STRING: TypeId = TypeId::STRING;
        let types = &self.module.types;
        let field = |ty, tag, index: u32| types.fields(ty, tag).get(index as usize);
        let alike = |a, b| (a == b && types.element(a).is_some()) || (is_text(a) && is_text(b));
        match (op, args, result) {
            (Op::Unary(op), &[a], Some(result)) => unary_takes(op, a) && result == op.result(),
            (Op::Binary(op), &[a, b], Some(result)) => {
                a == b && binary_takes(op, a) && result == op.result(a)
            }
            (Op::Select, &[BOOL, yes, no], Some(result)) => yes == no && result == yes,
            (Op::Check, &[BOOL, TypeId::EXN], None) => true,
            (Op::Construct { tag }, [_, ..], Some(result)) => {
                types.fields(result, tag).iter().map(|field| &field.ty).eq(args)
            }
            (Op::Tag, &[data], Some(INT)) => types.data(data).is_some(),
            (Op::Field { tag, index }, &[data], Some(result)) => {
                field(data, tag, index).is_some_and(|field| field.ty == result)
            }
            (Op::SetField { tag, index }, &[data, value], None) => {
                field(data, tag, index).is_some_and(|field| field.ty == value && field.mutable)
            }
            (Op::Array, _, Some(result)) => {
                matches!(types[result], Type::Array(element) if args.iter().all(|&arg| arg == element))
            }
            (Op::Length, &[sequence], Some(INT)) => types.element(sequence).is_some(),
            (Op::Get, &[sequence, INT], Some(element))
            | (Op::Set, &[sequence, INT, element], None)
            | (Op::Make, &[INT, element], Some(sequence)) => {
                types.element(sequence) == Some(element) && (op == Op::Get || sequence != STRING)
            }
            (Op::Sub, &[source, INT, INT], Some(result)) => alike(source, result),
            (Op::Blit, &[source, INT, target, INT, INT], None) => alike(source, target) && target != STRING,
            (Op::Concat, &[STRING, STRING], Some(STRING)) => true,
            (Op::TextEqual, &[a, b], Some(BOOL)) | (Op::TextCompare, &[a, b], Some(INT)) => {
                a == b && is_text(a)
            }
            (Op::Same, &[a, b], Some(BOOL)) => a == b && !a.is_scalar(),
            (Op::FloatToString, &[FLOAT], Some(STRING)) => true,
            (Op::IsFloatText, &[STRING], Some(BOOL)) | (Op::FloatOfString, &[STRING], Some(FLOAT)) => true,
            _ => false,
        }
    }

    fn terminator(&mut self, function: &Function, cfg: &Cfg, end: &Terminator) -> Checked {
        let params = |block: BlockId| match function.blocks.get(block) {
            Some(block) => types_of(function, &block.params),
            None => Err(format!("{block} does not exist")),
        };
        for edge in end.edges() {
            require!(params(edge.to)?.eq(types_of(function, &edge.args)?), "wrong arguments for {}", edge.to);
        }
        let mut operands = types_of(function, end.operands())?;
        match end {
            Terminator::Jump(_) | Terminator::Unreachable => {}
            Terminator::Branch { .. } => require!(operands.eq([TypeId::BOOL]), "a branch needs a bool"),
            Terminator::Raise(_) => require!(operands.eq([TypeId::EXN]), "only an exception can be raised"),
            Terminator::Return(_) => require!(operands.eq(function.results.iter().copied()), "wrong results"),
            Terminator::Switch { cases, .. } => {
                let on = operands.next();
                require!(matches!(on, Some(TypeId::INT | TypeId::CHAR)), "a switch needs an int or a char");
                require!(cases.is_sorted_by(|a, b| a.0 < b.0), "the cases are not sorted and distinct");
            }
            Terminator::TailCall { callee, .. } => {
                require!(self.call(*callee, operands)? == function.results, "{callee} has other results");
            }
            Terminator::Call { callee, returned, raised, .. } => {
                let results = self.call(*callee, operands)?.iter().copied();
                require!(params(*returned)?.eq(results), "{returned} does not take the results of {callee}");
                if let Some(raised) = *raised {
                    require!(params(raised)?.eq([TypeId::EXN]), "{raised} does not take an exception");
                }
                for &block in [returned].into_iter().chain(raised) {
                    require!(cfg.predecessors(block).len() == 1, "not only its call leads to {block}");
                }
            }
        }
        Ok(())
    }

    /// The types of the results.
    fn call(&mut self, id: FuncId, args: impl Iterator<Item = TypeId>) -> Checked<&[TypeId]> {
        let callee = self.module.functions.get(id).filter(|callee| callee.blocks.is_valid(callee.entry));
        let callee = callee.ok_or_else(|| format!("{id} does not exist"))?;
        require!(types_of(callee, callee.params())?.eq(args), "wrong arguments for {id}");
        if self.seen.insert(id) {
            self.pending.push(id);
        }
        Ok(&callee.results)
    }
}

fn types_of(function: &Function, values: &[ValueId]) -> Checked<impl Iterator<Item = TypeId>> {
    require!(values.iter().all(|&value| function.values.is_valid(value)), "one of {values:?} does not exist");
    Ok(values.iter().map(|&value| function.ty(value)))
}

fn unary_takes(op: Unary, ty: TypeId) -> bool {
    match op {
        Unary::Not => ty == TypeId::BOOL,
        Unary::Code => ty == TypeId::BOOL || ty == TypeId::CHAR,
        Unary::Chr | Unary::FloatOfInt | Unary::FloatOfBits => ty == TypeId::INT,
        _ => ty == TypeId::FLOAT,
    }
}

fn binary_takes(op: Binary, ty: TypeId) -> bool {
    use Binary::*;
    match op {
        Add | Sub | Mul | Div | Rem | Lsl | Lsr | Asr => ty == TypeId::INT,
        And | Or | Xor => ty == TypeId::INT || ty == TypeId::BOOL,
        Eq | Ne | Lt | Le | Below => ty.is_scalar() && ty != TypeId::FLOAT,
        _ => ty == TypeId::FLOAT,
    }
}
