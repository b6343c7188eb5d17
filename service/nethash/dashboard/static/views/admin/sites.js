import { api, collectionPath } from "../../api.js";
import { card, field, fill, form, h, notice, select, spread } from "../../dom.js";
import * as format from "../../format.js";
import { csvButton } from "../../results.js";
import { refresh } from "../../route.js";
import { table } from "../../tables.js";

const LEVELS = [
  ["counts", "Counts only"],
  ["records", "Records"],
];

export async function setMember(collection, site, body) {
  await api(`${collectionPath(collection.name)}/members/${site}`, { method: "PUT", body });
  refresh();
}

export function siteList(me, sites) {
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

export function disclosure({ me, collection }, sites) {
  // A change takes a press of Save: an arrow key on the list must not publish a site's records.
  const level = ({ site, disclosure: now }) => {
    if (me.role !== "admin" && site !== me.site) return new Map(LEVELS).get(now);
    const save = h("button", { hidden: true }, "Save");
    const choice = select(`level-${site}`, LEVELS, now, (chosen) => (save.hidden = chosen === now));
    choice.setAttribute("aria-label", `What ${site} shares`);
    return form(() => setMember(collection, site, { disclosure: choice.value }), choice, save);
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
    me.role === "admin" &&
      outside.length > 0 &&
      form(
        () => setMember(collection, newcomer.value, {}),
        field("Admit a site", newcomer),
        h("button", null, "Admit"),
      ),
    me.role === "admin" && invitation(collection),
  );
}

function invitation(collection) {
  const site = h("input", { id: "invited", class: "short", required: true });
  const issued = h("div", { role: "status" });
  const invite = async () => {
    const path = `${collectionPath(collection.name)}/invitations`;
    const { token, expires } = await api(path, { body: { site: site.value.trim() } });
    const service = new URL(".", location.href).href.replace(/\/$/, "");
    const advice = `Send this to the site as you would a password. It works once, until ${format.time(expires)}: `;
    fill(issued, notice("", advice, h("code", null, `nethash join ${token}@${service}`)));
  };
  return [form(invite, field("Invite a site", site), h("button", null, "Invite")), issued];
}
