// Draws the masthead, and hands the page to the view that the address names.

import { api, key } from "./api.js";
import { beginDrawing } from "./areas.js";
import { card, fill, h, notice, select } from "./dom.js";
import { forgetDrafts } from "./forms.js";
import { ownHiddenEntries } from "./results.js";
import { address, carried, change, current, refresh } from "./route.js";
import { lastProblem, signInCard, signInFromAddress, signOut, startAfresh } from "./sign_in.js";
import { admin } from "./views/admin.js";
import { cohorts } from "./views/cohorts.js";
import { collections } from "./views/collections.js";
import { map } from "./views/map.js";
import { quality } from "./views/quality.js";
import { studies } from "./views/studies.js";
import { subject } from "./views/subject.js";
import { trend } from "./views/trend.js";
import { isOfBrains } from "./words.js";

const VIEWS = new Map([
  ["subject", ["Subject", subject]],
  ["cohorts", ["Cohorts", cohorts]],
  ["trend", ["Trend", trend]],
  ["studies", ["Studies", studies]],
  ["quality", ["Data quality", quality]],
  ["map", ["Map", map]],
  ["collections", ["Collection", collections]],
  ["admin", ["Admin", admin]],
]);
const WITHOUT_ENTRIES = [studies, admin];
const titleOf = (name, collection) =>
  name === "Subject" && collection && !isOfBrains(collection) ? "Search" : name;
const masthead = document.getElementById("masthead");
const page = document.getElementById("view");
let drawing = 0;
let shown = null;
let disclosing = null;
const WATCH_EVERY = 20000;
const loading = (text) => h("p", { class: "loading", role: "status" }, text);

const brand = () =>
  h(
    "a",
    { class: "brand", href: "#/" },
    h("img", { src: "static/icon.svg", alt: "", width: 22 }),
    "nethash",
  );

function signIn(problem) {
  if (shown) return startAfresh(problem);
  drawing += 1;
  page.removeAttribute("aria-busy");
  key.forget();
  fill(masthead, brand());
  fill(page, h("div", { class: "narrow" }, signInCard(problem)));
  page.querySelector("#key").focus();
}

const subjectIn = ({ entry, file, part }) => ({ entry, file, part });

function drawMasthead({ me, all, collection, state }) {
  const links = [...VIEWS].map(([view, [name]]) => {
    const title = titleOf(name, collection);
    const href = address({ view, collection: collection?.name, ...carried(), ...subjectIn(state) });
    const isCurrent = view === state.view;
    const waiting = view === "studies" && collection?.waiting_studies.length;
    return h(
      "a",
      { id: `to-${view}`, href, "aria-current": isCurrent && "page" },
      title,
      waiting > 0 && h("span", { class: "badge" }, `${waiting} waiting`),
    );
  });
  const choose = (name) => (location.hash = address({ view: state.view, collection: name }));
  const chooser = select(
    "collection",
    all.map(({ name }) => [name, name]),
    collection?.name,
    choose,
  );
  chooser.setAttribute("aria-label", "Collection");
  fill(
    masthead,
    brand(),
    all.length > 0 && chooser,
    h("nav", { "aria-label": "Views" }, links),
    h(
      "div",
      { class: "account" },
      `${me.person ? `${me.person}, ` : ""}${me.site} (${me.role})`,
      me.notice && h("span", { class: "badge" }, `Your key ${me.notice}`),
      h("a", { href: "docs" }, "API"),
      h("button", { onclick: () => signOut(me) }, "Sign out"),
    ),
  );
}

function noCollection(name, me) {
  if (name)
    return notice(
      "error",
      `There is no collection “${name}” that ${me.site} is a member of. Choose another above.`,
    );
  const remedy =
    me.role === "admin"
      ? ["Make one under ", h("a", { href: "#/admin" }, "Admin"), "."]
      : `Ask the administrator to add ${me.site} to one.`;
  return card(h("h1", null, "No collections yet"), h("p", { class: "lead" }, remedy));
}

// A change of address keeps the answers that it does not affect. A refresh asks everything again.
async function draw(event) {
  if (!event) {
    fill(masthead, brand());
    fill(page, loading("Signing in…"));
  }
  try {
    await signInFromAddress({ isFirst: !event });
  } catch (error) {
    return signIn(error.message);
  }
  if (!key.get()) return signIn(lastProblem());
  const turn = ++drawing;
  const state = current();
  const [title, view] = VIEWS.get(state.view) ?? [];
  if (!view) return change({ view: "subject" });

  // The old view stays until the new one can be drawn, so a control does not vanish under the hand.
  const fetching = Promise.all([api("me"), api("collections")]);
  page.setAttribute("aria-busy", "true");
  if (!masthead.querySelector("nav")) fill(page, loading("Loading…"));
  await fetching.catch(() => {});
  if (turn !== drawing) return;
  const focused = document.activeElement.id;
  page.removeAttribute("aria-busy");
  try {
    const [me, { collections: all }] = await fetching;
    const collection = state.collection
      ? all.find(({ name }) => name === state.collection)
      : all[0];
    const context = { me, all, collection, state };
    if (collection)
      history.replaceState(null, "", address({ ...state, collection: collection.name }));
    const parts = [titleOf(title, collection), collection?.name, "nethash"];
    document.title = parts.filter(Boolean).join(" · ");
    drawMasthead(context);
    const place = JSON.stringify([state.view, collection?.name, state.study, subjectIn(state)]);
    const isSamePlace = place === shown;
    const isSameData = disclosing === disclosureSeenBy(me);
    [shown, disclosing] = [place, disclosureSeenBy(me)];
    if (!isSamePlace) forgetDrafts();
    beginDrawing({ keep: isSamePlace && isSameData && event instanceof HashChangeEvent, focused });
    fill(
      page,
      collection && !WITHOUT_ENTRIES.includes(view) && ownHiddenEntries(context),
      collection || view === admin ? view(context) : noCollection(state.collection, me),
    );
    (document.getElementById(focused) ?? page).focus({ preventScroll: true });
    if (!isSamePlace) scrollTo(0, 0);
  } catch (error) {
    fill(page, notice("error", error.message), h("button", { onclick: refresh }, "Try again"));
  }
}

const disclosureSeenBy = (me) => JSON.stringify(me.showing_records);

// An open page must not go on showing a site that has closed, or outlast its key.
async function watch() {
  if (!shown || document.hidden) return;
  const me = await api("me").catch(() => null);
  if (me && disclosureSeenBy(me) !== disclosing) refresh();
}

setInterval(watch, WATCH_EVERY);
addEventListener("focus", watch);
document.addEventListener("visibilitychange", watch);
addEventListener("hashchange", draw);
addEventListener("signed-out", (event) => signIn(event.detail));
draw();
