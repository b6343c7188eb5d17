// Confidence intervals: forest plots, and two cohorts side by side.

import { h, svg } from "../dom.js";
import * as format from "../format.js";
import { CATEGORIES, extent, linear } from "./scales.js";

const WIDTH = 180;
const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);

const axis = (x, y, from, to) => [
  line("rule", from, y, to, y),
  x.ticks.map((tick) => [
    line("rule", x(tick), y, x(tick), y + 4),
    label(x(tick), y + 16, "middle", String(tick).replace("-", "−")),
  ]),
];

function bar(test, x, y) {
  if (!test.interval) return label(x(0) + 6, y + 4, "start", "no test");
  const [low, high] = test.interval;
  const kind = low > 0 || high < 0 ? "interval excludes" : "interval";
  return [
    line(kind, x(low), y, x(high), y),
    svg("circle", { class: kind, cx: x(test.difference), cy: y, r: 2.5 }),
  ];
}

const spoken = (test) =>
  `Difference ${format.number(test.difference)}, interval ${format.interval(test.interval)}`;

// Table columns, one per motif, whose rows share a scale.
export function forestColumns(entries, motifs) {
  return motifs.map((name) => {
    const x = linear(
      extent([0, ...entries.flatMap((entry) => entry.motifs[name].interval ?? [])]),
      14,
      WIDTH - 14,
      5,
    );
    const head = [
      format.motif(name),
      svg("svg", { width: WIDTH, height: 24, "aria-hidden": "true" }, axis(x, 4, 4, WIDTH - 4)),
    ];
    const cell = ({ motifs: { [name]: test } }) =>
      svg(
        "svg",
        { width: WIDTH, height: 44, role: "img" },
        svg("title", null, spoken(test)),
        line("zero", x(0), 0, x(0), 44),
        bar(test, x, 22),
      );
    return [head, cell, "plot"];
  });
}

export function differencePlot(test) {
  const x = linear(extent([0, test.difference, ...(test.interval ?? [])]), 40, 500);
  const parts = [
    svg("title", null, spoken(test)),
    line("zero", x(0), 0, x(0), 30),
    bar(test, x, 15),
    axis(x, 30, 30, 510),
  ];
  return svg("svg", { class: "wide", viewBox: "0 0 520 50", role: "img" }, parts);
}

// Each cohort as dots, at most 400 of them, with a bar at its mean.
export function distributions(cohorts, name) {
  const summaries = cohorts.map((cohort) => cohort.motifs[name]);
  const x = linear(extent(summaries.flatMap((summary) => extent(summary.values))), 40, 500);
  const rows = summaries.map(({ values, mean }, k) => {
    const y = 30 + 58 * k;
    const step = Math.ceil(values.length / 400);
    const ends = extent(values);
    const shown = values
      .filter((value, position) => position % step === 0 || ends.includes(value))
      .slice(0, 800);
    const dots = shown.map((value, position) =>
      svg("circle", {
        cx: x(value),
        cy: y + 36 * (((position * 0.618) % 1) - 0.5),
        r: 3.2,
        fill: CATEGORIES[k],
        opacity: 0.7,
      }),
    );
    return [
      label(8, y + 4, "start", "AB"[k]),
      dots,
      svg("rect", { x: x(mean) - 1, y: y - 24, width: 2, height: 48 }),
    ];
  });
  const means = `Means: A ${format.number(summaries[0].mean)}, B ${format.number(summaries[1].mean)}`;
  return [
    h("small", null, `Each dot is a network, and the bar is the mean. ${means}.`),
    svg(
      "svg",
      { class: "wide", viewBox: "0 0 520 140", role: "img", "aria-label": means },
      rows,
      axis(x, 118, 30, 510),
    ),
  ];
}
