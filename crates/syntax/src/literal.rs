//! The values of number, character and string literals.

use crate::ast::Constant;
use crate::{Error, Result, Span};

pub fn number(text: &str, span: Span) -> Result<Constant> {
    let plain = if text.contains('_') { text.replace('_', "").into() } else { std::borrow::Cow::from(text) };
    let radix = match text.as_bytes() {
        [b'0', _, b'_', ..] | [_] => 10,
        [b'0', b'x' | b'X', ..] => 16,
        [b'0', b'o' | b'O', ..] => 8,
        [b'0', b'b' | b'B', ..] => 2,
        _ => 10,
    };
    let digits = if radix == 10 { &plain } else { &plain[2..] };
    let is_integer = |digits: &str| !digits.is_empty() && digits.chars().all(|digit| digit.is_digit(radix));
    if is_integer(digits) {
        // As in OCaml, the magnitude of `min_int` is allowed, and other bases may fill all the bits.
        return match u64::from_str_radix(digits, radix) {
            Ok(value) if radix != 10 || value <= 1 << 63 => Ok(Constant::Int(value as i64)),
            _ => Err(Error::syntax(span, "this integer does not fit in 64 bits")),
        };
    }
    if digits.strip_suffix(['l', 'L', 'n']).is_some_and(is_integer) {
        return Err(
            Error::unsupported(span, "`int32`, `int64` and `nativeint` literals").help("`int` has 64 bits")
        );
    }
    let starts_well = digits.starts_with(|digit: char| digit.is_digit(radix))
        && (radix == 16) == plain.contains(['x', 'X']);
    match residua_core::float_text::float_of_string(text.as_bytes()) {
        Some(value) if starts_well => Ok(Constant::Float(value.to_bits())),
        _ => Err(Error::syntax(span, format!("`{text}` is not a number"))),
    }
}

/// `text` includes its quotes.
pub fn character(text: &str, span: Span) -> Result<Constant> {
    match &text.as_bytes()[1..text.len() - 1] {
        [byte] => Ok(Constant::Char(*byte)),
        [_, rest @ ..] if let Some((Ok(byte), _)) = escape(rest) => Ok(Constant::Char(byte)),
        _ => Err(bad_escape(span)),
    }
}

/// `text` includes its quotes.
pub fn string(text: &str, span: Span) -> Result<Constant> {
    let mut rest = &text.as_bytes()[1..text.len() - 1];
    let mut bytes = Vec::with_capacity(rest.len());
    while let [first, tail @ ..] = rest {
        let start = span.end as usize - 1 - rest.len();
        let bad = |length: usize| bad_escape(Span::of(start..start + 1 + length));
        let length = match tail {
            _ if *first != b'\\' => {
                bytes.push(*first);
                0
            }
            [b'\n', indent @ ..] | [b'\r', b'\n', indent @ ..] => {
                tail.len() - indent.len() + indent.iter().take_while(|byte| b" \t".contains(byte)).count()
            }
            [b'u', b'{', digits @ ..] => {
                let count = digits.iter().take_while(|digit| digit.is_ascii_hexdigit()).count();
                let closed = count <= 6 && digits.get(count) == Some(&b'}');
                let character = code(&digits[..count], 16).and_then(char::from_u32).filter(|_| closed);
                bytes.extend(character.ok_or_else(|| bad(count + 2))?.encode_utf8(&mut [0; 4]).bytes());
                count + 3
            }
            _ => {
                // OCaml keeps a backslash that starts no escape.
                let (byte, length) = escape(tail).unwrap_or((Ok(b'\\'), 0));
                bytes.push(byte.map_err(|_| bad(length))?);
                length
            }
        };
        rest = &tail[length..];
    }
    Ok(Constant::String(bytes.into()))
}

/// `text` is `{id|...|id}`.
pub fn quoted_string(text: &str) -> Constant {
    let fence = text.find('|').map_or(0, |bar| bar + 1);
    Constant::String(text.as_bytes()[fence..text.len() - fence].into())
}

/// The byte that the text after a backslash stands for, and that text's length.
fn escape(rest: &[u8]) -> Option<(std::result::Result<u8, std::num::TryFromIntError>, usize)> {
    let (value, length) = match *rest.first()? {
        byte @ (b'\\' | b'"' | b'\'' | b' ') => (byte.into(), 1),
        b'n' => (10, 1),
        b't' => (9, 1),
        b'b' => (8, 1),
        b'r' => (13, 1),
        b'x' => (code(rest.get(1..3)?, 16)?, 3),
        b'o' => (code(rest.get(1..4)?, 8)?, 4),
        _ => (code(rest.get(..3)?, 10)?, 3),
    };
    Some((u8::try_from(value), length))
}

fn code(digits: &[u8], radix: u32) -> Option<u32> {
    digits.first()?;
    digits.iter().try_fold(0u32, |value, &digit| {
        value.checked_mul(radix)?.checked_add(char::from(digit).to_digit(radix)?)
    })
}

fn bad_escape(span: Span) -> Error {
    Error::syntax(span, "illegal escape")
        .help(r"escapes are \n \t \r \b \\ \' \065 \x41 \o101 and, in strings, \u{41}")
}
