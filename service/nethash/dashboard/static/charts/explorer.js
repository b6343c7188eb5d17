// Every feature's estimate, system by system, beside the one that the user has chosen.

import { loadInto } from "../areas.js";
import { field, fill, fold, h, row, select } from "../dom.js";
import * as format from "../format.js";
import { muted } from "../results.js";
import { current, remember } from "../route.js";
import { SCALES } from "../served.js";
import { sortable, table } from "../tables.js";
import { differenceBlocks, pressCell } from "./blocks.js";
import { brainFigure } from "./brain.js";
import { figure, hint } from "./figure.js";

export const estimateOf = (test) => test.slope ?? test.difference;

// A block on the absolute scale, if that is the one shown, and anything else as it is.
export const onScale = (result, scale) => (scale === "absolute" && result.absolute) || result;

export const scaledName = (name, scale) =>
  name.includes(":") ? `${format.feature(name)} (${scale})` : format.feature(name);

const SCALE_CHOICES = [
  ["absolute", "Absolute weights"],
  ["relative", "Relative to the rest of the network"],
];

// `meaning` heads the estimates, which the cells show times `step`. `upClose` takes a feature's
// name and the scale, and makes the part about that feature.
export function featureExplorer(id, answer, options) {
  const [place, hasBoth] = [h("div"), answer.absolute_pvalue != null];
  const draw = (scale) => fill(place, explorer(id, answer.features, scale, options));
  const first = hasBoth && current().scale !== "relative" ? "absolute" : "relative";
  const choose = (scale) => {
    remember({ scale: scale === "relative" ? scale : null });
    draw(scale);
  };
  const chooser = field("Show connections as", select("scale", SCALE_CHOICES, first, choose));
  return [hasBoth && row(chooser), draw(first)];
}

function explorer(id, features, scale, { title, caption, meaning, step = 1, upClose, level = 0.95 }) {
  const isBlock = (name) => name.includes(":");
  const tests = Object.entries(features)
    .filter(([name, test]) => scale === "relative" || !isBlock(name) || test.absolute)
    .map(([name, test]) => ({ name, ...onScale(test, scale) }))
    .map((test) => ({ ...test, estimate: estimateOf(test), difference: estimateOf(test) * step }));
  const hasBlocks = tests.some(({ name }) => isBlock(name));
  const ranked = [...tests].sort((x, y) => x.pvalue - y.pvalue);
  const detail = h("div", { id: "detail" });
  const stepText = format.number(step);
  const fullTitle = step === 1 ? title : `${title} by ${stepText}`;
  const brain = brainFigure(
    tests.map((test) => ({ name: test.name, strength: test.qvalue < 0.05 ? test.difference : 0 })),
    `whose ${scale} change has q < 0.05`,
    `${title}: the connections that stand out`,
  );
  const show = (name) => {
    pressCell(chart, name);
    brain.light(name);
    detail.dataset.units = isBlock(name) ? SCALES[scale] : "";
    loadInto(detail, () => upClose(name, scale));
  };
  const pick = (name) => {
    remember({ feature: name });
    show(name);
    (brain.figure ?? detail).scrollIntoView({ block: "nearest" });
  };
  const chart = differenceBlocks(tests, fullTitle, pick, hasBlocks && scale);
  show((ranked.find(({ name }) => name === current().feature) ?? ranked[0]).name);
  const columns = [
    [
      "Feature",
      ({ name }) => h("button", { class: "link", onclick: () => pick(name) }, format.feature(name)),
      null,
      ({ name }) => format.feature(name),
    ],
    sortable(hasBlocks ? `${meaning} (${scale})` : meaning, (t) => t.estimate, format.number, "number"),
    [`${format.level(level)} interval`, (test) => format.interval(test.interval), "number"],
    sortable("q-value", (test) => test.qvalue, format.probability, "number"),
    ...(tests.some((test) => test.new_site)
      ? [
          sortable("At a new site", (test) => test.new_site?.qvalue, format.probability, "number"),
          sortable("I²", (test) => test.i_squared, format.percent, "number"),
        ]
      : []),
  ];
  const help = [caption, hasBlocks && ` ${SCALES[scale]}`, hint(" Choose a cell to see it up close.")];
  const aboutStep =
    step !== 1 && muted(`The table has the change for a rise of 1. The cells have it for ${stepText}.`);
  return [
    h(
      "div",
      { class: "columns roomy" },
      figure("differences", chart, help),
      h("div", null, brain.figure, detail),
    ),
    fold(`${id}-table`, "Every feature, as a table", [aboutStep, table(columns, ranked)]),
  ];
}
