// Other hospitals' services. Asking is never part of an address, so only a click sends a question.

import { api, collectionPath } from "../../api.js";
import { answerArea } from "../../areas.js";
import { filterOf } from "../../controls/filter.js";
import { card, field, fill, h, notice, row, select } from "../../dom.js";
import { attempt, requireDrawn } from "../../forms.js";
import * as format from "../../format.js";
import { csvButton, entryLink, muted, similarityColumn, verdict } from "../../results.js";
import { metadataColumns, sortable, stackingTable } from "../../tables.js";
import { wordsFor } from "../../words.js";
import { aboutSubject, needsFit } from "./nearest.js";

const LISTED = 20;
const QUESTIONS = [
  ["nearest", "Which look most like it?"],
  ["query", "Which match it, by the two-sample test?"],
  ["screen", "Which differ from it, by the same test?"],
];
const STATES = {
  answered: "Answered",
  unreachable: "Not reached",
  refused: "Refused",
  "left-out": "Left out",
};
const ADDRESS = /^[\p{L}\p{N}_][\p{L}\p{N}_.'&+%=-]*@[\p{L}\p{N}-]+(\.[\p{L}\p{N}-]+)+$/u;
// For as long as the tab is open: the answers by request, each subject's last question, and each
// collection's questions left by peer.
const [answers, lastAsked, allowances] = [new Map(), new Map(), new Map()];

export function peers(page) {
  const { collection, state, me } = page;
  const load = page.withSubject(async (subject) => {
    const listing = await api("peers", { query: { collection: collection.name } });
    const ours = listing.peers.filter(({ site }) => site === me.site);
    const asked = ours.length === 0 && me.role === "admin" ? listing.peers : ours;
    return asked.length > 0 && offer(page, subject, asked);
  });
  const options = ["filter", "alpha", "fdr"].map((name) => state[name]);
  return answerArea("peers", options, load);
}

function requestOf(page, subject, question, byShape) {
  const { state, me } = page;
  const own = {
    nearest: () => (byShape ? { ...subject.body, by_shape: true } : aboutSubject(page, subject)),
    query: () => ({ ...subject.body, alpha: Number(state.alpha ?? 0.05) }),
    screen: () => ({ ...subject.body, fdr: Number(state.fdr ?? 0.1) }),
  }[question]();
  const limit = Math.min(LISTED, me.limits.max_page);
  return { ...own, filter: filterOf(state.filter), peers: "all", limit };
}

// The peers are asked for these once, which costs nothing and tells them nothing of any subject.
function allowancesIn({ name }) {
  const check = async () => {
    const { checks } = await api("peer-checks", { method: "POST", query: { collection: name } });
    return new Map(checks.map((each) => [each.peer, allowanceOf(each)]));
  };
  if (!allowances.has(name)) allowances.set(name, check().catch(() => new Map()));
  return allowances.get(name);
}

const allowanceOf = ({ questions_left: left }) => ({ left, time: new Date() });

// It fills `place` when it can, and nothing waits for it.
async function showQuestionsLeft(place, collection, ours, shares = []) {
  const known = await allowancesIn(collection);
  for (const share of shares.filter((each) => each.questions_left != null))
    known.set(share.peer, allowanceOf(share));
  const at = ({ name }) => {
    const { left, time } = known.get(name) ?? {};
    return left == null ? `not known at ${name}` : `${left} at ${name} (${format.time(time)})`;
  };
  fill(place, `Questions left: ${ours.map(at).join("; ")}.`);
}

function offer(page, subject, ours) {
  const { collection, me } = page;
  const [result, words] = [h("div"), wordsFor(collection)];
  const left = muted("Finding out how many questions are left…");
  showQuestionsLeft(left, collection, ours);

  // An answer is kept only while the same sites show their records.
  const keyOf = (...parts) => JSON.stringify([collection.name, me.showing_records, ...parts]);
  const last = lastAsked.get(keyOf(subject.body)) ?? { kind: "nearest", byShape: false };
  const questionOf = (kind, byShape) => {
    const path = `${collectionPath(collection.name)}/${kind}`;
    const body = requestOf(page, subject, kind, byShape);
    return { kind, byShape, path, body, key: keyOf(kind, body) };
  };
  const show = (asked) =>
    fill(result, answers.has(asked.key) && answered(collection, asked, answers.get(asked.key)));
  const question = select("peer-question", QUESTIONS, last.kind, (kind) =>
    show(questionOf(kind, last.byShape)),
  );
  const ask = async (byShape) => {
    requireDrawn();
    const asked = questionOf(question.value, byShape);
    fill(result, h("p", { class: "loading", role: "status" }, "Asking…"));
    question.disabled = true;
    try {
      const answer = await api(asked.path, { body: asked.body });
      answers.set(asked.key, answer);
      lastAsked.set(keyOf(subject.body), Object.assign(last, { kind: asked.kind, byShape }));
      showQuestionsLeft(left, collection, ours, answer.peers);
      show(asked);
    } catch (error) {
      fill(result);
      if (error.reason !== "too-few-entries") throw error;
      fill(
        result,
        notice("warning", "Nothing was sent: comparing profiles takes 10 people of your own."),
        h("button", { onclick: attempt(() => ask(true)) }, "Ask by shape instead"),
      );
    } finally {
      question.disabled = false;
    }
  };
  show(questionOf(last.kind, last.byShape));

  const names = new Intl.ListFormat("en-GB").format(ours.map(({ name }) => name));
  const leaving = [
    `The ${words.scan}'s size, density and motif statistics`,
    needsFit(page, subject) && "To find the most alike: how far each feature is from your average",
    page.state.filter && "Your filter",
  ].filter(Boolean);
  return card(
    h("h2", null, "Search other hospitals"),
    h("p", null, `Asking sends this to ${names}:`),
    h(
      "ul",
      null,
      leaving.map((text) => h("li", null, text)),
    ),
    muted(
      `The name, the metadata and the ${words.scan} itself stay here. It costs one of your questions at each hospital, and a repeat is free.`,
    ),
    left,
    row(
      field("Question", question),
      h(
        "button",
        { id: "ask-peers", class: "primary", onclick: attempt(() => ask(false)) },
        `Ask ${format.counted(ours.length, "hospital")}`,
      ),
    ),
    result,
  );
}

function answered(collection, { kind: question, path, body }, answer) {
  const contacts = new Map(answer.peers.map(({ peer, contact }) => [peer, contact]));
  const complete = answer.ranking.filter((each) => each.complete);
  const further = answer.ranking.filter((each) => !each.complete);
  const apart = answer.peers.flatMap((share) => (share.listed_apart ? share.results : []));
  // The table of states says why a peer is missing.
  const warnings = answer.warnings.filter(({ values }) => !values?.peer);
  const download = csvButton(`${collection.name}-${question}-peers.csv`, path, { body });
  const part = (ranked, heading) =>
    ranked.length > 0 && [
      heading && h("h3", null, heading),
      results(collection, ranked, contacts, answer.similarity_by),
    ];
  return [
    verdict(question, answer.summary, { ...answer, warnings }, download),
    part(complete),
    part(further, "Further down, with gaps"),
    answer.ranking.some((each) => each.reference) &&
      muted("A case is an entry that only its own hospital can trace. Write, and quote its code."),
    part(apart, "Listed apart"),
    h("h3", null, "Each hospital"),
    stackingTable(STATE_COLUMNS, answer.peers),
  ];
}

function results(collection, ranked, contacts, kind) {
  const named = (each) => (each.peer ? (each.name ?? each.reference) : entryLink(collection, each));
  const has = (figure) => ranked.some((each) => each[figure] !== null);
  const figure = (name, key) => sortable(name, (each) => each[key], format.probability, "number");
  const columns = [
    sortable("Hospital", (each) => each.peer ?? "Here", String, "whole"),
    ["Entry or case", named, "whole"],
    similarityColumn(kind),
    ...(has("qvalue") ? [figure("q-value", "qvalue")] : []),
    ...(has("pvalue") && kind !== "profile" ? [figure("p-value", "pvalue")] : []),
    ...metadataColumns(ranked),
    ["Contact", (each) => each.peer && writeTo(contacts.get(each.peer), each, collection)],
  ];
  return stackingTable(columns, ranked);
}

// A contact is free text. Only a whole word can be its address, since a part may be someone else's.
const addressIn = (contact) =>
  contact
    .split(/[\s<>()[\],;:]+/)
    .map((word) => word.replace(/\.$/, "").replace(/^['"‘“](.*)['"’”]$/, "$1"))
    .find((word) => ADDRESS.test(word));

function writeTo(contact, { peer, name, reference }, collection) {
  const what = reference ? `case ${reference}` : `entry ${name}`;
  const address = addressIn(contact);
  if (!address) return `Quote ${what} to ${contact}`;
  const subject = encodeURIComponent(`nethash ${what}`);
  const text = encodeURIComponent(`We found your ${what} in the collection ${collection.name}.`);
  const to = address.split("@").map(encodeURIComponent).join("@");
  const link = { href: `mailto:${to}?subject=${subject}&body=${text}`, title: contact };
  return h("a", { ...link, "aria-label": `Write to ${peer} about ${what}` }, "Write");
}

function partOf(share) {
  if (share.cause) return share.cause;
  const found = Object.entries({
    "are as similar as your own": share.as_similar,
    match: share.matched,
    differ: share.different,
  }).find(([, count]) => count);
  return [
    `It searched ${format.count(share.tested)} entries`,
    found && `, of which ${format.count(found[1])} ${found[0]}`,
    ".",
    share.first_asked && ` This repeats its answer of ${format.time(share.first_asked)}.`,
  ];
}

const STATE_COLUMNS = [
  ["Hospital", (share) => share.peer, "whole"],
  ["State", (share) => STATES[share.state], "whole"],
  ["Its part", partOf],
  ["Cost", (share) => String(share.cost), "number"],
  ["Contact", (share) => share.contact],
];
