//! The grammar of long normal forms, as a check on JSON terms that shares nothing with the normaliser.

use super::terms::Type::{self, *};
use serde_json::{Value, json};

pub fn is_normal(term: &Value, ty: &Type) -> bool {
    normal(term, ty, &[]).is_some()
}

fn split(term: &Value) -> Option<(&str, &Value)> {
    term.as_object()?.iter().next().map(|(form, parts)| (form.as_str(), parts))
}

fn normal(term: &Value, ty: &Type, scope: &[Type]) -> Option<()> {
    let under = |bound: &[Type], body, ty| normal(body, ty, &[scope, bound].concat());
    let (form, parts) = split(term)?;
    match (form, parts[0].as_str(), ty) {
        ("annot", ..) => normal(&parts[0], ty, scope),
        ("int", _, Int) | ("bool", _, Bool) | ("unit", _, Unit) => Some(()),
        ("lam", _, Fun(sides)) => under(&sides[..1], parts, &sides[1]),
        ("tuple", _, Pair(sides)) => {
            normal(&parts[0], &sides[0], scope).and(normal(&parts[1], &sides[1], scope))
        }
        ("list", _, IntList) => parts.as_array()?.iter().try_for_each(|element| normal(element, &Int, scope)),
        ("prim", Some("::"), IntList) => normal(&parts[1], &Int, scope).and(normal(&parts[2], ty, scope)),
        ("prim", Some("Ok"), Result(sides)) => normal(&parts[1], &sides[0], scope),
        ("prim", Some("Error"), Result(sides)) => normal(&parts[1], &sides[1], scope),
        ("prim", Some("Exit" | "Not_found" | "Division_by_zero"), Exn) => Some(()),
        ("prim", Some("raise"), _) => normal(&parts[1], &Exn, scope),
        ("let", ..) if parts[0].get("var").is_none() => under(&[neutral(&parts[0], scope)?], &parts[1], ty),
        ("try", ..) => normal(&parts[0], ty, scope).and(under(&[Exn], &parts[1], ty)),
        ("if", ..) if neutral(&parts[0], scope)? == Bool && parts[1] != parts[2] => {
            normal(&parts[1], ty, scope).and(normal(&parts[2], ty, scope))
        }
        ("match", ..) => {
            let subject = match parts[0].get("try") {
                Some(attempt) => Result([neutral(&attempt[0]["prim"][1], scope)?, Exn].into()),
                None => neutral(&parts[0], scope)?,
            };
            parts.as_array()?[1..].iter().try_for_each(|arm| match (arm[0].as_str()?, &subject) {
                ("Ok", Result(sides)) => under(&sides[..1], &arm[2], ty),
                ("Error", Result(sides)) => under(&sides[1..], &arm[2], ty),
                ("::", _) => under(&[Int, IntList], &arm[2], ty),
                _ => normal(&arm[2], ty, scope),
            })
        }
        // Only a type without an expansion may be left as it is.
        (.., Opaque | Int | Exn | IntList | IntRef) => (neutral(term, scope)? == *ty).then_some(()),
        _ => None,
    }
}

/// The type of a term that is stuck on a variable.
fn neutral(term: &Value, scope: &[Type]) -> Option<Type> {
    let (form, parts) = split(term)?;
    let operands = |types: &[Type], result| {
        (1..).zip(types).try_for_each(|(at, ty)| normal(&parts[at], ty, scope)).map(|()| result)
    };
    match (form, parts[0].as_str()) {
        ("var", _) => scope.iter().rev().nth(parts.as_u64()? as usize).cloned(),
        ("app", _) => {
            parts.as_array()?[1..].iter().try_fold(neutral(&parts[0], scope)?, |function, argument| {
                let Fun(sides) = function else { return None };
                normal(argument, &sides[0], scope).map(|()| sides[1].clone())
            })
        }
        ("proj", _) => {
            let Pair(sides) = neutral(&parts[2], scope)? else { return None };
            Some(sides[parts[0].as_u64()? as usize].clone())
        }
        ("prim", Some("ref")) => operands(&[Int], IntRef),
        ("prim", Some("!")) => operands(&[IntRef], Int),
        ("prim", Some(":=")) => operands(&[IntRef, Int], Unit),
        ("prim", _) if [1, 2].iter().all(|&at| parts[at].get("int").is_some()) => None,
        ("prim", Some("+" | "-" | "/" | "lxor")) => operands(&[Int, Int], Int),
        ("prim", Some("=" | "<" | "<=")) => operands(&[Int, Int], Bool),
        _ => None,
    }
}

#[test]
fn redexes_and_short_forms_are_not_normal() {
    let (identity, arrow) = (json!({"lam": {"var": 0}}), |ty: Type| Fun([ty.clone(), ty].into()));
    assert!(is_normal(&identity, &arrow(Int)));
    assert!(!is_normal(&identity, &arrow(arrow(Int))) && !is_normal(&identity, &arrow(Bool)));
    assert!(!is_normal(&json!({"app": [identity, {"int": 1}]}), &Int));
    assert!(!is_normal(&json!({"prim": ["+", {"int": 1}, {"int": 1}]}), &Int));
}
