// What every page uses: the API, elements, dialogs and the live stream. Text only ever enters as text nodes.

/**
 * @typedef {{tag: string, value: number | boolean | string | null, quality: string, reason?: string, text?: string, coverage?: number}} Sample
 * @typedef {Sample & {type: string, writable: boolean, unit: string, description: string, decimals: number,
 *   min: number | null, max: number | null, history: boolean, hidden?: boolean, write_role?: string, states?: {value: number, text: string}[]}} Tag
 * @typedef {{alarm: string, tag: string | null, state: string, priority: string, message: string, time: string,
 *   raised?: string, help?: string, reason?: string, simulated: boolean}} Alarm
 * @typedef {{name: string, simulated: boolean, user: string | null, role: string, accounts: boolean, screens: boolean,
 *   reserved: string, timezone: string | null, parts: {name: string, health: string}[]}} Plant
 * @typedef {{plant: Plant, tags: Tag[], alarms: Map<string, Alarm>, main: HTMLElement, argument: string, signal: AbortSignal,
 *   follow: (tags: string[], show: (sample?: Sample) => void) => void}} Page
 */

/** The stream sends something every second, so this much silence is a lost connection. */
const SILENCE = 3000;

/** Times are shown in the plant's zone, if it declares one. @type {Intl.DateTimeFormatOptions} */
export const zone = {};

export class Refusal extends Error {
  /** @param {number} status @param {string} why */
  constructor(status, why) {
    super(why);
    this.status = status;
  }
}

/** @param {string} path @param {RequestInit} options */
async function request(path, options) {
  const token = sessionStorage.getItem("token");
  const headers = { "content-type": "application/json", ...(token ? { authorization: `Bearer ${token}` } : {}) };
  const response = await fetch(`api/v1/${path}`, { ...options, headers });
  if (!response.ok) throw new Refusal(response.status, (await response.json()).error);
  return response;
}

/** @param {string} path @param {object} [body] @returns {Promise<any>} */
export async function api(path, body, method = body ? "POST" : "GET") {
  return (await request(path, { method, body: JSON.stringify(body), signal: AbortSignal.timeout(20000) })).json();
}

/**
 * Gives each lot of lines to `take`, and returns when the connection ends or falls silent.
 * @param {string[]} tags @param {AbortSignal} signal @param {(lines: any[]) => void} take
 */
export async function stream(tags, signal, take) {
  const silence = new AbortController();
  let timer = setTimeout(() => silence.abort(), SILENCE);
  const response = await request(`stream?tags=${encodeURIComponent(tags.join())}`, { signal: AbortSignal.any([signal, silence.signal]) });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", part; (part = (await reader?.read())?.value); ) {
    clearTimeout(timer);
    timer = setTimeout(() => silence.abort(), SILENCE);
    const lines = (rest + part).split("\n\n");
    rest = lines.pop() ?? "";
    take(lines.filter((line) => line.startsWith("data: ")).map((line) => JSON.parse(line.slice(6))));
  }
}

/** @param {number} time */
export const sleep = (time) => new Promise((resolve) => setTimeout(resolve, time));

/** @param {string} selector */
export const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} kind @param {string | Partial<HTMLElementTagNameMap[K]>} style A class, or properties.
 * @param {(Node | string | false)[]} children
 */
export function make(kind, style, ...children) {
  const element = document.createElement(kind);
  Object.assign(element, typeof style === "string" ? { className: style } : style);
  element.append(...children.filter((child) => child !== false));
  return element;
}

/** Shows a line across the page, until it is dismissed. @param {string} text */
function notify(text) {
  find("#failure span").textContent = text;
  find("#failure").hidden = false;
}

/** @param {unknown} why */
export function fail(why) {
  notify(`✗ ${why instanceof Error ? why.message : why}`);
}

/**
 * Asks a question, and gives the fields' values, or nothing if it is cancelled.
 * @param {string} question @param {string} yes @param {Record<string, Partial<HTMLInputElement>>} fields
 * @returns {Promise<string[] | undefined>}
 */
export function ask(question, yes, fields = {}) {
  const inputs = Object.values(fields).map((field) => make("input", { required: true, ...field }));
  const labels = Object.keys(fields).map((name, n) => make("label", "", name, inputs[n]));
  const cancel = make("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const buttons = make("div", "tools", cancel, make("button", { className: "main", value: "yes" }, yes));
  const dialog = make("dialog", "", make("form", { method: "dialog" }, make("h2", "", question), ...labels, buttons));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue ? inputs.map((input) => input.value) : undefined);
    };
  });
}

/**
 * Sends a command once, and says in a word how it went.
 * @param {string} what @param {string} path @param {object} body @param {string} [method]
 */
export async function command(what, path, body, method) {
  try {
    const answer = await api(path, body, method);
    if (answer.stored !== false) return "✓ Done";
    notify(`! ${what}: done, but not stored. A power cut may undo it; check the disk.`);
    return "! NOT STORED";
  } catch (error) {
    fail(`${what}: ${error instanceof Refusal ? error.message : "outcome unknown: no answer came"}`);
    return error instanceof Refusal && error.status !== 504 ? "✗ FAILED" : "? UNKNOWN";
  }
}
