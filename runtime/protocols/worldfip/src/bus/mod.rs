//! Plans a WorldFIP bus. There is no driver for one.
//!
//! The arbiter's table is a list of elementary cycles. Each begins with its periodic variables, and what
//! is left of it serves the urgent queue and then the normal one. A station can ask for aperiodic service
//! only in one of its periodic replies; the arbiter then fetches its list, and then each variable on it.

mod simulation;

use std::time::Duration;
use vigia_core::schedule::{Class, Cost, cycles, rank};

/// The most elementary cycles that are laid out. The worst come first, when everything falls due at once.
const MOST_CYCLES: usize = 20_000;

/// One variable.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Variable {
    /// The station that produces it.
    pub station: usize,
    /// Its kind of traffic.
    pub class: Class,
    /// Its length.
    pub bytes: usize,
    /// Its period, or its deadline if it is aperiodic. It is asked for at most once in that time.
    pub time: Duration,
}

/// A bus and its traffic.
#[derive(Clone, Debug, PartialEq)]
pub struct Bus {
    /// The time of one bit.
    pub bit: Duration,
    /// The silence between two frames.
    pub turnaround: Duration,
    /// The stations' names.
    pub stations: Vec<String>,
    /// What they produce.
    pub variables: Vec<Variable>,
}

/// The arbiter's table.
pub struct Table {
    /// The elementary cycle.
    pub cycle: Duration,
    /// The macro-cycle, unless it is over a year.
    pub macro_cycle: Option<Duration>,
    /// For each cycle that is laid out, its periodic variables in order.
    pub cycles: Vec<Vec<u32>>,
    /// The variables that miss their period.
    pub missed: Vec<usize>,
}

/// How long one station's aperiodic variables of one class can take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Response {
    /// The station.
    pub station: usize,
    /// Urgent or normal.
    pub class: Class,
    /// The shortest of their deadlines.
    pub deadline: Duration,
    /// By the paper's formula, which leaves out the periodic window and so is no safe bound.
    pub paper: Duration,
    /// Our bound, if there is one.
    pub bound: Option<Duration>,
}

impl Bus {
    fn cost(&self) -> Cost {
        // A question of 64 bits, a reply of 48 and its data, and two turnarounds.
        Cost { fixed: self.bit * 112 + self.turnaround * 2, per_byte: self.bit * 8 }
    }

    /// The time of one transaction with this many bytes.
    pub fn transaction(&self, bytes: usize) -> Duration {
        self.cost().of(bytes)
    }

    /// The share of such a transaction that is data.
    pub fn efficiency(&self, bytes: usize) -> f64 {
        (self.bit * 8 * bytes as u32).div_duration_f64(self.transaction(bytes))
    }

    /// The fetching of a list, which names each variable in two bytes.
    fn list(&self, variables: usize) -> Duration {
        self.transaction(2 * variables)
    }

    fn of(
        &self,
        class: Class,
        station: Option<usize>,
    ) -> impl Iterator<Item = (usize, &Variable)> + Clone {
        self.variables.iter().enumerate().filter(move |(_, variable)| {
            variable.class == class && station.is_none_or(|station| station == variable.station)
        })
    }

    /// The time of these variables' transactions.
    pub fn window(&self, variables: &[u32]) -> Duration {
        variables.iter().map(|index| self.transaction(self.variables[*index as usize].bytes)).sum()
    }

    /// The share of the bus that periodic traffic needs.
    pub fn periodic_load(&self) -> f64 {
        self.of(Class::Periodic, None)
            .map(|(_, variable)| self.transaction(variable.bytes).div_duration_f64(variable.time))
            .sum()
    }

    /// Lays out the table. What does not fit in a cycle waits for the next, in its order.
    pub fn table(&self) -> Table {
        let (cycle, macro_cycle) =
            cycles(self.of(Class::Periodic, None).map(|(_, variable)| variable.time));
        let count = macro_cycle
            .map_or(MOST_CYCLES as u128, |whole| whole.as_nanos() / cycle.as_nanos().max(1))
            .min(MOST_CYCLES as u128) as u32;
        let mut waiting: Vec<(Duration, Duration, usize)> = self
            .of(Class::Periodic, None)
            .map(|(index, variable)| (variable.time, Duration::ZERO, index))
            .collect();
        waiting.sort_by_key(|(period, due, _)| rank(*period, *due));
        let mut table = Table { cycle, macro_cycle, cycles: Vec::new(), missed: Vec::new() };
        for now in (0..count).map(|n| cycle * n) {
            let (mut used, mut placed) = (Duration::ZERO, Vec::new());
            for (period, due, index) in waiting.iter_mut().filter(|(_, due, _)| *due <= now) {
                used += self.transaction(self.variables[*index].bytes);
                if used <= cycle {
                    placed.push(*index as u32);
                } else if *due + *period > now + cycle {
                    continue;
                } else if !table.missed.contains(index) {
                    table.missed.push(*index);
                }
                *due += *period;
            }
            table.cycles.push(placed);
        }
        table
    }

    /// The longest between the ends of two of a station's periodic replies, in which it cannot ask.
    fn dead_interval(&self, table: &Table, station: usize) -> Option<Duration> {
        let mut replies = Vec::new();
        for (n, placed) in (0..).zip(&table.cycles) {
            let mut end = table.cycle * n;
            for variable in placed.iter().map(|index| &self.variables[*index as usize]) {
                end += self.transaction(variable.bytes);
                replies.extend((variable.station == station).then_some(end));
            }
        }
        let whole = table.cycle * table.cycles.len() as u32;
        let around = *replies.first()? + whole - *replies.last()?;
        let longest = replies.windows(2).map(|pair| pair[1] - pair[0]).chain([around]).max()?;
        // Of a table that was cut short, only what the periods promise is known.
        let promised =
            self.of(Class::Periodic, Some(station)).map(|(_, variable)| variable.time * 2).min();
        if table.macro_cycle == Some(whole) { Some(longest) } else { promised }
    }

    /// The time to fetch and serve all of a class's variables, of one station or of all.
    fn work(&self, class: Class, station: Option<usize>) -> Duration {
        let stations = (0..self.stations.len())
            .filter(|other| station.is_none_or(|station| station == *other));
        let lists = stations
            .map(|station| self.of(class, Some(station)).count())
            .filter(|count| *count > 0)
            .map(|count| self.list(count));
        lists
            .chain(self.of(class, station).map(|(_, variable)| self.transaction(variable.bytes)))
            .sum()
    }

    /// A request waits for a periodic reply, and then behind every other station and its own last list.
    /// Each cycle is taken to lose its longest periodic window, and a transaction that did not fit its end.
    fn bound(&self, table: &Table, station: usize, class: Class) -> Option<Duration> {
        let aperiodic = self.variables.iter().filter(|variable| variable.class != Class::Periodic);
        let longest = aperiodic
            .map(|variable| {
                self.transaction(variable.bytes)
                    .max(self.list(self.of(variable.class, Some(variable.station)).count()))
            })
            .max()?;
        let lost = table.cycles.iter().map(|placed| self.window(placed)).max()? + longest;
        let free = table
            .cycle
            .checked_sub(lost)
            .filter(|free| !free.is_zero() && table.missed.is_empty())?;
        let to_serve = |work: Duration| work + lost * work.div_duration_f64(free).ceil() as u32;
        // Urgent variables pass normal ones. Each comes once in its deadline, and may have been waiting.
        let passing = |time: Duration| -> Duration {
            let each = |(_, urgent): (usize, &Variable)| {
                (self.transaction(urgent.bytes) + self.list(1))
                    * (time.div_duration_f64(urgent.time).ceil() as u32 + 1)
            };
            self.of(Class::Urgent, None).filter(|_| class == Class::Normal).map(each).sum()
        };
        let own = self.work(class, None) + self.work(class, Some(station));
        let mut time = to_serve(own);
        while to_serve(own + passing(time)) > time {
            time = Some(to_serve(own + passing(time))).filter(|time| time.as_secs() < 3600)?;
        }
        Some(self.dead_interval(table, station)? + time)
    }

    /// The response of each station's aperiodic traffic.
    pub fn responses(&self, table: &Table) -> Vec<Response> {
        let transfers = |class| {
            self.of(class, None)
                .map(|(_, variable)| self.transaction(variable.bytes))
                .sum::<Duration>()
        };
        let mut responses = Vec::new();
        for station in 0..self.stations.len() {
            let mut paper = self
                .of(Class::Periodic, Some(station))
                .map(|(_, variable)| variable.time)
                .min()
                .unwrap_or_default();
            for class in [Class::Urgent, Class::Normal] {
                let own = self.of(class, Some(station));
                paper += transfers(class);
                if let Some(deadline) = own.clone().map(|(_, variable)| variable.time).min() {
                    paper += self.list(own.count());
                    responses.push(Response {
                        station,
                        class,
                        deadline,
                        paper,
                        bound: self.bound(table, station, class),
                    });
                }
            }
        }
        responses
    }
}
