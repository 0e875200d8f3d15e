//! Definitions and modules.

use super::Parser;
use super::expr::starts_expr;
use crate::Result;
use crate::ast::{self, Binding, Item, ItemId, Name};
use crate::lexer::Token::{self, *};
use residua_core::Inlining;

impl<'s> Parser<'s, '_> {
    /// The items of a file or a `struct`.
    pub(super) fn structure(&mut self) -> Result<Vec<ItemId>> {
        let mut items = Vec::new();
        let mut expression_allowed = true;
        loop {
            let start = self.span();
            let item = match self.peek() {
                Eof | End => return Ok(items),
                SemiSemi => {
                    self.take();
                    expression_allowed = true;
                    continue;
                }
                FloatingAttribute => {
                    self.attribute()?;
                    continue;
                }
                Excluded if self.text() == "#" && self.starts_line() => {
                    return Err(self.unsupported("toplevel directives"));
                }
                Let if !matches!(self.ahead(1), Open | Module | Exception) => {
                    let item = self.item()?;
                    if expression_allowed && self.peek() == In {
                        let value = self.let_body(item, start)?;
                        self.discarded(value)
                    } else {
                        item
                    }
                }
                token if expression_allowed && starts_expr(token) => {
                    let value = self.sequence()?;
                    self.discarded(value)
                }
                _ => self.item()?,
            };
            self.tree.item_spans[item] = self.since(start);
            self.skip_attributes(ItemAttribute)?;
            items.push(item);
            expression_allowed = false;
        }
    }

    fn starts_line(&self) -> bool {
        let before = self.source[..self.span().start as usize].trim_end_matches([' ', '\t']);
        self.at == 0 || before.ends_with(['\n', ';'])
    }

    pub(super) fn item(&mut self) -> Result<ItemId> {
        let keyword = self.peek();
        if !matches!(keyword, Let | Type | Exception | Module | Open | Include | External) {
            let help = match keyword {
                In => Some(
                    "a top-level `let` has no `in`; a `;` at the end of the definition before may be the cause",
                ),
                Else => Some("put `begin ... end` around a `then` branch that has a `;` in it"),
                _ => None,
            };
            return Err(self.unexpected("a definition").maybe_help(help.map(Into::into)));
        }
        self.take();
        if self.peek() == Product && self.text() == "%" {
            return Err(self.unsupported("extension nodes"));
        }
        let item = match keyword {
            Let => {
                let inlining = self.inlining(Attribute, Inlining::Auto)?;
                let recursive = self.eat(Rec);
                let first = self.binding(inlining)?;
                Item::Let {
                    recursive,
                    bindings: self.separated(first, And, |this| this.binding(Inlining::Auto))?,
                }
            }
            _ => self.declaration(keyword)?,
        };
        Ok(self.tree.items.push(item))
    }

    /// Kept out of line, so that nested `let`s have small frames.
    #[inline(never)]
    fn declaration(&mut self, keyword: Token) -> Result<Item<'s>> {
        Ok(match keyword {
            Type => {
                let recursive = !self.eat(Nonrec);
                let first = self.type_declaration()?;
                Item::Types { recursive, declarations: self.separated(first, And, Self::type_declaration)? }
            }
            Exception if self.peek() == Upper && self.ahead(1) == Equal => {
                let name = self.take();
                self.take();
                Item::ExceptionAlias(name, self.path(Upper, "an exception")?)
            }
            Exception => Item::Exception(self.constructor()?),
            Module => {
                match self.peek() {
                    Type => return Err(self.unsupported("signatures")),
                    Rec => return Err(self.unsupported("recursive modules, like signatures,")),
                    _ => {}
                }
                let name = self.expect(Upper, "the name of the module, with a capital letter")?;
                self.reject_module_extras()?;
                self.expect(Equal, "`=`")?;
                Item::Module(name, self.module()?)
            }
            Open => {
                if self.text() == "!" {
                    self.take();
                }
                Item::Open(self.module()?)
            }
            Include => Item::Include(self.module()?),
            _ => {
                let name = self.value_name()?;
                self.expect(Colon, "`:`")?;
                let ty = self.type_expr()?;
                self.expect(Equal, "`=`")?;
                let Name { text, span } = self.expect(String, "the name of a primitive")?;
                Item::External { name, ty, primitive: Name { text: text.trim_matches('"'), span } }
            }
        })
    }

    fn module(&mut self) -> Result<ast::Module<'s>> {
        let module = match self.peek() {
            Struct => ast::Module::Struct(self.bracketed(End, Self::structure)?),
            LParen if self.ahead(1) == Excluded => {
                return Err(self.unsupported("first-class modules and functors"));
            }
            LParen => self.bracketed(RParen, Self::module)?,
            _ => ast::Module::Named(self.path(Upper, "a module")?),
        };
        self.skip_attributes(Attribute)?;
        self.reject_module_extras()?;
        Ok(module)
    }

    fn reject_module_extras(&self) -> Result<()> {
        match self.peek() {
            LParen => Err(self.unsupported("functors")),
            Colon => Err(self.unsupported("signatures")),
            _ => Ok(()),
        }
    }

    pub(super) fn binding(&mut self, inlining: Inlining) -> Result<Binding> {
        let inlining = self.inlining(Attribute, inlining)?;
        let (start, named) = (self.span(), self.value_name_length());
        let ends_at = named.map(|length| self.at + length);
        let mut pattern = self.pattern()?;
        let value = if ends_at == Some(self.at) && self.starts_simple_pattern() {
            self.function_body(Vec::new(), Equal)?
        } else {
            pattern = self.pattern_annotation(pattern, start)?;
            self.expect(Equal, "`=`")?;
            self.sequence()?
        };
        Ok(Binding { pattern, value, inlining: self.inlining(ItemAttribute, inlining)? })
    }

    fn inlining(&mut self, kind: Token, mut inlining: Inlining) -> Result<Inlining> {
        while self.peek() == kind {
            match self.attribute()?.text {
                "unfold" => inlining = Inlining::Unfold,
                "residual" => inlining = Inlining::Residual,
                _ => {}
            }
        }
        Ok(inlining)
    }
}
