use super::*;
use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn tasks(pairs: &[(u64, u64)]) -> Vec<Task> {
    pairs.iter().map(|(period, cost)| Task { period: ms(*period), cost: ms(*cost) }).collect()
}

fn turns(urgent: bool, normal: bool, periodic: bool) -> String {
    let mut arbiter = Arbiter::default();
    (0..24)
        .map(|_| {
            arbiter
                .next(urgent, normal, periodic)
                .map_or('-', |class| ['u', 'n', 'p'][class as usize])
        })
        .collect()
}

#[test]
fn writes_go_first_and_nothing_starves() {
    assert_eq!(turns(true, false, true), "uuuuuuuupupupupupupupupu");
    assert_eq!(turns(false, true, true), "ppppnppppnppppnppppnpppp");
    assert_eq!(turns(true, true, true), "uuuuuuuupupupupupnpupupu");
    assert_eq!(turns(true, true, false), "uuuuuuuuuuuuuuuunuuuuuuu");
}

#[test]
fn a_slow_exchange_can_make_a_fast_one_miss_on_a_bus_that_is_far_from_full() {
    assert_eq!(analyse(&tasks(&[(100, 20), (1000, 70)])).responses, [Some(ms(90)), Some(ms(90))]);
    assert_eq!(analyse(&tasks(&[(100, 20), (1000, 270)])).responses, [None, Some(ms(290))]);
    assert_eq!(analyse(&tasks(&[(100, 50), (100, 50)])).responses, [Some(ms(100)); 2]);
}

#[test]
fn periods_with_a_huge_common_multiple_need_no_table() {
    let analysis = analyse(&tasks(&[(997, 20), (1009, 20), (1013, 20), (1019, 20), (1021, 20)]));
    assert_eq!(
        (analysis.elementary_cycle, analysis.macro_cycle, analysis.responses[4]),
        (ms(1), None, Some(ms(100)))
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_run_of_the_scheduler_exceeds_the_analysis(set in vec((select(vec![50u64, 70, 100, 130, 500]), 1..25u64, 0..500u64), 1..7)) {
        let tasks = tasks(&set.iter().map(|task| (task.0, task.1)).collect::<Vec<_>>());
        let responses = analyse(&tasks).responses;
        for slot in timeline(&tasks, set.iter().map(|task| ms(task.2)).collect()).take(2000) {
            prop_assert!(responses[slot.task].is_none_or(|worst| slot.start + tasks[slot.task].cost - slot.due <= worst), "{slot:?}");
        }
    }
}
