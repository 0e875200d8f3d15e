//! A module as a whole OCaml program, in the subset that Residua accepts.
//!
//! The functions are printed first. The types, constructors and constants that they turn out to mention are
//! then declared, and no others.

mod constants;
mod declarations;
mod expression;
mod plan;
mod statement;
mod text;

use super::names::{Names, identifier, lowercase};
use crate::edit::deeper;
use crate::{FuncId, Function, Module};
use constants::Constants;
use cranelift_entity::SecondaryMap;
use declarations::Declarations;
use statement::Body;

const KEYWORDS: &str = "and as assert asr begin class constraint do done downto else end exception external \
    false for fun function functor if in include inherit initializer land lazy let lor lsl lsr lxor match method \
    mod module mutable new nonrec object of open or private rec sig struct then to true try type val virtual \
    when while with";

/// What printed code takes from `Stdlib`, and so must not hide.
const LIBRARY: &str = "not raise ref compare min_int max_int nan infinity neg_infinity float_of_int int_of_float \
    abs_float mod_float string_of_float float_of_string sqrt floor ceil exp log log10 sin cos tan asin acos atan \
    atan2 sinh cosh tanh";

/// The entry keeps its name, and its parameters theirs. With none, it takes `()`. A parameter known by its
/// position keeps that, behind `()` parameters if need be.
pub fn ocaml(module: &Module) -> String {
    let functions = module.reachable_functions();
    let entry = &module.functions[module.entry];
    let mut program = Program {
        module,
        names: Names::without(&format!("{KEYWORDS} {LIBRARY}")),
        locals: Names::default(),
        functions: SecondaryMap::new(),
        declarations: Declarations::new(module),
        constants: Constants::default(),
    };
    let calls = |id: &FuncId, callee| {
        module.functions[*id].blocks.values().any(|block| block.end.callee() == Some(callee))
    };
    let is_recursive = functions.iter().any(|id| calls(id, module.entry));
    let has_plain_names = entry.params().iter().enumerate().all(|(at, _)| match Parameter::of(entry, at) {
        Parameter::Named(name) => !program.names.is_taken(name) && name != &*entry.name,
        Parameter::Position(position) => position == at,
    });
    let is_direct = has_plain_names
        && identifier(&entry.name) == Some(&entry.name)
        && !program.names.is_taken(&entry.name);
    for at in 0..entry.params().len() {
        if let Parameter::Named(name) = Parameter::of(entry, at) {
            program.locals.take(name);
        }
    }
    for &id in &functions {
        program.functions[id] = program.global(&lowercase(&module.functions[id].name, "f"));
    }

    let mut code = String::new();
    let (together, alone) =
        if is_recursive { (&functions[..], &[][..]) } else { (&functions[1..], &functions[..1]) };
    for group in [together, alone] {
        for (at, &id) in group.iter().rev().enumerate() {
            let is_recursive = group.len() > 1 || calls(&id, id);
            let keyword = if at > 0 {
                "and"
            } else if is_recursive {
                "let rec"
            } else {
                "let"
            };
            code += &Body::function(&mut program, id, keyword, is_direct && id == module.entry);
            code.push('\n');
        }
    }
    if !is_direct {
        code += &program.wrapper(entry);
    }
    let constants = program.define_constants();
    let parts = [program.declarations.text(), constants, code];
    parts.iter().map(|part| part.trim_end()).filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n\n")
        + "\n"
}

/// What all the functions share.
struct Program<'a> {
    module: &'a Module,
    /// Of top-level values, and of the variables of any function, which must not hide them.
    names: Names,
    locals: Names,
    functions: SecondaryMap<FuncId, String>,
    declarations: Declarations<'a>,
    constants: Constants,
}

/// How callers know a parameter of the entry.
#[derive(Clone, Copy)]
enum Parameter<'a> {
    Named(&'a str),
    Position(usize),
}

impl<'a> Parameter<'a> {
    fn of(entry: &'a Function, at: usize) -> Self {
        let name = entry.values[entry.params()[at]].name.as_deref().unwrap_or("");
        identifier(name).map_or_else(|| Self::Position(name.parse().unwrap_or(at)), Self::Named)
    }
}

impl Program<'_> {
    fn global(&mut self, wanted: &str) -> String {
        self.names.fresh_outside(wanted, &self.locals)
    }

    /// The entry as callers know it, where its own code cannot have those names.
    fn wrapper(&mut self, entry: &Function) -> String {
        let inner = self.global("entry");
        let (mut params, mut args) = (Vec::new(), Vec::new());
        for (at, &param) in entry.params().iter().enumerate() {
            let ty = self.declarations.type_name(entry.ty(param));
            match Parameter::of(entry, at) {
                Parameter::Named(name) => {
                    params.push(format!("({name} : {ty})"));
                    args.push(name.to_owned());
                }
                Parameter::Position(position) => {
                    params.resize(params.len().max(position), "()".into());
                    let name = self.global("arg");
                    params.push(nameless(&name, &ty));
                    args.push(name);
                }
            }
        }
        let [params, args] =
            [params, args].map(|list| if list.is_empty() { "()".into() } else { list.join(" ") });
        let (modules, name) = split_path(&entry.name);
        let name = if identifier(name).is_some() { name.to_owned() } else { format!("( {name} )") };
        let result = self.declarations.type_name(entry.results[0]);
        let definition = format!("let {name} {params} : {result} = {inner} {args}");
        let definition =
            modules.iter().rfold(definition, |inner, name| format!("module {name} = struct {inner} end"));
        format!("let {inner} = {}\n\n{definition}\n", self.functions[self.module.entry])
    }
}

/// A pattern that binds `name` without giving the parameter that name.
fn nameless(name: &str, ty: &str) -> String {
    format!("(({name} | {name}) : {ty})")
}

/// The modules that a name starts with, and the rest.
fn split_path(mut name: &str) -> (Vec<&str>, &str) {
    let mut modules = Vec::new();
    while let Some((module, rest)) = name.split_once('.').filter(|_| name.starts_with(char::is_uppercase)) {
        modules.push(module);
        name = rest;
    }
    (modules, name)
}
