//! Expressions, by precedence climbing.

use super::{Parser, signed};
use crate::ast::{self, Binding, Case, Constant, Expr, ExprId, Item, ItemId, Name, Path, Pattern, PatternId};
use crate::lexer::Token::{self, *};
use crate::{Error, Result, Span};
use residua_core::Hint;

// Binding strengths that the code names. `infix` has them all.
const ASSIGNMENT: u8 = 1;
const TUPLE: u8 = 2;
const ATTRIBUTE: u8 = 7;
const NEGATION: u8 = 12;

/// How tightly an operator binds, and the least that its right operand may.
fn infix(token: Token) -> Option<(u8, u8)> {
    Some(match token {
        Assign => (ASSIGNMENT, ASSIGNMENT),
        Comma => (TUPLE, TUPLE + 1),
        OrElse => (3, 3),
        AndAlso => (4, 4),
        Equal | Comparison => (5, 6),
        Concatenation => (6, 6),
        Attribute => (ATTRIBUTE, ATTRIBUTE),
        Cons => (8, 8),
        Minus | Plus | Sum => (9, 10),
        Star | Product => (10, 11),
        Power => (11, 11),
        _ => return None,
    })
}

fn starts_simple(token: Token) -> bool {
    let literal = matches!(token, Number | Char | String | QuotedString | True | False);
    literal || matches!(token, Lower | Upper | LParen | LBracket | LArray | LBrace | Begin | Prefix)
}

pub(super) fn starts_expr(token: Token) -> bool {
    starts_simple(token)
        || matches!(
            token,
            Let | LetOperator | Fun | Function | Match | Try | If | While | For | Assert | Minus | Plus
        )
}

impl<'s> Parser<'s, '_> {
    pub(super) fn push(&mut self, expr: Expr<'s>, start: Span) -> ExprId {
        let span = self.since(start);
        self.tree.exprs.push((expr, span))
    }

    fn call(&mut self, function: Path<'s>, arguments: Vec<ExprId>, start: Span) -> ExprId {
        let span = function.name.span;
        let function = self.tree.exprs.push((Expr::Var(function), span));
        self.push(Expr::Apply(function, arguments), start)
    }

    /// Any expression, `a; b` included.
    pub(super) fn sequence(&mut self) -> Result<ExprId> {
        let start = self.span();
        let first = self.expr()?;
        if !self.eat(Semi) || !starts_expr(self.peek()) {
            return Ok(first);
        }
        let rest = self.deeper(Self::sequence)?;
        Ok(self.push(Expr::Seq(first, rest), start))
    }

    fn expr(&mut self) -> Result<ExprId> {
        self.binary(ASSIGNMENT)
    }

    fn binary(&mut self, least: u8) -> Result<ExprId> {
        self.deeper(|this| {
            let start = this.span();
            let mut left = this.operand()?;
            while let Some((_, right)) = infix(this.peek()).filter(|(strength, _)| *strength >= least) {
                left = this.infix(left, right, start)?;
            }
            Ok(left)
        })
    }

    fn infix(&mut self, left: ExprId, least: u8, start: Span) -> Result<ExprId> {
        let expr = match self.peek() {
            Comma => Expr::Tuple(self.separated(left, Comma, |this| this.binary(least))?),
            Attribute => match self.attribute()?.text {
                "static" => Expr::Hint(Hint::Static, left),
                "dynamic" => Expr::Hint(Hint::Dynamic, left),
                _ => return Ok(left),
            },
            _ if self.eat(Cons) => Expr::Cons(left, self.binary(least)?),
            _ => {
                let operator = Path::plain(self.take());
                let right = self.binary(least)?;
                return Ok(self.call(operator, vec![left, right], start));
            }
        };
        Ok(self.push(expr, start))
    }

    fn operand(&mut self) -> Result<ExprId> {
        match self.peek() {
            Let => self.let_expr(),
            LetOperator => self.binding_operators(),
            Fun => self.fun(),
            If => self.conditional(),
            Function | Match | Try | While | For | Assert => self.keyword_expr(),
            Minus | Plus => self.negation(),
            _ => self.application(),
        }
    }

    fn let_expr(&mut self) -> Result<ExprId> {
        let start = self.span();
        if matches!(self.ahead(1), Open | Module | Exception) {
            self.take();
        }
        let item = self.item()?;
        self.let_body(item, start)
    }

    pub(super) fn let_body(&mut self, item: ItemId, start: Span) -> Result<ExprId> {
        self.close(In, "`in`", start)?;
        let body = self.sequence()?;
        Ok(self.push(Expr::Let(item, body), start))
    }

    /// `let* a = x and* b = y in e` is `( let* ) (( and* ) x y) (fun (a, b) -> e)`, with `x` evaluated first.
    #[inline(never)]
    fn binding_operators(&mut self) -> Result<ExprId> {
        let operator = self.take();
        let start = operator.span;
        let (mut pattern, mut value) = self.operator_binding()?;
        while self.peek() == AndOperator {
            let (and, first) = (Path::plain(self.take()), self.tree.patterns[pattern].1);
            let (next_pattern, next_value) = self.operator_binding()?;
            pattern = self.push_pattern(Pattern::Tuple(vec![pattern, next_pattern]), first);
            let span = self.tree.exprs[value].1;
            let (binder, left) = (
                self.tree.patterns.push((Pattern::Var(""), span)),
                self.tree.exprs.push((Expr::Index(0), span)),
            );
            let bindings = vec![Binding { pattern: binder, value, inlining: Default::default() }];
            let item = self.tree.items.push(Item::Let { recursive: false, bindings });
            let both = self.call(and, vec![left, next_value], span);
            value = self.push(Expr::Let(item, both), span);
        }
        self.close(In, "`in`", start)?;
        let body = self.sequence()?;
        let rest = self.push(Expr::Function(vec![Case { pattern, guard: None, body }]), start);
        Ok(self.call(Path::plain(operator), vec![value, rest], start))
    }

    /// `x` alone stands for `x = x`.
    fn operator_binding(&mut self) -> Result<(PatternId, ExprId)> {
        if self.peek() == Lower && matches!(self.ahead(1), In | AndOperator) {
            let name = self.take();
            let pattern = self.push_pattern(Pattern::Var(name.text), name.span);
            return Ok((pattern, self.push(Expr::Var(Path::plain(name)), name.span)));
        }
        self.binding(Default::default()).map(|binding| (binding.pattern, binding.value))
    }

    fn keyword(&mut self) -> Result<Span> {
        let span = self.take().span;
        if self.text() == "%" {
            return Err(self.unsupported("extension nodes"));
        }
        self.skip_attributes(Attribute)?;
        Ok(span)
    }

    fn fun(&mut self) -> Result<ExprId> {
        let start = self.keyword()?;
        let first = self.simple_pattern()?;
        let function = self.function_body(vec![first], Arrow)?;
        self.tree.exprs[function].1.start = start.start;
        Ok(function)
    }

    /// More parameters, an optional result type, `separator` and the body.
    pub(super) fn function_body(
        &mut self,
        mut parameters: Vec<PatternId>,
        separator: Token,
    ) -> Result<ExprId> {
        while self.starts_simple_pattern() {
            parameters.push(self.simple_pattern()?);
        }
        let result = match self.eat(Colon) {
            true if separator == Arrow => Some(self.applied_type()?),
            true => Some(self.type_expr()?),
            false => None,
        };
        self.expect(separator, if separator == Arrow { "`->`" } else { "`=`" })?;
        let start = self.span();
        let mut body = self.sequence()?;
        if let Some(result) = result {
            body = self.push(Expr::Annotated(body, result), start);
        }
        Ok(parameters.into_iter().rfold(body, |body, pattern| {
            self.push(
                Expr::Function(vec![Case { pattern, guard: None, body }]),
                self.tree.patterns[pattern].1,
            )
        }))
    }

    fn conditional(&mut self) -> Result<ExprId> {
        let start = self.keyword()?;
        let test = self.sequence()?;
        self.close(Then, "`then`", start)?;
        let yes = self.expr()?;
        if self.peek() == Semi && self.ahead(1) == Else {
            return Err(
                Error::syntax(self.span(), "this `;` ends the `if` before its `else`").label("remove it")
            );
        }
        let no = if self.eat(Else) { Some(self.expr()?) } else { None };
        Ok(self.push(Expr::If(test, yes, no), start))
    }

    fn keyword_expr(&mut self) -> Result<ExprId> {
        let keyword = self.peek();
        let start = self.keyword()?;
        let expr = match keyword {
            Function => Expr::Function(self.cases()?),
            Assert => Expr::Assert(self.simple()?),
            While => Expr::While(self.sequence()?, self.loop_body(start)?),
            For => {
                if !matches!(self.peek(), Lower | Underscore) {
                    return Err(self.unexpected("the name of the counter"));
                }
                let counter = self.simple_pattern()?;
                self.expect(Equal, "`=`")?;
                let first = self.sequence()?;
                let upward = !self.eat(Downto);
                if upward {
                    self.expect(To, "`to` or `downto`")?;
                }
                Expr::For { counter, first, upward, last: self.sequence()?, body: self.loop_body(start)? }
            }
            _ => {
                let subject = self.sequence()?;
                self.close(With, "`with`", start)?;
                let cases = self.cases()?;
                if keyword == Match { Expr::Match(subject, cases) } else { Expr::Try(subject, cases) }
            }
        };
        Ok(self.push(expr, start))
    }

    fn loop_body(&mut self, start: Span) -> Result<ExprId> {
        self.close(Do, "`do`", start)?;
        let body = self.sequence()?;
        self.close(Done, "`done`", start)?;
        Ok(body)
    }

    fn cases(&mut self) -> Result<Vec<Case>> {
        self.eat(Bar);
        let first = self.case()?;
        self.separated(first, Bar, Self::case)
    }

    fn case(&mut self) -> Result<Case> {
        let pattern = self.pattern()?;
        let guard = if self.eat(When) { Some(self.sequence()?) } else { None };
        self.expect(Arrow, "`->`")?;
        if self.peek() == Dot {
            return Err(self.unsupported("refutation cases, like GADTs,"));
        }
        Ok(Case { pattern, guard, body: self.sequence()? })
    }

    fn negation(&mut self) -> Result<ExprId> {
        let sign = self.take();
        let operand = self.binary(NEGATION)?;
        if let (Expr::Constant(number), span) = &mut self.tree.exprs[operand]
            && let Some(folded) = signed(sign.text, number)
        {
            (*number, span.start) = (folded, sign.span.start);
            return Ok(operand);
        }
        let text = match sign.text {
            "-" => "~-",
            "-." => "~-.",
            "+" => "~+",
            _ => "~+.",
        };
        Ok(self.call(Path::plain(Name { text, span: sign.span }), vec![operand], sign.span))
    }

    fn application(&mut self) -> Result<ExprId> {
        let (start, bare) = (self.span(), self.peek() == Upper);
        let head = self.selections(true)?;
        let mut arguments = Vec::new();
        while starts_simple(self.peek()) {
            arguments.push(self.simple()?);
        }
        let whole = self.since(start);
        match (&mut self.tree.exprs[head], &arguments[..]) {
            (_, []) => Ok(head),
            ((Expr::Construct(_, argument @ None), span), [only]) if bare => {
                (*argument, *span) = (Some(*only), whole);
                Ok(head)
            }
            ((Expr::Construct(path, None), _), _) if bare => {
                Err(Error::syntax(whole, format!("the constructor `{path}` is applied like a function"))
                    .help(format!("write its arguments as a tuple: `{path} (a, b)`")))
            }
            _ => Ok(self.push(Expr::Apply(head, arguments), start)),
        }
    }

    fn simple(&mut self) -> Result<ExprId> {
        self.selections(false)
    }

    /// An atom with its `.field`, `.(i)` and `.[i]`, the last of which may be assigned to.
    fn selections(&mut self, assignable: bool) -> Result<ExprId> {
        let start = self.span();
        let mut subject = self.atom()?;
        while self.eat(Dot) {
            let (module, closing) = match self.peek() {
                LParen => ("Array", RParen),
                LBracket => ("String", RBracket),
                LBrace => return Err(self.unsupported("big arrays")),
                _ => {
                    let field = self.path(Lower, "a field name")?;
                    if assignable && self.eat(LeftArrow) {
                        let value = self.expr()?;
                        return Ok(self.push(Expr::SetField(subject, field, value), start));
                    }
                    subject = self.push(Expr::Field(subject, field), start);
                    continue;
                }
            };
            let index = self.bracketed(closing, Self::sequence)?;
            let span = self.since(start);
            let path =
                |text| Path { modules: [Name { text: module, span }].into(), name: Name { text, span } };
            if assignable && self.eat(LeftArrow) {
                let value = self.expr()?;
                return Ok(self.call(path("set"), vec![subject, index, value], start));
            }
            subject = self.call(path("get"), vec![subject, index], start);
        }
        if assignable && self.peek() == LeftArrow {
            return Err(Error::syntax(self.span(), "`<-` assigns to a mutable field or an element")
                .help("a `ref` is assigned with `:=`"));
        }
        Ok(subject)
    }

    fn atom(&mut self) -> Result<ExprId> {
        let start = self.span();
        let expr = match self.peek() {
            _ if self.value_name_length().is_some() => Expr::Var(Path::plain(self.value_name()?)),
            _ if let Some(constant) = self.constant()? => Expr::Constant(constant),
            Upper => self.qualified()?,
            Prefix => {
                let operator = Path::plain(self.take());
                let operand = self.deeper(Self::atom)?;
                return Ok(self.call(operator, vec![operand], start));
            }
            Begin if self.ahead(1) == End => self.bracketed(End, |_| Ok(Expr::Constant(Constant::Unit)))?,
            Begin => return self.bracketed(End, Self::sequence),
            LParen if self.ahead(1) == Cons => {
                return Err(self
                    .unsupported("prefix uses of `( :: )`")
                    .help("write `List.cons`, or `x :: rest`"));
            }
            LParen if matches!(self.ahead(1), Module) => return Err(self.unsupported("first-class modules")),
            LParen => {
                let inner = self.bracketed(RParen, |this| {
                    let inner = this.sequence()?;
                    this.annotation(inner, start)
                })?;
                self.tree.exprs[inner].1 = self.since(start);
                return Ok(inner);
            }
            LBracket => Expr::List(self.bracketed(RBracket, |this| this.elements(RBracket, Self::expr))?),
            LArray => Expr::Array(self.bracketed(RArray, |this| this.elements(RArray, Self::expr))?),
            LBrace => self.bracketed(RBrace, Self::record)?,
            _ => return Err(self.unexpected("an expression")),
        };
        Ok(self.push(expr, start))
    }

    fn annotation(&mut self, inner: ExprId, start: Span) -> Result<ExprId> {
        if !self.eat(Colon) {
            return Ok(inner);
        }
        let ty = self.type_expr()?;
        Ok(self.push(Expr::Annotated(inner, ty), start))
    }

    /// `M.x`, `M.C`, `C` or `M.(e)`.
    fn qualified(&mut self) -> Result<Expr<'s>> {
        let mut modules = self.modules();
        if self.peek() == Upper {
            return Ok(Expr::Construct(Path { modules: modules.into(), name: self.take() }, None));
        }
        if self.value_name_length().is_none()
            && matches!(self.peek(), LParen | LBracket | LArray | LBrace)
            && let Some(name) = modules.pop()
        {
            let open =
                self.tree.items.push(Item::Open(ast::Module::Named(Path { modules: modules.into(), name })));
            return Ok(Expr::Let(open, self.deeper(Self::atom)?));
        }
        Ok(Expr::Var(Path { modules: modules.into(), name: self.value_name()? }))
    }

    fn record(&mut self) -> Result<Expr<'s>> {
        let mut label = 0;
        while self.ahead(label) == Upper && self.ahead(label + 1) == Dot {
            label += 2;
        }
        let mut base = None;
        if self.ahead(label) != Lower || !matches!(self.ahead(label + 1), Equal | Semi | RBrace | Colon) {
            base = Some(self.simple()?);
            self.expect(With, "`with`")?;
        }
        let fields = self.elements(RBrace, |this| {
            let path = this.path(Lower, "a field name")?;
            let ty = if this.eat(Colon) { Some(this.type_expr()?) } else { None };
            let mut value = match this.eat(Equal) {
                true => this.expr()?,
                false => this.push(Expr::Var(Path::plain(path.name)), path.name.span),
            };
            if let Some(ty) = ty {
                value = this.push(Expr::Annotated(value, ty), path.name.span);
            }
            Ok((path, value))
        })?;
        if fields.is_empty() {
            return Err(self.unexpected("a field name"));
        }
        Ok(Expr::Record { base, fields })
    }

    /// An expression among definitions is `let _ = e`.
    pub(super) fn discarded(&mut self, value: ExprId) -> ItemId {
        let pattern = self.tree.patterns.push((Pattern::Any, self.tree.exprs[value].1));
        let bindings = vec![Binding { pattern, value, inlining: Default::default() }];
        self.tree.items.push(Item::Let { recursive: false, bindings })
    }
}
