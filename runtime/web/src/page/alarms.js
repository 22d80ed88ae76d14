// The alarm banner and the list of alarms.
import { ask, command, find, make, zone } from "./base.js";

/** @import { Alarm, Page } from "./base.js" */

const PRIORITIES = ["critical", "high", "medium", "low"];
const MAX_ROWS = 500;
/** @type {Record<string, string>} */
const STATES = { unacked: "Active", acked: "Active, acknowledged", returned: "Cleared, not acknowledged", "out-of-service": "Out of service", shelved: "Shelved", suppressed: "Suppressed" };

const isOpen = (/** @type {Alarm} */ alarm) => ["unacked", "returned"].includes(alarm.state);
const isShown = (/** @type {Alarm} */ alarm) => isOpen(alarm) || alarm.state === "acked";

/** Those that call for attention, the worst first. @param {Map<string, Alarm>} alarms */
export function ranked(alarms) {
  const rank = (/** @type {Alarm} */ alarm) => (isOpen(alarm) ? 0 : 4) + PRIORITIES.indexOf(alarm.priority);
  return [...alarms.values()].filter(isShown).sort((a, b) => rank(a) - rank(b) || b.time.localeCompare(a.time));
}

/** @param {Alarm} alarm */
export function sign(alarm) {
  return make("span", `chip ${isShown(alarm) ? "sign" : ""} ${alarm.priority} ${alarm.state}`, `!${PRIORITIES.indexOf(alarm.priority) + 1}`);
}

/** @param {Map<string, Alarm>} alarms */
export function showBanner(alarms) {
  const [all, banner] = [ranked(alarms), find("#banner")];
  const next = make("div", "", ...(all.length ? [sign(all[0]), make("span", "grow", all[0].message), make("b", "", `${all.length} in all`)] : ["No alarms"]));
  if (next.innerHTML !== banner.innerHTML) banner.replaceChildren(...next.childNodes);
}

/** @param {Alarm} alarm @param {boolean} mayCommand */
function row(alarm, mayCommand) {
  const act = (/** @type {object} */ details) => command(alarm.alarm, "alarms", { alarm: alarm.alarm, tag: alarm.tag, ...details });
  const shelve = async () => {
    const answer = await ask(`Shelve ${alarm.alarm}?`, "Shelve", { Minutes: { type: "number", min: "1", max: "1440", value: "60" }, Reason: {} });
    if (answer) act({ action: "shelve", for: `${answer[0]}m`, reason: answer[1] });
  };
  const writeNote = async () => {
    const answer = await ask(`A note on ${alarm.alarm}`, isOpen(alarm) ? "Acknowledge" : "Save", { Note: { maxLength: 500 } });
    if (answer) act({ action: isOpen(alarm) ? "ack" : "note", reason: answer[0] });
  };
  const remarks = [alarm.help, alarm.reason].map((text) => !!text && make("small", "", text));
  const note = `${new Date(alarm.raised ?? alarm.time).toLocaleString([], zone)} · ${STATES[alarm.state]} · ${alarm.alarm}`;
  return make(
    "div", "row", sign(alarm),
    make("div", "grow", alarm.message, alarm.simulated && make("span", "chip simulated", "SIM"), make("small", "", note), ...remarks),
    mayCommand && make("button", { onclick: writeNote }, "Note"),
    mayCommand && isOpen(alarm) && make("button", { className: "main", onclick: () => act({ action: "ack" }) }, "Acknowledge"),
    mayCommand && isShown(alarm) && make("button", { onclick: shelve }, "Shelve"),
    mayCommand && alarm.state === "shelved" && make("button", { onclick: () => act({ action: "unshelve" }) }, "Unshelve"),
  );
}

/** @param {Page} page */
export function alarmsPage({ plant, alarms, main, follow }) {
  main.replaceChildren();
  follow([], () => {
    const all = [...ranked(alarms), ...[...alarms.values()].filter((alarm) => !isShown(alarm))];
    const rest = all.length > MAX_ROWS ? `and ${all.length - MAX_ROWS} more` : "";
    main.replaceChildren(...all.slice(0, MAX_ROWS).map((alarm) => row(alarm, plant.role !== "viewer")), rest);
  });
}
