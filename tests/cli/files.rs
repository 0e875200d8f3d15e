//! Source and JSON files in other encodings and line ends give the same result, or a message with the cause.

use crate::shell::Shell;

const SOURCE: &str = "(* café *)\nlet main words =\n\tString.concat \"é\" words\n";
const WORDS: &str = "[\n  \"ü\",\n  \"b\"\n]\n";
const RUN: &str = "residua run join.ml --static words=@words.json";
const JOINED: &str = "\"üéb\"";

pub fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

pub fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|it| u8::try_from(it).unwrap()).collect()
}

/// The forms that need no flag.
pub fn variants(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    vec![
        text.trim_end().into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        marked.into(),
    ]
}

#[test]
fn marked_encodings_and_any_line_ends_give_the_same_result() {
    for (source, words) in variants(SOURCE).iter().zip(variants(WORDS)) {
        assert_eq!(Shell::new().with("join.ml", source).with("words.json", words).output(RUN), JOINED);
    }
}

#[test]
fn a_code_page_is_never_guessed() {
    for (name, text, line) in [("join.ml", SOURCE, "line 1"), ("words.json", WORDS, "line 2")] {
        let shell = Shell::new().with("join.ml", SOURCE).with("words.json", WORDS).with(name, latin1(text));
        shell.fails(RUN, &[name, line, "--encoding"]);
        assert_eq!(shell.output(&format!("{RUN} --encoding latin-1")), JOINED);
    }
}

#[test]
fn what_is_not_text_is_named() {
    let utf32: Vec<u8> = SOURCE.chars().flat_map(|it| u32::from(it).to_le_bytes()).collect();
    for (bytes, word) in
        [(&utf32[..], "UTF-32"), (b"PK\x03\x04", "workbook"), (b"\x1F\x8B\x08", "compressed")]
    {
        Shell::new().with("join.ml", bytes).fails("residua run join.ml", &["join.ml", word]);
    }
}
