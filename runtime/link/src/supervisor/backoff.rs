//! The pauses between tries to connect.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::time::Duration;
use vigia_core::generator::mix;

/// A pause begins at a quarter of the longest and doubles. Each is up to a fifth shorter by chance, so that
/// a thousand links that are lost together are not all tried at one moment.
pub struct Backoff {
    longest: Duration,
    failures: u32,
    chance: u64,
}

impl Backoff {
    /// Links that differ in `identity` have other pauses.
    pub fn new(longest: Duration, identity: impl Hash) -> Self {
        let chance = BuildHasherDefault::<DefaultHasher>::default().hash_one(identity);
        Self { longest, failures: 0, chance }
    }

    /// The pause after one more failure.
    pub fn next_pause(&mut self) -> Duration {
        let pause = self.longest / (4 >> self.failures.min(2));
        self.failures = self.failures.saturating_add(1);
        self.chance = mix(self.chance.wrapping_add(1));
        pause - pause * (self.chance % 200) as u32 / 1000
    }

    /// The other end has answered.
    pub fn reset(&mut self) {
        self.failures = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_the_longest_and_differ_between_links() {
        let pauses = |identity| {
            let mut backoff = Backoff::new(Duration::from_secs(1), identity);
            [(); 5].map(|()| backoff.next_pause().as_millis())
        };
        for (pause, most) in pauses("a").into_iter().zip([250, 500, 1000, 1000, 1000]) {
            assert!((most * 4 / 5..=most).contains(&pause), "{pause} of {most}");
        }
        assert_ne!(pauses("a"), pauses("b"));
    }
}
