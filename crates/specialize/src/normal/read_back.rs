//! The tree of code that normalisation emitted, as a term.

use super::Foreign;
use super::term::{Form, NormalForm, Part, Purity, Variable};
use crate::api::Error;
use cranelift_entity::{EntityRef, SecondaryMap};
use residua_core::{Binary, Datum, Ground, Pool, Prim, TypeId, Types};
use residua_ir::{BlockId, Constant, Edge, Function, Inst, Op, Terminator, ValueId};
use rustc_hash::FxHashMap;

const MAX_TERMS: usize = 300_000;

pub fn may_raise(prim: Prim) -> bool {
    use Prim::*;
    matches!(
        prim,
        Binary(self::Binary::Div | self::Binary::Rem) | Get | Set | Make | Sub | Blit | FloatOfString
    )
}

pub fn read_back(
    types: &Types,
    data: &Pool,
    function: &Function,
    foreign: &[Foreign],
    pure: bool,
) -> Result<NormalForm, Error> {
    let out = NormalForm { types: types.clone(), terms: Vec::new(), root: 0 };
    let (meanings, matched) = Default::default();
    let mut reader = Reader { types, data, function, foreign, pure, out, meanings, matched, variables: 0 };
    reader.out.root = reader.block(function.entry, 0)?;
    Ok(reader.out)
}

/// A value that is not a variable is written out wherever it is used.
#[derive(Clone, Default)]
enum Meaning<'a> {
    #[default]
    Undefined,
    Variable(Variable),
    Lambda(BlockId),
    TagOf(ValueId),
    Expression(Form, &'a [ValueId]),
}

struct Reader<'a> {
    types: &'a Types,
    data: &'a Pool,
    function: &'a Function,
    foreign: &'a [Foreign],
    pure: bool,
    out: NormalForm,
    meanings: SecondaryMap<ValueId, Meaning<'a>>,
    /// The first variable of each arm that the term being read is in.
    matched: FxHashMap<(ValueId, u32), Variable>,
    variables: Variable,
}

type Read = Result<usize, Error>;

impl<'a> Reader<'a> {
    fn add(&mut self, form: Form, parts: Vec<Part>) -> Read {
        if self.out.terms.len() > MAX_TERMS { Err(Error::TooLarge) } else { Ok(self.out.add(form, parts)) }
    }

    fn ty(&self, value: ValueId) -> TypeId {
        self.function.values[value].ty
    }

    fn expression(&mut self, form: Form, operands: &[ValueId]) -> Read {
        let parts =
            operands.iter().map(|&operand| self.value(operand).map(Part::plain)).collect::<Result<_, _>>()?;
        self.add(form, parts)
    }

    fn value(&mut self, value: ValueId) -> Read {
        crate::deep(|| match (self.function.values[value].constant, self.meanings[value].clone()) {
            (Some(Constant::Ground(ground)), _) => self.constant(ground, self.ty(value)),
            (_, Meaning::Variable(variable)) => self.add(Form::Var(variable), Vec::new()),
            (_, Meaning::Expression(form, operands)) => self.expression(form, operands),
            (_, Meaning::Lambda(body)) => {
                let body = self.binding_block(body)?;
                self.add(Form::Lambda, vec![body])
            }
            _ => self.add(Form::Unused, Vec::new()),
        })
    }

    fn constant(&mut self, ground: Ground, ty: TypeId) -> Read {
        let (types, data) = (self.types, self.data);
        let (form, parts): (_, Vec<_>) = match ground {
            Ground::Int(value) => (Form::Int(ty, value), Vec::new()),
            Ground::Float(bits) => (Form::Float(bits), Vec::new()),
            Ground::Tag(tag) => (Form::Construct(ty, tag), Vec::new()),
            Ground::Ref(datum) => match &data[datum] {
                Datum::Text(bytes) if ty == TypeId::STRING => (Form::String(bytes.clone()), Vec::new()),
                // Bytes are only constant as the source of a copy.
                Datum::Text(bytes) => {
                    let forms = [
                        Form::String(bytes.clone()),
                        Form::Int(TypeId::INT, 0),
                        Form::Int(TypeId::INT, bytes.len() as i64),
                    ];
                    let parts = forms.map(|form| Part::plain(self.out.add(form, Vec::new())));
                    return self.add(Form::Prim(Prim::Sub, TypeId::STRING, ty), parts.into());
                }
                Datum::Block { tag, fields } => {
                    let declared = types.fields(ty, *tag).iter().map(|field| field.ty);
                    (Form::Construct(ty, *tag), fields.iter().copied().zip(declared).collect())
                }
                Datum::Array(elements) => (
                    Form::Array,
                    elements.iter().copied().zip(types.element(ty).into_iter().cycle()).collect(),
                ),
            },
        };
        let parts =
            parts.into_iter().map(|(part, ty)| crate::deep(|| self.constant(part, ty)).map(Part::plain));
        let parts = parts.collect::<Result<_, _>>()?;
        self.add(form, parts)
    }

    fn bind(&mut self, value: Option<ValueId>) -> Vec<Variable> {
        self.variables += 1;
        if let Some(value) = value {
            self.meanings[value] = Meaning::Variable(self.variables);
        }
        vec![self.variables]
    }

    fn binding_block(&mut self, block: BlockId) -> Result<Part, Error> {
        let binds = self.bind(self.function.blocks[block].params.first().copied());
        Ok(Part { binds, term: self.block(block, 0)? })
    }

    fn edge(&mut self, edge: &Edge) -> Result<Part, Error> {
        self.block(edge.to, 0).map(Part::plain)
    }

    /// From instruction `start` on.
    fn block(&mut self, id: BlockId, start: usize) -> Read {
        let block = &self.function.blocks[id];
        for (index, inst) in block.insts.iter().enumerate().skip(start) {
            match (self.inst(inst)?, inst.result) {
                ((meaning, None), Some(result)) => self.meanings[result] = meaning,
                ((Meaning::Expression(form, operands), Some(purity)), result) => {
                    let (value, binds) = (self.expression(form, operands)?, self.bind(result));
                    let term = crate::deep(|| self.block(id, index + 1))?;
                    return self.add(Form::Let(purity), vec![Part::plain(value), Part { binds, term }]);
                }
                _ => {}
            }
        }
        crate::deep(|| self.end(&block.end))
    }

    /// What an instruction means, and what its `let` would be if it needs one.
    fn inst(&self, inst: &'a Inst) -> Result<(Meaning<'a>, Option<Purity>), Error> {
        let source = inst.args.first().map_or(TypeId::UNIT, |&operand| self.ty(operand));
        let result = inst.result.map_or(TypeId::UNIT, |result| self.ty(result));
        let ordered_if = |is_mutable: bool| is_mutable.then_some(Purity::Ordered);
        let prim = |prim, purity| (Form::Prim(prim, source, result), Some(purity));
        let (form, purity) = match inst.op {
            Op::Tag => return Ok((Meaning::TagOf(inst.args[0]), None)),
            Op::Construct { tag } => (
                Form::Construct(result, tag),
                ordered_if(self.types.constructors(result)[tag as usize].is_mutable()),
            ),
            Op::Field { tag, index } => {
                let is_mutable = self.types.fields(source, tag)[index as usize].mutable;
                if let (Some(first), false) = (self.matched.get(&(inst.args[0], tag)), is_mutable) {
                    return Ok((Meaning::Variable(first + index), None));
                }
                (Form::Field(source, tag, index), ordered_if(is_mutable))
            }
            Op::SetField { tag, index } => (Form::SetField(source, tag, index), Some(Purity::Effect)),
            Op::Array => (Form::Array, Some(Purity::Ordered)),
            Op::Make => prim(Prim::Make, Purity::Effect),
            Op::Set => prim(Prim::Set, Purity::Effect),
            Op::Sub => prim(Prim::Sub, Purity::Effect),
            Op::Blit => prim(Prim::Blit, Purity::Effect),
            Op::Same => prim(Prim::Same, Purity::Pure),
            // The others are only left over where a static copy was over the budget.
            _ => return Err(Error::TooLarge),
        };
        Ok((Meaning::Expression(form, &inst.args), purity))
    }

    fn end(&mut self, end: &'a Terminator) -> Read {
        match end {
            Terminator::Return(results) => self.value(results[0]),
            Terminator::Raise(exception) => self.expression(Form::Raise, &[*exception]),
            Terminator::Branch { test, yes, no } => {
                let parts = vec![Part::plain(self.value(*test)?), self.edge(yes)?, self.edge(no)?];
                self.add(Form::If, parts)
            }
            Terminator::Switch { on, cases, default } => match self.meanings[*on] {
                Meaning::TagOf(subject) => self.matching(subject, cases, default),
                _ => cases.iter().rev().try_fold(self.block(default.to, 0)?, |others, (key, edge)| {
                    let (subject, key) =
                        (self.value(*on)?, self.add(Form::Int(self.ty(*on), *key), Vec::new())?);
                    let equal = Form::Prim(Prim::Binary(Binary::Eq), self.ty(*on), TypeId::BOOL);
                    let test = self.add(equal, [subject, key].map(Part::plain).into())?;
                    let parts = vec![Part::plain(test), self.edge(edge)?, Part::plain(others)];
                    self.add(Form::If, parts)
                }),
            },
            Terminator::Call { callee, args, returned, raised } => {
                self.foreign(self.foreign[callee.index()], args, *returned, *raised)
            }
            _ => self.add(Form::Unused, Vec::new()),
        }
    }

    fn matching(&mut self, subject: ValueId, cases: &[(i64, Edge)], default: &Edge) -> Read {
        let ty = self.ty(subject);
        let mut arms: Vec<_> = cases.iter().map(|(tag, edge)| (Some(*tag as u32), edge)).collect();
        let count = self.types.constructors(ty).len() as u32;
        let last = (0..count).find(|&tag| arms.iter().all(|arm| arm.0 != Some(tag)));
        // An unknown function may raise an exception that the program never names.
        arms.push((last.filter(|_| cases.len() as u32 + 1 == count && ty != TypeId::EXN), default));
        arms.sort_by_key(|arm| arm.0.unwrap_or(count));
        let mut parts = vec![Part::plain(self.value(subject)?)];
        for &(tag, edge) in &arms {
            let fields = tag.map_or(0, |tag| self.types.fields(ty, tag).len());
            let key = (subject, tag.unwrap_or(count));
            self.matched.insert(key, self.variables + 1);
            let binds = (0..fields).flat_map(|_| self.bind(None)).collect();
            parts.push(Part { binds, term: self.block(edge.to, 0)? });
            self.matched.remove(&key);
        }
        self.add(Form::Match(ty, arms.iter().map(|arm| arm.0).collect()), parts)
    }

    fn foreign(
        &mut self,
        what: Foreign,
        operands: &'a [ValueId],
        returned: BlockId,
        raised: Option<BlockId>,
    ) -> Read {
        let result = self.function.blocks[returned].params[0];
        let (form, purity) = match what {
            Foreign::Lambda(body) => {
                self.meanings[result] = Meaning::Lambda(body);
                return self.block(returned, 0);
            }
            Foreign::Apply if self.pure => {
                self.meanings[result] = Meaning::Expression(Form::Apply, operands);
                return self.block(returned, 0);
            }
            Foreign::Apply => (Form::Apply, Purity::Effect),
            Foreign::Prim(prim) => {
                let source = self.ty(operands[0]);
                let reads_bytes = if source == TypeId::BYTES { Purity::Ordered } else { Purity::Pure };
                (
                    Form::Prim(prim, source, self.ty(result)),
                    if may_raise(prim) { Purity::Effect } else { reads_bytes },
                )
            }
        };
        let mut parts = vec![Part::plain(self.expression(form, operands)?), self.binding_block(returned)?];
        parts.extend(raised.map(|raised| self.binding_block(raised)).transpose()?);
        self.add(if raised.is_some() { Form::Attempt } else { Form::Let(purity) }, parts)
    }
}
