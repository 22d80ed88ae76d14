//! Starts the links and servers of a load, and keeps those that a reload leaves unchanged.

use super::link::{Assignment, LinkThread};
use super::{Driver, service::ServiceThread};
use crate::{Loaded, Mode, ServiceContext};
use std::io;
use vigia_links::{Context, Presence, Report};
use vigia_store::{Book, Level};

impl Driver {
    pub(super) fn reload(&mut self, loaded: Loaded) {
        self.scanner.finish();
        self.dispatch();
        *vigia_core::lock(&self.handle.loaded) = loaded.clone();
        let before = std::mem::replace(&mut self.loaded, loaded);
        let kept = self.scanner.reload(&self.loaded);
        self.scanner.inform(format!("plant reloaded from {}", self.loaded.path.display()));
        if before.plant.storage != self.loaded.plant.storage {
            self.scanner
                .warn("changes to <logs> and <history> take effect at the next start".into());
        }
        if let Err(error) = self.start_parts(&kept) {
            self.scanner.warn(format!("a link or server could not be started: {error}"));
        }
    }

    /// `kept` gives, for each link, the running one that goes on as it.
    pub(super) fn start_parts(&mut self, kept: &[Option<usize>]) -> io::Result<()> {
        let loaded = self.loaded.clone();
        let simulate = self.settings.mode == Mode::Simulate;
        loaded.plant.warnings.iter().for_each(|warning| self.scanner.warn(warning.brief()));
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
            .map(LinkThread::stop)
            .chain(retired.into_iter().map(|thread| thread.ending()))
            .collect();
        self.retired.extend(after);
        self.retired.retain(|ending| !ending.wait(std::time::Duration::ZERO));
        let after = self.retired.clone();
        let mut started = Ok(());
        for (index, (info, config)) in loaded.plant.links.iter().zip(&loaded.links).enumerate() {
            if !self.scanner.may_open(index) {
                continue;
            }
            let assignment = Assignment {
                load: self.scanner.load,
                name: info.name.clone(),
                index,
                config: config.clone(),
                unscanned: self.scanner.unscanned(index),
            };
            if let Some(thread) = &self.links[index] {
                thread.adopt(assignment);
                continue;
            }
            let tracer = self
                .settings
                .tracers
                .iter()
                .find(|(name, _)| **name == *info.name)
                .map(|(_, tracer)| tracer.clone());
            let context = Context { tracer, ..Context::new(self.clock.clone()) };
            match LinkThread::start(info, assignment, context, after.clone(), self.handle.clone()) {
                Ok(thread) => self.links[index] = Some(thread),
                Err(error) => {
                    let down = |device| {
                        Report::Device(
                            device,
                            Presence::Down(format!("it has no thread: {error}").into()),
                        )
                    };
                    self.scanner.reports(index, (0..info.devices.len()).map(down).collect());
                    started = Err(error);
                }
            }
        }
        if !self.settings.ephemeral {
            loaded
                .describe()
                .lines()
                .filter(|line| !line.is_empty())
                .for_each(|line| self.scanner.log(Book::Config, Level::Info, line.into()));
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
}
