//! What widgets look up in the plant's recipes and in its history.

use super::binding::{reading, words};
use super::lists::Line;
use super::values::{list, string, text};
use super::{View, shell::Shell, wall};
use slint_interpreter::Value as Slint;
use vigia_core::{Timestamp, types::literal};
use vigia_store::{Every, Statistic};

pub fn look_up(View { shell, .. }: &View, name: &str, a: &[Slint]) -> Slint {
    match name {
        "recipe-names" => {
            let recipes = shell.handle().recipe_set(&text(a, 0)).map(|set| set.recipes);
            list(recipes.unwrap_or_default().iter().map(|recipe| string(&recipe.name)))
        }
        "recipe-lines" => list(
            recipe_lines(shell, &text(a, 0), &text(a, 1)).iter().map(|line| line.to_slint(wall())),
        ),
        _ => statistic(shell, &text(a, 0), &text(a, 1), &text(a, 2), &text(a, 3))
            .unwrap_or_else(|why| Line::new("", why))
            .to_slint(wall()),
    }
}

/// A line for each tag of a set, whose note is the recipe's value. Its kind is 1 if the tag is not known to have that.
fn recipe_lines(shell: &Shell, set: &str, name: &str) -> Vec<Line> {
    let Ok(set) = shell.handle().recipe_set(set) else { return Vec::new() };
    let recipe = set.recipes.iter().find(|recipe| &*recipe.name == name);
    let line = |(index, (name, _)): (usize, &(std::sync::Arc<str>, _))| {
        let tag = shell.plant().tag(*shell.plant().names.get(name)?);
        let value = recipe.and_then(|recipe| recipe.values[index].as_ref());
        let note = value.map_or("—".into(), |value| reading(tag, value, shell.is_portuguese()));
        Some(Line {
            tag: name.to_string(),
            kind: recipe.is_some_and(|recipe| recipe.differs.contains(name)).into(),
            ..Line::new("", note)
        })
    };
    set.tags.iter().enumerate().filter_map(line).collect()
}

/// A statistic of the running period so far. The line's title has it, and its status the coverage if that is not all.
fn statistic(
    shell: &Shell,
    name: &str,
    statistic: &str,
    state: &str,
    period: &str,
) -> Result<Line, String> {
    let (plant, now) = (shell.plant(), wall());
    let tag = plant.tag(plant.find(name)?);
    let statistic = Statistic::parse(statistic, (!state.is_empty()).then(|| literal(state)))?;
    let from = match period.parse()? {
        Every::Calendar(period) => plant.calendar.bounds(period, now).0,
        other => Timestamp::from_millis(now.millis() - other.usual_length()),
    };
    let intervals = shell
        .handle()
        .statistic(name, statistic.clone(), from, now, None)
        .map_err(|error| error.to_string())?;
    let (value, interval) = intervals
        .first()
        .and_then(|interval| Some((interval.value?, interval)))
        .ok_or("nothing is known of this period")?;
    let (value, decimals, unit) = match statistic {
        Statistic::TimeIn(_) => (value / 3600.0, 2, "h"),
        Statistic::Count | Statistic::CountOf(_) => (value, 0, ""),
        _ => (value, tag.decimals(), &*tag.details.unit),
    };
    Ok(Line {
        status: if interval.coverage < 100.0 {
            format!("{}%", interval.coverage.floor())
        } else {
            String::new()
        },
        simulated: interval.is_simulated,
        ..Line::new(words(&value.into(), decimals, shell.is_portuguese()), unit)
    })
}
