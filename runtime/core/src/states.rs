//! Words for a tag's codes, as in `0=Stopped, 2=Running`.

use crate::Value;
use std::{fmt, str::FromStr, sync::Arc};

const MAX_STATES: usize = 256;
const MAX_WORDS: usize = 100;

/// Codes, each with its words, in the order in which they were written. False is 0, and true is 1.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct States(Vec<(i64, Arc<str>)>);

fn parse_code(text: &str) -> Option<i64> {
    match text.trim().to_ascii_lowercase().as_str() {
        "false" => Some(0),
        "true" => Some(1),
        code => code
            .strip_prefix("0x")
            .map_or(code.parse(), |digits| i64::from_str_radix(digits, 16))
            .ok(),
    }
}

impl FromStr for States {
    type Err = String;

    /// A comma that no code follows is part of the words.
    fn from_str(text: &str) -> Result<Self, String> {
        let mut states: Vec<(i64, String)> = Vec::new();
        for item in text.trim().trim_end_matches(',').split(',') {
            match (item.split_once('='), states.last_mut()) {
                (Some((code, words)), _) => {
                    let code = parse_code(code).ok_or_else(|| {
                        format!("write a whole number in place of \"{:.40}\"", code.trim())
                    })?;
                    states.push((code, words.into()));
                }
                (None, Some((_, words))) => *words += &format!(",{item}"),
                (None, None) => {
                    return Err("write codes and their words, as in 0=Stopped, 1=Running".into());
                }
            }
        }
        if states.len() > MAX_STATES {
            return Err(format!("write at most {MAX_STATES} codes"));
        }
        for (index, (code, words)) in states.iter().enumerate() {
            if !(1..=MAX_WORDS).contains(&words.trim().chars().count()) || words.contains('=') {
                return Err(format!(
                    "give {code} words of 1 to {MAX_WORDS} letters, and put a comma before the next code"
                ));
            } else if states[..index].iter().any(|earlier| earlier.0 == *code) {
                return Err(format!("list {code} only once"));
            }
        }
        Ok(Self(states.into_iter().map(|(code, words)| (code, words.trim().into())).collect()))
    }
}

impl States {
    /// Each code, with its words.
    pub fn iter(&self) -> impl Iterator<Item = (i64, &Arc<str>)> {
        self.0.iter().map(|(code, words)| (*code, words))
    }

    /// A value's words. One that is not listed is its number.
    pub fn words(&self, value: &Value) -> Arc<str> {
        let listed = self.iter().find(|(code, _)| value.as_f64() == Some(*code as f64));
        listed.map_or_else(|| value.to_string().into(), |(_, words)| words.clone())
    }

    /// The code that has these words, in any case, if only one has.
    pub fn code(&self, words: &str) -> Option<i64> {
        let wanted = words.trim().to_lowercase();
        let mut found = self.iter().filter(|(_, own)| own.to_lowercase() == wanted);
        found.next().filter(|_| found.next().is_none()).map(|(code, _)| code)
    }
}

impl fmt::Display for States {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let items: Vec<String> =
            self.iter().map(|(code, words)| format!("{code}={words}")).collect();
        f.write_str(&items.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{prelude::*, test_runner::RngSeed};

    #[test]
    fn codes_have_their_words_and_others_their_numbers() {
        let states: States = "false=Stopped, 0x2 = Running, fast,-1=Fault,".parse().unwrap();
        let words = [false.into(), 2.0.into(), (-1).into(), 7.into()]
            .map(|value: Value| states.words(&value).to_string());
        assert_eq!(words, ["Stopped", "Running, fast", "Fault", "7"]);
        assert_eq!([states.code(" fault"), states.code("7")], [Some(-1), None]);
        for wrong in ["", "Stopped", "a=b", "1=a, 1=b", "1=", "0=a 1=b"] {
            assert!(wrong.parse::<States>().is_err(), "{wrong}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn what_is_read_is_read_the_same_from_its_own_text(text in "(-?[0-9]{1,2}=[a-zé ]{0,3}[a-z],? ?){0,4}") {
            if let Ok(states) = text.parse::<States>() {
                prop_assert_eq!(states.to_string().parse(), Ok(states));
            }
        }
    }
}
