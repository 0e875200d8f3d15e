//! Runs a module, and panics at anything that native code must never do.

use crate::{Constant, Function, Inst, Module, Op, Terminator, ValueId};
use cranelift_entity::SecondaryMap;
use residua_core::prim::range_fits;
use residua_core::{Datum, Ground, Scalar};
use std::cell::RefCell;
use std::rc::Rc;

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    #[default]
    Unused,
    Int(i64),
    Float(f64),
    /// A constructor and its fields, or a sequence.
    Object(u32, Rc<RefCell<Vec<Value>>>),
}

/// The result, or the tag of the exception.
pub type Answer = Result<i64, u32>;

impl Value {
    fn object(tag: u32, items: impl IntoIterator<Item = Value>) -> Self {
        Self::Object(tag, Rc::new(RefCell::new(items.into_iter().collect())))
    }

    fn scalar(&self) -> Scalar {
        match *self {
            Self::Float(number) => Scalar::Float(number),
            _ => Scalar::Int(self.int()),
        }
    }

    fn int(&self) -> i64 {
        match *self {
            Self::Int(number) => number,
            // Arithmetic may be speculated.
            Self::Unused => 0,
            _ => panic!("{self:?} is not an integer"),
        }
    }

    fn index(&self) -> usize {
        self.int().try_into().expect("a negative index")
    }

    fn parts(&self) -> (u32, &Rc<RefCell<Vec<Value>>>) {
        let Self::Object(tag, items) = self else { panic!("{self:?} is not an object") };
        (*tag, items)
    }

    fn items(&self, tag: u32) -> &RefCell<Vec<Value>> {
        assert_eq!(self.parts().0, tag, "another constructor");
        self.parts().1
    }

    fn slice(&self, start: &Self, count: &Self) -> Vec<Value> {
        let items = self.items(0).borrow();
        assert!(range_fits(start.int(), count.int(), items.len() as i64));
        items[start.index()..][..count.index()].to_vec()
    }
}

/// `None` if it takes more than so many blocks.
pub fn run(module: &Module, args: &[i64], steps: u32) -> Option<Answer> {
    let mut machine = Machine { module, steps, data: Vec::new() };
    for datum in module.data.values() {
        machine.data.push(match datum {
            Datum::Text(text) => Value::object(0, text.iter().map(|&byte| Value::Int(byte.into()))),
            Datum::Block { tag, fields } => {
                Value::object(*tag, fields.iter().map(|&field| machine.ground(field)))
            }
            Datum::Array(items) => Value::object(0, items.iter().map(|&item| machine.ground(item))),
        });
    }
    let outcome =
        machine.call(&module.functions[module.entry], args.iter().map(|&arg| Value::Int(arg)).collect())?;
    Some(outcome.map(|results| results[0].int()).map_err(|exception| exception.parts().0))
}

struct Machine<'a> {
    module: &'a Module,
    steps: u32,
    data: Vec<Value>,
}

impl Machine<'_> {
    fn ground(&self, ground: Ground) -> Value {
        match ground {
            Ground::Int(number) => Value::Int(number),
            Ground::Float(bits) => Value::Float(f64::from_bits(bits)),
            Ground::Tag(tag) => Value::object(tag, []),
            Ground::Ref(id) => self.data[id.as_u32() as usize].clone(),
        }
    }

    fn call(&mut self, function: &Function, mut args: Vec<Value>) -> Option<Result<Vec<Value>, Value>> {
        let mut frame: SecondaryMap<ValueId, Value> = SecondaryMap::new();
        for (id, value) in &function.values {
            if let Some(Constant::Ground(ground)) = value.constant {
                frame[id] = self.ground(ground);
            }
        }
        let read = |frame: &SecondaryMap<_, Value>, ids: &[ValueId]| {
            ids.iter().map(|&id| frame[id].clone()).collect::<Vec<_>>()
        };
        let mut at = function.entry;
        loop {
            self.steps = self.steps.checked_sub(1)?;
            let block = &function.blocks[at];
            block.params.iter().zip(args).for_each(|(&param, arg)| frame[param] = arg);
            for inst in &block.insts {
                let operands = read(&frame, &inst.args);
                if inst.op == Op::Check && operands[0].int() == 0 {
                    return Some(Err(operands[1].clone()));
                }
                let value = execute(inst, &operands);
                inst.result.into_iter().for_each(|result| frame[result] = value.clone());
            }
            let operands = read(&frame, block.end.operands());
            let edge = match &block.end {
                Terminator::Jump(edge) => edge,
                Terminator::Branch { yes, no, .. } => {
                    if operands[0].int() != 0 {
                        yes
                    } else {
                        no
                    }
                }
                Terminator::Switch { cases, default, .. } => {
                    cases.iter().find(|case| case.0 == operands[0].int()).map_or(default, |case| &case.1)
                }
                Terminator::Call { callee, returned, raised, .. } => {
                    (at, args) = match (self.nested(*callee, operands)?, raised) {
                        (Ok(results), _) => (*returned, results),
                        (Err(exception), Some(raised)) => (*raised, vec![exception]),
                        (Err(exception), None) => return Some(Err(exception)),
                    };
                    continue;
                }
                Terminator::TailCall { callee, .. } => return self.nested(*callee, operands),
                Terminator::Return(_) => return Some(Ok(operands)),
                Terminator::Raise(_) => return Some(Err(operands[0].clone())),
                Terminator::Unreachable => panic!("reached {at}"),
            };
            (at, args) = (edge.to, read(&frame, &edge.args));
        }
    }

    fn nested(&mut self, callee: crate::FuncId, args: Vec<Value>) -> Option<Result<Vec<Value>, Value>> {
        let module = self.module;
        stacker::maybe_grow(64 << 10, 1 << 20, || self.call(&module.functions[callee], args))
    }
}

fn execute(inst: &Inst, operands: &[Value]) -> Value {
    let number = |scalar: Option<Scalar>| match scalar.expect("a division by zero") {
        Scalar::Int(number) => Value::Int(number),
        Scalar::Float(number) => Value::Float(number),
    };
    match (inst.op, operands) {
        (Op::Unary(op), [a]) => number(op.apply(a.scalar())),
        (Op::Binary(op), [a, b]) => number(op.apply(a.scalar(), b.scalar())),
        (Op::Select, [test, yes, no]) => {
            if test.int() != 0 {
                yes.clone()
            } else {
                no.clone()
            }
        }
        (Op::Check, _) => Value::Unused,
        (Op::Construct { tag }, fields) => Value::object(tag, fields.to_vec()),
        (Op::Array, items) => Value::object(0, items.to_vec()),
        (Op::Tag, [data]) => Value::Int(data.parts().0.into()),
        (Op::Field { tag, index }, [data]) => data.items(tag).borrow()[index as usize].clone(),
        (Op::SetField { tag, index }, [data, value]) => {
            std::mem::replace(&mut data.items(tag).borrow_mut()[index as usize], value.clone())
        }
        (Op::Length, [Value::Unused]) => Value::Int(0),
        (Op::Length, [sequence]) => Value::Int(sequence.items(0).borrow().len() as i64),
        (Op::Get, [sequence, index]) => sequence.items(0).borrow()[index.index()].clone(),
        (Op::Set, [sequence, index, value]) => {
            std::mem::replace(&mut sequence.items(0).borrow_mut()[index.index()], value.clone())
        }
        (Op::Make, [length, item]) => Value::object(0, vec![item.clone(); length.index()]),
        (Op::Sub, [source, start, count]) => Value::object(0, source.slice(start, count)),
        (Op::Blit, [source, start, target, to, count]) => {
            let items = source.slice(start, count);
            target.items(0).borrow_mut()[to.index()..][..count.index()].clone_from_slice(&items);
            Value::Unused
        }
        (Op::Same, [a, b]) => {
            let is_empty = |value: &Value| value.parts().1.borrow().is_empty();
            Value::Int((Rc::ptr_eq(a.parts().1, b.parts().1) || (is_empty(a) && is_empty(b))).into())
        }
        _ => panic!("the generator does not make {inst:?}"),
    }
}
