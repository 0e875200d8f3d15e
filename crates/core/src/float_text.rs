//! Floats as text, the way OCaml writes and reads them.

/// `string_of_float`: C's `%.12g`, with a dot added where it would read as an integer.
pub fn float_to_string(value: f64) -> String {
    if !value.is_finite() {
        // The sign of a NaN depends on who computed it, and all NaNs count as one.
        return if value.is_nan() { "nan".into() } else { value.to_string() };
    }
    let scientific = format!("{value:.11e}");
    let (digits, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
    let exponent: i32 = exponent.parse().unwrap_or(0);
    if (-4..12).contains(&exponent) {
        let plain = format!("{value:.*}", (11 - exponent) as usize);
        if plain.contains('.') { plain.trim_end_matches('0').into() } else { plain + "." }
    } else {
        format!("{}e{exponent:+03}", digits.trim_end_matches('0').trim_end_matches('.'))
    }
}

/// `float_of_string`, or `None` where it fails.
pub fn float_of_string(text: &[u8]) -> Option<f64> {
    let text = std::str::from_utf8(text).ok()?.replace('_', "");
    let text = text.trim_start_matches([' ', '\t', '\n', '\x0b', '\x0c', '\r']);
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    match unsigned.strip_prefix("0x").or_else(|| unsigned.strip_prefix("0X")) {
        Some(digits) => hexadecimal(digits).map(|value| if text.starts_with('-') { -value } else { value }),
        None => text.parse().ok(),
    }
}

/// What follows `0x`, rounded to the nearest float, ties to even.
fn hexadecimal(text: &str) -> Option<f64> {
    let (digits, exponent) = text.split_once(['p', 'P']).unwrap_or((text, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let mut exponent = i64::from(exponent.parse::<i32>().ok()?) - 4 * fraction.len() as i64;
    let mut mantissa = None::<u64>;
    for digit in whole.chars().chain(fraction.chars()) {
        let (kept, digit) = (mantissa.get_or_insert(0), u64::from(digit.to_digit(16)?));
        if *kept >> 60 == 0 {
            *kept = *kept << 4 | digit;
        } else {
            // Digits beyond the precision only break ties.
            *kept |= u64::from(digit != 0);
            exponent += 4;
        }
    }
    let mantissa = u128::from(mantissa?);
    let Some(top) = mantissa.checked_ilog2() else { return Some(0.0) };
    // The weight of the result's last bit.
    let unit = (exponent + i64::from(top) - 52).max(-1074);
    let rounded = match (unit - exponent).min(100) {
        dropped @ 1.. => (mantissa + (1 << (dropped - 1)) - 1 + (mantissa >> dropped & 1)) >> dropped,
        spare => mantissa << -spare,
    };
    let bits = (((unit + 1074) as u128) << 52) + rounded;
    Some(f64::from_bits(bits.min(f64::INFINITY.to_bits().into()) as u64))
}
