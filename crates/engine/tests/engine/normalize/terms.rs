//! Random higher-order terms without recursion, and contexts that tell any two meanings apart.

use residua_testgen::Random;
use std::fmt;

#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    Opaque,
    Int,
    Bool,
    Unit,
    Exn,
    IntList,
    IntRef,
    Pair(Box<[Type; 2]>),
    Result(Box<[Type; 2]>),
    Fun(Box<[Type; 2]>),
}

use Type::*;

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Opaque => f.write_str("'a"),
            IntList => f.write_str("int list"),
            IntRef => f.write_str("int ref"),
            Pair(parts) => write!(f, "({} * {})", parts[0], parts[1]),
            Result(parts) => write!(f, "({}, {}) result", parts[0], parts[1]),
            Fun(parts) => write!(f, "({} -> {})", parts[0], parts[1]),
            _ => f.write_str(&format!("{self:?}").to_lowercase()),
        }
    }
}

/// A definition of `main`, and its type. A `pure` one has no state and raises nothing.
pub fn definition(random: &mut Random, pure: bool) -> (String, Type) {
    let mut generator = Generator { random, pure, scope: vec![Opaque] };
    let parameters = [generator.ty(2), generator.ty(2)];
    let ty =
        parameters.into_iter().fold(generator.ty(1), |result, parameter| Fun([parameter, result].into()));
    let size = generator.random.pick(&[3, 4, 5]);
    let body = generator.introduction(&ty, size);
    (format!("let main (v0 : 'a) : {ty} = {body}"), Fun([Opaque, ty].into()))
}

struct Generator<'a> {
    random: &'a mut Random,
    pure: bool,
    scope: Vec<Type>,
}

impl Generator<'_> {
    fn ty(&mut self, depth: usize) -> Type {
        let compound: fn(_) -> _ = match self.random.below(if depth == 0 { 1 } else { 7 }) {
            0 | 1 => {
                let state = if self.pure { Int } else { IntRef };
                return self.random.pick(&[Opaque, Opaque, Int, Int, Int, Bool, Unit, IntList, state]);
            }
            2 => Pair,
            3 => Result,
            _ => Fun,
        };
        compound([self.ty(depth - 1), self.ty(depth - 1)].into())
    }

    /// A term with more variables in scope, and their names.
    fn under<const N: usize>(&mut self, bound: [&Type; N], ty: &Type, size: usize) -> ([String; N], String) {
        let depth = self.scope.len();
        self.scope.extend(bound.into_iter().cloned());
        let term = self.term(ty, size);
        self.scope.truncate(depth);
        (std::array::from_fn(|at| format!("v{}", depth + at)), term)
    }

    fn term(&mut self, ty: &Type, size: usize) -> String {
        let known: Vec<_> = (0..self.scope.len()).filter(|&level| self.scope[level] == *ty).collect();
        let Some(size) = size.checked_sub(1) else {
            let is_variable = !known.is_empty() && (*ty == Opaque || self.random.percent(80));
            return if is_variable {
                format!("v{}", self.random.pick(&known))
            } else {
                self.introduction(ty, 0)
            };
        };
        match self.random.below(if self.pure { 9 } else { 10 }) {
            0..5 => {
                let level = self.random.below(self.scope.len());
                self.elimination(&format!("v{level}"), &self.scope[level].clone(), ty, size)
            }
            5 | 6 => {
                let subject = self.ty(1);
                let redex = self.term(&subject, size);
                self.elimination(&redex, &subject, ty, size)
            }
            7 | 8 => self.introduction(ty, size),
            _ if self.random.percent(25) => "(raise Not_found)".into(),
            _ => format!("(try {} with Exit -> {})", self.term(ty, size), self.term(ty, size / 2)),
        }
    }

    fn introduction(&mut self, ty: &Type, size: usize) -> String {
        match ty {
            Opaque if size > 0 => self.term(ty, size),
            Opaque => "v0".into(),
            Unit => "()".into(),
            Exn => "Exit".into(),
            Int if size == 0 => self.random.between(0, 3).to_string(),
            Bool if size == 0 => self.random.percent(50).to_string(),
            IntList if size == 0 => "[]".into(),
            Int | Bool => {
                let arithmetic = ["+", "-", if self.pure { "lxor" } else { "/" }];
                let operator = self.random.pick(&if *ty == Int { arithmetic } else { ["=", "<", ">="] });
                format!("({} {operator} {})", self.term(&Int, size), self.term(&Int, size / 2))
            }
            IntList => format!("({} :: {})", self.term(&Int, size / 2), self.term(ty, size / 2)),
            IntRef => format!("(ref {})", self.term(&Int, size)),
            Pair(parts) => format!("({}, {})", self.term(&parts[0], size), self.term(&parts[1], size / 2)),
            Result(parts) => {
                let side = self.random.below(2);
                format!("({} {})", ["Ok", "Error"][side], self.term(&parts[side], size))
            }
            Fun(parts) => {
                let ([parameter], body) = self.under([&parts[0]], &parts[1], size);
                format!("(fun {parameter} -> {body})")
            }
        }
    }

    fn elimination(&mut self, subject: &str, of: &Type, ty: &Type, size: usize) -> String {
        match of {
            Bool => format!("(if {subject} then {} else {})", self.term(ty, size), self.term(ty, size / 2)),
            IntList => {
                let ([head, tail], more) = self.under([&Int, of], ty, size);
                format!(
                    "(match {subject} with [] -> {} | {head} :: {tail} -> {more})",
                    self.term(ty, size / 2)
                )
            }
            IntRef if self.random.percent(50) => {
                format!("({subject} := {}; {})", self.term(&Int, size / 2), self.term(ty, size))
            }
            IntRef => self.binding(&format!("!{subject}"), &Int, ty, size),
            Pair(parts) => {
                let ([left, right], body) = self.under([&parts[0], &parts[1]], ty, size);
                format!("(let {left}, {right} = {subject} in {body})")
            }
            Result(parts) => {
                let ([value], ok) = self.under([&parts[0]], ty, size);
                let (_, error) = self.under([&parts[1]], ty, size / 2);
                format!("(match {subject} with Ok {value} -> {ok} | Error {value} -> {error})")
            }
            Fun(parts) => {
                let call = format!("({subject} {})", self.term(&parts[0], size / 2));
                if parts[1] == *ty { call } else { self.binding(&call, &parts[1], ty, size) }
            }
            _ => self.binding(subject, of, ty, size),
        }
    }

    fn binding(&mut self, value: &str, of: &Type, ty: &Type, size: usize) -> String {
        let ([variable], body) = self.under([of], ty, size);
        format!("((fun {variable} -> {body}) {value})")
    }
}

/// Defines `observe`, which hashes all that `main` does. Unless they are `pure`, the functions that it gives
/// to `main` note their calls, and some raise.
pub fn observer(ty: &Type, pure: bool) -> String {
    let effects = if pure { "" } else { "trace := mix !trace n; if !trace mod 5 = 0 then raise Exit;" };
    format!(
        "let trace = ref 0
         let mix a b = ((a * 31 + b + 7) * 1103515245) lsr 9 land 0xFFFFF
         let called n = {effects} mix n !trace
         let caught f x = try f x with Exit -> 1 | Not_found -> 2 | Division_by_zero -> 3
         let observe seed = let hash = {} main seed in (hash, !trace)",
        hasher(ty)
    )
}

/// A function from a seed to a value.
fn maker(ty: &Type) -> String {
    let body = match ty {
        Opaque => "n".into(),
        Int => "n mod 4".into(),
        Bool => "n mod 2 = 0".into(),
        Unit => "()".into(),
        Exn => "Exit".into(),
        IntList => "List.init (n mod 3) succ".into(),
        IntRef => "ref n".into(),
        Pair(parts) => format!("({} (mix n 1), {} (mix n 2))", maker(&parts[0]), maker(&parts[1])),
        Result(parts) => format!(
            "if n mod 2 = 0 then Ok ({} (n / 2)) else Error ({} (n / 2))",
            maker(&parts[0]),
            maker(&parts[1])
        ),
        Fun(parts) => format!("fun x -> {} (called ({} x n))", maker(&parts[1]), hasher(&parts[0])),
    };
    format!("(fun n -> {body})")
}

/// A function from a value and a seed to an integer.
fn hasher(ty: &Type) -> String {
    let body = match ty {
        Opaque | Int => "mix x n".into(),
        Bool => "mix (Bool.to_int x) n".into(),
        Unit | Exn => "n".into(),
        IntList => "List.fold_left mix n x".into(),
        IntRef => "incr x; mix !x n".into(),
        Pair(parts) => format!("{} (fst x) ({} (snd x) n)", hasher(&parts[0]), hasher(&parts[1])),
        Result(parts) => format!(
            "match x with Ok x -> {} x n | Error x -> 1 + {} x n",
            hasher(&parts[0]),
            hasher(&parts[1])
        ),
        Fun(parts) => {
            let (argument, result) = (maker(&parts[0]), hasher(&parts[1]));
            format!("let use = caught (fun n -> {result} (x ({argument} n)) n) in use (mix n (use n))")
        }
    };
    format!("(fun x n -> {body})")
}
