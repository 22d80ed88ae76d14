//! Answers the callbacks that `bridge.slint` declares.

use super::binding::Binding;
use super::charts::{MAX_PENS, items};
use super::lists::KEY_SEPARATOR;
use super::values::{as_number, list, string, text, whole};
use super::{View, wall};
use slint_interpreter::Value as Slint;
use std::{rc::Rc, time::Duration};
use vigia_core::alarm::AlarmCommand;
use vigia_engine::Command;

type Answer = fn(&View, &[Slint]) -> Slint;
type Action = fn(&View, &[Slint]);

const QUESTIONS: [(&str, Answer); 13] = [
    ("log-in", |view, a| string(view.log_in(&text(a, 0), &text(a, 1)).err().unwrap_or_default())),
    ("live", |view, a| {
        let mut points = view.points.borrow_mut();
        let key = points.find(
            text(a, 0),
            text(a, 1),
            view.plant(),
            &view.setup.handle,
            &view.alarms.borrow(),
        );
        if points.resubscribe {
            (view.waker)();
        }
        points.by_key[&key].feed.model()
    }),
    ("facts", |view, a| Binding::new(view.plant(), &text(a, 0), &text(a, 1)).facts(view.plant())),
    (
        "chart",
        |view, a| {
            if let [Slint::Struct(request)] = a { view.open_chart(request) } else { list([]) }
        },
    ),
    ("cursor", |view, a| view.cursor(whole(a, 0), as_number(a.get(1)))),
    ("count", |view, a| match text(a, 0).as_str() {
        "pens" => (items(&text(a, 1)).take(MAX_PENS).count() as f64).into(),
        name => (view.list(name, &text(a, 1)).len() as f64).into(),
    }),
    ("lines", |view, a| {
        list(
            view.list(&text(a, 0), &text(a, 1))
                .iter()
                .skip(whole(a, 2))
                .take(whole(a, 3))
                .map(|line| line.to_slint(wall())),
        )
    }),
    ("item", |_, a| string(items(&text(a, 0)).nth(whole(a, 1)).unwrap_or_default())),
    ("has", |_, a| items(&text(a, 0)).any(|item| item == text(a, 1)).into()),
    ("toggled", |_, a| {
        let (all, item) = (text(a, 0), text(a, 1));
        let mut kept: Vec<&str> = items(&all).filter(|other| *other != item).collect();
        kept.extend((kept.len() == items(&all).count()).then_some(item.as_str()));
        string(kept[kept.len().saturating_sub(MAX_PENS)..].join(","))
    }),
    ("without-last", |_, a| {
        let mut typed = text(a, 0);
        typed.pop();
        string(typed)
    }),
    ("enter", |view, a| {
        string(view.enter(whole(a, 0), &text(a, 1), &text(a, 2)).err().unwrap_or_default())
    }),
    ("now", |_, _| (wall().millis() as f64).into()),
];

const ACTIONS: [(&str, Action); 10] = [
    ("log-out", |view, _| view.log_out("logged out")),
    ("state-changed", |view, a| view.report_state(whole(a, 0), a.get(1) == Some(&true.into()))),
    ("write", |view, a| view.write(whole(a, 0), as_number(a.get(1)), &text(a, 2))),
    ("hold", |view, a| view.hold(whole(a, 0), a.get(1) == Some(&true.into()))),
    ("run", |view, a| {
        view.ask_or_send(whole(a, 0), Command::Run(text(a, 1), Vec::new()), &text(a, 2))
    }),
    ("withdraw", |view, a| view.withdraw(whole(a, 0))),
    ("confirmed", |view, a| view.confirmed(a.first() == Some(&true.into()))),
    ("alarm", |view, a| view.command_alarm(alarm_command(a))),
    ("leaving", |view, _| view.leave_page()),
    ("relabel", |view, _| view.relabel()),
];

fn alarm_command(a: &[Slint]) -> Command {
    let command = match text(a, 1).as_str() {
        "ack-all" => return Command::AcknowledgeAll,
        "ack" => AlarmCommand::Acknowledge,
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

fn connect_one(
    view: &Rc<View>,
    name: &str,
    answer: impl Fn(&View, &[Slint]) -> Slint + 'static,
) -> Result<(), String> {
    let weak = Rc::downgrade(view);
    let callback = move |arguments: &[Slint]| {
        weak.upgrade().map(|view| answer(&view, arguments)).unwrap_or_default()
    };
    view.instance
        .set_global_callback("Bridge", name, callback)
        .map_err(|error| format!("the widget library lacks {name}: {error}"))
}

pub(super) fn connect(view: &Rc<View>) -> Result<(), String> {
    QUESTIONS.into_iter().try_for_each(|(name, answer)| connect_one(view, name, answer))?;
    ACTIONS.into_iter().try_for_each(|(name, act)| {
        connect_one(view, name, move |view, arguments| {
            act(view, arguments);
            Slint::Void
        })
    })
}
