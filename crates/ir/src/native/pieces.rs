//! Turns a long function into pieces that tail-call each other.
//!
//! The function itself only makes a frame: a mutable record with a field for each value that outlives its piece.
//! A piece takes the frame, and the number of the door by which it is entered. So the collector, exceptions and
//! recursion need nothing new.

use super::cuts;
use crate::{
    Block, BlockId, Cfg, Constant, Dominators, Edge, FuncId, Function, Inst, Loops, Module, Op, Terminator,
    ValueId, Values,
};
use cranelift_entity::{EntityRef, SecondaryMap};
use residua_core::{Constructor, Data, DataKind, Field, TypeId};
use rustc_hash::FxHashMap;
use smallvec::smallvec;
use std::mem::{replace, take};

pub fn cut_up(module: &mut Module, id: FuncId, piece: usize) {
    let mut whole = replace(&mut module.functions[id], Function::new("".into()));
    let groups = cuts::choose(&mut whole, piece);
    let record = |fields| Data {
        kind: DataKind::Record,
        name: "frame".into(),
        arguments: Vec::new(),
        constructors: vec![Constructor { name: "".into(), fields }],
    };
    let frame = Frame::new(module.types.declare(record(Vec::new())));
    let later = module.functions.len();
    let ids = (0..groups.len()).map(|at| if at == 0 { id } else { FuncId::new(later + at - 1) }).collect();
    let mut cutter = Cutter::new(&whole, &groups, ids, frame);
    let mut pieces: Vec<_> = (0..groups.len()).map(|at| cutter.piece(at, &groups[at])).collect();

    let Cutter { frame, definitions, .. } = cutter;
    for &(value, index) in &frame.kept {
        let Some(Definition { piece, block, value }) = definitions[value] else { continue };
        let Piece { function, frame, .. } = &mut pieces[piece];
        function.blocks[block].insts.push(store(*frame, index, value));
    }
    let Piece { function, frame: made, .. } = &mut pieces[0];
    let args = frame.fields.iter().map(|&ty| function.new_constant(ty, Constant::Unused)).collect();
    function.blocks[function.entry]
        .insts
        .insert(0, Inst { result: Some(*made), op: Op::Construct { tag: 0 }, args });
    let fields = frame.fields.iter().map(|&ty| Field { name: None, ty, mutable: true }).collect();
    module.types.redefine(frame.ty, record(fields));
    for (at, Piece { function, .. }) in pieces.into_iter().enumerate() {
        match at {
            0 => module.functions[id] = function,
            _ => _ = module.functions.push(function),
        }
    }
}

fn store(frame: ValueId, index: u32, value: ValueId) -> Inst {
    Inst::new(None, Op::SetField { tag: 0, index }, &[frame, value])
}

struct Frame {
    ty: TypeId,
    fields: Vec<TypeId>,
    /// The values that have a field of their own, which is set where they are defined.
    kept: Vec<(ValueId, u32)>,
    field_of: SecondaryMap<ValueId, Option<u32>>,
    /// The fields that carry a jump's first, second… argument of each type.
    carriers: FxHashMap<(TypeId, u32), u32>,
}

impl Frame {
    fn new(ty: TypeId) -> Self {
        // A record needs at least one field.
        let fields = vec![TypeId::UNIT];
        Self { ty, fields, kept: Vec::new(), field_of: SecondaryMap::new(), carriers: FxHashMap::default() }
    }

    fn keep(&mut self, value: ValueId, ty: TypeId) -> u32 {
        *self.field_of[value].get_or_insert_with(|| {
            self.kept.push((value, self.fields.len() as u32));
            self.fields.push(ty);
            self.fields.len() as u32 - 1
        })
    }

    fn carry(&mut self, whole: &Function, to: BlockId) -> Vec<(TypeId, u32)> {
        let mut counts: FxHashMap<TypeId, u32> = FxHashMap::default();
        let carrier = |&param| {
            let ty = whole.ty(param);
            let rank = *counts.entry(ty).and_modify(|count| *count += 1).or_default();
            let index = self.carriers.entry((ty, rank)).or_insert_with(|| {
                self.fields.push(ty);
                self.fields.len() as u32 - 1
            });
            (ty, *index)
        };
        whole.blocks[to].params.iter().map(carrier).collect()
    }
}

/// A value of a piece, which holds in the blocks that `block` dominates.
#[derive(Clone, Copy)]
struct Definition {
    piece: usize,
    block: BlockId,
    value: ValueId,
}

struct Piece {
    number: usize,
    function: Function,
    frame: ValueId,
}

struct Cutter<'a> {
    whole: &'a Function,
    ids: Vec<FuncId>,
    frame: Frame,
    piece_of: SecondaryMap<BlockId, usize>,
    /// For each piece, the blocks that others jump to. Each of those has its place in that list.
    doors: Vec<Vec<BlockId>>,
    door_of: SecondaryMap<BlockId, Option<u32>>,
    homes: SecondaryMap<ValueId, usize>,
    definitions: SecondaryMap<ValueId, Option<Definition>>,
    /// The latest definition or load of each value.
    at_hand: SecondaryMap<ValueId, Option<Definition>>,
}

impl<'a> Cutter<'a> {
    fn new(whole: &'a Function, groups: &[Vec<BlockId>], ids: Vec<FuncId>, frame: Frame) -> Self {
        let (mut piece_of, mut homes) = (SecondaryMap::new(), SecondaryMap::new());
        for (piece, group) in groups.iter().enumerate() {
            for &block in group {
                piece_of[block] = piece;
                whole.blocks[block].definitions().for_each(|value| homes[value] = piece);
            }
        }
        let (mut doors, mut door_of) =
            (vec![Vec::new(); groups.len()], SecondaryMap::<_, Option<u32>>::new());
        for &block in groups.iter().flatten() {
            whole.blocks[block].end.for_each_successor(|to| {
                let is_crossing =
                    piece_of[to] != piece_of[block] && !cuts::is_bare_exit(whole, &whole.blocks[to]);
                if is_crossing && door_of[to].is_none() {
                    door_of[to] = Some(doors[piece_of[to]].len() as u32);
                    doors[piece_of[to]].push(to);
                }
            });
        }
        let (definitions, at_hand) = (SecondaryMap::new(), SecondaryMap::new());
        Self { whole, ids, frame, piece_of, doors, door_of, homes, definitions, at_hand }
    }

    fn piece(&mut self, number: usize, group: &[BlockId]) -> Piece {
        let whole = self.whole;
        let mut function = Function { results: whole.results.clone(), ..Function::new(whole.name.clone()) };
        let frame = function.new_value(self.frame.ty);
        let mut piece = Piece { number, function, frame };
        // The blocks that still name the values of `whole`, and where each of its blocks now is.
        let mut is_copy: SecondaryMap<BlockId, bool> = SecondaryMap::new();
        let mut places = FxHashMap::default();
        for &block in group {
            let place =
                *places.entry(block).or_insert(piece.function.blocks.push(whole.blocks[block].clone()));
            is_copy[place] = true;
        }
        for block in group {
            let place = places[block];
            let mut end = take(&mut piece.function.blocks[place].end);
            end.for_each_successor_mut(|to| {
                *to = *places.entry(*to).or_insert_with(|| {
                    if !cuts::is_bare_exit(whole, &whole.blocks[*to]) {
                        return self.way_out(&mut piece, *to);
                    }
                    is_copy[piece.function.blocks.next_key()] = true;
                    piece.function.blocks.push(whole.blocks[*to].clone())
                });
            });
            piece.function.blocks[place].end = end;
        }
        match number {
            0 => piece.function.entry = places[&whole.entry],
            _ => self.ways_in(&mut piece, &places),
        }
        self.rename(&mut piece, &is_copy);
        piece
    }

    /// A block that stands for `to`, which is in another piece.
    fn way_out(&mut self, Piece { function, frame, .. }: &mut Piece, to: BlockId) -> BlockId {
        let mut block = Block::default();
        for (ty, index) in self.frame.carry(self.whole, to) {
            let param = function.new_value(ty);
            block.params.push(param);
            block.insts.push(store(*frame, index, param));
        }
        let door = function.new_int(TypeId::INT, self.door_of[to].unwrap_or_default().into());
        block.end =
            Terminator::TailCall { callee: self.ids[self.piece_of[to]], args: smallvec![*frame, door] };
        function.blocks.push(block)
    }

    fn ways_in(
        &mut self,
        Piece { number, function, frame }: &mut Piece,
        places: &FxHashMap<BlockId, BlockId>,
    ) {
        let mut cases = Vec::new();
        for (&to, door) in self.doors[*number].iter().zip(0..) {
            let (mut insts, mut args) = (Vec::new(), Values::new());
            for (ty, index) in self.frame.carry(self.whole, to) {
                args.push(function.emit(&mut insts, Op::Field { tag: 0, index }, &[*frame], ty));
                if !ty.is_scalar() {
                    // Or the frame would keep the object from the collector.
                    insts.push(store(*frame, index, function.new_constant(ty, Constant::Unused)));
                }
            }
            let end = Terminator::Jump(Edge { to: places[&to], args });
            cases.push((door, Edge::to(function.blocks.push(Block { params: Values::new(), insts, end }))));
        }
        let on = function.new_value(TypeId::INT);
        let end = cases.pop().map_or(Terminator::Unreachable, |(_, default)| Terminator::Switch {
            on,
            cases,
            default,
        });
        function.blocks[function.entry] = Block { params: smallvec![*frame, on], insts: Vec::new(), end };
    }

    /// Gives the copied blocks values of the piece's own, and loads those whose definition is not at hand.
    fn rename(&mut self, piece: &mut Piece, is_copy: &SecondaryMap<BlockId, bool>) {
        let cfg = Cfg::new(&piece.function);
        let dominators = Dominators::new(&cfg);
        let loops = Loops::new(&cfg, &dominators);
        for &id in dominators.preorder().iter().filter(|&&block| is_copy[block]) {
            let outermost = std::iter::successors(loops.innermost(id), |&header| loops.parent(header)).last();
            let before_loops = outermost.and_then(|header| dominators.parent(header));
            let site = Site { block: id, before_loops, dominators: &dominators };
            let Block { mut params, insts, mut end } = take(&mut piece.function.blocks[id]);
            params.iter_mut().for_each(|param| *param = self.define(piece, id, *param));
            for mut inst in insts {
                inst.args.iter_mut().for_each(|arg| *arg = self.fetch(piece, &site, *arg));
                inst.result = inst.result.map(|result| self.define(piece, id, result));
                piece.function.blocks[id].insts.push(inst);
            }
            end.for_each_use_mut(|value| *value = self.fetch(piece, &site, *value));
            let block = &mut piece.function.blocks[id];
            (block.params, block.end) = (params, end);
        }
        for (_, block) in piece.function.blocks.iter_mut().filter(|&(id, _)| !cfg.is_reachable(id)) {
            *block = Block::default();
        }
    }

    fn define(&mut self, piece: &mut Piece, block: BlockId, old: ValueId) -> ValueId {
        let value = piece.function.new_value(self.whole.ty(old));
        self.definitions[old] = Some(Definition { piece: piece.number, block, value });
        self.at_hand[old] = self.definitions[old];
        value
    }

    fn fetch(&mut self, Piece { number, function, frame }: &mut Piece, site: &Site, old: ValueId) -> ValueId {
        if let Some(Definition { piece, block, value }) = self.at_hand[old]
            && piece == *number
            && site.dominators.dominates(block, site.block)
        {
            return value;
        }
        let value = function.values.push(self.whole.values[old].clone());
        let mut block = function.entry;
        if !self.whole.is_constant(old) {
            // What another piece defines cannot change while this one runs.
            block = site.before_loops.filter(|_| self.homes[old] != *number).unwrap_or(site.block);
            let index = self.frame.keep(old, self.whole.ty(old));
            function.blocks[block].insts.push(Inst::new(Some(value), Op::Field { tag: 0, index }, &[*frame]));
        }
        self.at_hand[old] = Some(Definition { piece: *number, block, value });
        value
    }
}

/// Where a value is used.
struct Site<'a> {
    block: BlockId,
    before_loops: Option<BlockId>,
    dominators: &'a Dominators,
}
