//! One thread for each server.

use super::{Ending, spawn};
use crate::{ServiceConfig, ServiceContext};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{sync::Arc, time::Duration};

/// A server that has failed is run again after this.
const RETRY: Duration = Duration::from_secs(2);

pub(super) struct ServiceThread {
    pub name: Arc<str>,
    pub config: Arc<dyn ServiceConfig>,
    stop: Arc<AtomicBool>,
    ending: Arc<Ending>,
}

impl ServiceThread {
    /// Starts the server once the threads in `after`, which may hold its port, have ended or had their time.
    pub fn start(
        config: Arc<dyn ServiceConfig>,
        context: ServiceContext,
        after: Vec<Arc<Ending>>,
    ) -> std::io::Result<Self> {
        let thread = Self {
            name: context.name.clone(),
            config: config.clone(),
            stop: context.stop.clone(),
            ending: Arc::default(),
        };
        spawn(&format!("server {}", thread.name), &thread.ending, move || {
            after.iter().for_each(|ending| _ = ending.wait(RETRY));
            let _turn = vigia_core::lock(&context.state.running);
            while !context.stop.load(Relaxed) {
                if let Err(why) = catch_unwind(AssertUnwindSafe(|| config.clone().run(&context)))
                    .unwrap_or_else(|_| Err("it crashed".into()))
                {
                    context.report(Err(why));
                }
                context.pause(RETRY);
            }
        })?;
        Ok(thread)
    }

    pub fn stop(&self) {
        self.stop.store(true, Relaxed);
    }

    pub fn ending(&self) -> Arc<Ending> {
        self.ending.clone()
    }
}

impl Drop for ServiceThread {
    fn drop(&mut self) {
        self.stop();
    }
}
