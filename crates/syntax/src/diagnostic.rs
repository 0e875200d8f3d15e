//! Errors as data, and the one place where they are rendered.

use crate::Span;
use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiagnosticKind {
    Syntax,
    Type,
    Unsupported,
    BindingTime,
    /// The `program_size` limit.
    ProgramSize,
    /// The `nesting` limit.
    Nesting,
    /// The caller interrupted the work.
    Time,
}

/// A fault in a program, ready to show.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub kind: DiagnosticKind,
    pub message: String,
    /// From 1.
    pub line: u32,
    /// From 1, in characters.
    pub column: u32,
    /// The message with an excerpt of the source.
    pub rendered: String,
}

impl std::fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.rendered)
    }
}

impl std::error::Error for Diagnostic {}

/// A fault in a program, before it meets its source text. Boxed, so that a `Result` stays small.
#[derive(Clone, Debug)]
pub struct Error(Box<Parts>);

#[derive(Clone, Debug)]
struct Parts {
    kind: DiagnosticKind,
    span: Span,
    message: String,
    label: String,
    related: Vec<(Span, String)>,
    help: Vec<String>,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    #[cold]
    pub fn new(kind: DiagnosticKind, span: Span, message: impl Into<String>) -> Self {
        let (message, label) = (shortened(message.into()), String::new());
        Self(Box::new(Parts { kind, span, message, label, related: Vec::new(), help: Vec::new() }))
    }

    pub fn syntax(span: Span, message: impl Into<String>) -> Self {
        Self::new(DiagnosticKind::Syntax, span, message)
    }

    pub fn typing(span: Span, message: impl Into<String>) -> Self {
        Self::new(DiagnosticKind::Type, span, message)
    }

    /// `features` is a plural, such as "functors".
    pub fn unsupported(span: Span, features: &str) -> Self {
        Self::new(DiagnosticKind::Unsupported, span, format!("{features} are not supported"))
            .label("outside Residua's subset of OCaml")
    }

    pub fn too_large(span: Span, what: &str) -> Self {
        Self::new(DiagnosticKind::ProgramSize, span, format!("the program is too large: {what}"))
    }

    pub fn too_deep(span: Span, limit: u32) -> Self {
        Self::new(DiagnosticKind::Nesting, span, format!("the program is nested more than {limit} deep"))
    }

    /// The words under the excerpt.
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.0.label = shortened(label.into());
        self
    }

    /// Points at another place that explains this one.
    pub fn related(mut self, span: Span, label: impl Into<String>) -> Self {
        self.0.related.push((span, shortened(label.into())));
        self
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.0.help.push(shortened(help.into()));
        self
    }

    pub fn maybe_help(self, help: Option<String>) -> Self {
        help.into_iter().fold(self, Self::help)
    }

    pub fn render(self, source: &str) -> Diagnostic {
        let Parts { kind, span, message, label, related, help } = *self.0;
        let mut labels = vec![(span, label)];
        labels.extend(related);
        let rendered =
            render(source, Group::with_title(Level::ERROR.primary_title(&message)), &labels, &help);
        let (line, column) = position(source, span.start);
        // A program that reads only the message should get the suggestion too.
        let message = match help.first() {
            Some(help) if help.starts_with("did you mean") => format!("{message}; {help}"),
            _ => message,
        };
        Diagnostic { kind, message, line, column, rendered }
    }
}

/// The lines of `source` that `span` covers, underlined, with `label` and no heading.
pub fn excerpt(source: &str, span: Span, label: &str) -> String {
    render(source, Group::with_level(Level::ERROR), &[(span, label.into())], &[])
}

/// The line and column of a byte offset, both from 1.
pub fn position(source: &str, offset: u32) -> (u32, u32) {
    let offset = source.floor_char_boundary(offset as usize);
    let line = source.as_bytes()[..offset].iter().filter(|&&byte| byte == b'\n').count() + 1;
    (line as u32, source[line_start(source, offset)..offset].chars().count() as u32 + 1)
}

fn line_start(source: &str, offset: usize) -> usize {
    let mark = source.len() - source.strip_prefix('\u{feff}').unwrap_or(source).len();
    source[..offset].rfind('\n').map_or(mark.min(offset), |newline| newline + 1)
}

fn line_end(source: &str, offset: usize) -> usize {
    source[offset..].find(['\r', '\n']).map_or(source.len(), |length| offset + length)
}

/// Messages quote names and types, which may be of any length.
fn shortened(mut text: String) -> String {
    const LONGEST: usize = 1000;
    if text.len() > LONGEST {
        text.truncate(text.floor_char_boundary(LONGEST));
        text.push_str("...");
    }
    text
}

/// The part of the source to show for a span: whole lines, unless they are long or many.
fn window(source: &str, span: Span) -> (std::ops::Range<usize>, std::ops::Range<usize>) {
    const MARGIN: usize = 100;
    const LINES: usize = 4;
    let start = source.floor_char_boundary(span.start as usize);
    let mut end = source.floor_char_boundary((span.end as usize).clamp(start, start + 4 * MARGIN));
    if source[start..end].matches('\n').count() >= LINES {
        end = line_end(source, start);
    }
    let from = line_start(source, start).max(source.floor_char_boundary(start.saturating_sub(MARGIN)));
    let to = line_end(source, end).min(source.floor_char_boundary(end + MARGIN));
    (from..to, start..end)
}

/// The first label is the primary one.
fn render<'a>(
    source: &'a str,
    mut group: Group<'a>,
    labels: &'a [(Span, String)],
    help: &'a [String],
) -> String {
    let mut windows: Vec<_> = labels.iter().map(|(span, _)| window(source, *span)).enumerate().collect();
    windows.sort_by_key(|(_, (shown, _))| shown.start);
    for near in windows.chunk_by(|(_, (a, _)), (_, (b, _))| b.start <= a.end + 2) {
        let from = near[0].1.0.start;
        let to = near.iter().map(|(_, (shown, _))| shown.end).max().unwrap_or(from);
        let annotations = near.iter().map(|(index, (_, marked))| {
            let kind = if *index == 0 { AnnotationKind::Primary } else { AnnotationKind::Context };
            let label = Some(&labels[*index].1).filter(|label| !label.is_empty());
            kind.span(marked.start - from..marked.end - from).label(label)
        });
        let line = position(source, from as u32).0 as usize;
        group = group.element(Snippet::source(&source[from..to]).line_start(line).annotations(annotations));
    }
    Renderer::plain().render(&[group.elements(help.iter().map(|help| Level::HELP.message(help)))])
}
