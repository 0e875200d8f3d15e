//! Monomorphic types. Tuples, records, variants and `exn` are all [`Data`]: a list of constructors.

use crate::Name;
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;

/// Equal types have equal ids.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TypeId(u32);
entity_impl!(TypeId, "t");

impl TypeId {
    pub const INT: Self = Self(0);
    pub const FLOAT: Self = Self(1);
    pub const BOOL: Self = Self(2);
    pub const CHAR: Self = Self(3);
    pub const UNIT: Self = Self(4);
    pub const STRING: Self = Self(5);
    pub const BYTES: Self = Self(6);
    /// A variant of every exception in the program. It starts with those of [`exn`].
    pub const EXN: Self = Self(7);

    /// Whether values are numbers: `bool`, `char` and `unit` are held as integers.
    pub fn is_scalar(self) -> bool {
        self <= Self::UNIT
    }
}

/// Tags of the exceptions that primitives raise.
pub mod exn {
    pub const DIVISION_BY_ZERO: u32 = 0;
    pub const INVALID_ARGUMENT: u32 = 1;
    pub const FAILURE: u32 = 2;
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Int,
    Float,
    Bool,
    Char,
    Unit,
    String,
    Bytes,
    Array(TypeId),
    /// Curried. Residual programs have none.
    Fun(TypeId, TypeId),
    Data(Data),
    /// A type variable that stays open. Only programs made for `normalize` have one.
    Opaque(Name),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Data {
    pub kind: DataKind,
    /// As declared, with its module path; empty for a tuple.
    pub name: Name,
    /// What the declaration's parameters stand for in this instance.
    pub arguments: Vec<TypeId>,
    /// In declaration order. A constructor's tag is its position.
    pub constructors: Vec<Constructor>,
}

/// How a [`Data`] type is written, in OCaml and in JSON.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DataKind {
    Tuple,
    Record,
    /// The record `{ mutable contents }`.
    Ref,
    Variant,
    /// `[]` has tag 0 and `::` tag 1.
    List,
    /// `None` has tag 0 and `Some` tag 1.
    Option,
    /// `Ok` has tag 0 and `Error` tag 1.
    Result,
    Exn,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Constructor {
    /// Empty for a tuple or a record.
    pub name: Name,
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Field {
    /// Present in records and inline records.
    pub name: Option<Name>,
    pub ty: TypeId,
    pub mutable: bool,
}

impl Field {
    pub fn positional(ty: TypeId) -> Self {
        Self { name: None, ty, mutable: false }
    }
}

impl Constructor {
    pub fn positional(name: &str, fields: impl IntoIterator<Item = TypeId>) -> Self {
        Self { name: name.into(), fields: fields.into_iter().map(Field::positional).collect() }
    }

    pub fn is_mutable(&self) -> bool {
        self.fields.iter().any(|field| field.mutable)
    }
}

/// The types of one program.
#[derive(Clone, Debug)]
pub struct Types {
    definitions: PrimaryMap<TypeId, Type>,
    structural: FxHashMap<Type, TypeId>,
}

impl Default for Types {
    fn default() -> Self {
        let mut types = Self { definitions: PrimaryMap::new(), structural: FxHashMap::default() };
        for ty in [Type::Int, Type::Float, Type::Bool, Type::Char, Type::Unit, Type::String, Type::Bytes] {
            types.intern(ty);
        }
        let constructors = vec![
            Constructor::positional("Division_by_zero", []),
            Constructor::positional("Invalid_argument", [TypeId::STRING]),
            Constructor::positional("Failure", [TypeId::STRING]),
        ];
        types.declare(Data { kind: DataKind::Exn, name: "exn".into(), arguments: Vec::new(), constructors });
        types
    }
}

impl Types {
    /// The id of an array, function, tuple or opaque type.
    pub fn intern(&mut self, ty: Type) -> TypeId {
        *self.structural.entry(ty).or_insert_with_key(|ty| self.definitions.push(ty.clone()))
    }

    pub fn tuple(&mut self, components: impl IntoIterator<Item = TypeId>) -> TypeId {
        let constructors = vec![Constructor::positional("", components)];
        self.intern(Type::Data(Data {
            kind: DataKind::Tuple,
            name: "".into(),
            arguments: Vec::new(),
            constructors,
        }))
    }

    /// A new nominal type. A recursive one is declared empty and filled in through [`Types::data_mut`].
    pub fn declare(&mut self, data: Data) -> TypeId {
        self.definitions.push(Type::Data(data))
    }

    /// Makes `ty` stand for a new nominal type wherever it is used.
    pub fn redefine(&mut self, ty: TypeId, data: Data) {
        let old = std::mem::replace(&mut self.definitions[ty], Type::Data(data));
        self.structural.remove(&old);
    }

    pub fn data(&self, ty: TypeId) -> Option<&Data> {
        match &self[ty] {
            Type::Data(data) => Some(data),
            _ => None,
        }
    }

    pub fn data_mut(&mut self, ty: TypeId) -> Option<&mut Data> {
        match &mut self.definitions[ty] {
            Type::Data(data) => Some(data),
            _ => None,
        }
    }

    /// Empty unless `ty` is [`Data`].
    pub fn constructors(&self, ty: TypeId) -> &[Constructor] {
        self.data(ty).map_or(&[], |data| &data.constructors)
    }

    /// Empty unless `ty` has a constructor `tag`.
    pub fn fields(&self, ty: TypeId, tag: u32) -> &[Field] {
        self.constructors(ty).get(tag as usize).map_or(&[], |constructor| &constructor.fields)
    }

    /// What a sequence (an array, a string or bytes) holds.
    pub fn element(&self, ty: TypeId) -> Option<TypeId> {
        match self[ty] {
            Type::Array(element) => Some(element),
            Type::String | Type::Bytes => Some(TypeId::CHAR),
            _ => None,
        }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (TypeId, &Type)> {
        self.definitions.iter()
    }
}

impl std::ops::Index<TypeId> for Types {
    type Output = Type;

    fn index(&self, ty: TypeId) -> &Type {
        &self.definitions[ty]
    }
}
