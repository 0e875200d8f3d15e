//! A function's control flow as nested expressions.
//!
//! Scopes follow the dominator tree. A block with one predecessor is written in place. A join that is the
//! only way on from a choice becomes `let x = choice in ...`. Any other join, loop heads included, becomes a
//! local function, which also copes with irreducible flow.

use super::plan::{Match, Plan};
use super::text::{Level, Text};
use super::{Parameter, Program, deeper, nameless};
use crate::print::names::Names;
use crate::{BlockId, Cfg, Dominators, Edge, FuncId, Function, Terminator, ValueId};
use cranelift_entity::{EntitySet, SecondaryMap};
use residua_core::TypeId;
use rustc_hash::FxHashMap;

const MAX_INDENT: usize = 24;
const LINE: usize = 100;

pub struct Body<'a, 'm> {
    pub program: &'a mut Program<'m>,
    pub function: &'m Function,
    pub plan: Plan<'m>,
    pub names: Names,
    pub value_names: SecondaryMap<ValueId, String>,
    cfg: Cfg,
    dominators: Dominators,
    /// Joins that take the value of the choice before them.
    sequels: EntitySet<BlockId>,
    labels: SecondaryMap<BlockId, String>,
    text: String,
    indent: usize,
}

impl<'a, 'm> Body<'a, 'm> {
    /// If it `is_entry`, its parameters are named as callers know them.
    pub fn function(program: &'a mut Program<'m>, id: FuncId, keyword: &str, is_entry: bool) -> String {
        let function = &program.module.functions[id];
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let mut body = Self {
            plan: Plan::new(program.module, function, &cfg, &dominators),
            sequels: find_sequels(function, &cfg, &dominators),
            names: Names::default(),
            value_names: SecondaryMap::new(),
            labels: SecondaryMap::new(),
            text: String::new(),
            indent: 0,
            program,
            function,
            cfg,
            dominators,
        };
        let known_as = |at| is_entry.then(|| Parameter::of(function, at));
        for (at, &param) in function.params().iter().enumerate() {
            if let Some(Parameter::Named(name)) = known_as(at) {
                body.value_names[param] = body.local(name);
            }
        }
        let mut params = Vec::new();
        for (at, &param) in function.params().iter().enumerate() {
            let (name, ty) = (body.name(param), body.program.declarations.type_name(function.ty(param)));
            params.push(Text::atom(match known_as(at) {
                Some(Parameter::Position(_)) if body.plan.is_used(param) => nameless(&name, &ty),
                Some(Parameter::Position(_)) => format!("(_ : {ty})"),
                _ => format!("({name} : {ty})"),
            }));
        }
        let results: Vec<_> =
            function.results.iter().map(|&ty| body.program.declarations.type_name(ty)).collect();
        let results = if results.is_empty() { "unit".into() } else { results.join(" * ") };
        let head = Text::apply(&body.program.functions[id], params).text;
        body.line(&format!("{keyword} {head} : {results} ="));
        body.indented(|body| body.block(function.entry));
        body.text
    }

    fn line(&mut self, line: &str) {
        self.text.extend(std::iter::repeat_n("  ", self.indent.min(MAX_INDENT)).chain([line, "\n"]));
    }

    fn indented(&mut self, write: impl FnOnce(&mut Self)) {
        self.indent += 1;
        write(self);
        self.indent -= 1;
    }

    fn is_join(&self, block: BlockId) -> bool {
        self.cfg.predecessors(block).len() > 1
    }

    fn joins_below(&self, block: BlockId) -> Vec<BlockId> {
        self.dominators.children(block).filter(|&child| self.is_join(child)).collect()
    }

    fn params(&mut self, block: BlockId) -> Vec<Text> {
        self.function.blocks[block].params.iter().map(|&param| self.binder(param)).collect()
    }

    fn block(&mut self, id: BlockId) {
        for inst in self.plan.statements[id].clone() {
            let line = match inst.result {
                None => format!("{};", self.inst(inst).text),
                Some(result) => match self.plan.let_patterns.get(&result) {
                    Some(&at) => {
                        format!("let {} = {} in", self.pattern(at).text, self.value(inst.args[0]).text)
                    }
                    None => format!("let {} = {} in", self.binder(result).text, self.inst(inst).text),
                },
            };
            self.line(&line);
        }
        let mut joins = self.joins_below(id);
        let Some(sequel) = joins.pop_if(|last| self.sequels.contains(*last)) else {
            return deeper(|| self.end(id, &joins));
        };
        let params = Text::tuple(self.params(sequel)).text;
        self.definition(&format!("let {params} ="), " in", |body| deeper(|| body.end(id, &joins)));
        deeper(|| self.block(sequel));
    }

    /// On one line, if that is short.
    fn definition(&mut self, head: &str, tail: &str, write: impl FnOnce(&mut Self)) {
        self.line(head);
        let start = self.text.len();
        self.indented(write);
        let written = &self.text[start..];
        if written.len() + head.len() <= LINE && written.lines().count() == 1 {
            let line = format!(" {}{tail}\n", written.trim());
            self.text.replace_range(start - 1.., &line);
        } else if !tail.is_empty() {
            self.line(tail.trim());
        }
    }

    fn pattern(&mut self, at: usize) -> Text {
        let (ty, tag) = (self.function.ty(self.plan.patterns[at].data), self.plan.patterns[at].tag);
        let count = self.program.module.types.fields(ty, tag).len() as u32;
        let field = |index| {
            let value = *self.plan.patterns[at].fields.get(&index)?;
            self.plan.is_used(value).then(|| self.binder(value))
        };
        let fields = (0..count).map(field).collect();
        self.program.declarations.build(ty, tag, fields)
    }

    /// The local functions for `joins`, then the terminator.
    fn end(&mut self, id: BlockId, joins: &[BlockId]) {
        for &join in joins {
            let wanted = if self.cfg.starts_cycle(join) { "loop" } else { "join" };
            self.labels[join] = self.local(wanted);
        }
        for (at, &join) in joins.iter().enumerate() {
            let is_recursive = joins.len() > 1 || self.cfg.starts_cycle(join);
            let keyword = if at > 0 {
                "and"
            } else if is_recursive {
                "let rec"
            } else {
                "let"
            };
            let params = self.params(join);
            let head = format!("{keyword} {} =", Text::apply(&self.labels[join], params).text);
            self.definition(&head, if at + 1 == joins.len() { " in" } else { "" }, |body| body.block(join));
        }
        let end = &self.function.blocks[id].end;
        if let Some(choice) = self.plan.as_match(end) {
            return self.choice(&choice);
        }
        match end {
            Terminator::Jump(edge) => self.edge(edge),
            Terminator::Branch { test, yes, no } => self.branch(*test, yes, no),
            &Terminator::Call { callee, ref args, returned, raised } => {
                let call = self.call(callee, args).text;
                let results = Text::tuple(self.params(returned)).text;
                let Some(raised) = raised else {
                    self.line(&format!("let {results} = {call} in"));
                    return self.block(returned);
                };
                self.line(&format!("match {call} with"));
                self.arm(&results, &Edge::to(returned), false);
                let exception = Text::tuple(self.params(raised)).text;
                self.arm(&format!("exception {exception}"), &Edge::to(raised), true);
            }
            _ => self.exit(end).into_iter().for_each(|exit| self.line(&exit.text)),
        }
    }

    fn call(&mut self, callee: FuncId, args: &[ValueId]) -> Text {
        let args = self.values(args);
        Text::apply(&self.program.functions[callee], args)
    }

    /// A terminator that is a single expression.
    fn exit(&mut self, end: &Terminator) -> Option<Text> {
        Some(match end {
            Terminator::Jump(edge) if self.is_join(edge.to) => self.jump(edge),
            Terminator::TailCall { callee, args } => self.call(*callee, args),
            Terminator::Return(values) => Text::tuple(self.values(values)),
            Terminator::Raise(exception) => Text::apply("raise", [self.value(*exception)]),
            Terminator::Unreachable => Text::new(Level::Apply, "assert false"),
            _ => return None,
        })
    }

    fn jump(&mut self, edge: &Edge) -> Text {
        let args = self.values(&edge.args);
        if self.sequels.contains(edge.to) {
            Text::tuple(args)
        } else {
            Text::apply(&self.labels[edge.to], args)
        }
    }

    /// All that follows an edge, if it is a single expression.
    fn short(&mut self, edge: &Edge) -> Option<Text> {
        if self.is_join(edge.to) {
            return Some(self.jump(edge));
        }
        let is_bare = edge.args.is_empty()
            && self.plan.statements[edge.to].is_empty()
            && self.dominators.children(edge.to).next().is_none();
        is_bare.then(|| self.exit(&self.function.blocks[edge.to].end)).flatten()
    }

    fn edge(&mut self, edge: &Edge) {
        if self.is_join(edge.to) {
            let jump = self.jump(edge).text;
            return self.line(&jump);
        }
        for (&param, &arg) in self.function.blocks[edge.to].params.iter().zip(&edge.args) {
            let line = format!("let {} = {} in", self.binder(param).text, self.value(arg).text);
            self.line(&line);
        }
        self.block(edge.to);
    }

    fn branch(&mut self, test: ValueId, yes: &Edge, no: &Edge) {
        let (short, rest, holds) = match (self.short(yes), self.short(no)) {
            (Some(yes), Some(no)) => {
                let first = format!("if {} then {}", self.value(test).at(Level::Or), yes.at(Level::Or));
                if first.len() + no.text.len() <= LINE - 20 {
                    return self.line(&format!("{first} else {}", no.text));
                }
                self.line(&first);
                return self.line(&format!("else {}", no.text));
            }
            (Some(short), None) => (short, no, true),
            (None, Some(short)) => (short, yes, false),
            (None, None) => {
                let test = self.value(test).at(Level::Or);
                self.line(&format!("if {test} then begin"));
                self.indented(|body| body.edge(yes));
                self.line("end else begin");
                self.indented(|body| body.edge(no));
                return self.line("end");
            }
        };
        let head = format!("if {} then {} else", self.test(test, holds).at(Level::Or), short.at(Level::Or));
        // An `else` reaches over a `let`, an `if` or a `match`, but stops at a semicolon.
        let reaches = match self.plan.statements[rest.to].first() {
            Some(first) => first.result.is_some(),
            None => !matches!(self.function.blocks[rest.to].end, Terminator::Jump(_)),
        };
        if reaches {
            self.line(&head);
            self.edge(rest);
        } else {
            self.line(&format!("{head} begin"));
            self.indented(|body| body.edge(rest));
            self.line("end");
        }
    }

    fn choice(&mut self, choice: &Match) {
        let ty = self.function.ty(choice.on);
        let on = self.value(choice.on).at(Level::Or);
        self.line(&format!("match {on} with"));
        let mut arms: Vec<(Vec<String>, &Edge)> = Vec::new();
        let mut shared: FxHashMap<(BlockId, &[ValueId]), usize> = FxHashMap::default();
        for &(key, edge) in &choice.cases {
            let pattern = match ty {
                // Such a number has no literal.
                TypeId::INT if key.unsigned_abs() >= 1 << 62 => {
                    let name = self.local("n");
                    arms.push((vec![format!("{name} when {name} = {}", Text::int(key).text)], edge));
                    continue;
                }
                TypeId::INT => key.to_string(),
                TypeId::CHAR => Text::char(key as u8).text,
                _ => self.constructor_pattern(ty, key as u32, edge),
            };
            let at = *shared.entry((edge.to, &edge.args)).or_insert(arms.len());
            arms.resize_with(arms.len().max(at + 1), || (Vec::new(), edge));
            arms[at].0.push(pattern);
        }
        for (patterns, edge) in arms {
            self.arm(&patterns.join(" | "), edge, false);
        }
        let binds = self
            .plan
            .arm_patterns
            .get(&choice.default.to)
            .is_some_and(|&at| !self.plan.patterns[at].fields.is_empty());
        let rest = match self.plan.remaining_tag(choice) {
            Some(tag) if binds => self.constructor_pattern(ty, tag, choice.default),
            _ => "_".into(),
        };
        self.arm(&rest, choice.default, true);
    }

    fn constructor_pattern(&mut self, ty: TypeId, tag: u32, edge: &Edge) -> String {
        if let Some(&at) = self.plan.arm_patterns.get(&edge.to) {
            return self.pattern(at).text;
        }
        let blanks = vec![None; self.program.module.types.fields(ty, tag).len()];
        self.program.declarations.build(ty, tag, blanks).text
    }

    fn arm(&mut self, pattern: &str, edge: &Edge, is_last: bool) {
        if let Some(short) = self.short(edge) {
            return self.line(&format!("| {pattern} -> {}", short.text));
        }
        self.line(&format!("| {pattern} ->{}", if is_last { "" } else { " begin" }));
        self.indented(|body| body.edge(edge));
        if !is_last {
            self.indented(|body| body.line("end"));
        }
    }
}

/// The joins that every path from their immediate dominator comes to, unless it raises or never ends.
fn find_sequels(function: &Function, cfg: &Cfg, dominators: &Dominators) -> EntitySet<BlockId> {
    // The earliest scope, in preorder and from 1, that control passes to from a subtree. Returning is 0.
    let mut reach: SecondaryMap<BlockId, usize> = SecondaryMap::with_default(usize::MAX);
    let scope = |block| dominators.position(block) + 1;
    let mut is_tangled = EntitySet::new();
    let mut sequels = EntitySet::new();
    for &id in dominators.preorder().iter().rev() {
        let end = &function.blocks[id].end;
        let mut own =
            if matches!(end, Terminator::Return(_) | Terminator::TailCall { .. }) { 0 } else { usize::MAX };
        end.for_each_successor(|to| {
            let parent = dominators.parent(to).unwrap_or(to);
            own = own.min(scope(parent));
            if cfg.is_retreating(id, to) && !dominators.dominates(to, id) {
                is_tangled.insert(parent);
            }
        });
        let last = dominators.children(id).filter(|&child| cfg.predecessors(child).len() > 1).last();
        let others = dominators
            .children(id)
            .filter(|&child| Some(child) != last)
            .map(|child| reach[child])
            .fold(own, usize::min);
        if let Some(last) =
            last.filter(|&last| others >= scope(id) && !cfg.starts_cycle(last) && !is_tangled.contains(id))
        {
            sequels.insert(last);
        }
        reach[id] = last.map_or(others, |last| others.min(reach[last]));
    }
    sequels
}
