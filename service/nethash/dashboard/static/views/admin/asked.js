// What other sites asked of this one, in words.

import { api } from "../../api.js";
import { answerArea, pagedArea } from "../../areas.js";
import { card, empty, h, spread } from "../../dom.js";
import * as format from "../../format.js";
import { csvButton } from "../../results.js";
import { stackingTable } from "../../tables.js";

const SHOWN = 10;
const QUESTIONS = new Map([
  ["nearest", "Who resembles a scan?"],
  ["norm", "Is a scan usual?"],
  ["outliers", "Have any scans failed?"],
  ["cohorts", "Do two groups differ?"],
  ["trend", "Is there a trend?"],
  ["query", "Which networks match a scan?"],
  ["screen", "Which networks differ from a scan?"],
  ["compare", "Do two networks differ?"],
  ["map", "Are there subgroups?"],
  ["read", "To read entries"],
  ["count", "To count entries"],
  ["plot", "To plot entries"],
  ["export", "To download entries"],
  ["check-fields", "Which entries do not fit the fields?"],
]);

function question({ action, details }) {
  if (action === "create-study") return `To answer the study ${details.study}`;
  if (action !== "refused") return QUESTIONS.get(action) ?? action;
  return `${QUESTIONS.get(details.attempted) ?? details.attempted} (refused)`;
}

export const countIn = (ranges) => ranges.reduce((sum, [first, last]) => sum + last - first + 1, 0);

const COUNTS = { noisy: "A count with noise", exact: "A count without noise" };

function countGiven({ action, details }, site) {
  if (action === "refused") return null;
  if (details.counts) return details.counts[site];
  // An earlier release recorded only a count's cost, or a peer's level.
  if (details.gave === "counts" || details.charged?.[site]) return "noisy";
  return details.gave && action !== "nearest" ? "exact" : null;
}

function tallyGiven({ details }, count) {
  const hasTally = details.gave ? details.gave !== "counts" : count === "noisy";
  return count && hasTally && details.by && details.by !== "@site" && `a tally by ${details.by}`;
}

function yourPart({ action, details }, site) {
  const entries = (ranges, what) =>
    ranges && `${format.counted(countIn(ranges), "entry", "entries")} ${what}`;
  const count = countGiven({ action, details }, site);
  const parts = [
    entries(details.ids, "read in full"),
    entries(details.listed, details.gave === "cases" ? "given as cases" : "shown"),
    entries(details.singled_out, "singled out by a filter"),
    COUNTS[count],
    tallyGiven({ details }, count),
  ].filter(Boolean);
  if (parts.length) return parts.join("; ");
  return action === "create-study" ? "Yours to approve or decline" : "No entry was shown";
}

export function askedByOthers({ me }) {
  const query = { by_others: true };
  const columns = [
    ["Time", (event) => format.time(event.time), "whole"],
    ["Site", (event) => event.site, "whole"],
    ["Collection", (event) => event.collection ?? "–"],
    ["What it asked", question],
    ["Your part in the answer", (event) => yourPart(event, me.site)],
  ];
  const load = async (cursor) => {
    const limit = Math.min(SHOWN, me.limits.max_page);
    const page = await api("audit", { query: { ...query, limit, cursor } });
    if (page.events.length) return [stackingTable(columns, page.events), page.next_cursor];
    return [empty(`No other site has asked anything of ${me.site} yet.`)];
  };
  return card(
    spread(
      h("h2", null, `What others asked of ${me.site}`),
      csvButton("asked-by-others.csv", "audit", { query }),
    ),
    answerArea("asked", null, async () => pagedArea(h("div"), load)),
  );
}
