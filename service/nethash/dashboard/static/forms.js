// Buttons and forms that change something. What is typed in a form outlasts a new drawing.

import { field, fill, h, notice, row } from "./dom.js";
import { NAME } from "./served.js";

const ANNOUNCED_FOR = 6000;
const drafts = new Map();
const secrets = [];
let announcing;

// A control is for a field of the request if it has that name, or its id has it as a word.
function controlFor(source, path) {
  const controls = [...(source.elements ?? [])].filter((control) => control.closest("label"));
  const named = (name) =>
    controls.find((control) => control.name === name || control.id.split("-").at(-1) === name) ??
    controls.find((control) => control.id.split("-")[0] === name);
  return path.map(named).findLast(Boolean);
}

// It says whether every fault has found its field.
function showBesideFields(source, faults = []) {
  const placed = new Map(faults.map(({ path, advice }) => [controlFor(source, path), advice]));
  if (!placed.size || placed.has(undefined)) return false;
  for (const [control, advice] of placed) {
    const said = h("span", { class: "fault flag", role: "alert" }, advice);
    control.after(said);
    control.ariaInvalid = "true";
    control.closest("details")?.setAttribute("open", "");
    control.addEventListener("input", () => forgetFault(said), { once: true });
  }
  [...placed.keys()][0].focus();
  return true;
}

function forgetFault(said) {
  said.previousElementSibling?.removeAttribute("aria-invalid");
  said.remove();
}

// Runs a button's or a form's work once at a time, and shows its failure beside it.
export function attempt(work) {
  return async (event) => {
    event.preventDefault();
    if (event.detail > 1) return; // the second click of a double click
    const source = event.currentTarget;
    const button = source.querySelector("button:not([type=button])") ?? source;
    const place = source.closest(".row, .scroll") ?? source;
    if (place.nextElementSibling?.matches(".error")) place.nextElementSibling.remove();
    source.querySelectorAll(".fault").forEach(forgetFault);
    button.disabled = true;
    try {
      await work(source);
    } catch (error) {
      if (showBesideFields(source, error.faults)) return;
      const said = notice("error", error.message);
      place.after(said);
      said.scrollIntoView({ block: "nearest" });
    } finally {
      button.disabled = false;
    }
  };
}

// For what cannot be taken back: until the page is drawn anew, it holds the choices before the last.
export function requireDrawn() {
  if (!document.querySelector("main[aria-busy]")) return;
  const advice = "Nothing was sent, since your last choice was still loading. Ask again.";
  announce(advice);
  throw new Error(advice);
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
