//! A normal form in the terms of the source language: what OCaml text and JSON terms have in common.

use residua_core::{Binary, Data, DataKind, Math, Prim, TypeId, Types, Unary};
use residua_specialize::{Form, NormalForm, Part, Variable};
use residua_typing::type_name;
use std::collections::HashMap;

pub struct Surface {
    /// Parts refer to these by position.
    pub nodes: Vec<(Shape, Vec<Part>)>,
    pub root: usize,
    /// Every variable is below this.
    pub variables: usize,
}

pub enum Shape {
    Var(Variable),
    Int(i64),
    Float(f64),
    Bool(bool),
    Unit,
    Char(u8),
    String(Box<[u8]>),
    Lambda,
    Apply,
    Let,
    If,
    /// A name from the prelude or a constructor, with its arguments.
    Named(String),
    Tuple,
    List,
    Array,
    Project {
        index: usize,
        width: usize,
    },
    Record(Vec<String>),
    Field(String),
    SetField(String),
    /// The subject, then an arm for each constructor or `_`.
    Match(Vec<String>),
    /// A term, and an arm that binds its exception.
    Try,
    /// A term, an arm that binds its value, and one that binds its exception.
    Attempt,
    Annotated(String),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Annotations {
    None,
    Outermost,
    /// Also wherever a constructor or a field is named, for those that others hide.
    Everywhere,
}

/// Fails with the reason.
type Built = Result<usize, &'static str>;

struct Builder<'a> {
    form: &'a NormalForm,
    types: &'a Types,
    annotations: Annotations,
    out: Surface,
    /// A pattern binds an inline record as a whole. These are the variables that stand for its fields.
    fields: HashMap<Variable, (Variable, String)>,
}

impl Surface {
    pub fn of(form: &NormalForm, ty: TypeId, annotations: Annotations) -> Result<Self, &'static str> {
        let out = Self { nodes: Vec::new(), root: 0, variables: form.uses().len() };
        let mut builder = Builder { form, types: &form.types, annotations, out, fields: HashMap::new() };
        let root = builder.term(form.root)?;
        builder.out.root = if annotations == Annotations::None { root } else { builder.annotated(root, ty) };
        Ok(builder.out)
    }

    pub fn shape(&self, part: &Part) -> &Shape {
        &self.nodes[part.term].0
    }

    /// The function and all the arguments of an application with these parts.
    pub fn spine<'a>(&'a self, mut parts: &'a [Part]) -> Vec<&'a Part> {
        let mut spine = vec![&parts[1]];
        while let (Shape::Apply, inner) = &self.nodes[parts[0].term] {
            parts = inner;
            spine.push(&parts[1]);
        }
        spine.push(&parts[0]);
        spine.reverse();
        spine
    }
}

impl<'a> Builder<'a> {
    fn add(&mut self, shape: Shape, parts: Vec<Part>) -> usize {
        self.out.nodes.push((shape, parts));
        self.out.nodes.len() - 1
    }

    fn node(&mut self, shape: Shape, operands: &[usize]) -> usize {
        self.add(shape, operands.iter().copied().map(Part::plain).collect())
    }

    fn named(&mut self, name: &str, operands: &[usize]) -> usize {
        self.node(Shape::Named(name.into()), operands)
    }

    fn fresh(&mut self) -> Variable {
        self.out.variables += 1;
        self.out.variables as Variable - 1
    }

    fn annotated(&mut self, node: usize, ty: TypeId) -> usize {
        self.node(Shape::Annotated(type_name(self.types, ty)), &[node])
    }

    fn disambiguated(&mut self, node: usize, ty: TypeId) -> usize {
        if self.annotations == Annotations::Everywhere { self.annotated(node, ty) } else { node }
    }

    fn term(&mut self, term: usize) -> Built {
        let (form, parts) = &self.form.terms[term];
        if let Form::Match(ty, tags) = form {
            return super::deep(|| self.matching(*ty, tags, parts));
        }
        let operands = parts.iter().map(|part| super::deep(|| self.term(part.term)));
        let operands = operands.collect::<Result<Vec<_>, _>>()?;
        let shape = match *form {
            Form::Var(variable) => return Ok(self.variable(variable)),
            Form::Int(TypeId::BOOL, value) => Shape::Bool(value != 0),
            Form::Int(TypeId::CHAR, code) => Shape::Char(code as u8),
            Form::Int(TypeId::UNIT, _) => Shape::Unit,
            Form::Int(_, value) => return Ok(self.int(value)),
            Form::Float(bits) => Shape::Float(f64::from_bits(bits)),
            Form::String(ref bytes) => Shape::String(bytes.clone()),
            Form::Lambda => Shape::Lambda,
            Form::Apply => Shape::Apply,
            Form::Let(_) => Shape::Let,
            Form::If => Shape::If,
            Form::Array => Shape::Array,
            Form::Raise => Shape::Named("raise".into()),
            Form::Attempt if self.form.terms[parts[1].term].0 == Form::Var(parts[1].binds[0]) => {
                let handler = Part { binds: parts[2].binds.clone(), term: operands[2] };
                return Ok(self.add(Shape::Try, vec![Part::plain(operands[0]), handler]));
            }
            Form::Attempt => Shape::Attempt,
            Form::Prim(prim, source, result) => return self.prim(prim, source, result, &operands),
            Form::Construct(ty, tag) => return self.construct(ty, tag, &operands),
            Form::Field(ty, tag, index) | Form::SetField(ty, tag, index) => {
                return self.access(ty, tag, index as usize, &operands);
            }
            Form::Match(..) | Form::Unused => return Err("it builds a cyclic value"),
        };
        let parts = parts.iter().zip(operands).map(|(part, term)| Part { binds: part.binds.clone(), term });
        Ok(self.add(shape, parts.collect()))
    }

    fn variable(&mut self, variable: Variable) -> usize {
        let Some((record, label)) = self.fields.get(&variable).cloned() else {
            return self.node(Shape::Var(variable), &[]);
        };
        let record = self.node(Shape::Var(record), &[]);
        self.node(Shape::Field(label), &[record])
    }

    /// OCaml rejects a literal that needs more than 63 bits.
    fn int(&mut self, value: i64) -> usize {
        match value {
            i64::MIN => self.named("min_int", &[]),
            i64::MAX => self.named("max_int", &[]),
            _ if value.unsigned_abs() >= 1 << 62 => {
                let [high, shift, low] = [value >> 32, 32, value & 0xFFFF_FFFF].map(|part| self.int(part));
                let high = self.named("lsl", &[high, shift]);
                self.named("lor", &[high, low])
            }
            _ => self.node(Shape::Int(value), &[]),
        }
    }

    fn data(&self, ty: TypeId) -> Result<&'a Data, &'static str> {
        self.types.data(ty).ok_or("it takes apart a value that has no parts")
    }

    fn constructor(&self, data: &Data, tag: u32) -> Result<String, &'static str> {
        let name = &data.constructors[tag as usize].name;
        if data.kind == DataKind::Exn && data.constructors.iter().filter(|it| it.name == *name).count() > 1 {
            return Err("it uses a local exception, or one of two that have the same name");
        }
        Ok(qualified(data, name))
    }

    fn construct(&mut self, ty: TypeId, tag: u32, fields: &[usize]) -> Built {
        let data = self.data(ty)?;
        let labels = labels(data, tag);
        let node = match data.kind {
            DataKind::Tuple => return Ok(self.node(Shape::Tuple, fields)),
            DataKind::Ref => return Ok(self.named("ref", fields)),
            DataKind::List => return Ok(self.list(fields)),
            DataKind::Record if is_int64(data) => return Ok(self.named("Int64.of_int", fields)),
            DataKind::Record => {
                self.node(Shape::Record(labels.iter().map(|label| qualified(data, label)).collect()), fields)
            }
            _ if labels.is_empty() => self.node(Shape::Named(self.constructor(data, tag)?), fields),
            _ => {
                let record = self.node(Shape::Record(labels), fields);
                self.node(Shape::Named(self.constructor(data, tag)?), &[record])
            }
        };
        Ok(self.disambiguated(node, ty))
    }

    fn list(&mut self, fields: &[usize]) -> usize {
        let &[head, tail] = fields else { return self.node(Shape::List, &[]) };
        let (Shape::List, elements) = &mut self.out.nodes[tail] else { return self.named("::", fields) };
        elements.insert(0, Part::plain(head));
        tail
    }

    /// Reads a field, or writes it if there is a second operand.
    fn access(&mut self, ty: TypeId, tag: u32, index: usize, operands: &[usize]) -> Built {
        let (data, stored) = (self.data(ty)?, operands.get(1).copied());
        let (subject, width) = (self.disambiguated(operands[0], ty), self.types.fields(ty, tag).len());
        let label = labels(data, tag).into_iter().nth(index);
        let field = |this: &mut Self, record, label| match stored {
            Some(value) => this.node(Shape::SetField(label), &[record, value]),
            None => this.node(Shape::Field(label), &[record]),
        };
        let (binds, term) = match (data.kind, label) {
            (DataKind::Tuple, _) => return Ok(self.node(Shape::Project { index, width }, operands)),
            (DataKind::Ref, _) => return Ok(self.named(if stored.is_some() { ":=" } else { "!" }, operands)),
            (DataKind::Record, _) if is_int64(data) => return Ok(self.named("Int64.to_int", operands)),
            (DataKind::Record, Some(label)) => return Ok(field(self, subject, qualified(data, &label))),
            (_, Some(label)) => {
                let variable = self.fresh();
                let record = self.variable(variable);
                (vec![variable], field(self, record, label))
            }
            (_, None) => {
                let binds: Vec<_> = (0..width).map(|_| self.fresh()).collect();
                let term = self.variable(binds[index]);
                (binds, term)
            }
        };
        let only = Shape::Match(vec![self.constructor(data, tag)?]);
        Ok(self.add(only, vec![Part::plain(subject), Part { binds, term }]))
    }

    fn matching(&mut self, ty: TypeId, tags: &[Option<u32>], parts: &[Part]) -> Built {
        let (data, subject) = (self.data(ty)?, self.term(parts[0].term)?);
        let (mut names, mut arms) = (Vec::new(), vec![Part::plain(self.disambiguated(subject, ty))]);
        for (&tag, arm) in tags.iter().zip(&parts[1..]) {
            names.push(tag.map_or(Ok("_".into()), |tag| self.constructor(data, tag))?);
            let (labels, mut binds) = (tag.map_or(Vec::new(), |tag| labels(data, tag)), arm.binds.clone());
            if !labels.is_empty() {
                let record = self.fresh();
                self.fields.extend(binds.into_iter().zip(labels.into_iter().map(|label| (record, label))));
                binds = vec![record];
            }
            arms.push(Part { binds, term: self.term(arm.term)? });
        }
        Ok(self.add(Shape::Match(names), arms))
    }

    fn prim(&mut self, prim: Prim, source: TypeId, result: TypeId, operands: &[usize]) -> Built {
        let member = |ty, name: &str| match ty {
            TypeId::STRING => format!("String.{name}"),
            TypeId::BYTES => format!("Bytes.{name}"),
            _ => format!("Array.{name}"),
        };
        let name = match prim {
            Prim::Unary(Unary::FloatBits) => {
                let bits = self.named("Int64.bits_of_float", operands);
                return Ok(self.named("Int64.to_int", &[bits]));
            }
            Prim::Unary(Unary::FloatOfBits) => {
                let bits = self.named("Int64.of_int", operands);
                return Ok(self.named("Int64.float_of_bits", &[bits]));
            }
            // Only `Bytes.of_string` turns a string into bytes, and it takes the whole.
            Prim::Sub if (source, result) == (TypeId::STRING, TypeId::BYTES) => {
                return Ok(self.named("Bytes.of_string", &operands[..1]));
            }
            Prim::Sub if source != result => "Bytes.sub_string".into(),
            Prim::Unary(op) => unary_name(op, source).into(),
            Prim::Binary(op) => binary_name(op).ok_or("it makes an unsigned comparison")?.into(),
            Prim::Length => member(source, "length"),
            Prim::Get => member(source, "get"),
            Prim::Set => member(source, "set"),
            Prim::Make => member(result, "make"),
            Prim::Sub => member(source, "sub"),
            Prim::Blit => member(source, "blit"),
            Prim::TextCompare => member(source, "compare"),
            Prim::Concat => "^".into(),
            Prim::TextEqual => "=".into(),
            Prim::Same => "==".into(),
            Prim::FloatToString => "string_of_float".into(),
            Prim::FloatOfString => "float_of_string".into(),
        };
        Ok(self.node(Shape::Named(name), operands))
    }
}

/// Empty unless the constructor's fields have names.
fn labels(data: &Data, tag: u32) -> Vec<String> {
    let fields = &data.constructors[tag as usize].fields;
    fields.iter().filter_map(|field| field.name.as_deref().map(String::from)).collect()
}

/// A constructor or a field, under the module path of its type.
fn qualified(data: &Data, name: &str) -> String {
    data.name.rsplit_once('.').map_or_else(|| name.into(), |(path, _)| format!("{path}.{name}"))
}

/// The prelude has it as a record of one `int`.
fn is_int64(data: &Data) -> bool {
    &*data.name == "int64" && labels(data, 0) == ["bits"]
}

#[rustfmt::skip]
fn unary_name(op: Unary, source: TypeId) -> &'static str {
    use {Math::*, Unary::{Ceil, Chr, Code, FAbs, FNeg, Floor, Not, Sqrt, Trunc}};
    match op {
        Not => "not", Code if source == TypeId::BOOL => "Bool.to_int", Code => "Char.code",
        Chr => "Char.unsafe_chr", Unary::FloatOfInt => "float_of_int", Unary::IntOfFloat => "int_of_float",
        Unary::FloatBits => "Int64.bits_of_float", Unary::FloatOfBits => "Int64.float_of_bits",
        FNeg => "Float.neg", FAbs => "abs_float", Sqrt => "sqrt",
        Floor => "floor", Ceil => "ceil", Trunc => "Float.trunc",
        Unary::Math(function) => match function {
            Exp => "exp", Expm1 => "expm1", Log => "log", Log10 => "log10", Log1p => "log1p",
            Log2 => "Float.log2", Sin => "sin", Cos => "cos", Tan => "tan",
            Asin => "asin", Acos => "acos", Atan => "atan",
            Sinh => "sinh", Cosh => "cosh", Tanh => "tanh", Round => "Float.round",
        },
    }
}

#[rustfmt::skip]
fn binary_name(op: Binary) -> Option<&'static str> {
    use Binary::*;
    Some(match op {
        Add => "+", Sub => "-", Mul => "*", Div => "/", Rem => "mod",
        And => "land", Or => "lor", Xor => "lxor", Lsl => "lsl", Lsr => "lsr", Asr => "asr",
        Eq | FEq => "=", Ne | FNe => "<>", Lt | FLt => "<", Le | FLe => "<=",
        FAdd => "+.", FSub => "-.", FMul => "*.", FDiv => "/.", FRem => "mod_float", Pow => "**",
        Atan2 => "atan2", Hypot => "hypot", CopySign => "copysign",
        Below => return None,
    })
}
