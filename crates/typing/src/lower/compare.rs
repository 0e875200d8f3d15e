//! `=`, `compare`, `<` and `==` at each type, with OCaml's results.

use super::instances::Source;
use super::{Lets, Local, Lowerer};
use crate::intrinsic::Relation;
use crate::type_name;
use residua_core::types::exn;
use residua_core::{Binary, Prim, TermId, TermKind, Type, TypeId, Unary};
use residua_syntax::{Error, Result};
use rustc_hash::FxHashSet;

fn result_type(relation: Relation) -> TypeId {
    if relation.is_boolean() { TypeId::BOOL } else { TypeId::INT }
}

impl Lowerer<'_> {
    pub(super) fn relate(&mut self, relation: Relation, left: TermId, right: TermId) -> Result<TermId> {
        let (ty, result, operands) = (self.type_of(left), result_type(relation), [left, right]);
        if relation.is_boolean()
            && let Some(test) = self.tag_test(left, right)?
        {
            return Ok(test);
        }
        match (&self.types.core[ty], relation) {
            (Type::Float, Relation::Equal) => self.binary(Binary::FEq, left, right),
            (Type::Float, Relation::Equivalent) => self.call_helper("_equivalent_floats", &operands, result),
            (Type::Float, Relation::Compare) => self.call_helper("_compare_floats", &operands, result),
            (Type::Float, Relation::Order) => self.call_helper("_order_floats", &operands, result),
            (Type::Array(_), _) => self.relate_arrays(relation, left, right),
            (Type::String | Type::Bytes, _) if relation.is_boolean() => {
                self.prim(Prim::TextEqual, &operands, result)
            }
            (Type::String | Type::Bytes, _) => self.prim(Prim::TextCompare, &operands, result),
            (Type::Opaque(_), _) => {
                Err(self.not_at_type("comparisons", ty).help("give the value a type with an annotation"))
            }
            _ if ty.is_scalar() && relation.is_boolean() => self.binary(Binary::Eq, left, right),
            _ if ty.is_scalar() => self.compare_scalars(left, right),
            _ if Some(ty) == self.types.stamp => {
                let same = self.prim(Prim::Same, &operands, TypeId::BOOL)?;
                if relation.is_boolean() {
                    Ok(same)
                } else {
                    self.unary(Unary::Not, same).and_then(|it| self.unary(Unary::Code, it))
                }
            }
            _ => self.call_global(Source::Relation(relation), &operands, result),
        }
    }

    fn relate_arrays(&mut self, relation: Relation, left: TermId, right: TermId) -> Result<TermId> {
        let helper = match relation {
            Relation::Equal => "_equal_arrays",
            Relation::Equivalent => "_equivalent_arrays",
            Relation::Compare => "_compare_arrays",
            Relation::Order => "_order_arrays",
        };
        let mut lets = Lets::new();
        let (right, left) = (self.atom(right, &mut lets), self.atom(left, &mut lets));
        let operands = self.vars(&[left, right])?;
        let by_elements = self.call_helper(helper, &operands, result_type(relation))?;
        self.unless_same(relation, left, right, by_elements).and_then(|term| self.lets(&lets, term))
    }

    /// `compare` does not look into an object that is on both sides. That shows where looking would never end
    /// or would meet a function.
    fn unless_same(&mut self, relation: Relation, left: Local, right: Local, look: TermId) -> Result<TermId> {
        let is_total = matches!(relation, Relation::Compare | Relation::Equivalent);
        if !is_total || !self.holds_itself_or_function(self.locals[left].ty)? {
            return Ok(look);
        }
        let same = self.vars(&[left, right]).and_then(|both| self.prim(Prim::Same, &both, TypeId::BOOL))?;
        let equal = self.scalar(relation.is_boolean().into(), result_type(relation))?;
        self.branch(same, equal, look)
    }

    fn holds_itself_or_function(&mut self, ty: TypeId) -> Result<bool> {
        let (mut pending, mut seen) = (vec![ty], FxHashSet::default());
        while let Some(outer) = pending.pop() {
            let types = &self.types.core;
            let fields = types.constructors(outer).iter().flat_map(|it| &it.fields).map(|field| field.ty);
            for part in fields.chain(types.element(outer)) {
                self.budget.spend(2, "its types grow too much")?;
                if part == ty || matches!(types[part], Type::Fun(..)) {
                    return Ok(true);
                }
                pending.extend((!part.is_scalar() && seen.insert(part)).then_some(part));
            }
        }
        Ok(false)
    }

    pub(super) fn not_at_type(&self, operations: &str, ty: TypeId) -> Error {
        Error::unsupported(
            self.budget.at,
            &format!("{operations} of values of type `{}`", type_name(&self.types.core, ty)),
        )
    }

    fn compare_scalars(&mut self, left: TermId, right: TermId) -> Result<TermId> {
        let mut lets = Lets::new();
        let (right, left) = (self.atom(right, &mut lets), self.atom(left, &mut lets));
        let mut below = |low, high| {
            let (low, high) = (self.var(low)?, self.var(high)?);
            self.binary(Binary::Lt, low, high).and_then(|less| self.unary(Unary::Code, less))
        };
        let (greater, less) = (below(right, left)?, below(left, right)?);
        self.binary(Binary::Sub, greater, less).and_then(|sign| self.lets(&lets, sign))
    }

    /// Equality, if one side is a constructor without fields.
    fn tag_test(&mut self, left: TermId, right: TermId) -> Result<Option<TermId>> {
        let constant = |term: TermId| match &self.terms[term].kind {
            TermKind::Construct { tag, fields } if fields.is_empty() => Some(*tag),
            _ => None,
        };
        let Some((tag, other)) = constant(right).zip(Some(left)).or(constant(left).zip(Some(right))) else {
            return Ok(None);
        };
        let (yes, no) = (self.bool(true)?, self.bool(false)?);
        self.switch(other, vec![(tag.into(), yes)], Some(no), TypeId::BOOL).map(Some)
    }

    pub(super) fn less(&mut self, or_equal: bool, left: TermId, right: TermId) -> Result<TermId> {
        let (op, float_op) = if or_equal { (Binary::Le, Binary::FLe) } else { (Binary::Lt, Binary::FLt) };
        match self.type_of(left) {
            TypeId::FLOAT => self.binary(float_op, left, right),
            ty if ty.is_scalar() => self.binary(op, left, right),
            _ => {
                let (order, zero) = (self.relate(Relation::Order, left, right)?, self.int(0)?);
                self.binary(op, order, zero)
            }
        }
    }

    /// `==`, wherever OCaml's answer does not depend on how values happen to be shared.
    pub(super) fn same(&mut self, left: TermId, right: TermId) -> Result<TermId> {
        if let Some(test) = self.tag_test(left, right)? {
            return Ok(test);
        }
        let ty = self.type_of(left);
        let blocks =
            || self.types.core.constructors(ty).iter().filter(|constructor| !constructor.fields.is_empty());
        match self.types.core[ty] {
            Type::Int | Type::Bool | Type::Char | Type::Unit => self.binary(Binary::Eq, left, right),
            Type::Data(_) if blocks().next().is_none() => self.relate(Relation::Equal, left, right),
            Type::Array(_) | Type::Bytes | Type::Data(_) if blocks().all(|block| block.is_mutable()) => {
                self.prim(Prim::Same, &[left, right], TypeId::BOOL)
            }
            _ => Err(self
                .not_at_type("physical comparisons", ty)
                .label("these values are immutable")
                .help("`==` and `!=` are for mutable values; use `=` or `<>`")),
        }
    }

    /// The body of a generated comparison.
    pub(super) fn relate_data(&mut self, relation: Relation, left: Local, right: Local) -> Result<TermId> {
        let (ty, result) = (self.locals[left].ty, result_type(relation));
        if let Type::Fun(..) = self.types.core[ty] {
            let message = self.string("compare: functional value")?;
            let exception = self.construct(exn::INVALID_ARGUMENT, [message], TypeId::EXN)?;
            return self.term(TermKind::Raise(exception), result);
        }
        let ranks = self.ranks(ty);
        if ranks.len() <= 1 {
            return self.relate_fields(relation, left, right, 0);
        }
        let mut cases = Vec::with_capacity(ranks.len());
        for (tag, rank) in (0..).zip(ranks) {
            let alike = self.relate_fields(relation, left, right, tag)?;
            let unlike = match relation.is_boolean() {
                true => self.bool(false)?,
                false => {
                    let (own, other) = (self.int(rank)?, self.var(right)?);
                    let other = self.call_global(Source::Rank, &[other], TypeId::INT)?;
                    let (less, before, after) =
                        (self.binary(Binary::Lt, own, other)?, self.int(-1)?, self.int(1)?);
                    self.branch(less, before, after)?
                }
            };
            let on = self.var(right)?;
            cases.push((tag.into(), self.switch(on, vec![(tag.into(), alike)], Some(unlike), result)?));
        }
        self.var(left).and_then(|on| self.switch(on, cases, None, result))
    }

    /// Left to right, with the last field in tail position.
    fn relate_fields(&mut self, relation: Relation, left: Local, right: Local, tag: u32) -> Result<TermId> {
        let mut rest = None;
        for index in (0..self.types.core.fields(self.locals[left].ty, tag).len() as u32).rev() {
            let (a, b) = (self.field_of(left, tag, index)?, self.field_of(right, tag, index)?);
            let this = self.relate(relation, a, b)?;
            rest = Some(match rest {
                None => this,
                Some(rest) if relation.is_boolean() => {
                    self.bool(false).and_then(|no| self.branch(this, rest, no))?
                }
                Some(rest) => {
                    let order = self.local(None, TypeId::INT);
                    let (tied, decided) = (self.against(Binary::Eq, order, 0)?, self.var(order)?);
                    self.branch(tied, rest, decided).and_then(|body| self.lets(&[(order, this)], body))?
                }
            });
        }
        let ty = self.locals[left].ty;
        match rest {
            Some(look) if self.types.core.constructors(ty)[tag as usize].is_mutable() => {
                self.unless_same(relation, left, right, look)
            }
            Some(look) => Ok(look),
            None => self.scalar(relation.is_boolean().into(), result_type(relation)),
        }
    }

    /// By tag. OCaml puts a variant's constant constructors first. It puts constant exceptions last, the
    /// others by their number of fields, and then goes by the order of declaration.
    fn ranks(&self, ty: TypeId) -> Vec<i64> {
        let constructors = self.types.core.constructors(ty);
        let mut declared: Vec<_> = (0..constructors.len() as i64).collect();
        if ty == TypeId::EXN {
            self.types
                .exceptions
                .iter()
                .for_each(|(ctor, &tag)| declared[tag as usize] = ctor.as_u32().into());
        }
        let class =
            |fields: usize| if ty == TypeId::EXN { fields.wrapping_sub(1) & 0xFFFF } else { fields.min(1) };
        constructors
            .iter()
            .zip(declared)
            .map(|(it, declared)| ((class(it.fields.len()) as i64) << 24) + declared)
            .collect()
    }

    pub(super) fn rank(&mut self, value: Local) -> Result<TermId> {
        let cases =
            (0..).zip(self.ranks(self.locals[value].ty)).map(|(tag, rank)| Ok((tag, self.int(rank)?)));
        let cases = cases.collect::<Result<_>>()?;
        self.var(value).and_then(|on| self.switch(on, cases, None, TypeId::INT))
    }
}
