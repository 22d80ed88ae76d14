use crate::bus::{Bus, Variable};
use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
use std::time::Duration;
use vigia_core::schedule::Class;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn variable() -> impl Strategy<Value = Variable> {
    (
        0..4usize,
        select(vec![Class::Periodic, Class::Urgent, Class::Normal]),
        1..40usize,
        select(vec![10, 20, 60]),
    )
        .prop_map(|(station, class, bytes, time)| Variable {
            station,
            class,
            bytes,
            time: ms(if class == Class::Periodic { time } else { time * 10 }),
        })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_run_of_the_worldfip_arbiter_exceeds_our_bound(mut variables in vec(variable(), 1..40), seed: u64) {
        variables.extend((0..4).map(|station| Variable { station, class: Class::Periodic, bytes: 4, time: ms(20) }));
        let bus = Bus { bit: Duration::from_micros(1), turnaround: Duration::from_micros(20), stations: vec![String::new(); 4], variables };
        let table = bus.table();
        let responses = bus.responses(&table);
        prop_assume!(responses.iter().all(|response| response.bound.is_some_and(|bound| bound <= response.deadline)));
        for (variable, seen) in bus.variables.iter().zip(bus.simulate(&table, seed, 300)) {
            let response = responses.iter().find(|response| (response.station, response.class) == (variable.station, variable.class));
            prop_assert!(response.is_none_or(|response| !seen.is_zero() && Some(seen) <= response.bound), "{seen:?} {response:?}");
        }
    }
}
