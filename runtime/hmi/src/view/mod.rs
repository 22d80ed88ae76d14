//! One operator's view of a running plant: an instance of its screens, and all that feeds it.

mod alarm_lists;
mod alarms;
mod binding;
mod callbacks;
mod charts;
mod commands;
mod lists;
mod login;
mod paths;
mod points;
mod series;
pub(crate) mod values;

use crate::Screens;
use slint::{ComponentHandle, platform::WindowEvent};
use slint_interpreter::{ComponentInstance, Value as Slint};
use std::cell::{Cell, Ref, RefCell};
use std::{rc::Rc, sync::Arc};
use values::{as_text, list, string};
use vigia_core::Quality;
use vigia_core::diagnostic::suggest;
use vigia_core::plant::{Look, Plant};
use vigia_core::time::local;
use vigia_engine::{Event, Handle, Interest, Loaded, Subscription, TagStatus, now as wall};
use vigia_store::History;

/// The built-in pages.
const PAGES: [&str; 6] = ["alarms", "trends", "journal", "analysis", "tags", "links"];
/// How many changes wait in order for the window, so that charts miss no spike.
const DEPTH: usize = 20_000;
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

pub(crate) struct View {
    pub screens: Screens,
    pub setup: Setup,
    instance: ComponentInstance,
    /// Asks for [`View::pump`] to be called soon. It may be called from any thread.
    waker: Arc<dyn Fn() + Send + Sync>,
    alarm_feed: Subscription,
    tag_feed: RefCell<Option<Subscription>>,
    points: RefCell<points::Points>,
    commands: RefCell<commands::Commands>,
    alarms: RefCell<alarms::Alarms>,
    series: RefCell<series::Series>,
    charts: RefCell<Vec<charts::Chart>>,
    lists: RefCell<lists::Kept>,
    history: RefCell<Option<History>>,
    login: RefCell<login::Login>,
    version: Cell<i32>,
    blinks: Cell<bool>,
}

impl View {
    /// With an `earlier` view, this one takes over its window, its page and its charts' past.
    pub fn open(
        screens: Screens,
        setup: Setup,
        waker: Arc<dyn Fn() + Send + Sync>,
        earlier: Option<&Self>,
    ) -> Result<Rc<Self>, String> {
        let instance = earlier.map_or_else(
            || screens.definition.create(),
            |earlier| screens.definition.create_with_existing_window(earlier.window()),
        );
        let interest = Interest {
            tags: Some(Vec::new()),
            alarms: true,
            logs: true,
            depth: DEPTH,
            waker: Some(waker.clone()),
        };
        let mut alarms = alarms::Alarms::default();
        alarms.opened = wall();
        let view = Rc::new(Self {
            instance: instance.map_err(|error| error.to_string())?,
            alarm_feed: setup.handle.subscribe_with(interest).map_err(|error| error.to_string())?,
            screens,
            setup,
            waker,
            tag_feed: RefCell::default(),
            points: RefCell::default(),
            commands: RefCell::default(),
            alarms: alarms.into(),
            series: earlier.map(|earlier| earlier.series.take()).unwrap_or_default().into(),
            charts: RefCell::default(),
            lists: RefCell::default(),
            history: RefCell::default(),
            login: earlier.map(|earlier| earlier.login.take()).unwrap_or_default().into(),
            version: 0.into(),
            blinks: false.into(),
        });
        callbacks::connect(&view)?;
        view.start(earlier);
        Ok(view)
    }

    fn start(&self, earlier: Option<&Self>) {
        let (plant, names) = (self.plant(), self.screen_names());
        self.series.borrow_mut().retain(|tag| plant.names.contains_key(tag));
        let charted: Vec<_> = self
            .screens
            .charted
            .iter()
            .filter_map(|(name, tag)| binding::Binding::new(plant, name, tag).main().cloned())
            .collect();
        charted.iter().for_each(|tie| self.chart_tag(tie));
        let first_number = plant.tags.iter().find(|tag| tag.kind.is_numeric()).map(|tag| &tag.name);
        self.set(
            "pens",
            string(charted.first().map(|tie| &tie.name).or(first_number).map_or("", |name| name)),
        );
        self.set("plant", string(&plant.name));
        self.set("simulating", self.setup.simulate.into());
        self.set("page", string(&names[0]));
        self.set("screens", list(names.iter().map(string)));
        let system = ["LC_ALL", "LC_MESSAGES", "LANG"]
            .iter()
            .find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()));
        let mut look = (
            self.setup.look.dark,
            self.setup
                .look
                .portuguese
                .unwrap_or(system.is_some_and(|language| language.starts_with("pt"))),
        );
        if let Some(earlier) = earlier {
            ["argument", "pens"].into_iter().for_each(|name| self.set(name, earlier.get(name)));
            let _ = self.go_to(&earlier.page());
            let is_edited = plant.look != earlier.plant().look;
            let was_dark = earlier.instance.get_global_property("Theme", "dark") == Ok(true.into());
            look = if is_edited {
                (plant.look.dark, plant.look.portuguese.unwrap_or(look.1))
            } else {
                (was_dark, earlier.is_portuguese())
            };
        }
        let _ = self.instance.set_global_property("Theme", "dark", look.0.into());
        let _ = self.instance.set_global_property("Words", "portuguese", look.1.into());
        self.points.borrow_mut().resubscribe = true;
        self.relabel();
        self.tick(false);
    }

    fn plant(&self) -> &Plant {
        &self.setup.loaded.plant
    }

    pub fn instance(&self) -> &ComponentInstance {
        &self.instance
    }

    pub fn window(&self) -> &slint::Window {
        self.instance.window()
    }

    pub fn show(&self) -> Result<(), String> {
        self.instance.show().map_err(|error| error.to_string())
    }

    fn get(&self, property: &str) -> Slint {
        self.instance.get_global_property("Bridge", property).unwrap_or_default()
    }

    fn set(&self, property: &str, value: Slint) {
        let set = self.instance.set_global_property("Bridge", property, value);
        debug_assert!(set.is_ok(), "Bridge.{property}: {set:?}");
    }

    fn is_portuguese(&self) -> bool {
        self.points.borrow().portuguese
    }

    fn page(&self) -> String {
        as_text(Some(&self.get("page")))
    }

    fn screen_names(&self) -> Vec<String> {
        let names: Vec<String> = self.screens.pages.iter().map(|page| page.name.clone()).collect();
        if names.is_empty() { vec!["@overview".into()] } else { names }
    }

    /// Opens a screen, or a built-in page.
    pub fn go_to(&self, name: &str) -> Result<(), String> {
        let all: Vec<String> =
            self.screen_names().into_iter().chain(PAGES.map(|page| format!("@{page}"))).collect();
        let plain = |page: &'_ String| page.trim_start_matches('@').to_owned();
        let page = all
            .iter()
            .find(|page| *page == name)
            .or_else(|| all.iter().find(|page| plain(page).eq_ignore_ascii_case(name)));
        let known: Vec<String> = all.iter().map(plain).collect();
        self.set(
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
        self.set("load-error", string(lines.take(8).collect::<Vec<_>>().join("\n")));
    }

    /// The plant's stored past, once there is any.
    fn history(&self) -> Option<Ref<'_, History>> {
        if self.history.borrow().is_none() {
            self.history
                .replace(History::open(&self.setup.loaded.store_folder(self.setup.simulate)).ok());
        }
        Ref::filter_map(self.history.borrow(), Option::as_ref).ok()
    }

    fn leave_page(&self) {
        self.note_activity();
        self.release_all(false);
        self.confirmed(false);
        self.set("typing", 0.into());
        self.set("detail", string(""));
        self.points.borrow_mut().sweeps = 3;
        (self.waker)();
    }

    /// Puts everything into the language that the shell now has.
    fn relabel(&self) {
        let mut points = self.points.borrow_mut();
        points.portuguese =
            self.instance.get_global_property("Words", "portuguese") == Ok(true.into());
        points.stale = points.by_key.keys().copied().collect();
        drop(points);
        self.lists.take();
        self.show_alarms();
        self.pump();
    }

    /// Takes what the plant has sent, and shows it.
    pub fn pump(&self) {
        let events = self.alarm_feed.drain();
        if !events.is_empty() {
            self.take_alarms(events);
        }
        self.take_tags();
        if std::mem::take(&mut self.points.borrow_mut().resubscribe) {
            let running = self.setup.handle.plant();
            let tags = self
                .points
                .borrow()
                .followed()
                .chain(self.series.borrow().followed())
                .filter(|tag| running.names.contains_key(*tag))
                .cloned()
                .collect::<std::collections::BTreeSet<_>>();
            let interest = Interest {
                tags: Some(tags.into_iter().collect()),
                depth: DEPTH,
                waker: Some(self.waker.clone()),
                ..Interest::default()
            };
            self.tag_feed.replace(self.setup.handle.subscribe_with(interest).ok());
            self.take_tags();
        }
        self.spoil_orphans();
        self.take_answers();
        self.name_unknowns();
        self.points.borrow_mut().refresh(self.plant(), &self.alarms.borrow());
    }

    /// A program's own window may outlive its plant, or a tag that a reload has removed.
    fn spoil_orphans(&self) {
        let (running, has_stopped) = (self.setup.handle.plant(), self.alarm_feed.is_finished());
        if !has_stopped && Arc::ptr_eq(&running, &self.setup.loaded.plant) {
            return;
        }
        let why =
            if has_stopped { "the plant has stopped" } else { "the plant no longer has this tag" };
        let is_orphan = |status: &&TagStatus| {
            status.sample.current().is_some()
                && (has_stopped || !running.names.contains_key(&status.name))
        };
        let orphans: Vec<TagStatus> =
            self.points.borrow().statuses().filter(is_orphan).cloned().collect();
        for mut status in orphans {
            (status.sample.quality, status.sample.time) = (Quality::Bad(why.into()), wall());
            self.series.borrow_mut().add(&status);
            self.points.borrow_mut().update(status);
        }
    }

    fn take_tags(&self) {
        let events = self.tag_feed.borrow().as_ref().map(Subscription::drain).unwrap_or_default();
        for event in events {
            if let Event::Tag(status) = event {
                self.series.borrow_mut().add(&status);
                self.points.borrow_mut().update(status);
            }
        }
    }

    /// A screen's own properties cannot show their quality, so the shell says it for them.
    fn name_unknowns(&self) {
        let (page, mut points) = (self.page(), self.points.borrow_mut());
        let [mut bad, mut simulated] = <[Vec<&str>; 2]>::default();
        for widget in self
            .screens
            .pages
            .iter()
            .filter(|screen| screen.name == page)
            .flat_map(|screen| screen.mute_properties())
        {
            let key = points.find(
                widget.into(),
                String::new(),
                self.plant(),
                &self.setup.handle,
                &self.alarms.borrow(),
            );
            let binding = &points.by_key[&key].binding;
            match binding.value.as_ref().or(binding.text.as_ref()).map(|tie| points.through(tie)) {
                Some(Err(_)) => bad.push(widget),
                Some(Ok((_, true))) if !self.setup.simulate => simulated.push(widget),
                _ => {}
            }
        }
        drop(points);
        let parts = [
            (self.say("BAD, not to be trusted", "RUIM, não confie"), bad),
            (self.say("Simulated", "Simulado"), simulated),
        ];
        let said: Vec<String> = parts
            .iter()
            .filter(|part| !part.1.is_empty())
            .map(|(what, names)| format!("{what}: {}", names.join(", ")))
            .collect();
        self.set("unknowns", string(said.join("  ·  ")));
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

    /// Twice a second: the clock, the blink, the charts and the housekeeping. A `still` picture shows every sign lit.
    pub fn tick(&self, still: bool) {
        let clock = string(local(wall()).format("%H:%M:%S").to_string());
        let is_new_second = self.get("clock") != clock;
        self.set("clock", clock);
        self.set(
            "blink",
            (still || !self.blinks.get() || self.get("blink") == false.into()).into(),
        );
        self.fit();
        self.tend_commands();
        self.tend_login();
        self.points.borrow_mut().sweep(|key| self.commands.borrow().concerns(key));
        self.pump();
        // Each frame walks the whole screen, so the charts move in the one that the clock needs anyway.
        if is_new_second || still {
            self.tend_charts(still);
        }
    }
}
