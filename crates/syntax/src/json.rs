//! JSON terms to the surface tree. The JSON is read here, token by token, so that errors have positions and
//! any depth is safe; `docs/language.md` has the grammar.

use crate::ast::{Binding, Case, Constant, Expr, ExprId, Item, Name, Path, Pattern, PatternId, Tree};
use crate::{Error, Interrupt, MAX_BRACKETS, MAX_TOKENS, Result, Span, parser, with_stack};
use base64::Engine;
use logos::{Lexer, Logos};
use residua_core::Hint;
use std::borrow::Cow;

const FORMS: &str = "var, lam, app, let, fix, if, prim, int, float, bool, unit, char, string, tuple, list, \
                     array, proj, record, field, set_field, seq, match, try, annot, static, dynamic and declare";
/// The widest tuple or constructor that `proj` and `match` take apart.
const MAX_WIDTH: u32 = 10_000;

#[derive(Logos, Clone, Copy, PartialEq)]
#[logos(skip r"[ \t\r\n\u{feff}]+")]
enum Token {
    #[regex(r"[{}\[\]:,]")]
    Punctuation,
    #[regex(r"[-0-9a-z][-+.0-9a-zE]*")]
    Bare,
    #[token("\"", |lexer| crate::lexer::string_length(lexer.remainder().as_bytes()).map(|more| lexer.bump(more)))]
    String,
}

/// Writes out the escapes that some encoders use for `<`, `>`, `&`, `'` and `/`, so that the names and types
/// in a term can be read in place.
pub fn unescape_ascii(json: &str) -> Cow<'_, str> {
    if !json.contains('\\') {
        return json.into();
    }
    let (mut plain, mut rest) = (String::with_capacity(json.len()), json);
    while let Some(at) = rest.find('\\') {
        let (before, escape) = rest.split_at(at);
        plain.push_str(before);
        let digits = escape.strip_prefix("\\u00").and_then(|digits| digits.get(..2));
        let (text, length) = match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte @ b' '..=b'~') if !b"\"\\".contains(&byte) => {
                (Cow::from(char::from(byte).to_string()), 6)
            }
            _ if escape.starts_with("\\/") => ("/".into(), 2),
            _ if escape.starts_with("\\\\") => ("\\\\".into(), 2),
            _ => ("\\".into(), 1),
        };
        plain.push_str(&text);
        rest = &escape[length..];
    }
    (plain + rest).into()
}

/// Parses a term, which has been through [`unescape_ascii`], as the program `let main = term`.
pub fn parse_term<'s>(json: &'s str, interrupt: Interrupt) -> Result<Tree<'s>> {
    if json.len() > i32::MAX as usize {
        return Err(Error::too_large(Span::default(), "its text is over 2 GiB"));
    }
    let mut reader = Reader { lexer: Token::lexer(json), tree: Tree::default(), depth: 0, interrupt };
    let value = reader.term()?;
    if reader.lexer.next().is_some() {
        return Err(reader.unexpected("the end of the term"));
    }
    let mut tree = reader.tree;
    let pattern = tree.patterns.push((Pattern::Var("main"), tree.exprs[value].1));
    let bindings = vec![Binding { pattern, value, inlining: Default::default() }];
    tree.top_level.push(tree.items.push(Item::Let { recursive: false, bindings }));
    Ok(tree)
}

struct Reader<'s, 'i> {
    lexer: Lexer<'s, Token>,
    tree: Tree<'s>,
    depth: u32,
    interrupt: Interrupt<'i>,
}

impl<'s> Reader<'s, '_> {
    fn span(&self) -> Span {
        Span::of(self.lexer.span())
    }

    /// Rejects the token just taken.
    fn unexpected(&self, expected: &str) -> Error {
        let found = match self.lexer.source().get(self.lexer.span()) {
            Some("") => "the end of the text".into(),
            text => format!("`{}`", text.unwrap_or("?")),
        };
        Error::syntax(self.span(), format!("expected {expected}, found {found}"))
            .label(format!("expected {expected}"))
    }

    fn eat(&mut self, mark: &str) -> bool {
        let found = self.lexer.remainder().trim_ascii_start().starts_with(mark);
        found && self.lexer.next().is_some()
    }

    fn expect(&mut self, mark: &str) -> Result<()> {
        if self.eat(mark) {
            return Ok(());
        }
        self.lexer.next();
        Err(self.unexpected(&format!("`{mark}`")))
    }

    /// Takes a number, a string or a word, and makes of it what `convert` does.
    fn scalar<T>(
        &mut self,
        expected: &str,
        convert: impl FnOnce(serde_json::Value) -> Option<T>,
    ) -> Result<T> {
        let token = self.lexer.next().and_then(|token| token.ok());
        let value = token.and_then(|_| serde_json::from_str(self.lexer.slice()).ok());
        value.and_then(convert).ok_or_else(|| self.unexpected(expected))
    }

    fn count(&mut self, expected: &str, range: std::ops::RangeInclusive<u32>) -> Result<u32> {
        self.scalar(expected, |value| {
            u32::try_from(value.as_u64()?).ok().filter(|count| range.contains(count))
        })
    }

    /// The text between a string's quotes.
    fn name(&mut self, expected: &str) -> Result<Name<'s>> {
        if self.lexer.next() != Some(Ok(Token::String)) {
            return Err(self.unexpected(expected));
        }
        let quoted = self.lexer.slice();
        Ok(Name { text: &quoted[1..quoted.len() - 1], span: self.span() })
    }

    fn term(&mut self) -> Result<ExprId> {
        if !self.eat("{") {
            self.lexer.next();
            return Err(self.unexpected(r#"a term, such as {"int": 1}"#));
        }
        let start = self.span();
        if self.depth >= MAX_BRACKETS {
            return Err(Error::too_deep(start, MAX_BRACKETS));
        }
        let form = self.name("the name of a form")?;
        self.expect(":")?;
        if form.text == "declare" && self.depth == 0 {
            return self.declaring();
        }
        self.depth += 1;
        let expr = with_stack(|| self.form(form))?;
        self.depth -= 1;
        self.expect("}").map_err(|error| error.help("a term is an object with one member"))?;
        self.check_size()?;
        Ok(self.tree.exprs.push((expr, start.to(self.span()))))
    }

    fn check_size(&mut self) -> Result<()> {
        self.interrupt.poll(8, self.span())?;
        if self.tree.exprs.len() + self.tree.patterns.len() + self.tree.types.len() > MAX_TOKENS {
            return Err(Error::too_large(self.span(), &format!("it has over {MAX_TOKENS} nodes")));
        }
        Ok(())
    }

    /// The terms that are left in an array, each after its comma.
    fn more_terms(&mut self, mut terms: Vec<ExprId>) -> Result<Vec<ExprId>> {
        while self.eat(",") {
            terms.push(self.term()?);
        }
        self.expect("]")?;
        Ok(terms)
    }

    fn terms(&mut self, form: Name<'s>, counts: std::ops::RangeInclusive<usize>) -> Result<Vec<ExprId>> {
        self.expect("[")?;
        let terms = match self.eat("]") {
            true => Vec::new(),
            false => self.term().and_then(|first| self.more_terms(vec![first]))?,
        };
        if !counts.contains(&terms.len()) {
            let bound = if counts.start() == counts.end() { "" } else { "at least " };
            let message =
                format!("`{}` takes {bound}{} terms, not {}", form.text, counts.start(), terms.len());
            return Err(Error::syntax(form.span, message));
        }
        Ok(terms)
    }

    fn pattern(&mut self, pattern: Pattern<'s>) -> PatternId {
        let span = self.span();
        self.tree.patterns.push((pattern, span))
    }

    fn binds(&mut self, body: ExprId) -> Vec<Case> {
        vec![Case { pattern: self.pattern(Pattern::Var("")), guard: None, body }]
    }

    fn let_in(&mut self, recursive: bool, value: ExprId, body: ExprId) -> Expr<'s> {
        let bindings =
            vec![Binding { pattern: self.pattern(Pattern::Var("")), value, inlining: Default::default() }];
        Expr::Let(self.tree.items.push(Item::Let { recursive, bindings }), body)
    }

    fn form(&mut self, form: Name<'s>) -> Result<Expr<'s>> {
        Ok(match form.text {
            "var" => Expr::Index(self.count("a De Bruijn index", 0..=u32::MAX)?),
            "lam" => self.term().map(|body| Expr::Function(self.binds(body)))?,
            "app" => {
                let mut terms = self.terms(form, 2..=usize::MAX)?;
                Expr::Apply(terms.remove(0), terms)
            }
            "let" => self.terms(form, 2..=2).map(|terms| self.let_in(false, terms[0], terms[1]))?,
            "fix" => {
                let function = self.term()?;
                let itself = self.tree.exprs.push((Expr::Index(0), form.span));
                self.let_in(true, function, itself)
            }
            "if" => self.terms(form, 3..=3).map(|terms| Expr::If(terms[0], terms[1], Some(terms[2])))?,
            "seq" => self.terms(form, 2..=2).map(|terms| Expr::Seq(terms[0], terms[1]))?,
            "try" => self.terms(form, 2..=2).map(|terms| Expr::Try(terms[0], self.binds(terms[1])))?,
            "tuple" => Expr::Tuple(self.terms(form, 2..=usize::MAX)?),
            "list" => Expr::List(self.terms(form, 0..=usize::MAX)?),
            "array" => Expr::Array(self.terms(form, 0..=usize::MAX)?),
            "static" => Expr::Hint(Hint::Static, self.term()?),
            "dynamic" => Expr::Hint(Hint::Dynamic, self.term()?),
            "prim" => self.primitive()?,
            "proj" => self.projection()?,
            "match" => self.matching()?,
            "record" => self.record()?,
            "field" | "set_field" => {
                self.expect("[")?;
                let record = self.term()?;
                self.expect(",")?;
                let field = path_of(self.name("the name of a field")?);
                let value = (form.text == "set_field").then(|| self.expect(",").and_then(|()| self.term()));
                let value = value.transpose()?;
                self.expect("]")?;
                match value {
                    Some(value) => Expr::SetField(record, field, value),
                    None => Expr::Field(record, field),
                }
            }
            "declare" => return Err(Error::syntax(form.span, "`declare` must be the outermost form")),
            "annot" => {
                self.expect("[")?;
                let term = self.term()?;
                self.expect(",")?;
                let quoted = self.name(r#"a type, such as "int -> int""#)?.span.range();
                let ty = parser::parse_type(
                    self.lexer.source(),
                    quoted.start + 1..quoted.end - 1,
                    &mut self.tree,
                    self.interrupt,
                )?;
                self.expect("]")?;
                Expr::Annotated(term, ty)
            }
            _ => Expr::Constant(self.constant(form)?),
        })
    }

    fn constant(&mut self, form: Name<'s>) -> Result<Constant> {
        match form.text {
            "int" => self.scalar("an integer", |value| {
                let exact = |float: &f64| float.fract() == 0.0 && float.abs() < 2f64.powi(53);
                let number =
                    value.as_i64().or_else(|| value.as_f64().filter(exact).map(|float| float as i64));
                number.or_else(|| value.as_str()?.parse().ok()).map(Constant::Int)
            }),
            "float" => self.scalar(r#"a number, "nan", "inf" or "-inf""#, |value| {
                let special = value.as_str().filter(|text| matches!(*text, "nan" | "inf" | "-inf"));
                Some(Constant::Float(value.as_f64().or_else(|| special?.parse().ok())?.to_bits()))
            }),
            "bool" => self.scalar("`true` or `false`", |value| value.as_bool().map(Constant::Bool)),
            "unit" => self.scalar("`null`", |value| value.is_null().then_some(Constant::Unit)),
            "char" => self.scalar("one ASCII character, or a code below 256", |value| match value.as_str() {
                Some(text) => <[u8; 1]>::try_from(text.as_bytes()).ok().map(|[byte]| Constant::Char(byte)),
                None => u8::try_from(value.as_u64()?).ok().map(Constant::Char),
            }),
            "string" => self.bytes().map(|bytes| Constant::String(bytes.into())),
            unknown => Err(Error::syntax(form.span, format!("unknown form `{unknown}`"))
                .help(format!("the forms are {FORMS}"))),
        }
    }

    fn bytes(&mut self) -> Result<Vec<u8>> {
        if !self.eat("{") {
            return self.scalar("a string", |value| Some(value.as_str()?.into()));
        }
        let expected = r#""base64" or "hex""#;
        let encoding = Some(self.name(expected)?.text).filter(|name| matches!(*name, "base64" | "hex"));
        let encoding = encoding.ok_or_else(|| self.unexpected(expected))?;
        self.expect(":")?;
        let bytes = self.scalar(&format!("a string in {encoding}"), |value| {
            let text = value.as_str()?.as_bytes();
            let digit = |pair: &[u8], at: usize| char::from(*pair.get(at)?).to_digit(16);
            match encoding {
                "hex" => {
                    text.chunks(2).map(|pair| Some((digit(pair, 0)? * 16 + digit(pair, 1)?) as u8)).collect()
                }
                _ => base64::engine::general_purpose::STANDARD.decode(text).ok(),
            }
        })?;
        self.expect("}")?;
        Ok(bytes)
    }

    fn primitive(&mut self) -> Result<Expr<'s>> {
        self.expect("[")?;
        let name = self.name("a name from the prelude")?;
        let arguments = self.more_terms(Vec::new())?;
        let path = path_of(name);
        let mut push = |expr| self.tree.exprs.push((expr, name.span));
        Ok(match (name.text, &arguments[..]) {
            ("", _) => return Err(Error::syntax(name.span, "expected a name from the prelude")),
            ("[]", []) => Expr::List(Vec::new()),
            ("::", [head, tail]) => Expr::Cons(*head, *tail),
            (_, [] | [_]) if is_capitalised(path.name.text) => {
                Expr::Construct(path, arguments.first().copied())
            }
            _ if is_capitalised(path.name.text) => Expr::Construct(path, Some(push(Expr::Tuple(arguments)))),
            (_, []) => Expr::Var(path),
            _ => Expr::Apply(push(Expr::Var(path)), arguments),
        })
    }

    /// `[declarations, term]}`.
    fn declaring(&mut self) -> Result<ExprId> {
        self.expect("[")?;
        let quoted = self.name("declarations of types and exceptions")?.span.range();
        parser::parse_items(
            self.lexer.source(),
            quoted.start + 1..quoted.end - 1,
            &mut self.tree,
            self.interrupt,
        )?;
        if let Some((value, _)) = self.tree.items.iter().find(|(_, item)| matches!(item, Item::Let { .. })) {
            return Err(Error::syntax(
                self.tree.item_spans[value],
                "`declare` takes no definitions of values",
            ));
        }
        self.expect(",")?;
        self.depth += 1;
        let term = self.term()?;
        self.expect("]").and_then(|()| self.expect("}")).map(|()| term)
    }

    /// `[[field, value], ...]`.
    fn record(&mut self) -> Result<Expr<'s>> {
        self.expect("[")?;
        let mut fields = Vec::new();
        while fields.is_empty() || self.eat(",") {
            self.expect("[")?;
            let field = path_of(self.name("the name of a field")?);
            self.expect(",")?;
            fields.push((field, self.term()?));
            self.expect("]")?;
        }
        self.expect("]").map(|()| Expr::Record { base: None, fields })
    }

    /// `[index, width, tuple]`.
    fn projection(&mut self) -> Result<Expr<'s>> {
        self.expect("[")?;
        let index = self.count("the index of a component", 0..=MAX_WIDTH - 1)?;
        self.expect(",")?;
        let width =
            self.count("the tuple's width, which is above the index", (index + 1).max(2)..=MAX_WIDTH)?;
        self.expect(",")?;
        let tuple = self.term()?;
        self.expect("]")?;
        let components =
            (0..width).map(|at| self.pattern(if at == index { Pattern::Var("") } else { Pattern::Any }));
        let components = Pattern::Tuple(components.collect());
        let body = self.tree.exprs.push((Expr::Index(0), self.tree.exprs[tuple].1));
        Ok(Expr::Match(tuple, vec![Case { pattern: self.pattern(components), guard: None, body }]))
    }

    /// `[subject, [constructor, fields, body], ...]`.
    fn matching(&mut self) -> Result<Expr<'s>> {
        self.expect("[")?;
        let (subject, mut cases) = (self.term()?, Vec::new());
        self.expect(",")?;
        while cases.is_empty() || self.eat(",") {
            self.expect("[")?;
            let name = self.name(r#"a constructor, or "_""#)?;
            self.expect(",")?;
            let count = self.count("the number of its fields", 0..=MAX_WIDTH)?;
            let fields: Vec<_> = (0..count).map(|_| self.pattern(Pattern::Var(""))).collect();
            let pattern = match (name.text, &fields[..]) {
                ("_", []) => Pattern::Any,
                ("[]", []) => Pattern::List(Vec::new()),
                ("::", [head, tail]) => Pattern::Cons(*head, *tail),
                (_, [] | [_]) => Pattern::Construct(path_of(name), fields.first().copied()),
                _ => Pattern::Construct(path_of(name), Some(self.pattern(Pattern::Tuple(fields)))),
            };
            let pattern = self.tree.patterns.push((pattern, name.span));
            self.expect(",")?;
            self.check_size()?;
            cases.push(Case { pattern, guard: None, body: self.term()? });
            self.expect("]")?;
        }
        self.expect("]")?;
        Ok(Expr::Match(subject, cases))
    }
}

fn is_capitalised(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_uppercase())
}

fn path_of(Name { mut text, span }: Name<'_>) -> Path<'_> {
    let mut modules = Vec::new();
    while let Some((module, rest)) =
        text.split_once('.').filter(|_| is_capitalised(text) && modules.len() < 8)
    {
        modules.push(Name { text: module, span });
        text = rest;
    }
    Path { modules: modules.into(), name: Name { text, span } }
}
