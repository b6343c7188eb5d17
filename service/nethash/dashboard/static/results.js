// The parts that every result shares.

import { saveCsv } from "./api.js";
import { attempt, h, notice, spread } from "./dom.js";
import * as format from "./format.js";
import { address } from "./route.js";

export const ALL_MOTIFS =
  "The p-value allows for testing several motifs, so it is stricter than any one interval.";

export const csvButton = (filename, path, options, text = "Download CSV") =>
  h("button", { onclick: attempt(() => saveCsv(filename, path, options)) }, text);

// The service is never told a dropped file's name, so its sentences say "this network".
export const naming = (summary, name) =>
  summary.replace(/this network|the networks/i, () => name);

export function verdict(sentence, meaning, warnings, download) {
  return [
    spread(h("p", { class: "sentence", role: "status" }, sentence), download),
    h("p", { class: "muted" }, meaning),
    cautions(warnings),
  ];
}

export const cautions = (warnings) =>
  warnings.map((note) => notice("warning", h("b", null, "Caution: "), note.message));

// `verb` completes "15 of its 45 entries …".
export function closedSites(shares, verb) {
  // A site with next to no entries, such as an unused one, has nothing to report.
  return shares
    .filter((share) => share.disclosure === "counts" && share.found)
    .filter((share) => share.summary || share.tested.value)
    .map(({ site, contact, tested, found, summary }) => {
      if (summary) return notice("", summary);
      const finding = `${format.count(found)} of its ${format.count(tested)} entries ${verb}.`;
      const opening = finding[0].toUpperCase() + finding.slice(1);
      return notice("", h("b", null, site), ` shares counts only. ${opening} Contact: ${contact}`);
    });
}

export const entryLink = (collection, entry) =>
  h(
    "a",
    { href: address({ view: "similar", collection: collection.name, entry: entry.id }) },
    entry.name,
  );

export const entryColumns = (collection) => [
  [
    "Entry",
    (entry) => [entryLink(collection, entry), h("small", null, format.pairs(entry.metadata))],
  ],
  ["Site", (entry) => entry.site, "whole"],
];
