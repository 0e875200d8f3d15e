//! Polymorphic types to monomorphic ones, under the current choice for each generic variable.

use super::Lowerer;
use crate::budget::Bounded;
use crate::tree::{Ctor, CtorId, DeclId, DeclKind, GENERIC, Head, Ty, TyNode};
use cranelift_entity::SecondaryMap;
use residua_core::{Constructor, Data, DataKind, Field, Type, TypeId, Types};
use residua_syntax::{Error, Result};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

const TYPES_GROW: &str = "its types grow too much";
/// Later passes may walk a type as a tree, and recursively, so both its size and its depth are bounded.
const LARGEST_TYPE: u32 = 200_000;
const DEEPEST_TYPE: u32 = 1_000;

type Arguments = SmallVec<[TypeId; 4]>;

#[derive(Default)]
pub struct TypeTable {
    pub core: Types,
    /// A variable that is not here is never inspected, and becomes `unit`.
    choices: FxHashMap<Ty, TypeId>,
    /// Counts changes to `choices`, to date the entries of `converted`.
    epoch: u32,
    converted: FxHashMap<Ty, (u32, TypeId)>,
    by_shape: FxHashMap<(Head, Arguments), TypeId>,
    origins: SecondaryMap<TypeId, Origin>,
    /// Data types that do not have their constructors yet.
    unfilled: Vec<(TypeId, DeclId)>,
    /// Only the exceptions that are mentioned get a tag.
    pub exceptions: FxHashMap<CtorId, u32>,
    pub stamp: Option<TypeId>,
}

#[derive(Clone, Default)]
struct Origin {
    decl: Option<DeclId>,
    arguments: Arguments,
    size: u32,
    depth: u32,
}

impl TypeTable {
    pub fn choose(&mut self, variable: Ty, ty: TypeId) {
        self.choices.insert(variable, ty);
        self.epoch += 1;
    }

    pub fn forget(&mut self, variables: &[Ty]) {
        for variable in variables {
            self.choices.remove(variable);
            self.epoch += 1;
        }
    }

    pub fn decl(&self, ty: TypeId) -> Option<DeclId> {
        self.origins[ty].decl
    }
}

impl Lowerer<'_> {
    pub(super) fn mono(&mut self, ty: Ty) -> Result<TypeId> {
        let ty = self.convert(ty)?;
        while let Some((ty, decl)) = self.types.unfilled.pop() {
            self.fill(ty, decl)?;
        }
        Ok(ty)
    }

    fn convert(&mut self, ty: Ty) -> Result<TypeId> {
        let ty = self.tables.resolve(ty);
        if ty.is_base() {
            return Ok(TypeId::from_u32(ty.as_u32()));
        }
        let Some((head, arguments)) = self.tables.view(ty) else {
            return Ok(self.types.choices.get(&ty).copied().unwrap_or(TypeId::UNIT));
        };
        if let Some(&(epoch, known)) = self.types.converted.get(&ty)
            && (epoch == self.types.epoch || self.tables.is_ground(ty))
        {
            return Ok(known);
        }
        let arguments =
            self.deeper(|this| arguments.iter().map(|&argument| this.convert(argument)).collect())?;
        let converted = self.compose(head, arguments)?;
        self.types.converted.insert(ty, (self.types.epoch, converted));
        Ok(converted)
    }

    pub(super) fn function_type(
        &mut self,
        mut parameters: impl DoubleEndedIterator<Item = TypeId>,
        result: TypeId,
    ) -> Result<TypeId> {
        parameters
            .try_rfold(result, |result, parameter| self.compose(Head::Arrow, [parameter, result][..].into()))
    }

    pub(super) fn tuple_type(&mut self, components: impl Iterator<Item = TypeId>) -> Result<TypeId> {
        self.compose(Head::Tuple, components.collect())
    }

    fn compose(&mut self, mut head: Head, arguments: Arguments) -> Result<TypeId> {
        let tables = self.tables;
        if let Head::Named(decl) = head
            && tables.decls[decl].kind == DeclKind::InlineRecord
        {
            match tables.ctors[tables.decls[decl].constructors[0]].decl {
                DeclId::EXN => return Ok(TypeId::EXN),
                variant => head = Head::Named(variant),
            }
        }
        self.budget.spend(4 + 2 * arguments.len(), TYPES_GROW)?;
        let key = (head, arguments);
        if let Some(&known) = self.types.by_shape.get(&key) {
            return Ok(known);
        }
        let (table, arguments) = (&mut self.types, &key.1);
        let mut origin = Origin { decl: None, arguments: arguments.clone(), size: 1, depth: 0 };
        for (index, &argument) in arguments.iter().enumerate() {
            let Origin { size, depth, .. } = table.origins[argument];
            origin.size = origin.size.saturating_add(size.max(1));
            origin.depth = origin.depth.max(depth + u32::from(head != Head::Arrow || index == 0));
        }
        if origin.size > LARGEST_TYPE || origin.depth > DEEPEST_TYPE {
            let help = "a type that is used inside itself with other arguments needs polymorphic recursion, which is not supported";
            let error = match origin.depth > DEEPEST_TYPE {
                true => Error::too_deep(self.budget.at, DEEPEST_TYPE).label("in the type of this"),
                false => Error::too_large(self.budget.at, TYPES_GROW),
            };
            return Err(error.maybe_help(matches!(head, Head::Named(_)).then(|| help.into())));
        }
        self.budget.spend(100 + 10 * arguments.len(), TYPES_GROW)?;
        let ty = match head {
            Head::Arrow => table.core.intern(Type::Fun(arguments[0], arguments[1])),
            Head::Tuple => table.core.tuple(arguments.iter().copied()),
            Head::Named(decl) => match tables.decls[decl].kind {
                DeclKind::Data(kind) => {
                    let name = tables.decls[decl].name.clone();
                    let ty = table.core.declare(Data {
                        kind,
                        name,
                        arguments: arguments.to_vec(),
                        constructors: Vec::new(),
                    });
                    table.unfilled.push((ty, decl));
                    origin.decl = Some(decl);
                    ty
                }
                _ => table.core.intern(Type::Array(arguments[0])),
            },
        };
        table.origins[ty] = origin;
        table.by_shape.insert(key, ty);
        Ok(ty)
    }

    fn fill(&mut self, ty: TypeId, decl: DeclId) -> Result<()> {
        let decl = &self.tables.decls[decl];
        for (&parameter, argument) in decl.parameters.iter().zip(self.types.origins[ty].arguments.clone()) {
            self.types.choose(parameter, argument);
        }
        let constructors =
            decl.constructors.iter().map(|&ctor| self.constructor(&self.tables.ctors[ctor], Self::convert));
        let constructors = constructors.collect::<Result<_>>()?;
        if let Some(data) = self.types.core.data_mut(ty) {
            data.constructors = constructors;
        }
        Ok(())
    }

    fn constructor(
        &mut self,
        ctor: &Ctor,
        convert: fn(&mut Self, Ty) -> Result<TypeId>,
    ) -> Result<Constructor> {
        self.budget.spend(10 + 6 * ctor.fields.len(), TYPES_GROW)?;
        let fields = ctor.fields.iter().map(|field| {
            let mut ty = convert(self, field.ty)?;
            if field.delayed {
                ty = self.function_type([TypeId::UNIT].into_iter(), ty)?;
            }
            Ok(Field { name: field.name.clone(), ty, mutable: field.mutable })
        });
        Ok(Constructor { name: ctor.name.clone(), fields: fields.collect::<Result<_>>()? })
    }

    /// Chooses for the generic variables of `scheme` what makes it `ty`, and lists them for `forget`.
    pub(super) fn choose_instance(&mut self, scheme: Ty, ty: TypeId) -> Result<SmallVec<[Ty; 4]>> {
        let mut chosen = SmallVec::new();
        let mut pending = SmallVec::<[(Ty, TypeId); 16]>::from_slice(&[(scheme, ty)]);
        while let Some((scheme, ty)) = pending.pop() {
            let scheme = self.tables.resolve(scheme);
            match (self.tables.types[scheme], self.tables.view(scheme)) {
                (TyNode::Var { level: GENERIC, .. }, _) if !self.types.choices.contains_key(&scheme) => {
                    self.types.choose(scheme, ty);
                    chosen.push(scheme);
                }
                (TyNode::Apply { ground: false, .. }, Some((_, arguments))) => {
                    self.budget.spend(2 * arguments.len(), TYPES_GROW)?;
                    pending.extend(
                        arguments.iter().copied().zip(self.types.origins[ty].arguments.iter().copied()),
                    );
                }
                _ => {}
            }
        }
        Ok(chosen)
    }

    pub(super) fn tag(&mut self, id: CtorId) -> Result<u32> {
        let ctor = &self.tables.ctors[id];
        if ctor.decl != DeclId::EXN {
            return Ok(ctor.tag);
        }
        if let Some(&tag) = self.types.exceptions.get(&id) {
            return Ok(tag);
        }
        let plain = self.constructor(ctor, Self::mono)?;
        // A local exception is followed by a twin without the stamp, which is what callers get to see.
        let stamped = ctor.stamp.map(|_| {
            let stamp = Field {
                name: ctor.inline_record.map(|_| "stamp'".into()),
                ty: self.stamp_type(),
                mutable: false,
            };
            Constructor {
                name: format!("{}'", plain.name).into(),
                fields: plain.fields.iter().cloned().chain([stamp]).collect(),
            }
        });
        let mut tag = 0;
        if let Some(Data { constructors, .. }) = self.types.core.data_mut(TypeId::EXN) {
            let raised_by_primitives = &constructors[..=residua_core::types::exn::FAILURE as usize];
            let builtin = raised_by_primitives.iter().position(|known| known.name == plain.name);
            tag = builtin.filter(|_| !self.tables.ctors.owns(id)).unwrap_or_else(|| {
                let next = constructors.len();
                constructors.extend(stamped.into_iter().chain([plain]));
                next
            });
        }
        self.types.exceptions.insert(id, tag as u32);
        Ok(tag as u32)
    }

    pub(super) fn stamp_type(&mut self) -> TypeId {
        *self.types.stamp.get_or_insert_with(|| {
            let fields = vec![Field { name: Some("stamp".into()), ty: TypeId::UNIT, mutable: true }];
            let constructors = vec![Constructor { name: "".into(), fields }];
            self.types.core.declare(Data {
                kind: DataKind::Record,
                name: "stamp".into(),
                arguments: Vec::new(),
                constructors,
            })
        })
    }
}
