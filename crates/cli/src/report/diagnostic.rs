//! Bad input, shown with its line, its cause and a way out.

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::source::{Error, Warning};

pub fn diagnostic(error: &Error) -> String {
    render(Level::ERROR, error)
}

pub fn warning(Warning(error): &Warning) -> String {
    render(Level::WARNING, error)
}

fn render(level: Level<'_>, error: &Error) -> String {
    let mut group = Group::with_title(level.primary_title(&error.message));
    if let Some(span) = &error.span {
        let text = &span.source.text;
        let line_end = text[span.bytes.start..].find('\n').map_or(text.len(), |length| span.bytes.start + length);
        let marked = AnnotationKind::Primary.span(span.bytes.start..span.bytes.end.min(line_end));
        group = group.element(Snippet::source(text).path(&span.source.name).annotation(marked));
    }
    if let Some(help) = &error.help {
        group = group.element(Level::HELP.message(help));
    }
    Renderer::styled().render(&[group])
}
