//! Core terms to [`Code`].

use crate::code::{Arms, Atom, Block, Code, Handler, Lambda, LambdaId, Op, Stmt};
use crate::extension::{Extension, Kernel, KernelSite, Runner};
use crate::value::{Birth, Head, Value};
use bumpalo::Bump;
use residua_core::{Literal, Name, Prim, Program, TermId, TermKind, TypeId};
use rustc_hash::FxHashMap;

pub fn lower<'a>(
    program: &'a Program,
    extension: Option<(&'a Extension, Runner<'a>)>,
    arena: &'a Bump,
) -> Code<'a> {
    let code = Code {
        root: &[],
        lambdas: Default::default(),
        constructed: Default::default(),
        written: Default::default(),
        compared: Default::default(),
    };
    let kernels = extension.into_iter().flat_map(|(extension, run)| {
        extension.kernels.iter().enumerate().map(move |(number, kernel)| (kernel.term, (number, kernel, run)))
    });
    let kernels = kernels.collect();
    let mut lowering =
        Lowering { program, arena, code, kernels, bindings: Vec::new(), scopes: vec![Scope::default()] };
    lowering.code.root = lowering.block(program.root);
    lowering.code
}

struct Lowering<'a> {
    program: &'a Program,
    arena: &'a Bump,
    code: Code<'a>,
    /// Those whose terms have not been met yet.
    kernels: FxHashMap<TermId, (usize, &'a Kernel, Runner<'a>)>,
    /// By De Bruijn level.
    bindings: Vec<Binding<'a>>,
    /// One for the top level, and one for each function or `let rec` being lowered.
    scopes: Vec<Scope<'a>>,
}

#[derive(Clone, Copy)]
struct Binding<'a> {
    scope: usize,
    atom: Atom<'a>,
    name: Option<&'a Name>,
}

#[derive(Default)]
struct Scope<'a> {
    slots: u32,
    /// As the enclosing scope sees them.
    captures: Vec<(Atom<'a>, Option<&'a Name>)>,
    capture_of_level: FxHashMap<usize, u32>,
}

impl<'a> Lowering<'a> {
    fn scope(&mut self) -> &mut Scope<'a> {
        let innermost = self.scopes.len() - 1;
        &mut self.scopes[innermost]
    }

    fn bind(&mut self, atom: Atom<'a>, name: Option<&'a Name>) {
        self.bindings.push(Binding { scope: self.scopes.len() - 1, atom, name });
    }

    fn next_slot(&mut self) -> Atom<'a> {
        self.scope().slots += 1;
        Atom::Local(self.scope().slots - 1)
    }

    fn variable(&mut self, level: usize) -> Atom<'a> {
        let Binding { scope: home, mut atom, name } = self.bindings[level];
        if !matches!(atom, Atom::Constant(_)) {
            for scope in &mut self.scopes[home + 1..] {
                atom = Atom::Captured(*scope.capture_of_level.entry(level).or_insert_with(|| {
                    scope.captures.push((atom, name));
                    scope.captures.len() as u32 - 1
                }));
            }
        }
        atom
    }

    fn block(&mut self, term: TermId) -> Block<'a> {
        let slots = self.scope().slots;
        let mut stmts = Vec::new();
        let result = self.atom(term, None, &mut stmts);
        let last = self.scope().slots.wrapping_sub(1);
        if stmts.is_empty() || !matches!(result, Atom::Local(slot) if slot == last) {
            self.push(Op::Atom(result), term, None, &mut stmts);
        }
        self.scope().slots = slots;
        self.arena.alloc_slice_copy(&stmts)
    }

    fn block_with_one_more(&mut self, term: TermId) -> Block<'a> {
        let slot = self.next_slot();
        self.bind(slot, None);
        let block = self.block(term);
        self.bindings.pop();
        self.scope().slots -= 1;
        block
    }

    fn push(
        &mut self,
        op: Op<'a>,
        term: TermId,
        name: Option<&'a Name>,
        out: &mut Vec<Stmt<'a>>,
    ) -> Atom<'a> {
        out.push(Stmt { op, ty: self.program.terms[term].ty, term, name });
        self.next_slot()
    }

    fn operands(&mut self, terms: &[TermId], out: &mut Vec<Stmt<'a>>) -> &'a [Atom<'a>] {
        let atoms: Vec<_> = terms.iter().rev().map(|&term| self.atom(term, None, out)).collect();
        self.arena.alloc_slice_fill_iter(atoms.into_iter().rev())
    }

    fn atom(&mut self, term: TermId, name: Option<&'a Name>, out: &mut Vec<Stmt<'a>>) -> Atom<'a> {
        if let Some((number, kernel, run)) = self.kernels.remove(&term) {
            let inputs = kernel.inputs.iter();
            let inputs = self.arena.alloc_slice_fill_iter(
                inputs.map(|index| self.variable(self.bindings.len() - 1 - index.0 as usize)),
            );
            let site = KernelSite { number, kernel, run, inputs, body: self.block(term) };
            return self.push(Op::Kernel(self.arena.alloc(site)), term, name, out);
        }
        crate::deep(|| self.atom_on_this_stack(term, name, out))
    }

    fn atom_on_this_stack(
        &mut self,
        id: TermId,
        name: Option<&'a Name>,
        out: &mut Vec<Stmt<'a>>,
    ) -> Atom<'a> {
        let (program, arena) = (self.program, self.arena);
        let term = &program.terms[id];
        let op = match &term.kind {
            TermKind::Var(index) => return self.variable(self.bindings.len() - 1 - index.0 as usize),
            TermKind::Literal(literal) => return Atom::Constant(self.literal(literal, term.ty)),
            TermKind::Lambda(_) => return self.functions(&[id], false, out)[0],
            TermKind::Let { name: bound, value, body } => {
                let value = self.atom(*value, bound.as_ref(), out);
                self.bind(value, bound.as_ref());
                let result = self.atom(*body, name, out);
                self.bindings.pop();
                return result;
            }
            TermKind::LetRec { functions, body } => {
                let depth = self.bindings.len();
                for (closure, function) in self.functions(functions, true, out).into_iter().zip(functions) {
                    self.bind(closure, self.source(*function).and_then(|source| source.name.as_ref()));
                }
                let result = self.atom(*body, name, out);
                self.bindings.truncate(depth);
                return result;
            }
            TermKind::Seq(first, second) => {
                self.atom(*first, None, out);
                return self.atom(*second, name, out);
            }
            TermKind::App(function, arguments) => {
                let arguments = self.operands(arguments, out);
                Op::App(self.atom(*function, None, out), arguments)
            }
            TermKind::If(test, yes, no) => {
                Op::If(self.atom(*test, None, out), self.block(*yes), self.block(*no))
            }
            TermKind::Switch { on, cases, default } => {
                let on = self.atom(*on, None, out);
                let cases: Vec<_> = cases.iter().map(|&(key, arm)| (key, self.block(arm))).collect();
                let default = default.map(|arm| self.block(arm));
                Op::Switch(on, arena.alloc(Arms { cases: arena.alloc_slice_copy(&cases), default }))
            }
            TermKind::Construct { tag, fields } => {
                if fields.is_empty() {
                    return Atom::Constant(Value::node(
                        arena,
                        Head::Data(*tag),
                        term.ty,
                        &[],
                        Birth::default(),
                    ));
                }
                self.code.constructed.insert(term.ty);
                Op::Construct(*tag, self.operands(fields, out))
            }
            &TermKind::Field { of, tag, index } => Op::Field { of: self.atom(of, None, out), tag, index },
            &TermKind::SetField { of, tag, index, value } => {
                self.code.written.insert(program.terms[of].ty);
                let operands = self.operands(&[of, value], out);
                Op::SetField { operands: arena.alloc([operands[0], operands[1]]), tag, index }
            }
            TermKind::Array(elements) => Op::Array(self.operands(elements, out)),
            TermKind::Prim(prim, operands) => {
                match prim {
                    Prim::Set => self.code.written.insert(program.terms[operands[0]].ty),
                    Prim::Blit => self.code.written.insert(program.terms[operands[2]].ty),
                    Prim::Same => self.code.compared.insert(program.terms[operands[0]].ty),
                    _ => false,
                };
                Op::Prim(*prim, self.operands(operands, out))
            }
            TermKind::Raise(exception) => Op::Raise(self.atom(*exception, None, out)),
            &TermKind::Try { body, returned, raised } => {
                let body = self.block(body);
                let (returned, raised) =
                    (self.block_with_one_more(returned), self.block_with_one_more(raised));
                Op::Try(body, arena.alloc(Handler { returned, raised }))
            }
            TermKind::Hint(hint, inner) => Op::Hint(*hint, self.atom(*inner, name, out)),
        };
        self.push(op, id, name, out)
    }

    fn literal(&self, literal: &'a Literal, ty: TypeId) -> Value<'a> {
        match literal {
            Literal::Int(value) => Value::Int(ty, *value),
            Literal::Float(bits) => Value::Float(*bits),
            Literal::String(bytes) => Value::text(self.arena, bytes, TypeId::STRING, true, 0),
        }
    }

    fn source(&self, term: TermId) -> Option<&'a residua_core::Lambda> {
        match &self.program.terms[term].kind {
            TermKind::Lambda(source) => Some(source),
            _ => None,
        }
    }

    /// The closures of one function, or of the functions of a `let rec`.
    fn functions(&mut self, terms: &[TermId], recursive: bool, out: &mut Vec<Stmt<'a>>) -> Vec<Atom<'a>> {
        let depth = self.bindings.len();
        self.scopes.push(Scope::default());
        let mut lambdas: Vec<LambdaId> = Vec::new();
        for &term in terms {
            let Some(source) = self.source(term) else { continue };
            let ty = self.program.terms[term].ty;
            let lambda = Lambda { term, source, ty, body: &[], captured: Vec::new(), constant: None };
            let lambda = self.code.lambdas.push(lambda);
            lambdas.push(lambda);
            if recursive {
                self.bind(Atom::Sibling(lambda), source.name.as_ref());
            }
        }
        let group_depth = self.bindings.len();
        for &lambda in &lambdas {
            let source = self.code.lambdas[lambda].source;
            self.scope().slots = 1;
            for param in &source.params {
                let slot = self.next_slot();
                self.bind(slot, param.name.as_ref());
            }
            self.code.lambdas[lambda].body = self.block(source.body);
            self.bindings.truncate(group_depth);
        }
        self.bindings.truncate(depth);
        let captures = self.scopes.pop().unwrap_or_default().captures;

        let mut closures: Vec<Atom<'a>> = Vec::new();
        for id in lambdas {
            let lambda = &mut self.code.lambdas[id];
            lambda.captured = captures.iter().map(|capture| capture.1).collect();
            let term = lambda.term;
            let closure = if captures.is_empty() {
                let closure = Value::node(self.arena, Head::Closure(id), lambda.ty, &[], Birth::default());
                lambda.constant = Some(closure);
                Atom::Constant(closure)
            } else if let Some(&first) = closures.first() {
                self.push(Op::SiblingOf(first, id), term, None, out)
            } else {
                let captured = self.arena.alloc_slice_fill_iter(captures.iter().map(|capture| capture.0));
                self.push(Op::Closure(id, captured), term, None, out)
            };
            closures.push(closure);
        }
        closures
    }
}
