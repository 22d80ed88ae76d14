//! Runs the bus arbiter with seeded requests, to hold the analysis against.

use super::{Bus, Table};
use std::{collections::VecDeque, time::Duration};
use vigia_core::generator::mix;
use vigia_core::schedule::Class;

impl Bus {
    /// Runs the arbiter with requests at seeded times, and gives each variable's longest response.
    /// With an odd seed all requests come together, which is close to the worst case.
    pub fn simulate(&self, table: &Table, seed: u64, cycles: usize) -> Vec<Duration> {
        let pause = |index: usize, at: Duration| {
            table.cycle.mul_f64(
                (mix(
                    mix(seed) ^ if seed % 2 == 1 { 0 } else { index as u64 ^ at.as_nanos() as u64 }
                ) % 1000) as f64
                    / 1000.0,
            )
        };
        // When each variable is, or will be, asked for; and whether it is on a list that was fetched.
        let mut asked: Vec<(Duration, bool)> =
            (0..self.variables.len()).map(|index| (pause(index, Duration::ZERO), false)).collect();
        let mut worst = vec![Duration::ZERO; asked.len()];
        // For each class: the stations that wait, and what is left of the list being served.
        let mut queues: [(VecDeque<usize>, VecDeque<usize>); 2] = Default::default();
        for (n, placed) in (0..).zip(table.cycles.iter().cycle().take(cycles)) {
            let (mut now, end) = (table.cycle * n, table.cycle * (n + 1));
            let unlisted = |asked: &[(Duration, bool)], class, station, now| {
                self.of(class, Some(station))
                    .map(|(index, _)| index)
                    .filter(|index| asked[*index].0 <= now && !asked[*index].1)
                    .collect::<VecDeque<_>>()
            };
            for variable in placed.iter().map(|index| &self.variables[*index as usize]) {
                now += self.transaction(variable.bytes);
                for (class, (stations, _)) in
                    [Class::Urgent, Class::Normal].into_iter().zip(&mut queues)
                {
                    if !stations.contains(&variable.station)
                        && !unlisted(&asked, class, variable.station, now).is_empty()
                    {
                        stations.push_back(variable.station);
                    }
                }
            }
            while let Some((class, (stations, list))) = [Class::Urgent, Class::Normal]
                .into_iter()
                .zip(&mut queues)
                .find(|(_, queue)| !queue.0.is_empty() || !queue.1.is_empty())
            {
                let fetched = stations
                    .front()
                    .filter(|_| list.is_empty())
                    .map(|station| unlisted(&asked, class, *station, now));
                now += fetched.as_ref().map_or_else(
                    || self.transaction(self.variables[list[0]].bytes),
                    |fetched| self.list(fetched.len()),
                );
                if now > end {
                    break;
                } else if let Some(fetched) = fetched {
                    fetched.iter().for_each(|index| asked[*index].1 = true);
                    stations.pop_front();
                    *list = fetched;
                } else if let Some(index) = list.pop_front() {
                    worst[index] = worst[index].max(now - asked[index].0);
                    asked[index] = (
                        (asked[index].0 + self.variables[index].time).max(now) + pause(index, now),
                        false,
                    );
                }
            }
        }
        worst
    }
}
