//! Small tools for changing a function, shared by the passes.

use crate::{Block, BlockId, Edge, Function, Inst, Op, Terminator, ValueId, Values};
use cranelift_entity::EntityRef;
use residua_core::{Binary, TypeId};

/// Values that are to be replaced by others.
#[derive(Default)]
pub struct Substitution {
    /// Empty until the first replacement.
    by: Vec<ValueId>,
}

impl Substitution {
    /// `new` must not be replaced later. It inherits the name of `old` if it has none.
    pub fn replace(&mut self, function: &mut Function, old: ValueId, new: ValueId) {
        let new = self.get(new);
        self.by.extend((self.by.len()..function.values.len()).map(ValueId::new));
        self.by[old.index()] = new;
        if function.values[new].name.is_none() {
            function.values[new].name = function.values[old].name.take();
        }
    }

    pub fn get(&self, value: ValueId) -> ValueId {
        self.by.get(value.index()).copied().unwrap_or(value)
    }

    pub fn apply(&self, function: &mut Function, blocks: &[BlockId]) {
        if !self.by.is_empty() {
            for &block in blocks {
                function.blocks[block].for_each_use_mut(|value| *value = self.get(*value));
            }
        }
    }
}

impl Function {
    /// A new value with the type and name of another.
    pub(crate) fn new_value_like(&mut self, value: ValueId) -> ValueId {
        self.values.push(crate::Value { constant: None, ..self.values[value].clone() })
    }

    /// A new block that passes its parameters on to `to`.
    pub(crate) fn new_forwarder(&mut self, to: BlockId) -> BlockId {
        let params: Values =
            self.blocks[to].params.clone().iter().map(|&param| self.new_value_like(param)).collect();
        let end = Terminator::Jump(Edge { to, args: params.clone() });
        self.blocks.push(Block { params, insts: Vec::new(), end })
    }

    /// Adds an instruction with a new result to `insts`.
    pub(crate) fn emit(&mut self, insts: &mut Vec<Inst>, op: Op, args: &[ValueId], ty: TypeId) -> ValueId {
        let result = self.new_value(ty);
        insts.push(Inst::new(Some(result), op, args));
        result
    }

    /// Instructions and terminators, in a function whose unreachable blocks have been emptied.
    pub(crate) fn size(&self) -> usize {
        let size =
            |block: &Block| block.insts.len() + usize::from(!matches!(block.end, Terminator::Unreachable));
        self.blocks.values().map(size).sum()
    }

    /// Whether an instruction gives some value, harmlessly, wherever it is put.
    pub(crate) fn can_speculate(&self, inst: &Inst) -> bool {
        match inst.op {
            Op::Binary(Binary::Div | Binary::Rem) => {
                self.int(inst.args[1]).is_some_and(|divisor| divisor != 0)
            }
            op => matches!(op, Op::Unary(_) | Op::Binary(_) | Op::Select | Op::Length),
        }
    }

    /// Gives each use of a constant that `applies` an id of its own, so that the uses are not linked.
    pub(crate) fn separate_constants(&mut self, applies: impl Fn(TypeId) -> bool) {
        let mut is_used = vec![false; self.values.len()];
        for block in self.blocks.values_mut() {
            block.for_each_use_mut(|id| {
                let crate::Value { ty, constant, .. } = self.values[*id];
                if constant.is_some() && applies(ty) && std::mem::replace(&mut is_used[id.index()], true) {
                    *id = self.values.push(crate::Value { ty, constant, name: None });
                }
            });
        }
    }

    /// How often each value is used in `blocks`.
    pub(crate) fn use_counts(&self, blocks: &[BlockId]) -> Vec<u32> {
        let mut counts = vec![0; self.values.len()];
        blocks.iter().for_each(|&block| self.blocks[block].for_each_use(|value| counts[value.index()] += 1));
        counts
    }
}

/// Runs a step of a recursion whose depth follows the input.
pub fn deeper<T>(step: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(64 << 10, 1 << 20, step)
}

/// Keeps the items whose position `keep` accepts.
pub fn retain_positions(values: &mut Values, mut keep: impl FnMut(usize) -> bool) {
    let mut position = 0;
    values.retain(|_| {
        position += 1;
        keep(position - 1)
    });
}

/// An operation on at most three operands. Those it lacks repeat the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Expression {
    pub op: Op,
    pub args: [ValueId; 3],
}

impl Expression {
    /// `args` is not empty. Any after the third are left out.
    pub fn new(op: Op, args: &[ValueId]) -> Self {
        Self { op, args: [0, 1, 2].map(|at| *args.get(at).unwrap_or(&args[0])) }
    }
}

/// The instruction behind each value.
pub struct Definitions(Vec<Option<Expression>>);

impl Definitions {
    pub fn empty(function: &Function) -> Self {
        Self(vec![None; function.values.len()])
    }

    pub fn of(function: &Function) -> Self {
        let mut definitions = Self::empty(function);
        function.blocks.values().flat_map(|block| &block.insts).for_each(|inst| definitions.record(inst));
        definitions
    }

    pub fn record(&mut self, inst: &Inst) {
        if let Some(result) = inst.result.filter(|_| !inst.args.is_empty()) {
            if result.index() >= self.0.len() {
                self.0.resize(result.index() + 1, None);
            }
            self.0[result.index()] = Some(Expression::new(inst.op, &inst.args));
        }
    }

    pub fn get(&self, value: ValueId) -> Option<(Op, [ValueId; 3])> {
        self.0.get(value.index()).copied().flatten().map(|Expression { op, args }| (op, args))
    }

    /// The operands of `value`, if `op` made it.
    pub fn binary(&self, op: Binary, value: ValueId) -> Option<(ValueId, ValueId)> {
        self.get(value)
            .filter(|&(made_by, _)| made_by == Op::Binary(op))
            .map(|(_, [left, right, _])| (left, right))
    }
}
