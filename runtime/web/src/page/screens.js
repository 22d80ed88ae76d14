// The plant's own screens, which the server draws. Taps and keys go there, and what changed comes back.
import { api, make, sleep } from "./base.js";

/** @import { Page } from "./base.js" */

/** @param {HTMLCanvasElement} canvas @param {(string | number)[][]} inputs */
function listen(canvas, inputs) {
  const move = (/** @type {MouseEvent} */ event) => {
    const scale = canvas.width / canvas.clientWidth;
    if (inputs.at(-1)?.[0] === "move") inputs.pop();
    inputs.push(["move", event.offsetX * scale, event.offsetY * scale]);
  };
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    move(event);
    inputs.push(["press"]);
  };
  canvas.onpointermove = (event) => event.buttons && move(event);
  canvas.onpointerup = () => inputs.push(["release"]);
  canvas.onpointercancel = () => inputs.push(["leave"]);
  canvas.onkeydown = (event) => event.ctrlKey || event.metaKey || inputs.push(["key", event.key]);
  canvas.onwheel = (event) => {
    event.preventDefault();
    move(event);
    inputs.push(["wheel", event.deltaY]);
  };
}

/** @param {Page} page */
export async function screensPage({ main, signal, follow }) {
  follow([], () => {});
  const [width, height] = [Math.min(1920, Math.max(800, main.clientWidth - 16)), Math.min(1200, Math.max(480, main.clientWidth < 800 ? 0 : main.clientHeight - 16))];
  const [canvas, note] = [make("canvas", { width, height, tabIndex: 0, className: "lost", ariaLabel: "The plant's screens" }), make("div", "bad")];
  /** @type {(string | number)[][]} */
  const inputs = [];
  listen(canvas, inputs);
  main.replaceChildren(note, canvas);
  for (let viewer; !signal.aborted; await sleep(viewer ? 100 : 1000)) {
    // A tap on a picture that is not live must never arrive later.
    const late = setTimeout(() => (canvas.className = "lost"), 2000);
    try {
      if (document.hidden) throw new Error("nobody is looking");
      const answer = await api("screens", { viewer, width, height, inputs: viewer ? inputs.splice(0) : [] });
      for (const { x, y, png } of answer.patches) {
        const picture = make("img", { src: `data:image/png;base64,${png}` });
        await picture.decode();
        canvas.getContext("2d")?.drawImage(picture, x, y);
      }
      // Among what is dropped may be a release, so the pointer leaves, which lets go of anything held.
      if (canvas.className) inputs.splice(0, inputs.length, ["leave"]);
      [viewer, canvas.className, note.textContent] = [answer.viewer, "", ""];
    } catch (error) {
      [viewer, canvas.className, note.textContent] = [undefined, "lost", `STALE: ${error instanceof Error ? error.message : error}`];
    }
    clearTimeout(late);
  }
}
