// @ts-check
// Builds elements. A string only ever becomes a text node, never markup.

/**
 * @typedef {Node | string | false | null | undefined | Children} Child Whatever is falsy is left out.
 * @typedef {Child[]} Children
 * @typedef {Record<string, string | number | boolean | undefined | ((event: never) => void)>} Attributes A function under `onname` listens for `name`.
 */

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Attributes} attributes
 * @param {Children} children
 * @returns {HTMLElementTagNameMap[T]}
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), /** @type {EventListener} */ (value));
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  fill(element, children);
  return element;
}

/**
 * Replaces an element's content.
 * @param {Element} element
 * @param {Children} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...nodesOf(children));
}

/**
 * @param {Child} child
 * @returns {(Node | string)[]}
 */
function nodesOf(child) {
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  return child ? [child] : [];
}

/**
 * @param {string | undefined} text
 * @returns {HTMLElement}
 */
export function code(text) {
  return h("code", {}, text);
}

/**
 * @param {string} tone Such as `allow`, `deny` or `warning`.
 * @param {string} text
 * @returns {HTMLElement}
 */
export function badge(tone, text = tone) {
  return h("span", { class: "badge", "data-tone": tone }, text);
}

/**
 * @param {number | string | undefined} value
 * @returns {string}
 */
export function count(value) {
  return Number(value ?? 0).toLocaleString("en");
}

/**
 * A list of terms, without those that have no value.
 * @param {string} className
 * @param {[string, Child][]} entries
 * @returns {HTMLElement}
 */
export function terms(className, entries) {
  return h("dl", { class: className }, entries.map(([term, value]) => value && h("div", {}, h("dt", {}, term), h("dd", {}, value))));
}
