//! Static inputs as values.
//!
//! Each occurrence is a node of its own, even where two are equal: a guest program that says `x + 1` twice
//! has two places, each with its own continuation. Mutable inputs start out as constants, on the guess that
//! nothing writes them.

use crate::api::Statics;
use crate::code::Code;
use crate::facts::Facts;
use crate::hash::{mix, short};
use crate::store::{Access, Cells, Initial, State, Store};
use crate::value::{Birth, Head, ObjectId, Site, Value};
use bumpalo::Bump;
use cranelift_entity::{EntityRef, SecondaryMap};
use residua_core::{Datum, DatumId, Ground, Pool, Program, TypeId, Types};
use rustc_hash::FxHashSet;

#[derive(Clone, Default)]
pub struct Inputs<'a> {
    /// `None` for a dynamic parameter.
    pub values: Vec<Option<Value<'a>>>,
    pub store: Store<'a>,
    pub objects: ObjectId,
    pub origins: u32,
    /// Nodes, elements and characters: what budgets grow with.
    pub size: u64,
    pub types: FxHashSet<TypeId>,
    /// Of the inputs that are still taken for constants.
    pub sites: FxHashSet<Site>,
}

pub fn load<'a>(
    program: &'a Program,
    statics: Statics<'a>,
    code: &Code<'a>,
    facts: &Facts,
    arena: &'a Bump,
) -> Inputs<'a> {
    let (types, pool, loaded) = (&program.types, statics.pool, SecondaryMap::new());
    let mut loader = Loader { types, pool, code, facts, arena, param: 0, loaded, inputs: Inputs::default() };
    for (position, param) in program.params.iter().enumerate() {
        loader.param = position;
        let value =
            statics.values.get(position).copied().flatten().map(|known| loader.value(known, param.ty));
        loader.inputs.values.push(value);
    }
    loader.inputs
}

struct Loader<'a, 'b> {
    types: &'a Types,
    pool: &'a Pool,
    code: &'b Code<'a>,
    facts: &'b Facts,
    arena: &'a Bump,
    param: usize,
    loaded: SecondaryMap<DatumId, Option<Value<'a>>>,
    inputs: Inputs<'a>,
}

impl<'a> Loader<'a, '_> {
    fn value(&mut self, ground: Ground, ty: TypeId) -> Value<'a> {
        self.inputs.size += 1;
        match ground {
            Ground::Int(value) => Value::Int(ty, value),
            Ground::Float(bits) => Value::Float(bits),
            Ground::Tag(tag) => Value::node(self.arena, Head::Data(tag), ty, &[], self.birth(ty)),
            Ground::Ref(id) => self.loaded[id].unwrap_or_else(|| {
                let value = crate::deep(|| self.datum(&self.pool[id], ty));
                self.loaded[id] = Some(value);
                value
            }),
        }
    }

    fn birth(&mut self, ty: TypeId) -> Birth {
        self.inputs.origins += 1;
        self.inputs.types.insert(ty);
        let site = short(mix(mix(7, self.param as u64), ty.index() as u64));
        if !self.facts.thawed.contains(&site) {
            self.inputs.sites.insert(site);
        }
        Birth { site, origin: self.inputs.origins, input: true }
    }

    fn datum(&mut self, datum: &'a Datum, ty: TypeId) -> Value<'a> {
        let (arena, types, birth) = (self.arena, self.types, self.birth(ty));
        let thawed = self.facts.thawed.contains(&birth.site) || self.code.compared.contains(&ty);
        match datum {
            Datum::Text(bytes) => {
                self.inputs.size += bytes.len() as u64;
                if thawed && ty == TypeId::BYTES {
                    return self.object(ty, 0, &[], Cells::new(Initial::Bytes(bytes), bytes.len()), birth);
                }
                Value::text(arena, bytes, ty, true, birth.site)
            }
            Datum::Array(elements) => {
                let element = types.element(ty).unwrap_or(TypeId::UNIT);
                let values =
                    arena.alloc_slice_fill_iter(elements.iter().map(|&item| self.value(item, element)));
                if thawed && !values.is_empty() {
                    return self.object(ty, 0, &[], Cells::new(Initial::values(values), values.len()), birth);
                }
                Value::node(arena, Head::Array, ty, values, birth)
            }
            Datum::Block { tag, fields } => {
                let declared = types.fields(ty, *tag);
                let values = fields.iter().zip(declared).map(|(&item, field)| self.value(item, field.ty));
                let values = arena.alloc_slice_fill_iter(values);
                if thawed && declared.iter().any(|field| field.mutable) {
                    let (fixed, cells) = crate::data::split_record(arena, declared, values);
                    return self.object(ty, *tag, fixed, cells, birth);
                }
                Value::node(arena, Head::Data(*tag), ty, values, birth)
            }
        }
    }

    fn object(
        &mut self,
        ty: TypeId,
        tag: u32,
        fixed: &'a [Value<'a>],
        cells: Cells<'a>,
        birth: Birth,
    ) -> Value<'a> {
        self.inputs.objects += 1;
        let head = Head::Object { id: self.inputs.objects, tag, length: cells.length };
        let value = Value::node(self.arena, head, ty, fixed, Birth { input: false, ..birth });
        if let Value::Node(handle) = value {
            self.inputs.store.put(handle, State::Virtual(cells, Access::Owned));
        }
        value
    }
}
