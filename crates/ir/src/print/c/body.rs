//! One function's blocks as C statements.

use super::{Unit, c_type, member, result_type};
use crate::print::Inexpressible;
use crate::{BlockId, Cfg, Edge, FuncId, Function, Inst, Op, Terminator, ValueId};
use cranelift_entity::EntityRef;
use residua_core::prim::is_text;
use residua_core::{Binary, Type, TypeId, Unary};
use std::fmt::Write;

pub struct Body<'a, 'm> {
    unit: &'a mut Unit<'m>,
    id: FuncId,
    function: &'m Function,
}

impl<'a, 'm> Body<'a, 'm> {
    /// The declarations of its variables, parameters aside, and its statements.
    pub fn print(unit: &'a mut Unit<'m>, id: FuncId) -> Result<(String, String), Inexpressible> {
        let function = &unit.module.functions[id];
        let mut body = Self { unit, id, function };
        let (mut variables, mut code) = (String::new(), String::new());
        for &at in Cfg::new(function).order() {
            let block = &function.blocks[at];
            for value in block.definitions().skip(if at == function.entry { block.params.len() } else { 0 }) {
                _ = writeln!(variables, "  {} {};", c_type(function.ty(value)), body.value(value));
            }
            if at != function.entry || body.unit.groups[id.index()].is_some() {
                _ = writeln!(code, "{}:", body.label(at));
            }
            for inst in &block.insts {
                _ = writeln!(code, "  {}", body.inst(inst)?);
            }
            _ = writeln!(code, "  {}", body.terminator(&block.end));
        }
        Ok((variables, code))
    }

    fn label(&self, block: BlockId) -> String {
        format!("{}{block}", self.unit.scope(self.id))
    }

    fn value(&mut self, value: ValueId) -> String {
        match self.function.values[value].constant {
            Some(constant) => self.unit.constants.expression(constant, self.function.ty(value)),
            None => self.unit.variable(self.id, value),
        }
    }

    fn values(&mut self, values: &[ValueId]) -> Vec<String> {
        values.iter().map(|&value| self.value(value)).collect()
    }

    /// The caller looks at the exception before the results.
    fn abandon(&self) -> String {
        let results = &self.function.results;
        if results.len() == 1 {
            "return 0;".into()
        } else {
            format!("return ({}){{}};", result_type(results))
        }
    }

    fn inst(&mut self, inst: &Inst) -> Result<String, Inexpressible> {
        let args = self.values(&inst.args);
        let type_of = |at: usize| self.function.ty(inst.args[at]);
        let result = inst.result.map_or(TypeId::UNIT, |result| self.function.ty(result));
        let name = inst.result.map_or(String::new(), |result| self.unit.variable(self.id, result));
        let size = || if is_text(type_of(0)) { 1 } else { 8 };
        let element = |ty| match size() {
            1 => format!("BYTES({})[{}]", args[0], args[1]),
            _ => format!("{}->slots[{}].{}", args[0], args[1], member(ty)),
        };
        let value = match (inst.op, &args[..]) {
            (Op::Unary(op), [a]) => unary(op, a),
            (Op::Binary(op), [a, b]) => binary(op, a, b),
            (Op::Select, [test, yes, no]) => format!("{test} ? {yes} : {no}"),
            (Op::Check, [test, exception]) => {
                return Ok(format!(
                    "if (__builtin_expect(!{test}, 0)) {{ cx->exception = {exception}; {} }}",
                    self.abandon()
                ));
            }
            (Op::Construct { .. } | Op::Array, _) => {
                let head = if let Op::Construct { tag } = inst.op { tag as usize } else { args.len() };
                let stores = args
                    .iter()
                    .enumerate()
                    .map(|(at, arg)| format!(", {name}->slots[{at}].{} = {arg}", member(type_of(at))));
                format!("allocate(cx, {head}, {}, 8){}", args.len(), stores.collect::<String>())
            }
            (Op::Tag | Op::Length, [object]) => format!("{object}->head"),
            (Op::Field { index, .. }, [data]) => format!("{data}->slots[{index}].{}", member(result)),
            (Op::SetField { index, .. }, [data, value]) => {
                return Ok(format!("{data}->slots[{index}].{} = {value};", member(type_of(1))));
            }
            (Op::Get, _) => element(result),
            (Op::Set, [.., value]) => return Ok(format!("{} = {value};", element(type_of(2)))),
            (Op::Make, [length, byte]) if is_text(result) => format!("make_bytes(cx, {length}, {byte})"),
            (Op::Make, [length, item]) => {
                format!("make_array(cx, {length}, (value){{.{} = {item}}})", member(type_of(1)))
            }
            (Op::Sub, _) => format!("slice(cx, {}, {})", args.join(", "), size()),
            (Op::Blit, _) => return Ok(format!("blit({}, {});", args.join(", "), size())),
            (Op::Concat, [a, b]) => format!("concat(cx, {a}, {b})"),
            (Op::TextEqual, [a, b]) => format!("text_equal({a}, {b})"),
            (Op::TextCompare, [a, b]) => format!("text_compare({a}, {b})"),
            (Op::Same, [a, b]) => self.same(type_of(0), a, b),
            (Op::FloatToString, [a]) => format!("float_to_string(cx, {a})"),
            _ => {
                let why = "the C back end cannot express `float_of_string`: C's `strtod` accepts other texts than OCaml does";
                return Err(Inexpressible(why.into()));
            }
        };
        Ok(format!("{name} = {value};"))
    }

    /// Objects without contents are the same wherever they are.
    fn same(&self, ty: TypeId, a: &str, b: &str) -> String {
        let heads: Vec<usize> = match &self.unit.module.types[ty] {
            Type::Array(_) => vec![0],
            Type::Data(data) => {
                (0..data.constructors.len()).filter(|&tag| data.constructors[tag].fields.is_empty()).collect()
            }
            _ => Vec::new(),
        };
        heads.iter().fold(format!("{a} == {b}"), |text, head| {
            format!("{text} || ({a}->head == {head} && {b}->head == {head})")
        })
    }

    /// Assigns all at once, and jumps.
    fn jump(&mut self, callee: FuncId, to: BlockId, args: &[ValueId]) -> String {
        let target = &self.unit.module.functions[callee];
        let params = &target.blocks[to].params;
        let moves: Vec<_> =
            params.iter().zip(args).filter(|(param, arg)| callee != self.id || param != arg).collect();
        let (mut reads, mut writes) = (String::new(), String::new());
        for (at, &(&param, &arg)) in moves.iter().enumerate() {
            let mut source = self.value(arg);
            if moves.len() > 1 && !self.function.is_constant(arg) {
                _ = write!(reads, "{} t{at} = {source}; ", c_type(target.ty(param)));
                source = format!("t{at}");
            }
            _ = write!(writes, "{} = {source}; ", self.unit.variable(callee, param));
        }
        let goto = format!("goto {}{to};", self.unit.scope(callee));
        if moves.is_empty() { goto } else { format!("{{ {reads}{writes}{goto} }}") }
    }

    fn edge(&mut self, edge: &Edge) -> String {
        self.jump(self.id, edge.to, &edge.args)
    }

    fn terminator(&mut self, end: &Terminator) -> String {
        let operands = self.values(end.operands());
        let call = |unit: &Unit, callee| {
            format!("{}({})", unit.name(callee), [&["cx".into()], &operands[..]].concat().join(", "))
        };
        match *end {
            Terminator::Jump(ref edge) => self.edge(edge),
            Terminator::Branch { ref yes, ref no, .. } => {
                format!("if ({}) {} else {}", operands[0], self.edge(yes), self.edge(no))
            }
            Terminator::Switch { ref cases, ref default, .. } => {
                let mut text = format!("switch ({}) {{\n", operands[0]);
                for (key, edge) in cases {
                    let key = if *key == i64::MIN { "INT64_MIN".into() } else { key.to_string() };
                    _ = writeln!(text, "  case {key}: {}", self.edge(edge));
                }
                format!("{text}  default: {}\n  }}", self.edge(default))
            }
            Terminator::Call { callee, returned, raised, .. } => {
                let (results, call) =
                    (self.values(&self.function.blocks[returned].params), call(self.unit, callee));
                let mut text = if let [only] = &results[..] {
                    format!("{only} = {call};")
                } else {
                    let copies: String =
                        results.iter().zip(0..).map(|(name, at)| format!(" {name} = r.r{at};")).collect();
                    format!(
                        "{{ {} r = {call}; (void)r;{copies} }}",
                        result_type(&self.unit.module.functions[callee].results)
                    )
                };
                if let Some(raised) = raised {
                    let exception = self.value(self.function.blocks[raised].params[0]);
                    _ = write!(
                        text,
                        "\n  if (({exception} = cx->exception)) {{ cx->exception = NULL; goto {}; }}",
                        self.label(raised)
                    );
                } else if self.unit.can_raise[callee.index()] {
                    _ = write!(text, "\n  if (cx->exception) {}", self.abandon());
                }
                format!("{text}\n  goto {};", self.label(returned))
            }
            Terminator::TailCall { callee, ref args } if self.unit.groups[self.id.index()].is_some() => {
                self.jump(callee, self.unit.module.functions[callee].entry, args)
            }
            Terminator::TailCall { callee, .. } => format!("return {};", call(self.unit, callee)),
            Terminator::Return(_) if operands.len() == 1 => format!("return {};", operands[0]),
            Terminator::Return(_) => {
                format!("return ({}){{{}}};", result_type(&self.function.results), operands.join(", "))
            }
            Terminator::Raise(_) => format!("cx->exception = {}; {}", operands[0], self.abandon()),
            Terminator::Unreachable => "__builtin_unreachable();".into(),
        }
    }
}

fn unary(op: Unary, a: &str) -> String {
    match op {
        Unary::Not => format!("!{a}"),
        Unary::Code | Unary::FloatOfInt => a.into(),
        Unary::Chr => format!("{a} & 255"),
        Unary::IntOfFloat => format!("int_of_float({a})"),
        Unary::FloatBits => format!("(value){{.f = {a}}}.i"),
        Unary::FloatOfBits => format!("(value){{.i = {a}}}.f"),
        Unary::FNeg => format!("-(double){a}"),
        Unary::Math(math) => format!("{}({a})", format!("{math:?}").to_lowercase()),
        Unary::FAbs | Unary::Sqrt | Unary::Floor | Unary::Ceil | Unary::Trunc => {
            format!("{}({a})", format!("{op:?}").to_lowercase())
        }
    }
}

fn binary(op: Binary, a: &str, b: &str) -> String {
    use Binary::*;
    let operator = match op {
        Add => return format!("WRAP({a}, +, {b})"),
        Sub => return format!("WRAP({a}, -, {b})"),
        Mul => return format!("WRAP({a}, *, {b})"),
        Lsl => return format!("WRAP({a}, <<, {b} & 63)"),
        Lsr => return format!("WRAP({a}, >>, {b} & 63)"),
        Asr => return format!("(int64_t){a} >> ({b} & 63)"),
        Below => return format!("(uint64_t){a} < (uint64_t){b}"),
        Div => return format!("quotient({a}, {b})"),
        Rem => return format!("modulo({a}, {b})"),
        FRem => return format!("fmod({a}, {b})"),
        Pow | Atan2 | Hypot | CopySign => return format!("{}({a}, {b})", format!("{op:?}").to_lowercase()),
        FDiv => return format!("(double){a} / {b}"),
        And => "&",
        Or => "|",
        Xor => "^",
        FAdd => "+",
        FSub => "-",
        FMul => "*",
        Eq | FEq => "==",
        Ne | FNe => "!=",
        Lt | FLt => "<",
        Le | FLe => "<=",
    };
    format!("{a} {operator} {b}")
}
