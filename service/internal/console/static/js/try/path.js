// @ts-check
// Draws the steps from a subject to its answer.

import { h } from "../ui/dom.js";

/** @typedef {{text: string, edge?: string, note?: string, fresh?: boolean}} Step A fresh one does not follow from the one before. */

/**
 * @param {string} model
 * @param {string[]} path
 * @param {boolean} allowed
 * @returns {HTMLElement}
 */
export function drawPath(model, path, allowed) {
  const steps = model === "relations" ? chainOf(path) : path.map((text) => /** @type {Step} */ ({ text }));
  return h("ol", { class: "path", "data-tone": allowed ? "allow" : "deny" },
    steps.map(({ text, edge, note, fresh }) =>
      h("li", { "data-fresh": fresh },
        edge && h("span", { class: "edge" }, edge),
        h("span", { class: "node" }, text),
        note && h("code", { class: "note" }, note))));
}

/**
 * Each tuple, `object#relation@subject`, is an edge from its subject to its object.
 * @param {string[]} tuples
 * @returns {Step[]}
 */
function chainOf(tuples) {
  /** @type {Step[]} */
  const steps = [];
  for (const tuple of tuples) {
    const [, object, relation, subject] = /^([^#]+)#([^@]+)@([^#]+)/.exec(tuple) ?? [];
    if (!object) {
      steps.push({ text: tuple });
      continue;
    }
    if (steps.at(-1)?.text !== subject) steps.push({ text: subject, fresh: true });
    steps.push({ text: object, edge: `${relation} of`, note: tuple });
  }
  return steps;
}
