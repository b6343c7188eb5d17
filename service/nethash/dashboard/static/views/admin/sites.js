import { api, collectionPath } from "../../api.js";
import { card, field, h, notice, select, spread } from "../../dom.js";
import { announce, attempt, form, nameField } from "../../forms.js";
import * as format from "../../format.js";
import { csvButton, muted } from "../../results.js";
import { refresh } from "../../route.js";
import { table } from "../../tables.js";

const LEVELS = [
  ["counts", "Counts only"],
  ["records", "Records"],
];

const memberPath = (collection, site) => `${collectionPath(collection.name)}/members/${site}`;

export async function setMember(collection, site, body, done) {
  await api(memberPath(collection, site), { method: "PUT", body });
  announce(done);
  refresh();
}

// A control whose change takes a press of Save: an arrow key must not publish a site's records.
function withSave(control, label, work) {
  const first = control.value;
  const save = h("button", { hidden: true }, "Save");
  const unsaved = h("small", { hidden: true, class: "flag" }, "Not saved yet");
  control.setAttribute("aria-label", label);
  for (const type of ["input", "change"])
    control.addEventListener(type, () => (save.hidden = unsaved.hidden = control.value === first));
  return form(() => work(control.value.trim()), control, save, unsaved);
}

export function siteList(me, sites) {
  const [name, named] = nameField("site-name", "New site", { class: "short" });
  const contact = h("input", { id: "site-contact", required: true });
  const create = async () => {
    await api("sites", { body: { name: name.value.trim(), contact: contact.value.trim() } });
    announce(`The site ${name.value.trim()} was added.`);
    refresh();
  };
  const contactOf = (site) => {
    if (me.role !== "admin" && site.name !== me.site) return site.contact;
    const input = h("input", { id: `contact-${site.name}`, value: site.contact, required: true, class: "wide" });
    return withSave(input, `The contact of ${site.name}`, async (changed) => {
      await api(`sites/${site.name}`, { method: "PATCH", body: { contact: changed } });
      announce(`The contact of ${site.name} was saved.`);
      refresh();
    });
  };
  return card(
    spread(h("h2", null, "Sites"), csvButton("sites.csv", "sites")),
    table(
      [
        ["Site", (site) => site.name, "whole"],
        ["Contact", contactOf],
      ],
      sites,
    ),
    me.role === "admin" &&
      form(
        create,
        named,
        field("Its contact", contact),
        h("button", null, "Add site"),
      ),
  );
}

export function disclosure({ me, collection }, sites) {
  const level = ({ site, disclosure: now }) => {
    if (me.role !== "admin" && site !== me.site) return new Map(LEVELS).get(now);
    return withSave(select(`level-${site}`, LEVELS, now), `What ${site} shares`, (chosen) => {
      const done = `Saved: ${site} now shares ${chosen === "records" ? "records" : "counts only"}.`;
      return setMember(collection, site, { disclosure: chosen }, done);
    });
  };
  const removal = ({ site }) => {
    const remove = async () => {
      if (!confirm(`Remove ${site} from ${collection.name}? It can then no longer ask anything here.`))
        return;
      await api(memberPath(collection, site), { method: "DELETE" }).catch((error) => {
        if (error.reason !== "not-empty") throw error;
        const command = `nethash sites withdraw ${site} --collection ${collection.name} --yes`;
        throw new Error(`${site} still has entries or summaries here. First withdraw them: ${command}`);
      });
      announce(`${site} was removed from ${collection.name}.`);
      refresh();
    };
    const attributes = { class: "small", "aria-label": `Remove ${site}` };
    return h("button", { ...attributes, onclick: attempt(remove) }, "Remove");
  };
  const admit = () =>
    setMember(collection, newcomer.value, {}, `${newcomer.value} was admitted, and shares counts with noise.`);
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
      "Records lets other members see names, metadata and statistics. Counts only tells them about how many match, and whom to contact.",
    ),
    table(
      [
        ["Member", (member) => member.site, "whole"],
        ["Shares", level],
        ...(me.role === "admin" ? [["Action", removal]] : []),
      ],
      collection.members,
    ),
    me.role === "admin" &&
      outside.length > 0 &&
      form(
        admit,
        field("Admit a site", newcomer),
        h("button", null, "Admit"),
      ),
  );
}

function stateInWords({ state, expires }) {
  return {
    open: `Works once, until ${format.time(expires)}`,
    used: "Used: the site has its key",
    expired: `Expired unused on ${format.time(expires)}`,
    cancelled: "Cancelled, since the key that issued it has ended",
  }[state];
}

// By collection and site, the latest command that this tab was given, until it is put away.
const commands = new Map();

function commandFor(collection, { site, invitation }) {
  const place = `${collection.name}/${site}`;
  const sent = commands.get(place);
  if (invitation.state !== "open" || sent?.expires !== invitation.expires) return null;
  const putAway = () => {
    commands.delete(place);
    made.remove();
  };
  const made = notice(
    "",
    `Send this to ${site} as you would a password. It cannot be shown again: `,
    h("code", null, sent.command),
    " ",
    h("button", { class: "small", onclick: putAway }, "I have copied it"),
  );
  return made;
}

export function invitations(collection, sites) {
  const [site, named] = nameField("invited", "Invite a site", { class: "short", list: "known-sites" });
  const contact = h("input", { id: "invited-contact", required: true });
  const contactField = field("Whom other sites should ask there", contact);
  const names = sites.map(({ name }) => name);
  const askOnlyOfNewSite = () =>
    (contactField.hidden = contact.disabled = names.includes(site.value.trim()));
  for (const type of ["input", "change"]) site.addEventListener(type, askOnlyOfNewSite);
  const invited = collection.members.filter(({ invitation }) => invitation);

  const invite = async () => {
    const name = site.value.trim();
    const isNew = !names.includes(name);
    const adding = `There is no site ${name}; the sites are ${names.slice(0, 20).join(", ")}. Add it as a new one?`;
    if (isNew && !confirm(adding)) return;
    const isOpen = invited.some((each) => each.site === name && each.invitation.state === "open");
    if (isOpen && !confirm(`Replace the invitation of ${name}? The earlier one stops working.`)) return;
    const body = { site: name, contact: isNew ? contact.value.trim() : null };
    const { token, expires } = await api(`${collectionPath(collection.name)}/invitations`, { body });
    const service = new URL(".", location.href).href.replace(/\/$/, "");
    commands.set(`${collection.name}/${name}`, { expires, command: `nethash join ${token}@${service}` });
    refresh();
  };
  const columns = [
    ["Site", (member) => member.site, "whole"],
    ["Latest invitation", (member) => stateInWords(member.invitation)],
  ];
  const known = h("datalist", { id: "known-sites" }, names.map((value) => h("option", { value })));
  return card(
    h("h2", null, `Invitations to ${collection.name}`),
    muted("An invitation admits a site, and lets it fetch a key. It replaces that site's earlier one."),
    invited.length > 0 && table(columns, invited),
    form(invite, named, contactField, h("button", null, "Invite"), known),
    h("div", { role: "status" }, invited.map((member) => commandFor(collection, member))),
  );
}
