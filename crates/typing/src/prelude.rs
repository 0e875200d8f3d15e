//! The prelude, which is checked once in each process.
//!
//! Its names that start with an underscore are private, and so are the constructors and fields of such types.
//! A record with private fields is abstract.

use crate::infer::{Inferred, infer};
use crate::layered::Layered;
use crate::scope::{Meaning, Namespace, Scope};
use crate::tree::{CtorId, ModuleId, Tables, VarId};
use residua_syntax::Interrupt;
use std::sync::OnceLock;

macro_rules! with_modules {
    ($($name:literal in $file:literal),*) => {
        concat!(
            include_str!("../prelude/stdlib.ml"),
            include_str!("../prelude/structural.ml"),
            $("module ", $name, " = struct ", include_str!(concat!("../prelude/", $file, ".ml")), "end ",)*
        )
    };
}

const SOURCE: &str = with_modules!(
    "Sys" in "sys", "Fun" in "fun", "Bool" in "bool", "Int" in "int", "Int64" in "int64", "Float" in "float",
    "Char" in "char", "Option" in "option", "Result" in "result", "Either" in "either", "List" in "list",
    "Array" in "array", "Bytes" in "bytes", "String" in "string", "Buffer" in "buffer", "Stack" in "stack",
    "Queue" in "queue", "Hashtbl" in "hashtbl"
);

pub struct Prelude {
    pub tables: Tables,
    /// What programs see.
    pub scope: Scope<'static>,
    pub modules: Layered<'static, ModuleId, Scope<'static>>,
    /// The top level with its private names.
    whole: Scope<'static>,
}

pub fn prelude() -> &'static Prelude {
    static PRELUDE: OnceLock<Prelude> = OnceLock::new();
    PRELUDE.get_or_init(|| {
        let checked = residua_syntax::parse(SOURCE, Interrupt::NEVER)
            .and_then(|ast| infer(&ast, None, Interrupt::NEVER));
        let Inferred { tables, scope: whole, mut modules, .. } =
            checked.unwrap_or_else(|error| panic!("the prelude is ill-formed:\n{}", error.render(SOURCE)));
        for module in modules.own_keys() {
            modules[module] = public(&tables, &modules[module]);
        }
        let mut scope = public(&tables, &whole);
        scope.define("Stdlib", Meaning::Module(modules.push(scope.clone())), true);
        Prelude { tables, scope, modules, whole }
    })
}

fn public(tables: &Tables, scope: &Scope<'static>) -> Scope<'static> {
    let mut public = Scope::with_capacity(scope.entries().len());
    for entry in scope.entries().iter().filter(|entry| !entry.name.starts_with('_')) {
        if !matches!(entry.meaning, Meaning::Constructor(ctor) if tables.decls[tables.ctors[ctor].decl].is_abstract)
        {
            public.define(entry.name, entry.meaning, true);
        }
    }
    public
}

impl Prelude {
    /// A top-level function that generated code calls.
    pub fn helper(&self, name: &str) -> VarId {
        match self.whole.meanings(Namespace::Value, name).next() {
            Some(Meaning::Value(var)) => var,
            _ => unreachable!("the prelude defines `{name}`"),
        }
    }

    /// An exception that generated code raises.
    pub fn exception(&self, name: &str) -> CtorId {
        match self.whole.meanings(Namespace::Constructor, name).next() {
            Some(Meaning::Constructor(ctor)) => ctor,
            _ => unreachable!("the prelude defines `{name}`"),
        }
    }
}
