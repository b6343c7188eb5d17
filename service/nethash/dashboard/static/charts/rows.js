// Charts with a row per item: intervals, tallies, batches and cohorts' distributions.

import { svg } from "../dom.js";
import * as format from "../format.js";
import { CATEGORIES, GREY, INK, MUTED, STRESS } from "./colours.js";
import {
  axis,
  box,
  chartWidth,
  drawing,
  label,
  legend,
  LINE,
  line,
  marginFor,
  paragraph,
  shortened,
  wrapped,
} from "./drawing.js";
import { extent, linear } from "./scales.js";

const [LONGEST_NAME, ROW, BELOW] = [170, 20, 44];
const MOST_DOTS = 1000;

// Names down the left, and the middle of each one's row.
function frame(names, top, leastStep) {
  const room = Math.min(LONGEST_NAME, 0.36 * chartWidth());
  const each = names.map((name) => wrapped(String(name), room));
  const left = marginFor(each.flat(), room);
  const step = Math.max(leastStep, ...each.map((lines) => LINE * lines.length + 6));
  const y = (k) => top + step * (k + 0.5);
  const parts = each.map((lines, k) =>
    paragraph(left - 8, y(k) + 4 - (LINE * (lines.length - 1)) / 2, "end", lines),
  );
  return { left, y, parts, bottom: top + step * names.length + 4 };
}

function intervalBar({ difference, interval }, x, y, edges) {
  if (!interval) return label(x(0) + 6, y + 4, "start", "no estimate", { fill: MUTED });
  const [low, high] = interval.map((end, k) => (end === null ? edges[k] : x(end)));
  const colour = interval[0] > 0 || interval[1] < 0 ? STRESS : CATEGORIES[0];
  return svg(
    "g",
    { class: "interval" },
    svg("title", null, `${format.number(difference)} (${format.interval(interval)})`),
    line(low, y, high, y, colour, { "stroke-width": 2 }),
    svg("circle", { cx: x(difference), cy: y, r: 3, fill: colour }),
  );
}

// Each panel has an estimate for each name, and perhaps a title.
export function forest(names, panels, difference, widest) {
  const width = chartWidth(widest);
  const top = panels[0].title ? 22 : 4;
  const { left, y, parts, bottom } = frame(names, top, ROW);
  const room = (width - left) / panels.length;
  const middle = (from, to) => (panels.length > 1 ? from + to : width) / 2;
  const drawn = panels.map(({ title, estimates }, k) => {
    const [from, to] = [left + room * k + 4, left + room * (k + 1) - 22];
    const reach = ({ difference, interval }) => interval?.map((end) => end ?? difference) ?? [];
    const ends = extent([0, ...estimates.flatMap(reach)]);
    const x = linear(ends, from, to, Math.max(2, room / 75));
    return [
      title && label(middle(from, to), 13, "middle", title, { "font-weight": 600 }),
      line(x(0), top, x(0), bottom, INK, { "stroke-dasharray": "3 2" }),
      estimates.map((estimate, row) => intervalBar(estimate, x, y(row), [from, to])),
      axis(x, bottom, from, to),
    ];
  });
  const meaning = wrapped(difference, width - 10);
  const title = paragraph(width / 2, bottom + 34, "middle", meaning);
  return drawing(
    width,
    bottom + BELOW + LINE * (meaning.length - 1),
    { "aria-label": `Intervals of ${difference}`, "data-title": "Estimates and their intervals" },
    parts,
    drawn,
    title,
  );
}

export function tallyBars(makeUp, field, found) {
  const width = chartWidth();
  const key = [
    { text: `${format.fieldName(field)}:`, isTitle: true },
    { text: `among ${found}`, colour: CATEGORIES[0] },
    { text: "among all", colour: GREY },
  ];
  const shown = legend(key, width);
  const names = makeUp.map(({ value }) => format.text(value));
  const { left, y, parts, bottom } = frame(names, shown.bottom, 36);
  const bar = (share, top, colour, text) => {
    const length = share * (width - left - 80);
    return [box(left, top, length, 13, colour), label(left + length + 5, top + 11, "start", text)];
  };
  const bars = makeUp.map(({ count, share, base_rate: base }, k) => [
    bar(share, y(k) - 14, CATEGORIES[0], `${format.percent(share)} (${count})`),
    bar(base, y(k), GREY, format.percent(base)),
  ]);
  const spoken = makeUp.map(
    (t, k) =>
      `${names[k]}: ${format.percent(t.share)} of ${found}, ${format.percent(t.base_rate)} of all`,
  );
  const attributes = {
    "aria-label": spoken.join("; "),
    "data-title": `The make-up of ${found}, by ${format.fieldName(field)}`,
  };
  return drawing(width, bottom, attributes, shown.parts, parts, bars);
}

export function batchBoxes(batches, colourOf, title) {
  const width = chartWidth();
  const { left, y, parts, bottom } = frame(
    batches.map(({ batch }) => batch),
    2,
    batches.length > 8 ? ROW : 34,
  );
  const x = linear(extent(batches.flatMap(({ quantiles }) => quantiles ?? [])), left, width - 20);
  const boxes = batches.map(({ batch, quantiles }, k) => {
    if (!quantiles) return null;
    const [low, lower, median, upper, high] = quantiles.map(x);
    return [
      line(low, y(k), high, y(k), INK),
      box(lower, y(k) - 6, upper - lower, 12, colourOf(batch), { "data-batch": batch }),
      svg("circle", { cx: median, cy: y(k), r: 3, fill: "#fff", stroke: INK }),
    ];
  });
  const whole = `${title}, side by side`;
  const attributes = { "aria-label": whole, "data-title": whole };
  return drawing(
    width,
    bottom + BELOW,
    attributes,
    parts,
    boxes,
    axis(x, bottom, left, width - 20),
    label(width / 2, bottom + 34, "middle", shortened(title, width)),
  );
}

// Each cohort's values as dots, with a bar at their mean.
export function strips(cohorts, values, title) {
  const width = chartWidth();
  const names = cohorts.map(({ name, size }) => `${name} (${format.whole(size)})`);
  const { left, y, parts, bottom } = frame(names, 2, 58);
  const x = linear(extent(values.flatMap(extent)), left, width - 20);
  const means = values.map((own) => own.reduce((sum, value) => sum + value) / own.length);
  const rows = values.map((own, k) => {
    const [step, ends] = [Math.ceil(own.length / MOST_DOTS), extent(own)];
    const dots = [...own.filter((_, position) => position % step === 0), ...(step > 1 ? ends : [])];
    const scattered = (position) => 38 * ((Math.abs(1e4 * Math.sin(position + 1)) % 1) - 0.5);
    return [
      svg(
        "g",
        { class: "dots", fill: MUTED, "fill-opacity": 0.6 },
        dots.map((value, position) =>
          svg("circle", { cx: x(value), cy: y(k) + scattered(position), r: 2.6 }),
        ),
      ),
      box(x(means[k]) - 1, y(k) - 25, 2, 50, INK),
    ];
  });
  const spoken = cohorts.map(({ name }, k) => `${name} ${format.number(means[k])}`);
  const attributes = {
    "aria-label": `${title}. Means: ${spoken.join(", ")}`,
    "data-title": `${title}, in each group`,
  };
  return drawing(
    width,
    bottom + BELOW,
    attributes,
    parts,
    rows,
    axis(x, bottom, left, width - 20),
    label(width / 2, bottom + 34, "middle", shortened(title, width)),
  );
}

// Dots of a feature against an outcome, and the fitted line through their centre.
export function fittedLine({ outcomes, values }, slope, outcome, feature) {
  const width = chartWidth();
  const [left, top, bottom] = [52, 24, 250];
  const x = linear(extent(outcomes), left, width - 20);
  const mean = (all) => all.reduce((sum, value) => sum + value) / all.length;
  const ends = extent(outcomes);
  const fitted = ends.map((end) => mean(values) + slope * (end - mean(outcomes)));
  const [low, high] = extent([...values, ...fitted]);
  const y = linear([low, high], bottom - 6, top);
  const dots = outcomes.map((at, k) => svg("circle", { cx: x(at), cy: y(values[k]), r: 2.6 }));
  return drawing(
    width,
    bottom + BELOW,
    {
      "aria-label": `${feature} against ${outcome}, with a slope of ${format.number(slope)}`,
      "data-title": `${feature}, against ${outcome}`,
    },
    label(2, 13, "start", shortened(feature, width)),
    y.ticks.map((tick) => label(left - 8, y(tick) + 4, "end", format.number(tick))),
    svg("g", { class: "dots", fill: MUTED, "fill-opacity": 0.6 }, dots),
    line(x(ends[0]), y(fitted[0]), x(ends[1]), y(fitted[1]), INK, { "stroke-width": 2 }),
    axis(x, bottom, left, width - 20, outcome),
  );
}
