//! One operator's view of a running plant: an instance of its screens, and all that feeds it.

mod alarm_lines;
mod alarms;
mod binding;
mod callbacks;
mod charts;
mod commands;
mod lists;
mod login;
mod parts;
mod paths;
mod points;
mod schedule;
mod series;
mod shell;
mod stored;
mod subscriptions;
pub(crate) mod values;

use crate::Screens;
use parts::Parts;
use shell::{Shell, Waker};
use slint::{ComponentHandle, platform::WindowEvent};
use slint_interpreter::ComponentInstance;
use std::{cell::RefCell, rc::Rc};
use values::{list, string};
use vigia_core::diagnostic::suggest;
use vigia_core::plant::Look;
use vigia_core::time::local;
use vigia_engine::{Handle, Loaded, now as wall};

/// The built-in pages.
const PAGES: [&str; 6] = ["alarms", "trends", "journal", "analysis", "tags", "links"];
/// How often [`View::tick`] is to be called.
pub(crate) const TICK: std::time::Duration = std::time::Duration::from_millis(500);

/// What a view needs of a running plant.
#[derive(Clone)]
pub struct Setup {
    /// The way to it. Commands are audited under this handle's origin.
    pub handle: Handle,
    /// The load that it runs.
    pub loaded: Loaded,
    /// Whether it is only simulated.
    pub simulate: bool,
    /// The theme and language to open with.
    pub look: Look,
    /// Whether it is the plant's own screen, which its accounts may lock. A remote one has its handle's rights.
    pub is_local: bool,
}

impl Setup {
    /// For the plant's own screen.
    pub fn local(handle: &Handle, look: Look) -> Self {
        let handle = handle.acting_as(vigia_core::command::Origin::client("operator", "screen"));
        Self {
            loaded: handle.loaded(),
            simulate: handle.is_simulated(),
            handle,
            look,
            is_local: true,
        }
    }
}

fn screen_names(screens: &Screens) -> Vec<String> {
    let names: Vec<String> = screens.pages.iter().map(|page| page.name.clone()).collect();
    if names.is_empty() { vec!["@overview".into()] } else { names }
}

pub(crate) struct View {
    pub screens: Screens,
    shell: Shell,
    /// Slint's callbacks borrow these too. So nothing that makes Slint draw or lay out is done while they are borrowed.
    parts: RefCell<Parts>,
}

impl View {
    /// With an `earlier` view, this one takes over its window, its page, its login and its charts' past.
    pub fn open(
        screens: Screens,
        setup: Setup,
        waker: Waker,
        earlier: Option<&Self>,
    ) -> Result<Rc<Self>, String> {
        let instance = earlier.map_or_else(
            || screens.definition.create(),
            |earlier| screens.definition.create_with_existing_window(earlier.window()),
        );
        let shell = Shell::new(setup, instance.map_err(|error| error.to_string())?, waker);
        let mut parts = Parts::open(&shell)?;
        if let Some(earlier) = earlier {
            parts.inherit(&mut earlier.parts.borrow_mut(), &shell);
        }
        let view = Rc::new(Self { screens, shell, parts: parts.into() });
        callbacks::connect(&view)?;
        view.start(earlier);
        Ok(view)
    }

    fn start(&self, earlier: Option<&Self>) {
        let shell = &self.shell;
        let plant = shell.plant();
        let names = screen_names(&self.screens);
        let charted: Vec<_> = self
            .screens
            .charted
            .iter()
            .filter_map(|(name, tag)| binding::Binding::new(plant, name, tag).main().cloned())
            .collect();
        for tie in &charted {
            self.parts.borrow_mut().charts.follow(shell, tie);
        }
        let first_number = plant.tags.iter().find(|tag| tag.kind.is_numeric()).map(|tag| &tag.name);
        shell.set(
            "pens",
            string(charted.first().map(|tie| &tie.name).or(first_number).map_or("", |name| name)),
        );
        shell.set("plant", string(&plant.name));
        shell.set("simulating", shell.setup.simulate.into());
        shell.set("page", string(&names[0]));
        shell.set("screens", list(names.iter().map(string)));
        if let Some(earlier) = earlier {
            for name in ["argument", "pens"] {
                shell.set(name, earlier.shell.get(name));
            }
            let _ = self.go_to(&earlier.shell.page());
        }
        shell.choose_look(earlier.map(|earlier| &earlier.shell));
        self.parts.borrow_mut().relabel(shell, &self.screens);
        self.tick(false);
    }

    pub fn setup(&self) -> &Setup {
        &self.shell.setup
    }

    pub fn instance(&self) -> &ComponentInstance {
        &self.shell.instance
    }

    pub fn window(&self) -> &slint::Window {
        self.instance().window()
    }

    pub fn show(&self) -> Result<(), String> {
        self.instance().show().map_err(|error| error.to_string())
    }

    /// Opens a screen, or a built-in page.
    pub fn go_to(&self, name: &str) -> Result<(), String> {
        let all: Vec<String> = screen_names(&self.screens)
            .into_iter()
            .chain(PAGES.map(|page| format!("@{page}")))
            .collect();
        let plain = |page: &'_ String| page.trim_start_matches('@').to_owned();
        let page = all
            .iter()
            .find(|page| *page == name)
            .or_else(|| all.iter().find(|page| plain(page).eq_ignore_ascii_case(name)));
        let known: Vec<String> = all.iter().map(plain).collect();
        self.shell.set(
            "page",
            string(page.ok_or_else(|| {
                format!(
                    "no screen named \"{name}\"; {}",
                    suggest(name, known.iter().map(String::as_str))
                )
            })?),
        );
        Ok(())
    }

    pub fn show_load_error(&self, text: &str) {
        // The marks under a line of source mean nothing in a proportional font.
        let lines = text
            .lines()
            .map(|line| line.trim().trim_start_matches('^').trim())
            .filter(|line| !line.is_empty());
        self.shell.set("load-error", string(lines.take(8).collect::<Vec<_>>().join("\n")));
    }

    /// Magnifies everything, in steps of a quarter, to suit the size that the screens are laid out for.
    pub fn fit(&self) {
        let (window, Some((width, height))) = (self.window(), self.screens.fit) else {
            return;
        };
        let size = window.size();
        let scale_factor =
            (((size.width as f32 / width as f32).min(size.height as f32 / height as f32) * 4.0)
                .floor()
                / 4.0)
                .max(1.0);
        if scale_factor != window.scale_factor() {
            window.dispatch_event(WindowEvent::ScaleFactorChanged { scale_factor });
            window.dispatch_event(WindowEvent::Resized { size: size.to_logical(scale_factor) });
        }
    }

    /// Takes what the plant has sent, and shows it.
    pub fn pump(&self) {
        self.parts.borrow_mut().pump(&self.shell, &self.screens);
    }

    /// Releases every momentary button. With `wait`, it returns once the plant has answered.
    pub fn release_all(&self, wait: bool) {
        let Parts { commands, points, .. } = &mut *self.parts.borrow_mut();
        commands.release_all(&self.shell, points, wait);
    }

    /// Twice a second: the clock, the blink, the charts and the housekeeping. A `still` picture shows every sign lit.
    pub fn tick(&self, still: bool) {
        let shell = &self.shell;
        let clock = string(local(wall()).format("%H:%M:%S").to_string());
        let is_new_second = shell.get("clock") != clock;
        shell.set("clock", clock);
        self.fit();
        let parts = &mut *self.parts.borrow_mut();
        let is_lit = still || !parts.alarms.blinks || shell.get("blink") == false.into();
        shell.set("blink", is_lit.into());
        parts.commands.tend(shell, &mut parts.points);
        parts.points.sweep(|key| parts.commands.concerns(key));
        parts.pump(shell, &self.screens);
        // Each frame walks the whole screen, so the charts move in the one that the clock needs anyway.
        if is_new_second || still {
            parts.charts.tend(shell, still);
        }
    }
}
