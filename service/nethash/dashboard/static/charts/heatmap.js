// The ordered matrix, with metadata strips above it and a cursor for mouse and keyboard.

import { h, svg } from "../dom.js";
import * as format from "../format.js";
import { colourBar, extent, ramp, rampLegend, styles } from "./scales.js";

const LOWEST_P = 1e-4;
const STEPS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

function paint(canvas, matrix, shareOf) {
  const colours = Array.from({ length: 256 }, (_, k) => [...ramp(k / 255), 255]);
  const image = new ImageData(matrix.length, matrix.length);
  let at = 0;
  for (const row of matrix) {
    for (const value of row) {
      image.data.set(
        value == null ? [221, 221, 221, 255] : colours[Math.round(255 * shareOf(value))],
        at,
      );
      at += 4;
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}

// `strips` is a list of [field, a label per entry]. `point` and `pick` receive a row and a column.
export function heatmap({ matrix, logarithmic, subgroups, strips, point, pick }) {
  const size = matrix.length;
  const lowest = logarithmic
    ? LOWEST_P
    : Math.min(extent(matrix.map((row) => extent(row)[0]))[0], 0.999);
  const canvas = h("canvas", {
    width: size,
    height: size,
    tabindex: 0,
    role: "application",
    "aria-label": "Similarity map. Arrow keys move between pairs, and Enter shows a pair's test.",
  });
  paint(canvas, matrix, (value) =>
    logarithmic
      ? 1 - Math.log(Math.max(value, lowest)) / Math.log(lowest)
      : (value - lowest) / (1 - lowest),
  );

  let start = 0;
  const outlines = subgroups.map((group) =>
    svg("rect", {
      x: start,
      y: (start += group.size) - group.size,
      width: group.size,
      height: group.size,
    }),
  );
  const cursor = svg("rect", { class: "cursor", width: 1, height: 1, visibility: "hidden" });
  let place = [0, 0];
  const move = (to) => {
    place = to.map((index) => Math.min(Math.max(Math.floor(index), 0), size - 1));
    Object.entries({ y: place[0], x: place[1], visibility: "visible" }).forEach(([name, value]) =>
      cursor.setAttribute(name, value),
    );
    point(...place);
  };
  const follow = ({ offsetX, offsetY }) =>
    move([(offsetY / canvas.clientHeight) * size, (offsetX / canvas.clientWidth) * size]);
  canvas.addEventListener("pointermove", follow);
  canvas.addEventListener("click", (event) => {
    follow(event);
    pick(...place);
  });
  canvas.addEventListener("keydown", (event) => {
    if (event.key === "Enter") pick(...place);
    if (!STEPS[event.key]) return;
    event.preventDefault();
    move(place.map((index, k) => index + STEPS[event.key][k] * (event.shiftKey ? 10 : 1)));
  });

  const bars = strips.map(([field, labels], k) => {
    const style = styles(labels, field, { shapes: false, offset: 3 * k });
    const name = `${format.fieldName(field)} of each column`;
    return {
      legend: style.legend,
      bar: colourBar(
        labels.map((label) => style.of(label).colour),
        { class: "strip", role: "img", "aria-label": name, title: name },
      ),
    };
  });
  return h(
    "div",
    { class: "map" },
    bars.map(({ legend }) => legend),
    bars.map(({ bar }) => bar),
    h(
      "div",
      { class: "frame" },
      canvas,
      svg("svg", { viewBox: `0 0 ${size} ${size}`, "aria-hidden": "true" }, outlines, cursor),
    ),
    h(
      "div",
      { class: "legend" },
      rampLegend(`Different (${logarithmic ? "≤ " : ""}${format.number(lowest)})`, "Alike (1)"),
    ),
  );
}
