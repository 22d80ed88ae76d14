//! Threads for scripts. A lane that has work gets a thread, so that no script holds up another.

use crate::scan::{Lane, Run};
use crate::{Handle, script_host};
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;
use vigia_core::{code::Memory, lock};

/// The most threads for `<script>`s, and as many again for alarms, which so never wait behind them.
const MAX_THREADS: usize = 32;
/// A thread with nothing to do for this long ends.
const IDLE: Duration = Duration::from_secs(60);

#[derive(Default)]
struct LaneState {
    /// The scanner bounds this queue.
    runs: VecDeque<Run>,
    /// It is `None` while a thread has the lane.
    memory: Option<Memory>,
}

#[derive(Default)]
struct State {
    lanes: HashMap<Lane, LaneState>,
    ready: VecDeque<Lane>,
    threads: usize,
    idle: usize,
    closed: bool,
}

#[derive(Default)]
struct Crew {
    state: Mutex<State>,
    work: Condvar,
}

pub(super) struct Pool {
    /// For scripts, and for alarms.
    crews: [Arc<Crew>; 2],
    handle: Handle,
}

impl Pool {
    pub fn new(handle: Handle) -> Self {
        Self { crews: Default::default(), handle }
    }

    pub fn run(&self, run: Run) {
        let crew = &self.crews[usize::from(run.lane.is_alarm)];
        let (mut state, lane) = (lock(&crew.state), run.lane.clone());
        let queue = state
            .lanes
            .entry(lane.clone())
            .or_insert(LaneState { runs: VecDeque::new(), memory: Some(None) });
        queue.runs.push_back(run);
        if queue.runs.len() == 1 && queue.memory.is_some() {
            state.ready.push_back(lane);
        }
        if state.ready.len() > state.idle && state.threads < MAX_THREADS {
            let (crew, handle) = (crew.clone(), self.handle.clone());
            // If no thread can be had, the run waits for one that is busy, or for the next try.
            state.threads += usize::from(
                super::spawn("vigia script", &Arc::default(), move || crew.work(&handle)).is_ok(),
            );
        }
        crew.work.notify_one();
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        for crew in &self.crews {
            lock(&crew.state).closed = true;
            crew.work.notify_all();
        }
    }
}

impl Crew {
    fn work(&self, handle: &Handle) {
        let mut state = lock(&self.state);
        loop {
            state.idle += 1;
            state = self
                .work
                .wait_timeout_while(state, IDLE, |state| state.ready.is_empty() && !state.closed)
                .unwrap_or_else(PoisonError::into_inner)
                .0;
            state.idle -= 1;
            let Some(lane) = state.ready.pop_front().filter(|_| !state.closed) else { break };
            let Some((run, mut memory)) = state
                .lanes
                .get_mut(&lane)
                .and_then(|queue| queue.runs.pop_front().zip(queue.memory.take()))
            else {
                continue;
            };
            drop(state);
            script_host::run(handle, run, &mut memory);
            state = lock(&self.state);
            let queue = state.lanes.entry(lane.clone()).or_default();
            queue.memory = Some(memory);
            if !queue.runs.is_empty() {
                state.ready.push_back(lane);
            }
        }
        state.threads -= 1;
    }
}
