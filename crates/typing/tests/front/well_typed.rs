//! Checks the rules of `residua_core::term` on every program that the tests make.

use residua_core::{Prim, Program, TermId, TermKind, Type, TypeId};

pub fn check(program: &Program) {
    let mut visited = vec![false; program.terms.len()];
    let mut ty = visit(program, program.root, &mut Vec::new(), &mut visited);
    for param in &program.params {
        ty = result(program, ty, param.ty);
    }
    assert_eq!(ty, program.returns);
}

fn result(program: &Program, function: TypeId, argument: TypeId) -> TypeId {
    let Type::Fun(parameter, result) = program.types[function] else { panic!("not a function") };
    assert_eq!(parameter, argument);
    result
}

fn visit(program: &Program, id: TermId, scope: &mut Vec<TypeId>, visited: &mut [bool]) -> TypeId {
    assert!(!std::mem::replace(&mut visited[id.as_u32() as usize], true), "a term is shared");
    let (term, types, of) = (&program.terms[id], &program.types, |id: TermId| program.terms[id].ty);
    let mut under = |bound: &[TypeId], child: TermId| {
        scope.extend(bound);
        let ty = residua_syntax::with_stack(|| visit(program, child, scope, visited));
        scope.truncate(scope.len() - bound.len());
        ty
    };
    let same = |ty: TypeId| assert_eq!(ty, term.ty, "{term:?}");
    match &term.kind {
        TermKind::Lambda(lambda) => {
            let parameters: Vec<_> = lambda.params.iter().map(|binder| binder.ty).collect();
            let body = parameters.iter().fold(term.ty, |ty, &parameter| result(program, ty, parameter));
            assert_eq!(under(&parameters, lambda.body), body);
        }
        TermKind::Let { value, body, .. } => {
            let value = under(&[], *value);
            same(under(&[value], *body));
        }
        TermKind::LetRec { functions, body } => {
            let before = scope.len();
            scope.extend(functions.iter().map(|&function| of(function)));
            for &child in functions.iter().chain([body]) {
                assert!(child == *body || matches!(program.terms[child].kind, TermKind::Lambda(_)));
                residua_syntax::with_stack(|| visit(program, child, scope, visited));
            }
            scope.truncate(before);
            same(of(*body));
        }
        TermKind::Try { body, returned, raised } => {
            let value = under(&[], *body);
            [under(&[value], *returned), under(&[TypeId::EXN], *raised)].into_iter().for_each(same);
        }
        kind => kind.for_each_child(|child, _| _ = under(&[], child)),
    }
    match &term.kind {
        TermKind::Var(index) => same(scope[scope.len() - 1 - index.0 as usize]),
        TermKind::App(function, arguments) => {
            assert!(!arguments.is_empty());
            same(arguments.iter().fold(of(*function), |ty, &argument| result(program, ty, of(argument))));
        }
        TermKind::Seq(_, last) | TermKind::Hint(_, last) => same(of(*last)),
        TermKind::If(test, yes, no) => {
            assert_eq!([of(*test), of(*yes), of(*no)], [TypeId::BOOL, term.ty, term.ty])
        }
        TermKind::Switch { on, cases, default } => {
            assert!(matches!(types[of(*on)], Type::Int | Type::Char | Type::Data(_)));
            assert!(cases.is_sorted_by(|a, b| a.0 < b.0));
            assert!(default.is_some() || cases.len() == types.constructors(of(*on)).len());
            cases.iter().map(|(_, arm)| arm).chain(default).for_each(|&arm| same(of(arm)));
        }
        TermKind::Construct { tag, fields } => {
            let declared = &types.constructors(term.ty)[*tag as usize].fields;
            assert!(declared.iter().map(|field| field.ty).eq(fields.iter().map(|&field| of(field))));
        }
        TermKind::Field { of: block, tag, index } => same(types.fields(of(*block), *tag)[*index as usize].ty),
        TermKind::SetField { of: block, tag, index, value } => {
            let field = &types.fields(of(*block), *tag)[*index as usize];
            assert_eq!((field.mutable, field.ty, term.ty), (true, of(*value), TypeId::UNIT));
        }
        TermKind::Array(elements) => {
            assert!(elements.iter().all(|&it| Some(of(it)) == types.element(term.ty)))
        }
        TermKind::Raise(exception) => assert_eq!(of(*exception), TypeId::EXN),
        TermKind::Prim(Prim::Unary(op), _) => same(op.result()),
        TermKind::Prim(Prim::Binary(op), operands) => operands.iter().for_each(|&it| same(op.result(of(it)))),
        TermKind::Prim(Prim::Get, operands) => same(types.element(of(operands[0])).unwrap()),
        _ => {}
    }
    term.ty
}
