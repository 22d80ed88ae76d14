//! The limit on failed logins.

/// Bars whoever fails to log in too often. `now` is on the monotonic clock.
pub struct LoginThrottle<K>(std::collections::HashMap<K, (u32, std::time::Duration)>);

impl<K> Default for LoginThrottle<K> {
    fn default() -> Self {
        Self(Default::default())
    }
}

impl<K: std::hash::Hash + Eq> LoginThrottle<K> {
    const TRIES: u32 = 5;
    const PAUSE: std::time::Duration = std::time::Duration::from_secs(60);
    const MOST_KNOWN: usize = 10_000;

    /// Counts a try before it is checked, so that many at once gain nothing.
    pub fn admit(&mut self, who: K, now: std::time::Duration) -> Result<(), String> {
        self.0.retain(|_, (_, first)| now < *first + Self::PAUSE);
        let is_crowded = self.0.len() >= Self::MOST_KNOWN && !self.0.contains_key(&who);
        match (!is_crowded).then(|| self.0.entry(who).or_insert((0, now))) {
            Some((tries, _)) if *tries < Self::TRIES => *tries += 1,
            _ => return Err("too many failed logins; wait a minute".into()),
        }
        Ok(())
    }

    /// Takes back the count of a try that was right.
    pub fn forgive(&mut self, who: &K) {
        if let Some((tries, _)) = self.0.get_mut(who) {
            *tries -= 1;
            // The minute begins at the first failure, and not at a login that was right.
            if *tries == 0 {
                self.0.remove(who);
            }
        }
    }
}
