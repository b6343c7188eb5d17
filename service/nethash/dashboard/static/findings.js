// What cohorts, a trend and a study show on request: who was compared, and each site's part.

import { fold, h, saveFile } from "./dom.js";
import * as format from "./format.js";
import { muted } from "./results.js";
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

// A spreadsheet would run a cell that starts like a formula.
const quoted = (text) => `"${text.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;

function participants(id, rows) {
  const fields = new Set(rows.flatMap((row) => Object.keys({ ...row.numbers, ...row.categories })));
  const columns = [
    ["Site", (row) => row.site ?? "All", "whole"],
    ["Cohort", (row) => row.cohort],
    ["People", (row) => format.whole(row.people), "number"],
    ...[...fields].map((field) => [field, (row) => described(row, field)]),
    ["Left out", (row) => counts(row.left_out, ": ").join("; ") || "none"],
  ];
  const lines = [
    columns.map(([name]) => name),
    ...rows.map((row) => columns.map(([, text]) => text(row))),
  ].map((line) => `${line.map(quoted).join()}\r\n`);
  const save = () => saveFile("participants.csv", new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  return fold(`${id}-participants`, "Who was compared", [
    muted("Numbers are a mean ± its standard deviation. A range stands in for a very small count."),
    table(columns, rows),
    h("button", { onclick: save }, "Save this table"),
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

export const furtherTables = (id, answer) => [
  answer.participants.length > 0 && participants(id, answer.participants),
  answer.without_each_site && withoutEachSite(id, answer.without_each_site),
];
