//! Finds tag names in code, and turns each into a call of `read`.
//!
//! To Rhai, `boiler.temp` is a property of `boiler`. So names are resolved before it parses, longest first.

use std::{ops::Range, sync::Arc};
use vigia_core::{TagId, plant::Names};

const KEYWORDS: [&str; 20] = [
    "true", "false", "if", "else", "switch", "let", "const", "for", "in", "while", "loop", "do",
    "until", "return", "throw", "try", "catch", "fn", "break", "continue",
];

/// The functions whose first argument is a tag's name.
const TAKE_A_TAG: [&str; 6] = ["read", "quality", "is_good", "write", "set_state", "set_provider"];

/// Code that Rhai can parse.
#[derive(Default)]
pub(crate) struct Rewritten {
    pub text: String,
    /// The tags that it names.
    pub tags: Vec<(TagId, Arc<str>)>,
    /// Quoted names that are no tag's, as stretches of the original.
    pub unknown: Vec<Range<usize>>,
    /// Each replacement: where it is now, and where the name was.
    edits: Vec<(Range<usize>, Range<usize>)>,
}

impl Rewritten {
    /// The original offset for one in the rewritten text, and the tag name that stood there, if one did.
    pub fn original(&self, offset: usize) -> (usize, Option<Range<usize>>) {
        match self.edits.iter().rfind(|(now, _)| now.start <= offset) {
            Some((now, was)) if offset < now.end => (was.start, Some(was.clone())),
            Some((now, was)) => (was.end + offset - now.end, None),
            None => (offset, None),
        }
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// The words and dots at the start of some code.
pub(crate) fn dotted(code: &str) -> &str {
    let run = &code[..code.find(|c| !is_word(c) && c != '.').unwrap_or(code.len())];
    run.split("..").next().unwrap_or(run).trim_end_matches('.')
}

/// The length of a quoted literal at the start of some code.
fn quoted(code: &str, quote: char) -> usize {
    let mut escaped = false;
    let closes = |&(_, c): &(usize, char)| {
        let ends = !escaped && (c == quote || c == '\n');
        escaped = !escaped && c == '\\';
        ends
    };
    code.char_indices().skip(1).find(closes).map_or(code.len(), |(offset, _)| offset + 1)
}

fn block_comment(code: &str) -> usize {
    let (bytes, mut depth, mut at) = (code.as_bytes(), 0, 0);
    while at < bytes.len() {
        match &bytes[at..] {
            [b'/', b'*', ..] => (depth, at) = (depth + 1, at + 2),
            [b'*', b'/', ..] if depth == 1 => return at + 2,
            [b'*', b'/', ..] => (depth, at) = (depth - 1, at + 2),
            _ => at += 1,
        }
    }
    code.len()
}

/// The length of a back-tick string's text, and whether it ends in `${`, where code resumes.
fn template(code: &str) -> (usize, bool) {
    let stop =
        code.char_indices().skip(1).find(|&(at, c)| c == '`' || code[at..].starts_with("${"));
    stop.map_or(
        (code.len(), false),
        |(at, c)| if c == '`' { (at + 1, false) } else { (at + 2, true) },
    )
}

/// Rewrites code. The names in `variables` are the script's own, and hide tags of exactly that name.
pub(crate) fn rewrite(code: &str, names: &Names, variables: &[&str]) -> Rewritten {
    let mut out = Rewritten::default();
    // For each open brace, whether closing it returns to a back-tick string.
    let mut braces = Vec::new();
    let mut at = 0;
    while let Some(c) = code[at..].chars().next() {
        let rest = &code[at..];
        let length = match c {
            '/' if rest.starts_with("//") => rest.find('\n').unwrap_or(rest.len()),
            '/' if rest.starts_with("/*") => block_comment(rest),
            '#' if rest.starts_with("#\"") => {
                rest[2..].find("\"#").map_or(rest.len(), |end| end + 4)
            }
            '"' | '\'' => quoted(rest, c),
            '{' => {
                braces.push(false);
                1
            }
            '`' | '}' if c == '`' || braces.pop() == Some(true) => {
                let (length, resumes) = template(rest);
                braces.extend(resumes.then_some(true));
                length
            }
            _ if is_word(c) => {
                let word = &rest[..rest.find(|c| !is_word(c)).unwrap_or(rest.len())];
                let before = out.text.trim_end_matches([' ', '\t']);
                let is_member = before.ends_with('.') && !before.ends_with("..");
                let found = (!is_member && !c.is_ascii_digit())
                    .then(|| longest_tag(rest, names, variables))
                    .flatten();
                if let Some((name, tag)) = found {
                    let start = out.text.len();
                    out.text += &format!("read(\"{name}\")");
                    out.edits.push((start..out.text.len(), at..at + name.len()));
                    out.tags.push((tag, name.into()));
                    at += name.len();
                    continue;
                }
                if let Some(span) =
                    quoted_argument(code, at + word.len()).filter(|_| TAKE_A_TAG.contains(&word))
                {
                    match names.get(&code[span.clone()]) {
                        Some(tag) => out.tags.push((*tag, code[span].into())),
                        None => out.unknown.push(span),
                    }
                }
                word.len()
            }
            _ => c.len_utf8(),
        };
        out.text += &rest[..length];
        at += length;
    }
    out.tags.sort_unstable();
    out.tags.dedup();
    out
}

fn longest_tag<'a>(code: &'a str, names: &Names, variables: &[&str]) -> Option<(&'a str, TagId)> {
    let run = dotted(&code[..code.floor_char_boundary(256)]);
    let prefixes = std::iter::once(run).chain(run.rmatch_indices('.').map(|(dot, _)| &run[..dot]));
    prefixes
        .filter(|name| !KEYWORDS.contains(name) && !variables.contains(name))
        // What is followed by `(` is a function, and by `:` a key in a map.
        .filter(|name| !code[name.len()..].trim_start().starts_with(['(', ':']))
        .find_map(|name| Some((name, *names.get(name)?)))
}

/// The inside of `("...")` or `("...",` at an offset.
fn quoted_argument(code: &str, at: usize) -> Option<Range<usize>> {
    let inside = code[at..].trim_start().strip_prefix('(')?.trim_start().strip_prefix('"')?;
    let (name, after) = inside.split_once('"')?;
    let start = code.len() - inside.len();
    (after.trim_start().starts_with([',', ')']) && !name.contains('\\'))
        .then_some(start..start + name.len())
}
