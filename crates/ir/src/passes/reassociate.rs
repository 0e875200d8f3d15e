//! Regroups integer sums and products, which is exact because they wrap. A power is computed by squaring,
//! terms with the same coefficient share one multiplication, and a loop's accumulator is added last.

use super::Flow;
use crate::{Function, Inst, Op, ValueId};
use cranelift_entity::EntityRef;
use residua_core::{Binary, TypeId};
use smallvec::{SmallVec, smallvec};

/// All the terms of a tree are live at once where it is rebuilt, so they should fit in registers.
const MAX_TERMS: usize = 10;

/// Distinct values, each with its coefficient in a sum or its exponent in a product.
type Terms = SmallVec<[(ValueId, i64); MAX_TERMS]>;

pub fn run(function: &mut Function, flow: &Flow) -> bool {
    let uses = function.use_counts(flow.cfg.order());
    let mut is_carried = vec![false; function.values.len()];
    // Where each sum or product stands in the current block, until it is part of a tree.
    let mut free: Vec<Option<usize>> = vec![None; function.values.len()];
    let mut changed = false;
    for &id in flow.cfg.order() {
        if flow.cfg.starts_cycle(id) {
            function.blocks[id].params.iter().for_each(|param| is_carried[param.index()] = true);
        }
        let mut insts = std::mem::take(&mut function.blocks[id].insts);
        for (at, inst) in insts.iter().enumerate().filter(|(_, inst)| is_arithmetic(inst)) {
            inst.result.into_iter().for_each(|result| free[result.index()] = Some(at));
        }
        let mut rebuilt = Vec::new();
        for at in (0..insts.len()).rev() {
            let Some(root) = insts[at].result.filter(|result| free[result.index()].is_some()) else {
                continue;
            };
            let is_product =
                insts[at].op == Op::Binary(Binary::Mul) && !function.is_constant(insts[at].args[1]);
            let tree = Tree::gather(function, &insts, root, is_product, |value| {
                free[value.index()].filter(|_| value == root || uses[value.index()] == 1)
            });
            tree.inner.iter().for_each(|value| free[value.index()] = None);
            if tree.inner.len() < 2 {
                continue;
            }
            let mut builder = Builder { function, insts: Vec::new() };
            let carried = tree.terms.iter().filter(|(value, _)| is_carried[value.index()]).count();
            let total =
                if is_product { builder.product(&tree.terms) } else { builder.sum(&tree, &is_carried) };
            let mut new = builder.insts;
            let shortens_loop = !is_product && carried == 1 && tree.terms.len() > 2;
            if let Some(total) = total.filter(|_| new.len() < tree.inner.len() + usize::from(shortens_loop)) {
                // Later simplification drops this addition of zero, which keeps the root's id.
                let zero = function.new_int(TypeId::INT, 0);
                new.push(Inst::new(Some(root), Op::Binary(Binary::Add), &[total, zero]));
                rebuilt.push((at, new));
            }
        }
        if !rebuilt.is_empty() {
            changed = true;
            for (at, inst) in std::mem::take(&mut insts).into_iter().enumerate() {
                match rebuilt.pop_if(|(position, _)| *position == at) {
                    Some((_, new)) => insts.extend(new),
                    None => insts.push(inst),
                }
            }
        }
        function.blocks[id].insts = insts;
    }
    changed
}

fn is_arithmetic(inst: &Inst) -> bool {
    matches!(inst.op, Op::Binary(Binary::Add | Binary::Sub | Binary::Mul))
}

struct Tree {
    terms: Terms,
    /// The constant term of a sum.
    constant: i64,
    /// The values of the operations that it is made of.
    inner: SmallVec<[ValueId; 8]>,
}

impl Tree {
    fn gather(
        function: &Function,
        insts: &[Inst],
        root: ValueId,
        is_product: bool,
        position: impl Fn(ValueId) -> Option<usize>,
    ) -> Self {
        let mut tree = Self { terms: Terms::new(), constant: 0, inner: SmallVec::new() };
        let mut pending: Terms = smallvec![(root, 1)];
        while let Some((value, weight)) = pending.pop() {
            if let (Some(number), false) = (function.int(value), is_product) {
                tree.constant = tree.constant.wrapping_add(number.wrapping_mul(weight));
                continue;
            }
            let has_room = tree.terms.len() + pending.len() < MAX_TERMS - 1;
            let parts: Option<SmallVec<[_; 2]>> = position(value).and_then(|at| {
                let Inst { op: Op::Binary(op), ref args, .. } = insts[at] else { return None };
                match (op, is_product, function.int(args[1])) {
                    (Binary::Mul, false, Some(factor)) => {
                        Some(smallvec![(args[0], weight.wrapping_mul(factor))])
                    }
                    _ if !has_room => None,
                    (Binary::Mul, true, _) | (Binary::Add, false, _) => {
                        Some(smallvec![(args[0], weight), (args[1], weight)])
                    }
                    (Binary::Sub, false, _) => {
                        Some(smallvec![(args[0], weight), (args[1], weight.wrapping_neg())])
                    }
                    _ => None,
                }
            });
            match parts {
                Some(mut parts) => {
                    tree.inner.push(value);
                    // Leaves are taken first, so that a long chain does not pile them up.
                    parts.sort_by_key(|&(part, _)| position(part).is_none());
                    pending.extend(parts);
                }
                None => match tree.terms.iter_mut().find(|(term, _)| *term == value) {
                    Some((_, total)) => *total = total.wrapping_add(weight),
                    None => tree.terms.push((value, weight)),
                },
            }
        }
        tree.terms.sort_unstable();
        tree
    }
}

struct Builder<'a> {
    function: &'a mut Function,
    insts: Vec<Inst>,
}

impl Builder<'_> {
    fn product(&mut self, terms: &Terms) -> Option<ValueId> {
        let mut product = None;
        for bit in (0..=terms.iter().map(|&(_, exponent)| exponent).max()?.ilog2()).rev() {
            product = product.map(|product| self.emit(Binary::Mul, product, product));
            for &(factor, _) in terms.iter().filter(|(_, exponent)| exponent >> bit & 1 == 1) {
                product = Some(product.map_or(factor, |product| self.emit(Binary::Mul, product, factor)));
            }
        }
        product
    }

    fn sum(&mut self, tree: &Tree, is_carried: &[bool]) -> Option<ValueId> {
        let mut terms: Terms =
            tree.terms.iter().copied().filter(|&(_, coefficient)| coefficient != 0).collect();
        let group =
            |&(value, coefficient): &(ValueId, i64)| (is_carried[value.index()], coefficient.unsigned_abs());
        terms.sort_by_key(group);
        let mut total = None;
        for alike in terms.chunk_by(|a, b| group(a) == group(b)) {
            let part = alike
                .iter()
                .fold(None, |part, &(value, coefficient)| self.add(part, (value, coefficient < 0)));
            let (mut value, is_negated) = part?;
            if group(&alike[0]).1 != 1 {
                let factor = self.function.new_int(TypeId::INT, alike[0].1.wrapping_abs());
                value = self.emit(Binary::Mul, value, factor);
            }
            total = self.add(total, (value, is_negated));
        }
        let constant = self.function.new_int(TypeId::INT, tree.constant);
        Some(match total {
            None => constant,
            Some((value, true)) => self.emit(Binary::Sub, constant, value),
            Some((value, false)) if tree.constant == 0 => value,
            Some((value, false)) => self.emit(Binary::Add, value, constant),
        })
    }

    /// Each operand, like the result, comes with whether it stands for its negation.
    fn add(&mut self, left: Option<(ValueId, bool)>, right: (ValueId, bool)) -> Option<(ValueId, bool)> {
        Some(match (left, right) {
            (None, _) => right,
            (Some((a, left)), (b, right)) if left == right => (self.emit(Binary::Add, a, b), left),
            (Some((a, false)), (b, _)) | (Some((b, true)), (a, _)) => (self.emit(Binary::Sub, a, b), false),
        })
    }

    fn emit(&mut self, op: Binary, a: ValueId, b: ValueId) -> ValueId {
        self.function.emit(&mut self.insts, Op::Binary(op), &[a, b], TypeId::INT)
    }
}
