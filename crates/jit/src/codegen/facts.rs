//! What is worked out about a module, and about each function's control flow, before lowering.

use crate::layout::Layouts;
use crate::runtime::Passing;
use cranelift_entity::{EntitySet, SecondaryMap};
use residua_core::TypeId;
use residua_core::prim::is_text;
use residua_ir::{BlockId, Cfg, Dominators, FuncId, Function, Loops, Module, Op, Terminator};

/// A function that calls nothing and is no longer than this counts as part of its caller.
const SMALL_LEAF: usize = 32;

pub struct ModuleFacts<'a> {
    pub module: &'a Module,
    pub layouts: Layouts,
    /// The one that a call starts in, then those that it reaches.
    pub functions: Vec<FuncId>,
    pub cfgs: SecondaryMap<FuncId, Option<Cfg>>,
    /// Those that allocate, or call one that does.
    pub collecting: EntitySet<FuncId>,
    pub small_leaves: EntitySet<FuncId>,
    /// Sequence types whose elements may lie in the caller's memory.
    pub borrowed: Vec<TypeId>,
    pub passing_words: usize,
    pub has_rounding: bool,
}

impl<'a> ModuleFacts<'a> {
    pub fn new(module: &'a Module, has_rounding: bool) -> Self {
        let start = start(module);
        let mut facts = Self {
            module,
            layouts: Layouts::new(&module.types),
            functions: vec![start],
            cfgs: SecondaryMap::new(),
            collecting: EntitySet::new(),
            small_leaves: EntitySet::new(),
            borrowed: Vec::new(),
            passing_words: Passing::REGISTERS,
            has_rounding,
        };
        let mut callers: SecondaryMap<FuncId, Vec<FuncId>> = SecondaryMap::new();
        let mut collecting = Vec::new();
        let mut written = EntitySet::new();
        let mut next = 0;
        while let Some(&id) = facts.functions.get(next) {
            next += 1;
            let function = &module.functions[id];
            let cfg = Cfg::new(function);
            let mut size = 0;
            for block in cfg.order().iter().map(|&block| &function.blocks[block]) {
                size += 1 + block.insts.len();
                if let Some(callee) = block.end.callee() {
                    size += SMALL_LEAF;
                    if callers[callee].is_empty() && callee != start {
                        facts.functions.push(callee);
                    }
                    callers[callee].push(id);
                }
                for inst in &block.insts {
                    match inst.op {
                        Op::Set => _ = written.insert(function.ty(inst.args[0])),
                        Op::Blit => _ = written.insert(function.ty(inst.args[2])),
                        op if op.allocates() && facts.collecting.insert(id) => collecting.push(id),
                        _ => {}
                    }
                }
            }
            if size <= SMALL_LEAF {
                facts.small_leaves.insert(id);
            }
            let passed = function.params().len().max(function.results.len());
            facts.passing_words = facts.passing_words.max(Passing::REGISTERS + passed);
            facts.cfgs[id] = Some(cfg);
        }
        while let Some(id) = collecting.pop() {
            collecting.extend(callers[id].iter().filter(|&&caller| facts.collecting.insert(caller)));
        }
        let entry = &module.functions[module.entry];
        for ty in entry.params().iter().map(|&param| entry.ty(param)) {
            let is_slice =
                is_text(ty) || matches!(module.types.element(ty), Some(TypeId::INT | TypeId::FLOAT));
            if is_slice && !written.contains(ty) && !facts.borrowed.contains(&ty) {
                facts.borrowed.push(ty);
            }
        }
        facts
    }

    /// Whether the collector can run during the call that ends a block, while the caller's frame is live.
    pub fn collects_during(&self, end: &Terminator) -> bool {
        matches!(end, Terminator::Call { callee, .. } if self.collecting.contains(*callee))
    }
}

/// The entry, or the function that it only passes its parameters on to.
fn start(module: &Module) -> FuncId {
    let entry = &module.functions[module.entry];
    let block = &entry.blocks[entry.entry];
    match &block.end {
        Terminator::TailCall { callee, args } if block.insts.is_empty() && *args == block.params => *callee,
        _ => module.entry,
    }
}

pub struct Flow<'a> {
    pub cfg: &'a Cfg,
    pub dominators: Dominators,
    pub loops: Loops,
    /// Blocks from which every path raises.
    pub cold: EntitySet<BlockId>,
    /// By header, inner loops included.
    pub bodies: SecondaryMap<BlockId, LoopBody>,
    /// The nearest dominator that a call leads to, or else the entry. Registers do not outlast a stretch cheaply.
    pub stretch: SecondaryMap<BlockId, u32>,
}

#[derive(Clone, Copy, Default)]
pub struct LoopBody {
    pub instructions: usize,
    pub has_call: bool,
    /// Whether there is another cycle within it.
    pub has_cycle: bool,
}

impl<'a> Flow<'a> {
    pub fn new(function: &Function, cfg: &'a Cfg) -> Self {
        let dominators = Dominators::new(cfg);
        let loops = Loops::new(cfg, &dominators);
        let mut cold = EntitySet::new();
        let mut bodies: SecondaryMap<BlockId, LoopBody> = SecondaryMap::new();
        for &id in cfg.order()[1..].iter().rev() {
            let block = &function.blocks[id];
            let mut is_cold = !matches!(block.end, Terminator::Return(_) | Terminator::TailCall { .. });
            block.end.for_each_successor(|to| is_cold &= cold.contains(to));
            if is_cold {
                cold.insert(id);
            }
            if let Some(header) = loops.innermost(id) {
                bodies[header].instructions += 1 + block.insts.len();
                bodies[header].has_call |= block.end.callee().is_some();
                bodies[header].has_cycle |= id != header && cfg.starts_cycle(id);
                // Going backward, a header is the last of its loop.
                if let (true, Some(parent)) = (id == header, loops.parent(header)) {
                    let inner = bodies[header];
                    bodies[parent].instructions += inner.instructions;
                    bodies[parent].has_call |= inner.has_call;
                    bodies[parent].has_cycle = true;
                }
            }
        }
        let mut stretch = SecondaryMap::new();
        for &id in cfg.order() {
            stretch[id] = match dominators.parent(id) {
                Some(parent) if function.blocks[parent].end.callee().is_none() => stretch[parent],
                _ => id.as_u32(),
            };
        }
        Self { cfg, dominators, loops, cold, bodies, stretch }
    }
}
