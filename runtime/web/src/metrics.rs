//! `/metrics`, in Prometheus's text format.

use super::{Answer, guard::Caller};
use axum::{Extension, http::header::CONTENT_TYPE, response::IntoResponse};
use vigia_core::Quality;
use vigia_core::alarm::{AlarmState, PRIORITIES, STATES};
use vigia_engine::{Error, Handle};

fn family(name: &str, help: &str, rows: impl Iterator<Item = (String, f64)>) -> String {
    std::iter::once(format!("# HELP {name} {help}\n# TYPE {name} gauge\n"))
        .chain(rows.map(|(labels, value)| format!("{name}{{{labels}}} {value}\n")))
        .collect()
}

fn text(handle: &Handle) -> Result<String, Error> {
    let (plant, alarms) = (handle.plant(), handle.alarms()?);
    let samples = handle.read_many(plant.tags.iter().map(|tag| tag.name.clone()).collect())?;
    let label = |name: &str| {
        format!("tag=\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
    };
    let tags = || {
        plant.tags.iter().zip(&samples).map(|(tag, sample)| {
            (label(&tag.name), sample.as_ref().filter(|sample| sample.quality == Quality::Good))
        })
    };
    let kinds = STATES
        .iter()
        .filter(|state| state.1 != AlarmState::Normal)
        .flat_map(|state| PRIORITIES.iter().map(move |priority| (state, priority)));
    let counts = kinds.map(|(state, priority)| {
        (
            format!("state=\"{}\",priority=\"{}\"", state.0, priority.0),
            alarms
                .iter()
                .filter(|alarm| (alarm.state, alarm.priority) == (state.1, priority.1))
                .count() as f64,
        )
    });
    Ok([
        family(
            "vigia_tag_value",
            "A tag's value. It is absent while bad or simulated.",
            tags().filter_map(|(labels, sample)| Some((labels, sample?.number()?))),
        ),
        family(
            "vigia_tag_good",
            "Whether a tag's quality is good.",
            tags().map(|(labels, sample)| (labels, u8::from(sample.is_some()).into())),
        ),
        family("vigia_alarms", "The alarms that are not normal.", counts),
    ]
    .concat())
}

pub(super) async fn all(Extension(caller): Extension<Caller>) -> Answer<impl IntoResponse> {
    let text = vigia_server::queries::blocking(move || Ok(text(&caller.handle)?)).await?;
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}
