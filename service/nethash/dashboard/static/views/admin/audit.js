import { api } from "../../api.js";
import { answerArea } from "../../areas.js";
import { option } from "../../controls/options.js";
import { card, empty, h, row, spread } from "../../dom.js";
import * as format from "../../format.js";
import { csvButton, muted } from "../../results.js";
import { AUDIT_ACTIONS } from "../../served.js";
import { pager, stackingTable } from "../../tables.js";
import { countIn } from "./asked.js";

const ACTIONS = [
  ["", "All but page views"],
  ["all", "All"],
  ...AUDIT_ACTIONS.map((action) => [action, action]),
];

const SHOWN_RANGES = 2;

function readable({ ids, listed, singled_out, filter_fields, digest, touched, ...options }) {
  const range = ([first, last]) => (first === last ? first : `${first} to ${last}`);
  const few = (ranges) =>
    ranges.length > SHOWN_RANGES
      ? format.counted(countIn(ranges), "entry", "entries")
      : ranges.map(range).join(", ");
  const entries = Object.entries({ entries: ids, listed, "singled out": singled_out })
    .filter(([, ranges]) => ranges)
    .map(([name, ranges]) => [name, few(ranges)]);
  return { ...Object.fromEntries(entries), ...options };
}

function who({ site, person, key_id: keyId }) {
  if (!site) return "The server's operator";
  return [site, person ?? (keyId && `key ${keyId}`)].filter(Boolean).join(", ");
}

export function audit({ me, state }) {
  const chosen = state.action ?? "";
  const wanted = { "": { page_views: false }, all: {} }[chosen] ?? { action: chosen };
  const columns = [
    ["Time", (event) => format.time(event.time), "whole"],
    ["Who", who],
    ["Action", (event) => event.action, "whole"],
    ["Collection", (event) => event.collection ?? "–"],
    ["Details", (event) => h("small", null, format.pairs(readable(event.details)))],
  ];
  const events = answerArea("audit", [state.action, state.cursor], async () => {
    const page = await api("audit", {
      query: {
        ...wanted,
        cursor: state.cursor,
        limit: Math.min(10, me.limits.max_page),
      },
    });
    if (!page.events.length) return empty("Nothing of this kind has happened yet.");
    return [
      pager(state, page.next_cursor),
      stackingTable(columns, page.events),
      muted("The CSV has every event, with the entries' ids."),
    ];
  });
  return card(
    spread(
      h("h2", null, "Audit log"),
      csvButton("audit.csv", "audit", { query: wanted }),
    ),
    row(option("Action", "action", ACTIONS, chosen)),
    events,
  );
}
