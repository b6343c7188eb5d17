// The parts that every result shares.

import { api, collectionPath, saveCsv } from "./api.js";
import { facts, fill, fold, h, notice, spread } from "./dom.js";
import { announce, attempt } from "./forms.js";
import * as format from "./format.js";
import { address, carried, refresh } from "./route.js";
import { CAVEATS, CAVEATS_WITHOUT_PROFILES, COVARIATE_WORDS } from "./served.js";
import { sortable } from "./tables.js";
import { spelled } from "./words.js";

export const ALL_MOTIFS =
  "The p-value allows for several tests, so it is stricter than any one interval. One test has no interval: that of the triangles beyond what uneven degrees explain.";
// `closedSites` says the same, with a button.
const SAID_ELSEWHERE = ["noise-not-asked", "allowance-spent", "scanner-in-count"];
const ONLY_REMARKS = ["counts-left-out", "outliers-dropped", "own-scans-left-out", "identical-scans"];
const SEE_NEAREST = "To find the entries that resemble it most, see the first part of this page.";
// The service's own remedies for these name options of the API.
const REMEDIES = {
  outliers: "Check those networks, or tick “Leave out networks far from the rest”.",
  heterogeneous: "Choose another method.",
  "unequal-densities": "Choose another method.",
  "nearly-all-match": SEE_NEAREST,
  "small-network": SEE_NEAREST,
  "site-stores-nothing":
    "To allow for it, compare the scan with your own folder, by the command nethash norm SCAN --against FOLDER.",
  "small-batch": "If it is from a site that has entries here, choose that site above.",
  "covariate-as-number": "If these are codes, have the administrator declare it a category.",
  "repeats-ignored": "Choose the standard method to allow for it.",
  "batch-ignored": "Choose the standard method to allow for it.",
};

export const muted = (...children) => h("p", { class: "muted" }, children);

// The file is asked for anew. If the answer has changed since, the page must follow.
export function csvButton(filename, path, options, text = "Download CSV") {
  const save = async ({ dataset: { shown } }) => {
    const saved = await saveCsv(filename, path, options);
    if (!shown || !saved || shown.startsWith(saved)) return;
    announce("The answer has changed meanwhile. The file and the page now have the new one.");
    refresh();
  };
  return h("button", { onclick: attempt(save) }, text);
}

function covariatesTaken(methods) {
  const types = Object.entries(methods?.options.covariate_types ?? {});
  const taken = types.map(([name, type]) => `${name} as ${COVARIATE_WORDS[type]}`);
  return taken.length ? [`The fit took ${new Intl.ListFormat("en-GB").format(taken)}.`] : [];
}

function caveatOf(question, { by_shape: byShape, method, warnings }) {
  const warns = (code) => warnings.some((note) => note.code === code);
  const usesMotifsAlone = method && method !== "adjusted" && !warns("profiles-ignored");
  const lacksProfiles = byShape || usesMotifsAlone || warns("few-features");
  return (lacksProfiles && CAVEATS_WITHOUT_PROFILES[question]) || CAVEATS[question];
}

export function verdict(question, sentence, answer, download) {
  const { warnings, methods } = answer;
  download.dataset.shown = answer.summary;
  return [
    spread(h("p", { class: "sentence", role: "status" }, sentence), download),
    cautions(warnings),
    muted([caveatOf(question, answer), ...covariatesTaken(methods)].join(" ")),
  ];
}

const advice = ({ code, message, cause }) =>
  cause && REMEDIES[code] ? `${cause} ${REMEDIES[code]}` : spelled(message);

export const cautions = (warnings) =>
  warnings
    .filter(({ code }) => !SAID_ELSEWHERE.includes(code))
    .map((note) =>
      ONLY_REMARKS.includes(note.code)
        ? muted(advice(note))
        : notice("warning", h("b", null, "Caution: "), advice(note)),
    );

export const methodsFold = (id, { methods }) =>
  fold(`${id}-methods`, "Methods, for a paper", [
    facts([
      ["Software", `nethash ${methods.version}`],
      ["Motifs", methods.motifs.map(format.feature).join(", ")],
      ["Recipe", format.recipe(methods.recipe)],
      ["Options", format.pairs(methods.options)],
      ["Citation", methods.citation],
    ]),
  ]);

// An address holds a question, and each site's answer is from the entries that it may see.
export function ownHiddenEntries({ collection: { name, members }, me }) {
  const count = members.find(({ site }) => site === me.site)?.entries.value;
  const isOpen = me.showing_records[name]?.includes(me.site);
  if (!count || isOpen || members.length < 2) return null;
  return notice(
    "",
    h("b", null, "Your own hidden entries are included. "),
    `Answers here draw on the ${format.counted(count, "entry", "entries")} of ${me.site}, which other sites cannot see. `,
    "Someone at another site may get other figures from this same address.",
  );
}

// What the sites that share only counts add. `verb` completes "15 of its 45 entries …".
export function closedSites({ members }, { sites, warnings }, verb, question) {
  // A site with next to no entries, such as an unused one, has nothing to report.
  const hasEntries = (name) => members.find(({ site }) => site === name)?.entries.value;
  const isMistyped = warnings.some(({ code }) => code.startsWith("unknown-"));
  return sites
    .filter((share) => share.disclosure === "counts" && hasEntries(share.site))
    .map((share) => {
      if (share.cost != null) return !isMistyped && offerToAsk(share, question);
      if (!share.found) return null;
      const finding = `Of its ${format.count(share.tested)} entries, ${format.count(share.found)} ${verb}.`;
      return notice(
        "",
        h("b", null, share.site),
        ` shares counts only. ${finding} Contact: ${share.contact}`,
      );
    });
}

// Asking is never part of an address, so that opening a link cannot spend anything.
function offerToAsk({ site, contact, cost, questions_left: left }, { path, body }) {
  const place = notice("");
  const opening = [h("b", null, site), " shares only counts with noise, and only when asked."];
  if (cost > left) {
    const lack = ` This would cost ${cost}, and your site has ${format.counted(left, "question")} left there. To have more, write to ${contact}`;
    return fill(place, opening, lack);
  }
  const ask = async () => {
    const answer = await api(path, { body: { ...body, ask: [site] } });
    const share = answer.sites.find((each) => each.site === site);
    if (!share.summary) return place.replaceWith(offerToAsk(share, { path, body }));
    const spent = `That cost ${share.cost}; your site has ${format.counted(share.questions_left, "question")} left there.`;
    fill(place, h("p", { role: "status" }, share.summary), h("small", null, spent));
    for (const count of document.querySelectorAll("[data-left-at]"))
      if (count.dataset.leftAt === site) count.textContent = share.questions_left;
  };
  const price = cost
    ? [
        `Ask ${site}: costs ${cost} of your `,
        h("span", { "data-left-at": site }, String(left)),
        " questions",
      ]
    : `Show what ${site} answered before: free`;
  return fill(place, spread(h("p", null, opening), h("button", { onclick: attempt(ask) }, price)));
}

export const entryLink = (collection, entry) =>
  h(
    "a",
    {
      href: address({
        view: "subject",
        collection: collection.name,
        entry: `id:${entry.id}`,
        ...carried(),
      }),
    },
    entry.name,
  );

// Only the site that stores an entry can remove it. `after` follows the removal.
export function removal({ collection, me }, { id, name, site }, after = refresh) {
  if (site !== me.site || me.role === "reader") {
    const contact = collection.members.find((member) => member.site === site)?.contact;
    return h("small", null, `A contributor of ${site} can remove it. Contact: ${contact}`);
  }
  const remove = async () => {
    const caveat = "Your own file of it stays, and the next push would store it again.";
    if (!confirm(`Remove ${name} from ${collection.name} for good? ${caveat}`)) return;
    await api(`${collectionPath(collection.name)}/entries/${id}`, { method: "DELETE" });
    announce(`${name} was removed.`);
    after();
  };
  const attributes = { class: "small", "aria-label": `Remove ${name}` };
  return h("button", { ...attributes, onclick: attempt(remove) }, "Remove");
}

export const similarityColumn = (kind = "shape") =>
  sortable(`Similarity by ${kind}`, (entry) => entry.similarity, (value) => value.toFixed(2), "number");

// The storing site is worth a column only where there are several.
export const entryColumns = (collection) => [
  ["Entry", (entry) => entryLink(collection, entry), "name", (entry) => entry.name],
  ...(collection.members.filter(({ entries }) => entries.low).length > 1
    ? [sortable("Stored by", (entry) => entry.site, String, "whole")]
    : []),
];
