//! Event scripts, which run off the scan thread.

use crate::compile::Dialect;
use crate::language::{self, Outcome, cause, from_dynamic, to_dynamic, usable};
use crate::{Function, memory};
use rhai::{AST, Dynamic, Engine, Map, NativeCallContext, Scope};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};
use std::{any::TypeId, cell::RefCell, sync::Arc};
use vigia_core::code::{Code, Host, Memory, Script, Trigger};
use vigia_core::diagnostic::Diagnostic;
use vigia_core::{Sample, plant::Names, tag::Property};

const MAX_OPERATIONS: u64 = 1_000_000;
/// This counts the waits for devices too.
const MAX_TIME: Duration = Duration::from_secs(30);
const MAX_LOG_LINES: usize = 100;
/// The most bytes in a log line or an error's message. The rest is left out.
const MAX_MESSAGE: usize = 64 << 10;
const MAX_WRITES: usize = 1000;

/// The script that this thread is running.
struct Current {
    host: Arc<dyn Host>,
    started: Instant,
    /// It has used a simulated value, so what it writes is simulated too.
    simulated: bool,
    lines: usize,
    writes: usize,
    last_error: String,
    /// The first write that failed, with its line.
    failure: Option<(Option<usize>, String)>,
}

thread_local! {
    static CURRENT: RefCell<Option<Current>> = const { RefCell::new(None) };
}

fn with<T>(act: impl FnOnce(&mut Current) -> Outcome<T>) -> Outcome<T> {
    CURRENT.with_borrow_mut(|current| act(current.as_mut().ok_or("no script is running")?))
}

fn sample(name: &str, used: bool) -> Outcome<Sample> {
    with(|current| {
        let sample = current.host.read(name).ok_or_else(|| format!("no tag named \"{name}\""))?;
        current.simulated |= used && sample.is_simulated();
        Ok(sample)
    })
}

fn write(
    context: &NativeCallContext,
    name: &str,
    property: Property,
    value: Dynamic,
) -> Outcome<bool> {
    let value = from_dynamic(value)?;
    with(|current| {
        current.writes += 1;
        if current.writes > MAX_WRITES || current.started.elapsed() > MAX_TIME {
            return Err(format!(
                "a script has at most {MAX_WRITES} writes and {} s",
                MAX_TIME.as_secs()
            )
            .into());
        }
        let answer = current.host.write(name, property, value, current.simulated);
        current.last_error = answer.as_ref().err().map(ToString::to_string).unwrap_or_default();
        if let Err(error) = &answer {
            current.failure.get_or_insert((
                context.call_position().line(),
                format!("its write to {name} failed: {error}"),
            ));
        }
        Ok(answer.is_ok())
    })
}

fn clipped(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_MESSAGE)]
}

fn log(text: &str) {
    let _ = with(|current| {
        current.lines += 1;
        match current.lines {
            ..=MAX_LOG_LINES => current.host.log(clipped(text)),
            lines if lines == MAX_LOG_LINES + 1 => current
                .host
                .log(&format!("more than {MAX_LOG_LINES} lines in one run; the rest are left out")),
            _ => {}
        }
        Ok(())
    });
}

fn event(engine: &mut Engine) {
    fn or_unit(text: Option<&str>) -> Dynamic {
        text.map_or(Dynamic::UNIT, |text| text.to_owned().into())
    }
    engine
        .register_type_with_name::<Trigger>("event")
        .register_get("kind", |event: &mut Trigger| event.kind.to_owned())
        .register_get("time", |event: &mut Trigger| to_dynamic(&event.time.into()))
        .register_get("data", |event: &mut Trigger| {
            event.data.iter().map(to_dynamic).collect::<rhai::Array>()
        })
        .register_get("dt", |event: &mut Trigger| {
            event.period.map_or(Dynamic::UNIT, |period| period.as_secs_f64().into())
        })
        .register_get("by", |event: &mut Trigger| or_unit(event.by.as_deref()))
        .register_get("tag", |event: &mut Trigger| or_unit(event.tag.as_ref().map(|tag| &*tag.0)))
        .register_get("quality", |event: &mut Trigger| {
            or_unit(event.tag.as_ref().map(|tag| tag.1.quality.name()))
        })
        .register_get("alarm", |event: &mut Trigger| {
            or_unit(event.alarm.as_ref().map(|status| &*status.alarm))
        })
        .register_get("message", |event: &mut Trigger| {
            or_unit(event.alarm.as_ref().map(|status| &*status.message))
        })
        .register_get("priority", |event: &mut Trigger| {
            or_unit(event.alarm.as_ref().map(|status| status.priority.name()))
        })
        .register_get("value", |event: &mut Trigger| {
            let (name, sample) =
                event.tag.as_ref().ok_or("this event has no tag, and so no value")?;
            with(|current| {
                current.simulated |= sample.is_simulated();
                usable(name, sample)
            })
        });
}

fn offer(engine: &mut Engine, function: Function) {
    let (name, types) = (function.name.clone(), vec![TypeId::of::<Dynamic>(); function.arguments]);
    engine.register_raw_fn(name, types, move |_, arguments| -> Outcome<Dynamic> {
        let values = arguments.iter().map(|argument| from_dynamic((**argument).clone()));
        let result = values.collect::<Result<Vec<_>, _>>().and_then(|values| {
            catch_unwind(AssertUnwindSafe(|| (function.call)(&values)))
                .unwrap_or(Err("it crashed".into()))
        });
        result
            .map(|value| to_dynamic(&value))
            .map_err(|why| format!("{}: {why}", function.name).into())
    });
}

pub(crate) fn dialect(functions: &[Function]) -> Dialect {
    let mut engine = language::engine(MAX_OPERATIONS, sample);
    memory::limit(&mut engine);
    for (function, property) in [
        ("write", Property::Value),
        ("set_state", Property::State),
        ("set_provider", Property::Provider),
    ] {
        engine.register_fn(
            function,
            move |context: NativeCallContext, name: &str, value: Dynamic| {
                write(&context, name, property, value)
            },
        );
    }
    engine.register_fn("write_error", || with(|current| Ok(current.last_error.clone())));
    engine
        .register_fn("log", |text: &str| log(text))
        .on_print(log)
        .on_debug(|text, _, _| log(text));
    engine.on_progress(|operations| {
        let late = operations % 64 == 0
            && with(|current| Ok(current.started.elapsed() > MAX_TIME)).unwrap_or(false);
        late.then(|| format!("it ran for more than {} s", MAX_TIME.as_secs()).into())
    });
    event(&mut engine);
    functions.iter().for_each(|function| offer(&mut engine, function.clone()));
    Dialect::new(engine, false, &["event", "state"])
}

pub(crate) struct Compiled {
    dialect: Arc<Dialect>,
    ast: AST,
    text: String,
    place: String,
    file: String,
    first_line: usize,
}

impl Compiled {
    pub fn new(dialect: &Arc<Dialect>, code: &Code, tags: &Names) -> Result<Self, Vec<Diagnostic>> {
        let (ast, _) = dialect.compile(code, tags)?;
        let (file, first_line) = (code.at.file.path.display().to_string(), code.at.line());
        let place =
            if code.at.span.start == 0 { file.clone() } else { format!("{file}:{first_line}") };
        Ok(Self { dialect: dialect.clone(), ast, text: code.text.into(), place, file, first_line })
    }
}

impl Script for Compiled {
    fn place(&self) -> &str {
        &self.place
    }

    fn text(&self) -> &str {
        &self.text
    }

    fn run(
        &self,
        host: Arc<dyn Host>,
        trigger: &Trigger,
        memory: &mut Memory,
    ) -> Result<(), String> {
        let engine = &self.dialect.engine;
        let state = memory
            .take()
            .and_then(|kept| kept.downcast::<Dynamic>().ok())
            .map_or_else(|| Map::new().into(), |state| *state);
        let mut scope = Scope::new();
        scope.push("event", trigger.clone()).push_dynamic("state", state);
        CURRENT.set(Some(Current {
            host,
            started: Instant::now(),
            simulated: false,
            lines: 0,
            writes: 0,
            last_error: String::new(),
            failure: None,
        }));
        let ran = engine.run_ast_with_scope(&mut scope, &self.ast);
        let failed_write = CURRENT.take().and_then(|current| current.failure);
        let state = scope.remove::<Dynamic>("state").unwrap_or_default();
        let fits = engine.ensure_data_size_within_limits(&state).and(memory::check([&state]));
        *memory = fits.is_ok().then(|| Box::new(state) as _);
        let error = ran.and(fits).err().map(|error| {
            (error.unwrap_inner().position().line().or(error.position().line()), cause(&error))
        });
        match error.or(failed_write) {
            Some((line, cause)) => {
                let line = self.first_line + line.unwrap_or(1) - 1;
                Err(format!("{}:{line}: {}", self.file, clipped(&cause)))
            }
            None => Ok(()),
        }
    }
}
