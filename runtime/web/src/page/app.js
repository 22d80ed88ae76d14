// The frame: navigation, the login, and the connection that keeps a page live.
import { Refusal, api, ask, fail, find, sleep, stream, zone } from "./base.js";
import { alarmsPage, showBanner } from "./alarms.js";
import { screensPage } from "./screens.js";
import { linksPage, overviewPage } from "./tags.js";
import { trendPage } from "./trend.js";

/** @import { Alarm, Page, Plant, Sample, Tag } from "./base.js" */

/** @type {Record<string, (page: Page) => void>} */
const PAGES = { overview: overviewPage, screens: screensPage, alarms: alarmsPage, trend: trendPage, links: linksPage };
let current = new AbortController();

async function logIn() {
  const login = await ask("Log in", "Log in", { User: { autocomplete: "username", autocapitalize: "none" }, Password: { type: "password", autocomplete: "current-password" } });
  if (!login) return;
  await api("login", { user: login[0], password: login[1] }).then(({ token }) => {
    sessionStorage.setItem("token", token);
    find("#failure").hidden = true;
    open();
  }, fail);
}

async function logOut() {
  await api("logout", {}).catch(() => {});
  sessionStorage.removeItem("token");
  location.reload();
}

/** @param {string | null} user */
function showAccount(user) {
  Object.assign(find("#account"), { hidden: false, textContent: user ? `Log out ${user}` : "Log in", onclick: user ? logOut : logIn });
}

/** @param {Plant} plant @param {string} name */
function showFrame(plant, name) {
  document.title = find("#plant").textContent = plant.name;
  zone.timeZone = plant.timezone ?? undefined;
  find("#simulated").hidden = !plant.simulated;
  find("a[href='#screens']").hidden = !plant.screens;
  if (plant.accounts) showAccount(plant.user);
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.getAttribute("href") === `#${name}` ? "page" : null;
}

/** Builds the page, and returns when its connection is lost. @param {AbortSignal} signal */
async function connect(signal) {
  /** @type {Plant} */
  const plant = await api("plant");
  /** @type {Tag[]} */
  let tags = [];
  for (let more; (more = await api(`tags?first=${tags.length}`)).length; ) tags = tags.concat(more);
  signal.throwIfAborted();
  const [, name, argument] = location.hash.match(/^#(\w+)\/?(.*)/) ?? ["", "overview", ""];
  /** @type {Map<string, Alarm>} */
  const alarms = new Map();
  const [ended, main] = [new AbortController(), find("main")];
  const live = AbortSignal.any([signal, ended.signal]);
  let feed = new AbortController();
  /** @type {Page["follow"]} */
  const follow = (names, show) => {
    feed.abort();
    const own = (feed = new AbortController());
    alarms.clear();
    const take = (/** @type {(Sample & Alarm & {event: string})[]} */ lines) => {
      for (const line of lines) {
        const key = `${line.alarm} ${line.tag}`;
        if (line.event === "tag") show(line);
        else if (line.state === "normal") alarms.delete(key);
        else alarms.set(key, line);
      }
      if (lines.some((line) => line.event === "alarm") || document.body.className) show();
      document.body.className = "";
      showBanner(alarms);
    };
    stream(names, AbortSignal.any([live, own.signal]), take).catch(() => {}).then(() => own.signal.aborted || ended.abort());
  };
  showFrame(plant, name);
  (PAGES[name] ?? overviewPage)({ plant, tags, alarms, main, argument: decodeURIComponent(argument), signal: live, follow });
  await new Promise((resolve) => live.addEventListener("abort", resolve));
}

async function open() {
  current.abort();
  const { signal } = (current = new AbortController());
  while (!signal.aborted) {
    const error = await connect(signal).catch((error) => error);
    if (signal.aborted) return;
    document.body.className = "stale";
    if (error instanceof Refusal && error.status === 401) {
      const had = sessionStorage.getItem("token");
      sessionStorage.removeItem("token");
      showAccount(null);
      if (!had) return document.querySelector("dialog") ? undefined : logIn();
    }
    await sleep(1000);
  }
}

find("#failure button").onclick = () => (find("#failure").hidden = true);
addEventListener("hashchange", open);
open();
