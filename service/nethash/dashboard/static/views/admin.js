import { api, collectionPath } from "../api.js";
import { option } from "../controls/options.js";
import {
  attempt,
  card,
  empty,
  field,
  fill,
  h,
  heading,
  loaded,
  loadInto,
  notice,
  row,
  select,
  spread,
  table,
} from "../dom.js";
import * as format from "../format.js";
import { cautions, csvButton } from "../results.js";
import { change, refresh } from "../route.js";

const LEVELS = [
  ["counts", "Counts only"],
  ["records", "Records"],
];
const ROLES = [
  ["reader", "Reader: queries"],
  ["contributor", "Contributor: stores and queries"],
  ["admin", "Admin: the whole service"],
];
const DAY = 24 * 3600 * 1000;

const form = (work, ...controls) => h("form", { onsubmit: attempt(work) }, row(controls));

export function admin(context) {
  const { me, collection } = context;
  if (me.role === "reader")
    return [
      heading("Admin", ""),
      card(
        empty(
          "This key can only ask questions. Managing a site takes a contributor or an admin key.",
        ),
      ),
    ];
  const everything = async () => {
    const { sites } = await api("sites");
    return [
      h("div", { class: "columns" }, siteList(me, sites), collection && disclosure(context, sites)),
      keys(context, sites),
      audit(context),
    ];
  };
  return [
    heading(
      "Admin",
      me.role === "admin"
        ? "Sites, keys, disclosure and the audit log."
        : `What ${me.site} shares, its keys, and who has used its entries.`,
    ),
    loaded(everything),
  ];
}

function siteList(me, sites) {
  const name = h("input", { id: "site-name", class: "short", required: true });
  const contact = h("input", { id: "site-contact", required: true });
  const create = async () => {
    await api("sites", { body: { name: name.value.trim(), contact: contact.value.trim() } });
    refresh();
  };
  return card(
    spread(h("h2", null, "Sites"), csvButton("sites.csv", "sites")),
    table(
      [
        ["Site", (site) => site.name, "whole"],
        ["Contact", (site) => site.contact],
      ],
      sites,
    ),
    me.role === "admin" &&
      form(
        create,
        field("New site", name),
        field("Its contact", contact),
        h("button", null, "Add site"),
      ),
  );
}

function disclosure({ me, collection }, sites) {
  const set = async (site, body) => {
    await api(`${collectionPath(collection.name)}/members/${site}`, { method: "PUT", body });
    refresh();
  };
  // A change takes a press of Save: an arrow key on the list must not publish a site's records.
  const level = ({ site, disclosure: now }) => {
    if (me.role !== "admin" && site !== me.site) return new Map(LEVELS).get(now);
    const save = h("button", { hidden: true }, "Save");
    const choice = select(`level-${site}`, LEVELS, now, (chosen) => (save.hidden = chosen === now));
    choice.setAttribute("aria-label", `What ${site} shares`);
    return form(() => set(site, { disclosure: choice.value }), choice, save);
  };
  const outside = sites.filter(({ name }) => !collection.members.some(({ site }) => site === name));
  const newcomer = select(
    "newcomer",
    outside.map(({ name }) => [name, name]),
  );
  return card(
    h("h2", null, `Disclosure in ${collection.name}`),
    h(
      "p",
      { class: "muted" },
      "Records lets other members see names, metadata and statistics. Counts only tells them how many match, and whom to contact.",
    ),
    table(
      [
        ["Member", (member) => member.site, "whole"],
        ["Shares", level],
      ],
      collection.members,
    ),
    cautions(
      collection.members.filter(({ entries }) => entries.low).flatMap(({ warnings }) => warnings),
    ),
    me.role === "admin" &&
      outside.length > 0 &&
      form(
        () => set(newcomer.value, {}),
        field("Admit a site", newcomer),
        h("button", null, "Admit"),
      ),
  );
}

function keys({ me, state }, sites) {
  const site = sites.find(({ name }) => name === state.site)?.name ?? me.site;
  const path = `sites/${site}/keys`;
  const [list, issued] = [h("div"), h("div", { role: "status" })];
  const status = (key) => {
    if (key.revoked) return `Revoked ${format.time(key.revoked)}`;
    return key.expires
      ? `${new Date(key.expires) < new Date() ? "Expired" : "Expires"} ${format.time(key.expires)}`
      : "Active";
  };
  const revoke = (key) => async () => {
    if (!confirm(`Revoke key ${key.id} of ${site}? Whatever uses it stops working at once.`))
      return;
    await api(`${path}/${key.id}`, { method: "DELETE" });
    reload();
  };
  const mayRevoke = (key) => !key.revoked && (me.role === "admin" || key.role !== "admin");
  const columns = [
    ["Key", (key) => (key.id === me.key_id ? `${key.id} (yours)` : String(key.id))],
    ["Role", (key) => key.role],
    ["Label", (key) => key.label ?? "–"],
    ["Created", (key) => format.time(key.created)],
    ["Last used", (key) => (key.last_used ? format.time(key.last_used) : "Never")],
    ["Status", status],
    [
      "Action",
      (key) =>
        mayRevoke(key) &&
        h(
          "button",
          { onclick: attempt(revoke(key)), "aria-label": `Revoke key ${key.id}` },
          "Revoke",
        ),
    ],
  ];
  const reload = () =>
    loadInto(list, async () => {
      const answer = await api(path);
      return answer.keys.length ? table(columns, answer.keys) : empty(`${site} has no keys yet.`);
    });

  const [role, label] = [select("role", ROLES), h("input", { id: "key-label" })];
  const life = select("life", [
    [90, "90 days"],
    [365, "A year"],
    ["", "Until revoked"],
  ]);
  const issue = async () => {
    const expires = life.value ? new Date(Date.now() + life.value * DAY).toISOString() : null;
    const { key } = await api(path, {
      body: { role: role.value, label: label.value.trim() || null, expires },
    });
    fill(issued, notice("", "Copy this key now; it cannot be shown again: ", h("code", null, key)));
    reload();
  };
  return card(
    spread(
      h("h2", null, `Keys of ${site}`),
      sites.length > 1 &&
        option(
          "Site",
          "site",
          sites.map(({ name }) => [name, name]),
          site,
        ),
    ),
    reload(),
    me.role === "admin" &&
      form(
        issue,
        field("Role", role),
        field("Label", label),
        field("Lasts", life),
        h("button", null, "Issue key"),
      ),
    issued,
  );
}

function readable({ ids, listed, singled_out, filter_fields, ...options }) {
  const range = ([first, last]) => (first === last ? first : `${first} to ${last}`);
  const few = (ranges) => ranges.slice(0, 5).map(range).join(", ") + (ranges.length > 5 ? ", …" : "");
  const entries = Object.entries({ entries: ids, listed, "singled out": singled_out })
    .filter(([, ranges]) => ranges)
    .map(([name, ranges]) => [name, few(ranges)]);
  return { ...Object.fromEntries(entries), ...options };
}

function audit({ me, state }) {
  const actions = [
    "nearest",
    "norm",
    "outliers",
    "query",
    "screen",
    "compare",
    "cohorts",
    "map",
    "read",
    "describe",
    "plot",
    "export",
    "store",
    "change",
    "delete",
    "withdraw",
    "set-member",
    "renew",
    "create-key",
    "revoke-key",
    "refused",
    "backup",
    "restore",
    "archive-audit",
  ];
  const columns = [
    ["Time", (event) => format.time(event.time), "whole"],
    [
      "Who",
      (event) =>
        event.site
          ? event.site + (event.key_id ? `, key ${event.key_id}` : "")
          : "The server's operator",
      "whole",
    ],
    ["Action", (event) => event.action, "whole"],
    ["Collection", (event) => event.collection ?? "–"],
    ["Details", (event) => h("small", null, format.pairs(readable(event.details)))],
  ];
  const events = loaded(async () => {
    const page = await api("audit", {
      query: {
        action: state.action,
        cursor: state.cursor,
        limit: Math.min(20, me.limits.max_page),
      },
    });
    if (!page.events.length) return empty("Nothing of this kind has happened yet.");
    return [
      table(columns, page.events),
      row(
        state.cursor && h("button", { onclick: () => change({}) }, "Newest"),
        page.next_cursor &&
          h("button", { onclick: () => change({ cursor: page.next_cursor }) }, "Older"),
      ),
    ];
  });
  return card(
    spread(
      h("h2", null, "Audit log"),
      csvButton("audit.csv", "audit", {
        query: { action: state.action, limit: me.limits.max_page },
      }),
    ),
    row(
      option(
        "Action",
        "action",
        [["", "All"], ...actions.map((action) => [action, action])],
        state.action ?? "",
      ),
    ),
    events,
  );
}
