// The pieces of a chart. A chart is one SVG that needs no style sheet, so it can be saved.

import { svg } from "../dom.js";
import { INK, MUTED, RULE } from "./colours.js";

const FONT = "system-ui, Helvetica, Arial, sans-serif";
const [LEGEND_LINE, PAGE_MARGINS, MOST_LINES] = [18, 68, 8];
export const [LINE, BOLDNESS] = [14, 1.15];
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), {
  font: `12px ${FONT}`,
});

export const textWidth = (text) => ruler.measureText(text).width;

export function shortened(text, room) {
  const letters = [...text].slice(0, 120);
  if (textWidth(text) <= room) return text;
  while (letters.length && textWidth(`${letters.join("")}…`) > room) letters.pop();
  return `${letters.join("")}…`;
}

// On a phone a chart is drawn narrower, since shrinking it would shrink its text.
export const chartWidth = (most = 560) => Math.min(most, Math.max(innerWidth - PAGE_MARGINS, 250));

// Breaks at spaces, and within a word only where that is too long by itself.
export function wrapped(text, room, mostLines = MOST_LINES) {
  const lines = [""];
  for (const word of text.slice(0, 1000).split(/(?<= )/))
    for (const piece of textWidth(word.trimEnd()) > room ? [...word] : [word]) {
      if (lines.at(-1) && textWidth((lines.at(-1) + piece).trimEnd()) > room) lines.push("");
      lines[lines.length - 1] += piece;
    }
  const rest = lines.splice(mostLines - 1).join("");
  return rest ? [...lines, shortened(rest, room)] : lines;
}

// The room that a column of names needs.
export const marginFor = (names, most) => Math.min(Math.max(0, ...names.map(textWidth)), most) + 14;

export const drawing = (width, height, attributes, ...parts) =>
  svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${height}`,
      width,
      height,
      role: "img",
      "font-family": FONT,
      "font-size": 12,
      fill: INK,
      ...attributes,
    },
    svg("rect", { width, height, fill: "#fff" }),
    parts,
  );

export const line = (x1, y1, x2, y2, stroke = RULE, attributes = {}) =>
  svg("line", { x1, y1, x2, y2, stroke, ...attributes });

export const box = (x, y, width, height, fill, attributes = {}) =>
  svg("rect", { x, y, width, height, fill, ...attributes });

export const label = (x, y, anchor, text, attributes = {}) =>
  svg("text", { x, y, "text-anchor": anchor, ...attributes }, text);

// Several lines, of which the first stands at `y`.
export const paragraph = (x, y, anchor, lines, attributes = {}) =>
  label(
    x,
    y,
    anchor,
    lines.map((text, k) => svg("tspan", { x, y: y + LINE * k }, text)),
    attributes,
  );

export const tickLabel = (x, y, anchor, value) =>
  label(x, y, anchor, String(value).replace("-", "−"), { fill: MUTED });

export const axis = (scale, y, from, to, title, asText = String) => [
  line(from, y, to, y),
  scale.ticks.map((tick) => [
    line(scale(tick), y, scale(tick), y + 4),
    tickLabel(scale(tick), y + 16, "middle", asText(tick)),
  ]),
  title && label((from + to) / 2, y + 34, "middle", shortened(title, to - from + 30)),
];

// Shapes differ as well as colours.
export function mark(x, y, radius, { colour, shape = 1 }) {
  if (shape % 3 === 0) return svg("circle", { cx: x, cy: y, r: radius, fill: colour });
  if (shape % 3 === 1)
    return box(x - 0.9 * radius, y - 0.9 * radius, 1.8 * radius, 1.8 * radius, colour);
  const [top, side, base] = [y - 1.25 * radius, 1.15 * radius, y + 0.85 * radius];
  return svg("path", { d: `M${x},${top}L${x + side},${base}H${x - side}z`, fill: colour });
}

// Items in lines, from the top. Each has a `text`, and perhaps a `colour` or a ramp of `colours`.
export function legend(items, width, top = 0) {
  let [x, y] = [2, top + 12];
  const parts = items.map((item) => {
    const swatch = item.colours ? 4 * item.colours.length + 6 : item.colour ? 15 : 0;
    const boldness = item.isTitle ? BOLDNESS : 1;
    const lines = wrapped(item.text, (width - swatch - 4) / boldness);
    const needed = swatch + Math.max(...lines.map(textWidth)) * boldness;
    if (x > 2 && x + needed > width) [x, y] = [2, y + LEGEND_LINE];
    const drawn = [
      item.colours?.map((colour, k) => box(x + 4 * k, y - 9, 4.5, 10, colour)),
      item.colour && mark(x + 5, y - 4, 5.5, item),
      paragraph(x + swatch, y, "start", lines, { "font-weight": item.isTitle && 600 }),
    ];
    [x, y] = [lines.length > 1 ? width : x + needed + 11, y + LINE * (lines.length - 1)];
    return drawn;
  });
  return { parts, bottom: y + 10 };
}

// Pixels within a chart, for what would be too many elements.
export const picture = (canvas, x, y, width, height, attributes = {}) =>
  svg("image", {
    href: canvas.toDataURL(),
    x,
    y,
    width,
    height,
    preserveAspectRatio: "none",
    ...attributes,
  });

// Where a pointer is, in the chart's own units.
export const pointerAt = (chart, { clientX, clientY }) =>
  new DOMPoint(clientX, clientY).matrixTransform(chart.getScreenCTM().inverse());
