// The overview of tags, with their commands, and the links' health.
import { ask, command, make } from "./base.js";
import { ranked, sign } from "./alarms.js";

/** @import { Page, Sample, Tag } from "./base.js" */

/** The most cards at once. A search finds the others. */
const MAX_CARDS = 200;

/** A value with its unit and its quality. @param {Tag} tag @param {Sample} sample */
function reading(tag, { value, quality, reason, text: words, coverage }) {
  if (quality === "bad") return [make("span", "bad", "—"), make("span", "chip bad", "BAD"), make("small", "", reason ?? "")];
  const text = typeof value === "boolean" ? (value ? "On" : "Off") : typeof value === "number" ? value.toFixed(tag.decimals) : `${value}`;
  const partial = coverage === undefined ? [] : [make("small", "", `Incomplete: known for ${coverage}% of its period`)];
  return [words ?? text, make("span", "unit", ` ${tag.unit}`), ...(quality === "good" ? [] : [make("span", "chip simulated", "SIM")]), ...partial];
}

/** @param {Tag} tag @param {HTMLElement} progress @param {{value: number | boolean, text: string}} [choice] */
async function set(tag, progress, choice) {
  const [title, isText] = [tag.description ? `${tag.description} (${tag.tag})` : tag.tag, ["string", "time"].includes(tag.type)];
  const field = isText ? {} : { type: "number", step: "any", min: `${tag.min ?? ""}`, max: `${tag.max ?? ""}` };
  const answer = await (choice === undefined
    ? ask(`Set ${title}?`, "Yes, send", { [`New value ${tag.unit}`]: field })
    : ask(`Switch ${title} ${tag.states ? `to ${choice.text}` : choice.text.toLowerCase()}?`, "Yes, send"));
  if (!answer) return;
  progress.textContent = "SENDING";
  const value = choice?.value ?? (isText ? answer[0] : Number(answer[0]));
  progress.textContent = await command(tag.tag, `tags/${encodeURIComponent(tag.tag)}`, { value, again: true }, "PUT");
  setTimeout(() => progress.textContent !== "SENDING" && progress.replaceChildren(), 4000);
}

/** @param {Tag} tag @param {boolean} mayCommand */
function card(tag, mayCommand) {
  const [value, bar, progress, alarm] = [make("div", "value"), make("div", ""), make("small", ""), make("span", "")];
  const title = make("a", tag.history ? { href: `#trend/${encodeURIComponent(tag.tag)}` } : "", tag.description || tag.tag, alarm, !!tag.description && make("small", "", tag.tag));
  const choices = tag.states ?? (tag.type === "bool" ? [{ value: false, text: "Off" }, { value: true, text: "On" }] : [undefined]);
  const buttons = choices.map((choice) => make("button", { onclick: () => set(tag, progress, choice) }, choice?.text ?? "Set"));
  const { min, max } = tag;
  const parts = [title, value, min !== null && max !== null && make("div", "track", bar), progress];
  const element = make("section", { className: "card", title: tag.tag }, ...parts, tag.writable && mayCommand && make("div", "tools", ...buttons));
  const show = (/** @type {Sample} */ sample) => {
    const share = sample.quality === "bad" || min === null || max === null ? 0 : (Number(sample.value) - min) / (max - min);
    value.replaceChildren(...reading(tag, sample));
    bar.style.width = `${100 * Math.min(1, Math.max(0, share))}%`;
  };
  show(tag);
  return { element, show, alarm };
}

/** @param {Page} page */
export function overviewPage({ plant, tags, alarms, main, follow }) {
  const [grid, more] = [make("div", "cards"), make("small", "")];
  const search = make("input", { type: "search", placeholder: "Search", ariaLabel: "Search", oninput: fill });
  function fill() {
    const words = search.value.toLowerCase();
    const found = tags.filter((tag) => (words || !(tag.hidden || tag.tag.startsWith(plant.reserved))) && `${tag.tag} ${tag.description}`.toLowerCase().includes(words));
    const cards = new Map(found.slice(0, MAX_CARDS).map((tag) => [tag.tag, card(tag, plant.role !== "viewer" && (tag.write_role ?? plant.role) === plant.role)]));
    grid.replaceChildren(...[...cards.values()].map((card) => card.element));
    more.textContent = found.length > MAX_CARDS ? `and ${found.length - MAX_CARDS} more, which a search finds` : "";
    follow([...cards.keys()], (sample) => {
      if (sample) return cards.get(sample.tag)?.show(sample);
      cards.forEach((card) => card.alarm.replaceChildren());
      ranked(alarms).reverse().forEach((alarm) => cards.get(alarm.tag ?? "")?.alarm.replaceChildren(sign(alarm)));
    });
  }
  main.replaceChildren(make("div", "tools", search), grid, more);
  fill();
}

/** @param {Page} page */
export function linksPage({ plant, tags, main, follow }) {
  const byName = new Map(tags.map((tag) => [tag.tag, tag]));
  /** @type {Map<string, (sample: Sample) => void>} */
  const shows = new Map();
  const rows = plant.parts.map(({ name, health }) => {
    const [state, notes] = [make("div", "value"), make("small", "")];
    shows.set(`${health}up`, (up) => state.replaceChildren(up.quality === "bad" ? "—" : up.value ? "Up" : "Down", up.quality === "simulated" ? " SIM" : ""));
    for (const tag of ["rtt", "load", "errors", "missed", "waiting", "last_error"].flatMap((part) => byName.get(health + part) ?? [])) {
      const note = notes.appendChild(make("div", ""));
      shows.set(tag.tag, ({ value, quality }) => (note.textContent = quality === "bad" || value === "" ? "" : `${tag.description}: ${value} ${tag.unit}`));
    }
    return make("div", "row", make("div", "grow", make("b", "", name), notes), state);
  });
  main.replaceChildren(...rows);
  follow([...shows.keys()], (sample) => sample && shows.get(sample.tag)?.(sample));
}
