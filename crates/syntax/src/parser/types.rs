//! Type expressions and type declarations.

use super::Parser;
use crate::ast::{Constructor, Definition, Field, Name, TypeDeclaration, TypeExpr, TypeExprId};
use crate::lexer::Token::*;
use crate::{Result, Span};

const BUILT_IN_CONSTRUCTORS: &str = "new definitions of `[]`, `::` and `()`";
const EXPLICIT_POLYMORPHISM: &str = "polymorphic recursion and explicitly polymorphic annotations";

impl<'s> Parser<'s, '_> {
    fn push_type(&mut self, ty: TypeExpr<'s>, start: Span) -> TypeExprId {
        let span = self.since(start);
        self.tree.types.push((ty, span))
    }

    pub(super) fn type_expr(&mut self) -> Result<TypeExprId> {
        self.deeper(|this| {
            let start = this.span();
            if this.peek() == Lower && this.ahead(1) == Colon {
                return Err(this.unsupported("labelled arguments"));
            }
            let mut ty = this.applied_type()?;
            if this.peek() == Star {
                let components = this.separated(ty, Star, Self::applied_type)?;
                ty = this.push_type(TypeExpr::Tuple(components), start);
            }
            if this.eat(Arrow) {
                let result = this.type_expr()?;
                ty = this.push_type(TypeExpr::Arrow(ty, result), start);
            }
            if this.peek() == As {
                return Err(this.unsupported("`as` in types and recursive type abbreviations"));
            }
            this.skip_attributes(Attribute)?;
            Ok(ty)
        })
    }

    pub(super) fn applied_type(&mut self) -> Result<TypeExprId> {
        let start = self.span();
        let mut arguments = match self.peek() {
            Lower | Upper => Vec::new(),
            _ if self.eat(Underscore) => vec![self.push_type(TypeExpr::Any, start)],
            Quote if matches!(self.ahead(2), Dot | Quote) => {
                return Err(self.unsupported(EXPLICIT_POLYMORPHISM));
            }
            Type => return Err(self.unsupported(EXPLICIT_POLYMORPHISM)),
            Quote => {
                let name = self.type_variable()?;
                vec![self.push_type(TypeExpr::Var(name.text), start)]
            }
            LParen if self.ahead(1) == Module => return Err(self.unsupported("first-class modules")),
            LParen => self.bracketed(RParen, |this| {
                let first = this.type_expr()?;
                this.separated(first, Comma, Self::type_expr)
            })?,
            LBracket | LArray => return Err(self.unsupported("polymorphic variants")),
            Comparison if self.text().starts_with('<') => return Err(self.unsupported("objects and classes")),
            _ => return Err(self.unexpected("a type")),
        };
        while arguments.len() != 1 || matches!(self.peek(), Lower | Upper) {
            if self.peek() == Upper && self.ahead(1) == LParen {
                return Err(self.unsupported("functors"));
            }
            let path = self.path(Lower, "the name of a type")?;
            arguments = vec![self.push_type(TypeExpr::Named(path, arguments), start)];
        }
        Ok(arguments[0])
    }

    fn type_variable(&mut self) -> Result<Name<'s>> {
        let start = self.expect(Quote, "a type variable")?.span;
        if !matches!(self.peek(), Lower | Upper) || self.text().starts_with('_') {
            return Err(self.unexpected("the name of a type variable"));
        }
        Ok(Name { text: self.take().text, span: self.since(start) })
    }

    fn type_parameter(&mut self) -> Result<Name<'s>> {
        match self.peek() {
            Underscore => Ok(self.take()),
            Plus | Minus | Sum | Prefix => Err(self.unsupported("variance annotations")),
            _ => self.type_variable(),
        }
    }

    pub(super) fn type_declaration(&mut self) -> Result<TypeDeclaration<'s>> {
        let parameters = match self.peek() {
            Quote | Underscore | Plus | Minus | Sum | Prefix => vec![self.type_parameter()?],
            LParen => self.bracketed(RParen, |this| {
                let first = this.type_parameter()?;
                this.separated(first, Comma, Self::type_parameter)
            })?,
            _ => Vec::new(),
        };
        if self.peek() == Upper && self.ahead(1) == Dot {
            return Err(self.unsupported("extensible variants"));
        }
        let name = self.expect(Lower, "the name of the type, in lower case")?;
        let definition = if self.eat(Equal) { self.definition()? } else { Definition::Variant(Vec::new()) };
        self.skip_attributes(ItemAttribute)?;
        Ok(TypeDeclaration { name, parameters, definition })
    }

    fn definition(&mut self) -> Result<Definition<'s>> {
        match self.peek() {
            LBrace => Ok(Definition::Record(self.record_fields()?)),
            DotDot => Err(self.unsupported("extensible variants")),
            Bar if !matches!(self.ahead(1), Upper | LBracket | LParen | Excluded) => {
                self.take();
                Ok(Definition::Variant(Vec::new()))
            }
            LBracket | LParen if matches!(self.ahead(1), RBracket | RParen | Cons) => {
                Err(self.unsupported(BUILT_IN_CONSTRUCTORS))
            }
            Bar | Upper if self.ahead(1) != Dot => {
                self.eat(Bar);
                let first = self.constructor()?;
                Ok(Definition::Variant(self.separated(first, Bar, Self::constructor)?))
            }
            _ => {
                let ty = self.type_expr()?;
                if self.peek() == Equal {
                    return Err(self.unsupported("re-exported type definitions").help("keep only the alias"));
                }
                Ok(Definition::Alias(ty))
            }
        }
    }

    pub(super) fn constructor(&mut self) -> Result<Constructor<'s>> {
        if matches!(self.peek(), LBracket | LParen) {
            return Err(self.unsupported(BUILT_IN_CONSTRUCTORS));
        }
        let name = self.expect(Upper, "a constructor, with a capital letter")?;
        let positional = |this: &mut Self| Ok(Field { name: None, ty: this.applied_type()?, mutable: false });
        let fields = match self.peek() {
            Colon => return Err(self.unsupported("GADTs")),
            _ if !self.eat(Of) => Vec::new(),
            _ if self.peek() == LBrace => self.record_fields()?,
            _ => {
                let first = positional(self)?;
                self.separated(first, Star, positional)?
            }
        };
        if self.peek() == Arrow {
            return Err(self.unexpected("`|` or `*`").help("put a function type in parentheses here"));
        }
        self.skip_attributes(Attribute)?;
        Ok(Constructor { name, fields })
    }

    fn record_fields(&mut self) -> Result<Vec<Field<'s>>> {
        self.bracketed(RBrace, |this| {
            if this.peek() == RBrace {
                return Err(this.unexpected("a field name"));
            }
            this.elements(RBrace, |this| {
                let mutable = this.eat(Mutable);
                let name = Some(this.expect(Lower, "a field name")?);
                this.expect(Colon, "`:`")?;
                Ok(Field { name, ty: this.type_expr()?, mutable })
            })
        })
    }
}
