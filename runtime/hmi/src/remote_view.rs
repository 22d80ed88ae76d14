//! Screens that are drawn here, and shown in a browser.

use crate::Screens;
use crate::offscreen::{Canvas, Picture};
use crate::view::{Setup, TICK, View};
use slint::platform::software_renderer::MinimalSoftwareWindow;
use slint::platform::{Key, PointerEventButton::Left, WindowEvent};
use slint::{LogicalPosition, PhysicalSize};
use std::time::Instant;
use std::{cell::RefCell, rc::Rc, sync::Arc};
use vigia_engine::{Handle, Input, LoadError, Patch, Viewer};

const KEYS: [(&str, Key); 10] = [
    ("Enter", Key::Return),
    ("Backspace", Key::Backspace),
    ("Delete", Key::Delete),
    ("Escape", Key::Escape),
    ("Home", Key::Home),
    ("End", Key::End),
    ("ArrowLeft", Key::LeftArrow),
    ("ArrowRight", Key::RightArrow),
    ("ArrowUp", Key::UpArrow),
    ("ArrowDown", Key::DownArrow),
];

thread_local! {
    static CANVAS: Result<Canvas, String> = Canvas::install(true);
    /// Viewers share the compiled screens.
    static COMPILED: RefCell<Option<Screens>> = const { RefCell::new(None) };
}

struct RemoteView {
    view: Rc<View>,
    window: Rc<MinimalSoftwareWindow>,
    picture: Picture,
    pointer: LogicalPosition,
    ticked: Instant,
}

fn view(handle: &Handle, earlier: Option<&View>) -> Result<Rc<View>, String> {
    let loaded = handle.loaded();
    let screens = COMPILED
        .with_borrow(|last| Screens::compile(&loaded.plant, last.as_ref()))
        .map_err(|mistakes| LoadError::from(mistakes).to_string())?;
    COMPILED.set(Some(screens.clone()));
    let setup = Setup {
        handle: handle.clone(),
        look: loaded.plant.look,
        loaded,
        simulate: handle.is_simulated(),
        is_local: false,
    };
    let view = View::open(screens, setup, Arc::new(|| ()), earlier)?;
    view.show().map(|()| view)
}

/// Opens the screens for one remote operator, on a thread that has no display.
pub fn open_viewer(
    handle: &Handle,
    (width, height): (u32, u32),
) -> Result<Box<dyn Viewer>, String> {
    let canvas = CANVAS.with(Clone::clone)?;
    let view = view(handle, None)?;
    let window = canvas.take_window().ok_or("the screens have no window")?;
    window.set_size(PhysicalSize::new(width, height));
    window.dispatch_event(WindowEvent::WindowActiveChanged(true));
    view.fit();
    Ok(Box::new(RemoteView {
        view,
        window,
        picture: Picture::blank(width, height),
        pointer: LogicalPosition::default(),
        ticked: Instant::now(),
    }))
}

impl RemoteView {
    fn take(&mut self, input: &Input) {
        let (position, scale) = (self.pointer, self.window.scale_factor());
        self.window.dispatch_event(match input {
            Input::Press => WindowEvent::PointerPressed { position, button: Left },
            Input::Release => WindowEvent::PointerReleased { position, button: Left },
            Input::Leave => WindowEvent::PointerExited,
            Input::Wheel(delta) => {
                WindowEvent::PointerScrolled { position, delta_x: 0.0, delta_y: -delta }
            }
            Input::Move(x, y) => {
                self.pointer = LogicalPosition::new(x / scale, y / scale);
                WindowEvent::PointerMoved { position: self.pointer }
            }
            Input::Key(name) => {
                let named = KEYS.iter().find(|key| key.0 == name).map(|key| key.1.into());
                let Some(text) =
                    named.or((name.chars().count() == 1).then(|| slint::SharedString::from(name)))
                else {
                    return;
                };
                self.window.dispatch_event(WindowEvent::KeyPressed { text: text.clone() });
                WindowEvent::KeyReleased { text }
            }
        });
    }
}

impl Viewer for RemoteView {
    fn step(&mut self, inputs: &[Input]) -> Result<Vec<Patch>, String> {
        let old = self.view.clone();
        if !Arc::ptr_eq(&old.setup().loaded.plant, &old.setup().handle.plant()) {
            old.release_all(false);
            self.view = view(&old.setup().handle, Some(&old))?;
        }
        slint::platform::update_timers_and_animations();
        inputs.iter().for_each(|input| self.take(input));
        self.view.pump();
        if self.ticked.elapsed() >= TICK {
            self.view.tick(false);
            self.ticked = Instant::now();
        }
        slint::platform::update_timers_and_animations();
        let changed = self.picture.redraw(&self.window);
        changed
            .into_iter()
            .map(|(at, size)| {
                Ok(Patch {
                    at: (at.x, at.y),
                    png: self.picture.part(at, size).to_png().map_err(|error| error.to_string())?,
                })
            })
            .collect()
    }
}

impl Drop for RemoteView {
    fn drop(&mut self) {
        self.view.release_all(false);
        // A window that is shown keeps itself alive.
        let _ = self.window.hide();
    }
}
