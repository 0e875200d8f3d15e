//! A module as one C translation unit, with a label for each block. `docs/c-backend.md` has the calling
//! convention.

mod body;
mod constants;

use super::Inexpressible;
use super::ir::type_name;
use super::names::identifier;
use crate::graph::Partition;
use crate::{Cfg, FuncId, Function, Module, Terminator};
use body::Body;
use constants::Constants;
use cranelift_entity::EntityRef;
use residua_core::TypeId;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

/// GNU C that defines `residua_run`, with the same checks and results as native code.
pub fn c(module: &Module) -> Result<String, Inexpressible> {
    let functions = module.reachable_functions();
    let mut unit = Unit {
        module,
        constants: Constants::default(),
        can_raise: module.raising_functions(),
        groups: tail_call_groups(module, &functions),
    };
    let mut declarations = String::new();
    for results in
        functions.iter().map(|&id| &module.functions[id].results).filter(|results| results.len() != 1)
    {
        let fields: String =
            results.iter().zip(0..).map(|(&ty, at)| format!(" {} r{at};", c_type(ty))).collect();
        let declaration = format!("typedef struct {{{fields} }} {};\n", result_type(results));
        if !declarations.contains(&declaration) {
            declarations += &declaration;
        }
    }
    let mut members: BTreeMap<FuncId, Vec<FuncId>> = BTreeMap::new();
    for &id in &functions {
        _ = writeln!(declarations, "{};", unit.signature(id));
        members.entry(unit.groups[id.index()].unwrap_or(id)).or_default().push(id);
    }
    let mut code = String::new();
    for (leader, members) in members {
        code += &if unit.groups[leader.index()].is_some() {
            unit.group(leader, &members)?
        } else {
            unit.function(leader)?
        };
    }
    let (heading, entry) = (unit.heading(), unit.entry());
    Ok(format!(
        "{heading}{}\n{}\n{declarations}\n{code}{entry}",
        include_str!("runtime.c"),
        unit.constants.text(module)
    ))
}

struct Unit<'a> {
    module: &'a Module,
    constants: Constants,
    can_raise: Vec<bool>,
    groups: Vec<Option<FuncId>>,
}

impl Unit<'_> {
    fn name(&self, id: FuncId) -> String {
        format!("{id}_{}", word(&self.module.functions[id].name))
    }

    fn signature(&self, id: FuncId) -> String {
        let function = &self.module.functions[id];
        let params = function
            .params()
            .iter()
            .map(|&param| format!(", {} {}", c_type(function.ty(param)), self.variable(id, param)));
        format!(
            "static {} {}(residua_context *cx{})",
            result_type(&function.results),
            self.name(id),
            params.collect::<String>()
        )
    }

    /// Within a group, the function's id keeps names apart.
    fn scope(&self, id: FuncId) -> String {
        self.groups[id.index()].map_or(String::new(), |_| format!("{id}_"))
    }

    fn variable(&self, id: FuncId, value: crate::ValueId) -> String {
        let name =
            self.module.functions[id].values[value].name.as_deref().map(word).filter(|name| !name.is_empty());
        format!("{}{value}{}", self.scope(id), name.map_or(String::new(), |name| format!("_{name}")))
    }

    fn function(&mut self, id: FuncId) -> Result<String, Inexpressible> {
        let (variables, code) = Body::print(self, id)?;
        let calls = self.module.functions[id].blocks.values().any(|block| block.end.callee().is_some());
        Ok(format!(
            "{} {{\n{variables}{}{code}}}\n\n",
            self.signature(id),
            if calls { "  CHECK_STACK;\n" } else { "" }
        ))
    }

    /// C does not promise tail calls, so functions that go round by them share one C function.
    fn group(&mut self, leader: FuncId, members: &[FuncId]) -> Result<String, Inexpressible> {
        let (mut variables, mut entries, mut code, mut wrappers) =
            (String::new(), String::new(), String::new(), String::new());
        for &id in members {
            let function = &self.module.functions[id];
            let (own_variables, own_code) = Body::print(self, id)?;
            variables += &own_variables;
            code += &own_code;
            let mut args = String::new();
            _ = write!(entries, "  case {}:", id.index());
            for (at, &param) in function.params().iter().enumerate() {
                let (name, ty) = (self.variable(id, param), function.ty(param));
                _ = writeln!(variables, "  {} {name};", c_type(ty));
                _ = write!(entries, " {name} = args[{at}].{};", member(ty));
                _ = write!(args, "{{.{} = {name}}}, ", member(ty));
            }
            _ = writeln!(entries, " goto {id}_{};", function.entry);
            let call = format!("group_{leader}(cx, {}, (value[]){{{args}{{0}}}})", id.index());
            _ = writeln!(wrappers, "{} {{\n  return {call};\n}}\n", self.signature(id));
        }
        let results = result_type(&self.module.functions[leader].results);
        let head =
            format!("static {results} group_{leader}(residua_context *cx, int which, const value *args)");
        Ok(format!(
            "{head} {{\n{variables}  CHECK_STACK;\n  switch (which) {{\n{entries}  default: __builtin_unreachable();\n  }}\n{code}}}\n\n{wrappers}"
        ))
    }

    fn heading(&self) -> String {
        let entry = &self.module.functions[self.module.entry];
        let describe = |ty| format!("{} : {}", member(ty), type_name(&self.module.types, ty, 3));
        let mut text = format!(
            "// The residual of {}. Compile with -O2 -ffp-contract=off, and link with -lm.\n",
            word(&entry.name)
        );
        for (at, &param) in entry.params().iter().enumerate() {
            let name = entry.values[param]
                .name
                .as_deref()
                .and_then(identifier)
                .map_or(String::new(), |name| format!(" ({name})"));
            _ = writeln!(text, "//   args[{at}].{}{name}", describe(entry.ty(param)));
        }
        text + &format!("//   result->{}\n\n", describe(entry.results[0]))
    }

    fn entry(&self) -> String {
        let entry = &self.module.functions[self.module.entry];
        let args: String = entry
            .params()
            .iter()
            .enumerate()
            .map(|(at, &param)| format!(", args[{at}].{}", member(entry.ty(param))))
            .collect();
        let names =
            self.module.types.constructors(TypeId::EXN).iter().map(|c| constants::string(c.name.as_bytes()));
        let (names, result, name) =
            (names.collect::<Vec<_>>().join(", "), member(entry.results[0]), self.name(self.module.entry));
        format!(
            "const char *const residua_exceptions[] = {{{names}}};

int residua_run(residua_context *cx, const residua_value *args, residua_value *result) {{
  // Called through a pointer, so that it is not inlined next to setjmp and pessimised.
  __typeof__({name}) *volatile entry = {name};
  cx->exception = NULL;
  cx->stack_end = (uintptr_t)__builtin_frame_address(0) - (cx->stack_limit ? cx->stack_limit : 4 << 20);
  switch (setjmp(cx->escape)) {{
  case RESIDUA_MEMORY: return RESIDUA_MEMORY;
  case RESIDUA_STACK: return RESIDUA_STACK;
  }}
  result->{result} = entry(cx{args});
  if (!cx->exception) return RESIDUA_RETURNED;
  result->p = cx->exception;
  return RESIDUA_RAISED;
}}
"
        )
    }
}

/// For each function on or after a cycle of tail calls, one function that stands for all connected to it.
fn tail_call_groups(module: &Module, functions: &[FuncId]) -> Vec<Option<FuncId>> {
    let tail_callees = |function: &Function| -> BTreeSet<FuncId> {
        let cfg = Cfg::new(function);
        let ends = cfg.order().iter().map(|&block| &function.blocks[block].end);
        ends.filter(|end| matches!(end, Terminator::TailCall { .. })).filter_map(Terminator::callee).collect()
    };
    let mut callees: BTreeMap<_, _> =
        functions.iter().map(|&id| (id, tail_callees(&module.functions[id]))).collect();
    let mut callers = vec![0; module.functions.len()];
    callees.values().flatten().for_each(|callee| callers[callee.index()] += 1);
    let mut free: Vec<_> = functions.iter().copied().filter(|id| callers[id.index()] == 0).collect();
    while let Some(id) = free.pop() {
        for callee in callees.remove(&id).unwrap_or_default() {
            callers[callee.index()] -= 1;
            free.extend((callers[callee.index()] == 0).then_some(callee));
        }
    }
    let mut groups = Partition::new(module.functions.len());
    for (id, callees) in &callees {
        callees.iter().for_each(|callee| groups.join(id.as_u32(), callee.as_u32()));
    }
    module
        .functions
        .keys()
        .map(|id| callees.contains_key(&id).then(|| FuncId::from_u32(groups.find(id.as_u32()))))
        .collect()
}

fn word(name: &str) -> String {
    name.chars().filter(|&c| c.is_ascii_alphanumeric() || c == '_').collect()
}

/// The member of `residua_value` that holds a type.
fn member(ty: TypeId) -> char {
    match ty {
        TypeId::FLOAT => 'f',
        _ if ty.is_scalar() => 'i',
        _ => 'p',
    }
}

fn c_type(ty: TypeId) -> &'static str {
    match member(ty) {
        'f' => "double",
        'i' => "int64_t",
        _ => "object",
    }
}

fn result_type(results: &[TypeId]) -> String {
    match results {
        &[only] => c_type(only).into(),
        _ => format!("results_{}", results.iter().map(|&ty| member(ty)).collect::<String>()),
    }
}
