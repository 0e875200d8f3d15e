//! The order in which the passes run. Each is near-linear, and each loop here has a fixed bound.

mod checks;
mod dead;
mod handlers;
mod heap;
mod hoist;
mod inline;
mod numbering;
mod ranges;
mod reassociate;
mod redundant;
mod renumber;
mod select;
mod signatures;
mod simplify;
mod sink;
mod split;
mod stores;
mod tags;
mod thread;
mod tidy;

use crate::{Cfg, Dominators, FuncId, Function, Module, Op};
use heap::{Heap, Places};
use residua_core::{Pool, TypeId, Types};
use std::mem::take;

/// No sequence is longer: it would not fit in the address space.
const MAX_LENGTH: i64 = 1 << 56;

const FUNCTION_ROUNDS: usize = 8;
const MODULE_ROUNDS: usize = 6;
/// A round that changes less than one part in so many is not followed by another. A long function nearly always
/// has one more small change to offer, and would take more rounds the longer it is.
const PROGRESS: usize = 128;

/// Makes a valid module smaller and faster. It keeps the entry's signature, its results to the bit, its
/// exceptions and its tail calls. Afterward all code is reachable, and ids are dense.
pub fn optimize(module: &mut Module) {
    optimize_unless(module, &|| false);
}

/// As [`optimize`], but skips the remaining rounds once `interrupted` says so. The module is still valid.
pub fn optimize_unless(module: &mut Module, interrupted: &dyn Fn() -> bool) {
    optimize_observed(module, interrupted, &mut |_, _| {});
}

/// As [`optimize_unless`], showing the module to `observer` after each pass, with the name of that pass.
pub(crate) fn optimize_observed(
    module: &mut Module,
    interrupted: &dyn Fn() -> bool,
    observer: &mut dyn FnMut(&'static str, &Module),
) {
    let mut pipeline = Pipeline { module, interrupted, observer, heap: Heap::default() };
    pipeline.shrink();
    for id in pipeline.module.functions.keys().take_while(|_| !interrupted()) {
        pipeline.speed_up(id);
    }
    pipeline.on_module("renumber", renumber::functions);
}

/// What a pass over one function may know of the rest.
#[derive(Clone, Copy)]
struct Context<'a> {
    types: &'a Types,
    data: &'a Pool,
    heap: &'a Heap,
}

/// The analyses that stay valid until an edge changes.
struct Flow {
    cfg: Cfg,
    dominators: Dominators,
}

impl Flow {
    fn new(function: &Function) -> Self {
        let cfg = Cfg::new(function);
        Self { dominators: Dominators::new(&cfg), cfg }
    }
}

struct Pipeline<'a> {
    module: &'a mut Module,
    interrupted: &'a dyn Fn() -> bool,
    observer: &'a mut dyn FnMut(&'static str, &Module),
    heap: Heap,
}

impl Pipeline<'_> {
    fn shrink(&mut self) {
        self.on_module("renumber", renumber::functions);
        for round in 1..=MODULE_ROUNDS {
            self.heap = Heap::of(self.module);
            for id in self.module.functions.keys() {
                if round > 1 {
                    self.on(id, "renumber", |function, _| renumber::blocks_and_values(function));
                }
                self.clean(id, true);
            }
            if round == MODULE_ROUNDS || (self.interrupted)() || !self.across_functions() {
                break;
            }
        }
    }

    fn across_functions(&mut self) -> bool {
        let entry = &self.module.functions[self.module.entry];
        let mut changed = false;
        if entry.blocks.values().any(|block| block.end.callee().is_some()) {
            self.on_module("renumber", renumber::functions);
            changed |= self.on_module("handlers", handlers::remove_needless);
            changed |= self.on_module("signatures", signatures::prune);
            changed |= self.on_module("inline tiny", inline::tiny_functions);
            self.on_module("renumber", renumber::functions);
            changed |= self.on_module("inline", inline::functions_with_one_continuation);
        }
        self.on_module("renumber", renumber::functions);
        if handles_data(self.module) {
            changed |= self.on_module("tags", tags::specialize);
            changed |= self.on_module("split", split::unboxed_webs);
        }
        changed
    }

    /// Leaves no unreachable block, and returns the function's analyses.
    fn clean(&mut self, id: FuncId, mut must_thread: bool) -> Flow {
        let (mut flow, mut weight) = self.tidy(id);
        // Whether simplifying again may find more.
        let mut is_stale = true;
        for _ in 0..FUNCTION_ROUNDS {
            if (self.interrupted)() {
                break;
            }
            is_stale |= self.on(id, "redundant", |function, _| redundant::params(function, &flow));
            let mut changes = simplify::Changes::default();
            if take(&mut is_stale) {
                changes =
                    self.on(id, "simplify", |function, context| simplify::run(function, context, &flow));
                if self.heap.written != Places::default() {
                    self.on(id, "stores", stores::remove_overwritten);
                }
            }
            if self.on(id, "dead", |function, _| dead::code(function)) || changes.folded || changes.emptied {
                let before = weight;
                (flow, weight) = self.tidy(id);
                if before.saturating_sub(weight) >= before / PROGRESS {
                    is_stale = changes.folded;
                    continue;
                }
            }
            let least = if take(&mut must_thread) { 0 } else { flow.cfg.order().len() / PROGRESS };
            if !self.on(id, "thread", |function, context| thread::jumps(function, context, &flow, least)) {
                break;
            }
            (flow, weight) = self.tidy(id);
            is_stale = true;
        }
        flow
    }

    /// Also gives the number of blocks, parameters and instructions that are left.
    fn tidy(&mut self, id: FuncId) -> (Flow, usize) {
        let mut flow = self.on(id, "tidy", |function, _| tidy::blocks(function));
        let function = &self.module.functions[id];
        let blocks = flow.cfg.order().iter().map(|&block| &function.blocks[block]);
        let weight = blocks.map(|block| 1 + block.params.len() + block.insts.len()).sum();
        // Each pass has tables as long as the lists of values and blocks, those that are gone included.
        if function.values.len() + function.blocks.len() > 3 * weight + 200 {
            self.on(id, "renumber", |function, _| renumber::blocks_and_values(function));
            flow = Flow::new(&self.module.functions[id]);
        }
        (flow, weight)
    }

    fn speed_up(&mut self, id: FuncId) {
        let mut flow = Flow::new(&self.module.functions[id]);
        flow = self.convert_branches(id, flow);
        if self.on(id, "ranges", |function, context| ranges::run(function, context, &flow)) {
            flow = self.clean(id, false);
            flow = self.convert_branches(id, flow);
        }
        let mut changed = self.on(id, "checks", checks::merge);
        changed |= self.on(id, "reassociate", |function, _| reassociate::run(function, &flow));
        if flow.cfg.has_cycle() {
            changed |= self.on(id, "hoist", |function, context| hoist::invariants(function, context, &flow));
        }
        if changed {
            flow = self.clean(id, false);
        }
        self.on(id, "sink", |function, context| sink::toward_uses(function, context, &flow));
        self.on(id, "renumber", |function, _| renumber::blocks_and_values(function));
    }

    fn convert_branches(&mut self, id: FuncId, mut flow: Flow) -> Flow {
        // Once more for a choice within a choice.
        for _ in 0..2 {
            if !self.on(id, "select", |function, _| select::short_branches(function, &flow)) {
                break;
            }
            flow = self.clean(id, false);
        }
        flow
    }

    fn on<T>(&mut self, id: FuncId, name: &'static str, pass: impl FnOnce(&mut Function, Context) -> T) -> T {
        let Module { types, data, functions, .. } = self.module;
        let result = pass(&mut functions[id], Context { types, data, heap: &self.heap });
        (self.observer)(name, self.module);
        result
    }

    fn on_module<T>(&mut self, name: &'static str, pass: impl FnOnce(&mut Module) -> T) -> T {
        let result = pass(self.module);
        (self.observer)(name, self.module);
        result
    }
}

/// Whether it builds or takes apart any data but exceptions.
fn handles_data(module: &Module) -> bool {
    module.functions.values().any(|function| {
        function.blocks.values().flat_map(|block| &block.insts).any(|inst| match inst.op {
            Op::Construct { .. } => inst.result.is_some_and(|result| function.ty(result) != TypeId::EXN),
            op => matches!(op, Op::Tag | Op::Field { .. }),
        })
    })
}
