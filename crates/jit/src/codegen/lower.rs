//! Lowers one function to Cranelift's IR, block by block down the dominator tree. This file has the state, the
//! walk, and where operands come from. Its neighbours add the operations.

use super::calls::Callees;
use super::control::{Exits, Polls};
use super::facts::{Flow, ModuleFacts};
use super::objects::Reserved;
use super::roots::{Roots, Sites};
use super::selection::Selection;
use super::{Tables, invalid};
use crate::CompileError;
use crate::import::Writer;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{self, InsertBuilder, InstBuilder, MemFlagsData, Value, immediates::Ieee64};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;
use residua_core::TypeId;
use residua_ir::{BlockId, Constant, FuncId, Function, Inst, Op, ValueId};
use rustc_hash::FxHashMap;

/// In a larger loop, a register is worth more than the instruction that makes a wide integer.
const SMALL_LOOP: usize = 48;
const MAX_LOOPS_HOISTED_FROM: usize = 3;

pub struct Lowering<'a> {
    pub facts: &'a ModuleFacts<'a>,
    pub function: &'a Function,
    pub flow: &'a Flow<'a>,
    pub selection: &'a Selection<'a>,
    pub tables: &'a mut Tables,
    pub cursor: FuncCursor<'a>,
    /// The block that is being lowered, and the instruction in it.
    pub block: BlockId,
    pub index: usize,
    pub roots: Roots,
    pub reserved: Option<Reserved>,
    pub callees: Callees,
    pub exits: Exits,
    pub polls: Polls,
    /// For each big-endian word of two or four bytes, what was loaded.
    pub unswapped: FxHashMap<ValueId, Value>,
    pub error: Option<CompileError>,
    values: SecondaryMap<ValueId, PackedOption<Value>>,
    /// One block of ours may become many of Cranelift's.
    first_blocks: SecondaryMap<BlockId, PackedOption<ir::Block>>,
    last_blocks: SecondaryMap<BlockId, PackedOption<ir::Block>>,
    remembered: FxHashMap<Invariant, (Value, BlockId)>,
}

/// What is worth keeping in a register, and may be computed early.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Invariant {
    Int(i64),
    Float(u64),
    /// The word at this offset in the header of a sequence.
    Header(ValueId, usize),
    /// A value as read back from its slot.
    Reloaded(ValueId),
}

pub fn function(
    facts: &ModuleFacts<'_>,
    id: FuncId,
    tables: &mut Tables,
    target: &mut ir::Function,
) -> Result<Sites, CompileError> {
    let function = &facts.module.functions[id];
    let cfg = facts.cfgs[id].as_ref().ok_or_else(|| invalid("a function is not reachable"))?;
    let flow = Flow::new(function, cfg);
    let collects = facts.collecting.contains(id);
    let mut lowering = Lowering {
        facts,
        function,
        flow: &flow,
        selection: &Selection::new(function, cfg, collects),
        tables,
        cursor: FuncCursor::new(target),
        block: function.entry,
        index: 0,
        roots: if collects { Roots::new(function, cfg, &facts.layouts) } else { Roots::default() },
        reserved: None,
        callees: Callees::default(),
        exits: Exits::default(),
        polls: Polls::default(),
        unswapped: FxHashMap::default(),
        error: None,
        values: SecondaryMap::with_capacity(function.values.len()),
        first_blocks: SecondaryMap::new(),
        last_blocks: SecondaryMap::new(),
        remembered: FxHashMap::default(),
    };
    lowering.receive_arguments();
    for &block in flow.dominators.preorder() {
        lowering.lower_block(block);
    }
    lowering.error.map_or(Ok(lowering.roots.sites), Err)
}

pub fn machine_type(ty: TypeId) -> ir::Type {
    if ty == TypeId::FLOAT { F64 } else { I64 }
}

impl<'a> Lowering<'a> {
    fn lower_block(&mut self, id: BlockId) {
        let block = &self.function.blocks[id];
        self.block = id;
        if id != self.function.entry {
            let first = self.target(id);
            self.go_to(first);
        }
        self.begin_roots();
        self.begin_polls();
        for (index, inst) in block.insts.iter().enumerate() {
            self.index = index;
            if inst.result.is_none_or(|result| !self.selection.folded.contains(result)) {
                self.lower_inst(inst);
                self.count_work(inst.op);
            }
        }
        self.index = block.insts.len();
        self.last_blocks[id] = self.terminator(&block.end).into();
    }

    fn lower_inst(&mut self, inst: &Inst) {
        let args = &inst.args[..];
        let Some(result) = inst.result else {
            return match inst.op {
                Op::Check => self.check(args[0], args[1]),
                Op::SetField { index, .. } => self.set_field(args[0], index, args[1]),
                Op::Set => self.set(args[0], args[1], args[2]),
                _ => self.blit(args),
            };
        };
        let ty = self.function.ty(result);
        let value = match inst.op {
            Op::Unary(op) => self.unary(op, args[0]),
            Op::Binary(op) => match self.selection.wide_loads.get(&result) {
                Some(load) => self.wide_load(result, load),
                None => self.binary(op, args[0], args[1]),
            },
            Op::Select => self.select(args[0], args[1], args[2]),
            Op::Construct { tag } => self.construct(ty, tag, args),
            Op::Tag => self.tag(args[0]),
            Op::Field { index, .. } => self.field(args[0], index, ty),
            Op::Array => self.array(ty, args),
            Op::Length => self.length(args[0]),
            Op::Get => self.get(args[0], args[1], ty),
            Op::Make => self.make(ty, args[0], args[1]),
            Op::Sub => self.sub(args[0], args[1], args[2]),
            Op::Concat => self.concat(args[0], args[1]),
            Op::TextEqual => self.text_equal(args[0], args[1]),
            Op::TextCompare => self.text_compare(args[0], args[1]),
            Op::Same => self.same(args[0], args[1]),
            Op::FloatToString => self.float_to_string(args[0]),
            Op::IsFloatText | Op::FloatOfString => self.read_float(args[0], ty),
            Op::Check | Op::SetField { .. } | Op::Set | Op::Blit => return,
        };
        self.define(result, value);
        self.note_root(result);
    }

    pub fn ins(&mut self) -> InsertBuilder<'_, &mut FuncCursor<'a>> {
        self.cursor.ins()
    }

    pub fn define(&mut self, id: ValueId, value: Value) {
        self.values[id] = value.into();
    }

    pub fn new_block(&mut self, is_cold: bool) -> ir::Block {
        let block = self.cursor.func.dfg.make_block();
        self.cursor.func.layout.append_block(block);
        if is_cold || self.flow.cold.contains(self.block) {
            self.cursor.func.layout.set_cold(block);
        }
        block
    }

    /// A new block with one parameter.
    pub fn new_join(&mut self, ty: ir::Type) -> (ir::Block, Value) {
        let block = self.new_block(false);
        (block, self.cursor.func.dfg.append_block_param(block, ty))
    }

    pub fn go_to(&mut self, block: ir::Block) {
        self.cursor.goto_bottom(block);
    }

    /// Where jumps to `id` go.
    pub fn target(&mut self, id: BlockId) -> ir::Block {
        if let Some(block) = self.first_blocks[id].expand() {
            return block;
        }
        let block = self.new_block(self.flow.cold.contains(id));
        for &param in &self.function.blocks[id].params {
            let value = self.cursor.func.dfg.append_block_param(block, machine_type(self.function.ty(param)));
            self.define(param, value);
        }
        self.first_blocks[id] = block.into();
        block
    }

    /// Has `id` begin in a block that is already made, whose parameters the caller defines.
    pub fn set_target(&mut self, id: BlockId, block: ir::Block) {
        self.first_blocks[id] = block.into();
    }

    pub fn value(&mut self, id: ValueId) -> Value {
        match self.constant_word(id) {
            Some(bits) if self.function.ty(id) == TypeId::FLOAT => self.invariant(Invariant::Float(bits)),
            Some(word) => self.int(word as i64),
            None if self.is_spilled(id, self.block) => self.invariant(Invariant::Reloaded(id)),
            None => self.in_register(id),
        }
    }

    /// For storing. A constant float need not pass through a float register.
    pub fn stored_value(&mut self, id: ValueId) -> Value {
        match self.constant_word(id) {
            Some(word) => self.ins().iconst(I64, word as i64),
            None => self.value(id),
        }
    }

    pub fn in_register(&mut self, id: ValueId) -> Value {
        self.values[id].expand().unwrap_or_else(|| {
            self.error = Some(invalid(format!("{id} is used before it is lowered")));
            self.ins().iconst(I64, 0)
        })
    }

    pub fn int(&mut self, number: i64) -> Value {
        if i32::try_from(number).is_ok() {
            self.ins().iconst(I64, number)
        } else {
            self.invariant(Invariant::Int(number))
        }
    }

    pub fn constant_word(&mut self, id: ValueId) -> Option<u64> {
        let ty = self.function.ty(id);
        let ground = match self.function.values[id].constant? {
            Constant::Unused => return Some(self.facts.layouts.unused(ty)),
            Constant::Ground(ground) => ground,
        };
        let (module, Tables { constants, imported, .. }) = (self.facts.module, &mut *self.tables);
        let mut writer = Writer { types: &module.types, layouts: &self.facts.layouts, space: constants };
        Some(writer.import(&module.data, imported, ty, ground).unwrap_or_else(|_| {
            self.error = Some(invalid(format!("constant {id} does not have its type")));
            0
        }))
    }

    /// Computes `what` once for the blocks that it dominates, and outside the loops that do not change it.
    pub fn invariant(&mut self, what: Invariant) -> Value {
        let flow = self.flow;
        if let Some(&(value, block)) = self.remembered.get(&what)
            && flow.dominators.dominates(block, self.block)
            && flow.stretch[block] == flow.stretch[self.block]
        {
            return value;
        }
        let hoisted = self.outermost_loop_around(what).and_then(|header| {
            let above = flow.dominators.parent(header)?;
            let last = self.cursor.func.layout.last_inst(self.last_blocks[above].expand()?)?;
            Some((header, above, last))
        });
        let Some((header, above, last)) = hoisted else {
            let value = self.compute(what, self.block);
            // Constants are made afresh, which keeps their lives short.
            if matches!(what, Invariant::Header(..) | Invariant::Reloaded(_)) {
                self.remembered.insert(what, (value, self.block));
            }
            return value;
        };
        let here = self.cursor.position();
        self.cursor.goto_inst(last);
        let value = self.compute(what, above);
        self.cursor.set_position(here);
        self.remembered.insert(what, (value, header));
        value
    }

    fn outermost_loop_around(&self, what: Invariant) -> Option<BlockId> {
        let flow = self.flow;
        let is_invariant_in = |&header: &BlockId| match what {
            Invariant::Int(_) => flow.bodies[header].instructions <= SMALL_LOOP,
            Invariant::Float(_) => true,
            Invariant::Header(id, _) | Invariant::Reloaded(id) => {
                self.selection.block(id).is_some_and(|block| !flow.dominators.dominates(header, block))
            }
        };
        std::iter::successors(flow.loops.innermost(self.block), |&header| flow.loops.parent(header))
            .take(MAX_LOOPS_HOISTED_FROM)
            .take_while(|header| !flow.bodies[*header].has_call && is_invariant_in(header))
            .last()
    }

    /// The cursor is in `block`.
    fn compute(&mut self, what: Invariant, block: BlockId) -> Value {
        match what {
            Invariant::Int(number) => self.ins().iconst(I64, number),
            Invariant::Float(bits) => self.ins().f64const(Ieee64::with_bits(bits)),
            Invariant::Reloaded(id) => self.reload(id, block),
            Invariant::Header(id, offset) => {
                let object = if block == self.block { self.value(id) } else { self.reload(id, block) };
                self.load(I64, object, offset)
            }
        }
    }

    pub fn load(&mut self, ty: ir::Type, address: Value, offset: usize) -> Value {
        self.ins().load(ty, MemFlagsData::trusted(), address, offset as i32)
    }

    pub fn store(&mut self, value: Value, address: Value, offset: usize) {
        self.ins().store(MemFlagsData::trusted(), value, address, offset as i32);
    }

    /// The address of the [`crate::runtime::Machine`].
    pub fn machine(&mut self) -> Value {
        self.ins().get_pinned_reg(I64)
    }
}
