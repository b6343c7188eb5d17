// Axes and colours. The palettes stay distinct under colour blindness.

import { h } from "../dom.js";
import * as format from "../format.js";

// Okabe and Ito's colours; grey is for whatever is left over.
export const CATEGORIES = [
  "#0072b2",
  "#e69f00",
  "#009e73",
  "#cc79a7",
  "#56b4e9",
  "#d55e00",
  "#000000",
];
const GREY = "#999999";
const VIRIDIS = [
  [68, 1, 84],
  [65, 68, 135],
  [42, 120, 142],
  [34, 168, 132],
  [122, 209, 81],
  [253, 231, 37],
];

export function ramp(share) {
  const at = Math.min(Math.max(share, 0), 1) * (VIRIDIS.length - 1);
  const low = Math.min(Math.floor(at), VIRIDIS.length - 2);
  return VIRIDIS[low].map((channel, k) =>
    Math.round(channel + (at - low) * (VIRIDIS[low + 1][k] - channel)),
  );
}

export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values)
    if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low <= high ? [low, high] : [0, 0];
}

// Maps values to pixels, with a little room at both ends, and offers round tick values.
export function linear([low, high], start, end, tickCount = 5) {
  const room = (high - low || Math.abs(high) || 1) * 0.05;
  const [from, to] = [low - room, high + room];
  const scale = (value) => start + ((value - from) / (to - from)) * (end - start);
  const rough = (to - from) / tickCount;
  const step = [1, 2, 5, 10]
    .map((k) => k * 10 ** Math.floor(Math.log10(rough)))
    .find((size) => size >= rough);
  const first = Math.ceil(from / step);
  scale.ticks = Array.from({ length: Math.floor(to / step) - first + 1 }, (_, k) =>
    Number(((first + k) * step).toPrecision(12)),
  );
  return scale;
}

// Shapes differ as well as colours.
export function drawMark(pen, x, y, radius, shape) {
  pen.beginPath();
  if (shape % 3 === 0) pen.arc(x, y, radius, 0, 7);
  else if (shape % 3 === 1)
    pen.rect(x - 0.9 * radius, y - 0.9 * radius, 1.8 * radius, 1.8 * radius);
  else
    for (const [dx, dy] of [
      [0, -1.25],
      [1.15, 0.85],
      [-1.15, 0.85],
    ])
      pen.lineTo(x + dx * radius, y + dy * radius);
  pen.fill();
}

// A canvas one pixel high, with a pixel per colour.
export function colourBar(colours, attributes) {
  const canvas = h("canvas", { ...attributes, width: colours.length, height: 1 });
  const pen = canvas.getContext("2d");
  colours.forEach((colour, x) => {
    pen.fillStyle = colour;
    pen.fillRect(x, 0, 1, 1);
  });
  return canvas;
}

export const rampLegend = (low, high) =>
  h(
    "span",
    null,
    low,
    colourBar(
      Array.from({ length: 60 }, (_, k) => `rgb(${ramp(k / 59)})`),
      { class: "ramp" },
    ),
    high,
  );

// A colour and a shape for each label, and their legend. Many numbers get a ramp instead.
export function styles(labels, title, { shapes = true, offset = 0 } = {}) {
  const counts = new Map();
  for (const label of labels) counts.set(label, (counts.get(label) ?? 0) + 1);
  const legend = (items) =>
    h("div", { class: "legend" }, h("b", null, format.fieldName(title)), items);
  if (
    counts.size > CATEGORIES.length &&
    [...counts.keys()].every((label) => label == null || typeof label === "number")
  ) {
    const [low, high] = extent(counts.keys());
    const of = (label) => ({
      colour: label == null ? GREY : `rgb(${ramp((label - low) / (high - low))})`,
      shape: 0,
    });
    return { of, legend: legend(rampLegend(format.number(low), format.number(high))) };
  }
  const common = [...counts.keys()]
    .sort((a, b) => counts.get(b) - counts.get(a))
    .slice(0, CATEGORIES.length);
  common.sort((a, b) => format.text(a).localeCompare(format.text(b), "en", { numeric: true }));
  const first = common.length + offset <= CATEGORIES.length ? offset : 0;
  const chosen = new Map(
    common.map((label, k) => [label, { colour: CATEGORIES[first + k], shape: shapes ? k : 1 }]),
  );
  const rest = { colour: GREY, shape: 1 };
  const item = (name, { colour, shape }) => {
    const swatch = h("canvas", { width: 28, height: 28 });
    drawMark(Object.assign(swatch.getContext("2d"), { fillStyle: colour }), 14, 15, 11, shape);
    return h("span", null, swatch, name);
  };
  const items = [...chosen].map(([label, style]) =>
    item(`${format.text(label)} (${format.whole(counts.get(label))})`, style),
  );
  return {
    of: (label) => chosen.get(label) ?? rest,
    legend: legend([items, counts.size > chosen.size && item("others", rest)]),
  };
}
