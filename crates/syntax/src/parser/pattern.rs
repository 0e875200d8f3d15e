//! Patterns.

use super::{Parser, signed};
use crate::ast::{Constant, Name, Path, Pattern, PatternId};
use crate::lexer::Token::*;
use crate::{Result, Span};

// From the loosest to the tightest.
const ALIAS: u8 = 0;
const OR: u8 = 1;
const TUPLE: u8 = 2;
const CONS: u8 = 3;

impl<'s> Parser<'s, '_> {
    pub(super) fn push_pattern(&mut self, pattern: Pattern<'s>, start: Span) -> PatternId {
        let span = self.since(start);
        self.tree.patterns.push((pattern, span))
    }

    fn variable(&mut self, name: Name<'s>) -> PatternId {
        self.tree.patterns.push((Pattern::Var(name.text), name.span))
    }

    pub(super) fn pattern(&mut self) -> Result<PatternId> {
        self.pattern_at(ALIAS)
    }

    fn pattern_at(&mut self, least: u8) -> Result<PatternId> {
        self.deeper(|this| {
            let start = this.span();
            let mut left = this.applied_pattern()?;
            loop {
                this.skip_attributes(Attribute)?;
                let pattern = match this.peek() {
                    As if least == ALIAS => {
                        this.take();
                        let name = this.value_name()?;
                        Pattern::Alias(left, this.variable(name))
                    }
                    Bar if least <= OR => {
                        Pattern::Or(this.separated(left, Bar, |this| this.pattern_at(TUPLE))?)
                    }
                    Comma if least <= TUPLE => {
                        Pattern::Tuple(this.separated(left, Comma, |this| this.pattern_at(CONS))?)
                    }
                    _ if this.eat(Cons) => Pattern::Cons(left, this.pattern_at(CONS)?),
                    _ => return Ok(left),
                };
                left = this.push_pattern(pattern, start);
            }
        })
    }

    fn applied_pattern(&mut self) -> Result<PatternId> {
        let (start, bare) = (self.span(), self.peek() == Upper);
        if self.eat(Exception) {
            let inner = self.deeper(Self::applied_pattern)?;
            return Ok(self.push_pattern(Pattern::Exception(inner), start));
        }
        let head = self.simple_pattern()?;
        if bare
            && self.starts_simple_pattern()
            && matches!(self.tree.patterns[head].0, Pattern::Construct(..))
        {
            let inner = self.deeper(Self::applied_pattern)?;
            let whole = self.since(start);
            if let (Pattern::Construct(_, argument), span) = &mut self.tree.patterns[head] {
                (*argument, *span) = (Some(inner), whole);
            }
        }
        Ok(head)
    }

    pub(super) fn starts_simple_pattern(&self) -> bool {
        let literal =
            matches!(self.peek(), Number | Char | String | QuotedString | True | False | Minus | Plus);
        literal || matches!(self.peek(), Lower | Upper | Underscore | LParen | LBracket | LArray | LBrace)
    }

    pub(super) fn simple_pattern(&mut self) -> Result<PatternId> {
        let start = self.span();
        let pattern = match self.peek() {
            _ if self.value_name_length().is_some() => Pattern::Var(self.value_name()?.text),
            _ if self.eat(Underscore) => Pattern::Any,
            Char if self.ahead(1) == DotDot => {
                let low = self.character()?;
                self.take();
                let high = self.character()?;
                Pattern::Range(low.min(high), low.max(high))
            }
            _ if let Some(constant) = self.constant()? => {
                if self.peek() == DotDot {
                    return Err(self
                        .unexpected("`->`")
                        .help("only characters have ranges; use a `when` guard"));
                }
                Pattern::Constant(constant)
            }
            Minus | Plus if self.text().len() == 1 => {
                let sign = self.take().text;
                let number = self.constant()?.and_then(|number| signed(sign, &number));
                Pattern::Constant(number.ok_or_else(|| self.unexpected("a number"))?)
            }
            Upper => self.qualified_pattern()?,
            LParen if self.ahead(1) == Type => {
                return Err(self.unsupported("locally abstract types, like GADTs,"));
            }
            LParen if self.ahead(1) == Module => return Err(self.unsupported("first-class modules")),
            LParen => {
                let inner = self.bracketed(RParen, |this| {
                    let inner = this.pattern()?;
                    this.pattern_annotation(inner, start)
                })?;
                self.tree.patterns[inner].1 = self.since(start);
                return Ok(inner);
            }
            LBracket => {
                Pattern::List(self.bracketed(RBracket, |this| this.elements(RBracket, Self::pattern))?)
            }
            LArray => Pattern::Array(self.bracketed(RArray, |this| this.elements(RArray, Self::pattern))?),
            LBrace => Pattern::Record(self.bracketed(RBrace, Self::field_patterns)?),
            _ => return Err(self.unexpected("a pattern")),
        };
        Ok(self.push_pattern(pattern, start))
    }

    pub(super) fn pattern_annotation(&mut self, inner: PatternId, start: Span) -> Result<PatternId> {
        if !self.eat(Colon) {
            return Ok(inner);
        }
        let ty = self.type_expr()?;
        Ok(self.push_pattern(Pattern::Annotated(inner, ty), start))
    }

    fn character(&mut self) -> Result<u8> {
        match self.peek() {
            Char if let Some(Constant::Char(byte)) = self.constant()? => Ok(byte),
            _ => Err(self.unexpected("a character")),
        }
    }

    /// `C`, `M.C` or `M.(p)`.
    fn qualified_pattern(&mut self) -> Result<Pattern<'s>> {
        let mut modules = self.modules();
        if matches!(self.peek(), LParen | LBracket | LArray | LBrace)
            && let Some(name) = modules.pop()
        {
            return Ok(Pattern::Open(
                Path { modules: modules.into(), name },
                self.deeper(Self::simple_pattern)?,
            ));
        }
        Ok(Pattern::Construct(
            Path { modules: modules.into(), name: self.expect(Upper, "a constructor")? },
            None,
        ))
    }

    fn field_patterns(&mut self) -> Result<Vec<(Path<'s>, PatternId)>> {
        let mut fields = Vec::new();
        loop {
            let path = self.path(Lower, "a field name")?;
            let ty = if self.eat(Colon) { Some(self.type_expr()?) } else { None };
            let mut pattern = if self.eat(Equal) { self.pattern()? } else { self.variable(path.name) };
            if let Some(ty) = ty {
                pattern = self.push_pattern(Pattern::Annotated(pattern, ty), path.name.span);
            }
            fields.push((path, pattern));
            if !self.eat(Semi) || self.peek() == RBrace {
                return Ok(fields);
            }
            if self.eat(Underscore) {
                self.eat(Semi);
                return Ok(fields);
            }
        }
    }
}
