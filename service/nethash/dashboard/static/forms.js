// Buttons and forms that change something. What is typed in a form outlasts a new drawing.

import { field, fill, h, notice, row } from "./dom.js";
import { NAME } from "./served.js";

const ANNOUNCED_FOR = 6000;
const drafts = new Map();
const secrets = [];
let announcing;

// Runs a button's or a form's work once at a time, and shows its failure beside it.
export function attempt(work) {
  return async (event) => {
    event.preventDefault();
    if (event.detail > 1) return; // the second click of a double click
    const source = event.currentTarget;
    const button = source.querySelector("button:not([type=button])") ?? source;
    const place = source.closest(".row, .scroll") ?? source;
    if (place.nextElementSibling?.matches(".error")) place.nextElementSibling.remove();
    button.disabled = true;
    try {
      await work(source);
    } catch (error) {
      place.after(notice("error", error.message));
    } finally {
      button.disabled = false;
    }
  };
}

const stateOf = (control) => ({ checkbox: "checked", file: "files" })[control.type] ?? "value";

export const forgetDrafts = (part) =>
  part ? [...part.elements].forEach(({ id }) => drafts.delete(id)) : drafts.clear();

export function form(work, ...controls) {
  const submit = async (source) => {
    await work(source);
    forgetDrafts(source);
  };
  const keep = ({ target }) =>
    target.id && drafts.set(target.id, { from: drawn.get(target), to: target[stateOf(target)] });
  const once = (event) => event.detail > 1 && event.target.closest("button") && event.preventDefault();
  const made = h("form", { onsubmit: attempt(submit), oninput: keep, onclick: once }, row(controls));
  const drawn = new Map([...made.elements].map((control) => [control, settingOf(control)]));
  for (const control of [...made.elements].filter(({ id }) => drafts.has(id))) restoreDraft(control);
  return made;
}

const settingOf = (control) => (control.type === "checkbox" ? control.checked : control.value);

// A draft must not hide a setting that has changed since the draft was made.
function restoreDraft(control) {
  const { from, to } = drafts.get(control.id);
  if (from !== settingOf(control)) return drafts.delete(control.id);
  control[stateOf(control)] = to;
  control.dispatchEvent(new Event("change"));
}

// The box for the name of a site, a collection, a study or an atlas, and its labelled field.
export function nameField(id, label, attributes) {
  const input = h("input", { id, required: true, autocomplete: "off", ...attributes });
  const check = () => {
    const isName = new RegExp(NAME.pattern).test(input.value.trim());
    const likely = input.value.trim().toLowerCase().replace(/[^a-z0-9._]+/g, "-");
    const example = new RegExp(NAME.pattern).test(likely) ? likely : "north-hospital";
    input.setCustomValidity(isName ? "" : `Please ${NAME.rule}, as in ${example}.`);
  };
  for (const type of ["input", "change"]) input.addEventListener(type, check);
  return [input, field(h("span", null, label, h("small", null, " (no spaces)")), input)];
}

// Says that something was done, wherever on the page the user is.
export function announce(text) {
  const place = fill(document.getElementById("announcement"), text);
  clearTimeout(announcing);
  announcing = setTimeout(() => fill(place), ANNOUNCED_FOR);
}

// A key or a token cannot be shown again, so it stays until it is put away.
export const keepSecret = (kind, advice, text) => secrets.push({ kind, advice, text });

export function keptSecrets(kind) {
  const shown = (secret) => {
    const putAway = () => {
      secrets.splice(secrets.indexOf(secret), 1);
      made.remove();
    };
    const button = h("button", { class: "small", onclick: putAway }, "I have copied it");
    const made = notice("", secret.advice, " ", h("code", null, secret.text), " ", button);
    return made;
  };
  return h("div", { role: "status" }, secrets.filter((each) => each.kind === kind).map(shown));
}
