//! The operator's window on a real display.

use crate::view::{Setup, TICK, View};
use crate::{Screens, library};
use slint::{Timer, TimerMode};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::{
    cell::RefCell,
    path::PathBuf,
    rc::{Rc, Weak},
    time::Duration,
};
use vigia_descriptor::files;
use vigia_engine::{LoadError, Loaded};

/// Changes are gathered for this long before they are drawn.
const FRAME: Duration = Duration::from_millis(30);

thread_local! {
    static VIEW: RefCell<Option<Rc<View>>> = const { RefCell::new(None) };
    /// Every view on this thread, which may also be in a program's own windows.
    static FED: RefCell<Vec<Weak<View>>> = const { RefCell::new(Vec::new()) };
}

fn current() -> Option<Rc<View>> {
    VIEW.with_borrow(Clone::clone)
}

/// Has the window's thread look at the plant soon. Many calls make one look.
fn waker() -> Arc<dyn Fn() + Send + Sync> {
    let asked = Arc::new(AtomicBool::new(false));
    Arc::new(move || {
        let asked = asked.clone();
        if !asked.swap(true, Ordering::AcqRel) {
            let pump = move || {
                asked.store(false, Ordering::Release);
                FED.with_borrow(Clone::clone)
                    .iter()
                    .filter_map(Weak::upgrade)
                    .for_each(|view| view.pump());
            };
            let _ = slint::invoke_from_event_loop(|| Timer::single_shot(FRAME, pump));
        }
    })
}

/// Opens a view that follows the plant on this thread's event loop.
pub(crate) fn open_view(
    screens: Screens,
    setup: Setup,
    earlier: Option<&View>,
) -> Result<Rc<View>, String> {
    let view = View::open(screens, setup, waker(), earlier)?;
    FED.with_borrow_mut(|views| {
        views.retain(|view| view.strong_count() > 0);
        views.push(Rc::downgrade(&view));
    });
    Ok(view)
}

pub(crate) fn ticks(tick: impl FnMut() + 'static) -> Timer {
    let timer = Timer::default();
    timer.start(TimerMode::Repeated, TICK, tick);
    timer
}

fn is_set(variable: &str) -> bool {
    std::env::var_os(variable).is_some_and(|value| !value.is_empty())
}

fn has_desktop() -> bool {
    cfg!(target_os = "macos") || is_set("DISPLAY") || is_set("WAYLAND_DISPLAY")
}

/// Why no window can be opened, if that is known without trying. Only a kiosk takes the display over.
pub fn obstacle(kiosk: bool) -> Option<String> {
    let more = match (cfg!(feature = "kms"), kiosk) {
        (true, true) => return None,
        (true, false) => "; --kiosk draws with no desktop",
        (false, true) => ", and this build lacks the feature kms, which needs neither",
        (false, false) => "",
    };
    (!has_desktop()).then(|| format!("neither DISPLAY nor WAYLAND_DISPLAY is set{more}"))
}

/// Slint's KMS back end lists each device that it has tried.
fn explained(error: String) -> String {
    match error.lines().find(|line| line.contains("DRM")) {
        Some(line) => format!(
            "{line}; it needs a display, no desktop, and a user in the groups video and input"
        ),
        None => error,
    }
}

/// The window. It belongs to the main thread.
pub struct Window(());

impl Window {
    /// Opens it, or says why there is no display to open it on.
    pub fn open(screens: Screens, setup: Setup, kiosk: bool) -> Result<Self, String> {
        without_panic(|| {
            let backend = if has_desktop() { "winit" } else { "linuxkms" };
            let selector = slint::BackendSelector::new().backend_name(backend.into());
            selector.select().map_err(|error| error.to_string())?;
            library::register_font();
            let view = open_view(screens, setup, None).map_err(explained)?;
            if kiosk {
                view.window().set_fullscreen(true);
                view.window().on_close_requested(|| slint::CloseRequestResponse::KeepWindowShown);
            }
            view.show().map_err(explained)?;
            VIEW.set(Some(view));
            Ok(Self(()))
        })
    }

    /// Shows the plant until the window is closed, or a [`WindowControl`] closes it. If an X server goes away,
    /// this cannot return; `stranded` is called in its place, and should go on without a window.
    pub fn run(self, stranded: impl FnOnce() + 'static) -> Result<(), String> {
        #[cfg(target_os = "linux")]
        crate::x11::on_lost_server(move || {
            current().inspect(|view| view.release_all(true));
            stranded();
        });
        let _ticks = ticks(|| _ = current().inspect(|view| view.tick(false)));
        let ran = without_panic(|| slint::run_event_loop().map_err(|error| error.to_string()));
        VIEW.take().inspect(|view| view.release_all(true));
        ran
    }
}

/// No fault in a screen may stop the plant. The window system's libraries panic when one of theirs is missing.
fn without_panic<T>(act: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(act))
        .unwrap_or_else(|_| Err("the window failed; the lines above say why".into()))
}

/// Reaches the window from other threads.
pub struct WindowControl;

impl WindowControl {
    /// Closes the window.
    pub fn close() {
        let _ = slint::invoke_from_event_loop(|| _ = slint::quit_event_loop());
    }

    /// Shows a mistake in files that were just saved.
    pub fn show_error(text: String) {
        let _ = slint::invoke_from_event_loop(move || {
            _ = current().inspect(|view| view.show_load_error(&text))
        });
    }

    /// Compiles a new load's screens and, if they are right, takes the plant and the window over to it.
    /// It gives the screens' files, or `None` if the window has closed. What the window's thread reads,
    /// or fails to, goes into the calling thread's record of files.
    pub fn reload(loaded: Loaded) -> Option<Result<Vec<PathBuf>, String>> {
        let (send, receive) = mpsc::channel();
        let reload = move |old: Rc<View>| {
            let screens = Screens::compile(&loaded.plant, Some(&old.screens))
                .map_err(|mistakes| LoadError::from(mistakes).to_string())?;
            old.release_all(true);
            old.setup().handle.reload(&loaded).map_err(|error| error.to_string())?;
            let files = screens.files();
            let view = open_view(screens, Setup { loaded, ..old.setup().clone() }, Some(&old))?;
            view.show()?;
            VIEW.set(Some(view));
            Ok(files)
        };
        slint::invoke_from_event_loop(move || {
            if let Some(old) = current() {
                let _ = send.send(files::record(|| reload(old)));
            }
        })
        .ok()?;
        loop {
            match receive.recv_timeout(Duration::from_secs(1)) {
                Err(mpsc::RecvTimeoutError::Timeout) => {
                    slint::invoke_from_event_loop(|| ()).ok()?
                }
                answer => {
                    let (outcome, read) = answer.ok()?;
                    files::add_to_record(read);
                    return Some(outcome);
                }
            }
        }
    }
}
