// Chooses the network to ask about: a stored entry, or a dropped scan.

import { api, collectionPath } from "../api.js";
import { answerArea, loadInto, reloadAnswers } from "../areas.js";
import { field, h, notice, row, select } from "../dom.js";
import { form } from "../forms.js";
import * as format from "../format.js";
import { muted } from "../results.js";
import { address, change, current } from "../route.js";
import { table } from "../tables.js";
import { wordsFor } from "../words.js";
import { adjustingOf } from "./options.js";
import { detailBoxes } from "./scan_details.js";
import { openedScans, scanChooser } from "./scans.js";

const FOUND_SHOWN = 6;
const PAUSE_IN_TYPING = 700;
let typing;

// Its `name`, `hash`, `metadata` and, if stored, `site`. `body` is the request's `hash` or `entry`.
export async function subjectOf(context) {
  const { collection, state } = context;
  if (state.entry) {
    const query = { entry: state.entry };
    const [entry] = (await api(`${collectionPath(collection.name)}/entries`, { query })).entries;
    return { ...entry, body: { entry: entry.id } };
  }
  const scan = openedScans(context)[state.part ?? 0];
  return scan && { ...scan, body: { hash: scan.hash } };
}

// Those that are ticked, but that cannot be allowed for until the scan has a value.
export function lackingCovariates(context, metadata) {
  const { covariates = context.collection.age_and_sex } = adjustingOf(context);
  return covariates.filter((name) => metadata[name] == null);
}

export function scanControls(context) {
  const scan = openedScans(context)[context.state.part ?? 0];
  if (!scan) return null;
  const details = detailBoxes("own", context, scan.metadata);
  const use = () => {
    const before = JSON.stringify(scan.metadata);
    Object.assign(scan.metadata, details.values());
    if (JSON.stringify(scan.metadata) !== before) reloadAnswers();
  };
  const boxes = form(use, details.fields);
  boxes.id = "own-details";
  // The page may have been drawn anew by then.
  const submit = () => document.getElementById(boxes.id)?.requestSubmit();
  boxes.addEventListener("change", submit);
  boxes.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(submit, PAUSE_IN_TYPING);
  });
  const caution = async () => {
    const lacking = lackingCovariates(context, scan.metadata).join(" and ");
    const { scan: word } = wordsFor(context.collection);
    const text = `The answers do not allow for ${lacking} until you enter this ${word}'s.`;
    return lacking !== "" && notice("warning", text);
  };
  return [boxes, answerArea("lacking", null, caution)];
}

export function partChooser(context) {
  const parts = openedScans(context).map(({ name }, position) => [position, name]);
  const choice = select("part", parts, context.state.part, (part) => change({ part }));
  return parts.length > 1 && row(field("Network in the file", choice));
}

export const subjectChoosers = (context, { listsAtOnce }) =>
  h("div", { class: "columns" }, scanChooser(context), entryChooser(context, listsAtOnce));

function entryChooser({ collection, me }, listsAtOnce) {
  const input = h("input", { id: "entry-search", type: "search", placeholder: "Name, id or metadata" });
  const found = h("div");
  const link = ({ id, name, metadata }) => [
    h("a", { href: address({ ...current(), entry: `id:${id}`, file: null, part: null }) }, name),
    h("small", null, format.pairs(metadata)),
  ];
  const list = (query, ifNone) =>
    loadInto(found, async () => {
      const { entries, total } = await api(`${collectionPath(collection.name)}/entries`, {
        query: { ...query, limit: FOUND_SHOWN },
      });
      if (!total) return muted(ifNone);
      const columns = [
        ["Entry", link],
        ["Stored by", (entry) => entry.site, "whole"],
      ];
      const more = total - entries.length;
      return [
        table(columns, entries),
        more > 0 && h("small", null, `and ${format.whole(more)} more`),
      ];
    });
  const search = () => list({ search: input.value.trim() }, "No entry that you may see fits.");
  // Another site's entries are read only when asked for, since its audit log records each reading.
  if (listsAtOnce)
    list({ sites: me.site }, `${me.site} stores no entries here. Press Search to list other sites'.`);
  return h(
    "div",
    null,
    form(search, field("Or pick a stored entry", input), h("button", null, "Search")),
    found,
  );
}
