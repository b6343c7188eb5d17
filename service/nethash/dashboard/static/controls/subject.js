// Chooses the network to ask about: a stored entry, a hash file, or a raw network.

import { api, collectionPath } from "../api.js";
import { attempt, field, fill, h, loadInto, notice, row, select, table } from "../dom.js";
import * as format from "../format.js";
import { address, change } from "../route.js";

const READ_OPTIONS = {
  variable: "Variable",
  sheet: "Sheet",
  weight: "Weight column",
  nodes: "Node count",
  missing: "Missing marker",
};
// A file's hashes stay in this tab's memory; the address says only which of them is in use.
let opened = { collection: null, hashes: [] };

// The request's `hash` or `entry`, and a name for it. Null until one is chosen.
export async function subjectOf({ collection, state }) {
  if (state.entry) {
    const entry = await api(
      `${collectionPath(collection.name)}/entries/${encodeURIComponent(state.entry)}`,
    );
    return { name: entry.name, body: { entry: entry.id }, notes: [] };
  }
  const found = opened.collection === collection.name && opened.hashes[state.file];
  return found ? { name: found.name, body: { hash: found.hash }, notes: found.notes ?? [] } : null;
}

export const readingNotes = ({ notes }) =>
  notes.length > 0 &&
  h(
    "p",
    { class: "muted" },
    `How the file was read: ${notes.map((note) => note.message).join(" ")}`,
  );

export function subjectControl(context) {
  const { collection, state } = context;
  const inUse =
    state.file != null && opened.collection === collection.name && opened.hashes.length > 0;
  const choices = opened.hashes.map(({ name }, position) => [position, name]);
  const choosers = h("div", { class: "columns" }, entryChooser(context), fileChooser(collection));
  return [
    state.entry || inUse
      ? h("details", null, h("summary", null, "Choose another network"), choosers)
      : choosers,
    inUse &&
      choices.length > 1 &&
      row(
        field(
          "Network in the file",
          select("file", choices, state.file, (file) => change({ file })),
        ),
      ),
  ];
}

function entryChooser({ collection, state }) {
  const input = h("input", { id: "entry-search", type: "search", placeholder: "Name or metadata" });
  const found = h("div");
  const link = (entry) =>
    h(
      "a",
      { href: address({ ...state, collection: collection.name, entry: entry.id, file: null }) },
      entry.name,
    );
  const search = () =>
    loadInto(found, async () => {
      const page = await api(`${collectionPath(collection.name)}/entries`, {
        query: { search: input.value.trim(), limit: 5 },
      });
      if (!page.total) return h("p", { class: "muted" }, "No entry that you may see fits.");
      const more = page.total > 5 && h("small", null, `and ${format.whole(page.total - 5)} more`);
      return [
        table(
          [
            ["Entry", link],
            ["Site", (entry) => entry.site],
          ],
          page.entries,
        ),
        more,
      ];
    });
  const submit = (event) => {
    event.preventDefault();
    search();
  };
  if (!state.entry && state.file == null) search();
  return h(
    "div",
    null,
    h(
      "form",
      { onsubmit: submit },
      row(field("Pick a stored entry", input), h("button", null, "Search")),
    ),
    found,
  );
}

function fileChooser(collection) {
  const next = h("div");
  const open = (file) => file && loadInto(next, () => examine(file, collection, next), "Reading…");
  const hover = (over) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", over);
    if (event.type === "drop") open(event.dataTransfer.files[0]);
  };
  const zone = h(
    "div",
    { class: "drop", ondragover: hover(true), ondragleave: hover(false), ondrop: hover(false) },
    field(
      "Or drop a network or a hash file here",
      h("input", { id: "upload", type: "file", onchange: (event) => open(event.target.files[0]) }),
    ),
    next,
  );
  return zone;
}

function use(collection, hashes) {
  opened = { collection: collection.name, hashes };
  change({ entry: null, file: 0 });
}

async function textOf(blob) {
  const bytes = new Uint8Array(await blob.arrayBuffer());
  return new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
}

async function examine(file, collection, area) {
  const head = await textOf(file.slice(0, 1 << 17));
  if (/^\s*[[{]/.test(head) && /"scaled_moment"|"format"\s*:\s*"nethash/.test(head)) {
    return use(collection, hashesIn(await textOf(file), file.name));
  }
  const remedy = [
    "To keep it here, make a hash file with ",
    h("code", null, "nethash hash"),
    " and drop that.",
  ];
  if (!collection.accept_networks)
    return notice(
      "warning",
      `${collection.name} accepts no raw networks, so nothing was sent. `,
      remedy,
    );

  const inputs = Object.entries(READ_OPTIONS).map(([name, label]) =>
    field(label, h("input", { name, class: "short" })),
  );
  const send = async (form) => {
    // Only the extension goes with it: a file's name can identify a patient.
    const query = {
      ...Object.fromEntries(new FormData(form)),
      filename: `network${file.name.match(/\.\w{1,8}$/)?.[0] ?? ""}`,
    };
    const { hashes, refused } = await api(`${collectionPath(collection.name)}/hash`, {
      body: file,
      query,
    });
    const skipped = refused.map(({ part, detail }) => ({
      message: `Part ${part} was skipped: ${detail}`,
    }));
    use(
      collection,
      hashes.map(({ part, hash, notes }) => ({
        name: file.name + (part && `#${part}`),
        hash,
        notes: [...notes, ...skipped],
      })),
    );
  };
  return h(
    "form",
    { onsubmit: attempt(send) },
    notice(
      "warning",
      h("b", null, "This raw network will leave this computer. "),
      `The server at ${location.host} hashes it in memory and keeps nothing. `,
      remedy,
    ),
    row(
      h("button", { class: "primary" }, "Send the network"),
      h("button", { type: "button", onclick: () => fill(area) }, "Cancel"),
    ),
    h("details", null, h("summary", null, "Reading options"), row(inputs)),
  );
}

function hashesIn(text, filename) {
  let items;
  try {
    items = [JSON.parse(text)].flat();
  } catch {
    try {
      items = text
        .split(/[\r\n]+/)
        .filter((line) => line.trim())
        .map((line) => JSON.parse(line));
    } catch {
      throw new Error("The hash file is damaged or cut short. Copy it again.");
    }
  }
  const hashes = items.filter((item) => item?.hash ?? item?.motifs);
  if (!hashes.length) throw new Error("The file holds no hashes. Make one with nethash hash.");
  return hashes.map((item, k) => ({
    name: item.name ?? filename + (hashes.length > 1 ? `#${k + 1}` : ""),
    hash: item.hash ?? item,
  }));
}
