//! Gives the publisher its clock, its connections and its way to the plant.

use super::{Config, Connection, Publisher, PublisherMemory, Session};
use crate::Broker;
use std::sync::{Arc, atomic::Ordering::Relaxed};
use std::time::Duration;
use vigia_core::command::{Origin, Role};
use vigia_core::{Clock, lock};
use vigia_engine::{Reply, ServiceContext};
use vigia_export::outbox::{Closing, ServerPlace};
use vigia_link::{Context, SystemClock};

const LISTEN: Duration = Duration::from_millis(50);
const RETRY: Duration = Duration::from_secs(2);
/// How often the plant is followed while there is no connection.
const FOLLOW: Duration = Duration::from_millis(500);

impl Connection for Broker {
    fn room(&self, topic: &str) -> Option<usize> {
        Broker::room(self, topic)
    }

    fn subscribe(&mut self, filter: &str) {
        Broker::subscribe(self, filter, true);
    }

    fn publish(&mut self, topic: &str, payload: &str, retain: bool) -> Result<(), String> {
        Broker::publish(self, topic, payload, retain)
    }
}

pub fn run(config: Arc<Config>, context: &ServiceContext) -> Result<(), String> {
    let clock = Arc::new(SystemClock::default());
    let runtime = Context::runtime().map_err(|error| error.to_string())?;
    let state = context.state::<PublisherMemory>();
    let memory = std::mem::take(&mut *lock(&state));
    let subscribe = |tags| context.handle.subscribe_with(tags).map_err(|error| error.to_string());
    let place = ServerPlace::of(context);
    let mut publisher = Publisher::open(config.clone(), &place, subscribe, memory, clock.now())?;
    publisher.take_report().tell(context);
    loop {
        let served;
        (publisher, served) =
            runtime.block_on(connect_and_serve(publisher, &config, context, &clock));
        let Err(why) = served else { break };
        context.report(Err(why));
        if !wait_to_retry(&mut publisher, context, &clock) {
            break;
        }
    }
    publisher.take_report().tell(context);
    let memory = publisher.close(Closing::of(context), clock.now());
    memory.outbox.warn_of_stranded(context);
    *lock(&state) = memory;
    Ok(())
}

async fn connect_and_serve(
    publisher: Publisher,
    config: &Config,
    context: &ServiceContext,
    clock: &Arc<SystemClock>,
) -> (Publisher, Result<(), String>) {
    let status = config.status_topic();
    let will = config.has_own_topics.then_some((&*status, "offline"));
    match Broker::connect(&config.login, will, &Context::new(clock.clone())).await {
        Ok(broker) => {
            let mut session = Session::new(publisher, broker, clock.now());
            let served = serve(&mut session, context, clock).await;
            (session.end(served.is_err(), clock.now()), served)
        }
        Err(why) => (publisher, Err(why.into())),
    }
}

/// Publishes until the server must stop or the connection fails.
async fn serve(
    session: &mut Session<Broker>,
    context: &ServiceContext,
    clock: &SystemClock,
) -> Result<(), String> {
    let client = context.handle.acting_as(Origin::program("client", "mqtt", Role::Operator));
    loop {
        session.step(context.handle.plant(), clock.now())?;
        if context.stop.load(Relaxed) {
            session.stop()?;
        }
        session.take_report().tell(context);
        if session.has_stopped() {
            return Ok(());
        }
        if let Some(heard) = session.connection.next(LISTEN).await?
            && let Some(command) = session.hear(heard, clock.now())
        {
            client.submit(command, Reply::new(drop));
        }
    }
}

/// Follows the plant until it is time for a new connection, and says whether the server may go on.
fn wait_to_retry(publisher: &mut Publisher, context: &ServiceContext, clock: &SystemClock) -> bool {
    let until = clock.mono() + RETRY;
    while clock.mono() < until {
        publisher.follow(context.handle.plant(), clock.now());
        publisher.take_report().tell(context);
        if !context.pause(FOLLOW) {
            return false;
        }
    }
    true
}
