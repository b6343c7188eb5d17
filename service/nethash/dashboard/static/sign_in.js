// Signs in with a hospital's account or with a key, and signs out.

import { api, key } from "./api.js";
import { card, field, fill, h, notice, row } from "./dom.js";
import { announce, attempt } from "./forms.js";
import { refresh } from "./route.js";

const STARTED = "nethash-started";
// The next person at this browser must not be signed in as the last one.
const SIGNED_OUT = "nethash-signed-out";

const PROBLEM = "nethash-problem";
// It may be pasted alone, or within the command that it was sent in.
const INVITATION = /(^|\s)nhi_/;
const [NEW_TAB_WITHIN, WAIT_FOR_A_KEY] = [60000, 200];
const tabs = new BroadcastChannel(`nethash ${location.pathname}`);
let lastOpenedALink = -Infinity;

// A link that is opened in a new tab gets the key of the tab that it was opened from.
for (const type of ["click", "auxclick", "contextmenu"])
  addEventListener(type, (event) => {
    const isPlain = type === "click" && !(event.ctrlKey || event.metaKey || event.shiftKey);
    if (!isPlain && event.target.closest?.("a[href]")) lastOpenedALink = Date.now();
  });

tabs.addEventListener("message", ({ data }) => {
  const isOpener = Date.now() - lastOpenedALink < NEW_TAB_WITHIN;
  if (data.wanted && isOpener && key.get()) tabs.postMessage({ key: key.get() });
  if (data.ended && data.ended === key.get()) startAfresh();
});

const keyOfOpener = () =>
  new Promise((resolve) => {
    tabs.addEventListener("message", ({ data }) => data.key && resolve(data.key));
    setTimeout(resolve, WAIT_FOR_A_KEY);
    tabs.postMessage({ wanted: true });
  });

// Only a reload drops all that the last person had open, such as a dropped scan. After a `problem`,
// such as an expired key, the address stays, so that signing in again leads back to it.
export function startAfresh(problem) {
  key.forget();
  if (problem) sessionStorage.setItem(PROBLEM, problem);
  else history.replaceState(null, "", location.pathname);
  fill(document.body);
  location.reload();
}

export function lastProblem() {
  const problem = sessionStorage.getItem(PROBLEM);
  sessionStorage.removeItem(PROBLEM);
  return problem;
}

async function start(provider) {
  const fresh = localStorage.getItem(SIGNED_OUT) !== null;
  const { address, secret } = await api("sign-in/start", { body: { provider, fresh } });
  sessionStorage.setItem(STARTED, JSON.stringify({ secret, back: location.hash || "#/" }));
  location.assign(address);
}

// Takes a key or a provider's reply out of the address, before anything is drawn.
export async function signInFromAddress({ isFirst }) {
  const { hash } = location;
  if (hash.startsWith("#key=")) {
    key.set(hash.slice("#key=".length));
    history.replaceState(null, "", "#/");
    if (!isFirst) location.reload(); // it may be another person's
  } else if (hash.startsWith("#signed-in?")) {
    const { secret, back = "#/" } = JSON.parse(sessionStorage.getItem(STARTED)) ?? {};
    sessionStorage.removeItem(STARTED);
    history.replaceState(null, "", back);
    if (!secret) throw new Error("That sign-in was not started in this tab. Start again.");
    localStorage.setItem(SIGNED_OUT, ""); // if this account is refused, offer another
    key.set((await api("sign-in/finish", { body: { secret, reply: hash } })).key);
    localStorage.removeItem(SIGNED_OUT);
  } else if (isFirst && hash && !key.get()) {
    const lent = await keyOfOpener();
    if (lent) key.set(lent);
  }
}

export async function signOut(me) {
  if (me.person) {
    localStorage.setItem(SIGNED_OUT, "");
    // If the service is down, the key is still forgotten here, and ends within hours.
    await api("sign-out", { method: "POST" }).catch(() => {});
  }
  tabs.postMessage({ ended: key.get() });
  startAfresh();
}

function accounts({ providers, url }) {
  if (!providers.length) return null;
  if (new URL(url).origin !== location.origin)
    return h("p", null, "To use your hospital's account, open ", h("a", { href: url }, url), ".");
  const button = ({ name, title }) => {
    const leave = () => {
      announce(`Asking ${title}…`);
      return start(name);
    };
    return h("button", { class: "primary", onclick: attempt(leave) }, `Sign in with ${title}`);
  };
  return h("div", { class: "part" }, row(providers.map(button)));
}

const aboutInvitations = () =>
  notice(
    "error",
    "That is an invitation, not a key. To swap it for a key, run ",
    h("code", null, "nethash join TOKEN"),
    " in a terminal, with the invitation as TOKEN. That command names the file that holds your key. Paste that key here.",
  );

export function signInCard(problem) {
  const trouble = h("div", null, problem && notice("error", problem));
  const input = h("input", {
    id: "key",
    type: "password",
    required: true,
    pattern: "[ -~]+",
    autocomplete: "off",
    size: 34,
  });
  const submit = (event) => {
    event.preventDefault();
    if (INVITATION.test(input.value)) return fill(trouble, aboutInvitations());
    key.set(input.value.trim());
    refresh();
  };
  const choices = h("div", { "aria-busy": "true" });
  api("sign-in")
    .then((answer) => fill(choices, accounts(answer)))
    .catch(() => {}) // a key may still work
    .finally(() => choices.removeAttribute("aria-busy"));
  return card(
    h("h1", null, "Sign in"),
    trouble,
    choices,
    h(
      "p",
      { class: "lead" },
      "If your administrator gave you a key, paste it here. It is kept until you close this tab.",
    ),
    h(
      "form",
      { onsubmit: submit },
      row(field("Key", input), h("button", { class: "primary" }, "Sign in")),
    ),
  );
}
