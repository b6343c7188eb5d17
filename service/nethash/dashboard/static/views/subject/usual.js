import { api, collectionPath } from "../../api.js";
import { answerArea, loadInto } from "../../areas.js";
import { centileBlocks, pressCell } from "../../charts/blocks.js";
import { brainFigure } from "../../charts/brain.js";
import { entriesFigure } from "../../charts/entries.js";
import { figure } from "../../charts/figure.js";
import { card, fold, h, notice } from "../../dom.js";
import * as format from "../../format.js";
import { csvButton, methodsFold, verdict } from "../../results.js";
import { sortable, table } from "../../tables.js";

const COLUMNS = [
  sortable("Feature", ({ name }) => format.feature(name)),
  sortable("Value", ({ value }) => value, format.number, "number"),
  sortable("z", ({ z }) => z, format.signed, "number"),
  sortable("Centile", ({ centile }) => centile, format.centile, "number"),
];

export function usual(page) {
  const load = page.withSubject((subject) => answered(page, subject));
  return card(h("h2", null, "Is it usual?"), answerArea("usual", null, load, "Comparing…"));
}

async function answered({ collection, fitFor }, subject) {
  const [path, body] = [`${collectionPath(collection.name)}/norm`, fitFor(subject)];
  const answer = await api(path, { body });
  const features = Object.entries(answer.features).map(([name, feature]) => ({ name, ...feature }));
  features.sort((a, b) => Math.abs(b.z) - Math.abs(a.z));
  const brain = brainFigure(
    features.map(({ name, z, centile }) => ({
      name,
      strength: centile < 5 || centile >= 95 ? z : 0,
    })),
    "below centile 5 or above 95",
  );
  const pick = (name) => {
    pressCell(centiles, name);
    brain.light(name);
  };
  const centiles = centileBlocks(answer.features, brain.figure && pick);
  return [
    verdict(
      "norm",
      answer.summary,
      answer,
      csvButton(`${collection.name}-centiles.csv`, path, { body }),
    ),
    answer.looks_failed &&
      subject.hash.profile &&
      notice(
        "warning",
        `It looks failed, since ${answer.reason}. Check the scan and its processing before you read on. The answers below mean little for a failed scan.`,
      ),
    h(
      "div",
      { class: "columns roomy" },
      figure(
        "centiles",
        centiles,
        `Its centile among the reference, ${subject.hash.profile ? "for the connections within and between systems, relative to the whole network" : "in each feature"}. In a usual network, about one cell in ten is below 5 or above 95.`,
      ),
      brain.figure,
      loadInto(h("div"), () => entriesFigure(collection, { by: body.batch, subject })),
    ),
    fold("usual-table", "Every feature, as a table", table(COLUMNS, features)),
    methodsFold("usual", answer),
  ];
}
