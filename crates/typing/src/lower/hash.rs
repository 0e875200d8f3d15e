//! `Hashtbl.hash` at each type, with OCaml's results, so that tables iterate in OCaml's order.
//!
//! OCaml walks a value breadth first. Where the type fixes the whole walk it is done here. Otherwise the
//! value is viewed as a `_shape`, which the prelude walks.

use super::instances::Source;
use super::{Lets, Local, Lowerer};
use crate::tree::Ty;
use residua_core::{DataKind, TermId, Type, TypeId, Unary};
use residua_syntax::Result;

/// OCaml stops after mixing in so many numbers and strings, and looks at no more than so many values.
const MOST_LEAVES: usize = 10;
const MOST_VALUES: usize = 100;

impl Lowerer<'_> {
    /// The constructors of a data type, once it is known to hash as it does in OCaml.
    fn hashable_constructors(&self, ty: TypeId) -> Result<usize> {
        let is_abstract = self.types.decl(ty).is_some_and(|decl| self.tables.decls[decl].is_abstract);
        let is_laid_out_otherwise = |name: &str| is_abstract && matches!(name, "int64" | "Buffer.t");
        match self.types.core.data(ty) {
            Some(data) if data.kind != DataKind::Exn && !is_laid_out_otherwise(&data.name) => {
                Ok(data.constructors.len())
            }
            _ => Err(self.not_at_type("hashes", ty)),
        }
    }

    /// A record declared with only floats is stored flat, and hashed without its header.
    fn is_flat(&self, ty: TypeId) -> bool {
        let record = self
            .types
            .decl(ty)
            .filter(|_| self.types.core.data(ty).is_some_and(|data| data.kind == DataKind::Record));
        record.is_some_and(|decl| {
            let fields = &self.tables.ctors[self.tables.decls[decl].constructors[0]].fields;
            fields.iter().all(|field| self.tables.resolve(field.ty) == Ty::FLOAT)
        })
    }

    fn word(&mut self, value: Local) -> Result<TermId> {
        match self.locals[value].ty {
            TypeId::UNIT => self.int(0),
            TypeId::INT => self.var(value),
            _ => self.var(value).and_then(|value| self.unary(Unary::Code, value)),
        }
    }

    pub(super) fn hash(&mut self, value: Local) -> Result<TermId> {
        let (mut queue, mut lets) = (vec![value], Lets::new());
        let (mut hash, mut next, mut leaves) = (self.int(0)?, 0, 0);
        while let Some(&part) = queue.get(next).filter(|_| leaves < MOST_LEAVES) {
            let ty = self.locals[part].ty;
            let (helper, operand) = match (ty, self.types.core.constructors(ty)) {
                (TypeId::FLOAT, _) => ("_mix_float", self.var(part)?),
                (TypeId::STRING, _) => ("_mix_string", self.var(part)?),
                _ if ty.is_scalar() => ("_mix_int", self.word(part)?),
                (_, [only]) if !only.fields.is_empty() && !self.is_flat(ty) => {
                    let size = only.fields.len();
                    self.hashable_constructors(ty)?;
                    for index in 0..size.min(MOST_VALUES - queue.len()) {
                        let field = self.field_of(part, 0, index as u32)?;
                        queue.push(self.atom(field, &mut lets));
                    }
                    ("_mix", self.int((size as i64) << 10)?)
                }
                _ => {
                    return self
                        .var(value)
                        .and_then(|value| self.call_helper("_hash_any", &[value], TypeId::INT));
                }
            };
            hash = self.call_helper(helper, &[hash, operand], TypeId::INT)?;
            leaves += usize::from(helper != "_mix");
            next += 1;
        }
        self.call_helper("_finish_hash", &[hash], TypeId::INT).and_then(|hash| self.lets(&lets, hash))
    }

    pub(super) fn shape(&mut self, value: Local, shape: TypeId) -> Result<TermId> {
        let ty = self.locals[value].ty;
        let helper = match self.types.core[ty] {
            Type::Float => "_float_shape",
            Type::String => "_string_shape",
            Type::Bytes => "_bytes_shape",
            Type::Array(TypeId::FLOAT) => "_float_array_shape",
            Type::Array(_) => "_array_shape",
            // OCaml hashes the address of its code, so any number will do.
            Type::Fun(..) => {
                return self.int(0).and_then(|zero| self.call_helper("_int_shape", &[zero], shape));
            }
            _ if ty.is_scalar() => {
                return self.word(value).and_then(|word| self.call_helper("_int_shape", &[word], shape));
            }
            _ => return self.data_shape(value, shape),
        };
        self.var(value).and_then(|value| self.call_helper(helper, &[value], shape))
    }

    fn data_shape(&mut self, value: Local, shape: TypeId) -> Result<TermId> {
        let (ty, mut cases) = (self.locals[value].ty, Vec::new());
        // OCaml numbers constant constructors and the others apart.
        let mut numbers = [0, 0];
        for tag in 0..self.hashable_constructors(ty)? as u32 {
            let size = self.types.core.fields(ty, tag).len();
            let number = self.int(numbers[size.min(1)])?;
            numbers[size.min(1)] += 1;
            let case = if size == 0 {
                self.call_helper("_int_shape", &[number], shape)?
            } else {
                self.block_shape(value, tag, number, shape)?
            };
            cases.push((tag.into(), case));
        }
        match cases[..] {
            [] => self.int(0).and_then(|zero| self.call_helper("_int_shape", &[zero], shape)),
            [(_, only)] => Ok(only),
            _ => self.var(value).and_then(|on| self.switch(on, cases, None, shape)),
        }
    }

    fn block_shape(&mut self, value: Local, tag: u32, number: TermId, shape: TypeId) -> Result<TermId> {
        let ty = self.locals[value].ty;
        let (size, flat) = (self.types.core.fields(ty, tag).len() as u32, self.is_flat(ty));
        let (mut lets, mut cases) = (Lets::new(), Vec::new());
        for index in 0..size {
            let field = self.field_of(value, tag, index).map(|field| self.atom(field, &mut lets))?;
            let field = self.var(field)?;
            cases.push((
                index.into(),
                if flat { field } else { self.call_global(Source::Shape, &[field], shape)? },
            ));
        }
        let index = self.local(None, TypeId::INT);
        let (on, last) = (self.var(index)?, cases.pop().map(|(_, last)| last));
        let select = self.switch(on, cases, last, if flat { TypeId::FLOAT } else { shape })?;
        let (size, select) = (self.int(size.into())?, self.lambda(None, &[index], select)?);
        let block = match flat {
            true => self.call_helper("_floats_shape", &[size, select], shape)?,
            false => self.call_helper("_block_shape", &[number, size, select], shape)?,
        };
        self.lets(&lets, block)
    }
}
