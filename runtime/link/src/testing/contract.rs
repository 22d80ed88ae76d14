//! What every driver must do, whatever its protocol. A protocol's tests give a model of its [`Device`], and
//! call [`contract_tests!`](crate::contract_tests).

use super::{Rig, ms, read};
use crate::{BACKUP, LinkType, Presence, Report, Request, Ticket};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;
use vigia_core::command::WriteError::{Failed, Unknown};
use vigia_core::{Clock, TagId};

/// Within this many seconds, any driver has noticed a loss, or made up for one.
const PATIENCE: u64 = 20;

/// A device with one input, which reads 7 at first, and one output unless its protocol only reads.
pub trait Device: Default + Send + 'static {
    /// The link "link", with `{hosts}` for the attributes that say where it is.
    const LINK: &str;
    /// The tag "input", and the tag "output", which takes the value 1.
    const TAGS: &str;
    /// Another tag, for a reload to add.
    const EXTRA_TAG: &str;
    /// Whether it can list its points.
    const IS_BROWSABLE: bool = false;

    /// Whether it is a program's own type of link, whose reasons have no codes, and which a reload opens afresh.
    const IS_A_PROGRAMS: bool = false;

    /// Its type of link.
    fn link_type() -> LinkType;
    /// Takes bytes, and gives its reply.
    fn answer(&mut self, request: &[u8]) -> Vec<u8>;
    /// What it sends unasked in each second.
    fn push(&mut self) -> Vec<u8> {
        Vec::new()
    }
    /// Changes the input.
    fn set_input(&mut self, value: u8);
    /// How many writes it has carried out.
    fn writes(&self) -> usize;
    /// Whether it has been sent anything else that disturbs it.
    fn is_disturbed(&self) -> bool {
        false
    }
    /// The input as its tag shows it.
    fn shown(value: u8) -> String {
        value.to_string()
    }
}

#[derive(Default)]
struct State<D> {
    device: D,
    is_silent: bool,
    /// It carries writes out, and from the first on says nothing.
    falls_silent_at_a_write: bool,
    delay: Duration,
}

struct Case<D> {
    rig: Rig,
    state: Arc<Mutex<State<D>>>,
    link: String,
}

impl<D: Device> Case<D> {
    fn with(hosts: &str) -> Self {
        let state = Arc::new(Mutex::new(State::<D> { delay: ms(2), ..State::default() }));
        state.lock().unwrap().device.set_input(7);
        let shared = state.clone();
        let peer = move |request: &[u8], _| {
            let mut state = shared.lock().unwrap();
            if state.is_silent {
                return Vec::new();
            }
            let writes = state.device.writes();
            let reply = state.device.answer(request);
            state.is_silent = state.falls_silent_at_a_write && state.device.writes() > writes;
            if state.is_silent { Vec::new() } else { vec![(state.delay, reply)] }
        };
        let link = D::LINK.replace("{hosts}", hosts);
        Self { rig: Rig::new(D::link_type(), &link, D::TAGS, peer), state, link }
    }

    fn new() -> Self {
        Self::with("host='main:1'")
    }

    fn running() -> Self {
        let mut case = Self::new();
        case.run(5).shows(7);
        case
    }

    fn state(&self) -> MutexGuard<'_, State<D>> {
        self.state.lock().unwrap()
    }

    fn run(&mut self, seconds: u64) -> &mut Self {
        for _ in 0..seconds {
            self.rig.run(1000);
            let mut state = self.state.lock().unwrap();
            if !state.is_silent {
                let at = self.rig.clock.mono() + state.delay;
                self.rig.wire().broadcast(at, &state.device.push());
            }
        }
        self
    }

    #[track_caller]
    fn shows(&mut self, value: u8) -> &mut Self {
        assert_eq!(self.rig.get("input"), D::shown(value));
        self
    }

    #[track_caller]
    fn is_lost(&mut self) -> &mut Self {
        assert_eq!(self.rig.presence(0).last(), Some(&false));
        assert!(self.rig.get("input").starts_with("bad: "), "{}", self.rig.get("input"));
        let why = self.rig.reports.iter().rev().find_map(|report| match report {
            Report::Device(0, Presence::Down(why)) => Some(why),
            _ => None,
        });
        assert!(D::IS_A_PROGRAMS || why.is_some_and(|why| why.code().is_some()), "{why:?}");
        self
    }

    /// Has the device come back with another input, and checks that nothing more was written to it.
    #[track_caller]
    fn recovers(&mut self) {
        let writes = self.state().device.writes();
        self.rig.wire().refusing.clear();
        let mut state = self.state();
        state.is_silent = false;
        state.falls_silent_at_a_write = false;
        state.device.set_input(9);
        drop(state);
        self.run(PATIENCE).shows(9);
        assert_eq!(self.rig.presence(0).last(), Some(&true));
        assert_eq!(self.state().device.writes(), writes, "nothing is sent late or twice");
        assert_eq!(self.rig.wire().open.len(), 1, "no line is left open");
    }

    fn unplug(&mut self) -> &mut Self {
        self.rig.wire().refusing = vec!["*"];
        self.rig.wire().break_lines();
        self
    }

    fn takes_writes(&self) -> bool {
        self.rig.plant.find("output").is_ok()
    }

    fn count(&self, is_it: impl Fn(&Report) -> bool) -> usize {
        self.rig.reports.iter().filter(|report| is_it(report)).count()
    }
}

/// It is lost once, is tried without haste, takes no write meanwhile, and is read when it comes.
pub fn absent_at_the_start<D: Device>() {
    let mut case = Case::<D>::new();
    case.unplug().run(60).is_lost();
    assert_eq!(case.count(|report| matches!(report, Report::Device(..))), 1);
    let tries = case.count(|report| matches!(report, Report::Failure(..)));
    assert!((20..=80).contains(&tries), "{tries} tries in a minute");
    if case.takes_writes() {
        assert!(matches!(case.rig.write("output", 1), Err(Failed(_))));
    }
    case.recovers();
}

/// The line breaks while the device is being asked, or is speaking.
pub fn lost_in_mid_read<D: Device>() {
    let mut case = Case::<D>::running();
    case.state().delay = ms(150);
    case.run(1).rig.run(120);
    case.unplug().run(5).is_lost().recovers();
}

/// A write that the device may have got has an unknown outcome, and is never sent again.
pub fn lost_in_mid_write<D: Device>() {
    for breaks in [true, false] {
        let mut case = Case::<D>::running();
        if !case.takes_writes() {
            assert!(matches!(case.rig.write("input", 1), Err(Failed(_))));
            continue;
        }
        case.rig.run(50);
        case.rig.wire().breaks_after_send = breaks;
        case.state().falls_silent_at_a_write = true;
        let answer = case.rig.write("output", 1);
        assert!(matches!(answer, Err(Unknown(_))), "{answer:?}");
        assert!(case.state().device.writes() <= 1);
        case.recovers();
    }
}

/// A device that says nothing on an open line is lost, so that no old value passes for good.
pub fn silent<D: Device>() {
    let mut case = Case::<D>::running();
    case.state().is_silent = true;
    case.run(PATIENCE).is_lost().recovers();
}

/// Writes that wait for such a device do not put off its being found lost.
pub fn silent_under_writes<D: Device>() {
    let seconds_until_lost = |writes: usize| {
        let mut case = Case::<D>::running();
        case.state().is_silent = true;
        let began = case.rig.clock.mono();
        for _ in 0..if case.takes_writes() { writes } else { 0 } {
            case.rig.submit("output", 1.into(), began + ms(60_000), Ticket::default());
        }
        (1..60).find(|_| case.run(1).rig.presence(0).last() == Some(&false)).unwrap()
    };
    assert!(seconds_until_lost(50) <= seconds_until_lost(0) + 1);
}

/// A device that answers within its timeouts is never lost, and each write reaches it once.
pub fn slow<D: Device>() {
    let mut case = Case::<D>::running();
    case.state().delay = ms(150);
    if case.takes_writes() {
        assert_eq!(case.rig.write("output", 1), Ok(()));
        assert_eq!(case.state().device.writes(), 1);
    }
    case.run(60).recovers();
    assert_eq!(case.rig.presence(0), [true]);
}

/// The plant learns that the device may have restarted, and the driver writes nothing by itself.
pub fn restarted<D: Device>() {
    let mut case = Case::<D>::running();
    if case.takes_writes() {
        assert_eq!(case.rig.write("output", 1), Ok(()));
    }
    case.run(2).rig.wire().break_lines();
    case.state().device = D::default();
    case.recovers();
    let tells = |report: &Report| {
        matches!(report, Report::Reconnected(0) | Report::Device(0, Presence::Down(_)))
    };
    assert!(case.count(tells) > 0);
}

/// A reload keeps the line, tells the new load of the device, reports under the new ids, and writes nothing.
pub fn reloaded<D: Device>() {
    let mut case = Case::<D>::running();
    case.rig.run(50).reports.clear();
    case.rig.reload(&case.link, &format!("{}{}", D::EXTRA_TAG, D::TAGS));
    case.run(3).shows(7);
    assert_eq!(case.rig.values_of("input").last(), Some(&D::shown(7)), "it is reported afresh");
    case.recovers();
    assert_eq!(case.rig.presence(0), [true]);
    assert_eq!(case.rig.wire().opened.len(), if D::IS_A_PROGRAMS { 2 } else { 1 });
    assert_eq!(case.state().device.writes(), 0);
}

/// Nothing reaches the device that the gate has not passed: not by opening a link that claims to open quietly,
/// not a write that is cancelled or late, and nothing at all while the port is closed.
pub fn gated<D: Device>() {
    let mut case = Case::<D>::running();
    let opens_quietly = read(D::link_type(), &case.link, D::TAGS).1.links[0].shape().opens_quietly;
    assert!(!opens_quietly || !case.state().device.is_disturbed());
    if case.takes_writes() {
        let (now, cancelled) = (case.rig.clock.mono(), Ticket::default());
        cancelled.take();
        case.rig.submit("output", 1.into(), now + ms(5000), cancelled);
        case.rig.submit("output", 1.into(), now, Ticket::default());
    }
    assert_eq!(
        case.run(2).rig.request(Request::ClosePort(crate::reasons::line_broke("it is closed"))),
        Ok(())
    );
    case.rig.take_sent();
    if case.takes_writes() {
        assert!(matches!(case.rig.write("output", 1), Err(Failed(_))));
    }
    assert_eq!(case.run(PATIENCE).is_lost().rig.take_sent().len(), 0);
    assert_eq!((case.rig.wire().open.len(), case.state().device.writes()), (0, 0));
    assert_eq!(case.rig.request(Request::OpenPort), Ok(()));
    case.recovers();
}

/// Browsing is answered and moves nothing, and among the points that it finds is one that reads as the input does.
pub fn browsed<D: Device>() {
    let mut case = Case::<D>::running();
    assert_eq!(case.rig.request(Request::Browse(0)).is_ok(), D::IS_BROWSABLE);
    assert_eq!(case.state().device.writes(), 0);
    let address = |tag: &str| {
        let (_, catalog, mistakes) = read(D::link_type(), &case.link, tag);
        assert_eq!(mistakes, [""; 0], "{tag}");
        catalog.links[0].address(TagId(0))
    };
    let mut addresses = Vec::new();
    for point in &case.rig.points {
        let attributes: Vec<_> =
            point.attributes.iter().map(|(name, value)| format!("{name}='{value}'")).collect();
        addresses
            .push(address(&format!("<tag name='found' link='link' {}/>", attributes.join(" "))));
    }
    assert_eq!(addresses.contains(&address(D::TAGS)), D::IS_BROWSABLE);
    case.recovers();
}

/// It moves to its backup host without being lost, says so, is not held up by a main host that hangs, and moves back.
/// It moves as well when the host that serves hangs. Once both have failed, it names both.
pub fn backed_up<D: Device>() {
    let mut case = Case::<D>::with("host='main:1' backup-host='spare:1'");
    case.run(5).shows(7);
    let serving = |case: &Case<D>| {
        let is_fault = |report: &Report| match report {
            Report::Fault(BACKUP, message) => Some(message.is_some()),
            _ => None,
        };
        let wire = case.rig.wire();
        (wire.opened[wire.open[0]].clone(), case.rig.reports.iter().rev().find_map(is_fault))
    };
    case.rig.wire().refusing = vec!["main:1"];
    case.rig.wire().break_lines();
    case.state().device.set_input(8);
    case.run(PATIENCE).shows(8);
    assert_eq!(serving(&case), ("spare:1".into(), Some(true)));
    case.rig.wire().refusing.clear();
    case.rig.wire().hanging = Some("main:1");
    for value in (1..7).cycle().take(30) {
        case.state().device.set_input(value);
        case.run(1).rig.run(150);
        case.shows(value);
        if case.takes_writes() {
            let asked = case.rig.clock.mono();
            assert_eq!(case.rig.write("output", 1), Ok(()));
            assert!(case.rig.clock.mono() < asked + ms(100));
        }
    }
    case.rig.wire().hanging = None;
    case.recovers();
    assert_eq!(serving(&case), ("main:1".into(), Some(false)));
    case.rig.wire().hanging = Some("main:1");
    case.state().device.set_input(8);
    case.run(PATIENCE).shows(8);
    assert_eq!(case.rig.presence(0), [true]);
    case.unplug().run(PATIENCE).is_lost();
    let why = case.rig.get("input");
    assert!(why.contains("main:1") && why.contains("spare:1"), "{why}");
}

/// Makes a test of each case of the contract, for a [`Device`].
#[macro_export]
macro_rules! contract_tests {
    ($device:ty) => {
        $crate::contract_tests!($device: absent_at_the_start lost_in_mid_read lost_in_mid_write silent silent_under_writes slow restarted reloaded gated browsed backed_up);
    };
    ($device:ty: $($case:ident)+) => {
        $(
            #[test]
            fn $case() {
                $crate::testing::contract::$case::<$device>();
            }
        )+
    };
}
