//! A cursor over JSON text. The text was checked when it became a `RawValue`, so separators are taken on
//! trust; on anything else the cursor still stays in bounds and comes to an end.

use std::borrow::Cow;
use std::ops::Range;

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    text: &'a str,
    at: usize,
}

/// A number as it is written.
pub(super) struct Number<'a> {
    pub text: &'a str,
    pub negative: bool,
    /// Its digits without the point, if there are few enough and no exponent.
    pub digits: Option<u64>,
    /// How many of them follow the point.
    pub decimals: usize,
}

impl<'a> Reader<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0 }
    }

    /// Bytes that are still to be read.
    pub fn remaining(&self) -> usize {
        self.text.len().saturating_sub(self.at)
    }

    #[inline]
    fn byte(&self) -> u8 {
        self.text.as_bytes().get(self.at).copied().unwrap_or(0)
    }

    /// The first byte of the next token, or 0 at the end.
    #[inline]
    pub fn peek(&mut self) -> u8 {
        loop {
            let byte = self.byte();
            if byte > b' ' || byte == 0 {
                return byte;
            }
            self.at += 1;
        }
    }

    #[inline]
    pub fn eat(&mut self, byte: u8) -> bool {
        // Not `at += usize::from(found)`: Rust 1.95 miscompiles that when it is inlined into an `if`.
        if self.peek() != byte {
            return false;
        }
        self.at += 1;
        true
    }

    /// Within an array or an object: moves to the next item, or else past the closing bracket.
    #[inline]
    pub fn next_item(&mut self) -> bool {
        match self.peek() {
            b',' => {
                self.at += 1;
                true
            }
            b']' | b'}' | 0 => {
                self.at += 1;
                false
            }
            _ => true,
        }
    }

    /// Passes `null`, `true` or `false`, if that is what comes next.
    #[inline]
    pub fn word(&mut self, word: &str) -> bool {
        let found = self.peek() == word.as_bytes()[0];
        self.at += if found { word.len() } else { 0 };
        found
    }

    /// `None` if no string comes next, or if it holds half of a surrogate pair.
    pub fn string(&mut self) -> Option<Cow<'a, str>> {
        if self.peek() != b'"' {
            return None;
        }
        let start = self.at;
        if self.pass_string() {
            serde_json::from_str(self.text.get(start..self.at)?).ok().map(Cow::Owned)
        } else {
            self.text.get(start + 1..self.at - 1).map(Cow::Borrowed)
        }
    }

    /// The name of a member, and its colon. A name that is no Unicode text is given as a replacement mark.
    pub fn name(&mut self) -> Cow<'a, str> {
        let name = self.string().unwrap_or(Cow::Borrowed("\u{fffd}"));
        self.eat(b':');
        name
    }

    /// Whether it had escapes.
    fn pass_string(&mut self) -> bool {
        let mut escaped = false;
        self.at += 1;
        loop {
            let rest = self.text.as_bytes().get(self.at..).unwrap_or_default();
            self.at += memchr::memchr2(b'"', b'\\', rest).unwrap_or(rest.len());
            if self.byte() != b'\\' {
                self.at += 1;
                return escaped;
            }
            escaped = true;
            self.at += 2;
        }
    }

    #[inline(always)]
    pub(super) fn number(&mut self) -> Option<Number<'a>> {
        let negative = self.peek() == b'-';
        let start = self.at;
        self.at += usize::from(negative);
        let mut digits = 0;
        let whole = self.digits(&mut digits);
        if whole == 0 {
            return None;
        }
        let mut decimals = 0;
        if self.byte() == b'.' {
            self.at += 1;
            decimals = self.digits(&mut digits);
        }
        let plain = self.byte() | 0x20 != b'e';
        if !plain {
            self.at += 1;
            self.at += usize::from(matches!(self.byte(), b'+' | b'-'));
            self.digits(&mut 0);
        }
        let digits = (plain && whole + decimals <= 19).then_some(digits);
        Some(Number { text: self.text.get(start..self.at)?, negative, digits, decimals })
    }

    #[inline]
    fn digits(&mut self, value: &mut u64) -> usize {
        let (rest, mut count) = (self.text.as_bytes().get(self.at..).unwrap_or_default(), 0);
        while let Some(digit @ 0..=9) = rest.get(count).map(|byte| byte.wrapping_sub(b'0')) {
            *value = value.wrapping_mul(10).wrapping_add(digit.into());
            count += 1;
        }
        self.at += count;
        count
    }

    /// Passes one value, and gives its text.
    pub fn skip(&mut self) -> &'a str {
        let first = self.peek();
        let start = self.at;
        match first {
            b'"' => _ = self.pass_string(),
            b'[' | b'{' => self.pass_brackets(),
            _ => {
                self.at += 1;
                while !matches!(self.byte(), b',' | b']' | b'}' | 0..=b' ') {
                    self.at += 1;
                }
            }
        }
        self.text.get(start..self.at).unwrap_or_default()
    }

    fn pass_brackets(&mut self) {
        let mut depth = 0_usize;
        while let Some(&byte) = self.text.as_bytes().get(self.at) {
            match byte {
                b'"' => {
                    self.pass_string();
                    continue;
                }
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth -= 1,
                _ => {}
            }
            self.at += 1;
            if depth == 0 {
                return;
            }
        }
    }

    /// The place of the member `name` in an outermost object, if its value is an array.
    pub fn find_array(mut self, name: &str) -> Option<Range<usize>> {
        self.eat(b'{').then_some(())?;
        while self.next_item() {
            if self.name() == name && self.peek() == b'[' {
                return Some(self.at..self.end_of_outermost_member()?);
            }
            self.skip();
        }
        None
    }

    /// After such an array comes a name or the end of the text, so its brackets need only be counted, from one
    /// string to the next. That is many times faster than following them.
    fn end_of_outermost_member(mut self) -> Option<usize> {
        let mut depth = 0;
        while let Some(rest) = self.text.as_bytes().get(self.at..).filter(|rest| !rest.is_empty()) {
            let plain = &rest[..memchr::memchr(b'"', rest).unwrap_or(rest.len())];
            let count = |bracket| memchr::memchr_iter(bracket, plain).count() as isize;
            depth += count(b'[') - count(b']');
            if depth == 0 {
                return Some(self.at + memchr::memrchr(b']', plain)? + 1);
            }
            self.at += plain.len();
            self.pass_string();
        }
        None
    }

    /// Passes the rest of an array, and counts its items.
    pub fn count_rest(&mut self) -> usize {
        std::iter::from_fn(|| self.next_item().then(|| self.skip())).count()
    }
}
