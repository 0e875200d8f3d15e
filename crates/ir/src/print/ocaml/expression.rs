//! Values and instructions as OCaml expressions.

use super::statement::Body;
use super::text::{Level, Text};
use crate::print::names::lowercase;
use crate::{Inst, Op, ValueId};
use residua_core::{Binary, DataKind, Math, TypeId, Unary};

impl Body<'_, '_> {
    pub fn local(&mut self, wanted: &str) -> String {
        let name = self.names.fresh_outside(wanted, &self.program.names);
        self.program.locals.take(&name);
        name
    }

    pub fn name(&mut self, value: ValueId) -> String {
        let value = *self.plan.bound_as.get(&value).unwrap_or(&value);
        if self.value_names[value].is_empty() {
            let wanted = lowercase(self.function.values[value].name.as_deref().unwrap_or(""), "v");
            self.value_names[value] = self.local(&wanted);
        }
        self.value_names[value].clone()
    }

    /// A pattern for a value.
    pub fn binder(&mut self, value: ValueId) -> Text {
        Text::atom(if self.plan.is_used(value) { self.name(value) } else { "_".into() })
    }

    pub fn value(&mut self, value: ValueId) -> Text {
        match (self.function.values[value].constant, self.plan.nested[value]) {
            (Some(constant), _) => self.program.constant(constant, self.function.ty(value)),
            (_, Some(inst)) => self.inst(inst),
            _ => Text::atom(self.name(value)),
        }
    }

    pub fn values(&mut self, values: &[ValueId]) -> Vec<Text> {
        values.iter().map(|&value| self.value(value)).collect()
    }

    /// The test, or its negation.
    pub fn test(&mut self, test: ValueId, holds: bool) -> Text {
        match self.plan.nested[test].map(|inst| (inst.op, &inst.args[..])) {
            _ if holds => self.value(test),
            Some((Op::Unary(Unary::Not), &[inner])) => self.value(inner),
            Some((Op::Binary(op), &[a, b])) if let Some(text) = self.comparison(op, a, b, false) => text,
            _ => Text::apply("not", [self.value(test)]),
        }
    }

    pub fn inst(&mut self, inst: &Inst) -> Text {
        let args = &inst.args[..];
        let source = args.first().map_or(TypeId::UNIT, |&arg| self.function.ty(arg));
        let result = inst.result.map_or(TypeId::UNIT, |result| self.function.ty(result));
        let function = match inst.op {
            Op::Unary(op) => return self.unary(op, args[0]),
            Op::Binary(op) => return self.binary(op, args[0], args[1]),
            Op::Select => {
                let [test, yes, no] = [0, 1, 2].map(|at| self.value(args[at]).at(Level::Or));
                return Text::new(Level::Loose, format!("if {test} then {yes} else {no}"));
            }
            Op::Check => {
                let (fails, raise) = (self.test(args[0], false), Text::apply("raise", [self.value(args[1])]));
                return Text::new(Level::Loose, format!("if {} then {}", fails.at(Level::Or), raise.text));
            }
            Op::Construct { tag } => {
                let fields = self.values(args).into_iter().map(Some).collect();
                return self.program.declarations.build(result, tag, fields);
            }
            Op::Field { tag, index } | Op::SetField { tag, index } => return self.field(tag, index, args),
            Op::Array => return Text::enclosed("[|", self.values(args), ";", "|]"),
            Op::Get | Op::Set if source != TypeId::BYTES => {
                let (sequence, index) =
                    (self.value(args[0]).at(Level::Atom), self.value(args[1]).at(Level::Or));
                let place = if source == TypeId::STRING {
                    format!("{sequence}.[{index}]")
                } else {
                    format!("{sequence}.({index})")
                };
                return self.access(place, args.get(2));
            }
            Op::Sub if (source, result) == (TypeId::STRING, TypeId::BYTES) => {
                return Text::apply("Bytes.of_string", [Text::apply("String.sub", self.values(args))]);
            }
            Op::Concat => return self.infix(args[0], "^", Level::Concat, args[1]),
            Op::TextEqual => return self.infix(args[0], "=", Level::Compare, args[1]),
            Op::Same => return self.infix(args[0], "==", Level::Compare, args[1]),
            Op::Tag => self.program.tag_function(source),
            Op::Length => format!("{}.length", module_of(source)),
            Op::Get => "Bytes.get".into(),
            Op::Set => "Bytes.set".into(),
            Op::Make => format!("{}.make", module_of(result)),
            Op::Sub if source != result => "Bytes.sub_string".into(),
            Op::Sub => format!("{}.sub", module_of(source)),
            Op::Blit if source == TypeId::STRING => "Bytes.blit_string".into(),
            Op::Blit => format!("{}.blit", module_of(source)),
            Op::TextCompare => "compare".into(),
            Op::FloatToString => "string_of_float".into(),
            Op::IsFloatText => self.program.is_float_text(),
            Op::FloatOfString => "float_of_string".into(),
        };
        Text::apply(&function, self.values(args))
    }

    fn access(&mut self, place: String, stored: Option<&ValueId>) -> Text {
        match stored {
            Some(&value) => {
                Text::new(Level::Loose, format!("{place} <- {}", self.value(value).at(Level::Or)))
            }
            None => Text::atom(place),
        }
    }

    /// Of a record, or a mutable one of a constructor. Patterns bind the rest.
    fn field(&mut self, tag: u32, index: u32, args: &[ValueId]) -> Text {
        let (ty, data) = (self.function.ty(args[0]), self.value(args[0]).at(Level::Atom));
        if self.program.module.types.data(ty).is_some_and(|data| data.kind == DataKind::Ref) {
            return match args.get(1) {
                Some(&value) => {
                    Text::new(Level::Loose, format!("{data} := {}", self.value(value).at(Level::Or)))
                }
                // `!` binds tighter than a dot or another `!` would lead one to expect.
                None if data.contains(['.', '!']) => Text::atom(format!("!({data})")),
                None => Text::atom(format!("!{data}")),
            };
        }
        let (constructor, label) = self.program.declarations.label(ty, tag, index);
        if constructor.is_empty() {
            return self.access(format!("{data}.{label}"), args.get(1));
        }
        let record = self.local("r");
        let access = self.access(format!("{record}.{label}"), args.get(1)).text;
        Text::atom(format!("(match {data} with {constructor} {record} -> {access} | _ -> assert false)"))
    }

    fn unary(&mut self, op: Unary, arg: ValueId) -> Text {
        if op == Unary::Not {
            return self.test(arg, false);
        }
        let operand = self.value(arg);
        let function = match op {
            Unary::Code if self.function.ty(arg) == TypeId::BOOL => {
                return Text::new(Level::Loose, format!("if {} then 1 else 0", operand.at(Level::Or)));
            }
            Unary::Chr => {
                return Text::apply(
                    "Char.chr",
                    [Text::infix(operand, "land", Level::Product, Text::int(255))],
                );
            }
            Unary::FloatBits => {
                return Text::apply("Int64.to_int", [Text::apply("Int64.bits_of_float", [operand])]);
            }
            Unary::FloatOfBits => {
                return Text::apply("Int64.float_of_bits", [Text::apply("Int64.of_int", [operand])]);
            }
            Unary::FNeg => return Text::new(Level::Loose, format!("-. {}", operand.at(Level::Apply))),
            Unary::Code => "Char.code".into(),
            Unary::FloatOfInt => "float_of_int".into(),
            Unary::IntOfFloat => "int_of_float".into(),
            Unary::FAbs => "abs_float".into(),
            Unary::Trunc => "Float.trunc".into(),
            Unary::Math(math @ (Math::Round | Math::Log2 | Math::Log1p | Math::Expm1)) => {
                format!("Float.{}", format!("{math:?}").to_lowercase())
            }
            Unary::Math(math) => format!("{math:?}").to_lowercase(),
            Unary::Not | Unary::Sqrt | Unary::Floor | Unary::Ceil => format!("{op:?}").to_lowercase(),
        };
        Text::apply(&function, [operand])
    }

    fn binary(&mut self, op: Binary, a: ValueId, b: ValueId) -> Text {
        use Binary::*;
        if let Some(text) = self.comparison(op, a, b, true) {
            return text;
        }
        let on_bools = self.function.ty(a) == TypeId::BOOL;
        let (operator, level) = match op {
            Add if let Some(number @ -0xFFFF_FFFF..0) = self.function.int(b) => {
                return Text::infix(self.value(a), "-", Level::Sum, Text::int(-number));
            }
            And if on_bools => ("&&", Level::And),
            Or if on_bools => ("||", Level::Or),
            Xor if on_bools => ("<>", Level::Compare),
            Add => ("+", Level::Sum),
            Sub => ("-", Level::Sum),
            Mul => ("*", Level::Product),
            Div => ("/", Level::Product),
            Rem => ("mod", Level::Product),
            And => ("land", Level::Product),
            Or => ("lor", Level::Product),
            Xor => ("lxor", Level::Product),
            Lsl => ("lsl", Level::Shift),
            Lsr => ("lsr", Level::Shift),
            Asr => ("asr", Level::Shift),
            FAdd => ("+.", Level::Sum),
            FSub => ("-.", Level::Sum),
            FMul => ("*.", Level::Product),
            FDiv => ("/.", Level::Product),
            Pow => ("**", Level::Shift),
            FRem => ("mod_float", Level::Apply),
            Atan2 => ("atan2", Level::Apply),
            Hypot => ("Float.hypot", Level::Apply),
            CopySign => ("Float.copy_sign", Level::Apply),
            Eq | FEq => ("=", Level::Compare),
            Ne | FNe => ("<>", Level::Compare),
            Lt | FLt | Below => ("<", Level::Compare),
            Le | FLe => ("<=", Level::Compare),
        };
        if level == Level::Apply {
            Text::apply(operator, self.values(&[a, b]))
        } else {
            self.infix(a, operator, level, b)
        }
    }

    /// A comparison of integers, or its negation.
    fn comparison(&mut self, op: Binary, a: ValueId, b: ValueId, holds: bool) -> Option<Text> {
        let operator = match (op, holds) {
            (Binary::Eq, true) | (Binary::Ne, false) => "=",
            (Binary::Ne, true) | (Binary::Eq, false) => "<>",
            (Binary::Lt | Binary::Below, true) => "<",
            (Binary::Lt | Binary::Below, false) => ">=",
            (Binary::Le, true) => "<=",
            (Binary::Le, false) => ">",
            _ => return None,
        };
        let is_signed = op != Binary::Below || self.function.ty(a) != TypeId::INT;
        Some(if is_signed || (self.plan.is_natural(a) && self.plan.is_natural(b)) {
            self.infix(a, operator, Level::Compare, b)
        } else if self.plan.is_natural(b) {
            let (sign, joint, level) = if holds { (">=", "&&", Level::And) } else { ("<", "||", Level::Or) };
            let sign = Text::infix(self.value(a), sign, Level::Compare, Text::int(0));
            Text::infix(sign, joint, level, self.infix(a, operator, Level::Compare, b))
        } else {
            let [a, b] =
                [a, b].map(|value| Text::infix(self.value(value), "+", Level::Sum, Text::int(i64::MIN)));
            Text::infix(a, operator, Level::Compare, b)
        })
    }

    fn infix(&mut self, a: ValueId, operator: &'static str, level: Level, b: ValueId) -> Text {
        Text::infix(self.value(a), operator, level, self.value(b))
    }
}

fn module_of(sequence: TypeId) -> &'static str {
    match sequence {
        TypeId::STRING => "String",
        TypeId::BYTES => "Bytes",
        _ => "Array",
    }
}
