// @ts-check
// The lists of the Policy view: rules, objects and findings.

import { call } from "../api.js";
import { badge, code, h } from "../ui/dom.js";
import { rulesRight } from "../ui/rule_set.js";
import { empty } from "../ui/states.js";
import { toYAML } from "../yaml.js";

/**
 * @import {Finding, Json, Line} from "../types.js"
 * @import {Child} from "../ui/dom.js"
 * @import {Source} from "../ui/paged.js"
 */

const pageSize = 50;
const summaryLength = 200;

/** The right that a visitor needs to see the revision and the findings. */
export const anyPolicyRight = () => [code("read"), " on some rules or objects, such as ", code("guard.rule"), " or ", code("policy.attribute")];

/**
 * @param {string} search
 * @param {string} ruleSet
 * @returns {Source}
 */
export function rules(search, ruleSet) {
  return {
    right: rulesRight(ruleSet),
    async fetch(pageToken, signal) {
      const { lines = [], fieldNames, ...page } = await call("ListRules", { search, ruleSet, pageSize, pageToken }, signal);
      const titles = fieldNames?.filter(isShown) ?? ["Subject", "Resource", "Action", "Dimensions"];
      const head = h("tr", {}, ["Effect", ...titles, "Source"].map((title) => h("th", { scope: "col" }, title)));
      const rows = lines.map((line) => (fieldNames ? drawOwnLine(line, fieldNames) : drawLine(line)));
      const content = lines.length > 0 ? h("table", { class: "rules" }, h("thead", {}, head), h("tbody", {}, rows)) : emptyList("rules", search);
      return { ...page, length: lines.length, content };
    },
  };
}

/**
 * @param {Line} line
 * @returns {HTMLElement}
 */
function drawLine({ text, source, subject, role, resource, action, dimensions, effect }) {
  /**
   * @param {string} label
   * @param {string | undefined} value
   */
  const cell = (label, value) => h("td", { "data-label": label }, code(value));
  return h("tr", { title: text },
    h("td", {}, role ? badge("neutral", "link") : badge(effect ?? "neutral")),
    cell("Subject", subject),
    role ? h("td", { colspan: 3, "data-label": "Role" }, h("span", { class: "muted wide-only" }, "has "), code(role))
      : [cell("Resource", resource), cell("Action", action), cell("Dimensions", dimensions)],
    h("td", { class: "source" }, source));
}

/**
 * @param {string} name A field of a rule. The effect has a column of its own.
 * @returns {boolean}
 */
function isShown(name) {
  return name !== "eft";
}

/**
 * @param {Line} line A line under a Casbin model of the policy's own.
 * @param {string[]} names The fields of a rule.
 * @returns {HTMLElement}
 */
function drawOwnLine({ text, source, type, fields = [], effect }, names) {
  const [member, role, domain] = fields;
  /** @param {string} word */
  const muted = (word) => h("span", { class: "muted" }, word);
  return h("tr", { title: text },
    h("td", {}, type === "p" ? badge(effect ?? "neutral") : badge("neutral", type)),
    type === "p" ? names.map((name, i) => isShown(name) && h("td", { "data-label": name }, code(fields[i])))
      : h("td", { colspan: names.filter(isShown).length, "data-label": "Link" },
        h("span", {}, code(member), muted(" has "), code(role), domain && [muted(" in "), code(domain)])),
    h("td", { class: "source" }, source));
}

/**
 * @param {string} kind
 * @param {string} search
 * @param {string} tenant
 * @returns {Source}
 */
export function objects(kind, search, tenant) {
  return {
    right: [code("read"), " on objects of the kind ", code(kind)],
    async fetch(pageToken, signal) {
      const { keys = [], bundle = {}, ...page } = await call("List", { kind, search, tenant, pageSize, pageToken }, signal);
      const listed = objectsIn(bundle);
      const content = keys.length > 0 ? h("ul", { class: "objects" }, keys.map((key, i) => h("li", {}, drawObject(key, listed[i])))) : emptyList("objects", search || tenant);
      return { ...page, length: keys.length, content };
    },
  };
}

/**
 * A page's bundle has one section with one list, in the order of the keys.
 * @param {Json | undefined} part
 * @returns {Json[]}
 */
function objectsIn(part = null) {
  if (Array.isArray(part)) return part;
  return part !== null && typeof part === "object" ? objectsIn(Object.values(part)[0]) : [part];
}

/**
 * @param {string} key
 * @param {Json} object
 * @returns {HTMLElement}
 */
function drawObject(key, object) {
  if (object === key) return h("div", { class: "leaf" }, code(key));
  const body = h("pre", {});
  // A large object is formatted only when it is opened.
  const ontoggle = () => (body.textContent ||= typeof object === "string" ? object : toYAML(object));
  return h("details", { ontoggle }, h("summary", {}, code(key), h("span", { class: "summary" }, summaryOf(key, object))), body);
}

/**
 * @param {string} key
 * @param {Json} object
 * @returns {string} Its simple fields, except those that are part of the key.
 */
function summaryOf(key, object) {
  if (object === null || typeof object !== "object") return "";
  const inKey = [key, ...key.split("/")];
  const summary = Object.entries(object)
    .map(([name, value]) => ({ name, items: [value].flat().slice(0, summaryLength) }))
    .filter(({ items }) => items.every((item) => typeof item !== "object") && !(items.length === 1 && inKey.includes(String(items[0]))))
    .map(({ name, items }) => `${name}: ${items.join(", ")}`)
    .join(" · ");
  // The ellipsis keeps a truncated condition from looking complete.
  return summary.length > summaryLength ? `${summary.slice(0, summaryLength)}…` : summary;
}

/**
 * @param {string} ruleSet
 * @returns {Source}
 */
export function findings(ruleSet) {
  return {
    right: ruleSet ? rulesRight(ruleSet) : anyPolicyRight(),
    async fetch(pageToken, signal) {
      const { findings: found = [], ...page } = await call("ListFindings", { ruleSet, pageSize, pageToken }, signal);
      const content = found.length > 0 ? h("ul", { class: "findings" }, found.map(drawFinding)) : empty("No findings", "Lint finds nothing wrong with what you may read.");
      return { ...page, length: found.length, content };
    },
  };
}

/**
 * @param {Finding} finding
 * @returns {HTMLElement}
 */
function drawFinding({ severity, check, source, message, fix }) {
  return h("li", {},
    h("div", { class: "toolbar" }, badge(severity), code(check), h("span", { class: "source" }, source)),
    h("p", {}, message),
    fix && h("p", { class: "muted" }, `Fix: ${fix}`));
}

/**
 * @param {string} what
 * @param {string} filter
 * @returns {Child}
 */
function emptyList(what, filter) {
  return filter ? empty(`No ${what} match`, "Try a shorter search, or none.") : empty(`No ${what} here`, "There are none that you may read.");
}
