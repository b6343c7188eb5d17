// Noise on the counts of closed sites, and what each asker has spent of its allowance.

import { api, collectionPath } from "../../api.js";
import { answerArea } from "../../areas.js";
import { option } from "../../controls/options.js";
import { card, checkbox, empty, field, fold, h, notice, spread } from "../../dom.js";
import { announce, attempt, form } from "../../forms.js";
import * as format from "../../format.js";
import { csvButton, muted } from "../../results.js";
import { refresh } from "../../route.js";
import { stackingTable } from "../../tables.js";
import { setMember } from "./sites.js";

const managedBy = ({ collection, me }) =>
  collection.members.filter(({ site }) => me.role === "admin" || site === me.site);

// `save` receives the setting, or null for exact counts, which only a site can choose.
function noiseForm(id, noise, save, mayBeExact = true) {
  const number = (name, attributes) =>
    h("input", {
      id: `${id}-${name}`,
      type: "number",
      class: "short",
      required: true,
      disabled: !noise,
      ...attributes,
    });
  const scale = number("scale", { min: 0.01, step: "any", value: noise?.scale ?? 5 });
  const questions = number("questions", { min: 0, value: noise?.questions ?? 25 });
  const isOn = checkbox(
    id,
    "Add noise",
    !!noise,
    (on) => (scale.disabled = questions.disabled = !on),
  );
  const submit = () =>
    save(
      isOn.control.checked
        ? { scale: scale.valueAsNumber, questions: questions.valueAsNumber }
        : null,
    );
  return form(
    submit,
    mayBeExact && isOn,
    field("A count is off by about", scale),
    field("Questions for each other site", questions),
    h("button", null, "Save noise"),
  );
}

export function noise(context) {
  const { collection, me } = context;
  const closed = managedBy(context).filter(({ disclosure }) => disclosure === "counts");
  const settings = closed.map(({ site, noise: setting, guarantee, entries }) =>
    h(
      "div",
      { role: "group", "aria-label": `Noise at ${site}`, class: "part" },
      h("h3", null, site),
      noiseForm(`noise-${site}`, setting, (chosen) =>
        setMember(collection, site, { noise: chosen }, `The noise of ${site} was saved.`),
      ),
      guarantee && muted(guarantee.statement),
      !setting &&
        entries.low > 0 &&
        notice(
          "warning",
          "Exact counts do not hide who its patients are: a member that holds a scan can confirm that it is stored here.",
        ),
    ),
  );
  const saveDefault = async (chosen) => {
    await api(collectionPath(collection.name), { method: "PATCH", body: { noise: chosen } });
    announce("The noise for new members was saved.");
    refresh();
  };
  return card(
    h("h2", null, `Noise in ${collection.name}`),
    muted(
      "A site that shares counts only blurs them, and limits how often it is asked, unless it chooses exact counts. A site that shares records has nothing to blur.",
    ),
    settings,
    me.role === "admin" &&
      fold(
        "new-members",
        "What new members start with",
        noiseForm("default-noise", collection.noise, saveDefault, false),
      ),
  );
}

export function allowances(context) {
  const { collection, state } = context;
  const sites = managedBy(context);
  if (!sites.length) return null;
  const likeliest = sites.find(({ guarantee, entries }) => guarantee && entries.low) ?? sites[0];
  const { site } = sites.find((member) => member.site === state.noisy) ?? likeliest;
  const path = `${collectionPath(collection.name)}/members/${site}/allowances`;
  const renew = (asker) => async () => {
    if (
      !confirm(
        `Give ${asker} a whole allowance again? What it has learnt of ${site}'s entries still adds up.`,
      )
    )
      return;
    const [, peer] = asker.split(":");
    if (peer) await api(`peers/${peer}/renew`, { method: "POST", query: { collection: collection.name } });
    else await api(`${path}/renew`, { body: { asker } });
    announce(`The allowance of ${asker} was renewed.`);
    refresh();
  };
  const renewal = ({ asker, spent }) =>
    spent > 0 &&
    h("button", { onclick: attempt(renew(asker)), "aria-label": `Renew ${asker}` }, "Renew");
  const columns = [
    ["Asker", (each) => each.asker],
    ["Spent", (each) => format.whole(each.spent), "number"],
    ["Left", (each) => format.whole(each.questions_left), "number"],
    ["Spent ever", (each) => format.whole(each.spent_in_all), "number"],
    ["ε so far", (each) => format.number(each.epsilon), "number"],
    ["Renewed", (each) => format.time(each.renewed)],
    ["Action", renewal],
  ];
  const load = async () => {
    const { askers, in_all: inAll } = await api(path);
    return askers.length
      ? [stackingTable(columns, askers), muted(inAll.statement)]
      : empty("No site or peer has asked yet.");
  };
  return card(
    spread(
      h("h2", null, `Allowances at ${site}`),
      sites.length > 1 &&
        option(
          "Asked site",
          "noisy",
          sites.map((member) => [member.site, member.site]),
          site,
        ),
      csvButton(`${collection.name}-allowances.csv`, path),
    ),
    answerArea("allowances", site, load),
  );
}
