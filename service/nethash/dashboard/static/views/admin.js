import { api } from "../api.js";
import { answerArea } from "../areas.js";
import { card, empty, h, heading } from "../dom.js";
import { askedByOthers } from "./admin/asked.js";
import { atlases } from "./admin/atlases.js";
import { audit } from "./admin/audit.js";
import { newCollection } from "./admin/collection.js";
import { keys } from "./admin/keys.js";
import { allowances, noise } from "./admin/noise.js";
import { peersAndCases } from "./admin/peers.js";
import { disclosure, invitations, siteList } from "./admin/sites.js";

export function admin(context) {
  const { me, collection, state } = context;
  if (me.role === "reader") {
    const reason =
      "This key can only read and ask. Managing a site takes a contributor or an admin key.";
    return [heading("Admin", ""), card(empty(reason))];
  }
  let listing;
  const withSites = (draw) => async () => draw((await (listing ??= api("sites"))).sites);
  const members = (sites) => [
    h("div", { class: "columns" }, siteList(me, sites), collection && disclosure(context, sites)),
    collection && me.role === "admin" && invitations(collection, sites),
  ];
  const lead =
    me.role === "admin"
      ? "Sites, what they disclose, atlases, keys and the audit log."
      : `Who has used the entries of ${me.site}, what it shares, and its atlases and keys.`;
  return [
    heading("Admin", lead),
    askedByOthers(context),
    collection && peersAndCases(context),
    answerArea("members", null, withSites(members)),
    me.role === "admin" && newCollection(),
    collection && [noise(context), allowances(context), atlases(context)],
    answerArea(
      "keys",
      state.site,
      withSites((sites) => keys(context, sites)),
    ),
    audit(context),
  ];
}
