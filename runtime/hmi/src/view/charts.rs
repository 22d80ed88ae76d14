//! The charts that are on show. Each keeps its finished intervals, so that following the present reads no disk.

use super::binding::{Binding, Tie, words};
use super::paths::{self, Frame};
use super::values::{Feed, as_number, as_text, list, record, string};
use super::{series::Series, shell::Shell, wall};
use slint_interpreter::{Struct, Value as Slint};
use vigia_core::{Timestamp, axis, plant::Plant, time::local};
use vigia_store::{Bucket, anomalies, anomaly_margin, extent};

pub const MAX_PENS: usize = 6;
/// The pixels that one interval of a line takes.
const GRAIN: f64 = 2.0;
/// An interval is final once this many milliseconds have passed, in which late samples have arrived.
const SETTLED: i64 = 1000;

/// The items of a comma-separated list.
pub fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|item| !item.is_empty())
}

struct Pen {
    tie: Tie,
    /// Its tag, or nothing if an adapter feeds it.
    tag: String,
    buckets: Vec<Bucket>,
}

struct Chart {
    key: usize,
    feed: Feed,
    pens: Vec<Pen>,
    frame: Frame,
    span: i64,
    /// Its right edge, unless it follows the present.
    end: Option<i64>,
    has_bars: bool,
    /// The milliseconds in an interval.
    grain: i64,
    fixed_range: Option<(f64, f64)>,
    drawn: i64,
}

#[derive(Default)]
pub struct Charts {
    shown: Vec<Chart>,
    pub series: Series,
    /// Another tag is charted, so the subscription must change.
    pub resubscribe: bool,
}

impl Charts {
    /// The model of a chart that a screen asks for.
    pub fn open(&mut self, shell: &Shell, request: &Struct) -> Slint {
        let number = |field| as_number(request.get_field(field));
        let (name, tags) = (as_text(request.get_field("name")), as_text(request.get_field("tags")));
        let named = Binding::new(shell.plant(), &name, "").main().cloned().map(|tie| (tie, ""));
        let tagged =
            items(&tags).filter_map(|tag| Some((Binding::new(shell.plant(), "", tag).value?, tag)));
        let pens: Vec<Pen> = named
            .into_iter()
            .chain(tagged)
            .take(MAX_PENS)
            .map(|(tie, tag)| Pen { tie, tag: tag.into(), buckets: Vec::new() })
            .collect();
        for pen in &pens {
            self.follow(shell, &pen.tie);
        }
        let (width, span, interval) = (
            number("width").clamp(2.0, 16_384.0),
            (number("span") as i64).clamp(1000, 1 << 42),
            number("interval") as i64,
        );
        self.shown.retain(|chart| chart.feed.is_held());
        let mut chart = Chart {
            key: self.shown.last().map_or(1, |last| last.key + 1),
            feed: Feed::new(Slint::Void),
            pens,
            frame: Frame {
                width,
                height: number("height").max(4.0),
                from: 0,
                to: 1,
                range: (0.0, 1.0),
            },
            span,
            end: Some(number("end") as i64).filter(|end| *end > 0),
            has_bars: interval > 0,
            grain: interval.max((span as f64 * GRAIN / width).ceil() as i64),
            fixed_range: Some((number("min"), number("max"))).filter(|range| range.0 < range.1),
            drawn: 0,
        };
        chart.redraw(shell, &self.series, wall().millis());
        let model = chart.feed.model();
        self.shown.push(chart);
        model
    }

    /// Keeps a tag's recent past from now on.
    pub fn follow(&mut self, shell: &Shell, tie: &Tie) {
        if self.series.follow(&tie.name) {
            if let Ok(status) = shell.handle().status(&tie.name) {
                self.series.add(&status);
            }
            self.resubscribe = true;
            shell.wake();
        }
    }

    /// Redraws each chart that follows the present, once it has moved by an interval.
    pub fn tend(&mut self, shell: &Shell, all: bool) {
        let now = wall().millis();
        self.shown.retain(|chart| chart.feed.is_held());
        for chart in &mut self.shown {
            if all || (chart.end.is_none() && (now - chart.drawn).abs() >= chart.grain.min(2000)) {
                chart.redraw(shell, &self.series, now);
            }
        }
    }

    /// The time at a fraction of a chart's width, and each pen's value there.
    pub fn cursor(&self, shell: &Shell, key: usize, at: f64) -> Slint {
        let Some(chart) = self.shown.iter().find(|chart| chart.key == key) else { return list([]) };
        let time = chart.frame.from + (at * chart.span as f64) as i64;
        let reading = |pen: &Pen| {
            let shown = |x: f64| match pen.tie.states(shell.plant()) {
                Some(states) => states.words(&x.into()).to_string(),
                None => words(&x.into(), pen.tie.decimals(shell.plant()), false),
            };
            match pen
                .buckets
                .iter()
                .find(|bucket| (0..chart.grain).contains(&(time - bucket.start.millis())))
                .and_then(|bucket| bucket.range)
            {
                Some((min, max)) if shown(min) != shown(max) => {
                    format!("{} … {}", shown(min), shown(max))
                }
                Some((value, _)) => shown(value),
                None => "—".into(),
            }
        };
        list(
            std::iter::once(
                local(Timestamp::from_millis(time))
                    .format(vigia_core::time::DATE_AND_TIME)
                    .to_string(),
            )
            .chain(chart.pens.iter().map(reading))
            .map(string),
        )
    }
}

impl Chart {
    fn redraw(&mut self, shell: &Shell, series: &Series, now: i64) {
        let (grain, until) = (self.grain, self.end.unwrap_or(now).min(now));
        // Intervals begin at round local times, so they stay the same as the chart moves.
        let zone =
            i64::from(local(Timestamp::from_millis(until)).offset().local_minus_utc()) * 1000;
        let floor = |time: i64| (time + zone).div_euclid(grain) * grain - zone;
        let to = floor(until) + grain;
        let first = floor(to - self.span);
        for pen in &mut self.pens {
            let drawn = if now < self.drawn { i64::MIN } else { self.drawn.min(until) };
            pen.buckets.retain(|bucket| {
                bucket.start.millis() >= first && bucket.start.millis() + grain + SETTLED <= drawn
            });
            let from = Timestamp::from_millis(
                pen.buckets.last().map_or(first, |last| last.start.millis() + grain),
            );
            let has_history = shell.plant().tag(pen.tie.tag).details.history.is_some();
            pen.buckets.extend(series.reduce(
                &pen.tie,
                from,
                Timestamp::from_millis(until + 1),
                grain,
                || has_history.then(|| shell.history()).flatten(),
            ));
        }
        (self.drawn, self.frame.from, self.frame.to) = (now, to - self.span, to);
        self.feed.set(self.draw(shell));
    }

    /// Pens with the same unit share an axis. Those with none share one only if their ranges are the same.
    fn scales(&self, plant: &Plant) -> Vec<(usize, (f64, f64))> {
        let family = |pen: &Pen| {
            (pen.tie.unit(plant), pen.tie.range(plant).filter(|_| pen.tie.unit(plant).is_empty()))
        };
        let mut families = Vec::new();
        let scale = |pen: &Pen| {
            let axis =
                families.iter().position(|known| *known == family(pen)).unwrap_or(families.len());
            families.extend((axis == families.len()).then(|| family(pen)));
            let kin = || self.pens.iter().filter(|other| family(other) == family(pen));
            let seen = extent(kin().flat_map(|pen| &pen.buckets));
            let declared = kin()
                .filter_map(|pen| pen.tie.range(plant))
                .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
            let range = match (declared, seen) {
                (Some(range), Some(seen)) if seen.0 < range.0 || seen.1 > range.1 => {
                    axis::round_range((seen.0.min(range.0), seen.1.max(range.1)))
                }
                (Some(range), _) => range,
                (None, seen) => seen.map_or((0.0, 1.0), axis::round_range),
            };
            (axis, self.fixed_range.filter(|_| axis == 0).unwrap_or(range))
        };
        self.pens.iter().map(scale).collect()
    }

    fn draw(&self, shell: &Shell) -> Slint {
        let plant = shell.plant();
        let scales = self.scales(plant);
        let mark = |at: f64, text: String| record([("at", at.into()), ("text", string(text))]);
        let on_axis = |axis: usize| {
            self.pens
                .iter()
                .zip(&scales)
                .find(|(_, scale)| scale.0 == axis)
                .map(|(pen, scale)| (pen, Frame { range: scale.1, ..self.frame }))
        };
        let ticks = |axis| {
            list(on_axis(axis).into_iter().flat_map(|(_, frame)| {
                axis::values(frame.range, (frame.height / 28.0) as usize)
                    .into_iter()
                    .map(move |(x, text)| mark(frame.y(x), text))
            }))
        };

        let [mut whiskers, mut diamonds] = <[String; 2]>::default();
        let mut pens = Vec::new();
        for (pen, &(axis, range)) in self.pens.iter().zip(&scales) {
            let frame = Frame { range, ..self.frame };
            let path;
            if self.has_bars {
                let found =
                    anomalies(&pen.buckets, anomaly_margin(plant, pen.tie.tag, &pen.buckets));
                [path, whiskers, diamonds] = paths::bars(&pen.buckets, self.grain, &found, &frame);
            } else {
                path = paths::line(&pen.buckets, self.grain, &frame);
            }
            pens.push(record([
                ("path", string(path)),
                ("title", string(pen.tie.title(plant))),
                ("tag", string(&pen.tag)),
                ("unit", string(pen.tie.unit(plant))),
                (
                    "scale",
                    string(if axis < 2 {
                        ["", " →"][axis].into()
                    } else {
                        format!(" ({} … {})", range.0, range.1)
                    }),
                ),
                ("simulated", pen.buckets.iter().any(|bucket| bucket.simulated).into()),
                (
                    "last",
                    pen.buckets.last().and_then(Bucket::mean).map_or(-1.0, |x| frame.y(x)).into(),
                ),
            ]));
        }
        let limits = on_axis(0).into_iter().flat_map(|(pen, frame)| {
            let inside = pen
                .tie
                .limits(shell)
                .into_iter()
                .filter(move |limit| (frame.range.0..=frame.range.1).contains(&limit.0));
            inside.map(move |(x, high)| {
                mark(frame.y(x), format!("{} {x}", if high { "▲" } else { "▼" }))
            })
        });
        let (from, to) =
            (Timestamp::from_millis(self.frame.from), Timestamp::from_millis(self.frame.to));
        let times = axis::times(from, to, (self.frame.width / 70.0) as usize)
            .into_iter()
            .map(|(time, text)| (self.frame.x(time.millis()), text));
        record([
            ("key", (self.key as f64).into()),
            ("pens", list(pens)),
            ("left", ticks(0)),
            ("right", ticks(1)),
            ("unit", string(on_axis(0).map_or("", |(pen, _)| pen.tie.unit(plant)))),
            (
                "times",
                list(
                    times
                        .filter(|(x, _)| *x < self.frame.width - 14.0)
                        .map(|(x, text)| mark(x, text)),
                ),
            ),
            ("limits", list(limits)),
            ("anomalies", string(diamonds)),
            ("whiskers", string(whiskers)),
            ("is-empty", self.pens.iter().all(|pen| extent(&pen.buckets).is_none()).into()),
        ])
    }
}
