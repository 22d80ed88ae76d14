//! What a `.slint` file says in so many words: its exported component, that one's public properties,
//! and the quoted names that it gives to widgets. This works even on a file that does not compile.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Token<'a> {
    Word(&'a str),
    /// The inside of a string, and where that begins.
    Text(&'a str, usize),
    Mark(char),
}

fn tokens(source: &str) -> Vec<Token<'_>> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_' || c == '-';
    let (mut tokens, mut at) = (Vec::new(), 0);
    while let Some(c) = source[at..].chars().next() {
        let rest = &source[at..];
        at += match c {
            '/' if rest.starts_with("//") => rest.find('\n').unwrap_or(rest.len()),
            '/' if rest.starts_with("/*") => rest.find("*/").map_or(rest.len(), |end| end + 2),
            '"' => {
                let mut escaped = false;
                let closes = |c: char| {
                    let ends = c == '"' && !escaped;
                    escaped = c == '\\' && !escaped;
                    ends
                };
                let length = rest[1..].find(closes).unwrap_or(rest.len() - 1);
                tokens.push(Token::Text(&rest[1..1 + length], at + 1));
                (length + 2).min(rest.len())
            }
            _ if is_word(c) => {
                let length = rest.find(|c| !is_word(c)).unwrap_or(rest.len());
                tokens.push(Token::Word(&rest[..length]));
                length
            }
            _ => {
                tokens.extend((!c.is_whitespace()).then_some(Token::Mark(c)));
                c.len_utf8()
            }
        };
    }
    tokens
}

/// A public property of a screen.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Property {
    /// Its name, with `-` for `_`, as Slint has it.
    pub name: String,
    pub kind: String,
    /// Whether it can be set from outside, and whether the screen can change it.
    pub takes: bool,
    pub gives: bool,
}

/// A binding such as `tag: "boiler.temp";`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Literal {
    pub element: String,
    pub property: String,
    pub span: Range<usize>,
}

/// A component, as seen from outside.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Face {
    pub properties: Vec<Property>,
    /// Whether it sets its own width, and its own height.
    pub is_fixed: [bool; 2],
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Outline {
    /// The last exported component.
    pub component: Option<String>,
    pub root: Face,
    pub literals: Vec<Literal>,
    /// Whether any `name` or `tag` is worked out, and so known only when the screen runs.
    pub computes_names: bool,
}

pub(crate) fn outline(source: &str) -> Outline {
    use Token::*;
    let (tokens, mut outline) = (tokens(source), Outline::default());
    let (mut open, mut components, mut exported): (Vec<&str>, Vec<(&str, Face)>, _) =
        (Vec::new(), Vec::new(), None);
    for at in 0..tokens.len() {
        match tokens[at..] {
            [Word("export"), Word("component"), Word(name), ..] => exported = Some((name, name)),
            [Word("export"), Mark('{'), Word(name), Word("as"), Word(alias), Mark('}'), ..] => {
                exported = Some((name, alias))
            }
            [Word("export"), Mark('{'), Word(name), Mark('}'), ..]
                if components.iter().any(|known| known.0 == name) =>
            {
                exported = Some((name, name))
            }
            [Word("component"), Word(name), Word("inherits"), Word(base), ..]
                if open.is_empty() =>
            {
                let inherited =
                    components.iter().find(|known| known.0 == base).map(|known| known.1.clone());
                components.push((name, inherited.unwrap_or_default()));
            }
            [Word("component"), Word(name), ..] if open.is_empty() => {
                components.push((name, Face::default()))
            }
            [Mark('{'), ..] => open.push(
                if let Some(Word(element)) = at.checked_sub(1).map(|before| tokens[before]) {
                    element
                } else {
                    ""
                },
            ),
            [Mark('}'), ..] => _ = open.pop(),
            [
                Word(access @ ("in" | "out" | "in-out" | "in_out")),
                Word("property"),
                Mark('<'),
                Word(kind),
                Mark('>'),
                Word(name),
                ..,
            ] if open.len() == 1 => {
                let property = Property {
                    name: name.replace('_', "-"),
                    kind: kind.into(),
                    takes: access != "out",
                    gives: access != "in",
                };
                components
                    .last_mut()
                    .into_iter()
                    .for_each(|component| component.1.properties.push(property.clone()));
            }
            [Word(side @ ("width" | "height")), Mark(':'), ..] if open.len() == 1 => {
                components.last_mut().into_iter().for_each(|component| {
                    component.1.is_fixed[usize::from(side == "height")] = true
                });
            }
            [Word(property), Mark(':'), Text(text, start), Mark(';'), ..]
                if !text.contains('\\') =>
            {
                let element = open.last().copied().unwrap_or_default().into();
                outline.literals.push(Literal {
                    element,
                    property: property.replace('_', "-"),
                    span: start..start + text.len(),
                });
            }
            [Word("name" | "tag"), Mark(':'), ..] => outline.computes_names = true,
            _ => {}
        }
    }
    outline.component = exported.map(|(_, alias)| alias.into());
    outline.root = components
        .into_iter()
        .find(|known| Some(known.0) == exported.map(|(name, _)| name))
        .map(|known| known.1)
        .unwrap_or_default();
    outline
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outline_sees_through_comments_and_strings() {
        let source = r#"component Part { in property <int> hidden; }
            // export component Old { tag: "gone"; }
            export component Main { in-out property <float> set_point; Text { text: "a \" tag: \"x\"; }"; } Gauge { tag: "t"; name: "w" + n; } }"#;
        let outline = outline(source);
        assert_eq!(outline.component.as_deref(), Some("Main"));
        assert_eq!(
            outline.root.properties,
            [Property { name: "set-point".into(), kind: "float".into(), takes: true, gives: true }]
        );
        let found: Vec<_> = outline
            .literals
            .iter()
            .map(|literal| (&*literal.element, &*literal.property, &source[literal.span.clone()]))
            .collect();
        assert_eq!((found, outline.computes_names), (vec![("Gauge", "tag", "t")], true));
    }

    #[test]
    fn a_file_cut_short_anywhere_has_an_outline() {
        let source = "export component Ü { /* é */ Gauge { tag: \"ç\\\"\"; } }";
        assert!(source.char_indices().all(|(cut, _)| outline(&source[..cut]).literals.is_empty()));
    }
}
