//! One thread for each server.

use super::{Ending, spawn};
use crate::{Handle, ServiceConfig, ServiceContext};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{sync::Arc, time::Duration};
use vigia_core::plant::Service;

/// A server that has failed is run again after this.
const RETRY: Duration = Duration::from_secs(2);

pub(super) struct ServiceThread {
    pub info: Service,
    stop: Arc<AtomicBool>,
    ending: Arc<Ending>,
}

impl ServiceThread {
    pub fn start(
        info: &Service,
        config: Arc<dyn ServiceConfig>,
        after: Vec<Arc<Ending>>,
        handle: &Handle,
    ) -> std::io::Result<Self> {
        let (stop, ending) = (Arc::<AtomicBool>::default(), Arc::default());
        let context = ServiceContext {
            handle: handle.clone(),
            stop: stop.clone(),
            simulate: handle.is_simulated(),
            name: info.name.clone(),
        };
        spawn(&format!("server {}", info.name), &ending, move || {
            after.iter().for_each(|ending| _ = ending.wait(RETRY));
            while !context.stop.load(Relaxed) {
                if let Err(why) = catch_unwind(AssertUnwindSafe(|| config.clone().run(&context)))
                    .unwrap_or_else(|_| Err("it crashed".into()))
                {
                    context.report(Err(why));
                }
                context.pause(RETRY);
            }
        })?;
        Ok(Self { info: info.clone(), stop, ending })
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
