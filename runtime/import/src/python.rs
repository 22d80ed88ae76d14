//! The little Python that ESSA's files hold, read as data: one call or one dictionary, of literals and names.

/// `Name(1, key="value")`, with quotes taken off its values.
#[derive(Debug, PartialEq)]
pub(super) struct Call<'a> {
    pub name: &'a str,
    /// Each with its key, which is empty if it has none.
    pub arguments: Vec<(&'a str, &'a str)>,
}

impl<'a> Call<'a> {
    /// An argument by its key.
    pub fn get(&self, key: &str) -> Option<&'a str> {
        let found = self.arguments.iter().find(|argument| argument.0.eq_ignore_ascii_case(key));
        found.map(|argument| argument.1)
    }

    /// An argument by its key, or by its place if it has none.
    pub fn get_at(&self, key: &str, place: usize) -> Option<&'a str> {
        let unkeyed = self.arguments.get(place).filter(|argument| argument.0.is_empty());
        self.get(key).or(unkeyed.map(|argument| argument.1))
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || "_.+-".contains(c)
}

/// A quoted text, a number or a name, and what follows it.
fn atom(text: &str) -> Option<(&str, &str)> {
    let text = text.trim_start();
    let text = text.strip_prefix('u').filter(|rest| rest.starts_with(['"', '\''])).unwrap_or(text);
    let (value, rest) = match text.chars().next()? {
        quote @ ('"' | '\'') => text[1..].split_once(quote)?,
        first if is_word(first) => text.split_at(text.find(|c| !is_word(c)).unwrap_or(text.len())),
        _ => return None,
    };
    Some((value, rest.trim_start()))
}

/// Values with commas between them, each of which may have a key before `link`.
fn items(mut text: &str, link: char) -> Option<Vec<(&str, &str)>> {
    let mut items = Vec::new();
    while !text.trim().is_empty() {
        let (first, rest) = atom(text)?;
        let (item, rest) = match rest.strip_prefix(link) {
            Some(rest) => atom(rest).map(|(value, rest)| ((first, value), rest))?,
            None => (("", first), rest),
        };
        items.push(item);
        text = if rest.is_empty() { rest } else { rest.strip_prefix(',')? };
    }
    Some(items)
}

/// Reads a call. Anything that would have to be worked out gives `None`.
pub(super) fn call(text: &str) -> Option<Call<'_>> {
    let (name, rest) = text.trim().strip_suffix(')')?.split_once('(')?;
    let name = Some(name.trim()).filter(|name| name.chars().all(is_word))?;
    Some(Call { name, arguments: items(rest, '=')? })
}

/// Reads `{"key": value}`, or `dict(key=value)`.
pub(super) fn dictionary(text: &str) -> Option<Call<'_>> {
    match text.trim().strip_prefix('{') {
        Some(rest) => Some(Call { name: "dict", arguments: items(rest.strip_suffix('}')?, ':')? }),
        None => call(text).filter(|call| call.name == "dict"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn literals_are_read_and_code_is_not() {
        let read =
            call(" Link ( 1, board=uno , pin = 'a:0:i', name=u\"a, b)\", min=-1.5e3,) ").unwrap();
        let expected =
            [("", "1"), ("board", "uno"), ("pin", "a:0:i"), ("name", "a, b)"), ("min", "-1.5e3")];
        assert_eq!((read.name, &read.arguments[..]), ("Link", &expected[..]));
        assert_eq!(dictionary("{'Cond1': 'Frio', \"Cond2\":2}").unwrap().get("cond2"), Some("2"));
        for code in
            ["__import__('os').system('x')", "Link(max=2*3)", "Link(f(1))", "Link('a", "a;b()"]
        {
            assert_eq!(call(code), None, "{code}");
        }
    }
}
