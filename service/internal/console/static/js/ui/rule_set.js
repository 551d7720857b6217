// @ts-check
// The choice between the server's own rules and those of a rule set.

import { code, h } from "./dom.js";

/**
 * @import {Status} from "../types.js"
 * @import {Child} from "./dom.js"
 */

/**
 * @param {Status} status
 * @param {URLSearchParams} parameters
 * @returns {string} The set in the address, or else the first one if the visitor may not read the server's own rules.
 */
export function initialRuleSet(status, parameters) {
  return parameters.get("ruleSet") ?? (status.rules === undefined ? status.ruleSets?.[0] : undefined) ?? "";
}

/**
 * @param {Status} status
 * @param {string} value
 * @param {(ruleSet: string) => void} changed
 * @returns {HTMLElement} It is hidden if there is nothing to choose.
 */
export function ruleSetChooser(status, value, changed) {
  const names = [...new Set(["", ...(status.ruleSets ?? []), value])];
  const chooser = h("select", { id: "rule-set", "aria-label": "Rule set", hidden: names.length === 1 },
    names.map((name) => h("option", { value: name, selected: name === value }, name ? `Rule set ${name}` : "The server's own rules")));
  chooser.addEventListener("change", () => changed(chooser.value));
  return chooser;
}

/**
 * @param {string} ruleSet
 * @returns {Child} The right that a visitor needs to see its rules.
 */
export function rulesRight(ruleSet) {
  return [code("read"), " on ", ruleSet ? [code("guard.rule_set"), " with ", code(`name=${ruleSet}`)] : code("guard.rule")];
}
