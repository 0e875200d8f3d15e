//! Type errors: what was expected, what was found, and the likely slip.

use super::Checker;
use super::unify::Clash;
use crate::tree::{DeclId, DeclKind, Head, Ty};
use crate::type_name::Namer;
use residua_core::DataKind;
use residua_syntax::{Error, Result, Span};

impl Checker<'_, '_> {
    /// The expression at `span` has type `found`, in a place that needs `expected`.
    #[inline]
    pub(super) fn require(&mut self, found: Ty, expected: Ty, span: Span) -> Result<()> {
        self.require_of("expression", found, expected, span)
    }

    #[inline]
    pub(super) fn require_of(&mut self, what: &str, found: Ty, expected: Ty, span: Span) -> Result<()> {
        if found == expected {
            return Ok(());
        }
        match self.unify(found, expected)? {
            None => Ok(()),
            Some(clash) => {
                self.unexplained = Some(span);
                Err(self.mismatch(what, found, expected, span, clash))
            }
        }
    }

    pub(super) fn show(&self, ty: Ty) -> String {
        Namer::new(&self.tables).show(ty)
    }

    #[cold]
    fn mismatch(&self, what: &str, found: Ty, expected: Ty, span: Span, clash: Clash) -> Error {
        let mut namer = Namer::new(&self.tables);
        let (found_text, expected_text) = (namer.show(found), namer.show(expected));
        let error = Error::typing(
            span,
            format!("this {what} has type `{found_text}`, but `{expected_text}` was expected"),
        )
        .label(format!("expected `{expected_text}`, found `{found_text}`"));
        match clash {
            Clash::Cycle => error.help(
                "the type would have to contain itself; if this is a recursive call at another type, polymorphic \
                 recursion is not supported",
            ),
            Clash::Escape(decl) => {
                error.help(format!("the type `{}` would be used outside its scope", self.tables.decls[decl].name))
            }
            Clash::Different(inner_found, inner_expected) => {
                let (a, b) = (namer.show(inner_found), namer.show(inner_expected));
                if a == b {
                    error.help(format!("there are two types named `{a}`: the later declaration hides the earlier"))
                } else if inner_found != self.tables.resolve(found) {
                    error.help(format!("inside them, `{a}` is not `{b}`"))
                } else {
                    error.maybe_help(self.likely_slip(inner_found, inner_expected).filter(|_| what == "expression").map(Into::into))
                }
            }
        }
    }

    fn likely_slip(&self, found: Ty, expected: Ty) -> Option<&'static str> {
        let kind = |ty| self.tables.decl_of(ty).map(|decl| self.tables.decls[decl].kind);
        let is = |ty, decl| self.tables.decl_of(ty) == Some(decl);
        let holds = |outer, inner| match self.tables.view(outer) {
            Some((_, &[held])) => {
                self.tables.view(held).map(|it| it.0) == self.tables.view(inner).map(|it| it.0)
            }
            _ => false,
        };
        Some(match (found, expected) {
            (Ty::INT, Ty::FLOAT) => "a float literal has a dot, as in `1.`; `float_of_int` converts",
            (Ty::FLOAT, Ty::INT) => {
                "the operators on floats are `+.`, `-.`, `*.` and `/.`; `int_of_float` converts"
            }
            (Ty::CHAR, Ty::STRING) => "`String.make 1 c` makes a string of a character",
            (Ty::STRING, Ty::CHAR) => "a character is written in single quotes",
            (Ty::BYTES, Ty::STRING) => "`Bytes.get` reads bytes, and `Bytes.to_string` converts them",
            (Ty::STRING, Ty::BYTES) => "strings cannot be changed; `Bytes.of_string` makes a copy that can",
            (Ty::INT, Ty::BOOL) => "compare it with something, as in `n <> 0`",
            (Ty::INT, Ty::STRING) => "`string_of_int` converts",
            (Ty::STRING, Ty::EXN) => "`failwith` raises with a message",
            (Ty::STRING, _) if is(expected, DeclId::ARRAY) => "a string is indexed as `s.[i]`",
            _ if is(found, DeclId::LIST) && is(expected, DeclId::ARRAY) => {
                "`Array.of_list` converts a list, and `List.nth` indexes one"
            }
            _ if kind(expected) == Some(DeclKind::Data(DataKind::Ref)) => match found {
                Ty::BOOL => "`!` reads a `ref`; `not` negates",
                _ => "`:=` assigns to a `ref`, `<-` to a field or an element, and `=` compares",
            },
            _ if kind(found) == Some(DeclKind::Data(DataKind::Option)) && holds(found, expected) => {
                "take the value out of the option with `match`"
            }
            _ if kind(found) == Some(DeclKind::Data(DataKind::Ref)) && holds(found, expected) => {
                "read the `ref` with `!`"
            }
            _ if kind(expected) == Some(DeclKind::Data(DataKind::Option)) && holds(expected, found) => {
                "wrap it in `Some`"
            }
            _ if matches!(self.tables.view(found), Some((Head::Arrow, _))) => {
                "this is a function: an argument may be missing, or a negative one may need parentheses"
            }
            (_, Ty::UNIT) => "`ignore` discards a value",
            _ => return None,
        })
    }
}
