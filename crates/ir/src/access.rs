//! Ways to look at and walk over the IR's data structures.

use crate::graph::reachable;
use crate::{
    Block, BlockId, Cfg, Constant, Edge, FuncId, Function, Inst, Module, Op, Terminator, ValueId, Values,
};
use cranelift_entity::EntitySet;
use residua_core::{Ground, TypeId};

impl Module {
    /// The functions that a run can call, the entry first.
    pub fn reachable_functions(&self) -> Vec<FuncId> {
        let mut found = vec![self.entry];
        let mut seen = EntitySet::new();
        seen.insert(self.entry);
        let mut next = 0;
        while let Some(&id) = found.get(next) {
            next += 1;
            let function = &self.functions[id];
            for &block in Cfg::new(function).order() {
                found.extend(function.blocks[block].end.callee().filter(|&callee| seen.insert(callee)));
            }
        }
        found
    }

    /// For each function, whether an exception may leave it.
    pub(crate) fn raising_functions(&self) -> Vec<bool> {
        let mut raisers = Vec::new();
        let mut propagations = Vec::new();
        for (id, function) in &self.functions {
            for Block { insts, end, .. } in function.blocks.values() {
                if matches!(end, Terminator::Raise(_)) || insts.iter().any(|inst| inst.op == Op::Check) {
                    raisers.push(id.as_u32());
                }
                if let Terminator::Call { callee, raised: None, .. } | Terminator::TailCall { callee, .. } =
                    *end
                    && self.functions.is_valid(callee)
                {
                    propagations.push((callee.as_u32(), id.as_u32()));
                }
            }
        }
        reachable(self.functions.len(), raisers, &propagations)
    }
}

impl Function {
    pub fn ty(&self, value: ValueId) -> TypeId {
        self.values[value].ty
    }

    pub fn is_constant(&self, value: ValueId) -> bool {
        self.values[value].constant.is_some()
    }

    /// The value of a constant other than [`Constant::Unused`].
    pub fn ground(&self, value: ValueId) -> Option<Ground> {
        match self.values[value].constant {
            Some(Constant::Ground(ground)) => Some(ground),
            _ => None,
        }
    }

    /// The value of a constant `int`, `bool`, `char` or `unit`.
    pub fn int(&self, value: ValueId) -> Option<i64> {
        match self.ground(value) {
            Some(Ground::Int(number)) => Some(number),
            _ => None,
        }
    }

    pub fn new_int(&mut self, ty: TypeId, number: i64) -> ValueId {
        self.new_constant(ty, Constant::Ground(Ground::Int(number)))
    }
}

impl Inst {
    pub fn new(result: Option<ValueId>, op: Op, args: &[ValueId]) -> Self {
        Self { result, op, args: Values::from_slice(args) }
    }
}

impl Op {
    /// Whether it makes a new object on the heap.
    pub fn allocates(self) -> bool {
        use Op::*;
        matches!(self, Construct { .. } | Array | Make | Sub | Concat | FloatToString)
    }

    /// Whether it changes an object on the heap.
    pub fn writes(self) -> bool {
        matches!(self, Op::SetField { .. } | Op::Set | Op::Blit)
    }

    /// Whether it is run for its effect, and so has no result.
    pub fn is_effect(self) -> bool {
        self == Op::Check || self.writes()
    }
}

impl Terminator {
    pub fn callee(&self) -> Option<FuncId> {
        match self {
            Self::Call { callee, .. } | Self::TailCall { callee, .. } => Some(*callee),
            _ => None,
        }
    }

    /// The successors that are given arguments, which those of a call are not.
    pub fn edges(&self) -> impl Iterator<Item = &Edge> {
        let (cases, first, last): (&[_], _, _) = match self {
            Self::Jump(edge) => (&[], None, Some(edge)),
            Self::Branch { yes, no, .. } => (&[], Some(yes), Some(no)),
            Self::Switch { cases, default, .. } => (cases, None, Some(default)),
            _ => (&[], None, None),
        };
        cases.iter().map(|(_, edge)| edge).chain(first).chain(last)
    }

    pub fn edges_mut(&mut self) -> impl Iterator<Item = &mut Edge> {
        let (cases, first, last): (&mut [_], _, _) = match self {
            Self::Jump(edge) => (&mut [], None, Some(edge)),
            Self::Branch { yes, no, .. } => (&mut [], Some(yes), Some(no)),
            Self::Switch { cases, default, .. } => (cases, None, Some(default)),
            _ => (&mut [], None, None),
        };
        cases.iter_mut().map(|(_, edge)| edge).chain(first).chain(last)
    }

    /// The values it uses, those on its edges aside.
    pub fn operands(&self) -> &[ValueId] {
        match self {
            Self::Branch { test: value, .. } | Self::Switch { on: value, .. } | Self::Raise(value) => {
                std::slice::from_ref(value)
            }
            Self::Call { args, .. } | Self::TailCall { args, .. } | Self::Return(args) => args,
            Self::Jump(_) | Self::Unreachable => &[],
        }
    }

    pub fn operands_mut(&mut self) -> &mut [ValueId] {
        match self {
            Self::Branch { test: value, .. } | Self::Switch { on: value, .. } | Self::Raise(value) => {
                std::slice::from_mut(value)
            }
            Self::Call { args, .. } | Self::TailCall { args, .. } | Self::Return(args) => args,
            Self::Jump(_) | Self::Unreachable => &mut [],
        }
    }

    pub fn for_each_use(&self, mut visit: impl FnMut(ValueId)) {
        self.operands().iter().for_each(|&value| visit(value));
        self.edges().for_each(|edge| edge.args.iter().for_each(|&value| visit(value)));
    }

    pub fn for_each_use_mut(&mut self, mut visit: impl FnMut(&mut ValueId)) {
        self.operands_mut().iter_mut().for_each(&mut visit);
        self.edges_mut().for_each(|edge| edge.args.iter_mut().for_each(&mut visit));
    }

    pub fn for_each_successor_mut(&mut self, mut visit: impl FnMut(&mut BlockId)) {
        if let Self::Call { returned, raised, .. } = self {
            [returned].into_iter().chain(raised).for_each(visit);
        } else {
            self.edges_mut().for_each(|edge| visit(&mut edge.to));
        }
    }
}

impl Block {
    pub fn for_each_use(&self, mut visit: impl FnMut(ValueId)) {
        self.insts.iter().for_each(|inst| inst.args.iter().for_each(|&value| visit(value)));
        self.end.for_each_use(visit);
    }

    pub fn for_each_use_mut(&mut self, mut visit: impl FnMut(&mut ValueId)) {
        self.insts.iter_mut().for_each(|inst| inst.args.iter_mut().for_each(&mut visit));
        self.end.for_each_use_mut(visit);
    }

    /// Its parameters, then the results of its instructions.
    pub fn definitions(&self) -> impl Iterator<Item = ValueId> {
        self.params.iter().copied().chain(self.insts.iter().filter_map(|inst| inst.result))
    }
}
