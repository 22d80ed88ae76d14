//! Messages that name the place, the cause and the cure.

use std::{fmt, ops::Range, path::PathBuf, sync::Arc};

/// A file that the user wrote.
pub struct SourceFile {
    /// Its path, as it is shown.
    pub path: PathBuf,
    /// Its decoded text.
    pub text: String,
}

/// A stretch of a file.
#[derive(Clone)]
pub struct Location {
    /// The file.
    pub file: Arc<SourceFile>,
    /// Byte offsets into its text.
    pub span: Range<usize>,
}

impl Location {
    /// The whole of a file.
    pub fn whole(path: PathBuf, text: String) -> Self {
        Self { span: 0..text.len(), file: Arc::new(SourceFile { path, text }) }
    }

    /// Another stretch of the same file.
    pub fn at(&self, span: Range<usize>) -> Self {
        Self { file: self.file.clone(), span }
    }

    /// The text of the line before the span, and from the span to the end of the line.
    fn halves(&self) -> (&str, &str) {
        let (before, after) = self.file.text.split_at(self.start());
        (before.rsplit('\n').next().unwrap_or_default(), after.lines().next().unwrap_or_default())
    }

    fn start(&self) -> usize {
        self.file.text.floor_char_boundary(self.span.start)
    }

    /// Its line in words, with its file unless `other` is in the same one.
    pub fn seen_from(&self, other: &Self) -> String {
        match self.file.path == other.file.path {
            true => format!("line {}", self.line()),
            false => format!("line {} of {}", self.line(), self.file.path.display()),
        }
    }

    /// The line, from 1.
    pub fn line(&self) -> usize {
        self.file.text[..self.start()].bytes().filter(|byte| *byte == b'\n').count() + 1
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{}:{}:{}",
            self.file.path.display(),
            self.line(),
            self.halves().0.chars().count() + 1
        )
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// One mistake.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    /// What is wrong.
    pub cause: String,
    /// Where, if it is inside a file.
    pub at: Option<Location>,
    /// How to mend it.
    pub cure: String,
}

/// Text that a spreadsheet will not take for a formula.
pub fn inert(text: &str) -> String {
    let is_risky = text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        || text.starts_with(['\t', '\r', '\n']);
    if is_risky { format!("'{text}") } else { text.into() }
}

impl Diagnostic {
    /// A mistake at a place.
    pub fn new(at: Location, cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { cause: cause.into(), at: Some(at), cure: cure.into() }
    }

    /// A mistake that is in no file.
    pub fn unplaced(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { cause: cause.into(), at: None, cure: cure.into() }
    }
}

/// Something in a plant that is amiss, and yet lets it run.
#[derive(Clone, Debug)]
pub struct Warning(pub Diagnostic);

impl Warning {
    /// Its place, cause and cure on one line, for a log.
    pub fn brief(&self) -> String {
        let Diagnostic { cause, at, cure } = &self.0;
        let place = at.as_ref().map(|at| format!("{at}: ")).unwrap_or_default();
        format!("{place}{cause}; {cure}")
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.show("warning", f)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.show("error", f)
    }
}

impl Diagnostic {
    fn show(&self, level: &str, f: &mut fmt::Formatter) -> fmt::Result {
        /// A generated descriptor may be one very long line.
        const CONTEXT: usize = 100;
        let cause: String = self.cause.chars().take(1000).collect();
        write!(f, "{level}: {}", one_line(&cause))?;
        let Some(at) = &self.at else { return write!(f, "\n  {}", self.cure) };
        let (before, after) = at.halves();
        let before =
            &before[before.floor_char_boundary(before.len().saturating_sub(100 * CONTEXT))..];
        let after = &after[..after.floor_char_boundary(100 * CONTEXT)];
        let line = mask_secrets(&format!("{before}{after}"));
        let (before, after) = line.split_at(before.len());
        let before = before.trim_start();
        let blank = |c: char| if c.is_control() { ' ' } else { c };
        let before: String = before
            .chars()
            .skip(before.chars().count().saturating_sub(CONTEXT))
            .map(blank)
            .collect();
        let width = after
            .char_indices()
            .take(CONTEXT)
            .take_while(|(offset, _)| *offset < at.span.len())
            .count();
        let after: String = after.chars().take(CONTEXT).map(blank).collect();
        let marks = " ".repeat(before.chars().count()) + &"^".repeat(width.max(1));
        write!(f, "\n  {at}\n  {before}{}\n  {marks} {}", after.trim_end(), one_line(&self.cure))
    }
}

/// Hides, byte for byte, what someone wrote as `password="..."` or `token="..."`.
fn mask_secrets(line: &str) -> String {
    let mut masked = line.to_owned();
    for (at, name) in ["password", "token"].into_iter().flat_map(|name| line.match_indices(name)) {
        let value = line[at + name.len()..].trim_start().strip_prefix('=').map(str::trim_start);
        if let Some((value, quote)) = value
            .and_then(|value| Some((value, value.chars().next().filter(|c| "\"'".contains(*c))?)))
        {
            let (start, length) =
                (line.len() - value.len() + 1, value[1..].find(quote).unwrap_or(value.len() - 1));
            masked.replace_range(start..start + length, &"*".repeat(length));
        }
    }
    masked
}

/// Escapes whatever could end a line or steer a terminal, so that text cannot forge a line.
pub fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}') {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}

/// A value as it stands in a message, with text in quotes.
pub fn quoted(value: &crate::Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| format!("{text:?}"))
}

/// The known name closest to a mistyped one, if any is close.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    /// Of more names than this, only those that begin and end most like it are measured.
    const COMPARED: usize = 1000;
    let lower: String = name.to_lowercase().chars().take(200).collect();
    let allowed = (lower.len() / 3).max(1) + usize::from(lower.len() > 3);
    let mut known: Vec<&str> = known
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(lower.len()) <= allowed)
        .collect();
    if known.len() > COMPARED {
        let same = |(a, b): &(u8, u8)| a.eq_ignore_ascii_case(b);
        let shared = |other: &str| {
            let start = lower.bytes().zip(other.bytes()).take_while(same).count();
            start + lower.bytes().rev().zip(other.bytes().rev()).take_while(same).count()
        };
        known.select_nth_unstable_by_key(COMPARED, |other| std::cmp::Reverse(shared(other)));
        known.truncate(COMPARED);
    }
    known
        .into_iter()
        .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_lowercase()), candidate))
        .filter(|(distance, candidate)| *distance <= allowed && *distance < candidate.len())
        .min()
        .map(|(_, candidate)| candidate)
}

/// The cure for an unknown name: the nearest known one, or else a few of them.
pub fn suggest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 30;
    let mut known: Vec<&str> = known.into_iter().collect();
    if let Some(near) = nearest(name, known.iter().copied()) {
        return format!("did you mean \"{near}\"?");
    }
    known.sort_unstable();
    known.dedup();
    match known.len() {
        0 => "there are none here; declare it, or remove this".into(),
        1..=SHOWN => format!("use one of: {}", known.join(", ")),
        _ => format!("use one of: {}, ...", known[..SHOWN].join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_names_place_cause_and_cure() {
        let file = Location::whole(
            "plant.xml".into(),
            "<tags>\r\n    <tag unit=\"°C\" link=\"plc1\"/>\r\n".into(),
        );
        let start = file.file.text.find("plc1").unwrap();
        let message = Diagnostic::new(
            file.at(start..start + 4),
            "no link named \"plc1\"",
            suggest("plc1", ["plc", "meter"]),
        );
        let expected = "error: no link named \"plc1\"\n  plant.xml:2:26\n  <tag unit=\"°C\" link=\"plc1\"/>\n                       ^^^^ did you mean \"plc\"?";
        assert_eq!(message.to_string(), expected);
    }

    #[test]
    fn a_far_name_gets_the_list_and_not_a_guess() {
        assert_eq!(suggest("boiler", ["plc", "meter"]), "use one of: meter, plc");
    }
}
