//! Binders, control and data.

use super::expr::Pieces;
use super::{Array, Expr, Fun, IntoExpr, List, Type, Var};

/// A function or a constructor of the prelude, whose type the caller of this vouches for.
pub(super) fn prim<T, const N: usize>(name: &'static str, arguments: [Pieces; N]) -> Expr<T> {
    let name = Pieces::text(format!("\"{name}\""));
    Pieces::between("{\"prim\":[", [name].into_iter().chain(arguments), "]}").typed()
}

pub(super) fn of<T>(term: impl IntoExpr<T>) -> Pieces {
    term.expr().pieces
}

/// `fun x -> body`.
pub fn lam<A, B, Body: IntoExpr<B>>(body: impl FnOnce(Var<A>) -> Body) -> Expr<Fun<A, B>> {
    Pieces::between("{\"lam\":", [Pieces::binding(|x| of(body(x)))], "}").typed()
}

/// `fun x y -> body`.
pub fn lam2<A, B, C, Body: IntoExpr<C>>(
    body: impl FnOnce(Var<A>, Var<B>) -> Body,
) -> Expr<Fun<A, Fun<B, C>>> {
    lam(|x| lam(|y| body(x, y)))
}

/// `let rec f x = body in f`.
pub fn fix<A, B, Body: IntoExpr<B>>(body: impl FnOnce(Var<Fun<A, B>>, Var<A>) -> Body) -> Expr<Fun<A, B>> {
    Pieces::between("{\"fix\":", [Pieces::binding(|f| of(lam(|x| body(f, x))))], "}").typed()
}

pub fn app<A, B>(function: impl IntoExpr<Fun<A, B>>, argument: impl IntoExpr<A>) -> Expr<B> {
    Pieces::between("{\"app\":[", [of(function), of(argument)], "]}").typed()
}

/// `let x = value in body`, which computes `value` once. A cloned [`Expr`] is computed at each use.
pub fn let_<A, B, Body: IntoExpr<B>>(value: impl IntoExpr<A>, body: impl FnOnce(Var<A>) -> Body) -> Expr<B> {
    Pieces::between("{\"let\":[", [of(value), Pieces::binding(|x| of(body(x)))], "]}").typed()
}

pub fn if_<T>(test: impl IntoExpr<bool>, yes: impl IntoExpr<T>, no: impl IntoExpr<T>) -> Expr<T> {
    Pieces::between("{\"if\":[", [of(test), of(yes), of(no)], "]}").typed()
}

/// `first; second`.
pub fn seq<T>(first: impl IntoExpr<()>, second: impl IntoExpr<T>) -> Expr<T> {
    Pieces::between("{\"seq\":[", [of(first), of(second)], "]}").typed()
}

/// `(term [@dynamic])`: the specializer forgets what it knows of it.
pub fn dynamic<T>(term: impl IntoExpr<T>) -> Expr<T> {
    Pieces::between("{\"dynamic\":", [of(term)], "}").typed()
}

pub fn failwith<T>(message: impl IntoExpr<String>) -> Expr<T> {
    prim("failwith", [of(message)])
}

/// Any value of the prelude, such as `"List.rev"`, at the type `T`. Rust cannot check this one: a wrong name
/// or type is an error when the term is defined.
pub fn prelude<T: Type>(name: &str) -> Expr<T> {
    let name = serde_json::Value::from(name);
    Pieces::text(format!("{{\"annot\":[{{\"prim\":[{name}]}},\"{}\"]}}", T::name())).typed()
}

pub fn pair<A, B>(first: impl IntoExpr<A>, second: impl IntoExpr<B>) -> Expr<(A, B)> {
    Pieces::between("{\"tuple\":[", [of(first), of(second)], "]}").typed()
}

pub fn fst<A, B>(pair: impl IntoExpr<(A, B)>) -> Expr<A> {
    prim("fst", [of(pair)])
}

pub fn snd<A, B>(pair: impl IntoExpr<(A, B)>) -> Expr<B> {
    prim("snd", [of(pair)])
}

pub fn none<T>() -> Expr<Option<T>> {
    prim("None", [])
}

pub fn some<T>(value: impl IntoExpr<T>) -> Expr<Option<T>> {
    prim("Some", [of(value)])
}

/// `match option with None -> none | Some x -> some`.
pub fn match_option<A, B, Body: IntoExpr<B>>(
    option: impl IntoExpr<Option<A>>,
    none: impl IntoExpr<B>,
    some: impl FnOnce(Var<A>) -> Body,
) -> Expr<B> {
    let none = Pieces::between("[\"None\",0,", [of(none)], "]");
    let some = Pieces::between("[\"Some\",1,", [Pieces::binding(|x| of(some(x)))], "]");
    Pieces::between("{\"match\":[", [of(option), none, some], "]}").typed()
}

pub fn list<T>(elements: impl IntoIterator<Item: IntoExpr<T>>) -> Expr<List<T>> {
    Pieces::between("{\"list\":[", elements.into_iter().map(of), "]}").typed()
}

/// `head :: tail`.
pub fn cons<T>(head: impl IntoExpr<T>, tail: impl IntoExpr<List<T>>) -> Expr<List<T>> {
    prim("::", [of(head), of(tail)])
}

/// `match list with [] -> empty | head :: tail -> cons`.
pub fn match_list<A, B, Body: IntoExpr<B>>(
    list: impl IntoExpr<List<A>>,
    empty: impl IntoExpr<B>,
    cons: impl FnOnce(Var<A>, Var<List<A>>) -> Body,
) -> Expr<B> {
    let empty = Pieces::between("[\"[]\",0,", [of(empty)], "]");
    let cons = Pieces::binding(|head| Pieces::binding(|tail| of(cons(head, tail))));
    Pieces::between("{\"match\":[", [of(list), empty, Pieces::between("[\"::\",2,", [cons], "]")], "]}")
        .typed()
}

pub fn array<T>(elements: impl IntoIterator<Item: IntoExpr<T>>) -> Expr<Array<T>> {
    Pieces::between("{\"array\":[", elements.into_iter().map(of), "]}").typed()
}

pub fn length<T>(array: impl IntoExpr<Array<T>>) -> Expr<i64> {
    prim("Array.length", [of(array)])
}

/// `array.(index)`.
pub fn get<T>(array: impl IntoExpr<Array<T>>, index: impl IntoExpr<i64>) -> Expr<T> {
    prim("Array.get", [of(array), of(index)])
}

/// `array.(index) <- value`.
pub fn set<T>(
    array: impl IntoExpr<Array<T>>,
    index: impl IntoExpr<i64>,
    value: impl IntoExpr<T>,
) -> Expr<()> {
    prim("Array.set", [of(array), of(index), of(value)])
}
