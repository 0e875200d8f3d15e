//! Constants, and the top-level definitions that they need: shared data, values that fill unused places, and
//! small helpers.

use super::text::{Level, Text};
use super::{Program, deeper};
use crate::Constant;
use crate::print::names::lowercase;
use residua_core::{DataKind, Datum, DatumId, Ground, Type, TypeId};
use std::collections::BTreeMap;

/// Data that lies deeper gets a definition of its own. A list's tail counts for 1, and any other field more.
const MAX_DEPTH: u32 = 500;
const FIELD_DEPTH: u32 = 25;
/// A string up to this long is written wherever it is used.
const SHORT_TEXT: usize = 60;

#[derive(Default)]
pub struct Constants {
    data: BTreeMap<(DatumId, TypeId), String>,
    fillers: BTreeMap<TypeId, String>,
    tag_functions: BTreeMap<TypeId, String>,
    is_float_text: Option<String>,
}

impl Program<'_> {
    pub fn constant(&mut self, constant: Constant, ty: TypeId) -> Text {
        match constant {
            Constant::Unused => self.filler(ty),
            Constant::Ground(Ground::Ref(id)) if !self.is_small(id, ty) => {
                Text::atom(self.datum_name(id, ty))
            }
            Constant::Ground(ground) => self.ground(ground, ty),
        }
    }

    pub fn tag_function(&mut self, ty: TypeId) -> String {
        let owner = lowercase(self.module.types.data(ty).map_or("", |data| &data.name), "t");
        let name = || self.names.fresh_outside(&format!("tag_of_{owner}"), &self.locals);
        self.constants.tag_functions.entry(ty).or_insert_with(name).clone()
    }

    pub fn is_float_text(&mut self) -> String {
        self.constants
            .is_float_text
            .get_or_insert_with(|| self.names.fresh_outside("is_float", &self.locals))
            .clone()
    }

    fn is_small(&self, id: DatumId, ty: TypeId) -> bool {
        match &self.module.data[id] {
            Datum::Text(text) => ty == TypeId::STRING && text.len() <= SHORT_TEXT,
            Datum::Array(items) => items.is_empty(),
            Datum::Block { tag, fields } => {
                let is_small = |(&ground, field): (&Ground, &residua_core::Field)| match ground {
                    _ if field.mutable => false,
                    Ground::Ref(id) => field.ty == TypeId::STRING && self.is_small(id, field.ty),
                    _ => true,
                };
                fields.len() <= 3 && fields.iter().zip(self.module.types.fields(ty, *tag)).all(is_small)
            }
        }
    }

    fn datum_name(&mut self, id: DatumId, ty: TypeId) -> String {
        let wanted = if matches!(self.module.data[id], Datum::Array(_)) { "table" } else { "data" };
        self.constants
            .data
            .entry((id, ty))
            .or_insert_with(|| self.names.fresh_outside(wanted, &self.locals))
            .clone()
    }

    /// Data that has a name is known by it.
    fn ground(&mut self, ground: Ground, ty: TypeId) -> Text {
        match (ground, ty) {
            (Ground::Int(number), TypeId::BOOL) => Text::atom((number != 0).to_string()),
            (Ground::Int(number), TypeId::CHAR) => Text::char(number as u8),
            (Ground::Int(_), TypeId::UNIT) => Text::atom("()"),
            (Ground::Int(number), _) => Text::int(number),
            (Ground::Float(bits), _) => Text::float(f64::from_bits(bits)),
            (Ground::Tag(tag), _) => self.declarations.build(ty, tag, Vec::new()),
            (Ground::Ref(id), _) => match self.constants.data.get(&(id, ty)) {
                Some(name) => Text::atom(name),
                None => self.datum(id, ty),
            },
        }
    }

    fn datum(&mut self, id: DatumId, ty: TypeId) -> Text {
        let parts = self.parts(id, ty);
        match &self.module.data[id] {
            Datum::Text(text) if ty == TypeId::STRING => Text::string(text),
            Datum::Text(text) => Text::apply("Bytes.of_string", [Text::string(text)]),
            Datum::Array(_) => {
                Text::enclosed("[|", parts.into_iter().map(|(item, ty)| self.ground(item, ty)), ";", "|]")
            }
            Datum::Block { .. } if self.is_list(ty) => self.list(id, ty),
            Datum::Block { tag, .. } => {
                let fields = parts.into_iter().map(|(field, ty)| Some(self.ground(field, ty))).collect();
                self.declarations.build(ty, *tag, fields)
            }
        }
    }

    fn is_list(&self, ty: TypeId) -> bool {
        self.module.types.data(ty).is_some_and(|data| data.kind == DataKind::List)
    }

    fn list(&mut self, mut id: DatumId, ty: TypeId) -> Text {
        let mut items = Vec::new();
        loop {
            let parts = self.parts(id, ty);
            items.push(self.ground(parts[0].0, parts[0].1));
            let Ground::Ref(tail) = parts[1].0 else { return Text::enclosed("[", items, ";", "]") };
            if let Some(name) = self.constants.data.get(&(tail, ty)) {
                let items = items.into_iter().map(|item| Text::atom(item.at(Level::Sum)));
                return Text::enclosed("(", items.chain([Text::atom(name)]), " ::", ")");
            }
            id = tail;
        }
    }

    fn parts(&self, id: DatumId, ty: TypeId) -> Vec<(Ground, TypeId)> {
        let types = &self.module.types;
        match &self.module.data[id] {
            Datum::Text(_) => Vec::new(),
            Datum::Array(items) => items.iter().copied().zip(types.element(ty).into_iter().cycle()).collect(),
            Datum::Block { tag, fields } => {
                fields.iter().copied().zip(types.fields(ty, *tag).iter().map(|field| field.ty)).collect()
            }
        }
    }

    /// Names the data that is shared or deep. A datum is visited after all that refer to it.
    fn name_shared_data(&mut self) {
        let mut pending: BTreeMap<_, _> = self.constants.data.keys().map(|&key| (key, 0)).collect();
        while let Some(((id, ty), mut depth)) = pending.pop_last() {
            if depth >= MAX_DEPTH || self.constants.data.contains_key(&(id, ty)) {
                self.datum_name(id, ty);
                depth = 0;
            }
            for (part, part_ty) in self.parts(id, ty) {
                if let Ground::Ref(part) = part
                    && !self.is_small(part, part_ty)
                {
                    let step = if part_ty == ty && self.is_list(ty) { 1 } else { FIELD_DEPTH };
                    pending
                        .entry((part, part_ty))
                        .and_modify(|depth| *depth = MAX_DEPTH)
                        .or_insert(depth + step);
                }
            }
        }
    }

    fn filler(&mut self, ty: TypeId) -> Text {
        match &self.module.types[ty] {
            Type::Float => Text::float(0.0),
            Type::String => Text::string(b""),
            Type::Bytes => Text::apply("Bytes.of_string", [Text::string(b"")]),
            Type::Array(_) => Text::atom("[||]"),
            Type::Data(data) if matches!(data.kind, DataKind::List | DataKind::Option | DataKind::Exn) => {
                self.ground(Ground::Tag(0), ty)
            }
            Type::Data(_) => Text::atom(
                &*self
                    .constants
                    .fillers
                    .entry(ty)
                    .or_insert_with(|| self.names.fresh_outside("unused", &self.locals)),
            ),
            Type::Fun(..) | Type::Opaque(_) => Text::atom("()"),
            _ => self.ground(Ground::Int(0), ty),
        }
    }

    /// For each type that has a finite value, a constructor to build one with: one already in use if possible.
    fn choose_fillers(&self) -> BTreeMap<TypeId, u32> {
        let types = &self.module.types;
        let mut chosen = BTreeMap::new();
        let mut may_use_any = false;
        loop {
            let before = chosen.len();
            for (ty, _) in types.iter() {
                let count = types.constructors(ty).len() as u32;
                let tags =
                    if may_use_any || count == 1 { (0..count).collect() } else { self.declarations.used(ty) };
                let is_ready = |part: TypeId| {
                    chosen.contains_key(&part)
                        || types.data(part).is_none_or(|data| {
                            matches!(data.kind, DataKind::List | DataKind::Option | DataKind::Exn)
                        })
                };
                let tag = tags.into_iter().find(|&tag| {
                    !is_ready(ty) && types.fields(ty, tag).iter().all(|field| is_ready(field.ty))
                });
                chosen.extend(tag.map(|tag| (ty, tag)));
            }
            if chosen.len() == before && std::mem::replace(&mut may_use_any, true) {
                return chosen;
            }
        }
    }

    fn define_filler(&mut self, ty: TypeId, chosen: &mut BTreeMap<TypeId, Option<u32>>, text: &mut String) {
        let Some(tag) = chosen.get_mut(&ty).and_then(Option::take) else { return };
        for field in self.module.types.fields(ty, tag) {
            deeper(|| self.define_filler(field.ty, chosen, text));
        }
        *text += &format!("let {}", self.filler_binding(ty, tag));
    }

    fn filler_binding(&mut self, ty: TypeId, tag: u32) -> String {
        let fields =
            self.module.types.fields(ty, tag).iter().map(|field| Some(self.filler(field.ty))).collect();
        let value = self.declarations.build(ty, tag, fields).text;
        format!("{} : {} = {value}\n", self.filler(ty).text, self.declarations.type_name(ty))
    }

    /// The definitions of all that has been asked for.
    pub fn define_constants(&mut self) -> String {
        let mut text = String::new();
        self.name_shared_data();
        for ((id, ty), name) in self.constants.data.clone() {
            text +=
                &format!("let {name} : {} = {}\n", self.declarations.type_name(ty), self.datum(id, ty).text);
        }
        if !self.constants.fillers.is_empty() {
            let mut chosen: BTreeMap<_, _> =
                self.choose_fillers().into_iter().map(|(ty, tag)| (ty, Some(tag))).collect();
            // Types that have only cyclic values share one `let rec`, and may ask for more fillers.
            let mut cyclic = BTreeMap::new();
            while let Some(&ty) = self
                .constants
                .fillers
                .keys()
                .find(|ty| !cyclic.contains_key(*ty) && chosen.get(ty).is_none_or(Option::is_some))
            {
                if chosen.contains_key(&ty) {
                    self.define_filler(ty, &mut chosen, &mut text);
                } else {
                    let tag = self.declarations.used(ty).first().copied().unwrap_or(0);
                    cyclic.insert(ty, self.filler_binding(ty, tag));
                }
            }
            if !cyclic.is_empty() {
                text += &format!("let rec {}", Vec::from_iter(cyclic.into_values()).join("and "));
            }
        }
        for (ty, name) in self.constants.tag_functions.clone() {
            text += &format!("let {name} (x : {}) =\n  match x with\n", self.declarations.type_name(ty));
            let is_built_in = self
                .module
                .types
                .data(ty)
                .is_some_and(|data| super::declarations::is_structural(data) && ty != TypeId::EXN);
            let all = 0..self.module.types.constructors(ty).len() as u32;
            let tags = if is_built_in { all.collect() } else { self.declarations.used(ty) };
            for &tag in &tags {
                let blanks = vec![None; self.module.types.fields(ty, tag).len()];
                text += &format!("  | {} -> {tag}\n", self.declarations.build(ty, tag, blanks).text);
            }
            if tags.is_empty() || ty == TypeId::EXN {
                text += "  | _ -> -1\n";
            }
        }
        if let Some(name) = &self.constants.is_float_text {
            text += &format!(
                "let {name} s = match float_of_string s with _ -> true | exception Failure _ -> false\n"
            );
        }
        text
    }
}
