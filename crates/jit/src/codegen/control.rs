//! Jumps, branches and raises, and the polls that keep any run within its limits.

use super::lower::Lowering;
use crate::runtime::{helpers, offset, switch};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, BlockArg, InstBuilder, TrapCode, Value};
use cranelift_entity::{EntitySet, SecondaryMap};
use residua_core::{Binary, Unary};
use residua_ir::{BlockId, Edge, FuncId, Op, Terminator, ValueId};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// Returning from a deep recursion is a loop too. It is polled if a frame does more than this on its way out.
const MAX_WORK_AFTER_CALL: u32 = 24;
const MAX_COUNTING_LOOP: usize = 100;
const TURNS_BETWEEN_POLLS: i64 = 4096;

/// The blocks that raise, shared by a whole function.
#[derive(Default)]
pub struct Exits {
    any: Option<ir::Block>,
    constant: FxHashMap<u64, ir::Block>,
}

#[derive(Default)]
pub struct Polls {
    /// Blocks at whose end the stack has been checked on every path.
    checked: EntitySet<BlockId>,
    /// Instructions since a call returned, if it has not been followed by a poll.
    work: SecondaryMap<BlockId, Option<u32>>,
}

/// A block of Cranelift's, and the arguments for it.
#[derive(Clone)]
pub struct Destination {
    pub block: ir::Block,
    pub args: SmallVec<[BlockArg; 8]>,
}

impl From<ir::Block> for Destination {
    fn from(block: ir::Block) -> Self {
        Self { block, args: SmallVec::new() }
    }
}

impl Destination {
    pub fn with(block: ir::Block, arg: Value) -> Self {
        Self { block, args: [arg.into()].into_iter().collect() }
    }
}

impl Lowering<'_> {
    /// Returns the block of Cranelift's from which control leaves.
    pub fn terminator(&mut self, end: &Terminator) -> ir::Block {
        let first = self.current_block();
        match end {
            Terminator::Jump(edge) => {
                let next = self.direct(edge);
                if self.polls_on(edge) { self.poll_along(edge, &next) } else { self.jump(&next) }
            }
            Terminator::Branch { test, yes, no } => {
                let prefers_yes = self.likelihood(yes) >= self.likelihood(no);
                let (near, far) = if prefers_yes { (yes, no) } else { (no, yes) };
                let (near, far) = (self.destination(near), self.destination(far));
                let leaves = self.condition(*test, !prefers_yes);
                self.branch(leaves, &far, &near);
            }
            Terminator::Switch { on, cases, default } => self.switch(*on, cases, default),
            Terminator::Call { callee, args, returned, raised } => {
                self.call(*callee, args, *returned, *raised)
            }
            Terminator::TailCall { callee, args } => self.tail_call(*callee, args),
            Terminator::Return(results) => self.return_(results),
            Terminator::Raise(exception) => {
                let exit = self.exit(*exception);
                self.jump(&exit);
            }
            Terminator::Unreachable => {
                let machine = self.machine();
                self.call_helper(helpers::unreachable as _, &[machine]);
                self.never_gets_here();
            }
        }
        let work = match end.callee() {
            Some(callee) if !self.facts.small_leaves.contains(callee) => Some(0),
            Some(_) => self.polls.work[self.block].map(|work| work + MAX_WORK_AFTER_CALL),
            None => self.polls.work[self.block].map(|work| work + 1),
        };
        end.for_each_successor(|to| self.polls.work[to] = self.polls.work[to].max(work));
        if end.callee().is_some() { self.current_block() } else { first }
    }

    pub fn check(&mut self, test: ValueId, exception: ValueId) {
        let (exit, next) = (self.exit(exception), self.new_block(false));
        let fails = self.condition(test, false);
        self.branch(fails, &exit, &next.into());
        self.go_to(next);
    }

    pub fn current_block(&mut self) -> ir::Block {
        self.cursor.current_block().unwrap_or_else(|| self.new_block(true))
    }

    pub fn jump(&mut self, to: &Destination) {
        self.ins().jump(to.block, &to.args);
    }

    /// Cranelift lays a branch's second successor out straight after it.
    pub fn branch(&mut self, leaves: Value, far: &Destination, near: &Destination) {
        self.ins().brif(leaves, far.block, &far.args, near.block, &near.args);
    }

    /// Only the order of these guesses matters.
    fn likelihood(&self, edge: &Edge) -> impl Ord + use<> {
        let flow = self.flow;
        let stays_in_loop = flow.loops.depth(edge.to) >= flow.loops.depth(self.block);
        // A block that others lead to cannot follow this one until they are placed.
        let can_follow = flow.cfg.predecessors(edge.to).len() == 1;
        (!flow.cold.contains(edge.to), stays_in_loop, can_follow)
    }

    pub fn destination(&mut self, edge: &Edge) -> Destination {
        let direct = self.direct(edge);
        if !self.polls_on(edge) {
            return direct;
        }
        let (here, latch) = (self.current_block(), self.new_block(false));
        self.go_to(latch);
        self.poll_along(edge, &direct);
        self.go_to(here);
        latch.into()
    }

    fn direct(&mut self, edge: &Edge) -> Destination {
        Destination {
            block: self.target(edge.to),
            args: edge.args.iter().map(|&arg| self.argument(arg).into()).collect(),
        }
    }

    fn argument(&mut self, id: ValueId) -> Value {
        match self.selection.definition(id) {
            Some((Op::Binary(op), &[left, right])) if self.selection.folded.contains(id) => {
                self.binary(op, left, right)
            }
            _ => self.value(id),
        }
    }

    fn exit(&mut self, exception: ValueId) -> Destination {
        let here = self.current_block();
        let any = self.exits.any.unwrap_or_else(|| {
            let block = self.new_block(true);
            let exception = self.cursor.func.dfg.append_block_param(block, I64);
            self.go_to(block);
            let (machine, link) = (self.machine(), self.ins().get_frame_pointer(I64));
            self.call_helper(helpers::raise as _, &[machine, link, exception]);
            self.never_gets_here();
            self.go_to(here);
            block
        });
        self.exits.any = Some(any);
        let Some(word) = self.constant_word(exception) else {
            return Destination::with(any, self.value(exception));
        };
        if let Some(&block) = self.exits.constant.get(&word) {
            return block.into();
        }
        let block = self.new_block(true);
        self.go_to(block);
        let exception = self.ins().iconst(I64, word as i64);
        self.jump(&Destination::with(any, exception));
        self.go_to(here);
        self.exits.constant.insert(word, block);
        block.into()
    }

    /// After a helper that does not return.
    fn never_gets_here(&mut self) {
        self.ins().trap(TrapCode::unwrap_user(1));
    }

    fn ways_back_to(&self, block: BlockId) -> usize {
        let cfg = self.flow.cfg;
        cfg.predecessors(block).iter().filter(|&&from| cfg.is_retreating(from, block)).take(2).count()
    }

    /// With one way round a loop, the poll's branch stands in for the jump back. With more, they share one.
    fn polls_on(&self, edge: &Edge) -> bool {
        if self.flow.cfg.is_retreating(self.block, edge.to) {
            self.ways_back_to(edge.to) == 1
        } else {
            // A loop that counts may end before it polls, so something must poll each time that it starts.
            self.counter(edge.to).is_some() && self.flow.loops.parent(edge.to).is_none()
        }
    }

    /// The parameter that each turn of a small innermost loop adds the same odd number to. Its low bits come
    /// round to zero, and to test them costs less than to poll.
    fn counter(&self, header: BlockId) -> Option<usize> {
        let (flow, body) = (self.flow, self.flow.bodies[header]);
        let is_small = body.instructions <= MAX_COUNTING_LOOP && !body.has_call && !body.has_cycle;
        if !flow.loops.is_header(header) || !is_small {
            return None;
        }
        let [first, second] = *flow.cfg.predecessors(header) else { return None };
        let latch = if flow.cfg.is_retreating(first, header) { first } else { second };
        let back = self.function.blocks[latch].end.edges().find(|edge| edge.to == header)?;
        self.function.blocks[header].params.iter().zip(&back.args).position(|(&param, &arg)| {
            self.selection
                .with_constant(arg, Binary::Add)
                .is_some_and(|(base, step)| base == param && step & 1 == 1)
        })
    }

    /// On the way back round a loop the slow path comes next, so that the usual path takes only one branch.
    fn poll_along(&mut self, edge: &Edge, next: &Destination) {
        if !self.flow.cfg.is_retreating(self.block, edge.to) {
            return self.poll_and_jump(next);
        }
        let goes_on = match self.counter(edge.to).and_then(|at| next.args[at].as_value()) {
            Some(counter) => self.ins().band_imm_u(counter, TURNS_BETWEEN_POLLS - 1),
            None => {
                let signal = self.signal();
                self.ins().icmp_imm_s(IntCC::NotEqual, signal, -1)
            }
        };
        let slow = self.new_block(false);
        self.branch(goes_on, next, &slow.into());
        self.go_to(slow);
        self.call_slow_path(switch::poll);
        self.jump(next);
    }

    pub fn begin_polls(&mut self) {
        if self.flow.dominators.parent(self.block).is_some_and(|parent| self.polls.checked.contains(parent)) {
            self.polls.checked.insert(self.block);
        }
        if self.ways_back_to(self.block) > 1 || self.polls.work[self.block] > Some(MAX_WORK_AFTER_CALL) {
            self.poll();
        }
    }

    pub fn count_work(&mut self, op: Op) {
        use Binary::{Atan2, Div, FRem, Hypot, Pow, Rem};
        let Some(work) = &mut self.polls.work[self.block] else { return };
        *work += match op {
            Op::Unary(Unary::Math(_)) | Op::Binary(FRem | Pow | Atan2 | Hypot) | Op::FloatToString => 32,
            Op::Binary(Div | Rem) => 8,
            _ => 1,
        };
        if *work > MAX_WORK_AFTER_CALL {
            self.poll();
        }
    }

    fn poll(&mut self) {
        let next = self.new_block(false);
        self.poll_and_jump(&next.into());
        self.go_to(next);
        self.polls.work[self.block] = None;
    }

    fn poll_and_jump(&mut self, next: &Destination) {
        let signal = self.signal();
        let nudged = self.ins().icmp_imm_s(IntCC::Equal, signal, -1);
        self.answer_signal(nudged, next);
    }

    /// One comparison finds both a deep stack and a nudge. Paths that make no call go without.
    pub fn check_stack(&mut self, callee: FuncId) {
        if self.facts.small_leaves.contains(callee) || !self.polls.checked.insert(self.block) {
            return;
        }
        let next = self.new_block(false);
        let (pointer, signal) = (self.ins().get_stack_pointer(I64), self.signal());
        let is_below = self.ins().icmp(IntCC::UnsignedLessThan, pointer, signal);
        self.answer_signal(is_below, &next.into());
        self.go_to(next);
    }

    /// A plain load will do, as Cranelift's optimiser, which would take it out of a loop, does not run.
    fn signal(&mut self) -> Value {
        let machine = self.machine();
        self.load(I64, machine, offset::SIGNAL)
    }

    fn answer_signal(&mut self, is_raised: Value, next: &Destination) {
        let slow = self.new_block(true);
        self.branch(is_raised, &slow.into(), next);
        self.go_to(slow);
        self.call_slow_path(switch::poll);
        self.jump(next);
    }
}
