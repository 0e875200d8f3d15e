//! The wording of `bad_value` errors.

use super::Reader;
use residua_core::{DataKind, TypeId, Types};
use residua_proto::{Error, ErrorKind};

/// Why a value could not be read.
pub(super) enum Failure {
    Mismatch(Box<Mismatch>),
    /// A limit, which is no fault of the value at any one path.
    Other(Error),
}

pub(super) struct Mismatch {
    /// From the value that was being read.
    pub path: String,
    pub expected: TypeId,
    pub found: String,
    pub why: String,
    pub nearest: Option<String>,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl Failure {
    #[cold]
    pub fn mismatch(expected: TypeId, found: impl Into<String>, why: impl Into<String>) -> Self {
        let (found, why) = (found.into(), why.into());
        Self::Mismatch(Box::new(Mismatch { path: String::new(), expected, found, why, nearest: None }))
    }

    /// `name` is not one of the fields or constructors (`what`) that are `known`.
    #[cold]
    pub fn unknown<'a>(
        expected: TypeId,
        what: &str,
        name: &str,
        known: impl Iterator<Item = &'a str>,
    ) -> Self {
        let nearest = residua_proto::nearest(name, known).map(String::from);
        let why = nearest.as_ref().map(|it| format!("the nearest known one is `{it}`")).unwrap_or_default();
        let found = format!("the unknown {what} `{}`", shortened(name, 60));
        Self::Mismatch(Box::new(Mismatch { path: String::new(), expected, found, why, nearest }))
    }

    /// Puts `steps` in front of the path.
    #[cold]
    pub fn within(mut self, steps: &str) -> Self {
        if let Self::Mismatch(mismatch) = &mut self {
            mismatch.path.insert_str(0, steps);
        }
        self
    }

    #[cold]
    pub fn into_error(self, types: &Types) -> Error {
        match self {
            Self::Other(error) => error,
            Self::Mismatch(mismatch) => {
                let Mismatch { path, expected, found, why, nearest } = *mismatch;
                let mut error = bad_value(path, residua_typing::type_name(types, expected), found, &why);
                error.data.nearest = nearest;
                error
            }
        }
    }
}

#[cold]
pub(crate) fn bad_value(path: String, expected: String, found: String, why: &str) -> Error {
    let separator = if why.is_empty() { "" } else { "; " };
    let message = format!("{}: expected {expected}, found {found}{separator}{why}", shortened(&path, 300));
    let mut error = Error::new(ErrorKind::BadValue, message);
    (error.data.path, error.data.expected, error.data.found) = (Some(path), Some(expected), Some(found));
    error
}

/// The value that comes next, in a few words.
#[cold]
pub(super) fn describe(mut reader: Reader) -> String {
    match reader.peek() {
        b'[' => "an array".into(),
        b'{' => "an object".into(),
        b'"' => format!("the string {}", shortened(reader.skip(), 60)),
        b'n' | b't' | b'f' => reader.skip().into(),
        _ => format!("the number {}", shortened(reader.skip(), 60)),
    }
}

/// How values of a data type are written, for one who wrote something else.
#[cold]
pub(super) fn form_of(types: &Types, ty: TypeId) -> &'static str {
    match types.data(ty).map(|data| data.kind) {
        None | Some(DataKind::Tuple | DataKind::List) => "it is written as an array",
        Some(DataKind::Record) => "a record is written as an object",
        Some(DataKind::Ref) => "a ref is written {\"contents\": …}",
        Some(DataKind::Option) => "as what it holds could be null, it is written null or {\"Some\": …}",
        Some(_) => "a constructor is written \"Name\", or {\"Name\": …} if it has arguments",
    }
}

pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `text`, without its middle if it has more than about `most` bytes.
pub(super) fn shortened(text: &str, most: usize) -> String {
    if text.len() <= most {
        return text.into();
    }
    let (head, tail) = (text.floor_char_boundary(most / 2), text.ceil_char_boundary(text.len() - most / 2));
    format!("{}…{}", &text[..head], &text[tail..])
}
