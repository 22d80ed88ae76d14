//! How many bytes go in one request: about what the line carries in a few seconds.

use std::time::Duration;

const LEAST: usize = 1 << 10;
/// It starts low, so that a slow line works from the first request.
const FIRST: usize = 32 << 10;
const MOST: usize = 1 << 20;
const AIM: Duration = Duration::from_secs(4);

pub struct Budget(usize);

impl Default for Budget {
    fn default() -> Self {
        Self(FIRST)
    }
}

impl Budget {
    pub fn bytes(&self) -> usize {
        self.0
    }

    /// Notes how long a request took. One that was small and quick shows nothing about the line.
    pub fn took(&mut self, bytes: usize, time: Duration) {
        if time > AIM {
            self.0 = (bytes.min(self.0) / 2).max(LEAST);
        } else if time < AIM / 2 {
            self.0 = self.0.max(bytes * 2).min(MOST);
        }
    }

    /// Notes that a request got no answer in time.
    pub fn timed_out(&mut self) {
        self.0 = (self.0 / 8).clamp(LEAST, FIRST);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time of the last of twenty full requests on a line of this many bytes a second.
    fn settle(budget: &mut Budget, rate: f64) -> Duration {
        let mut time = Duration::ZERO;
        for _ in 0..20 {
            time = Duration::from_secs_f64(budget.bytes() as f64 / rate);
            budget.took(budget.bytes(), time);
        }
        time
    }

    #[test]
    fn requests_shrink_on_a_slow_line_and_grow_again_on_a_fast_one() {
        let mut budget = Budget::default();
        settle(&mut budget, 1e7);
        assert_eq!(budget.bytes(), MOST);
        budget.timed_out();
        assert!(budget.bytes() <= FIRST);
        assert!(settle(&mut budget, 1200.0) <= AIM);
        settle(&mut budget, 1e7);
        assert_eq!(budget.bytes(), MOST);
    }
}
