// Other hospitals' services: what each may see, and which entries it was given as cases.

import { api } from "../../api.js";
import { answerArea, loadInto, pagedArea } from "../../areas.js";
import { card, empty, field, h, notice, row, spread } from "../../dom.js";
import { announce, attempt, form } from "../../forms.js";
import * as format from "../../format.js";
import { cautions, csvButton, entryLink, muted } from "../../results.js";
import { refresh } from "../../route.js";
import { stackingTable } from "../../tables.js";

const CASES_SHOWN = 10;
const REVEALS = "It can tell who is stored.";

function maySee({ give, show, site }) {
  const fields = show.length ? show.join(", ") : "no metadata";
  return {
    cases: `The 3 nearest entries of ${site} as cases, with ${fields}, and noisy counts. ${REVEALS}`,
    records: `The names, metadata and p-values of the entries of ${site}. ${REVEALS}`,
    counts: `Noisy counts of the entries of ${site}${show.length ? `, filtered by ${fields}` : ""}`,
  }[give];
}

export function peersAndCases({ collection, me }) {
  const query = { collection: collection.name };
  const load = async () => {
    const [{ peers }, { cases }] = await Promise.all([
      api("peers", { query }),
      api("cases", { query: { limit: 1 } }),
    ]);
    const how = ["An admin adds them with ", h("code", null, "nethash peers add"), "."];
    return card(
      h("h2", null, `Peers in ${collection.name}`),
      peers.length ? peerList(peers, query) : empty("No other hospital's service is a peer. ", how),
      peers.length + cases.length > 0 && casesGiven(collection, me),
    );
  };
  return answerArea("peers", null, load);
}

function peerList(peers, query) {
  const action = (text, { name }, question, method, path) => {
    const act = async () => {
      if (!confirm(question)) return;
      await api(`peers/${name}${path}`, { method, query });
      announce(`${name} was ${path ? "renewed" : "removed"}.`);
      refresh();
    };
    return h("button", { onclick: attempt(act), "aria-label": `${text} ${name}` }, text);
  };
  const actions = (peer) =>
    row(
      peer.questions_left < peer.questions &&
        action("Renew", peer, `Give ${peer.name} a whole allowance again?`, "POST", "/renew"),
      action("Remove", peer, `Stop answering and asking ${peer.name}?`, "DELETE", ""),
    );
  const columns = [
    ["Peer", (peer) => [peer.name, h("small", null, peer.fingerprint)], "name"],
    ["Contact", (peer) => peer.contact],
    ["What it may see", maySee],
    ["Questions left", (peer) => `${peer.questions_left} of ${peer.questions}`, "whole"],
    ["Action", actions],
  ];
  const checked = h("div");
  const check = async () => {
    const { checks, warnings } = await api("peer-checks", { method: "POST", query });
    const line = ({ peer, problem, message }) =>
      notice(problem ? "warning" : "", h("b", null, peer), problem ? ": " : " is fine. ", message);
    return [checks.map(line), cautions(warnings)];
  };
  const button = h("button", { onclick: () => loadInto(checked, check, "Trying…") }, "Check peers");
  return [stackingTable(columns, peers), h("p", null, button), checked];
}

function casesGiven(collection, me) {
  const query = { collection: collection.name };
  const [found, input] = [h("div"), h("input", { id: "case-reference", type: "search" })];
  const ourEntry = (each) =>
    each.name
      ? entryLink({ name: each.collection }, each)
      : `${each.id} (${each.deleted ? "deleted" : "not yours to see"})`;
  const columns = [
    ["Time", (each) => format.time(each.time), "whole"],
    ["Collection", (each) => each.collection, "whole"],
    ["Our entry", ourEntry],
    ["Reference", (each) => each.reference, "whole"],
    ["Given to", (each) => each.peer, "whole"],
    ["Its contact", (each) => each.contact],
  ];
  const show = () =>
    pagedArea(found, async (cursor) => {
      const reference = input.value.trim();
      const limit = Math.min(CASES_SHOWN, me.limits.max_page);
      const which = reference ? { reference } : query; // a mail need not name the collection
      const page = await api("cases", { query: { ...which, limit, cursor } });
      if (page.cases.length) return [stackingTable(columns, page.cases), page.next_cursor];
      return [empty(reference ? "No case has that reference." : "None has been given here.")];
    });
  show();
  return [
    spread(
      h("h3", null, "Entries given as cases"),
      csvButton("cases.csv", "cases", { query }),
    ),
    muted("A hospital that writes to you quotes a reference. Only you can trace it to an entry."),
    form(() => show(), field("Reference", input), h("button", null, "Trace")),
    found,
  ];
}
