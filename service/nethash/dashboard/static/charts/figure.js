// A chart with its caption, and buttons that save it.

import { h, saveFile, spread, svg } from "../dom.js";
import { attempt } from "../forms.js";
import { current } from "../route.js";
import { MUTED } from "./colours.js";
import { BOLDNESS, drawing, LINE, paragraph, wrapped } from "./drawing.js";

const [PNG_SCALE, MARGIN] = [3, 12];
const NOT_IN_XML = /[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/g;

// The part of a caption that says how to use the page. A saved figure leaves it out.
export const hint = (text) => h("span", { class: "page-only" }, text);

function forFile(element) {
  const copy = element.cloneNode(true);
  for (const part of copy.querySelectorAll(".cursor, .page-only")) part.remove();
  return copy;
}

// A file travels without its page, so it gets the chart's `data-title` above, and below it the
// caption, the `data-units` of the part that it stands in, and the collection.
function svgText(chart, caption) {
  const { width, height } = chart.viewBox.baseVal;
  const units = chart.closest("[data-units]")?.dataset.units;
  const notes = [forFile(caption).textContent, units, `Collection: ${current().collection}.`];
  const titleLines = wrapped(chart.dataset.title, width / BOLDNESS);
  const noteLines = notes.filter(Boolean).flatMap((note) => wrapped(note, width, Infinity));
  const top = 2 * MARGIN + LINE * titleLines.length;
  const bottom = top + height + MARGIN;
  const whole = drawing(
    width + 2 * MARGIN,
    Math.ceil(bottom + LINE * noteLines.length + MARGIN),
    { "aria-label": chart.dataset.title },
    paragraph(MARGIN, MARGIN + LINE, "start", titleLines, { "font-weight": 700 }),
    svg("g", { transform: `translate(${MARGIN} ${top})` }, [...forFile(chart).children]),
    paragraph(MARGIN, bottom + LINE / 2, "start", noteLines, { fill: MUTED }),
  );
  return new XMLSerializer().serializeToString(whole).replace(NOT_IN_XML, "\ufffd");
}

async function pngOf(text) {
  const image = h("img", { src: `data:image/svg+xml,${encodeURIComponent(text)}` });
  await image.decode();
  const canvas = h("canvas", { width: PNG_SCALE * image.width, height: PNG_SCALE * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

// `name` is the file's, and so must not be a patient's.
export function figure(name, chart, caption, ...below) {
  const words = h("p", null, caption);
  const button = (kind, blob) => {
    const save = async () =>
      saveFile(`${name.replaceAll(" ", "-")}.${kind.toLowerCase()}`, await blob());
    const attributes = { class: "small", "aria-label": `Download the ${name} as ${kind}` };
    return h("button", { ...attributes, onclick: attempt(save) }, `↓ ${kind}`);
  };
  const buttons = h(
    "div",
    { class: "chips" },
    button("SVG", () => new Blob([svgText(chart, words)], { type: "image/svg+xml" })),
    button("PNG", () => pngOf(svgText(chart, words))),
  );
  return h(
    "figure",
    null,
    chart,
    below,
    h("figcaption", null, spread(words, buttons)),
  );
}
