// What cohorts, a trend and a study show on request: who was compared, and each site's part.

import { fold } from "./dom.js";
import * as format from "./format.js";
import { csvButton, muted } from "./results.js";
import { table } from "./tables.js";

const cell = (count) => (Array.isArray(count) ? count.map(format.whole).join(" to ") : format.whole(count));
const counts = (byName, joint = " ") =>
  Object.entries(byName).map(([name, count]) => `${name}${joint}${cell(count)}`);
const own = (object, name) => (Object.hasOwn(object, name) ? object[name] : null);

function described(row, field) {
  const [number, rest] = [own(row.numbers, field), own(row.unlisted, field)];
  const some = number?.people < row.people ? ` (n = ${format.whole(number.people)})` : "";
  const parts = [
    number && `${format.number(number.mean)} ± ${format.number(number.deviation)}${some}`,
    ...counts(own(row.categories, field) ?? {}),
    rest && `others ${cell(rest)}`,
  ];
  return parts.filter(Boolean).join(", ") || "–";
}

function participants(id, { participants: rows, summary }, path, body) {
  const fields = new Set(rows.flatMap((row) => Object.keys({ ...row.numbers, ...row.categories })));
  const columns = [
    ["Site", (row) => row.site ?? "All", "whole"],
    ["Cohort", (row) => row.cohort],
    ["People", (row) => format.whole(row.people), "number"],
    ...[...fields].map((field) => [field, (row) => described(row, field)]),
    ["Left out", (row) => counts(row.left_out, ": ").join("; ") || "none"],
  ];
  const download = csvButton("participants.csv", path, { body, query: { participants: true } }, "Save this table");
  download.dataset.shown = summary;
  return fold(`${id}-participants`, "Who was compared", [
    muted("Numbers are a mean ± its standard deviation. A range stands in for a very small count."),
    table(columns, rows),
    download,
  ]);
}

function withoutEachSite(id, rows) {
  const probability = (name, key) => [name, (row) => format.probability(row[key]), "number"];
  const columns = [
    ["Left out", (row) => row.site, "whole"],
    probability("Overall p-value", "overall_pvalue"),
    probability("Absolute p-value", "absolute_pvalue"),
    probability("Relative p-value", "pvalue"),
    ["The leading result", (row) => format.number(row.leading_estimate), "number"],
    probability("Its q-value", "leading_qvalue"),
  ];
  return fold(`${id}-without`, "With each site left out in turn", table(columns, rows));
}

export const furtherTables = (id, answer, path, body) => [
  answer.participants.length > 0 && participants(id, answer, path, body),
  answer.without_each_site && withoutEachSite(id, answer.without_each_site),
];
