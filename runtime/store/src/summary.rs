//! What a run of one tag's samples comes to. The summaries of two runs that follow each other give that of both.

use vigia_core::Sample;

/// A run with more values than this does not say how long it had each.
const MAX_STATES: usize = 16;

/// One value of a run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stay {
    pub value: f64,
    /// For how many milliseconds the run had it.
    pub time: i64,
    /// How often the run changed to it.
    pub entries: u64,
}

/// Each value holds until the next sample, so the last sample has no time in it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Summary {
    /// The times of the first and the last sample.
    pub start: i64,
    pub end: i64,
    /// The last sample's number and whether that is simulated, unless it is bad.
    pub current: Option<(f64, bool)>,
    /// The first and the last number that are not bad.
    pub ends: Option<(f64, f64)>,
    pub range: Option<(f64, f64)>,
    pub simulated: bool,
    /// The sum of each value times its milliseconds, and how many of those there are.
    pub weighted: f64,
    pub known: i64,
    /// How many numbers differ from the one before them in the run, and their sum.
    pub changes: u64,
    pub sum: f64,
    /// There are none if the run has too many values.
    pub stays: Option<Vec<Stay>>,
}

impl Summary {
    /// That of no sample yet, at the time of the first.
    pub fn beginning(time: i64) -> Self {
        Self {
            start: time,
            end: time,
            current: None,
            ends: None,
            range: None,
            simulated: false,
            weighted: 0.0,
            known: 0,
            changes: 0,
            sum: 0.0,
            stays: Some(Vec::new()),
        }
    }

    fn add_stay(&mut self, more: Stay) {
        let Some(stays) = &mut self.stays else { return };
        match stays.iter().position(|stay| stay.value == more.value) {
            Some(index) => {
                stays[index].time += more.time;
                stays[index].entries += more.entries;
            }
            None if stays.len() < MAX_STATES => stays.push(more),
            None => self.stays = None,
        }
    }

    fn hold_until(&mut self, time: i64) {
        if let Some((value, _)) = self.current {
            let held = time - self.end;
            self.weighted += value * held as f64;
            self.known += held;
            self.add_stay(Stay { value, time: held, entries: 0 });
        }
        self.end = time;
    }

    /// Goes on to numbers that begin and end so, within this range.
    fn go_on(&mut self, (first, last): (f64, f64), (min, max): (f64, f64)) {
        if self.ends.is_some_and(|ends| ends.1 != first) {
            self.changes += 1;
            self.sum += first;
            self.add_stay(Stay { value: first, time: 0, entries: 1 });
        }
        self.ends = Some((self.ends.map_or(first, |ends| ends.0), last));
        self.range =
            Some(self.range.map_or((min, max), |range| (range.0.min(min), range.1.max(max))));
    }

    /// Adds the next sample.
    pub fn add(&mut self, sample: &Sample) {
        self.hold_until(sample.time.millis());
        self.current = sample.number().map(|x| (x, sample.is_simulated()));
        if let Some((x, simulated)) = self.current {
            self.go_on((x, x), (x, x));
            self.simulated |= simulated;
        }
    }

    /// Adds the next run.
    pub fn append(&mut self, next: &Self) {
        self.hold_until(next.start);
        if let Some((ends, range)) = next.ends.zip(next.range) {
            self.go_on(ends, range);
        }
        self.end = next.end;
        self.current = next.current;
        self.simulated |= next.simulated;
        self.weighted += next.weighted;
        self.known += next.known;
        self.changes += next.changes;
        self.sum += next.sum;
        match &next.stays {
            Some(stays) => stays.iter().for_each(|stay| self.add_stay(*stay)),
            None => self.stays = None,
        }
    }

    /// Its stay at a value, if that can be told.
    pub fn stay(&self, value: f64) -> Option<Stay> {
        let is_outside = self.range.is_none_or(|(min, max)| !(min..=max).contains(&value));
        let stays = self.stays.as_deref().or(is_outside.then_some(&[]))?;
        Some(stays.iter().copied().find(|stay| stay.value == value).unwrap_or(Stay {
            value,
            time: 0,
            entries: 0,
        }))
    }

    /// As words of eight bytes. This is part of the stored format: see `docs/history.md`.
    pub fn to_bytes(&self) -> Vec<u8> {
        let marks = [
            self.current.is_some(),
            self.current.is_some_and(|own| own.1),
            self.ends.is_some(),
            self.simulated,
            self.stays.is_some(),
        ];
        let marks = marks.iter().rfold(0, |bits, mark| bits << 1 | u64::from(*mark));
        let (ends, range) = (self.ends.unwrap_or_default(), self.range.unwrap_or_default());
        let mut words = vec![
            marks,
            self.start.cast_unsigned(),
            self.end.cast_unsigned(),
            self.known.cast_unsigned(),
            self.changes,
        ];
        words.extend([ends.0, ends.1, range.0, range.1, self.weighted, self.sum].map(f64::to_bits));
        for stay in self.stays.iter().flatten() {
            words.extend([stay.value.to_bits(), stay.time.cast_unsigned(), stay.entries]);
        }
        words.into_iter().flat_map(u64::to_le_bytes).collect()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let words: Vec<u64> =
            bytes.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word)).collect();
        let ([marks, start, end, known, changes], rest) = words.split_first_chunk()?;
        let (reals, stays) = rest.split_first_chunk()?;
        let [first, last, min, max, weighted, sum] = reals.map(f64::from_bits);
        let has = |mark: u8| marks >> mark & 1 == 1;
        let stay = |[value, time, entries]: &[u64; 3]| Stay {
            value: f64::from_bits(*value),
            time: time.cast_signed(),
            entries: *entries,
        };
        Some(Self {
            start: start.cast_signed(),
            end: end.cast_signed(),
            current: has(0).then_some((last, has(1))),
            ends: has(2).then_some((first, last)),
            range: has(2).then_some((min, max)),
            simulated: has(3),
            weighted,
            known: known.cast_signed(),
            changes: *changes,
            sum,
            stays: has(4).then(|| stays.as_chunks().0.iter().map(stay).collect()),
        })
    }
}
