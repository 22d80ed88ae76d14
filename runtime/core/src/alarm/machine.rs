//! The states of one alarm, with no notion of tags or time.

use super::{AlarmChange, AlarmState};

/// The facts from which a state follows.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Machine {
    pub active: bool,
    pub unacked: bool,
    pub shelved: bool,
    pub suppressed: bool,
    pub out_of_service: bool,
}

impl Machine {
    pub fn state(self) -> AlarmState {
        match self {
            Self { out_of_service: true, .. } => AlarmState::OutOfService,
            Self { suppressed: true, .. } => AlarmState::Suppressed,
            Self { shelved: true, .. } => AlarmState::Shelved,
            Self { active: true, unacked: true, .. } => AlarmState::Unacked,
            Self { active: true, .. } => AlarmState::Acked,
            Self { unacked: true, .. } => AlarmState::Returned,
            _ => AlarmState::Normal,
        }
    }

    /// Whether its condition is followed. Shelving only silences, so a shelved alarm's is.
    pub fn is_watching(self) -> bool {
        !self.suppressed && !self.out_of_service
    }

    fn is_annunciated(self) -> bool {
        self.is_watching() && !self.shelved
    }

    /// Applies a change, and says whether it meant anything in this state.
    pub fn apply(&mut self, change: AlarmChange) -> bool {
        use AlarmChange::*;
        let before = *self;
        match change {
            Raised if self.is_watching() && !self.active => {
                (self.active, self.unacked) = (true, !self.shelved)
            }
            Cleared if self.is_watching() => self.active = false,
            Acknowledged if self.is_annunciated() => self.unacked = false,
            Shelved if self.is_watching() => self.shelved = true,
            Unshelved => self.shelved = false,
            Suppressed | Unsuppressed => self.suppressed = change == Suppressed,
            OutOfService | InService => self.out_of_service = change == OutOfService,
            _ => {}
        }
        // Shelving or removing an alarm is an operator's answer to it. Suppression is automatic, so
        // an alarm that nobody acknowledged must outlive it.
        if self.shelved || self.out_of_service {
            self.unacked = false;
        }
        if self.is_annunciated() && !before.is_annunciated() {
            self.unacked |= self.active;
        }
        *self != before
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::alarm::{AlarmChange::*, CHANGES};
    use proptest::{prelude::*, test_runner::RngSeed};

    #[test]
    fn every_state_and_event_follows_the_table() {
        let events = [
            Raised,
            Cleared,
            Acknowledged,
            Shelved,
            Unshelved,
            Suppressed,
            Unsuppressed,
            OutOfService,
            InService,
        ];
        // A dash is an event that means nothing in that state.
        let table: [(&[AlarmChange], &str, &str); 10] = [
            (&[], "normal", "unacked - - shelved - suppressed - out-of-service -"),
            (&[Raised], "unacked", "- returned acked shelved - suppressed - out-of-service -"),
            (
                &[Raised, Acknowledged],
                "acked",
                "- normal - shelved - suppressed - out-of-service -",
            ),
            (
                &[Raised, Cleared],
                "returned",
                "unacked - normal shelved - suppressed - out-of-service -",
            ),
            (&[Shelved], "shelved", "shelved - - - normal suppressed - out-of-service -"),
            (&[Shelved, Raised], "shelved", "- shelved - - unacked suppressed - out-of-service -"),
            (&[Suppressed], "suppressed", "- - - - - - normal out-of-service -"),
            (&[Raised, Cleared, Suppressed], "suppressed", "- - - - - - returned out-of-service -"),
            (&[OutOfService], "out-of-service", "- - - - - out-of-service - - normal"),
            (
                &[Raised, Acknowledged, OutOfService],
                "out-of-service",
                "- - - - - out-of-service - - unacked",
            ),
        ];
        for (path, state, row) in table {
            let mut start = Machine::default();
            assert!(path.iter().all(|change| start.apply(*change)));
            assert_eq!(start.state().name(), state);
            let after = events.map(|event| {
                let mut machine = start;
                if machine.apply(event) { machine.state().name() } else { "-" }
            });
            assert_eq!(after.join(" "), row, "after {path:?}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn an_annunciated_alarm_never_reaches_normal_without_an_operator(picks in prop::collection::vec(0..CHANGES.len(), 0..60)) {
            let (mut machine, mut owed) = (Machine::default(), false);
            for change in picks.into_iter().map(|pick| CHANGES[pick].1) {
                if machine.apply(change) && matches!(change, Acknowledged | Shelved | OutOfService) {
                    owed = false;
                }
                owed |= machine.state() == AlarmState::Unacked;
                prop_assert!(!(owed && matches!(machine.state(), AlarmState::Normal | AlarmState::Acked)));
                prop_assert!(!(machine.active && machine.state() == AlarmState::Normal));
            }
        }
    }
}
