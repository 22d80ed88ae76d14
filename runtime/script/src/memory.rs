//! The bounds on a script's memory.
//!
//! Rhai limits the text of each value, summed over all that an array or a map holds. It counts neither a
//! map's keys nor a script's variables together, so those are counted here.

use crate::language::Outcome;
use rhai::{Array, Blob, Dynamic, Engine, FnPtr, ImmutableString, Map};
use std::cell::Cell;

/// The most text in one value, in bytes.
pub(crate) const MAX_TEXT: usize = 1 << 20;
/// The most bytes in all the variables of a script, or of one call of a function.
const MAX_VARIABLES: usize = 16 << 20;
/// The variables are measured once in this many uses, since that takes a while.
const USES_A_MEASURE: u32 = 64;
/// Closures may hold each other in a loop, so the measuring stops at this depth.
const MAX_DEPTH: usize = 16;

thread_local! {
    static USES: Cell<u32> = const { Cell::new(0) };
}

/// Takes a value's size from `room`. It gives `None` once there is none left.
fn measure(value: &Dynamic, room: &mut usize, depth: usize) -> Option<()> {
    *room = room.checked_sub(size_of::<Dynamic>())?;
    if depth == MAX_DEPTH {
        return Some(());
    }
    if value.is_shared() {
        // One that is locked is being changed by a caller, and is measured there.
        if let Some(shared) = value.read_lock::<Dynamic>() {
            measure(&shared, room, depth + 1)?;
        }
    } else if let Some(text) = value.read_lock::<ImmutableString>() {
        *room = room.checked_sub(text.len())?;
    } else if let Some(bytes) = value.read_lock::<Blob>() {
        *room = room.checked_sub(bytes.len())?;
    } else if let Some(items) = value.read_lock::<Array>() {
        for item in items.iter() {
            measure(item, room, depth + 1)?;
        }
    } else if let Some(map) = value.read_lock::<Map>() {
        for (key, item) in map.iter() {
            *room = room.checked_sub(key.len())?;
            measure(item, room, depth + 1)?;
        }
    } else if let Some(closure) = value.read_lock::<FnPtr>() {
        for captured in closure.iter_curry() {
            measure(captured, room, depth + 1)?;
        }
    }
    Some(())
}

/// Refuses values that are too large together.
pub(crate) fn check<'a>(values: impl IntoIterator<Item = &'a Dynamic>) -> Outcome<()> {
    let mut room = MAX_VARIABLES;
    for value in values {
        if measure(value, &mut room, 0).is_none() {
            let most = MAX_VARIABLES >> 20;
            return Err(format!(
                "its variables are too large: they may hold {most} MiB; keep less"
            )
            .into());
        }
    }
    Ok(())
}

/// Rhai's own would build a result of any size before it is measured.
fn replace(text: &mut ImmutableString, old: &str, new: &str) -> Outcome<()> {
    if text.is_empty() {
        return Ok(());
    }
    let count = text.matches(old).count();
    let length = (text.len() - count * old.len()).saturating_add(count.saturating_mul(new.len()));
    if length > MAX_TEXT {
        let most = MAX_TEXT >> 20;
        return Err(format!("the text would be too large: it may have {most} MiB").into());
    }
    *text = text.replace(old, new).into();
    Ok(())
}

/// Gives an engine the bounds of a script.
pub(crate) fn limit(engine: &mut Engine) {
    engine.set_max_string_size(MAX_TEXT);
    engine.register_fn("replace", replace);
    engine.register_fn("replace", |text: &mut ImmutableString, old: char, new: &str| {
        replace(text, &old.to_string(), new)
    });
    #[allow(
        deprecated,
        reason = "Rhai marks this call as volatile, and does not mean to remove it"
    )]
    engine.on_var(|_, _, context| {
        USES.set((USES.get() + 1) % USES_A_MEASURE);
        if USES.get() == 0 {
            let variables = context.scope().iter_raw().map(|(.., value)| value);
            check(variables.chain(context.this_ptr()))?;
        }
        Ok(None)
    });
}
