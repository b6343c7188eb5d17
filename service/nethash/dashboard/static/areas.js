// The parts of a page that wait for the service.

import { fill, h, notice, row } from "./dom.js";
import { carried, current } from "./route.js";

let [before, now] = [new Map(), new Map()];
let lastFocused = "";

// Shows a loading state in `area`, then what `load` makes, or its error.
export function loadInto(area, load, doing = "Loading…", height = area.offsetHeight) {
  const waiting = h("p", { class: "loading", role: "status" }, doing);
  area.style.minHeight = `${height}px`; // or the page would shrink and jump meanwhile
  fill(area, waiting);
  const show = (...content) => {
    if (waiting.parentNode !== area) return;
    fill(area, content).style.minHeight = "";
    const focusWasLost = document.activeElement.matches("body, main");
    if (focusWasLost) document.getElementById(lastFocused)?.focus({ preventScroll: true });
  };
  load().then(show, (error) => {
    const retry = h("button", { onclick: () => loadInto(area, load, doing) }, "Try again");
    show(notice("error", error.message), error.isTemporary && retry);
  });
  return area;
}

export function beginDrawing({ keep, focused }) {
  [before, now] = [keep && showing() === lastShowing ? now : new Map(), new Map()];
  lastShowing = showing();
  lastFocused = focused;
}

// The part of the address that says how an answer is shown, and which an answer can itself change.
const showing = () => JSON.stringify([current().feature, current().scale]);
let lastShowing = showing();
addEventListener("remembered", () => (lastShowing = showing()));

// An area that is loaded again only when its `inputs` have changed.
export function answerArea(name, inputs, load, doing) {
  const [key, old] = [JSON.stringify([inputs, carried()]), before.get(name)];
  const area =
    old?.key === key ? old.area : loadInto(h("div"), load, doing, old?.area.offsetHeight);
  now.set(name, { key, area, reload: () => loadInto(area, load, doing) });
  return area;
}

// For a change that the address does not hold. The controls stay, so that none loses a click.
export const reloadAnswers = () => now.forEach(({ reload }) => reload());

// An area with Newer and Older. `load` takes a cursor, and gives the content and the next cursor.
export function pagedArea(area, load, cursors = []) {
  return loadInto(area, async () => {
    const [content, next] = await load(cursors[0]);
    const turn = (text, to) => h("button", { onclick: () => pagedArea(area, load, to) }, text);
    const newer = cursors.length > 0 && turn("Newer", cursors.slice(1));
    return [content, row(newer, next && turn("Older", [next, ...cursors]))];
  });
}
