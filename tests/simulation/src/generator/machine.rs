//! What happens to the machine.

use super::Generator;
use crate::design::Edit;
use crate::design::machine::{Feedback, Jog, MachineEdit, Setting};
use crate::devices::Behaviour::*;
use crate::history::{Action, Step};
use std::time::Duration;
use vigia_core::command::Role;

impl Generator {
    pub(super) fn declare_jog(&mut self) {
        let jog = Jog {
            coil: self.pick(&[0, 0, 0, 1]),
            width: Duration::from_millis(self.pick(&[500, 3000, 20_000])),
            feedback: self.pick(&[Feedback::Itself, Feedback::OtherAddress, Feedback::None]),
        };
        self.steps.push(Step::Edit(Edit::Machine(MachineEdit::Jog(Some(jog)))));
    }

    fn edit_machine(&mut self) {
        let edit = match self.rng.u32(..6) {
            0 => MachineEdit::Jog(None),
            1 => MachineEdit::RenameJog { number: self.rng.u8(..3), says_was: self.chance(70) },
            2 => MachineEdit::Timeout(self.pick(&[1, 2])),
            _ => return self.declare_jog(),
        };
        self.steps.push(Step::Edit(Edit::Machine(edit)));
    }

    fn work_settings(&mut self) {
        let (recipe, value) = (self.rng.u8(..2), self.rng.i32(0..60));
        let action = self.pick(&[
            Action::LoadRecipe(recipe),
            Action::LoadRecipe(recipe),
            Action::Adjust(Setting::Recipe(recipe), (value > 10).then_some(value)),
            Action::Adjust(Setting::Hours, Some(value % 3)),
            Action::Adjust(Setting::Limit, Some(value)),
        ]);
        self.command(Role::Operator, action);
        match self.rng.u32(..8) {
            0 => self.restart(),
            1 => self.edit_and_reload(),
            _ => {}
        }
    }

    pub(super) fn work_machine(&mut self) {
        match self.rng.u32(..14) {
            10.. => self.work_settings(),
            0..4 => {
                let on = self.chance(90);
                self.command(Role::Operator, Action::Jog(on));
                self.wait();
                match self.rng.u32(..6) {
                    0 => self.restart(),
                    1 => self.edit_and_reload(),
                    2 => self.work_machine(),
                    _ => {}
                }
            }
            4..7 => self.steps.push(Step::Produce(self.rng.i32(1..10))),
            7 => {
                let behaviour =
                    self.pick(&[Sound, Sound, Sound, Sound, Slow, Absent, Silent, Refusing, Mute]);
                self.steps.push(Step::Machine(behaviour));
            }
            _ => {
                self.edit_machine();
                self.steps.push(Step::Reload);
            }
        }
    }
}
