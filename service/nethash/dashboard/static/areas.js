// The parts of a page that wait for the service.

import { fill, h, notice } from "./dom.js";
import { carried } from "./route.js";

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
  [before, now] = [keep ? now : new Map(), new Map()];
  lastFocused = focused;
}

// An area that is loaded again only when its `inputs` have changed.
export function answerArea(name, inputs, load, doing) {
  const [key, old] = [JSON.stringify([inputs, carried()]), before.get(name)];
  const area =
    old?.key === key ? old.area : loadInto(h("div"), load, doing, old?.area.offsetHeight);
  now.set(name, { key, area });
  return area;
}
