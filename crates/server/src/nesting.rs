//! Checks a request's size and depth as its bytes arrive, before anything parses them.

use crate::Limits;
use residua_proto::{Error, Limit};

/// Brackets are counted this many bytes at a time, where no string is in the way.
const BLOCK: usize = 128;

/// The state of one request. Malformed JSON may confuse it, but the parser refuses that anyway.
#[derive(Default)]
pub(crate) struct Gauge {
    /// One past the end, when the last byte seen began an escape.
    scanned: usize,
    depth: usize,
    in_string: bool,
}

impl Gauge {
    /// Takes all of the request so far, and looks only at what is new.
    pub fn check(&mut self, request: &[u8], limits: &Limits) -> Result<(), Error> {
        check_size(request.len(), limits.request_bytes)?;
        if request.len() <= limits.nesting || self.scan(request, limits.nesting) {
            return Ok(());
        }
        let message = format!("the request is nested more than {} deep (--max-nesting)", limits.nesting);
        Err(Error::limit(Limit::Nesting, message))
    }

    fn scan(&mut self, request: &[u8], limit: usize) -> bool {
        while let Some(rest) = request.get(self.scanned..).filter(|rest| !rest.is_empty()) {
            if self.in_string {
                let stop = memchr::memchr2(b'"', b'\\', rest);
                self.in_string = stop.is_none_or(|at| rest[at] == b'\\');
                self.scanned += stop.map_or(rest.len(), |at| at + 1 + usize::from(self.in_string));
                continue;
            }
            let plain = &rest[..memchr::memchr(b'"', rest).unwrap_or(rest.len())];
            if !plain.chunks(BLOCK).all(|block| self.count_brackets(block, limit)) {
                return false;
            }
            self.in_string = plain.len() < rest.len();
            self.scanned += plain.len() + usize::from(self.in_string);
        }
        true
    }

    fn count_brackets(&mut self, block: &[u8], limit: usize) -> bool {
        // Setting bit 5 turns square brackets into braces.
        let count =
            |brace: u8| usize::from(block.iter().fold(0, |n, byte| n + u8::from(byte | 0x20 == brace)));
        let deepest = self.depth + count(b'{');
        if deepest <= limit {
            self.depth = deepest.saturating_sub(count(b'}'));
            return true;
        }
        block.iter().all(|byte| {
            match byte | 0x20 {
                b'{' => self.depth += 1,
                b'}' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
            self.depth <= limit
        })
    }
}

pub(crate) fn check_size(bytes: usize, limit: usize) -> Result<(), Error> {
    if bytes <= limit {
        return Ok(());
    }
    Err(Error::limit(Limit::RequestSize, format!("the request is over {limit} bytes (--max-request-mb)")))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The least limit that lets `text` through, which must not depend on how it is cut into reads.
    fn depth(text: &str) -> usize {
        let passes = |limit: usize, step: usize| {
            let mut gauge = Gauge::default();
            let mut ends = (0..text.len()).step_by(step).chain([text.len()]);
            ends.all(|end| gauge.scan(&text.as_bytes()[..end], limit))
        };
        let depths = [1, 2, 3, 7, 200, 10_000].map(|step| (0..).find(|&limit| passes(limit, step)).unwrap());
        assert!(depths.iter().all(|&depth| depth == depths[0]), "{depths:?}");
        depths[0]
    }

    #[test]
    fn counts_arrays_and_objects_but_not_strings() {
        assert_eq!(depth("12"), 0);
        assert_eq!(depth(r#"{"a":[[1],{"b":[]}]}"#), 4);
        assert_eq!(depth(r#"["[[[{{{"]"#), 1);
        assert_eq!(depth(r#"["\"[[[", "\\", [["]]]]"], [[]]]]"#), 4);
    }

    #[test]
    fn is_exact_for_long_input() {
        assert_eq!(depth(&format!("[{}[]]", "[1],".repeat(500))), 2);
        assert_eq!(depth(&format!("{}{}", "[".repeat(300), "]".repeat(300))), 300);
    }
}
