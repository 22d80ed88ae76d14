// One tag's history: the least and the greatest value of each interval, with gaps as gaps.
import { api, make, sleep, zone } from "./base.js";

/**
 * @import { Page } from "./base.js"
 * @typedef {{time: string, quality: string, value: number, min: number, max: number}} Interval
 */

const SPANS = { "5 minutes": 300, "1 hour": 3600, "1 day": 86400, "1 week": 604800, "30 days": 2592000 };
const [HEIGHT, LEFT, MARGIN] = [300, 56, 24];

/** @param {string} kind @param {Record<string, string | number>} attributes @param {(Node | string)[]} children */
function shape(kind, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", kind);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, `${value}`));
  element.append(...children);
  return element;
}

/** @param {Interval[]} intervals @param {number} from @param {number} span @param {number} width */
function chart(intervals, from, span, width) {
  const known = intervals.filter((interval) => interval.quality !== "bad");
  if (!known.length) return make("p", "", "Nothing is stored for this time.");
  const [least, most] = [Math.min(...known.map((one) => one.min)), Math.max(...known.map((one) => one.max))];
  const rough = (most - least || Math.abs(most) || 1) / 4;
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((step) => step >= rough) ?? rough;
  const [low, high] = [Math.ceil(least / step) - 1, Math.floor(most / step) + 1];
  const x = (/** @type {number} */ time) => LEFT + ((time - from) / span) * (width - LEFT - 8);
  const y = (/** @type {number} */ value) => HEIGHT - MARGIN - ((value / step - low) / (high - low)) * (HEIGHT - MARGIN - 12);
  const svg = shape("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": `From ${least} to ${most}` });
  for (let n = 0; n <= Math.min(high - low, 10); n++) {
    const [value, at] = [Number(((low + n) * step).toPrecision(7)), y((low + n) * step)];
    svg.append(shape("line", { x1: LEFT, x2: width - 8, y1: at, y2: at }), shape("text", { x: LEFT - 6, y: at + 4, "text-anchor": "end" }, `${value}`));
  }
  ["start", "middle", "end"].forEach((anchor, n) => {
    const time = new Date(from + (span * n) / 2);
    svg.append(shape("text", { x: x(+time), y: HEIGHT - 6, "text-anchor": anchor }, span > 864e5 ? time.toLocaleDateString([], zone) : time.toLocaleTimeString([], zone)));
  });
  for (const quality of ["good", "simulated"]) {
    const piece = (/** @type {Interval} */ one, /** @type {number} */ n) =>
      one.quality === quality ? `${intervals[n - 1]?.quality === quality ? "L" : "M"}${x(Date.parse(one.time))} ${y(one.value)}V${y(one.min)}V${y(one.max)}V${y(one.value)}` : "";
    svg.append(shape("path", { class: quality, d: intervals.map(piece).join("") }));
  }
  return make("div", "", svg, known.some((one) => one.quality !== "good") && make("span", "chip simulated", "SIM"));
}

/** @param {Page} page */
export async function trendPage({ tags, main, argument, signal, follow }) {
  follow([], () => {});
  const recorded = tags.filter((tag) => tag.history && !tag.hidden && !["string", "time"].includes(tag.type));
  if (!recorded.length) return main.replaceChildren(make("p", "", 'No tag has history="true".'));
  const options = recorded.map(({ tag, description, unit }) => new Option([tag, description, unit].filter(Boolean).join(", "), tag, false, tag === argument));
  const which = make("select", { ariaLabel: "Tag", onchange: draw }, ...options);
  const span = make("select", { ariaLabel: "Time", onchange: draw }, ...Object.entries(SPANS).map(([name, seconds]) => new Option(name, `${seconds}`)));
  const place = make("div", "");
  async function draw() {
    const [tag, time, width] = [which.value, Number(span.value) * 1000, place.clientWidth];
    const [from, every] = [Date.now() - time, `${Math.ceil((2 * time) / width)}ms`];
    const drawn = await api(`history?${new URLSearchParams({ tag, from: new Date(from).toISOString(), every })}`).then(
      ({ samples }) => chart(samples, from, time, width),
      (error) => make("p", "bad", error.message),
    );
    if (tag === which.value) place.replaceChildren(drawn);
  }
  main.replaceChildren(make("div", "tools", which, span), place);
  while (!signal.aborted) await draw().then(() => sleep(5000));
}
