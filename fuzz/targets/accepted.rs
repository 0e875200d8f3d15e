//! What must hold of any program that the front end accepts.

use residua_core::Pool;
use residua_specialize::{Budgets, Error, Statics, specialize};
use residua_typing::Checked;

/// With nothing static, it specializes to a well-formed module, which prints as a program.
pub fn check(checked: &Checked) {
    checked.functions();
    let Ok(program) = checked.program("main") else { return };
    let statics = Statics { pool: &Pool::new(), values: &vec![None; program.params.len()] };
    let budgets = Budgets { steps: 5_000, ..Budgets::default() };
    let mut module = match specialize(&program, statics, budgets, &|| false) {
        Ok(residual) => residual.module,
        Err(Error::BindingTime { .. } | Error::TooLarge) => return,
        Err(error) => panic!("{error:?}"),
    };
    residua_ir::verify(&module).unwrap();
    residua_ir::optimize(&mut module);
    residua_ir::verify(&module).unwrap();
    let printed = residua_ir::print::ocaml(&module);
    if let Err(diagnostic) = residua_typing::check_source(&printed) {
        panic!("the printed residual is rejected: {}", diagnostic.rendered);
    }
}
