//! The one place where bytes become text. An encoding that a file marks is followed; none is guessed.

use anyhow::{Context, Result};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

const CHUNK_BYTES: usize = 64 << 10;

#[derive(clap::Args, Clone, Copy, Default)]
pub struct Charset {
    /// The encoding of files that are not UTF-8 and have no byte-order mark, as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding_named)]
    encoding: Option<&'static Encoding>,
}

fn encoding_named(name: &str) -> Result<&'static Encoding, String> {
    let find = |name: &str| Encoding::for_label_no_replacement(name.as_bytes());
    find(name)
        .or_else(|| find(&name.replace('-', "")))
        .ok_or_else(|| "try utf-8, utf-16, windows-1252, macintosh, shift_jis or gbk".into())
}

/// How a file is named in messages.
pub fn name(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { path.display().to_string() }
}

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    if is_stdin(path) {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(std::fs::File::open(path).with_context(|| format!("cannot read {}", name(path)))?))
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(path)?.read_to_end(&mut bytes).with_context(|| format!("cannot read {}", name(path)))?;
    Ok(bytes)
}

impl Charset {
    /// Old Mac editors end lines with a carriage return alone.
    pub fn read(self, path: &Path) -> Result<String> {
        let text = self.decode(&read_bytes(path)?).with_context(|| name(path))?;
        Ok(if text.trim_end().contains('\n') { text } else { text.replace("\r\n", "\n").replace('\r', "\n") })
    }

    /// `--encoding` covers every file of a command, so it yields to a file that is plainly UTF-8.
    pub fn decode(self, bytes: &[u8]) -> io::Result<String> {
        let is_utf8 = !bytes.contains(&0) && std::str::from_utf8(bytes).is_ok();
        let is_8_bit = self.encoding.is_some_and(Encoding::is_ascii_compatible);
        io::read_to_string(if is_utf8 && is_8_bit { Self::default() } else { self }.reader(bytes))
    }

    /// Gives UTF-8 without a byte-order mark, and fails where the input is not in its encoding.
    pub fn reader(self, input: impl Read) -> impl BufRead {
        let input = BufReader::with_capacity(CHUNK_BYTES, input);
        Decoded { input, charset: self, decoder: None, text: Cursor::default(), line: 1, end: None }
    }

    fn decoder_for(self, start: &[u8]) -> io::Result<Decoder> {
        let refuse = |what: &str| Err(io::Error::new(io::ErrorKind::InvalidData, what));
        let encoding = match start {
            [0xFF, 0xFE, 0, 0, ..]
            | [0, 0, 0xFE, 0xFF, ..]
            | [1..0x80, 0, 0, 0, ..]
            | [0, 0, 0, 1..0x80, ..] => {
                return refuse("it is in UTF-32; save it as UTF-8");
            }
            [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
                return refuse("it is a workbook or an archive, not text; export a sheet as CSV");
            }
            [0x1F, 0x8B, ..] => return refuse("it is compressed; unpack it, or pipe it from `gzip -dc`"),
            [1..0x80, 0, ..] => UTF_16LE,
            [0, 1..0x80, ..] => UTF_16BE,
            _ => self.encoding.unwrap_or(UTF_8),
        };
        Ok(encoding.new_decoder())
    }
}

struct Decoded<R> {
    input: BufReader<R>,
    charset: Charset,
    decoder: Option<Decoder>,
    text: Cursor<Vec<u8>>,
    /// The line on which `text` ends.
    line: usize,
    /// Why there is nothing after `text`.
    end: Option<DecoderResult>,
}

impl<R: Read> Decoded<R> {
    fn decode_more(&mut self) -> io::Result<()> {
        let bytes = self.input.fill_buf()?;
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            none => none.insert(self.charset.decoder_for(bytes)?),
        };
        let is_last = bytes.is_empty();
        self.text.set_position(0);
        let text = self.text.get_mut();
        text.resize(3 * bytes.len() + 16, 0);
        let (result, read, written) = decoder.decode_to_utf8_without_replacement(bytes, text, is_last);
        text.truncate(written);
        self.line += text.iter().filter(|&&byte| byte == b'\n').count();
        self.input.consume(read);
        self.end = (is_last || matches!(result, DecoderResult::Malformed(..))).then_some(result);
        Ok(())
    }
}

impl<R: Read> BufRead for Decoded<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.text.fill_buf()?.is_empty() {
            match (&self.end, &self.decoder) {
                (None, _) => self.decode_more()?,
                (Some(DecoderResult::Malformed(..)), Some(decoder)) => {
                    let message = format!(
                        "line {} is not {}; save the file as UTF-8, or name its encoding, \
                         as in `--encoding windows-1252`",
                        self.line,
                        decoder.encoding().name()
                    );
                    return Err(io::Error::new(io::ErrorKind::InvalidData, message));
                }
                _ => break,
            }
        }
        self.text.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        self.text.consume(amount);
    }
}

impl<R: Read> Read for Decoded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?;
        self.text.read(buffer)
    }
}
