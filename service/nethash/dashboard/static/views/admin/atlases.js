import { api, collectionPath } from "../../api.js";
import { card, empty, field, h } from "../../dom.js";
import { announce, attempt, form, nameField } from "../../forms.js";
import * as format from "../../format.js";
import { muted } from "../../results.js";
import { refresh } from "../../route.js";
import { stackingTable } from "../../tables.js";

export function atlases({ collection, me }) {
  const path = (name) => `${collectionPath(collection.name)}/atlases/${encodeURIComponent(name)}`;
  const remove = (name) => async () => {
    if (!confirm(`Delete the atlas ${name}? The hashes that were made with it stay.`)) return;
    await api(path(name), { method: "DELETE" });
    announce(`The atlas ${name} was deleted.`);
    refresh();
  };
  const removal = ({ name, site }) =>
    (me.role === "admin" || site === me.site) &&
    h("button", { onclick: attempt(remove(name)), "aria-label": `Delete ${name}` }, "Delete");
  const columns = [
    ["Atlas", (atlas) => atlas.name],
    ["Regions", (atlas) => format.whole(atlas.regions), "number"],
    ["Stored by", (atlas) => atlas.site],
    ["Action", removal],
  ];

  const [name, named] = nameField("atlas-name", "New atlas", { class: "short" });
  const file = h("input", { id: "atlas-table", type: "file", required: true });
  const column = h("input", { id: "atlas-column", class: "short" });
  const store = async () => {
    const chosen = name.value.trim();
    const exists = collection.atlases.some((atlas) => atlas.name === chosen);
    if (exists && !confirm(`Replace the atlas ${chosen}?`)) return;
    await api(path(chosen), {
      method: "PUT",
      body: file.files[0],
      query: { system_column: column.value.trim() },
    });
    announce(`The atlas ${chosen} was stored.`);
    refresh();
  };
  return card(
    h("h2", null, `Atlases in ${collection.name}`),
    muted(
      "An atlas is a table with a row for each region, in the matrix's order, and a column for its system. A scan needs one for system-by-system answers.",
    ),
    collection.atlases.length
      ? stackingTable(columns, collection.atlases)
      : empty("There is no atlas yet."),
    form(
      store,
      named,
      field("Its table", file),
      field("Column of systems, if unclear", column),
      h("button", null, "Store atlas"),
    ),
  );
}
