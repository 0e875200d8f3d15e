//! The interpreter's values, in flat arenas under a copying collector. Nothing here owns anything else, so
//! cycles are no trouble and dropping takes no recursion.

use super::Stop;
use crate::{Datum, DatumId, Ground, Index, Pool, TermId};
use std::ops::Range;

/// Keeps the number of objects and variables within 32 bits.
pub const MAX_BYTES: usize = 32 << 30;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    Int(i64),
    /// By its bits.
    Float(u64),
    Tag(u32),
    Object(u32),
    /// `env` already binds the first `applied` parameters.
    Closure {
        lambda: TermId,
        env: Env,
        applied: u32,
    },
}

impl Value {
    pub const UNIT: Self = Self::Int(0);

    pub fn int(self) -> Result<i64, Stop> {
        if let Self::Int(number) = self { Ok(number) } else { Err(Stop::IllTyped) }
    }
}

impl From<Ground> for Value {
    fn from(ground: Ground) -> Self {
        match ground {
            Ground::Int(number) => Self::Int(number),
            Ground::Float(bits) => Self::Float(bits),
            Ground::Tag(tag) => Self::Tag(tag),
            Ground::Ref(datum) => Self::Object(datum.as_u32()),
        }
    }
}

impl From<Value> for Ground {
    fn from(value: Value) -> Self {
        match value {
            Value::Int(number) => Self::Int(number),
            Value::Float(bits) => Self::Float(bits),
            Value::Tag(tag) => Self::Tag(tag),
            Value::Object(object) => Self::Ref(DatumId::from_u32(object)),
            Value::Closure { .. } => Self::UNIT,
        }
    }
}

/// The innermost of a chain of variables.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Env(u32);

impl Env {
    pub const EMPTY: Self = Self(u32::MAX);
}

#[derive(Clone, Copy)]
struct Variable {
    value: Value,
    outer: Env,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Block(u32),
    Array,
    Text,
}

/// A stretch of [`Heap::text`] or of [`Heap::cells`], as its shape says.
#[derive(Clone, Copy)]
pub struct Object {
    pub shape: Shape,
    pub start: usize,
    pub length: usize,
}

impl Object {
    pub fn range(self) -> Range<usize> {
        self.start..self.start + self.length
    }
}

/// Asks whether to stop, once for each fixed amount of work.
pub struct Clock<'a> {
    interrupted: &'a dyn Fn() -> bool,
    spent: usize,
}

impl<'a> Clock<'a> {
    const PERIOD: usize = 1024;
    const CHUNK: usize = 1 << 16;

    pub fn new(interrupted: &'a dyn Fn() -> bool) -> Self {
        Self { interrupted, spent: 0 }
    }

    #[inline]
    pub fn spend(&mut self, work: usize) -> Result<(), Stop> {
        self.spent += work;
        if self.spent >= Self::PERIOD {
            self.spent = 0;
            if (self.interrupted)() {
                return Err(Stop::Interrupted);
            }
        }
        Ok(())
    }

    /// Does bulk work on `range` a piece at a time, so that it can be interrupted.
    pub fn in_chunks(&mut self, range: Range<usize>, mut work: impl FnMut(Range<usize>)) -> Result<(), Stop> {
        for start in range.clone().step_by(Self::CHUNK) {
            let chunk = start..range.end.min(start + Self::CHUNK);
            self.spend(chunk.len())?;
            work(chunk);
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct Heap {
    variables: Vec<Variable>,
    objects: Vec<Object>,
    pub cells: Vec<Value>,
    pub text: Vec<u8>,
}

impl Heap {
    /// Each datum becomes the object of the same number.
    pub fn import(pool: &Pool, clock: &mut Clock) -> Result<Self, Stop> {
        let mut heap = Self::default();
        for datum in pool.values() {
            clock.spend(1)?;
            match datum {
                Datum::Text(text) => heap.new_text(text),
                Datum::Block { tag, fields } => {
                    heap.new_object(Shape::Block(*tag), fields.iter().map(|&field| field.into()))
                }
                Datum::Array(items) => heap.new_object(Shape::Array, items.iter().map(|&item| item.into())),
            };
        }
        Ok(heap)
    }

    /// Keeps just what `value` reaches. Each object left becomes the datum of the same number.
    pub fn export(mut self, value: Value, clock: &mut Clock) -> Result<(Pool, Ground), Stop> {
        let mut roots = [value];
        self.collect([].into_iter(), &mut roots, clock)?;
        let mut pool = Pool::with_capacity(self.objects.len());
        for object in &self.objects {
            clock.spend(1 + object.length)?;
            let cells = || self.cells[object.range()].iter().map(|&cell| cell.into()).collect();
            pool.push(match object.shape {
                Shape::Block(tag) => Datum::Block { tag, fields: cells() },
                Shape::Array => Datum::Array(cells()),
                Shape::Text => Datum::Text(self.text[object.range()].into()),
            });
        }
        Ok((pool, roots[0].into()))
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.variables[..])
            + size_of_val(&self.objects[..])
            + size_of_val(&self.cells[..])
            + self.text.len()
    }

    pub fn bind(&mut self, outer: Env, value: Value) -> Env {
        self.variables.push(Variable { value, outer });
        Env(self.variables.len() as u32 - 1)
    }

    pub fn bind_recursive(&mut self, outer: Env, functions: &[TermId]) -> Env {
        let env = Env(((self.variables.len() + functions.len()) as u32).wrapping_sub(1));
        functions
            .iter()
            .fold(outer, |outer, &lambda| self.bind(outer, Value::Closure { lambda, env, applied: 0 }))
    }

    pub fn look_up(&self, mut env: Env, index: Index) -> Result<Value, Stop> {
        let variable = |env: Env| self.variables.get(env.0 as usize).ok_or(Stop::IllTyped);
        for _ in 0..index.0 {
            env = variable(env)?.outer;
        }
        Ok(variable(env)?.value)
    }

    /// Where the contents of the next object of this shape will start.
    pub fn end(&self, shape: Shape) -> usize {
        if shape == Shape::Text { self.text.len() } else { self.cells.len() }
    }

    /// Makes an object of what has been appended since `start`.
    pub fn seal(&mut self, shape: Shape, start: usize) -> Value {
        self.objects.push(Object { shape, start, length: self.end(shape) - start });
        Value::Object(self.objects.len() as u32 - 1)
    }

    pub fn new_object(&mut self, shape: Shape, cells: impl IntoIterator<Item = Value>) -> Value {
        let start = self.cells.len();
        self.cells.extend(cells);
        self.seal(shape, start)
    }

    pub fn new_text(&mut self, text: &[u8]) -> Value {
        let start = self.text.len();
        self.text.extend_from_slice(text);
        self.seal(Shape::Text, start)
    }

    pub fn object(&self, value: Value) -> Result<Object, Stop> {
        let Value::Object(number) = value else { return Err(Stop::IllTyped) };
        self.objects.get(number as usize).copied().ok_or(Stop::IllTyped)
    }

    /// What a `Switch` chooses by.
    pub fn discriminant(&self, value: Value) -> Result<i64, Stop> {
        match value {
            Value::Int(number) => Ok(number),
            Value::Tag(tag) => Ok(tag.into()),
            _ => match self.object(value)?.shape {
                Shape::Block(tag) => Ok(tag.into()),
                _ => Err(Stop::IllTyped),
            },
        }
    }

    pub fn field(&mut self, of: Value, tag: u32, index: u32) -> Result<&mut Value, Stop> {
        let object = self.object(of)?;
        if object.shape != Shape::Block(tag) {
            return Err(Stop::IllTyped);
        }
        self.cells[object.range()].get_mut(index as usize).ok_or(Stop::IllTyped)
    }

    /// Keeps what the roots reach, and updates them. Returns the bytes taken by the variables of `envs`,
    /// which count as stack.
    pub fn collect<'a>(
        &mut self,
        envs: impl Iterator<Item = &'a mut Env>,
        values: &mut [Value],
        clock: &mut Clock,
    ) -> Result<usize, Stop> {
        let old = std::mem::take(self);
        let moved_variables = vec![0; old.variables.len()];
        let moved_objects = vec![0; old.objects.len()];
        let mut copier = Copier { old, new: self, moved_variables, moved_objects, clock };
        for env in envs {
            *env = copier.env(*env)?;
        }
        let stack = size_of_val(&copier.new.variables[..]);
        for value in values {
            *value = copier.value(*value)?;
        }
        copier.scan()?;
        Ok(stack)
    }
}

/// Cheney's algorithm: a copy holds old values until the scan reaches it.
struct Copier<'a, 'b> {
    old: Heap,
    new: &'a mut Heap,
    /// One more than each new number; 0 until it is copied.
    moved_variables: Vec<u32>,
    moved_objects: Vec<u32>,
    clock: &'a mut Clock<'b>,
}

impl Copier<'_, '_> {
    fn scan(&mut self) -> Result<(), Stop> {
        let (mut variable, mut cell) = (0, 0);
        loop {
            if let Some(&Variable { value, outer }) = self.new.variables.get(variable) {
                self.new.variables[variable] =
                    Variable { value: self.value(value)?, outer: self.env(outer)? };
                variable += 1;
            } else if let Some(&value) = self.new.cells.get(cell) {
                self.new.cells[cell] = self.value(value)?;
                cell += 1;
            } else {
                return Ok(());
            }
        }
    }

    fn env(&mut self, env: Env) -> Result<Env, Stop> {
        let mut next = env.0 as usize;
        while let Some(moved @ 0) = self.moved_variables.get_mut(next) {
            self.clock.spend(1)?;
            let variable = self.old.variables[next];
            self.new.variables.push(variable);
            *moved = self.new.variables.len() as u32;
            next = variable.outer.0 as usize;
        }
        Ok(self.moved_variables.get(env.0 as usize).map_or(Env::EMPTY, |moved| Env(moved - 1)))
    }

    fn value(&mut self, value: Value) -> Result<Value, Stop> {
        self.clock.spend(1)?;
        Ok(match value {
            Value::Int(_) | Value::Float(_) | Value::Tag(_) => value,
            Value::Closure { lambda, env, applied } => {
                Value::Closure { lambda, env: self.env(env)?, applied }
            }
            Value::Object(number) => {
                let object = self.old.object(value)?;
                if self.moved_objects[number as usize] == 0 {
                    let start = self.new.end(object.shape);
                    self.clock.in_chunks(object.range(), |chunk| match object.shape {
                        Shape::Text => self.new.text.extend_from_slice(&self.old.text[chunk]),
                        _ => self.new.cells.extend_from_slice(&self.old.cells[chunk]),
                    })?;
                    self.new.seal(object.shape, start);
                    self.moved_objects[number as usize] = self.new.objects.len() as u32;
                }
                Value::Object(self.moved_objects[number as usize] - 1)
            }
        })
    }
}
