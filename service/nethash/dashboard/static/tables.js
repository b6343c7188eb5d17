// Tables, which can be sorted and paged.

import { fill, h, row } from "./dom.js";
import * as format from "./format.js";
import { change } from "./route.js";

const MOST_METADATA_COLUMNS = 12;

function compare(a, b) {
  if (typeof a === "number" && typeof b === "number") return a - b;
  return format.text(a).localeCompare(format.text(b), "en", { numeric: true });
}

// Each column is [heading, cell of an item, class, value of an item to sort by].
export function table(columns, items) {
  const body = h("tbody");
  const show = (ordered) =>
    fill(
      body,
      ordered.map((item) =>
        h(
          "tr",
          null,
          columns.map(([name, cell, kind]) => h("td", { class: kind, "data-name": name }, cell(item))),
        ),
      ),
    );
  const sortBy = (heading, valueOf) => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of headings) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const known = items.filter((item) => valueOf(item) != null);
    known.sort((a, b) => sign * compare(valueOf(a), valueOf(b)));
    show([...known, ...items.filter((item) => valueOf(item) == null)]);
  };
  const headings = columns.map(([name, , kind, valueOf]) => {
    const heading = h("th", { scope: "col", class: kind });
    const sort = () => sortBy(heading, valueOf);
    return fill(heading, valueOf ? h("button", { class: "sort", onclick: sort }, name) : name);
  });
  show(items);
  const frame = h(
    "div",
    { class: "scroll" },
    h("table", null, h("thead", null, h("tr", null, headings)), body),
  );
  // A table that is wider than its place scrolls, and a keyboard must be able to do that.
  new ResizeObserver(() => {
    if (frame.scrollWidth > frame.clientWidth) frame.tabIndex = 0;
  }).observe(frame);
  return frame;
}

// On a phone, each row of this table is a block of labelled lines, so that none is off the screen.
export function stackingTable(columns, items) {
  const frame = table(columns, items);
  frame.classList.add("stacking");
  return frame;
}

export const sortable = (name, valueOf, asText = format.text, kind = null) => [
  name,
  (item) => (valueOf(item) == null ? "–" : asText(valueOf(item))),
  kind,
  valueOf,
];

const fieldsOf = (entries) => entries.flatMap((entry) => Object.keys(entry.metadata));

export function fieldsLeftOut(entries) {
  const count = new Set(fieldsOf(entries)).size;
  const text = `The table has ${MOST_METADATA_COLUMNS} of ${count} fields, and the CSV has all.`;
  return count > MOST_METADATA_COLUMNS && h("p", { class: "muted" }, text);
}

// A column for each of the fields that come `first`, and then for the commonest.
export function metadataColumns(entries, { sorts = true, first = [] } = {}) {
  const counts = new Map();
  for (const name of fieldsOf(entries)) counts.set(name, (counts.get(name) ?? 0) + 1);
  const fields = [...counts.keys()].sort(
    (a, b) => first.includes(b) - first.includes(a) || counts.get(b) - counts.get(a),
  );
  return fields.slice(0, MOST_METADATA_COLUMNS).map((name) => {
    const valueOf = ({ metadata }) => (Object.hasOwn(metadata, name) ? metadata[name] : null);
    const isNumeric = entries.every((entry) => typeof (valueOf(entry) ?? 0) === "number");
    const column = sortable(name, valueOf, format.text, isNumeric ? "number" : null);
    return sorts ? column : column.slice(0, 3);
  });
}

// The service pages forwards only, so the address keeps the cursors of the `earlier` pages.
export function pager(state, nextCursor) {
  if (!state.cursor && !nextCursor) return null;
  const earlier = state.earlier?.split(",") ?? [];
  const button = (id, text, isPossible, to) =>
    h(
      "button",
      { id, "aria-disabled": String(!isPossible), onclick: () => isPossible && change(to) },
      text,
    );
  return row(
    button("previous-page", "Previous", !!state.cursor, {
      cursor: earlier.at(-1),
      earlier: earlier.slice(0, -1).join(),
    }),
    button("next-page", "Next", !!nextCursor, {
      cursor: nextCursor,
      earlier: [...earlier, state.cursor].filter(Boolean).join(),
    }),
  );
}
