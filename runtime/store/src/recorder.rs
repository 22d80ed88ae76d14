//! Chooses which samples go into history, and marks where history has gaps.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use vigia_core::alarm::AlarmEvent;
use vigia_core::{Quality, Sample, Text, Timestamp, Value, tag::Recording, time::millis};

/// The most samples that a tag holds for the time before an alarm.
const MAX_BEFORE_ALARM: usize = 10_000;

pub(crate) type Chosen = Vec<(Arc<str>, Sample)>;

/// A sample that says that nothing is known from this time on.
pub(crate) fn gap(time: Timestamp, why: &str) -> Sample {
    Sample::new(None, Quality::Bad(why.into()), time)
}

fn at(sample: &Sample, time: Timestamp) -> Sample {
    Sample::new(sample.value.clone(), sample.quality.clone(), time)
}

#[derive(Default)]
struct Track {
    rule: Recording,
    /// The last sample that passed the deadband and the interval.
    passed: Option<Sample>,
    /// A later one that waits for the interval to end.
    held: Option<Sample>,
    /// For history around alarms: the recent past, the active alarms, and when recording stops.
    before: VecDeque<Sample>,
    active: HashSet<Arc<str>>,
    stops: Option<Timestamp>,
}

impl Track {
    fn offer(&mut self, name: &Arc<str>, sample: Sample, chosen: &mut Chosen) {
        self.tick(name, sample.time, chosen);
        self.held = None;
        let Some(last) = self
            .passed
            .as_ref()
            .filter(|last| last.quality == sample.quality && last.time <= sample.time)
        else {
            return self.pass(name, sample, chosen);
        };
        let is_switch = matches!(sample.value, Some(Value::Bool(_)));
        let moved = is_switch
            || sample
                .number()
                .zip(last.number())
                .is_none_or(|(new, old)| (new - old).abs() >= self.rule.deadband);
        if moved && sample.time.millis() - last.time.millis() < millis(self.rule.interval) {
            self.held = Some(sample);
        } else if moved {
            self.pass(name, sample, chosen);
        }
    }

    fn pass(&mut self, name: &Arc<str>, sample: Sample, chosen: &mut Chosen) {
        self.passed = Some(sample.clone());
        match self.rule.around_alarm {
            Some(margin) if self.active.is_empty() && self.stops.is_none() => {
                self.before.push_back(sample);
                self.forget_before(
                    self.before[self.before.len() - 1].time.millis() - millis(margin),
                );
            }
            _ => chosen.push((name.clone(), sample)),
        }
    }

    /// Keeps one sample from before a time, since it gives the value at that time.
    fn forget_before(&mut self, time: i64) {
        while self.before.len() > MAX_BEFORE_ALARM
            || self.before.get(1).is_some_and(|second| second.time.millis() <= time)
        {
            self.before.pop_front();
        }
    }

    /// Stores the sample that waits for its interval, since no tick will.
    fn flush(&mut self, name: &Arc<str>, chosen: &mut Chosen) {
        if let Some(held) = self.held.take() {
            self.pass(name, held, chosen);
        }
    }

    fn tick(&mut self, name: &Arc<str>, now: Timestamp, chosen: &mut Chosen) {
        let due = Timestamp::from_millis(
            self.passed.as_ref().map_or(0, |last| last.time.millis()) + millis(self.rule.interval),
        );
        if let Some(held) = self.held.take_if(|_| due < now) {
            self.pass(name, at(&held, due), chosen);
        }
        if let Some(stopped) = self.stops.take_if(|stops| *stops < now) {
            chosen.push((name.clone(), gap(stopped, "not recorded between alarms")));
            self.before.extend(self.passed.as_ref().map(|last| at(last, stopped)));
        }
    }
}

fn gist(sample: &Sample) -> Result<(Value, bool), Text> {
    match (&sample.quality, &sample.value) {
        (Quality::Bad(why), _) => Err(why.clone()),
        (_, value) => Ok((value.clone().ok_or_else(Text::default)?, sample.is_simulated())),
    }
}

/// What is remembered of a tag.
enum Tracked {
    /// All its samples are stored, as those of most tags are. This is what the last one said: a value and whether it
    /// is simulated, or why there was none.
    Plain(Result<(Value, bool), Text>),
    Filtered(Box<Track>),
}

#[derive(Default)]
pub(crate) struct Recorder {
    tracks: HashMap<Arc<str>, Tracked>,
    pub chosen: Chosen,
}

impl Recorder {
    /// How many tags it records.
    pub fn tags(&self) -> usize {
        self.tracks.len()
    }

    pub fn sample(&mut self, name: Arc<str>, rule: Recording, sample: Sample) {
        let is_plain = rule == Recording::default();
        match self.tracks.get_mut(&name) {
            Some(Tracked::Filtered(track)) => {
                if track.rule != rule {
                    track.flush(&name, &mut self.chosen);
                    track.rule = rule;
                }
                track.offer(&name, sample, &mut self.chosen);
            }
            Some(Tracked::Plain(last)) if is_plain => {
                *last = gist(&sample);
                self.chosen.push((name, sample));
            }
            None if is_plain => {
                self.tracks.insert(name.clone(), Tracked::Plain(gist(&sample)));
                self.chosen.push((name, sample));
            }
            _ => {
                let mut track = Box::new(Track { rule, ..Track::default() });
                track.offer(&name, sample, &mut self.chosen);
                self.tracks.insert(name, Tracked::Filtered(track));
            }
        }
    }

    pub fn alarm(&mut self, event: &AlarmEvent) {
        let Some((name, Tracked::Filtered(track))) =
            event.status.tag.as_ref().and_then(|tag| Some((tag, self.tracks.get_mut(tag)?)))
        else {
            return;
        };
        let Some(margin) = track.rule.around_alarm.map(millis) else { return };
        if event.status.active {
            track.tick(name, event.time, &mut self.chosen);
            let begins = Timestamp::from_millis(event.time.millis() - margin);
            track.forget_before(begins.millis());
            self.chosen.extend(
                track
                    .before
                    .drain(..)
                    .map(|sample| (name.clone(), at(&sample, sample.time.max(begins)))),
            );
            track.active.insert(event.status.alarm.clone());
            track.stops = None;
        } else if track.active.remove(&event.status.alarm) && track.active.is_empty() {
            track.stops = Some(Timestamp::from_millis(event.time.millis() + margin));
        }
    }

    pub fn tick(&mut self, now: Timestamp) {
        for (name, tracked) in &mut self.tracks {
            if let Tracked::Filtered(track) = tracked {
                track.tick(name, now, &mut self.chosen);
            }
        }
    }

    /// Goes on under new names, with what is not yet committed too.
    pub fn rename(&mut self, new_names: &HashMap<Arc<str>, Arc<str>>) {
        for (old, new) in new_names {
            if let Some(track) = self.tracks.remove(old) {
                self.tracks.insert(new.clone(), track);
            }
        }
        for (name, _) in &mut self.chosen {
            if let Some(new) = new_names.get(name) {
                *name = new.clone();
            }
        }
    }

    /// Ends one tag's history.
    pub fn end(&mut self, name: &Arc<str>, time: Timestamp) {
        let Some(tracked) = self.tracks.remove(name) else { return };
        if let Tracked::Filtered(mut track) = tracked {
            track.flush(name, &mut self.chosen);
        }
        self.chosen.push((name.clone(), gap(time, "no longer recorded")));
    }

    /// The plant stops, so no sample may wait for its interval.
    pub fn flush(&mut self) {
        for (name, tracked) in &mut self.tracks {
            if let Tracked::Filtered(track) = tracked {
                track.flush(name, &mut self.chosen);
            }
        }
    }

    /// Marks a gap in every tag's history, after which each takes up its last value again.
    pub fn interrupt(&mut self, from: Timestamp, until: Timestamp, why: &str) {
        let gap = gap(from, why);
        for (name, tracked) in &mut self.tracks {
            match tracked {
                Tracked::Plain(last) => {
                    let last = match last.clone() {
                        Ok((value, simulated)) => {
                            Sample::new(Some(value), Quality::usable(simulated), until)
                        }
                        Err(why) => Sample::new(None, Quality::Bad(why), until),
                    };
                    self.chosen.extend([(name.clone(), gap.clone()), (name.clone(), last)]);
                }
                Tracked::Filtered(track) => {
                    if track.held.as_ref().is_some_and(|held| held.time < from) {
                        track.flush(name, &mut self.chosen);
                    }
                    let last = track.held.take().or(track.passed.take());
                    track.pass(name, gap.clone(), &mut self.chosen);
                    if let Some(last) = last {
                        track.pass(name, at(&last, until), &mut self.chosen);
                    }
                }
            }
        }
    }
}
