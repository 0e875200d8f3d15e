//! Cuts a byte stream into lines, holding no more than the limits allow.

use crate::Limits;
use crate::budget::{Charge, SMALL};
use crate::nesting::Gauge;
use residua_proto::Error;

/// The least room that a read is given.
const READ_BYTES: usize = 16 << 10;
/// A buffer that has grown beyond this is freed once it is empty.
pub(crate) const KEPT_BYTES: usize = 4 * SMALL;

pub(crate) struct Framer {
    buffer: Vec<u8>,
    /// Where the current line starts.
    start: usize,
    /// There is no line end before this.
    searched: usize,
    gauge: Gauge,
    /// The current line was refused, and the rest of it is dropped as it comes.
    skipping: bool,
    charge: Charge,
}

pub(crate) enum Frame<'a> {
    Line(&'a [u8]),
    /// With as much of the line as had arrived.
    Refused(&'a [u8], Error),
}

impl Framer {
    pub fn new(charge: Charge) -> Self {
        Self { buffer: Vec::new(), start: 0, searched: 0, gauge: Gauge::default(), skipping: false, charge }
    }

    /// The buffer to append a read to.
    pub fn room(&mut self) -> &mut Vec<u8> {
        self.buffer.drain(..self.start);
        self.searched -= self.start;
        self.start = 0;
        if self.buffer.capacity() > KEPT_BYTES && self.buffer.len() <= SMALL {
            self.buffer = self.buffer.as_slice().to_vec();
        }
        self.charge.record(self.buffer.len().saturating_sub(SMALL));
        self.buffer.reserve(READ_BYTES);
        &mut self.buffer
    }

    /// Ends the last line, which a client may leave without its newline.
    pub fn finish(&mut self) {
        if self.is_within_line() {
            self.buffer.push(b'\n');
        }
    }

    pub fn is_within_line(&self) -> bool {
        self.skipping || self.line_bytes() > 0
    }

    /// How much of an unfinished line is held.
    pub fn line_bytes(&self) -> usize {
        self.buffer.len() - self.start
    }

    /// `None` when more must be read first.
    pub fn next(&mut self, limits: &Limits) -> Option<Frame<'_>> {
        loop {
            let newline = memchr::memchr(b'\n', &self.buffer[self.searched..]).map(|at| self.searched + at);
            let line = self.start..newline.unwrap_or(self.buffer.len());
            self.searched = line.end + usize::from(newline.is_some());
            if self.skipping {
                self.start = self.searched;
                newline?;
                self.skipping = false;
                continue;
            }
            let mut verdict = self.gauge.check(&self.buffer[line.clone()], limits);
            if verdict.is_ok() && newline.is_none() {
                verdict = Err(self.charge.resize(line.len().saturating_sub(SMALL)).err()?);
            }
            self.start = self.searched;
            self.gauge = Gauge::default();
            self.skipping = newline.is_none();
            return Some(match verdict {
                Ok(()) => Frame::Line(&self.buffer[line]),
                Err(error) => Frame::Refused(&self.buffer[line], error),
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::budget::Budget;

    #[test]
    fn a_refused_line_costs_one_error_however_it_arrives() {
        let limits = Limits { request_bytes: 10, nesting: 3, ..Limits::default() };
        let input = b"one\n0123456789 and more\n[[[[]]]]\n\n0123456789\nlast";
        for step in 1..input.len() {
            let mut framer = Framer::new(Budget::new(1 << 20).charge());
            let mut seen = Vec::new();
            for read in input.chunks(step).map(Some).chain([None]) {
                match read {
                    Some(bytes) => framer.room().extend(bytes),
                    None => framer.finish(),
                }
                while let Some(frame) = framer.next(&limits) {
                    seen.push(match frame {
                        Frame::Line(line) => String::from_utf8(line.into()).unwrap(),
                        Frame::Refused(_, error) => format!("{:?}", error.data.limit.unwrap()),
                    });
                }
            }
            assert_eq!(seen, ["one", "RequestSize", "Nesting", "", "0123456789", "last"], "by {step}");
        }
    }
}
