//! An answer from summaries is the one that the samples give.

use super::*;
use crate::{Bucket, Reducer, Rename};
use proptest::{prelude::*, test_runner::RngSeed};

#[derive(Clone, Debug)]
enum Happening {
    /// So many seconds of samples, with so many different values, one in `bad` of which is bad.
    Samples {
        count: u64,
        values: u64,
        bad: u64,
    },
    ClockStep(i64),
    Pause(u64),
    PowerCut,
    /// The tag gets another name, and then its own again.
    Renames,
}

fn happening() -> impl Strategy<Value = Happening> {
    prop_oneof![
        8 => (1..9000u64, prop_oneof![Just(3), Just(1000)], 2..5000u64)
            .prop_map(|(count, values, bad)| Happening::Samples { count, values, bad }),
        1 => (-5000..5000i64).prop_map(Happening::ClockStep),
        2 => (0..DAY).prop_map(Happening::Pause),
        1 => Just(Happening::PowerCut),
        1 => Just(Happening::Renames),
    ]
}

impl Site {
    fn undergo(&mut self, happening: &Happening) {
        match *happening {
            Happening::Samples { count, values, bad } => {
                let mut records = Records::default();
                for n in 0..count {
                    let value = (n.wrapping_mul(2_654_435_761) >> 7) % values;
                    records.samples.push(self.entry("t", (n % bad != 1).then_some(value as f64)));
                    self.pass(1);
                }
                self.give(records);
                self.wait(5);
            }
            Happening::ClockStep(seconds) => self.step_clock(seconds),
            Happening::Pause(seconds) => self.wait(seconds),
            Happening::PowerCut => drop(self.restart()),
            Happening::Renames => {
                for (old, new) in [("t", "u"), ("u", "t")] {
                    let renames = vec![Rename { old: old.into(), new: new.into() }];
                    self.give(Records { renames, ..Records::default() });
                    self.wait(5);
                }
            }
        }
    }

    /// The intervals by way of summaries, and from the samples alone.
    fn both_ways(&self, from: Timestamp, width: i64) -> [Vec<Bucket>; 2] {
        let (history, to) = (self.history(), self.now.wall.max(from));
        let [mut quick, mut plain] = [(); 2].map(|()| Reducer::new(from, to, width).unwrap());
        (quick.state, plain.state) = (Some(2.0), Some(2.0));
        quick.follows_changes = true;
        history.fill("t", &mut quick).unwrap();
        history.samples("t", at(-1 << 30), to, |sample| plain.add(sample)).unwrap();
        [quick.finish(), plain.finish()]
    }

    fn summaries(&self, level: i64) -> i64 {
        let db = rusqlite::Connection::open(self.storage.path.join("vigia.db")).unwrap();
        db.query_row("SELECT count(*) FROM summaries WHERE level = ?", [level], |row| row.get(0))
            .unwrap()
    }
}

/// It folds often, and both its age and its size remove samples.
fn small_site() -> Site {
    Site::with(|storage| {
        storage.history_keep = Duration::from_secs(DAY);
        storage.history_size = 600_000;
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(17), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn summaries_agree_with_the_samples_whatever_has_happened(
        happenings in prop::collection::vec(happening(), 5..25),
        from in 0..30_000i64,
        width in 600_000..90_000_000i64,
    ) {
        let mut site = small_site();
        for happening in &happenings {
            site.undergo(happening);
        }
        for from in [-30_000, from] {
            let [quick, plain] = site.both_ways(at(from), width);
            prop_assert_eq!(quick, plain);
        }
    }
}

#[test]
fn a_long_stretch_is_answered_without_reading_its_samples() {
    let mut site = small_site();
    for _ in 0..10 {
        site.undergo(&Happening::Samples { count: 5000, values: 3, bad: 700 });
    }
    assert!(site.summaries(0) > 16 && site.summaries(1) > 0);
    let [quick, plain] = site.both_ways(at(0), 60_000_000);
    assert_eq!(quick, plain);
    let db = rusqlite::Connection::open(site.storage.path.join("vigia.db")).unwrap();
    let spoil = "UPDATE chunks SET samples = x'ff' WHERE last BETWEEN ? AND ?";
    assert!(db.execute(spoil, [at(2000).millis(), at(20_000).millis()]).unwrap() > 0);
    assert_eq!(
        site.history().reduce("t", at(0), site.now.wall, 60_000_000).unwrap()[0].mean(),
        plain[0].mean()
    );
}
