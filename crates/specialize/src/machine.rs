//! The abstract machine that generates one residual function, and its main loop.
//!
//! It is a stack machine, so evaluation never recurses on the host. A dynamic test forks the current
//! [`Thread`]; the threads run one after another, and wait in a [`Region`] until all have returned to the
//! same frame. They share the stacks, because a thread only changes what lies above its fork.

use crate::attempt::Specializer;
use crate::call::Activation;
use crate::code::{Atom, Block, Handler, LambdaId, Op, Stmt};
use crate::emit::Emitter;
use crate::join::Incoming;
use crate::recursion::Transfer;
use crate::region::{Fork, Region};
use crate::store::Store;
use crate::value::{Head, Site, Value};
use crate::{Error, function::FunctionId};
use residua_core::{Name, TermId};
use residua_ir::{BlockId, ValueId};

pub struct Machine<'a> {
    pub function: FunctionId,
    pub out: Emitter,
    pub thread: Thread<'a>,
    pub stack: Vec<Value<'a>>,
    /// Where the running function's slots start.
    pub base: usize,
    pub frames: Vec<Frame<'a>>,
    /// For each `Try` frame: the height just above it, and the state it was pushed in.
    pub tries: Vec<(usize, Fork<'a>)>,
    /// One for each `Return` frame.
    pub activations: Vec<Activation<'a>>,
    pub transfers: Vec<Transfer<'a>>,
    /// Ordered by height.
    pub regions: Vec<Region<'a>>,
    pub returns: Vec<Incoming<'a>>,
}

/// One path through the residual.
#[derive(Clone)]
pub struct Thread<'a> {
    pub block: BlockId,
    pub store: Store<'a>,
    pub known: Option<&'a Known<'a>>,
    pub trail: Option<&'a Trail<'a>>,
    /// The piece of static data that the program is working on.
    pub context: Site,
}

/// The outcome of a test on this path: an unknown's value, or its tag.
pub struct Known<'a> {
    pub subject: ValueId,
    pub outcome: i64,
    pub earlier: Option<&'a Known<'a>>,
}

/// The program points on this path, latest first.
pub struct Trail<'a> {
    pub lambda: LambdaId,
    pub serial: u32,
    pub earlier: Option<&'a Trail<'a>>,
}

#[derive(Clone, Copy)]
pub enum Frame<'a> {
    /// The end of a call that is being unfolded.
    Return,
    Resume(Resume<'a>),
}

#[derive(Clone, Copy)]
pub struct Resume<'a> {
    pub next: Next<'a>,
    pub from: &'a Stmt<'a>,
    pub base: usize,
    pub top: usize,
    pub context: Site,
}

#[derive(Clone, Copy)]
pub enum Next<'a> {
    Then(Block<'a>),
    Try(&'a Handler<'a>),
    Apply(&'a [Value<'a>]),
}

/// What the machine does next.
#[derive(Clone, Copy)]
pub enum Step<'a> {
    Run(Block<'a>),
    Apply(Value<'a>, &'a [Value<'a>], &'a Stmt<'a>),
    /// Gives a value to the top frame.
    Return(Value<'a>),
    /// Gives a value, or an exception, to a frame that has been popped.
    Resume(Resume<'a>, Result<Value<'a>, Value<'a>>),
    /// This thread has ended, or is waiting.
    Switch,
}

/// Why a step did not give its result.
pub enum Stop<'a> {
    Raise(Value<'a>),
    /// The operand is one of several shapes: the statement has to run for each.
    Split(Value<'a>),
    /// This unknown program counter has to be tried at each index of its code.
    Dispatch(ValueId, u32),
    /// No run takes this path.
    Impossible,
    /// A fact has been learnt.
    Restart,
    Fail(Box<Error>),
}

pub type Outcome<'a, T> = Result<T, Stop<'a>>;

impl Stop<'_> {
    pub fn internal(what: &str) -> Self {
        Self::Fail(Box::new(Error::Internal(what.into())))
    }
}

impl Thread<'_> {
    /// Only recent tests are consulted, so that long paths stay linear.
    pub fn outcome(&self, subject: ValueId, recent: usize) -> Option<i64> {
        let tests = std::iter::successors(self.known, |known| known.earlier);
        tests.take(recent).find(|known| known.subject == subject).map(|known| known.outcome)
    }
}

impl<'a> Machine<'a> {
    pub fn new(function: FunctionId, name: Name) -> Self {
        let out = Emitter::new(name);
        let thread = Thread {
            block: out.function.entry,
            store: Store::default(),
            known: None,
            trail: None,
            context: 0,
        };
        let (stack, frames, tries, activations, transfers, regions, returns) = Default::default();
        Self {
            function,
            out,
            thread,
            stack,
            base: 0,
            frames,
            tries,
            activations,
            transfers,
            regions,
            returns,
        }
    }

    pub fn push_frame(&mut self, next: Next<'a>, from: &'a Stmt<'a>) {
        let (base, top, context) = (self.base, self.stack.len(), self.thread.context);
        self.frames.push(Frame::Resume(Resume { next, from, base, top, context }));
    }

    /// Whether a value returned now is the residual function's result.
    pub fn at_bottom(&self) -> bool {
        matches!(self.frames[..], [] | [Frame::Return])
    }

    pub fn in_tail_position(&self) -> bool {
        matches!(self.frames.last(), Some(Frame::Return))
    }

    /// The region whose threads meet at the top frame.
    pub fn region_here(&mut self) -> Option<&mut Region<'a>> {
        self.regions.last_mut().filter(|region| region.height == self.frames.len())
    }
}

impl<'a> Specializer<'a> {
    /// Runs until every thread of the current function has ended.
    pub fn run_to_end(&mut self, first: Outcome<'a, Step<'a>>) -> Outcome<'a, ()> {
        let mut next = first;
        loop {
            next = match next {
                Ok(Step::Run(block)) => self.run(block),
                Ok(Step::Apply(callee, arguments, from)) => self.apply(callee, arguments, from),
                Ok(Step::Return(value)) => self.deliver(value),
                Ok(Step::Resume(frame, result)) => self.resume(frame, result),
                Ok(Step::Switch) | Err(Stop::Impossible) if self.m.regions.is_empty() => return Ok(()),
                Ok(Step::Switch) | Err(Stop::Impossible) => self.next_thread(),
                Err(Stop::Raise(exception)) => self.raise(exception),
                Err(stop) => return Err(stop),
            };
        }
    }

    fn run(&mut self, mut block: Block<'a>) -> Outcome<'a, Step<'a>> {
        while let [stmt, rest @ ..] = block {
            self.meter.steps += 1;
            let is_control =
                matches!(stmt.op, Op::App(..) | Op::If(..) | Op::Switch(..) | Op::Try(..) | Op::Kernel(_));
            if is_control {
                self.continue_with(rest, stmt);
                return self.control(stmt);
            }
            match self.compute(stmt) {
                Ok(value) if rest.is_empty() => return Ok(Step::Return(value)),
                Ok(value) => self.bind(value, stmt),
                Err(Stop::Split(value)) => {
                    self.continue_with(rest, stmt);
                    return self.split(value, None, Step::Run(&block[..1]));
                }
                Err(Stop::Dispatch(counter, length)) => return self.dispatch(counter, length, block),
                Err(stop) => return Err(stop),
            }
            // One primitive can do much work, and a long block need make no call.
            if self.meter.is_due()
                && let Some(step) = self.check_budgets()?
            {
                return Ok(step);
            }
            block = rest;
        }
        Err(Stop::internal("an empty block"))
    }

    fn continue_with(&mut self, rest: Block<'a>, from: &'a Stmt<'a>) {
        if !rest.is_empty() {
            self.m.push_frame(Next::Then(rest), from);
        }
    }

    fn bind(&mut self, value: Value<'a>, stmt: &Stmt<'a>) {
        match (value, stmt.name) {
            (Value::Unknown(id, _), Some(name)) => self.m.out.suggest_name(id, name),
            (Value::Node(node), Some(name)) if node.object().is_some() => {
                self.journal.name_site(node.birth.site, name)
            }
            _ => {}
        }
        self.m.stack.push(value);
    }

    fn control(&mut self, stmt: &'a Stmt<'a>) -> Outcome<'a, Step<'a>> {
        match stmt.op {
            Op::App(callee, arguments) => {
                let (callee, arguments) = (self.atom(callee), self.atoms(arguments));
                self.apply(callee, &arguments, stmt)
            }
            Op::If(test, yes, no) => {
                let test = self.atom(test);
                self.branch(test, yes, no)
            }
            Op::Switch(on, arms) => {
                let on = self.atom(on);
                self.select(on, arms, std::slice::from_ref(stmt))
            }
            Op::Try(body, handler) => {
                self.m.push_frame(Next::Try(handler), stmt);
                self.m.tries.push((self.m.frames.len(), self.fork_here()));
                Ok(Step::Run(body))
            }
            Op::Kernel(site) => self.begin_trial(site, stmt),
            _ => Err(Stop::internal("not a control statement")),
        }
    }

    #[inline]
    pub fn atom(&mut self, atom: Atom<'a>) -> Value<'a> {
        let value = match atom {
            Atom::Constant(value) => return value,
            Atom::Local(slot) => self.m.stack[self.m.base + slot as usize],
            Atom::Captured(index) => match self.m.stack[self.m.base] {
                Value::Node(closure) => closure.fields[index as usize],
                other => other,
            },
            Atom::Sibling(lambda) => return self.sibling(self.m.stack[self.m.base], lambda),
        };
        self.refine(value)
    }

    #[inline(always)]
    pub fn atoms(&mut self, atoms: &[Atom<'a>]) -> crate::value::Values<'a> {
        // `collect` goes through `SmallVec::extend`, which is not inlined on this hot path.
        let mut values = crate::value::Values::new();
        for &atom in atoms {
            values.push(self.atom(atom));
        }
        values
    }

    pub fn sibling(&mut self, closure: Value<'a>, lambda: LambdaId) -> Value<'a> {
        let code = &self.code.lambdas[lambda];
        match closure {
            Value::Node(node) if node.head != Head::Closure(lambda) => code.constant.unwrap_or_else(|| {
                Value::node(self.arena, Head::Closure(lambda), code.ty, node.fields, node.birth)
            }),
            _ => closure,
        }
    }

    fn deliver(&mut self, value: Value<'a>) -> Outcome<'a, Step<'a>> {
        if self.m.at_bottom() {
            return self.return_from_function(value);
        }
        if self.m.region_here().is_some() {
            return Ok(self.leave_region(value));
        }
        match self.m.frames.last().copied() {
            Some(Frame::Resume(frame)) => {
                self.unwind_to(self.m.frames.len() - 1);
                self.resume(frame, Ok(value))
            }
            _ => self.finish_call(value),
        }
    }

    fn resume(&mut self, frame: Resume<'a>, result: Result<Value<'a>, Value<'a>>) -> Outcome<'a, Step<'a>> {
        self.m.base = frame.base;
        self.m.stack.truncate(frame.top);
        self.m.thread.context = frame.context;
        match (frame.next, result) {
            (Next::Then(rest), Ok(value)) => {
                self.bind(value, frame.from);
                Ok(Step::Run(rest))
            }
            (Next::Apply([]), Ok(value)) => Ok(Step::Return(value)),
            (Next::Apply(arguments), Ok(callee)) => self.apply(callee, arguments, frame.from),
            (Next::Try(handler), Ok(value) | Err(value)) => {
                self.m.stack.push(value);
                Ok(Step::Run(if result.is_ok() { handler.returned } else { handler.raised }))
            }
            (_, Err(_)) => Err(Stop::internal("an exception without a handler")),
        }
    }

    /// Pops frames, with what belongs to them.
    pub fn unwind_to(&mut self, height: usize) {
        self.m.frames.truncate(height);
        while self.m.tries.pop_if(|(above, _)| *above > height).is_some() {}
        while let Some(activation) = self.m.activations.pop_if(|activation| activation.height > height) {
            self.open_calls.close(&activation.watch);
        }
        let depth = self.m.activations.len();
        while self.m.transfers.pop_if(|transfer| transfer.activation >= depth).is_some() {}
    }

    /// The term of the user's source that `stmt` runs on behalf of.
    pub fn place(&self, stmt: &Stmt<'a>) -> TermId {
        match (self.program.terms[stmt.term].span, self.m.activations.last()) {
            (None, Some(activation)) => activation.place,
            _ => stmt.term,
        }
    }
}
