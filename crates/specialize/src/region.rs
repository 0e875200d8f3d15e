//! Forks and merges. A region holds the threads that return to one frame. When all have, their states are
//! joined and one thread goes on, so a continuation is not duplicated, unless a program counter differs.

use crate::attempt::Specializer;
use crate::demand::CauseId;
use crate::facts::Owner;
use crate::hash::mix;
use crate::join::{Incoming, Scope, Shape};
use crate::machine::{Frame, Known, Machine, Outcome, Step, Stop, Thread, Trail};
use crate::point::Points;
use crate::value::{Newest, Value};
use residua_core::{TermId, TypeId};
use residua_ir::BlockId;
use rustc_hash::FxHashMap;
use smallvec::smallvec;

pub struct Region<'a> {
    /// How many frames its threads share.
    pub height: usize,
    pub fork: Fork<'a>,
    /// False while only exceptions have parted from the one thread.
    pub forked: bool,
    /// By its number among all forks.
    pub latest_fork: u32,
    /// Of the latest value that a test here compared with a constant.
    pub compared: Option<CauseId>,
    /// Last in, first out: the slots of a later fork lie above those of an earlier one.
    pending: Vec<Pending<'a>>,
    exits: Vec<Incoming<'a>>,
    pub raises: Vec<Incoming<'a>>,
    /// How many of those come from a `raise`, rather than from a failed check or a call.
    pub jumps_out: u32,
    /// Exits, and returns from the residual function.
    pub departures: u32,
    /// Present if the top frame is a `Return`: tail calls are then program points.
    pub points: Option<Box<Points<'a>>>,
}

/// What holds for all the threads of a region.
#[derive(Clone, Copy)]
pub struct Fork<'a> {
    /// The unknowns and objects that existed before they parted.
    pub settled: Newest,
    pub dominator: Option<BlockId>,
    pub known: Option<&'a Known<'a>>,
    pub trail: Option<&'a Trail<'a>>,
}

struct Pending<'a> {
    thread: Thread<'a>,
    step: Step<'a>,
    base: usize,
    top: usize,
}

/// Fewer known results are an ordinary choice.
const SEARCHED_ITEMS: usize = 3;

impl<'a> Machine<'a> {
    pub fn region_at(&mut self, height: usize, fork: Fork<'a>) -> &mut Region<'a> {
        let at = self.regions.partition_point(|region| region.height < height);
        if self.regions.get(at).is_none_or(|region| region.height != height) {
            let (pending, exits, raises) = Default::default();
            let region = Region {
                height,
                fork,
                forked: false,
                latest_fork: 0,
                compared: None,
                pending,
                exits,
                raises,
                jumps_out: 0,
                departures: 0,
                points: None,
            };
            self.regions.insert(at, region);
        }
        &mut self.regions[at]
    }

    /// The height of the innermost dynamic test that has not merged again.
    pub fn fork_height(&self) -> Option<usize> {
        self.regions.iter().rfind(|region| region.forked).map(|region| region.height)
    }
}

impl<'a> Specializer<'a> {
    pub fn fork_here(&self) -> Fork<'a> {
        let settled = Newest { unknown: self.m.out.function.values.len() as u32, object: self.objects + 1 };
        let Thread { block, known, trail, .. } = self.m.thread;
        Fork { settled, dominator: Some(block), known, trail }
    }

    pub fn fork(&mut self, fork: Fork<'a>, threads: Vec<(Thread<'a>, Step<'a>)>) -> Outcome<'a, Step<'a>> {
        if self.normalising.is_none() {
            if let Some(step) = self.watch_calls()? {
                return Ok(step);
            }
            if self.m.in_tail_position() {
                self.make_last_call_a_point()?;
            }
        }
        self.open_calls.forks += 1;
        let (base, top) = (self.m.base, self.m.stack.len());
        let region = self.m.region_at(self.m.frames.len(), fork);
        (region.forked, region.latest_fork) = (true, self.open_calls.forks);
        region.pending.extend(threads.into_iter().rev().map(|(thread, step)| Pending {
            thread,
            step,
            base,
            top,
        }));
        Ok(Step::Switch)
    }

    pub fn leave_region(&mut self, value: Value<'a>) -> Step<'a> {
        let edge = Incoming::new(smallvec![value], self.m.thread.clone());
        if let Some(region) = self.m.regions.last_mut() {
            region.exits.push(edge);
            region.departures += 1;
        }
        Step::Switch
    }

    pub fn next_thread(&mut self) -> Outcome<'a, Step<'a>> {
        let Some(height) = self.m.regions.last().map(|region| region.height) else { return Ok(Step::Switch) };
        self.unwind_to(height);
        if let Some(step) = self.check_budgets()? {
            return Ok(step);
        }
        if let Some(region) = self.m.regions.last_mut()
            && let Some(Pending { thread, step, base, top }) = region.pending.pop()
        {
            // If all the others raised, this thread is alone and control is static again.
            let no_points = region.points.as_ref().is_none_or(|points| points.is_trivial());
            if region.pending.is_empty() && region.departures == 0 && no_points {
                region.forked = false;
                if let (Some(_), Some(activation)) = (&region.points, self.m.activations.last_mut()) {
                    activation.at_point = false;
                }
                self.m.regions.pop_if(|region| region.raises.is_empty());
            }
            (self.m.thread, self.m.base) = (thread, base);
            self.m.stack.truncate(top);
            return Ok(step);
        }
        if let Some(step) = self.next_point()? {
            return Ok(step);
        }
        self.close_region()
    }

    fn close_region(&mut self) -> Outcome<'a, Step<'a>> {
        let Some(region) = self.m.regions.pop() else { return Ok(Step::Switch) };
        let mut merged = Vec::new();
        for (edges, raised) in [(region.exits, false), (region.raises, true)] {
            for group in self.group(edges, raised) {
                let is_search = !raised
                    && group.len() >= SEARCHED_ITEMS
                    && group
                        .iter()
                        .all(|edge| edge.values[0].is_ground() && edge.values[0].ty() != TypeId::BOOL);
                let (thread, value) = self.merge(group, region.fork)?;
                if let Some(cause) = region.compared.filter(|_| is_search && !value.is_ground()) {
                    self.demand_for_search(cause, value)?;
                }
                merged.push((thread, if raised { Err(value) } else { Ok(value) }));
            }
        }
        match &merged[..] {
            [] => return Ok(Step::Switch),
            [(thread, Ok(value))] => {
                self.m.thread = thread.clone();
                return Ok(Step::Return(*value));
            }
            _ => {}
        }
        if self.m.in_tail_position()
            && self.m.regions.last().is_some_and(|outer| outer.height + 1 == region.height)
        {
            // The frame below belongs to a region whose other threads still need it.
            self.unwind_to(region.height - 1);
            let exits =
                merged.into_iter().filter_map(|(thread, result)| Some((thread, Step::Return(result.ok()?))));
            return self.fork(region.fork, exits.collect());
        }
        // Several threads go on. Nothing runs between a `Return` and the frame below it.
        let height = region.height - usize::from(self.m.in_tail_position());
        let Some(&Frame::Resume(frame)) = self.m.frames[..height].last() else {
            return Err(Stop::internal("a merge with nowhere to go"));
        };
        self.unwind_to(height - 1);
        self.m.base = frame.base;
        self.m.stack.truncate(frame.top);
        let threads =
            merged.into_iter().map(|(thread, result)| (thread, Step::Resume(frame, result))).collect();
        self.fork(region.fork, threads)
    }

    /// The statement whose result the top frame waits for.
    fn merge_term(&self) -> (TermId, TermId) {
        let from = self.m.frames.iter().rev().find_map(|frame| match frame {
            Frame::Resume(frame) => Some(frame.from),
            Frame::Return => None,
        });
        from.map_or((self.program.root, self.program.root), |from| (from.term, self.place(from)))
    }

    /// The live edges, apart where they differ in a selector or raise different exceptions.
    fn group(&mut self, mut edges: Vec<Incoming<'a>>, raised: bool) -> Vec<Vec<Incoming<'a>>> {
        edges.retain(|edge| self.m.out.is_live(edge.origin));
        if edges.is_empty() || self.normalising.is_some() {
            self.meter.steps += edges.len() as u64;
            return edges.into_iter().map(|edge| vec![edge]).collect();
        }
        let selectors = self.facts.merges.get(&self.merge_term().0).map_or(&[][..], Vec::as_slice);
        if selectors.is_empty() && !raised {
            return vec![edges];
        }
        let mut roots = match (self.m.frames.last(), self.m.activations.last()) {
            (Some(Frame::Resume(frame)), _) => self.m.stack[frame.base..frame.top].to_vec(),
            (_, activation) => activation.map(|activation| activation.entry.to_vec()).unwrap_or_default(),
        };
        roots.insert(0, Value::UNIT);
        let (mut groups, mut by_key) = (Vec::<Vec<_>>::new(), FxHashMap::default());
        for edge in edges {
            roots[0] = edge.values[0];
            let tag = roots[0].as_node().and_then(|node| node.tag()).filter(|_| raised);
            let selected = crate::key::selected(selectors, &roots, &roots, &edge.thread.store);
            let key = selected
                .into_iter()
                .map(|selection| selection.key)
                .fold(tag.map_or(u64::MAX, u64::from), mix);
            let group = *by_key.entry(key).or_insert(groups.len());
            groups.resize_with(groups.len().max(group + 1), Vec::new);
            groups[group].push(edge);
        }
        self.meter.splits += if selectors.is_empty() { 0 } else { groups.len() as u64 - 1 };
        groups
    }

    fn merge(
        &mut self,
        mut edges: Vec<Incoming<'a>>,
        fork: Fork<'a>,
    ) -> Outcome<'a, (Thread<'a>, Value<'a>)> {
        if let [only] = &edges[..] {
            return Ok((only.thread.clone(), only.values[0]));
        }
        let (term, place) = self.merge_term();
        let scope = Scope {
            owner: Owner::Merge(term),
            settled: Some(fork.settled),
            serial: 0,
            place,
            remember: None,
        };
        let mut shape = Shape::of(&edges[0]);
        while self.join_all(&mut shape, &mut edges, scope)? {}
        let block = self.m.out.new_block(fork.dominator);
        self.connect(&shape, block, edges);
        let thread = Thread { block, store: shape.store, known: fork.known, trail: fork.trail, context: 0 };
        Ok((thread, shape.values[0]))
    }
}
