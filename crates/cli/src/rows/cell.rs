//! Turns a cell of CSV into the JSON of its parameter's type.

use residua_proto::RawValue;

#[derive(Clone, Copy)]
pub struct Kind {
    form: Form,
    /// An empty cell is `None`.
    optional: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Number,
    Bool,
    Text,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Mark {
    Point,
    Comma,
}

/// How one file writes its numbers.
pub struct Numbers {
    /// From the flag, or from the first number that could be read in only one way.
    pub decimal: Option<Mark>,
    /// Such files come from places where a point groups thousands.
    pub has_semicolons: bool,
}

#[derive(Debug, PartialEq)]
pub enum Fault {
    /// This row cannot be read.
    Bad(String),
    /// The user must say how to read the file.
    Ambiguous(String),
}

impl Kind {
    pub fn of(ty: &str) -> Self {
        let plain = ty.strip_suffix(" option");
        let form = match plain.unwrap_or(ty) {
            "int" | "float" => Form::Number,
            "bool" => Form::Bool,
            "string" | "bytes" | "char" => Form::Text,
            _ => Form::Other,
        };
        Self { form, optional: plain.is_some() || ty == "unit" }
    }
}

impl Fault {
    pub fn about(self, column: &str) -> Self {
        match self {
            Self::Bad(why) => Self::Bad(format!("column `{column}`: {why}")),
            Self::Ambiguous(why) => Self::Ambiguous(format!("column `{column}`: {why}")),
        }
    }
}

pub fn write(cell: &str, kind: Kind, numbers: &mut Numbers, json: &mut String) -> Result<(), Fault> {
    let word = if kind.form == Form::Text { cell } else { cell.trim() };
    let is_any = |words: &[&str]| words.iter().any(|it| it.eq_ignore_ascii_case(word));
    match kind.form {
        _ if word.is_empty() && kind.optional => json.push_str("null"),
        Form::Text => json.push_str(&quoted(cell)),
        _ if word.is_empty() => return Err(Fault::Bad("the cell is empty".into())),
        Form::Bool if is_any(&["true", "yes", "1"]) => json.push_str("true"),
        Form::Bool if is_any(&["false", "no", "0"]) => json.push_str("false"),
        Form::Bool => return Err(Fault::Bad(format!("`{word:.40}` is neither true nor false"))),
        Form::Number if is_any(&["nan"]) => json.push_str("\"nan\""),
        Form::Number if is_any(&["inf", "+inf", "infinity"]) => json.push_str("\"inf\""),
        Form::Number if is_any(&["-inf", "-infinity"]) => json.push_str("\"-inf\""),
        Form::Number => numbers.write(word, json)?,
        Form::Other => match serde_json::from_str::<&RawValue>(word) {
            Ok(value) => json.push_str(value.get()),
            Err(_) => json.push_str(&quoted(word)),
        },
    }
    Ok(())
}

fn quoted(text: &str) -> String {
    serde_json::to_string(text).expect("strings have a JSON form")
}

impl Numbers {
    fn write(&mut self, word: &str, json: &mut String) -> Result<(), Fault> {
        let point = Number::read(word, '.', ',');
        let comma = Number::read(word, ',', '.');
        let number = match (point, comma, self.decimal) {
            (None, None, _) => return Err(Fault::Bad(format!("`{word:.40}` is not a number"))),
            (Some(number), _, Some(Mark::Point)) | (_, Some(number), Some(Mark::Comma)) => number,
            (_, _, Some(_)) => {
                return Err(Fault::Bad(format!(
                    "`{word:.40}` does not have this file's decimal mark (--decimal)"
                )));
            }
            (Some(number), Some(_), None) if !word.contains(['.', ',']) => number,
            (Some(number), Some(_), None) if word.contains('.') && !self.has_semicolons => {
                self.learn(Mark::Point, number)
            }
            (Some(_), Some(_), None) => {
                let why =
                    format!("`{word}` has two readings; say which with --decimal point or --decimal comma");
                return Err(Fault::Ambiguous(why));
            }
            (Some(number), None, None) => self.learn(Mark::Point, number),
            (None, Some(number), None) => self.learn(Mark::Comma, number),
        };
        number.write(json);
        Ok(())
    }

    fn learn<'a>(&mut self, mark: Mark, number: Number<'a>) -> Number<'a> {
        self.decimal = Some(mark);
        number
    }
}

/// The digits are passed on as they are, so that nothing is rounded twice.
struct Number<'a> {
    negative: bool,
    /// May have marks between its thousands.
    whole: &'a str,
    fraction: &'a str,
    exponent: Option<&'a str>,
}

impl<'a> Number<'a> {
    fn read(word: &'a str, decimal: char, grouping: char) -> Option<Self> {
        let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let magnitude = word.strip_prefix(['-', '−']);
        let rest = magnitude.or(word.strip_prefix('+')).unwrap_or(word);
        let (rest, exponent) =
            rest.split_once(['e', 'E']).map_or((rest, None), |(rest, it)| (rest, Some(it)));
        let (whole, fraction) = rest.split_once(decimal).unwrap_or((rest, ""));
        let mut groups = whole.split([grouping, ' ', '\u{A0}', '\u{202F}', '\'', '’']);
        let first = groups.next()?;
        let may_lead =
            first.len() == whole.len() || ((1..=3).contains(&first.len()) && !first.starts_with('0'));
        let is_number = may_lead
            && is_digits(first)
            && groups.all(|group| group.len() == 3 && is_digits(group))
            && is_digits(fraction)
            && !(whole.is_empty() && fraction.is_empty())
            && exponent.is_none_or(|exponent| exponent.parse::<i32>().is_ok());
        is_number.then_some(Self { negative: magnitude.is_some(), whole, fraction, exponent })
    }

    fn write(&self, json: &mut String) {
        json.extend(self.negative.then_some('-'));
        let whole = self.whole.trim_start_matches('0');
        json.extend(whole.chars().filter(char::is_ascii_digit).chain(whole.is_empty().then_some('0')));
        if !self.fraction.is_empty() {
            json.extend([".", self.fraction]);
        }
        json.extend(self.exponent.into_iter().flat_map(|exponent| ["e", exponent]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(cells: &[&str], has_semicolons: bool) -> Vec<String> {
        let mut numbers = Numbers { decimal: None, has_semicolons };
        let read = |cell: &&str| {
            let mut json = String::new();
            match write(cell, Kind::of("float"), &mut numbers, &mut json) {
                Ok(()) => json,
                Err(Fault::Bad(_)) => "bad".into(),
                Err(Fault::Ambiguous(_)) => "ambiguous".into(),
            }
        };
        cells.iter().map(read).collect()
    }

    #[test]
    fn numbers_are_read_as_spreadsheets_write_them() {
        let cells = ["007", " +1.50 ", ".5", "5.", "−2", "1.5E+03", "1,234.5", "1 234", "NaN", "-0.0"];
        let json = ["7", "1.50", "0.5", "5", "-2", "1.5e+03", "1234.5", "1234", "\"nan\"", "-0.0"];
        assert_eq!(read(&cells, false), json);
        assert_eq!(read(&["1,5", "1.234", "1.234,5", "1,234"], true), ["1.5", "1234", "1234.5", "1.234"]);
        assert_eq!(read(&["", ".", "-", "1e", "1,23,4", "12%", "$5", "1 2", "0x10"], false), ["bad"; 9]);
    }

    #[test]
    fn a_mark_is_never_guessed() {
        assert_eq!(read(&["1,234"], false), ["ambiguous"]);
        assert_eq!(read(&["1.234"], true), ["ambiguous"]);
        assert_eq!(read(&["0,234"], false), ["0.234"]);
        assert_eq!(read(&["1.234", "1,5"], false), ["1.234", "bad"]);
    }
}
