//! Text to tokens. Literals are only delimited here; `literal` reads their values.

use crate::{Error, Interrupt, MAX_TOKENS, Result, Span};
use logos::{Lexer, Logos};

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[ \t\n\x0c]+|\r+\n")]
#[logos(subpattern symbol = r"[!$%&*+\-./:<=>?@^|~]")]
#[rustfmt::skip]
pub enum Token {
    /// Keywords are told apart afterwards, which keeps the automaton small.
    #[regex(r"[a-z_][A-Za-z0-9_']*")] Lower,
    #[regex(r"[A-Z][A-Za-z0-9_']*")] Upper,
    #[regex(r"[0-9]", number)] Number,
    #[token("'")] Quote,
    #[token("\"")] String,
    #[token("(*")] Comment,

    #[token("(")] LParen, #[token(")")] RParen,
    #[token("[")] LBracket, #[token("]")] RBracket,
    #[token("{")] LBrace, #[token("}")] RBrace,
    #[token("[|")] LArray, #[token("|]")] RArray,
    #[token("[@")] Attribute, #[token("[@@")] ItemAttribute, #[token("[@@@")] FloatingAttribute,
    #[token(",")] Comma, #[token(";")] Semi, #[token(";;")] SemiSemi,
    #[token(".")] Dot, #[token("..")] DotDot,
    #[token(":")] Colon, #[token("::")] Cons, #[token(":=")] Assign,

    /// Any other run of symbols: `operator` sorts it into one of the tokens below.
    #[regex(r"[!$%&*+\-/<=>?@^|~](?&symbol)*")] Symbols,
    Arrow, LeftArrow, Bar, Equal, Star, Minus, Plus,
    OrElse, AndAlso, Comparison, Concatenation, Sum, Product, Power, Prefix,

    Char, QuotedString, Underscore, LetOperator, AndOperator,
    And, As, Assert, Begin, Do, Done, Downto, Else, End, Exception, External, False, For, Fun, Function, If,
    In, Include, Let, Match, Module, Mutable, Nonrec, Of, Open, Rec, Struct, Then, To, True, Try, Type, When,
    While, With,

    /// Belongs only to a feature outside the subset, which [`excluded_feature`] names.
    #[token("`")] #[token("[<")] #[token("[>")] #[token("#")] #[token("{<")] #[token(":>")] #[token("[%")]
    #[regex(r"\.[!$%&*+\-/:=>?@^|](?&symbol)*")]
    Excluded,
    Eof,
}

/// Takes in all that could be meant as part of a number, so that `1abc` is one bad literal.
fn number(lexer: &mut Lexer<Token>) {
    let rest = lexer.remainder().as_bytes();
    let exponent = if matches!(rest.first(), Some(b'x' | b'X')) { b'p' } else { b'e' };
    let (mut length, mut dotted) = (0, false);
    while let Some(&byte) = rest.get(length) {
        match byte {
            b'.' if !dotted => dotted = true,
            b'+' | b'-' if length > 0 && rest[length - 1].to_ascii_lowercase() == exponent => {}
            _ if byte == b'_' || byte.is_ascii_alphanumeric() => {}
            _ => break,
        }
        length += 1;
    }
    lexer.bump(length);
}

#[rustfmt::skip]
fn word(text: &str) -> Token {
    use Token::*;
    match text {
        "_" => Underscore, "and" => And, "as" => As, "assert" => Assert, "begin" => Begin, "do" => Do,
        "done" => Done, "downto" => Downto, "else" => Else, "end" => End, "exception" => Exception,
        "external" => External, "false" => False, "for" => For, "fun" => Fun, "function" => Function,
        "if" => If, "in" => In, "include" => Include, "let" => Let, "match" => Match, "module" => Module,
        "mutable" => Mutable, "nonrec" => Nonrec, "of" => Of, "open" => Open, "rec" => Rec,
        "struct" => Struct, "then" => Then, "to" => To, "true" => True, "try" => Try, "type" => Type,
        "when" => When, "while" => While, "with" => With, "or" => OrElse,
        "mod" | "land" | "lor" | "lxor" => Product,
        "lsl" | "lsr" | "asr" => Power,
        "class" | "constraint" | "functor" | "inherit" | "initializer" | "lazy" | "method" | "new"
        | "object" | "private" | "sig" | "val" | "virtual" => Excluded,
        _ => Lower,
    }
}

fn operator(text: &str) -> Token {
    use Token::*;
    match text.as_bytes() {
        b"->" => Arrow,
        b"<-" => LeftArrow,
        b"|" => Bar,
        b"=" => Equal,
        b"*" => Star,
        b"-" | b"-." => Minus,
        b"+" | b"+." => Plus,
        b"||" => OrElse,
        b"&&" | b"&" => AndAlso,
        b"~" | b"?" | b"+=" => Excluded,
        b"!=" | [b'=' | b'<' | b'>' | b'|' | b'&' | b'$', ..] => Comparison,
        [b'@' | b'^', ..] => Concatenation,
        [b'+' | b'-', ..] => Sum,
        [b'*', b'*', ..] => Power,
        [b'*' | b'/' | b'%', ..] => Product,
        _ => Prefix,
    }
}

/// The feature that an [`Token::Excluded`] belongs to, as a plural.
pub fn excluded_feature(text: &str) -> &'static str {
    match text {
        "`" | "[<" | "[>" => "polymorphic variants",
        "~" | "?" => "labelled arguments",
        "lazy" => "`lazy` values",
        "functor" => "functors",
        "sig" | "val" => "signatures",
        "constraint" => "type constraints",
        "private" => "private types",
        "+=" => "extensible variants",
        ":>" => "coercions",
        "[%" => "extension nodes",
        _ if text.starts_with('.') => "user-defined indexing operators",
        _ => "objects and classes",
    }
}

/// All but a byte-order mark and a `#!` line.
pub fn program_text(source: &str) -> std::ops::Range<usize> {
    let mut text = source.strip_prefix('\u{feff}').unwrap_or(source);
    if text.starts_with("#!") {
        text = text.trim_start_matches(|character| character != '\n');
    }
    source.len() - text.len()..source.len()
}

/// The tokens of `source[within]`, ending with [`Token::Eof`].
pub fn tokenize(
    source: &str,
    within: std::ops::Range<usize>,
    mut interrupt: Interrupt,
) -> Result<Vec<(Token, Span)>> {
    if source.len() > i32::MAX as usize {
        return Err(Error::too_large(Span::default(), "its text is over 2 GiB"));
    }
    let mut lexer = Token::lexer(&source[..within.end]);
    lexer.bump(within.start);
    let is_embedded = within.end < source.len();
    let mut tokens = Vec::with_capacity(within.len().min(1 << 16) / 3 + 1);
    while let Some(token) = lexer.next() {
        let opening = Span::of(lexer.span());
        interrupt.poll(1, opening)?;
        let rest = lexer.remainder().as_bytes();
        // Text inside a JSON string has its line ends and tabs escaped.
        if token.is_err() && is_embedded && lexer.slice() == "\\" && matches!(rest, [b'n' | b'r' | b't', ..])
        {
            lexer.bump(1);
            continue;
        }
        let (token, more) = match token.map_err(|()| illegal_character(source, opening))? {
            Token::Lower => match word(lexer.slice()) {
                Token::Let if let more @ 1.. = binding_operator_length(rest) => (Token::LetOperator, more),
                Token::And if let more @ 1.. = binding_operator_length(rest) => (Token::AndOperator, more),
                token => (token, 0),
            },
            Token::Symbols => (operator(lexer.slice()), 0),
            Token::Quote => char_length(rest).map_or((Token::Quote, 0), |more| (Token::Char, more)),
            Token::String => (Token::String, string_length(rest).ok_or_else(|| unclosed(opening, "string"))?),
            Token::LBrace => match quoted_length(rest) {
                Some(more) => (Token::QuotedString, more.ok_or_else(|| unclosed(opening, "string"))?),
                None => (Token::LBrace, 0),
            },
            Token::Comment => (Token::Comment, comment_length(rest, opening)?),
            token => (token, 0),
        };
        lexer.bump(more);
        if token != Token::Comment {
            tokens.push((token, Span::of(lexer.span())));
        }
        if tokens.len() > MAX_TOKENS {
            return Err(Error::too_large(opening, &format!("it has over {MAX_TOKENS} tokens")));
        }
    }
    let end = tokens.last().map_or(within.start, |(_, span)| span.end as usize);
    tokens.push((Token::Eof, Span::of(end..end)));
    Ok(tokens)
}

/// The symbols that make `let` or `and` an operator, such as `let*`.
fn binding_operator_length(rest: &[u8]) -> usize {
    match rest {
        [first, more @ ..] if b"$&*+-/<=>@^|".contains(first) => {
            1 + more.iter().take_while(|byte| b"!$%&*+-/:=>?@^|".contains(byte)).count()
        }
        _ => 0,
    }
}

fn illegal_character(source: &str, at: Span) -> Error {
    let start = source.floor_char_boundary(at.start as usize);
    let character = source[start..].chars().next().unwrap_or_default();
    let help = match character {
        '\0' => Some("the source must be UTF-8; this looks like UTF-16"),
        '\r' => Some("lines must end with LF or CRLF"),
        _ if character.is_ascii() => None,
        _ if source[..start].ends_with('\'') => {
            Some("a `char` is one byte; use a string for other characters")
        }
        _ => Some("characters beyond ASCII may stand only in strings and comments"),
    };
    Error::syntax(Span::of(start..start + character.len_utf8()), format!("illegal character {character:?}"))
        .maybe_help(help.map(Into::into))
}

fn unclosed(opening: Span, what: &str) -> Error {
    Error::syntax(opening, format!("this {what} is never closed")).label("it starts here")
}

// Each of these takes the text after the opening character, and measures up to and including the closing one.

fn char_length(rest: &[u8]) -> Option<usize> {
    match rest {
        [b'\\', b'o', _, _, _, b'\'', ..] => Some(6),
        [b'\\', b'x' | b'0'..=b'9', _, _, b'\'', ..] => Some(5),
        [b'\\', _, b'\'', ..] => Some(3),
        [byte, b'\'', ..] if !matches!(byte, b'\\' | b'\'' | b'\r') => Some(2),
        _ => None,
    }
}

pub fn string_length(rest: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        match rest.get(at)? {
            b'"' => return Some(at + 1),
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
}

/// `None` unless a `{id|` opens here, and `Some(None)` if it is never closed.
fn quoted_length(rest: &[u8]) -> Option<Option<usize>> {
    let id = &rest[..rest.iter().position(|byte| !matches!(byte, b'a'..=b'z' | b'_'))?];
    let closes = |&at: &usize| {
        rest[at] == b'|'
            && rest[at + 1..].iter().zip(id.iter().chain(b"}")).take_while(|(a, b)| a == b).count() > id.len()
    };
    (rest[id.len()] == b'|').then(|| (id.len() + 1..rest.len()).find(closes).map(|at| at + id.len() + 2))
}

/// Comments nest, and the strings and characters in them are skipped whole.
fn comment_length(rest: &[u8], opening: Span) -> Result<usize> {
    let open_string = |at: usize| {
        let start = opening.end as usize + at;
        unclosed(opening, "comment").related(Span::of(start..start + 1), "this string in it is never closed")
    };
    let (mut at, mut depth) = (0, 1);
    while depth > 0 {
        at += match &rest[at..] {
            [] => {
                let help = rest.starts_with(b")").then(|| "write the operator with spaces: `( * )`".into());
                return Err(unclosed(opening, "comment").maybe_help(help));
            }
            [b'(', b'*', ..] => {
                depth += 1;
                2
            }
            [b'*', b')', ..] => {
                depth -= 1;
                2
            }
            [b'"', tail @ ..] => 1 + string_length(tail).ok_or_else(|| open_string(at))?,
            [b'{', tail @ ..] => 1 + quoted_length(tail).unwrap_or(Some(0)).ok_or_else(|| open_string(at))?,
            [b'\'', b'\'', ..] => 2,
            [b'\'', tail @ ..] => 1 + char_length(tail).unwrap_or(0),
            tail @ [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => {
                tail.iter().take_while(|&&byte| byte.is_ascii_alphanumeric() || b"_'".contains(&byte)).count()
            }
            _ => 1,
        };
    }
    Ok(at)
}
