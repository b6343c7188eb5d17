// A site's own part in a study: it previews and approves a summary, declines, or withdraws.

import { api } from "../../api.js";
import { card, field, fill, h, row, spread } from "../../dom.js";
import { attempt, form } from "../../forms.js";
import * as format from "../../format.js";
import { cautions, muted } from "../../results.js";
import { refresh } from "../../route.js";
import { stackingTable } from "../../tables.js";

export function response({ me, collection }, { study, sites, closed }, studyPath) {
  const state = sites.find(({ site }) => site === me.site)?.state;
  if (!state || (closed && state !== "answered")) return null;
  const path = `${studyPath}/summaries/${me.site}`;
  const mayAct = me.role !== "reader";
  if (state !== "waiting") return given(me.site, state, mayAct && path, closed);

  const title = h("h2", null, `This study waits for ${me.site}`);
  if (!mayAct) return card(title, muted("Answering takes a contributor's key."));
  const hasEntries = collection.members.find(({ site }) => site === me.site).entries.low > 0;
  const preview = h("div", { id: "preview" });
  const show = async () => {
    try {
      fill(preview, approval(await api(`${path}/preview`, { method: "POST" }), path));
    } catch (error) {
      if (!error.refusal) return showChange(error);
      fill(preview, offeredRefusal(error, path));
    }
  };
  const reason = h("input", { id: "reason", required: true, size: 40 });
  const decline = () => respond(`${path}/decline`, "waiting", { body: { reason: reason.value.trim() } });
  const command = h("code", null, `nethash studies answer ${collection.name} ${study.name} FOLDER`);
  return card(
    title,
    hasEntries &&
      row(h("button", { class: "primary", onclick: attempt(show) }, "See what would leave")),
    preview,
    muted("To answer from scans that are not stored here, run ", command, " where they are."),
    form(decline, field("Or tell the others why not", reason), h("button", null, "Decline")),
  );
}

// Since this page was drawn, a colleague may have responded, or the study may have closed.
const respond = (path, expected, request) =>
  api(path, { ...request, query: { expected } }).then(refresh, showChange);

function showChange(error) {
  if (!["changed-meanwhile", "study-closed", "no-summary"].includes(error.reason)) throw error;
  alert(error.message);
  refresh();
}

function offeredRefusal({ message, refusal }, path) {
  const decline = () => respond(`${path}/decline`, "waiting", { body: { reason: refusal } });
  return [
    h("p", null, message),
    h("p", null, `If you decline, the others read only this: “${refusal}”`),
    row(h("button", { class: "primary", onclick: attempt(decline) }, "Decline for this reason")),
  ];
}

function given(site, state, path, isClosed) {
  const question = isClosed
    ? "The study is closed, so you cannot answer again. Withdraw the summary for good? The result will change."
    : "Withdraw the summary? The result will change, and you can answer again.";
  const seen = isClosed ? "closed" : state;
  const withdraw = () =>
    (state !== "answered" || confirm(question)) && respond(path, seen, { method: "DELETE" });
  const text = state === "answered" ? "Withdraw the summary" : "Take the refusal back";
  return card(
    spread(
      h("p", null, `${site} has ${state}.`),
      path && h("button", { onclick: attempt(withdraw) }, text),
    ),
  );
}

function approval({ statement, summary, warnings }, path) {
  const approve = () => respond(`${path}/approve`, "waiting", { body: summary });
  const inFull = (heading, part) => [heading, ([, numbers]) => String(numbers[part]), "number"];
  const columns = [
    ["Feature", ([name]) => name],
    inFull("Estimate", "estimate"),
    inFull("Standard error", "standard_error"),
    inFull("Deviation", "deviation"),
  ];
  const rows = Object.entries(summary.features).flatMap(([name, own]) => [
    [format.feature(name), own],
    ...(own.absolute ? [[`${format.feature(name)} (absolute)`, own.absolute]] : []),
  ]);
  return [
    cautions(warnings),
    statement.map((sentence) => h("p", null, sentence)),
    stackingTable(columns, rows),
    row(h("button", { class: "primary", onclick: attempt(approve) }, "Approve and send")),
  ];
}
