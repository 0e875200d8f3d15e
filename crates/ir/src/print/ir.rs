//! The IR as text, for people to read. Nothing parses it.

use crate::{BlockId, Cfg, Constant, Edge, Function, Inst, Module, Op, Terminator, ValueId};
use cranelift_entity::EntitySet;
use residua_core::{DataKind, Datum, DatumId, Ground, Type, TypeId, Types};
use std::fmt::Write;

/// How many items or bytes of a datum are shown.
const SHOWN: usize = 32;

/// The reachable functions, then the constant data that they name.
pub fn ir(module: &Module) -> String {
    let mut printer = Printer { module, text: String::new(), data: Vec::new(), seen: EntitySet::new() };
    for id in module.reachable_functions() {
        let function = &module.functions[id];
        let results = list(function.results.iter().map(|&ty| type_name(&module.types, ty, 3)));
        _ = writeln!(printer.text, "function {id} {} -> ({results})", function.name);
        Cfg::new(function).order().iter().for_each(|&block| printer.block(function, block));
        printer.text.push('\n');
    }
    let mut next = 0;
    while let Some(&id) = printer.data.get(next) {
        next += 1;
        printer.datum(id);
    }
    printer.text.truncate(printer.text.trim_end().len());
    printer.text + "\n"
}

struct Printer<'a> {
    module: &'a Module,
    text: String,
    data: Vec<DatumId>,
    seen: EntitySet<DatumId>,
}

impl Printer<'_> {
    fn block(&mut self, function: &Function, id: BlockId) {
        let block = &function.blocks[id];
        let params = list(block.params.iter().map(|&param| self.definition(function, param)));
        _ = if params.is_empty() {
            writeln!(self.text, "{id}:")
        } else {
            writeln!(self.text, "{id}({params}):")
        };
        block.insts.iter().for_each(|inst| self.inst(function, inst));
        let operands = self.values(function, block.end.operands());
        let end = match &block.end {
            Terminator::Jump(edge) => format!("jump {}", self.edge(function, edge)),
            Terminator::Branch { yes, no, .. } => {
                format!("branch {operands}, {}, {}", self.edge(function, yes), self.edge(function, no))
            }
            Terminator::Switch { cases, default, .. } => {
                let cases =
                    list(cases.iter().map(|(key, edge)| format!("{key}: {}", self.edge(function, edge))));
                format!("switch {operands} [{cases}], {}", self.edge(function, default))
            }
            Terminator::Call { callee, returned, raised, .. } => {
                let raised = raised.map_or(String::new(), |raised| format!(", raised {raised}"));
                format!("call {callee}({operands}), {returned}{raised}")
            }
            Terminator::TailCall { callee, .. } => format!("tail_call {callee}({operands})"),
            Terminator::Return(_) => format!("return {operands}"),
            Terminator::Raise(_) => format!("raise {operands}"),
            Terminator::Unreachable => "unreachable".into(),
        };
        _ = writeln!(self.text, "  {}", end.trim_end());
    }

    fn inst(&mut self, function: &Function, inst: &Inst) {
        let op = match inst.op {
            Op::Unary(op) => format!("{op:?}"),
            Op::Binary(op) => format!("{op:?}"),
            Op::Construct { tag } => format!("construct.{tag}"),
            Op::Field { tag, index } => format!("field.{tag}.{index}"),
            Op::SetField { tag, index } => format!("setfield.{tag}.{index}"),
            Op::Sub => "slice".into(),
            op => format!("{op:?}"),
        };
        let result = inst.result.map_or(String::new(), |result| self.definition(function, result) + " = ");
        let args = self.values(function, &inst.args);
        _ = writeln!(self.text, "  {result}{} {args}", op.to_lowercase());
    }

    fn definition(&self, function: &Function, id: ValueId) -> String {
        let value = &function.values[id];
        let name = value.name.as_ref().map_or(String::new(), |name| format!(" {name}"));
        format!("{id}{name}: {}", type_name(&self.module.types, value.ty, 3))
    }

    fn edge(&mut self, function: &Function, edge: &Edge) -> String {
        let args = self.values(function, &edge.args);
        if args.is_empty() { edge.to.to_string() } else { format!("{}({args})", edge.to) }
    }

    fn values(&mut self, function: &Function, values: &[ValueId]) -> String {
        list(values.iter().map(|&value| match (function.values[value].constant, function.ty(value)) {
            (None, _) => value.to_string(),
            (Some(Constant::Unused), _) => "unused".into(),
            (Some(Constant::Ground(Ground::Int(number))), TypeId::BOOL) => (number != 0).to_string(),
            (Some(Constant::Ground(Ground::Int(_))), TypeId::UNIT) => "()".into(),
            (Some(Constant::Ground(ground)), _) => self.ground(ground),
        }))
    }

    fn ground(&mut self, ground: Ground) -> String {
        match ground {
            Ground::Int(number) => number.to_string(),
            Ground::Float(bits) => format!("{:?}", f64::from_bits(bits)),
            Ground::Tag(tag) => format!("#{tag}"),
            Ground::Ref(id) => {
                if self.module.data.is_valid(id) && self.seen.insert(id) {
                    self.data.push(id);
                }
                id.to_string()
            }
        }
    }

    fn datum(&mut self, id: DatumId) {
        let module = self.module;
        let mut some = |items: &[Ground]| list(items.iter().take(SHOWN).map(|&item| self.ground(item)));
        let (shown, length) = match &module.data[id] {
            Datum::Text(text) => {
                (format!("\"{}\"", text[..text.len().min(SHOWN)].escape_ascii()), text.len())
            }
            Datum::Block { tag, fields } => (format!("#{tag}({})", some(fields)), fields.len()),
            Datum::Array(items) => (format!("[{}]", some(items)), items.len()),
        };
        let rest = if length > SHOWN { format!(" and {} more", length - SHOWN) } else { String::new() };
        _ = writeln!(self.text, "{id} = {shown}{rest}");
    }
}

fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

/// Types can be exponentially large, so only `depth` levels are spelt out.
pub(super) fn type_name(types: &Types, ty: TypeId, depth: u32) -> String {
    let inner = |&ty: &TypeId| type_name(types, ty, depth - 1);
    match &types[ty] {
        Type::Array(element) if depth > 0 => format!("{} array", inner(element)),
        Type::Data(data) if depth > 0 => match (data.kind, &data.arguments[..]) {
            (DataKind::Tuple, _) if types.fields(ty, 0).len() <= 6 => {
                let parts: Vec<_> = types.fields(ty, 0).iter().map(|field| inner(&field.ty)).collect();
                format!("({})", parts.join(" * "))
            }
            (DataKind::Tuple, _) => ty.to_string(),
            (_, [argument]) => format!("{} {}", inner(argument), data.name),
            _ => data.name.to_string(),
        },
        Type::Array(_) | Type::Data(_) | Type::Fun(..) | Type::Opaque(_) => ty.to_string(),
        plain => format!("{plain:?}").to_lowercase(),
    }
}
