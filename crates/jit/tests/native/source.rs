//! Compiling source text, with nothing static.

use residua_core::{Ground, Pool, Program};
use residua_ir::Module;
use residua_jit::{Compiled, compile};
use residua_specialize::{Budgets, Statics, specialize};

pub fn program(source: &str) -> Program {
    let program = residua_typing::check_source(source).and_then(|checked| checked.program("main"));
    program.unwrap_or_else(|diagnostic| panic!("{}", diagnostic.rendered))
}

pub fn residual(program: &Program, optimize: bool) -> Module {
    let values: Vec<Option<Ground>> = vec![None; program.params.len()];
    let statics = Statics { pool: &Pool::new(), values: &values };
    let mut module = specialize(program, statics, Budgets::default(), &|| false).unwrap().module;
    if optimize {
        residua_ir::optimize(&mut module);
    }
    module
}

pub fn native_with(program: &Program, optimize: bool) -> Compiled {
    compile(&residual(program, optimize)).unwrap()
}

pub fn native(source: &str) -> Compiled {
    native_with(&program(source), true)
}
