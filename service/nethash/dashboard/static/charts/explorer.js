// Every feature's estimate, system by system, beside the one that the user has chosen.

import { loadInto } from "../areas.js";
import { fold, h } from "../dom.js";
import * as format from "../format.js";
import { current, remember } from "../route.js";
import { sortable, table } from "../tables.js";
import { differenceBlocks, pressCell } from "./blocks.js";
import { brainFigure } from "./brain.js";
import { figure } from "./figure.js";

// `estimate` is a column of the table, and `upClose` makes the part about one feature.
export function featureExplorer(id, tests, { title, caption, estimate, upClose, level = 0.95 }) {
  const ranked = [...tests].sort((x, y) => x.pvalue - y.pvalue);
  const detail = h("div", { id: "detail" });
  const brain = brainFigure(
    tests.map((test) => ({ name: test.name, strength: test.qvalue < 0.05 ? test.difference : 0 })),
    "with q < 0.05",
  );
  const show = (name) => {
    pressCell(chart, name);
    brain.light(name);
    loadInto(detail, () => upClose(name));
  };
  const pick = (name) => {
    remember({ feature: name });
    show(name);
    (brain.figure ?? detail).scrollIntoView({ block: "nearest" });
  };
  const chart = differenceBlocks(tests, title, pick);
  show((ranked.find(({ name }) => name === current().feature) ?? ranked[0]).name);
  const columns = [
    [
      "Feature",
      ({ name }) => h("button", { class: "link", onclick: () => pick(name) }, format.feature(name)),
      null,
      ({ name }) => format.feature(name),
    ],
    estimate,
    [`${format.level(level)} interval`, (test) => format.interval(test.interval), "number"],
    sortable("q-value", (test) => test.qvalue, format.probability, "number"),
  ];
  const help = `${caption} A connection is a multiple of the network's mean weight. Choose a cell to see it up close.`;
  return [
    h(
      "div",
      { class: "columns roomy" },
      figure("differences", chart, help),
      h("div", null, brain.figure, detail),
    ),
    fold(`${id}-table`, "Every feature, as a table", table(columns, ranked)),
  ];
}
