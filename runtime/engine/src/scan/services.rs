//! What servers report, and the health tags and alarms that follow from it.

use super::Scanner;
use vigia_core::plant::Service;

impl Scanner {
    fn service(&self, name: &str) -> Option<Service> {
        self.plant.services.iter().find(|service| &*service.name == name).cloned()
    }

    pub fn service_status(&mut self, name: &str, status: Result<(), String>) {
        let Some(Service { up, failed, last_error, .. }) = self.service(name) else { return };
        self.feed(up, Ok((status.is_ok().into(), false)));
        if status.is_err() || self.tags.samples[last_error.index()].value.is_none() {
            self.feed(
                last_error,
                Ok((status.clone().err().unwrap_or_default().as_str().into(), false)),
            );
        }
        self.fault(failed, status.err().map(|why| format!("server {name} does not work: {why}")));
    }

    pub fn service_backlog(&mut self, name: &str, waiting: u64, trouble: Option<String>) {
        let Some((tag, alarm)) = self.service(name).and_then(|service| service.backlog) else {
            return;
        };
        self.feed(tag, Ok((waiting.into(), false)));
        self.fault(alarm, trouble.map(|why| format!("server {name} is behind: {why}")));
    }
}
