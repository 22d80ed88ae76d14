//! Xlib ends the process when its server goes away, and that would stop the plant.

use std::{cell::Cell, ffi::c_int};
use x11_dl::xlib::{Display, Xlib};

thread_local! {
    static GO_ON: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
}

/// Xlib exits if this returns, so it never does.
extern "C" fn lost(_: *mut Display) -> c_int {
    GO_ON.take().into_iter().for_each(|go_on| go_on());
    loop {
        std::thread::park();
    }
}

/// Has `go_on` called, on this thread, in place of that exit.
#[allow(unsafe_code, reason = "Xlib offers this only through its C interface")]
pub(crate) fn on_lost_server(go_on: impl FnOnce() + 'static) {
    let Ok(xlib) = Xlib::open() else { return };
    GO_ON.set(Some(Box::new(go_on)));
    // SAFETY: the handler has the signature that Xlib asks for, lives for good, and ignores its argument.
    unsafe { (xlib.XSetIOErrorHandler)(Some(lost)) };
}
