//! Why a type was expected. A mismatch is found at a leaf, and on its way out the construct that set the
//! expectation adds itself to the error.

use super::Checker;
use crate::tree::{Head, NodeId, Ty};
use residua_syntax::ast::{Expr, ExprId, TypeExprId};
use residua_syntax::{Error, Result, Span};

/// Every construct around an error may search, so each search is short.
const MOST_RESULTS: usize = 200;

#[derive(Clone, Copy)]
pub enum Because {
    Argument {
        function: NodeId,
        is_partial: bool,
    },
    Annotation(TypeExprId),
    /// An earlier branch or element, which the noun names.
    Earlier(ExprId, &'static str),
    NoElse,
}

impl Checker<'_, '_> {
    #[inline]
    pub(super) fn expr_because(
        &mut self,
        id: ExprId,
        expected: Ty,
        because: Option<Because>,
    ) -> Result<NodeId> {
        self.expr(id, expected).map_err(|error| match because {
            Some(because) => self.explain(error, id, expected, because),
            None => error,
        })
    }

    /// Blames `first` for what it is about to decide, unless `expected` is known already.
    pub(super) fn decided_by(&self, first: ExprId, noun: &'static str, expected: Ty) -> Option<Because> {
        self.tables.view(expected).is_none().then_some(Because::Earlier(first, noun))
    }

    #[cold]
    fn explain(&mut self, error: Error, id: ExprId, expected: Ty, because: Because) -> Error {
        let ast = self.ast;
        let Some(at) = self.unexplained.take_if(|at| results(ast, id).any(|(_, span)| span == at)) else {
            return error;
        };
        match because {
            Because::Argument { function, is_partial } => {
                let node = &self.tables.nodes[function];
                // The function of `a.(i)` has no text of its own.
                if node.span.start <= at.start && at.end <= node.span.end {
                    return error;
                }
                let is_tuple = |ty| matches!(self.tables.view(ty), Some((Head::Tuple, _)));
                let is_uncurried =
                    is_partial && matches!(self.ast.exprs[id].0, Expr::Tuple(_)) && !is_tuple(expected);
                error
                    .related(node.span, format!("it is given to this, of type `{}`", self.show(node.ty)))
                    .maybe_help(is_uncurried.then(|| "separate arguments with spaces, as in `f a b`".into()))
            }
            Because::Annotation(ty) => error.related(self.ast.types[ty].1, "expected because of this"),
            Because::Earlier(first, noun) => {
                error.related(self.ast.exprs[first].1, format!("expected because of this {noun}"))
            }
            Because::NoElse => error.help("an `if` without `else` must give `unit`"),
        }
    }

    /// A case that was meant for an outer `match` belongs to one that ends the case before it.
    #[cold]
    pub(super) fn explain_stray_case(&mut self, error: Error, body: ExprId) -> Error {
        let ast = self.ast;
        let swallower = self.unexplained.and_then(|at| {
            results(ast, body).find(|(expr, span)| match expr {
                Expr::Match(_, cases) | Expr::Try(_, cases) => {
                    let is_open = cases.last().is_some_and(|last| ast.exprs[last.body].1.end == span.end);
                    is_open
                        && cases[1..].iter().take(MOST_RESULTS).any(|case| ast.patterns[case.pattern].1 == at)
                }
                _ => false,
            })
        });
        let Some(&(_, Span { start, .. })) = swallower else { return error };
        self.unexplained = None;
        error
            .related(Span { start, end: start + 1 }, "the case belongs to this")
            .help("put an inner `match` or `try` in parentheses")
    }
}

/// `id`, and the expressions in it whose value may be its own.
fn results<'a, 's>(
    ast: &'a residua_syntax::ast::Tree<'s>,
    id: ExprId,
) -> impl Iterator<Item = &'a (Expr<'s>, Span)> {
    let mut pending = vec![id];
    std::iter::from_fn(move || {
        let found = &ast.exprs[pending.pop()?];
        match &found.0 {
            Expr::Let(_, last) | Expr::Seq(_, last) | Expr::Hint(_, last) => pending.push(*last),
            Expr::If(_, yes, Some(no)) => pending.extend([*yes, *no]),
            Expr::Match(_, cases) => pending.extend(cases.iter().take(MOST_RESULTS).map(|case| case.body)),
            Expr::Try(body, cases) => {
                pending.extend(cases.iter().take(MOST_RESULTS).map(|case| case.body).chain([*body]))
            }
            _ => {}
        }
        Some(found)
    })
    .take(MOST_RESULTS)
}
