//! Starts the links and servers of a load, and keeps those that a reload leaves unchanged.

use super::link::{Handover, RunningLink};
use super::{ScanThread, open_files, service::ServiceThread};
use crate::reasons;
use crate::{Loaded, Mode, ServiceContext, scan::Sender};
use std::io;
use vigia_link::{Assignment, Context, Presence, Report};
use vigia_store::{Book, Level};

impl ScanThread {
    pub(super) fn reload(&mut self, loaded: Loaded) {
        self.scanner.finish();
        self.dispatch();
        *vigia_core::lock(&self.handle.loaded) = loaded.clone();
        let before = std::mem::replace(&mut self.loaded, loaded);
        if before.plant.calendar.zone != self.loaded.plant.calendar.zone {
            self.loaded.plant.calendar.zone.show();
        }
        let kept = self.scanner.reload(&self.loaded);
        self.scanner.log(
            Book::Plant,
            Level::Info,
            format!("plant reloaded from {}", self.loaded.path.display()),
        );
        if before.plant.storage != self.loaded.plant.storage {
            self.warn("changes to <logs> and <history> take effect at the next start".into());
        }
        if let Err(error) = self.start_parts(&kept) {
            self.warn(format!("a link or server could not be started: {error}"));
        }
    }

    fn warn(&mut self, text: String) {
        self.scanner.log(Book::Plant, Level::Warning, text);
    }

    /// `kept` gives, for each link, the running one that goes on as it.
    pub(super) fn start_parts(&mut self, kept: &[Option<usize>]) -> io::Result<()> {
        let loaded = self.loaded.clone();
        let simulate = self.settings.mode == Mode::Simulate;
        loaded.plant.warnings.iter().for_each(|warning| self.warn(warning.brief()));
        let mut old = std::mem::take(&mut self.links);
        let continued = (0..loaded.links.len()).map(|index| kept.get(index).copied().flatten());
        self.links = continued.map(|was| old.get_mut(was?).and_then(Option::take)).collect();
        let (services, retired): (Vec<_>, Vec<_>) =
            std::mem::take(&mut self.services).into_iter().partition(|thread| {
                loaded.plant.services.iter().zip(&loaded.services).any(|(new, config)| {
                    new.name == thread.name && config.has_settings_of(&*thread.config)
                })
            });
        self.services = services;
        let after: Vec<_> = old
            .into_iter()
            .flatten()
            .map(RunningLink::stop)
            .chain(retired.into_iter().map(|thread| thread.ending()))
            .collect();
        self.retired.extend(after);
        self.retired.retain(|ending| !ending.wait(std::time::Duration::ZERO));
        let after = self.retired.clone();
        let started = self.start_links(Handover::after(after.clone())?);
        if !self.settings.ephemeral {
            self.scanner.log(Book::Config, Level::Info, loaded.describe());
            for (info, config) in loaded.plant.services.iter().zip(&loaded.services) {
                let is_running = self.services.iter().any(|thread| thread.name == info.name);
                if !is_running && self.scanner.may_run(info) {
                    let context = ServiceContext {
                        handle: self.handle.clone(),
                        stop: Default::default(),
                        simulate,
                        alarms: self.scanner.alarm_feed(&info.name),
                        name: info.name.clone(),
                        state: self.scanner.service_state(&info.name),
                    };
                    self.services.push(ServiceThread::start(
                        config.clone(),
                        context,
                        after.clone(),
                    )?);
                }
            }
        }
        started
    }

    fn start_links(&mut self, handover: Handover) -> io::Result<()> {
        let plant = self.loaded.plant.clone();
        if self.settings.mode != Mode::Simulate
            && let Err(why) = open_files::make_room_for_links(plant.links.len())
        {
            self.warn(why);
        }
        let mut started = Ok(());
        for (index, info) in plant.links.iter().enumerate() {
            if self.scanner.may_open(index)
                && let Err(error) = self.start_link(index, &handover)
            {
                let down = Presence::Down(reasons::no_thread(&error));
                let reports =
                    (0..info.devices.len()).map(|device| Report::Device(device, down.clone()));
                self.scanner.reports(index, reports.collect());
                started = Err(error);
            }
        }
        started
    }

    /// Starts a link, or gives one that runs on its new load.
    fn start_link(&mut self, index: usize, handover: &Handover) -> io::Result<()> {
        let config = self.loaded.links[index].clone();
        let name = self.loaded.plant.links[index].name.clone();
        let running = &mut self.links[index];
        let has_thread =
            running.as_ref().map_or_else(|| config.needs_thread(), |link| link.has_thread);
        let sender = Sender { load: self.scanner.load, index, name: name.clone() };
        let sink = self.link_host.sink(sender, has_thread)?;
        let assignment = Assignment {
            config,
            unscanned: self.scanner.unscanned(index),
            standing: self.scanner.standing(index),
            sink,
        };
        if let Some(link) = running {
            link.reload(assignment);
            return Ok(());
        }
        let traced = self.settings.tracers.iter().find(|(traced, _)| **traced == *name);
        let tracer = traced.map(|(_, tracer)| tracer.clone());
        let context = Context { tracer, has_thread, ..Context::new(self.clock.clone()) };
        *running = Some(self.link_host.start(&name, assignment, context, handover.clone())?);
        Ok(())
    }
}
