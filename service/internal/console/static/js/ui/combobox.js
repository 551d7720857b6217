// @ts-check
// Text inputs with suggestions, after the ARIA pattern for an editable combobox.

import { fill, h } from "./dom.js";
import { onTyped } from "./fields.js";
import { latestSignal } from "./states.js";

/** @typedef {(search: string, signal: AbortSignal) => Promise<{values?: string[], more?: boolean}>} Suggest */

/**
 * Wraps an input. It fires `change` when a suggestion is selected.
 * @param {HTMLInputElement} input
 * @param {Suggest} suggest
 * @param {AbortSignal} signal
 * @returns {HTMLElement}
 */
export function combobox(input, suggest, signal) {
  const list = h("ul", { role: "listbox", id: `${input.id}-options`, "aria-label": "Suggestions" });
  const more = h("p", { class: "hint" }, "Keep typing to find more.");
  // Pressing on the list must not take the focus from the input, which would close it.
  const popup = h("div", { class: "popup", tabindex: -1, onmousedown: (/** @type {Event} */ event) => event.preventDefault() }, list, more);
  const nextSignal = latestSignal(signal);
  /** @type {string[]} */
  let values = [];
  let active = -1;
  let wanted = false;

  /** @param {number} index */
  const activate = (index) => {
    active = index;
    [...list.children].forEach((option, i) => (option.ariaSelected = String(i === index)));
    const option = list.children[index];
    if (!option) return input.removeAttribute("aria-activedescendant");
    input.setAttribute("aria-activedescendant", option.id);
    option.scrollIntoView({ block: "nearest" });
  };
  /** @param {string[]} suggestions */
  const show = (suggestions) => {
    const marked = values[active];
    values = suggestions;
    fill(list, values.map((value, i) => h("li", { role: "option", id: `${list.id}-${i}`, onclick: () => select(value) }, value)));
    popup.hidden = values.length === 0;
    input.ariaExpanded = String(!popup.hidden);
    activate(values.indexOf(marked));
  };
  const open = async () => {
    wanted = true;
    const current = nextSignal();
    // Suggestions are a convenience: a visitor who gets none can still type.
    const reply = await suggest(input.value.trim(), current).catch(() => ({ values: [], more: false }));
    if (current.aborted) return;
    more.hidden = !reply.more;
    show(reply.values ?? []);
  };
  const close = () => {
    wanted = false;
    nextSignal();
    show([]);
  };
  /** @param {string} value */
  const select = (value) => {
    input.value = value;
    close();
    input.dispatchEvent(new Event("change", { bubbles: true }));
  };

  input.addEventListener("keydown", (event) => {
    if (event.isComposing) return;
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      if (popup.hidden) open();
      else activate(event.key === "ArrowDown" ? (active + 1) % values.length : (active < 1 ? values.length : active) - 1);
    } else if (event.key === "Enter" && active >= 0) {
      event.preventDefault();
      select(values[active]);
    } else if (event.key === "Enter" || event.key === "Escape") {
      close();
    }
  });
  input.addEventListener("input", () => {
    wanted = true;
    activate(-1);
  });
  onTyped(input, signal, () => wanted && open());
  input.addEventListener("click", open);
  input.addEventListener("blur", close);
  input.role = "combobox";
  input.ariaAutoComplete = "list";
  input.setAttribute("aria-controls", list.id);
  show([]);
  return h("div", { class: "combobox" }, input, popup);
}

/**
 * A combobox for several values. Any character may be part of one, so each has its own chip.
 * @param {HTMLInputElement} input
 * @param {string[]} initial
 * @param {Suggest | undefined} suggest
 * @param {AbortSignal} signal
 * @returns {{element: HTMLElement, values: () => string[]}} The values include what is still being typed.
 */
export function multiCombobox(input, initial, suggest, signal) {
  const chosen = new Set(initial);
  const chips = h("ul", { class: "chips" });
  const values = () => [...new Set([...chosen, input.value.trim()])].filter(Boolean);
  /** @param {string} value */
  const remove = (value) => {
    chosen.delete(value);
    draw();
    input.focus();
    chips.dispatchEvent(new Event("change", { bubbles: true }));
  };
  const draw = () =>
    fill(chips, [...chosen].map((value) =>
      h("li", {}, h("code", {}, value), h("button", { type: "button", "aria-label": `Remove ${value}`, onclick: () => remove(value) }, "×"))));
  const add = () => {
    for (const value of values()) chosen.add(value);
    input.value = "";
    draw();
  };

  const element = h("div", {}, suggest ? combobox(input, suggest, signal) : input, chips);
  // The browser's own change event fires on blur, when a new chip would move the element being clicked.
  input.addEventListener("change", (event) => event.isTrusted || add());
  input.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.isComposing || input.value.trim() === "") return;
    event.preventDefault();
    add();
  });
  draw();
  return { element, values };
}
