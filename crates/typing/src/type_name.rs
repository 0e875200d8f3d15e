//! Types in OCaml's syntax, for messages and replies.

use crate::tree::{Head, Tables, Ty};
use residua_core::{DataKind, Type, TypeId, Types};
use rustc_hash::FxHashMap;

/// Longer texts are cut, which also bounds the recursion and the time spent on shared types.
const LONGEST: usize = 2000;
const DEEPEST: u32 = 100;

/// One level of a type, whichever table it comes from.
pub(crate) enum Shape<T> {
    Named(String, Vec<T>),
    Tuple(Vec<T>),
    Arrow(T, T),
}

/// Where a type stands, from the loosest place to the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Place {
    Alone,
    Parameter,
    Component,
}

/// A monomorphic type as OCaml writes it.
pub fn type_name(types: &Types, ty: TypeId) -> String {
    let atom = |name: &str| Shape::Named(name.into(), Vec::new());
    show(ty, &mut |ty| match &types[ty] {
        Type::Int => atom("int"),
        Type::Float => atom("float"),
        Type::Bool => atom("bool"),
        Type::Char => atom("char"),
        Type::Unit => atom("unit"),
        Type::String => atom("string"),
        Type::Bytes => atom("bytes"),
        Type::Opaque(name) => atom(&format!("'{}", name.trim_start_matches('\''))),
        Type::Array(element) => Shape::Named("array".into(), vec![*element]),
        Type::Fun(parameter, result) => Shape::Arrow(*parameter, *result),
        Type::Data(data) if data.kind == DataKind::Tuple => {
            Shape::Tuple(types.fields(ty, 0).iter().map(|field| field.ty).collect())
        }
        Type::Data(data) => Shape::Named(data.name.to_string(), data.arguments.clone()),
    })
}

pub(crate) fn show<T: Copy>(ty: T, shape: &mut dyn FnMut(T) -> Shape<T>) -> String {
    let mut printer = Printer { text: String::new(), shape };
    printer.write(ty, Place::Alone, 0);
    printer.text
}

/// `'a`, `'b`, ... `'z`, `'a1`, ... without the quote.
pub(crate) fn variable_name(number: usize) -> String {
    let letter = char::from(b'a' + (number % 26) as u8);
    if number < 26 { letter.into() } else { format!("{letter}{}", number / 26) }
}

struct Printer<'a, T> {
    text: String,
    shape: &'a mut dyn FnMut(T) -> Shape<T>,
}

impl<T: Copy> Printer<'_, T> {
    fn write(&mut self, ty: T, place: Place, depth: u32) {
        if depth > DEEPEST || self.text.len() > LONGEST {
            return self.text.push_str("...");
        }
        let shape = (self.shape)(ty);
        let bracket = match shape {
            Shape::Named(..) => false,
            Shape::Tuple(_) => place == Place::Component,
            Shape::Arrow(..) => place > Place::Alone,
        };
        self.text.extend(bracket.then_some('('));
        match shape {
            Shape::Named(name, arguments) => {
                if let [only] = arguments[..] {
                    self.write(only, Place::Component, depth + 1);
                    self.text.push(' ');
                } else if !arguments.is_empty() {
                    self.text.push('(');
                    self.list(&arguments, ", ", Place::Alone, depth);
                    self.text.push_str(") ");
                }
                self.text.push_str(&name);
            }
            Shape::Tuple(components) => self.list(&components, " * ", Place::Component, depth),
            Shape::Arrow(parameter, result) => {
                self.write(parameter, Place::Parameter, depth + 1);
                self.text.push_str(" -> ");
                self.write(result, Place::Alone, depth + 1);
            }
        }
        self.text.extend(bracket.then_some(')'));
    }

    fn list(&mut self, types: &[T], separator: &str, place: Place, depth: u32) {
        for (index, &ty) in types.iter().enumerate() {
            self.text.push_str(if index > 0 { separator } else { "" });
            self.write(ty, place, depth + 1);
            if self.text.len() > LONGEST && self.text.ends_with("...") {
                break;
            }
        }
    }
}

/// Shows polymorphic types, with the same name for a variable throughout.
pub(crate) struct Namer<'t> {
    tables: &'t Tables,
    variables: FxHashMap<Ty, usize>,
    /// What to show in place of every variable.
    pub placeholder: Option<&'static str>,
}

impl<'t> Namer<'t> {
    pub fn new(tables: &'t Tables) -> Self {
        Self { tables, variables: FxHashMap::default(), placeholder: None }
    }

    pub fn show(&mut self, ty: Ty) -> String {
        show(ty, &mut |ty| match self.tables.view(ty) {
            Some((Head::Arrow, parts)) => Shape::Arrow(parts[0], parts[1]),
            Some((Head::Tuple, components)) => Shape::Tuple(components.into()),
            Some((Head::Named(decl), arguments)) => {
                Shape::Named(self.tables.decls[decl].name.to_string(), arguments.into())
            }
            None => {
                let next = self.variables.len();
                let number = *self.variables.entry(self.tables.resolve(ty)).or_insert(next);
                let name = self.placeholder.map_or_else(|| format!("'{}", variable_name(number)), Into::into);
                Shape::Named(name, Vec::new())
            }
        })
    }
}
