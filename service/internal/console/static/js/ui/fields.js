// @ts-check
// Form controls.

import { h } from "./dom.js";

/** @import {Attributes, Child} from "./dom.js" */

const typingPause = 150;

/**
 * @param {Attributes} attributes
 * @returns {HTMLInputElement}
 */
export function textInput(attributes) {
  return h("input", { type: "text", autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });
}

/**
 * @param {string} label
 * @param {HTMLElement} control An input with an id, or an element that holds one.
 * @param {string} hint
 * @returns {HTMLElement}
 */
export function field(label, control, hint = "") {
  const input = control.querySelector("input") ?? control;
  const hintID = `${input.id}-hint`;
  if (hint) input.setAttribute("aria-describedby", hintID);
  return h("div", { class: "field" }, h("label", { for: input.id }, label), control, hint && h("p", { class: "hint", id: hintID }, hint));
}

/**
 * Calls the listener whenever typing pauses.
 * @param {HTMLInputElement} input
 * @param {AbortSignal} signal
 * @param {() => void} listener
 */
export function onTyped(input, signal, listener) {
  let timer = 0;
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => signal.aborted || listener(), typingPause);
  });
}

/**
 * @param {{id: string, label: string, value: string}} options
 * @param {AbortSignal} signal
 * @param {(text: string) => void} changed
 * @returns {HTMLInputElement}
 */
export function searchBox({ id, label, value }, signal, changed) {
  const input = textInput({ type: "search", id, value, placeholder: label, "aria-label": label, maxlength: 1000 });
  onTyped(input, signal, () => changed(input.value.trim()));
  return input;
}

/**
 * Radio buttons, drawn as one bar.
 * @param {{name: string, label: string, value: string}} options
 * @param {[value: string, label: Child][]} choices
 * @param {(value: string) => void} changed
 * @returns {HTMLElement}
 */
export function segments({ name, label, value }, choices, changed) {
  return h("div", { class: "segments", role: "radiogroup", "aria-label": label },
    choices.map(([choice, text]) =>
      h("label", {}, h("input", { type: "radio", name, value: choice, checked: choice === value, onchange: () => changed(choice) }), text)));
}

/**
 * @param {{id: string, label: string, checked: boolean}} options
 * @param {(checked: boolean) => void} changed
 * @returns {HTMLElement}
 */
export function checkbox({ id, label, checked }, changed) {
  const input = h("input", { type: "checkbox", id, checked });
  input.addEventListener("change", () => changed(input.checked));
  return h("label", { class: "check" }, input, label);
}
