// One network: which look like it, which match or differ from it, and whether it is usual.

import { answerArea } from "../areas.js";
import { filterControl, filterOf } from "../controls/filter.js";
import { adjustingControls, adjustingOf, namesAFit, switchOption } from "../controls/options.js";
import { neededFields } from "../controls/scan_details.js";
import { openedScans } from "../controls/scans.js";
import {
  lackingCovariates,
  partChooser,
  scanControls,
  subjectChoosers,
  subjectOf,
} from "../controls/subject.js";
import { card, fill, fold, h, heading, notice, row } from "../dom.js";
import * as format from "../format.js";
import { muted, removal } from "../results.js";
import { change } from "../route.js";
import { isOfBrains, spelled, wordsFor } from "../words.js";
import { nearest } from "./subject/nearest.js";
import { peers } from "./subject/peers.js";
import { screen, test } from "./subject/tests.js";
import { usual } from "./subject/usual.js";

export function subject(context) {
  const { state } = context;
  if (!state.entry && !openedScans(context)[state.part ?? 0]) return start(context);
  const chosen = subjectOf(context);
  // Its failure is shown once, at the top, and leaves the sections empty.
  const withSubject = (answer) => () => chosen.then(answer, () => null);
  const page = { ...context, withSubject, fitFor: (found) => fitFor(context, found) };
  const [isBrain, words] = [isOfBrains(context.collection), wordsFor(context.collection)];
  const drawn = (sections) => sections.map((section) => section(page));
  const sections = () => {
    if (!isBrain) return drawn([nearest, peers, test, screen]);
    return [drawn([usual, nearest, peers]), aboutTheTests(state), drawn(state.tests ? [test, screen] : [])];
  };
  const fitting = [
    row(adjustingControls(context, [], context.collection.age_and_sex)),
    scanControls(context),
  ];
  const whole = h(
    "div",
    null,
    answerArea("identity", null, async () => identity(context, await chosen)),
    card(
      partChooser(context),
      isBrain ? fitting : fold("fit", "Allow for sites and covariates", fitting, namesAFit(state)),
      fold(
        "compare-with",
        "Compare with some entries only",
        narrowing(context),
        !!(state.reference || state.filter),
      ),
      h(
        "details",
        null,
        h("summary", null, `Choose another ${words.subject}`),
        subjectChoosers(context, { listsAtOnce: false }),
      ),
    ),
    sections(),
    !isBrain && [
      card(switchOption("Show whether it is usual among the entries", "usual", state)),
      state.usual && usual(page),
    ],
  );
  chosen.catch((error) => {
    if (!error.isTemporary) fill(whole, notice("error", error.message), start(context));
  });
  return whole;
}

const aboutTheTests = (state) =>
  card(
    h("h2", null, "A stricter question, for methodologists"),
    h(
      "p",
      null,
      "“Usual” means that this scan differs from other people's no more than theirs differ from each other. The two-sample test asks something else: could two networks have come from the very same model? Any two real people tend to fail that test, so a perfectly usual scan differs from many others.",
    ),
    switchOption("Show the two-sample tests", "tests", state),
  );

const start = (context) => [
  isOfBrains(context.collection)
    ? heading("Subject", "Is this scan usual, and who resembles it? Drop a scan, or pick an entry.")
    : heading("Search", "Which networks look like yours? Drop a network, or pick an entry."),
  context.state.file != null &&
    notice(
      "",
      "This address is for a dropped file, which is kept only until its tab is closed or reloaded. Drop it again.",
    ),
  card(subjectChoosers(context, { listsAtOnce: true })),
];

function identity(context, chosen) {
  const { name, site, hash, metadata, body, notes = [] } = chosen;
  const words = wordsFor(context.collection);
  const { "@site": from, ...fields } = metadata;
  const known = Object.fromEntries(Object.entries(fields).filter(([, value]) => value != null));
  const leave = () => change({ entry: null });
  const origin = body.entry ? `Stored by ${site}` : "Not stored";
  return [
    heading(
      name,
      [origin, from && `from ${from}`, `${hash.nodes} ${words.nodes}`, format.pairs(known)].filter(Boolean).join(" · "),
    ),
    body.entry && site === context.me.site && h("p", null, removal(context, chosen, leave)),
    notes.length > 0 &&
      muted(`How the file was read: ${notes.map((note) => spelled(note.message)).join(" ")}`),
  ];
}

const narrowing = (context) => [
  muted(
    isOfBrains(context.collection)
      ? "The reference says what is usual. By default it is the controls, or everyone if too few are known."
      : "The reference says what is usual. With one, the search goes by a fit on it, and not by shape.",
  ),
  filterControl(context, "reference", "Reference"),
  filterControl(context, "filter", "List only"),
];

// The part of a request that `norm` and `nearest` share.
function fitFor(context, { body, metadata }) {
  const adjusting = adjustingOf(context);
  const fit = { ...body, ...adjusting, reference: filterOf(context.state.reference) };
  if (body.entry) return fit;
  const lacking = lackingCovariates(context, metadata);
  fit.covariates = fit.covariates?.filter((name) => !lacking.includes(name));
  const needed = neededFields(context).filter((name) => metadata[name] != null);
  return { ...fit, metadata: Object.fromEntries(needed.map((name) => [name, metadata[name]])) };
}
