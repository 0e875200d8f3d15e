//! Program points: tail calls under dynamic control. Calls with one key share one piece of code, which is
//! generated again whenever the join of their states grows. That gives loops and shared joins alike.
//!
//! Of the points that need work, the nearest to the start goes first. A correction therefore catches up with
//! the code that ran ahead on a stale state before that code gets far, and a chain of branches costs linear
//! time. A jump of a program counter counts as the distance it skips, so most joins wait for their arms.

use crate::attempt::Specializer;
use crate::code::{LambdaId, Stmt};
use crate::emit::Position;
use crate::facts::{Forced, Owner};
use crate::join::{Incoming, Scope, Shape};
use crate::key::{Keys, Variant, lambda_of};
use crate::machine::{Outcome, Step, Stop, Thread, Trail};
use crate::region::Fork;
use crate::value::{Site, Values};
use cranelift_entity::EntityRef;
use residua_core::TermId;
use residua_ir::BlockId;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::ops::Range;

#[derive(Default)]
pub struct Points<'a> {
    list: Vec<Point<'a>>,
    by_key: FxHashMap<u64, usize>,
    /// The latest point at each position.
    by_position: FxHashMap<u64, (usize, Variant<'a>)>,
    /// By distance and index.
    dirty: BTreeSet<(u64, usize)>,
    arrivals: Vec<(Incoming<'a>, TermId)>,
    /// The points whose code is being generated: more than one if a later call was made a point afterwards.
    running: Vec<usize>,
    departures_before: u32,
    /// A loop under static control is being unrolled: until the next fork, tail calls are not points.
    pub unrolling: bool,
    /// Why unrolling has been ruled out.
    pub forced: Option<Forced>,
}

struct Point<'a> {
    key: u64,
    lambda: LambdaId,
    shape: Shape<'a>,
    incoming: Vec<Incoming<'a>>,
    /// Of its current code. Its parameters go on the first.
    blocks: Range<usize>,
    ops: u64,
    /// Its code does not yet answer to its shape.
    stale: bool,
    inline: Option<Inline<'a>>,
    parent: Option<usize>,
    distance: u64,
    counter: i64,
    /// The first of the run of points that leads here without a dynamic choice.
    chain: usize,
    trail: &'a Trail<'a>,
    context: Site,
    place: TermId,
}

/// The call of a point whose code simply follows on from what came before.
struct Inline<'a> {
    position: Position,
    call: Incoming<'a>,
    entry: u64,
    steps: u64,
}

/// A loop whose first pass took more steps than this is a point from the start when it is met again.
const WASTED_STEPS: u64 = 300;
/// How much further on a jump of the program counter can put a point.
const LONGEST_JUMP: i64 = 48;

impl Points<'_> {
    /// Whether the region can be forgotten: nothing waits, and no code depends on a point.
    pub fn is_trivial(&self) -> bool {
        self.arrivals.is_empty() && self.has_only_its_first_call()
    }

    fn has_only_its_first_call(&self) -> bool {
        self.forced.is_none() && matches!(self.list[..], [Point { inline: Some(_), .. }])
    }
}

impl Point<'_> {
    fn scope(&self, fork: Fork<'_>) -> Scope {
        let remember = (!self.blocks.is_empty()).then_some(self.key);
        let (owner, serial) = (Owner::Call(self.lambda), self.trail.serial);
        Scope { owner, settled: Some(fork.settled), serial, place: self.place, remember }
    }
}

impl<'a> Specializer<'a> {
    /// Runs `work` on the points of the innermost region.
    fn with_points<T>(
        &mut self,
        work: impl FnOnce(&mut Self, &mut Points<'a>, Fork<'a>) -> Outcome<'a, T>,
    ) -> Outcome<'a, T> {
        let at = self.m.regions.len() - 1;
        let mut points = self.m.regions[at].points.take().unwrap_or_default();
        let result = work(self, &mut points, self.m.regions[at].fork);
        self.m.regions[at].points = Some(points);
        result
    }

    /// The region of the running call's tail calls, whose threads part no later than its last one.
    fn open_points(&mut self) -> Outcome<'a, &mut Points<'a>> {
        let last = &self.m.activations.last().ok_or(Stop::internal("a point outside a call"))?.last;
        let dominator = self.m.out.dominator(last.position.block);
        let fork =
            Fork { settled: last.settled, dominator, known: last.thread.known, trail: last.thread.trail };
        let region = self.m.region_at(self.m.frames.len(), fork);
        region.forked = true;
        Ok(region.points.get_or_insert_default())
    }

    pub fn force_points(&mut self, why: Forced) -> Outcome<'a, ()> {
        self.open_points()?.forced = Some(why);
        Ok(())
    }

    pub fn arrive(&mut self, values: Values<'a>, from: &Stmt<'a>) -> Outcome<'a, Step<'a>> {
        let arrival = (Incoming::new(values, self.m.thread.clone()), self.place(from));
        self.open_points()?.arrivals.push(arrival);
        Ok(Step::Switch)
    }

    /// At a fork in tail position. The call that is running may turn out to head a loop, so it is entered
    /// as a point after the fact. Its code is only taken back if something does jump to it.
    pub fn make_last_call_a_point(&mut self) -> Outcome<'a, ()> {
        self.open_points()?.unrolling = false;
        let Some(activation) = self.m.activations.last_mut().filter(|call| !call.at_point) else {
            return Ok(());
        };
        activation.at_point = true;
        let (call, place) = (activation.last.clone(), activation.place);
        let lambda = lambda_of(&self.m.stack[self.m.base..])?;
        let values = Values::from_slice(&self.m.stack[self.m.base..][..=self.code.lambdas[lambda].arity()]);
        let edge = Incoming::new(values, call.thread);
        let keys = self.keys(lambda, &edge.values, &edge.thread.store);
        self.with_points(|this, points, _| {
            if !points.by_key.contains_key(&keys.key) {
                let entry = keys.entry;
                let index = this.add_point(points, &edge, keys, place, false)?;
                let point = &mut points.list[index];
                (point.blocks, point.ops, point.stale) = (call.position.blocks..usize::MAX, call.ops, false);
                point.inline = Some(Inline { position: call.position, call: edge, entry, steps: call.steps });
                points.running.push(index);
            }
            Ok(())
        })
    }

    /// Undoes the code of a point that was made after the fact, so that it can have a block of its own.
    fn take_back(&mut self, point: &mut Point<'a>, fork: Fork<'a>) -> Outcome<'a, ()> {
        let Some(Inline { position, call, entry, steps }) = point.inline.take() else { return Ok(()) };
        if self.meter.steps - steps > WASTED_STEPS {
            self.remember_loop_head(point.lambda, entry);
        }
        self.generalise_as_before(point.key, &mut point.shape);
        // Dead already if the code before it has been generated again.
        if self.m.out.is_live(position.block) {
            self.m.out.truncate(position);
            point.incoming.push(call);
        }
        point.stale = true;
        let scope = point.scope(fork);
        self.join_all(&mut point.shape, &mut point.incoming, scope).map(|_| ())
    }

    fn add_point(
        &mut self,
        points: &mut Points<'a>,
        edge: &Incoming<'a>,
        keys: Keys,
        place: TermId,
        straight: bool,
    ) -> Outcome<'a, usize> {
        let (index, lambda, parent) =
            (points.list.len(), lambda_of(&edge.values)?, points.running.last().copied());
        let (key, position, counter) = (keys.key, keys.position, keys.counter());
        let distance = parent.map(|parent| &points.list[parent]).map_or(0, |parent| {
            parent.distance + counter.saturating_sub(parent.counter).clamp(1, LONGEST_JUMP) as u64
        });
        let variant =
            self.next_variant(points.by_position.get(&position).map(|at| &at.1), &edge.values, keys, place)?;
        points.by_position.insert(position, (index, variant));
        points.by_key.insert(key, index);
        self.meter.count_instance(lambda);
        points.list.push(Point {
            key,
            lambda,
            shape: Shape::of(edge),
            incoming: Vec::with_capacity(1),
            blocks: 0..0,
            ops: 0,
            stale: true,
            inline: None,
            parent,
            distance,
            counter,
            chain: parent.filter(|_| straight).map_or(index, |parent| points.list[parent].chain),
            trail: self.extend_trail(lambda, edge.thread.trail),
            context: edge.thread.context,
            place,
        });
        Ok(index)
    }

    pub fn extend_trail(&mut self, lambda: LambdaId, earlier: Option<&'a Trail<'a>>) -> &'a Trail<'a> {
        self.serials += 1;
        self.arena.alloc(Trail { lambda, serial: self.serials, earlier })
    }

    /// When no thread of the innermost region can run: takes in its arrivals and starts on a point. `None`
    /// when all points are done and connected.
    pub fn next_point(&mut self) -> Outcome<'a, Option<Step<'a>>> {
        let Some(region) = self.m.regions.last_mut() else { return Ok(None) };
        let (departures, Some(points)) = (region.departures, &mut region.points) else { return Ok(None) };
        let straight = points.arrivals.len() == 1 && departures == points.departures_before;
        points.departures_before = departures;
        if straight
            && points.has_only_its_first_call()
            && let Some((edge, place)) = points.arrivals.pop()
        {
            self.m.regions.pop();
            self.m.thread = edge.thread;
            return self.unfold_tail_call(edge.values, place).map(Some);
        }

        self.with_points(|this, points, fork| {
            if straight && let Some(step) = this.unroll_if_static(points)? {
                return Ok(Some(step));
            }
            this.take_arrivals(points, fork, straight)?;
            loop {
                while let Some((_, index)) = points.dirty.pop_first() {
                    if points.list[index].incoming.iter().any(|edge| this.m.out.is_live(edge.origin)) {
                        return this.start_point(points, index, fork).map(Some);
                    }
                }
                if this.settle_points(points, fork)? {
                    return Ok(None);
                }
            }
        })
    }

    /// A position that comes round again with no dynamic choice in between is a static loop.
    fn unroll_if_static(&mut self, points: &mut Points<'a>) -> Outcome<'a, Option<Step<'a>>> {
        let (Some(&current), [(edge, _)], None) =
            (points.running.last(), &points.arrivals[..], points.forced)
        else {
            return Ok(None);
        };
        let keys = self.keys(lambda_of(&edge.values)?, &edge.values, &edge.thread.store);
        let earlier = points.by_key.get(&keys.key).or(points.by_position.get(&keys.position).map(|at| &at.0));
        if earlier.is_none_or(|&earlier| {
            earlier > current || points.list[earlier].chain != points.list[current].chain
        }) {
            return Ok(None);
        }
        let Some((edge, place)) = points.arrivals.pop() else { return Ok(None) };
        points.unrolling = true;
        self.m.thread = edge.thread;
        self.start_unrolling();
        Ok(Some(self.enter(&edge.values, place)?))
    }

    fn take_arrivals(&mut self, points: &mut Points<'a>, fork: Fork<'a>, straight: bool) -> Outcome<'a, ()> {
        for &index in &points.running {
            let point = &mut points.list[index];
            (point.blocks.end, point.ops) =
                (self.m.out.block_count(), self.m.out.ops.saturating_sub(point.ops));
        }
        for (mut edge, place) in std::mem::take(&mut points.arrivals) {
            let keys = self.keys(lambda_of(&edge.values)?, &edge.values, &edge.thread.store);
            let index = match points.by_key.get(&keys.key) {
                Some(&index) => index,
                None => {
                    let index = self.add_point(points, &edge, keys, place, straight)?;
                    let point = &mut points.list[index];
                    self.generalise_as_before(point.key, &mut point.shape);
                    index
                }
            };
            let point = &mut points.list[index];
            let scope = point.scope(fork);
            self.take_back(point, fork)?;
            point.stale |= self.join(&mut point.shape, &mut edge, scope)?;
            point.incoming.push(edge);
            if point.stale {
                points.dirty.insert((point.distance, index));
            }
        }
        points.running.clear();
        Ok(())
    }

    fn start_point(
        &mut self,
        points: &mut Points<'a>,
        index: usize,
        fork: Fork<'a>,
    ) -> Outcome<'a, Step<'a>> {
        let point = &mut points.list[index];
        self.m.out.kill(point.blocks.clone());
        let block = self.m.out.new_block(fork.dominator);
        (point.blocks, point.ops, point.stale) = (block.index()..usize::MAX, self.m.out.ops, false);
        let (store, trail) = (point.shape.store.clone(), Some(point.trail));
        self.m.thread = Thread { block, store, known: fork.known, trail, context: point.context };
        (points.running, points.unrolling) = (vec![index], false);
        self.mark_unknown_counters(point.lambda, &point.shape.values);
        let step = self.enter(&point.shape.values, point.place)?;
        if let Some(activation) = self.m.activations.last_mut() {
            activation.at_point = true;
        }
        Ok(step)
    }

    /// Brings every edge up to its point's final shape and connects it. False if that made more work.
    fn settle_points(&mut self, points: &mut Points<'a>, fork: Fork<'a>) -> Outcome<'a, bool> {
        for (index, point) in points.list.iter_mut().enumerate() {
            point.incoming.retain(|edge| self.m.out.is_live(edge.origin));
            let scope = point.scope(fork);
            point.stale |= self.join_all(&mut point.shape, &mut point.incoming, scope)?;
            if point.stale && !point.incoming.is_empty() {
                points.dirty.insert((point.distance, index));
            }
        }
        if !points.dirty.is_empty() {
            return Ok(false);
        }
        self.report_points(points);
        for point in points.list.iter_mut().filter(|point| !point.incoming.is_empty()) {
            self.connect(&point.shape, BlockId::new(point.blocks.start), std::mem::take(&mut point.incoming));
        }
        Ok(true)
    }

    /// Notes which points head loops, and which lead to enough code to be worth sharing.
    fn report_points(&mut self, points: &Points<'a>) {
        let mut ops: Vec<u64> = points.list.iter().map(|point| point.ops).collect();
        let mut descendants = vec![1; ops.len()];
        for (index, point) in points.list.iter().enumerate().rev() {
            if let Some(parent) = point.parent {
                ops[parent] += ops[index];
                descendants[parent] += descendants[index];
            }
        }
        // Numbered so that each point's descendants follow it.
        let (mut number, mut next) = (vec![0; ops.len()], vec![0; ops.len() + 1]);
        let mut starts = Vec::new();
        for (index, point) in points.list.iter().enumerate() {
            let parent = point.parent.unwrap_or(ops.len());
            number[index] = next[parent];
            next[parent] += descendants[index];
            next[index] = number[index] + 1;
            starts.push((point.blocks.start, number[index]));
        }
        starts.sort_unstable();
        for (index, point) in points.list.iter().enumerate().filter(|(_, point)| !point.incoming.is_empty()) {
            let comes_back = |edge: &Incoming<'a>| {
                let source = starts[..starts.partition_point(|start| start.0 <= edge.origin.index())].last();
                source.is_some_and(|source| {
                    (number[index]..number[index] + descendants[index]).contains(&source.1)
                })
            };
            if point.incoming.iter().any(comes_back) {
                self.journal.note_loop(point.lambda, point.place, points.forced == Some(Forced::Budget));
            }
            self.note_copy(point.lambda, &point.shape.values, ops[index], BlockId::new(point.blocks.start));
        }
    }
}
