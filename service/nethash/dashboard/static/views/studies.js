// The studies of a collection, and one study: who has answered, and what they found together.

import { api, collectionPath } from "../api.js";
import { answerArea } from "../areas.js";
import { card, empty, h, heading, row, spread } from "../dom.js";
import { attempt } from "../forms.js";
import * as format from "../format.js";
import { cautions, muted } from "../results.js";
import { address, refresh } from "../route.js";
import { sortable, stackingTable } from "../tables.js";
import { response } from "./studies/response.js";
import { result } from "./studies/result.js";

const PAGE = 50;
const STATES = { waiting: "Waiting", answered: "Answered", declined: "Declined" };

export function studies(context) {
  const { collection, state } = context;
  const path = `${collectionPath(collection.name)}/studies`;
  if (state.study) {
    const one = `${path}/${encodeURIComponent(state.study)}`;
    return answerArea("study", state.study, async () => study(context, await api(one), one));
  }
  const query = { limit: PAGE, cursor: state.cursor };
  return [
    heading("Studies", "A question goes to the sites, and only their summaries come back."),
    card(answerArea("studies", state.cursor, async () => listing(context, await api(path, { query })))),
  ];
}

const namesOf = ({ sites }, wanted) =>
  sites.filter(({ state }) => state === wanted).map(({ site }) => site);

function listing({ me, collection, state }, { studies: all, next_cursor: next, warnings }) {
  if (!all.length && !warnings.length && !state.cursor) {
    const command = h("code", null, "nethash studies create");
    return empty("There are no studies yet. Ask one under Cohorts or Trend, or with ", command, ".");
  }
  const link = ({ name }) =>
    h("a", { href: address({ view: "studies", collection: collection.name, study: name }) }, name);
  const ownState = ({ sites, closed }) => {
    const state = sites.find(({ site }) => site === me.site)?.state;
    if (state !== "waiting") return STATES[state] ?? "Not asked";
    return closed ? "Did not answer" : h("b", { class: "flag" }, "Waits for you");
  };
  const columns = [
    ["Study", (each) => [link(each.study), h("small", null, each.question)]],
    ["Asked by", (each) => each.study.asked_by, "whole"],
    ["Your site", ownState, "whole"],
    ["Answered", (each) => `${namesOf(each, "answered").length} of ${each.sites.length}`, "number"],
    ["Waits for", (each) => (each.closed ? "Closed" : namesOf(each, "waiting").join(", ") || "–")],
  ];
  const page = (cursor, text) =>
    h("a", { href: address({ view: "studies", collection: collection.name, cursor }) }, text);
  return [
    cautions(warnings),
    stackingTable(columns, all),
    row(state.cursor && page(undefined, "Newest studies"), next && page(next, "Older studies")),
  ];
}

function study(context, answer, path) {
  const { name, purpose, asked_by: asker } = answer.study;
  return [
    heading(name, answer.question),
    muted(`Asked by ${asker} on ${format.time(answer.created)}. Its purpose: ${purpose}`),
    response(context, answer, path),
    card(result(answer, path)),
    sites(context, answer, path),
  ];
}

function sites({ me, collection }, answer, path) {
  const summaries = new Map(answer.summaries.map((summary) => [summary.site, summary]));
  const total = answer.summaries.reduce((sum, { information }) => sum + information, 0);
  const people = ({ site }) => {
    const counts = summaries.get(site)?.people;
    return counts ? (counts.all ?? `${counts.a} and ${counts.b}`).toString() : "–";
  };
  const stateOf = ({ state }) =>
    answer.closed && state === "waiting" ? "Did not answer" : STATES[state];
  const columns = [
    ["Site", (each) => [each.site, h("small", null, each.contact)], null, (each) => each.site],
    ["State", (each) => [stateOf(each), h("small", null, each.reason)], null, (e) => e.state],
    ["Since", (each) => format.time(each.time)],
    ["People", people, "number"],
    sortable(
      "Weight",
      ({ site }) => summaries.get(site)?.information,
      (information) => format.percent(information / total),
      "number",
    ),
  ];
  const close = async () => {
    if (!confirm("Close this study for good? It keeps its result, and takes no more answers."))
      return;
    await api(`${path}/close`, { method: "POST" });
    refresh();
  };
  const remove = async () => {
    if (!confirm("Delete this study for good, with every site's summary?")) return;
    await api(path, { method: "DELETE" });
    location.hash = address({ view: "studies", collection: collection.name });
  };
  const isAsker = me.role === "contributor" && me.site === answer.study.asked_by;
  const mayClose = !answer.closed && (isAsker || me.role === "admin");
  return card(
    spread(
      h("h2", null, "Where the sites stand"),
      row(
        mayClose && h("button", { onclick: attempt(close) }, "Close the study"),
        me.role === "admin" && h("button", { onclick: attempt(remove) }, "Delete the study"),
      ),
    ),
    stackingTable(columns, answer.sites),
  );
}
