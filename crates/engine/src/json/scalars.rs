//! The JSON forms of numbers, characters and text.

use super::reader::{Number, Reader};
use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use std::borrow::Cow;

pub(super) const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// The integers up to this size are all exact as floats, and so in JavaScript.
const EXACT_IN_A_FLOAT: u64 = 1 << 53;

/// What is wrong with a value beyond what its description shows. May be empty.
pub(super) type Why = &'static str;

const OUT_OF_RANGE: Why = "it does not fit in 64 bits";

#[inline(always)]
pub(super) fn read_int(reader: &mut Reader) -> Result<i64, Why> {
    match reader.number() {
        Some(Number { digits: Some(digits), decimals: 0, negative, .. }) => signed(negative, digits),
        Some(number) => exact_int(number.text),
        None => quoted_int(reader),
    }
}

#[inline]
fn signed(negative: bool, magnitude: u64) -> Result<i64, Why> {
    let value = if negative { 0_i64.checked_sub_unsigned(magnitude) } else { magnitude.try_into().ok() };
    value.ok_or(OUT_OF_RANGE)
}

#[cold]
fn quoted_int(reader: &mut Reader) -> Result<i64, Why> {
    let text = reader.string().ok_or("")?;
    let digits = text.strip_prefix('-').unwrap_or(&text);
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err("");
    }
    text.parse().map_err(|_| OUT_OF_RANGE)
}

/// Works on the decimal digits, as a float would round those of a large integer.
#[cold]
fn exact_int(text: &str) -> Result<i64, Why> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all = [whole.trim_start_matches('-'), fraction].concat();
    let significant = all.trim_end_matches('0');
    if significant.is_empty() {
        return Ok(0);
    }
    let exponent = exponent.parse().unwrap_or(if exponent.starts_with('-') { i32::MIN } else { i32::MAX });
    let scale = i64::from(exponent) + (all.len() - significant.len()) as i64 - fraction.len() as i64;
    if scale < 0 {
        return Err("it is not a whole number");
    }
    let power = u32::try_from(scale).ok().and_then(|scale| 10_u64.checked_pow(scale));
    let magnitude =
        significant.parse::<u64>().ok().zip(power).and_then(|(digits, power)| digits.checked_mul(power));
    signed(text.starts_with('-'), magnitude.ok_or(OUT_OF_RANGE)?)
}

#[inline(always)]
pub(super) fn read_float(reader: &mut Reader) -> Result<f64, Why> {
    const POWERS: [f64; 19] = [
        1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17,
        1e18,
    ];
    match reader.number() {
        // Both operands are exact, so the division rounds just once.
        Some(Number { digits: Some(digits @ ..=EXACT_IN_A_FLOAT), decimals, negative, .. }) => {
            let magnitude = digits as f64 / POWERS[decimals];
            Ok(if negative { -magnitude } else { magnitude })
        }
        Some(number) => match number.text.parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(value),
            _ => Err("it is too large; infinity is written \"inf\""),
        },
        None => match &*reader.string().ok_or("")? {
            "nan" => Ok(f64::NAN),
            "inf" => Ok(f64::INFINITY),
            "-inf" => Ok(f64::NEG_INFINITY),
            _ => Err("the only strings allowed are \"nan\", \"inf\" and \"-inf\""),
        },
    }
}

#[inline]
pub(super) fn read_bool(reader: &mut Reader) -> Result<bool, Why> {
    if reader.word("true") { Ok(true) } else { reader.word("false").then_some(false).ok_or("") }
}

pub(super) fn read_char(reader: &mut Reader) -> Result<u8, Why> {
    let code = match reader.peek() {
        b'"' => reader.string().filter(|text| text.len() == 1).map(|text| text.as_bytes()[0]),
        _ => read_int(reader).ok().and_then(|code| code.try_into().ok()),
    };
    code.ok_or("a char is a string of one ASCII character, or a code from 0 to 255")
}

pub(super) fn read_text<'a>(reader: &mut Reader<'a>) -> Result<Cow<'a, [u8]>, Why> {
    const FORMS: Why = "give a string, {\"base64\": …} or {\"hex\": …}";
    if reader.peek() == b'"' {
        return match reader.string().ok_or("it holds half of a surrogate pair")? {
            Cow::Borrowed(text) => Ok(Cow::Borrowed(text.as_bytes())),
            Cow::Owned(text) => Ok(Cow::Owned(text.into_bytes())),
        };
    }
    if !reader.eat(b'{') || !reader.next_item() {
        return Err(FORMS);
    }
    let (form, digits) = (reader.name(), reader.string().ok_or(FORMS)?);
    let bytes = match &*form {
        _ if reader.next_item() => return Err(FORMS),
        "base64" => BASE64.decode(&*digits).map_err(|_| "that is not base64")?,
        "hex" => {
            let mut bytes = vec![0; digits.len() / 2];
            crate::id::read_hex(&digits, &mut bytes)
                .ok_or("hex needs two hexadecimal digits for each byte")?;
            bytes
        }
        _ => return Err(FORMS),
    };
    Ok(Cow::Owned(bytes))
}

#[inline]
pub(super) fn write_int(out: &mut Vec<u8>, value: i64, quote_if_big: bool) {
    let quote = (quote_if_big && value.unsigned_abs() > EXACT_IN_A_FLOAT).then_some(b'"');
    out.extend(quote);
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
    out.extend(quote);
}

#[inline]
pub(super) fn write_float(out: &mut Vec<u8>, value: f64) {
    let mut buffer = zmij::Buffer::new();
    let text = match value {
        _ if value.is_finite() => buffer.format_finite(value),
        f64::INFINITY => "\"inf\"",
        f64::NEG_INFINITY => "\"-inf\"",
        _ => "\"nan\"",
    };
    out.extend_from_slice(text.as_bytes());
}

pub(super) fn write_char(out: &mut Vec<u8>, code: u8) {
    if code.is_ascii() { write_string(out, &[code]) } else { write_int(out, code.into(), false) }
}

pub(super) fn write_string(out: &mut Vec<u8>, utf8: &[u8]) {
    out.push(b'"');
    write_escaped(out, utf8);
    out.push(b'"');
}

/// A piece of a string's inside. It may start or end within a character.
pub(super) fn write_escaped(out: &mut Vec<u8>, mut utf8: &[u8]) {
    while let Some(at) = utf8.iter().position(|&byte| byte < b' ' || byte == b'"' || byte == b'\\') {
        out.extend_from_slice(&utf8[..at]);
        match utf8[at] {
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\r' => out.extend_from_slice(b"\\r"),
            b'\t' => out.extend_from_slice(b"\\t"),
            byte @ (b'"' | b'\\') => out.extend_from_slice(&[b'\\', byte]),
            byte => {
                out.extend_from_slice(b"\\u00");
                out.extend_from_slice(&crate::id::hex_pair(byte));
            }
        }
        utf8 = &utf8[at + 1..];
    }
    out.extend_from_slice(utf8);
}
