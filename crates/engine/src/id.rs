//! Content hashes: handles, program ids and the cache's other keys.

use residua_core::{Datum, Ground, Pool};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Id([u8; 20]);

impl Id {
    pub fn parse(text: &str) -> Option<Self> {
        let mut bytes = [0; 20];
        read_hex(text, &mut bytes).map(|()| Self(bytes))
    }
}

impl std::fmt::Display for Id {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let digits = self.0.map(hex_pair);
        formatter.write_str(str::from_utf8(digits.as_flattened()).unwrap_or_default())
    }
}

/// Hashes a sequence of parts, so that different sequences give different ids.
pub(crate) struct Digest(blake3::Hasher);

impl Digest {
    /// `purpose` keeps the ids of different things apart.
    pub fn new(purpose: &str) -> Self {
        let mut digest = Self(blake3::Hasher::new());
        digest.bytes(purpose.as_bytes());
        digest
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.update(&(bytes.len() as u64).to_le_bytes()).update(bytes);
        self
    }

    pub fn id(&mut self, id: Id) -> &mut Self {
        self.0.update(&id.0);
        self
    }

    pub fn number(&mut self, number: Option<u64>) -> &mut Self {
        match number {
            Some(number) => self.0.update(&[1]).update(&number.to_le_bytes()),
            None => self.0.update(&[0]),
        };
        self
    }

    /// A value without sharing, by its structure: the order of the pool makes no difference.
    pub fn value(&mut self, pool: &Pool, value: Option<Ground>) -> &mut Self {
        // The hasher is much faster on long input.
        let mut buffer = vec![u8::from(value.is_some())];
        let mut pending = Vec::from_iter(value);
        while let Some(value) = pending.pop() {
            let (mark, number, text, parts): (u8, u64, &[u8], &[Ground]) = match value {
                Ground::Int(value) => (b'i', value as u64, &[], &[]),
                Ground::Float(bits) => (b'f', bits, &[], &[]),
                Ground::Tag(tag) => (b'c', tag.into(), &[], &[]),
                Ground::Ref(datum) => match &pool[datum] {
                    Datum::Text(text) => (b't', text.len() as u64, text, &[]),
                    Datum::Block { tag, fields } => {
                        (b'b', (fields.len() as u64) << 32 | u64::from(*tag), &[], fields)
                    }
                    Datum::Array(elements) => (b'a', elements.len() as u64, &[], elements),
                },
            };
            buffer.push(mark);
            buffer.extend_from_slice(&number.to_le_bytes());
            buffer.extend_from_slice(text);
            pending.extend_from_slice(parts);
            if buffer.len() >= 1 << 16 {
                self.0.update(&buffer);
                buffer.clear();
            }
        }
        self.0.update(&buffer);
        self
    }

    pub fn finish(&self) -> Id {
        let hash = self.0.finalize();
        Id(std::array::from_fn(|at| hash.as_bytes()[at]))
    }
}

pub(crate) fn hex_pair(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)])
}

/// Fills `bytes` from exactly twice as many hexadecimal digits.
pub(crate) fn read_hex(text: &str, bytes: &mut [u8]) -> Option<()> {
    const VALUES: [u8; 256] = {
        let mut values = [255; 256];
        let mut byte = 0;
        while byte < 128 {
            if let Some(value) = (byte as u8 as char).to_digit(16) {
                values[byte] = value as u8;
            }
            byte += 1;
        }
        values
    };
    if text.len() != 2 * bytes.len() {
        return None;
    }
    let mut all = 0;
    for (byte, pair) in bytes.iter_mut().zip(text.as_bytes().as_chunks::<2>().0) {
        let [high, low] = pair.map(|digit| VALUES[usize::from(digit)]);
        all |= high | low;
        *byte = high << 4 | low;
    }
    (all < 16).then_some(())
}
