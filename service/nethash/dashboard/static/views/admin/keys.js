import { api } from "../../api.js";
import { loadInto } from "../../areas.js";
import { option } from "../../controls/options.js";
import { card, empty, field, fill, h, notice, select, spread } from "../../dom.js";
import { announce, attempt, form, keepSecret, keptSecrets } from "../../forms.js";
import * as format from "../../format.js";
import { refresh } from "../../route.js";
import { stackingTable } from "../../tables.js";

const ROLES = [
  ["reader", "Reader: reads and queries"],
  ["contributor", "Contributor: also stores"],
  ["admin", "Admin: the whole service"],
];
const DAY = 24 * 3600 * 1000;

// An admin should not have to open each site to find the keys that need attention.
function elsewhere(sites) {
  return loadInto(h("div"), async () => {
    const lists = await Promise.all(sites.map(({ name }) => api(`sites/${name}/keys`)));
    return lists
      .flatMap((list) => list.keys.filter((key) => key.notice))
      .map((key) => notice("warning", `Key ${key.id} of ${key.site}: ${key.notice}.`));
  });
}

const openInvitationsOf = (key, collections) =>
  collections.flatMap(({ name, members }) =>
    members.filter(({ invitation }) => invitation?.key_id === key.id).map(({ site }) => `${site} to ${name}`),
  );

export function keys({ me, all, state }, sites) {
  const site = sites.find(({ name }) => name === state.site)?.name ?? me.site;
  const path = `sites/${site}/keys`;
  const [list, issued] = [h("div"), h("div", null, keptSecrets("key"))];
  let live = [];
  const status = (key) => {
    if (key.revoked) return `Revoked ${format.time(key.revoked)}`;
    return key.expires
      ? `${new Date(key.expires) < new Date() ? "Expired" : "Expires"} ${format.time(key.expires)}`
      : "Active";
  };
  const revoke = (key) => async () => {
    const invited = openInvitationsOf(key, all);
    const warnings = [
      invited.length > 0 && `Revoking this key cancels the invitations that it issued: ${invited.join(", ")}.`,
      live.every(({ id }) => id === key.id) &&
        `This is the only key of ${site}. Without it, that site is locked out until an admin issues another.`,
      key.id === me.key_id && "You are signed in with it.",
      `Revoke key ${key.id} of ${site}? Whatever uses it stops working at once.`,
    ];
    if (!confirm(warnings.filter(Boolean).join(" "))) return;
    const revoked = await api(`${path}/${key.id}`, { method: "DELETE" });
    announce(`Key ${key.id} was revoked. ${revoked.notice ?? ""}`);
    refresh();
  };
  const mayRevoke = (key) => !key.revoked && (me.role === "admin" || key.role !== "admin");
  const columns = [
    ["Key", (key) => (key.id === me.key_id ? `${key.id} (yours)` : String(key.id))],
    ["Role", (key) => key.role],
    ["Label or person", (key) => key.person ?? key.label ?? "–"],
    ["Created", (key) => format.time(key.created)],
    ["Last used", (key) => (key.last_used ? format.time(key.last_used) : "Never")],
    ["Status", (key) => [status(key), key.notice && h("span", { class: "badge" }, key.notice)]],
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
      live = answer.keys.filter((k) => !k.revoked && !(k.expires && new Date(k.expires) < new Date()));
      return answer.keys.length ? stackingTable(columns, answer.keys) : empty(`${site} has no keys yet.`);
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
    keepSecret("key", `Copy this key of ${site} now; it cannot be shown again:`, key);
    fill(issued, keptSecrets("key"));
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
    elsewhere(sites.filter(({ name }) => name !== site)),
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
