//! Names for types, constructors, fields and exceptions, and the declarations of those that were asked for.
//!
//! Every name is distinct, so inference needs no help. The names that callers see in JSON cannot change:
//! where they clash, their type goes in a module of its own.

use super::text::{Level, Text};
use super::{KEYWORDS, deeper, split_path};
use crate::Module;
use crate::print::names::{Names, capitalized, lowercase};
use cranelift_entity::{EntitySet, SecondaryMap};
use residua_core::types::exn;
use residua_core::{Data, DataKind, Field, Type, TypeId, Types};
use std::collections::BTreeMap;

/// A longer type gets a name, or nested tuples could take exponential space.
const MAX_TYPE_TEXT: usize = 80;

#[derive(Clone, Default)]
struct Info {
    /// For finding the groups of mutually recursive types, by Tarjan's method. Zero until it is met.
    number: usize,
    is_grouped: bool,
    name: String,
    /// What `name` abbreviates.
    expansion: Option<String>,
    /// `M.` if its constructors and fields are in a module.
    prefix: String,
    /// Names that are settled, though perhaps not used.
    reserved: BTreeMap<u32, Spelling>,
    used: BTreeMap<u32, Spelling>,
}

#[derive(Clone, Default)]
struct Spelling {
    /// Empty for a record.
    name: String,
    /// Empty if the fields are positional.
    labels: Vec<String>,
}

pub struct Declarations<'a> {
    types: &'a Types,
    infos: SecondaryMap<TypeId, Info>,
    /// Each after those it refers to.
    groups: Vec<Vec<TypeId>>,
    unfinished: Vec<TypeId>,
    met: usize,
    keeps_names: bool,
    mentioned: Vec<TypeId>,
    type_names: Names,
    constructors: Names,
    labels: Names,
    modules: Names,
    exceptions: BTreeMap<u32, Vec<String>>,
}

/// Whether OCaml has the type built in, given its components.
pub fn is_structural(data: &Data) -> bool {
    match data.kind {
        DataKind::Tuple => data.constructors[0].fields.len() > 1,
        DataKind::Record | DataKind::Variant => false,
        DataKind::Ref | DataKind::List | DataKind::Option | DataKind::Result | DataKind::Exn => true,
    }
}

pub fn is_record(data: &Data) -> bool {
    data.kind == DataKind::Record && !data.constructors[0].fields.is_empty()
}

impl<'a> Declarations<'a> {
    pub fn new(module: &'a Module) -> Self {
        let types = &module.types;
        let has_results =
            types.iter().any(|(id, _)| types.data(id).is_some_and(|data| data.kind == DataKind::Result));
        let results = if has_results { "Ok Error" } else { "" };
        let mut this = Self {
            types,
            infos: SecondaryMap::new(),
            groups: Vec::new(),
            unfinished: Vec::new(),
            met: 0,
            keeps_names: true,
            mentioned: Vec::new(),
            type_names: Names::without(&format!(
                "{KEYWORDS} int float bool char unit string bytes array list option result ref exn"
            )),
            constructors: Names::without(&format!(
                "None Some Division_by_zero Invalid_argument Failure {results}"
            )),
            labels: Names::without(&format!("{KEYWORDS} contents")),
            modules: Names::without("Array Bytes Char Float Int64 String"),
            exceptions: BTreeMap::new(),
        };
        let entry = &module.functions[module.entry];
        let mut pending: Vec<_> = entry.params().iter().map(|&param| entry.ty(param)).collect();
        pending.extend(&entry.results);
        let mut seen = EntitySet::new();
        while let Some(ty) = pending.pop() {
            if seen.insert(ty) {
                this.meet(ty);
                for tag in 0..types.constructors(ty).len() as u32 {
                    this.spelling(ty, tag);
                }
                pending.extend(types.constructors(ty).iter().flat_map(|c| &c.fields).map(|field| field.ty));
                pending.extend(types.element(ty));
            }
        }
        for field in types.constructors(TypeId::EXN).iter().flat_map(|constructor| &constructor.fields) {
            this.meet(field.ty);
        }
        this.keeps_names = false;
        this
    }

    pub fn type_name(&mut self, ty: TypeId) -> String {
        self.meet(ty);
        self.mentioned.push(ty);
        self.infos[ty].name.clone()
    }

    /// The tags of the constructors that have been asked for.
    pub fn used(&self, ty: TypeId) -> Vec<u32> {
        self.infos[ty].used.keys().copied().collect()
    }

    /// A constructor applied to its fields. As a pattern, it may lack some.
    pub fn build(&mut self, ty: TypeId, tag: u32, fields: Vec<Option<Text>>) -> Text {
        let Spelling { name, labels } = self.spelling(ty, tag);
        let prefix = &self.infos[ty].prefix;
        let is_empty = fields.iter().all(Option::is_none);
        let each =
            |fields: Vec<Option<Text>>| fields.into_iter().map(|field| field.unwrap_or(Text::atom("_")));
        let payload = match self.types.data(ty).map(|data| data.kind) {
            _ if fields.is_empty() => return Text::atom(format!("{prefix}{name}")),
            Some(DataKind::List) => {
                return each(fields)
                    .reduce(|head, tail| Text::infix(head, "::", Level::Cons, tail))
                    .unwrap_or(Text::atom("_"));
            }
            _ if is_empty => Text::atom("_"),
            _ if labels.is_empty() => Text::tuple(each(fields)),
            _ => {
                let prefix = if name.is_empty() { &prefix[..] } else { "" };
                let rest = fields.iter().any(Option::is_none).then(|| Text::atom("_"));
                let label = |(label, field): (&String, Option<Text>)| {
                    Some(Text::atom(format!("{prefix}{label} = {}", field?.at(Level::Or))))
                };
                Text::enclosed("{ ", labels.iter().zip(fields).filter_map(label).chain(rest), ";", " }")
            }
        };
        if name.is_empty() { payload } else { Text::apply(&format!("{prefix}{name}"), [payload]) }
    }

    /// The constructor, empty for a record, and the label of one of its fields.
    pub fn label(&mut self, ty: TypeId, tag: u32, index: u32) -> (String, String) {
        let Spelling { name, mut labels } = self.spelling(ty, tag);
        let (prefix, label) = (&self.infos[ty].prefix, labels.swap_remove(index as usize));
        if name.is_empty() { (name, format!("{prefix}{label}")) } else { (format!("{prefix}{name}"), label) }
    }

    fn spelling(&mut self, ty: TypeId, tag: u32) -> Spelling {
        if !self.infos[ty].used.contains_key(&tag) {
            self.type_name(ty);
            let spelling = self.infos[ty].reserved.remove(&tag).unwrap_or_else(|| self.spell(ty, tag, None));
            self.infos[ty].used.insert(tag, spelling);
        }
        self.infos[ty].used[&tag].clone()
    }

    /// Chooses names: in the scope of a module, or else at the top level.
    fn spell(&mut self, ty: TypeId, tag: u32, scope: Option<&mut (Names, Names)>) -> Spelling {
        let Some(data) = self.types.data(ty) else { return Spelling::default() };
        let constructor = &data.constructors[tag as usize];
        let (constructors, labels) =
            scope.map_or((&mut self.constructors, &mut self.labels), |(a, b)| (a, b));
        let spell_labels = |names: &mut Names| {
            let label = |field: &Field| names.fresh(&lowercase(field.name.as_deref().unwrap_or(""), "field"));
            constructor.fields.iter().map(label).collect()
        };
        if is_record(data) {
            return Spelling { name: String::new(), labels: spell_labels(labels) };
        }
        let is_inline_record = constructor.fields.iter().any(|field| field.mutable || field.name.is_some());
        let labels = if is_inline_record && data.kind != DataKind::Ref {
            spell_labels(&mut Names::without(KEYWORDS))
        } else {
            Vec::new()
        };
        let name = match data.kind {
            DataKind::Ref => "ref".into(),
            DataKind::List => "[]".into(),
            DataKind::Option => ["None", "Some"][tag as usize].into(),
            DataKind::Result => ["Ok", "Error"][tag as usize].into(),
            DataKind::Exn => self.spell_exception(tag),
            _ if is_structural(data) => String::new(),
            _ => constructors.fresh(&capitalized(&constructor.name, "Case")),
        };
        Spelling { name, labels }
    }

    fn spell_exception(&mut self, tag: u32) -> String {
        let constructor = &self.types.constructors(TypeId::EXN)[tag as usize];
        let (modules, name) = split_path(&constructor.name);
        let name = capitalized(name, "Unnamed");
        if tag <= exn::FAILURE {
            return name;
        }
        let mut path: Vec<_> = modules.into_iter().map(str::to_owned).collect();
        if path.is_empty() && !self.constructors.is_taken(&name) {
            self.constructors.fresh(&name);
            if constructor.fields.is_empty() && matches!(&name[..], "Not_found" | "Exit") {
                return name;
            }
        } else {
            path = vec![self.modules.fresh(path.first().map_or("Other", |first| first))];
        }
        path.push(name);
        self.exceptions.insert(tag, path.clone());
        path.join(".")
    }

    fn components(&self, ty: TypeId) -> Vec<TypeId> {
        match &self.types[ty] {
            &Type::Array(element) => vec![element],
            Type::Data(data) if ty != TypeId::EXN => {
                data.constructors.iter().flat_map(|c| &c.fields).map(|field| field.ty).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Names the type and all that it refers to. Returns the lowest number of an unfinished type it reaches.
    fn meet(&mut self, ty: TypeId) -> usize {
        match self.infos[ty] {
            Info { is_grouped: true, .. } => return usize::MAX,
            Info { number: number @ 1.., .. } => return number,
            _ => self.met += 1,
        }
        let (number, start) = (self.met, self.unfinished.len());
        self.infos[ty].number = number;
        self.unfinished.push(ty);
        let lowest =
            self.components(ty).into_iter().map(|part| deeper(|| self.meet(part))).fold(number, usize::min);
        if lowest == number {
            let group = self.unfinished.split_off(start);
            group.iter().for_each(|&member| self.infos[member].is_grouped = true);
            group.iter().for_each(|&member| _ = self.name(member));
            if self.keeps_names {
                self.reserve(&group);
            }
            self.groups.push(group);
        }
        lowest
    }

    fn name(&mut self, ty: TypeId) -> String {
        if !self.infos[ty].name.is_empty() {
            return self.infos[ty].name.clone();
        }
        let types = self.types;
        let mut part = |ty| deeper(|| self.name(ty));
        let first = |tag| types.fields(ty, tag)[0].ty;
        let mut name = match &types[ty] {
            &Type::Array(element) => part(element) + " array",
            Type::Data(data) => match data.kind {
                _ if !is_structural(data) => self.type_names.fresh(&lowercase(&data.name, "t")),
                DataKind::Ref => part(first(0)) + " ref",
                DataKind::List => part(first(1)) + " list",
                DataKind::Option => part(first(1)) + " option",
                DataKind::Result => format!("({}, {}) result", part(first(0)), part(first(1))),
                DataKind::Exn => "exn".into(),
                _ => format!(
                    "({})",
                    types.fields(ty, 0).iter().map(|field| part(field.ty)).collect::<Vec<_>>().join(" * ")
                ),
            },
            // No value has such a type.
            Type::Fun(..) | Type::Opaque(_) => "unit".into(),
            plain => format!("{plain:?}").to_lowercase(),
        };
        if name.len() > MAX_TYPE_TEXT && self.nominal(ty).is_none() {
            self.infos[ty].expansion = Some(std::mem::replace(&mut name, self.type_names.fresh("t")));
        }
        self.infos[ty].name = name.clone();
        name
    }

    fn nominal(&self, ty: TypeId) -> Option<&'a Data> {
        self.types.data(ty).filter(|data| !is_structural(data))
    }

    /// Gives a group the very names that it has in the source.
    fn reserve(&mut self, group: &[TypeId]) {
        let members: Vec<_> = group.iter().filter_map(|&ty| Some((ty, self.nominal(ty)?))).collect();
        let clashes = members
            .iter()
            .flat_map(|(_, data)| data.constructors.iter().map(move |c| (data, c)))
            .any(|(data, c)| {
                let mut labels = c.fields.iter().filter_map(|field| field.name.as_deref());
                if is_record(data) {
                    labels.any(|label| self.labels.is_taken(label))
                } else {
                    self.constructors.is_taken(&c.name)
                }
            });
        let mut scope = clashes.then(|| (Names::default(), Names::without(KEYWORDS)));
        let prefix = if clashes {
            self.modules.fresh(&capitalized(&members[0].1.name, "Types")) + "."
        } else {
            String::new()
        };
        for (ty, data) in members {
            self.infos[ty].prefix = prefix.clone();
            for tag in 0..data.constructors.len() as u32 {
                let spelling = self.spell(ty, tag, scope.as_mut());
                self.infos[ty].reserved.insert(tag, spelling);
            }
        }
    }

    /// The declarations of all that has been asked for.
    pub fn text(mut self) -> String {
        let exceptions: Vec<_> = std::mem::take(&mut self.exceptions)
            .into_iter()
            .map(|(tag, path)| self.exception(tag, &path))
            .collect();
        let mut definitions: SecondaryMap<TypeId, Option<String>> = SecondaryMap::new();
        let mut seen = EntitySet::new();
        while let Some(ty) = self.mentioned.pop() {
            if seen.insert(ty) {
                definitions[ty] = self.definition(ty);
            }
        }
        let mut text = String::new();
        for group in &self.groups {
            let defined: Vec<_> =
                group.iter().filter_map(|&ty| Some((&self.infos[ty], definitions[ty].as_ref()?))).collect();
            let equations: Vec<_> =
                defined.iter().map(|(info, body)| format!("{} ={body}", info.name)).collect();
            let equations = equations.join("\nand ");
            match group.iter().find_map(|&ty| self.infos[ty].prefix.strip_suffix('.')) {
                _ if defined.is_empty() => {}
                None => text += &format!("type {equations}\n"),
                Some(module) => {
                    text += &format!("module {module} = struct\ntype {equations}\nend\n");
                    defined.iter().for_each(|(Info { name, .. }, _)| {
                        text += &format!("type {name} = {module}.{name}\n")
                    });
                }
            }
        }
        text + &exceptions.concat()
    }

    /// What follows the `=` of its declaration, if it needs one.
    fn definition(&mut self, ty: TypeId) -> Option<String> {
        let Some(data) = self.nominal(ty) else {
            self.mentioned.extend(self.components(ty));
            return self.infos[ty].expansion.as_ref().map(|expansion| format!(" {expansion}"));
        };
        if is_record(data) {
            return Some(format!(" {}", self.payload(ty, 0)));
        }
        let case = |this: &mut Self, tag| match (this.spelling(ty, tag).name, this.payload(ty, tag)) {
            (name, payload) if payload.is_empty() => name,
            (name, payload) => format!("{name} of {payload}"),
        };
        let cases: Vec<_> = self.used(ty).into_iter().map(|tag| case(self, tag)).collect();
        Some(match cases.join(" | ") {
            line if line.is_empty() => format!(" {}", self.constructors.fresh("Never")),
            line if line.len() <= MAX_TYPE_TEXT => format!(" {line}"),
            _ => format!("\n  | {}", cases.join("\n  | ")),
        })
    }

    fn payload(&mut self, ty: TypeId, tag: u32) -> String {
        let (fields, labels) = (self.types.fields(ty, tag), self.spelling(ty, tag).labels);
        let types: Vec<_> = fields.iter().map(|field| self.type_name(field.ty)).collect();
        if labels.is_empty() {
            return types.join(" * ");
        }
        let declare = |at: usize| {
            format!("{}{} : {}", if fields[at].mutable { "mutable " } else { "" }, labels[at], types[at])
        };
        format!("{{ {} }}", (0..fields.len()).map(declare).collect::<Vec<_>>().join("; "))
    }

    fn exception(&mut self, tag: u32, path: &[String]) -> String {
        let Some((name, modules)) = path.split_last() else { return String::new() };
        let payload = self.payload(TypeId::EXN, tag);
        let declaration =
            format!("exception {name}{}{payload}", if payload.is_empty() { "" } else { " of " });
        modules.iter().rfold(declaration, |inner, name| format!("module {name} = struct {inner} end")) + "\n"
    }
}
