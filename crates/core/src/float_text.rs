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
    std::str::from_utf8(text).ok()?.replace('_', "").trim_start().parse().ok()
}
