//! Recursive descent over the tokens: the cursor, and what all parts of the grammar share.

mod expr;
mod item;
mod pattern;
mod types;

use crate::ast::{Constant, Name, Path, Tree, TypeExprId};
use crate::lexer::{Token, excluded_feature, program_text, tokenize};
use crate::{Error, Interrupt, MAX_BRACKETS, MAX_DEPTH, Result, Span, literal, with_stack};

/// Parses a whole program.
pub fn parse<'s>(source: &'s str, interrupt: Interrupt) -> Result<Tree<'s>> {
    let mut tree = Tree::default();
    parse_items(source, program_text(source), &mut tree, interrupt)?;
    Ok(tree)
}

/// Parses the type at `source[within]` into `tree`.
pub fn parse_type<'s>(
    source: &'s str,
    within: std::ops::Range<usize>,
    tree: &mut Tree<'s>,
    interrupt: Interrupt,
) -> Result<TypeExprId> {
    let mut parser = Parser::new(source, within, tree, interrupt)?;
    let ty = parser.type_expr()?;
    parser.expect(Token::Eof, "the end of the type")?;
    Ok(ty)
}

/// Parses the items at `source[within]` as the top level of `tree`.
pub fn parse_items<'s>(
    source: &'s str,
    within: std::ops::Range<usize>,
    tree: &mut Tree<'s>,
    interrupt: Interrupt,
) -> Result<()> {
    let mut parser = Parser::new(source, within, tree, interrupt)?;
    let count = parser.tokens.len().min(1 << 16);
    parser.tree.exprs.reserve(count);
    parser.tree.patterns.reserve(count / 3);
    parser.tree.top_level = parser.structure()?;
    parser.expect(Token::Eof, "a definition").map(drop)
}

struct Parser<'s, 't> {
    source: &'s str,
    tokens: Vec<(Token, Span)>,
    at: usize,
    depth: u32,
    brackets: u32,
    tree: &'t mut Tree<'s>,
    interrupt: Interrupt<'t>,
}

impl<'s, 't> Parser<'s, 't> {
    fn new(
        source: &'s str,
        within: std::ops::Range<usize>,
        tree: &'t mut Tree<'s>,
        interrupt: Interrupt<'t>,
    ) -> Result<Self> {
        let tokens = tokenize(source, within, interrupt)?;
        Ok(Self { source, tokens, at: 0, depth: 0, brackets: 0, tree, interrupt })
    }

    fn peek(&self) -> Token {
        self.tokens[self.at].0
    }

    fn ahead(&self, count: usize) -> Token {
        self.tokens.get(self.at + count).map_or(Token::Eof, |(token, _)| *token)
    }

    fn span(&self) -> Span {
        self.tokens[self.at].1
    }

    fn text(&self) -> &'s str {
        &self.source[self.span().range()]
    }

    /// From `start` to the last token taken.
    fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.at.saturating_sub(1)].1)
    }

    fn take(&mut self) -> Name<'s> {
        let name = Name { text: self.text(), span: self.span() };
        self.at += usize::from(self.peek() != Token::Eof);
        name
    }

    fn eat(&mut self, token: Token) -> bool {
        // Not `at += usize::from(found)`: Rust 1.95 miscompiles that when it is inlined into an `if`.
        if self.peek() != token {
            return false;
        }
        self.at += 1;
        true
    }

    fn expect(&mut self, token: Token, expected: &str) -> Result<Name<'s>> {
        if self.peek() == token { Ok(self.take()) } else { Err(self.unexpected(expected)) }
    }

    /// Expects the token that goes with the one at `opening`.
    fn close(&mut self, token: Token, expected: &str, opening: Span) -> Result<()> {
        match self.peek() {
            _ if self.eat(token) => Ok(()),
            Token::Excluded => Err(self.unexpected(expected)),
            _ => Err(self
                .unexpected(expected)
                .related(opening, format!("to go with this `{}`", &self.source[opening.range()]))),
        }
    }

    /// No rule takes a token of an excluded feature, so each of them ends up here.
    fn unexpected(&self, expected: &str) -> Error {
        use Token::{Arrow, Colon, Comma, Equal, In, RParen, Semi};
        let is_keyword =
            self.peek() != Token::Lower && self.text().starts_with(|first: char| first.is_ascii_lowercase());
        let wants_name =
            self.peek() == Token::Excluded || expected.contains("name") || expected.contains("pattern");
        if is_keyword
            && wants_name
            && matches!(self.ahead(1), Equal | Colon | Arrow | RParen | Comma | Semi | In)
        {
            return Error::syntax(
                self.span(),
                format!("`{}` is a keyword, so it cannot be a name", self.text()),
            )
            .help(format!("call it `{}_`", self.text()));
        }
        let found = match self.peek() {
            Token::Excluded => return self.unsupported(excluded_feature(self.text())),
            Token::Eof => "the end of the text".into(),
            Token::String | Token::QuotedString => "a string".into(),
            _ => format!("`{}`", self.text()),
        };
        Error::syntax(self.span(), format!("expected {expected}, found {found}"))
            .label(format!("expected {expected}"))
            .maybe_help(match self.peek() {
                Token::Quote if expected == "an expression" => {
                    Some("a string is written in double quotes".into())
                }
                Token::If if expected == "`->`" => Some("a guard starts with `when`".into()),
                _ => None,
            })
    }

    fn unsupported(&self, features: &str) -> Error {
        Error::unsupported(self.span(), features)
    }

    /// Every cycle of the grammar passes through here.
    fn deeper<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth >= MAX_DEPTH {
            return Err(Error::too_deep(self.span(), MAX_DEPTH));
        }
        self.interrupt.poll(4, self.span())?;
        self.depth += 1;
        let result = with_stack(|| parse(self));
        self.depth -= 1;
        result
    }

    /// Takes an opening token, what `parse` takes, and the closing token.
    fn bracketed<T>(&mut self, closing: Token, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let opening = self.take().span;
        if self.brackets >= MAX_BRACKETS {
            return Err(Error::too_deep(opening, MAX_BRACKETS));
        }
        self.brackets += 1;
        let inside = with_stack(|| parse(self))?;
        self.brackets -= 1;
        let expected = match closing {
            Token::RParen => "`)`",
            Token::RBracket => "`]`",
            Token::RArray => "`|]`",
            Token::RBrace => "`}`",
            _ => "`end`",
        };
        self.close(closing, expected, opening)?;
        Ok(inside)
    }

    /// Elements between semicolons, up to but not including `closing`.
    fn elements<T>(
        &mut self,
        closing: Token,
        mut parse: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut elements = Vec::new();
        while self.peek() != closing {
            elements.push(parse(self)?);
            if !self.eat(Token::Semi) {
                break;
            }
        }
        Ok(elements)
    }

    /// `first`, and one more after each `separator`.
    fn separated<T>(
        &mut self,
        first: T,
        separator: Token,
        mut parse: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut elements = vec![first];
        while self.eat(separator) {
            elements.push(parse(self)?);
        }
        Ok(elements)
    }

    /// The `A.B.` before a name.
    fn modules(&mut self) -> Vec<Name<'s>> {
        let mut modules = Vec::new();
        while self.peek() == Token::Upper && self.ahead(1) == Token::Dot {
            modules.push(self.take());
            self.take();
        }
        modules
    }

    fn path(&mut self, last: Token, expected: &str) -> Result<Path<'s>> {
        Ok(Path { modules: self.modules().into(), name: self.expect(last, expected)? })
    }

    /// Whether `name` or `( op )` comes next, and in how many tokens.
    fn value_name_length(&self) -> Option<usize> {
        use Token::*;
        match (self.peek(), self.ahead(1)) {
            (Lower, _) => Some(1),
            (
                LParen,
                Equal | Star | Minus | Plus | OrElse | AndAlso | Comparison | Concatenation | Sum | Product
                | Power | Prefix | Assign | LetOperator | AndOperator,
            ) if self.ahead(2) == RParen => Some(3),
            _ => None,
        }
    }

    fn value_name(&mut self) -> Result<Name<'s>> {
        let length = self.value_name_length().ok_or_else(|| self.unexpected("a name"))?;
        let (start, text) = (self.span(), &self.source[self.tokens[self.at + length / 2].1.range()]);
        self.at += length;
        Ok(Name { text, span: self.since(start) })
    }

    /// Takes a literal, if one comes next.
    fn constant(&mut self) -> Result<Option<Constant>> {
        let constant = match self.peek() {
            Token::Number => literal::number(self.text(), self.span())?,
            Token::Char => literal::character(self.text(), self.span())?,
            Token::String => literal::string(self.text(), self.span())?,
            Token::QuotedString => literal::quoted_string(self.text()),
            Token::True => Constant::Bool(true),
            Token::False => Constant::Bool(false),
            Token::LParen if self.ahead(1) == Token::RParen => {
                self.take();
                Constant::Unit
            }
            _ => return Ok(None),
        };
        self.take();
        Ok(Some(constant))
    }

    /// Takes an attribute and gives its name. The payload is skipped.
    fn attribute(&mut self) -> Result<Name<'s>> {
        use Token::*;
        let opening = self.take().span;
        if !self.text().starts_with(|first: char| first.is_ascii_alphabetic() || first == '_') {
            return Err(self.unexpected("the name of an attribute"));
        }
        let name = self.take();
        let mut depth = 0;
        while self.peek() != Eof && (depth > 0 || self.peek() != RBracket) {
            let opens =
                matches!(self.peek(), LBracket | Attribute | ItemAttribute | FloatingAttribute | Excluded);
            depth += i32::from(opens && self.text().starts_with('[')) - i32::from(self.peek() == RBracket);
            self.take();
        }
        self.close(RBracket, "`]`", opening)?;
        Ok(name)
    }

    fn skip_attributes(&mut self, kind: Token) -> Result<()> {
        while self.peek() == kind {
            self.attribute()?;
        }
        Ok(())
    }
}

/// The constant that `sign` (`-`, `-.`, `+` or `+.`) makes of a number, where OCaml folds the two.
fn signed(sign: &str, number: &Constant) -> Option<Constant> {
    match (sign, number) {
        ("-", Constant::Int(value)) => Some(Constant::Int(value.wrapping_neg())),
        ("-" | "-.", Constant::Float(bits)) => Some(Constant::Float(bits ^ (1 << 63))),
        ("+", Constant::Int(_)) | ("+" | "+.", Constant::Float(_)) => Some(number.clone()),
        _ => None,
    }
}
