//! Where a value is in a JSON message: `meters[1].power`, `probe["PM2.5"]` or `[0].v`.

use serde_json::Value as Json;
use std::fmt;

/// How many of a message's keys are named in a reason.
const SHOWN_KEYS: usize = 12;

/// Each step is a key, or the number of an item.
#[derive(Debug, PartialEq)]
pub(crate) struct Path(Vec<String>);

/// A key in quotes, and what follows its closing bracket.
fn quoted(text: &str) -> Option<(String, &str)> {
    let quote = text.chars().next().filter(|sign| "\"'".contains(*sign))?;
    let mut key = String::new();
    let mut letters = text[1..].chars();
    loop {
        match letters.next()? {
            '\\' => key.push(letters.next()?),
            letter if letter == quote => {
                return Some((key, letters.as_str().trim_start().strip_prefix(']')?));
            }
            letter => key.push(letter),
        }
    }
}

impl Path {
    /// Gives the path as far as it can be understood, and why it can never match, if it cannot.
    pub fn parse(text: &str) -> (Self, Option<&'static str>) {
        let mut rest = match text.strip_prefix('$') {
            Some(rest) if rest.is_empty() || rest.starts_with(['.', '[']) => rest,
            _ if text.starts_with('[') => text,
            _ => &format!(".{text}"),
        };
        let (mut steps, mut flaw) =
            (Vec::new(), text.starts_with("{{").then_some("it is a template, not a path"));
        while !rest.is_empty() {
            let step;
            let is_bracketed = rest.starts_with('[');
            if let Some(inside) = rest.strip_prefix('[') {
                if let Some((key, after)) = quoted(inside.trim_start()) {
                    steps.push(key);
                    rest = after;
                    continue;
                }
                if !inside.contains(']') || inside.starts_with(['"', '\'']) {
                    flaw = Some("a bracket or a quote is not closed");
                }
                (step, rest) = inside.split_once(']').unwrap_or((inside, ""));
            } else {
                let after = rest.strip_prefix('.').unwrap_or(rest);
                (step, rest) = after.split_at(after.find(['.', '[']).unwrap_or(after.len()));
                // As in `probe.["PM2.5"]`.
                if step.is_empty() && rest.starts_with('[') {
                    continue;
                }
            }
            flaw = flaw.or(flaw_of(step, is_bracketed));
            steps.push(step.replace(']', ""));
        }
        (Self(steps), flaw)
    }

    pub fn find<'a>(&self, message: &'a Json) -> Option<&'a Json> {
        self.0.iter().try_fold(message, step_into)
    }

    /// What a message has where the path leaves it.
    pub fn reached<'a>(&self, message: &'a Json) -> &'a Json {
        let mut reached = message;
        for step in &self.0 {
            let Some(next) = step_into(reached, step) else { break };
            reached = next;
        }
        reached
    }

    /// The same in words.
    pub fn keys_near(&self, message: &Json) -> String {
        match self.reached(message) {
            Json::Object(fields) if !fields.is_empty() => {
                let keys = fields.keys().take(SHOWN_KEYS).map(|key| format!("\"{key:.40}\""));
                format!("the keys {}", keys.collect::<Vec<_>>().join(", "))
            }
            Json::Array(items) => format!("a list of {}", items.len()),
            _ => "no keys".into(),
        }
    }
}

fn flaw_of(step: &str, is_bracketed: bool) -> Option<&'static str> {
    if step.is_empty() {
        Some("it has an empty step")
    } else if step == "*"
        || is_bracketed && (step.starts_with(['?', '-']) || step.contains([':', ',']))
    {
        Some("a path names one value, with no wildcard, filter or slice")
    } else if step.starts_with(['"', '\'']) {
        Some("quotes belong inside brackets")
    } else if step.contains(']') {
        Some("it has a stray bracket")
    } else {
        None
    }
}

fn step_into<'a>(json: &'a Json, step: &String) -> Option<&'a Json> {
    match json {
        Json::Array(items) => items.get(step.parse::<usize>().ok()?),
        _ => json.get(step),
    }
}

/// As a JSON pointer, which shows how the path was understood.
impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0
            .iter()
            .try_for_each(|step| write!(f, "/{}", step.replace('~', "~0").replace('/', "~1")))
    }
}
