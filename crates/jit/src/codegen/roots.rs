//! Tells the collector which objects a frame still needs.
//!
//! Before anything that may collect, each live object's address is stored in a slot of the frame, and the call
//! site lists those slots. Objects do not move, so copies in registers stay good. A value stored before a call
//! keeps its slot in all the code that the call dominates. An allocation stores on its slow path only.

use super::lower::Lowering;
use crate::CompileError;
use crate::layout::{Layouts, WORD};
use crate::runtime::{Root, RootId};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, InstBuilder, SourceLoc, StackSlotData, StackSlotKind, Value};
use cranelift_entity::SecondaryMap;
use residua_ir::{BlockId, Cfg, Function, ValueId};

/// Beyond this many, values get lasting slots, or a long run of allocations would store each of them many times.
const MAX_STORED_ON_SLOW_PATH: usize = 12;
const MAX_ROOTS: usize = 1 << 24;
const LIVE_OUT: u32 = u32::MAX;

#[derive(Default)]
pub struct Sites {
    pub slots: Option<ir::StackSlot>,
    /// By the source location of the call.
    pub roots: Vec<RootId>,
}

#[derive(Default)]
pub struct Roots {
    pub sites: Sites,
    live_in: SecondaryMap<BlockId, Vec<ValueId>>,
    /// Whether the current block can collect. If not, `live` is not kept up.
    is_tracking: bool,
    live: Vec<ValueId>,
    /// One past the index of the value's last use in the current block.
    last_use: SecondaryMap<ValueId, u32>,
    homes: SecondaryMap<ValueId, Option<Home>>,
    /// The list of the last site, whose start the next one probably shares.
    last_list: Vec<RootId>,
}

#[derive(Clone, Copy)]
struct Home {
    slot: u32,
    /// It holds in the blocks that this one dominates.
    block: BlockId,
}

impl Roots {
    pub fn new(function: &Function, cfg: &Cfg, layouts: &Layouts) -> Self {
        let mut defined_in: SecondaryMap<ValueId, Option<BlockId>> = SecondaryMap::new();
        let mut uses = Vec::new();
        for &id in cfg.order() {
            let block = &function.blocks[id];
            block.definitions().for_each(|value| defined_in[value] = Some(id));
            block.for_each_use(|value| {
                if defined_in[value].is_some_and(|block| block != id) && layouts.is_traced(function.ty(value))
                {
                    uses.push((value, id));
                }
            });
        }
        uses.sort_unstable();
        let mut live_in: SecondaryMap<BlockId, Vec<ValueId>> = SecondaryMap::new();
        let mut pending = Vec::new();
        for (value, block) in uses {
            pending.push(block);
            while let Some(block) = pending.pop() {
                if defined_in[value] != Some(block) && live_in[block].last() != Some(&value) {
                    live_in[block].push(value);
                    pending.extend(cfg.predecessors(block));
                }
            }
        }
        Self { live_in, ..Self::default() }
    }
}

impl Lowering<'_> {
    pub fn begin_roots(&mut self) {
        let (block, roots) = (&self.function.blocks[self.block], &mut self.roots);
        roots.is_tracking =
            self.facts.collects_during(&block.end) || block.insts.iter().any(|i| i.op.allocates());
        if !roots.is_tracking {
            return;
        }
        roots.live.clone_from(&roots.live_in[self.block]);
        block.definitions().chain(roots.live.iter().copied()).for_each(|value| roots.last_use[value] = 0);
        for (inst, after) in block.insts.iter().zip(1..) {
            inst.args.iter().for_each(|&value| roots.last_use[value] = after);
        }
        block.end.for_each_use(|value| roots.last_use[value] = block.insts.len() as u32 + 1);
        block
            .end
            .for_each_successor(|to| roots.live_in[to].iter().for_each(|&v| roots.last_use[v] = LIVE_OUT));
        block.params.iter().for_each(|&param| self.note_root(param));
    }

    pub fn note_root(&mut self, value: ValueId) {
        if self.roots.is_tracking && self.facts.layouts.is_traced(self.function.ty(value)) {
            self.roots.live.push(value);
        }
    }

    fn home(&self, value: ValueId, block: BlockId) -> Option<Home> {
        self.roots.homes[value].filter(|home| self.flow.dominators.dominates(home.block, block))
    }

    /// Whether a call has come between the value's store and `block`. Reading the slot then saves a second spill.
    pub fn is_spilled(&self, value: ValueId, block: BlockId) -> bool {
        self.home(value, block).is_some_and(|home| self.flow.stretch[home.block] != self.flow.stretch[block])
    }

    pub fn reload(&mut self, value: ValueId, block: BlockId) -> Value {
        match (self.home(value, block), self.roots.sites.slots) {
            (Some(home), Some(slots)) if self.is_spilled(value, block) => {
                self.ins().stack_load(I64, I64, slots, (home.slot as usize * WORD) as i32)
            }
            _ => self.in_register(value),
        }
    }

    /// Stores what outlives the call that ends this block. The callee looks after its arguments.
    pub fn store_roots_for_call(&mut self) -> Option<RootId> {
        self.keep_live_after(self.index + 1);
        self.store_roots(true)
    }

    /// On the fast path of an allocation, before [`Self::store_roots_on_slow_path`].
    pub fn prepare_roots_for_allocation(&mut self) {
        self.keep_live_after(self.index);
        let homeless = self.roots.live.iter().filter(|&&value| self.home(value, self.block).is_none());
        if homeless.count() > MAX_STORED_ON_SLOW_PATH {
            self.store_roots(true);
        }
    }

    pub fn store_roots_on_slow_path(&mut self) -> Option<RootId> {
        self.store_roots(false)
    }

    pub fn attach_roots(&mut self, call: ir::Inst, roots: Option<RootId>) {
        if let Some(roots) = roots {
            self.cursor.func.set_srcloc(call, SourceLoc::new(self.roots.sites.roots.len() as u32));
            self.roots.sites.roots.push(roots);
        }
    }

    fn keep_live_after(&mut self, index: usize) {
        let Roots { live, last_use, .. } = &mut self.roots;
        live.retain(|&value| last_use[value] as usize > index);
    }

    fn store_roots(&mut self, is_lasting: bool) -> Option<RootId> {
        let live = std::mem::take(&mut self.roots.live);
        // The lowest free slots are all below this many.
        let mut taken = vec![false; live.len()];
        for home in live.iter().filter_map(|&value| self.home(value, self.block)) {
            taken.get_mut(home.slot as usize).into_iter().for_each(|taken| *taken = true);
        }
        let mut free = (0..).filter(|&slot| taken.get(slot as usize) != Some(&true));
        let mut list = None;
        for (position, &value) in live.iter().enumerate() {
            let slot = self.home(value, self.block).map(|home| home.slot).unwrap_or_else(|| {
                let slot = free.next().unwrap_or_default();
                self.store_in_slot(value, slot);
                if is_lasting {
                    self.roots.homes[value] = Some(Home { slot, block: self.block });
                }
                slot
            });
            list = Some(self.intern(position, Root { slot, ty: self.function.ty(value), next: list.into() }));
        }
        self.roots.live = live;
        list
    }

    fn store_in_slot(&mut self, value: ValueId, slot: u32) {
        let frame = &mut self.cursor.func.sized_stack_slots;
        let empty = || StackSlotData::new(StackSlotKind::ExplicitSlot, 0, WORD.ilog2() as u8);
        let slots = *self.roots.sites.slots.get_or_insert_with(|| frame.push(empty()));
        frame[slots].size = frame[slots].size.max((slot + 1) * WORD as u32);
        let address = self.in_register(value);
        self.ins().stack_store(I64, address, slots, (slot as usize * WORD) as i32);
    }

    fn intern(&mut self, position: usize, root: Root) -> RootId {
        let (all, last_list) = (&mut self.tables.frames.roots, &mut self.roots.last_list);
        match last_list.get(position) {
            Some(&id) if all[id] == root => id,
            Some(&id) if all.len() > MAX_ROOTS => {
                self.error = Some(CompileError::TooLarge);
                id
            }
            _ => {
                last_list.truncate(position);
                last_list.push(all.push(root));
                last_list[position]
            }
        }
    }
}
