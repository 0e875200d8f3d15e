//! Source text with a line of marks under each line that has any.

use crate::Span;
use crate::lexer::{Token, program_text, tokenize};

/// Each token takes the mark of the innermost span around it, where a space is no mark.
pub fn underline(source: &str, mut spans: Vec<(Span, char)>) -> String {
    if spans.is_empty() {
        return source.into();
    }
    spans.sort_by_key(|(span, _)| (span.start, std::cmp::Reverse(span.end)));
    let (mut spans, mut open) = (spans.into_iter().peekable(), Vec::new());
    let mut marks = vec![b' '; source.len()];
    let mut previous = (0, b' ');
    for (token, at) in tokenize(source, program_text(source), crate::Interrupt::NEVER).unwrap_or_default() {
        open.extend(std::iter::from_fn(|| spans.next_if(|(span, _)| span.start <= at.start)));
        while open.pop_if(|(span, _)| span.end < at.end).is_some() {}
        if matches!(token, Token::LParen | Token::RParen) {
            continue;
        }
        let mark = open.last().map_or(b' ', |&(_, mark)| mark as u8);
        let gap = &source[previous.0..at.start as usize];
        let is_joined = previous.1 == mark && gap.bytes().all(|byte| b" ()".contains(&byte));
        marks[if is_joined { previous.0 } else { at.start as usize }..at.end as usize].fill(mark);
        previous = (at.end as usize, mark);
    }
    let (mut text, mut start) = (String::new(), 0);
    for whole in source.split_inclusive('\n') {
        let line = whole.trim_end();
        let under =
            line.char_indices().filter(|(_, character)| *character != '\u{feff}').map(|it| match it {
                (_, '\t') => '\t',
                (at, _) => marks[start + at].into(),
            });
        let under: String = under.collect();
        text.extend([line.trim_start_matches('\u{feff}'), "\n"]);
        if !under.trim_end().is_empty() {
            text.extend([under.trim_end(), "\n"]);
        }
        start += whole.len();
    }
    text
}
