//! Answers the callbacks that `bridge.slint` declares.

use super::binding::Binding;
use super::charts::{MAX_PENS, items};
use super::lists::{KEY_SEPARATOR, Sources};
use super::parts::Parts;
use super::values::{Feed, as_number, list, string, text, whole};
use super::{View, wall};
use super::{commands::typed_value, shell::Shell};
use slint_interpreter::Value as Slint;
use std::{rc::Rc, time::Duration};
use vigia_core::alarm::AlarmCommand;
use vigia_core::recipe::parse_name;
use vigia_engine::{Command, RecipeCommand};

type Callback = fn(&View, &str, &[Slint]) -> Slint;

const CALLBACKS: [(&[&str], Callback); 5] = [
    (&["facts", "item", "has", "toggled", "without-last", "now"], work_out),
    (&["live", "chart", "cursor", "count", "lines", "log-in", "enter", "enter-for"], answer),
    (&["entries", "spliced", "date", "with-item"], super::schedule::work_out),
    (&["recipe-names", "recipe-lines", "statistic"], super::stored::look_up),
    (
        &[
            "log-out",
            "state-changed",
            "write",
            "hold",
            "run",
            "withdraw",
            "confirmed",
            "alarm",
            "recipe",
            "report",
            "leaving",
            "relabel",
        ],
        act,
    ),
];

/// Those that need none of the view's parts.
fn work_out(view: &View, name: &str, a: &[Slint]) -> Slint {
    let plant = view.shell.plant();
    match name {
        "facts" => Binding::new(plant, &text(a, 0), &text(a, 1)).facts(&view.shell),
        "item" => string(items(&text(a, 0)).nth(whole(a, 1)).unwrap_or_default()),
        "has" => items(&text(a, 0)).any(|item| item == text(a, 1)).into(),
        "toggled" => {
            let (all, item) = (text(a, 0), text(a, 1));
            let mut kept: Vec<&str> = items(&all).filter(|other| *other != item).collect();
            kept.extend((kept.len() == items(&all).count()).then_some(item.as_str()));
            string(kept[kept.len().saturating_sub(MAX_PENS)..].join(","))
        }
        "without-last" => {
            let mut typed = text(a, 0);
            typed.pop();
            string(typed)
        }
        "now" => (wall().millis() as f64).into(),
        _ => Slint::Void,
    }
}

fn answer(View { screens, shell, parts }: &View, name: &str, a: &[Slint]) -> Slint {
    let Parts { points, commands, alarms, charts, lists, .. } = &mut *parts.borrow_mut();
    let mut lines = || lists.get(&Sources { shell, screens, alarms }, &text(a, 0), &text(a, 1));
    let refusal = |outcome: Result<(), String>| string(outcome.err().unwrap_or_default());
    match (name, a) {
        ("live", _) => {
            let key = points.find(text(a, 0), text(a, 1), shell, alarms);
            if points.resubscribe {
                shell.wake();
            }
            points.feed(key).map(Feed::model).unwrap_or_default()
        }
        ("chart", [Slint::Struct(request)]) => charts.open(shell, request),
        ("cursor", _) => charts.cursor(shell, whole(a, 0), as_number(a.get(1))),
        ("count", _) if text(a, 0) == "pens" => {
            (items(&text(a, 1)).take(MAX_PENS).count() as f64).into()
        }
        ("count", _) => (lines().len() as f64).into(),
        ("lines", _) => list(
            lines().iter().skip(whole(a, 2)).take(whole(a, 3)).map(|line| line.to_slint(wall())),
        ),
        ("log-in", _) => refusal(commands.login.begin(shell, &text(a, 0), &text(a, 1))),
        ("enter", _) => {
            refusal(commands.enter(shell, points, whole(a, 0), &text(a, 1), &text(a, 2)))
        }
        ("enter-for", _) => {
            let command = entered_for(shell, &text(a, 1), &text(a, 2));
            refusal(command.map(|command| {
                let question = question_before(shell, &command);
                commands.ask_or_send(shell, points, whole(a, 0), command, &question)
            }))
        }
        _ => list([]),
    }
}

fn act(View { screens, shell, parts }: &View, name: &str, a: &[Slint]) -> Slint {
    let parts = &mut *parts.borrow_mut();
    let Parts { points, commands, .. } = parts;
    let key = whole(a, 0);
    let is_true = |index: usize| a.get(index) == Some(&true.into());
    match name {
        "log-out" => commands.log_out(shell, points, "logged out"),
        "state-changed" => commands.report_state(shell, points, key, is_true(1)),
        "write" => commands.write(shell, points, key, as_number(a.get(1)), &text(a, 2)),
        "hold" if is_true(1) => commands.press(shell, points, key),
        "hold" => commands.release(shell, points, key),
        "run" => commands.ask_or_send(
            shell,
            points,
            key,
            Command::Run(text(a, 1), Vec::new()),
            &text(a, 2),
        ),
        "withdraw" => commands.withdraw(shell, points, key),
        "confirmed" => commands.confirmed(shell, points, is_true(0)),
        "alarm" => parts.command_alarm(shell, alarm_command(a)),
        "recipe" => {
            let verb =
                if text(a, 3) == "delete" { RecipeCommand::Delete } else { RecipeCommand::Load };
            commands.ask_or_send(
                shell,
                points,
                key,
                Command::Recipe(text(a, 1), verb(text(a, 2))),
                &text(a, 4),
            )
        }
        "report" => commands.report(shell, points, key, text(a, 1)),
        "leaving" => parts.leave_page(shell),
        "relabel" => parts.relabel(shell, screens),
        _ => {}
    }
    Slint::Void
}

fn alarm_command(a: &[Slint]) -> Command {
    let command = match text(a, 1).as_str() {
        "ack-all" => return Command::AcknowledgeAll,
        "ack" if text(a, 3).trim().is_empty() => AlarmCommand::Acknowledge,
        "ack" => AlarmCommand::AcknowledgeWith(text(a, 3)),
        "note" => AlarmCommand::Note(text(a, 3)),
        "shelve" => AlarmCommand::Shelve(Duration::from_secs(whole(a, 2) as u64 * 60), text(a, 3)),
        "unshelve" => AlarmCommand::Unshelve,
        "out-of-service" => AlarmCommand::OutOfService(text(a, 3)),
        "in-service" => AlarmCommand::InService,
        _ => AlarmCommand::See,
    };
    let key = text(a, 0);
    let (alarm, tag) = key.split_once(KEY_SEPARATOR).unwrap_or_default();
    Command::Alarm(alarm.into(), Some(tag.to_owned()).filter(|tag| !tag.is_empty()), command)
}

/// What is asked before a recipe is saved in place of another. For any other command it is empty.
fn question_before(shell: &Shell, command: &Command) -> String {
    let Command::Recipe(set, RecipeCommand::Capture(name)) = command else { return String::new() };
    let recipes = shell.handle().recipe_set(set).map(|set| set.recipes).unwrap_or_default();
    if recipes.iter().all(|recipe| *recipe.name != **name) {
        return String::new();
    }
    format!("{set}: {} {name}?", shell.say("replace", "substituir"))
}

/// The command for what was typed for something other than a tag: see `typing-for` in `bridge.slint`.
fn entered_for(shell: &Shell, target: &str, typed: &str) -> Result<Command, String> {
    Ok(match target.split(KEY_SEPARATOR).collect::<Vec<_>>()[..] {
        ["recipe", set] => {
            Command::Recipe(set.into(), RecipeCommand::Capture(parse_name(typed)?.to_string()))
        }
        ["recipe", set, name, tag] => {
            let model = shell.plant().tag(shell.plant().find(tag)?);
            let value = typed_value(shell, model, typed);
            model.accept(&value)?;
            Command::Recipe(set.into(), RecipeCommand::Edit(name.into(), vec![(tag.into(), value)]))
        }
        [action, alarm, tag] => {
            let note =
                if action == "ack" { AlarmCommand::AcknowledgeWith } else { AlarmCommand::Note }(
                    typed.into(),
                );
            note.note()?;
            Command::Alarm(alarm.into(), Some(tag.to_owned()).filter(|tag| !tag.is_empty()), note)
        }
        _ => return Err("nothing takes this entry".into()),
    })
}

pub(super) fn connect(view: &Rc<View>) -> Result<(), String> {
    for (names, callback) in CALLBACKS {
        for &name in names {
            let weak = Rc::downgrade(view);
            let call = move |arguments: &[Slint]| {
                weak.upgrade().map(|view| callback(&view, name, arguments)).unwrap_or_default()
            };
            view.instance()
                .set_global_callback("Bridge", name, call)
                .map_err(|error| format!("the widget library lacks {name}: {error}"))?;
        }
    }
    Ok(())
}
