// @ts-check
// The rules behind one cell of the matrix.

import { linkTo } from "../router.js";
import { code, count, h, terms } from "../ui/dom.js";
import { isTruncated, isConditional } from "./access.js";
import { drawLevel, levels } from "./grid.js";

/**
 * @import {Entry, Row} from "../types.js"
 * @import {Child} from "../ui/dom.js"
 * @import {Access, Column} from "./access.js"
 */

/**
 * @param {Row} row
 * @param {Column} column
 * @param {Access} access
 * @param {string} ruleSet
 * @returns {Child}
 */
export function drawDetail(row, { resource, action }, { level, uncertainty, allowed, except, truncated }, ruleSet) {
  const pattern = resource.endsWith("*") || action.endsWith("*");
  const who = row.subject.startsWith("role:") ? { subject: "user:someone", role: row.subject.slice("role:".length) } : { subject: row.subject, role: "" };
  return [
    h("h2", {}, drawLevel(level), levels[level].name),
    h("p", {}, code(row.subject), ": ", code(action), " on ", code(resource)),
    uncertainty && h("p", { class: "muted" }, uncertainty),
    level === "none" && allowed.length === 0 && h("p", { class: "muted" }, pattern ? "No rule allows all of this. Narrower columns show any parts." : "No rule allows it."),
    terms("entries", [
      ["Allowed by", allowed.length > 0 && allowed.map(drawEntry)],
      ["Except", except.length > 0 && except.map(drawEntry)],
      ["Roles", row.roles && [code(row.roles.join(", ")), isTruncated(row.roles, row.totalRoles) && ` of ${count(row.totalRoles)}`]],
    ]),
    truncated && h("p", { class: "muted" }, "More rules apply than are shown."),
    h("p", { class: "toolbar" },
      !pattern && h("a", { href: linkTo("try", { model: "guard", ...who, action, resource, ruleSet }) }, "Open in Try"),
      h("a", { href: linkTo("policy", { model: "guard", search: row.subject, ruleSet }) }, "Rules that name it")),
  ];
}

/**
 * @param {Entry} entry
 * @returns {HTMLElement}
 */
function drawEntry(entry) {
  return h("p", {}, code(entry.action), " on ", code(entry.resource), isConditional(entry) && [" where ", code(entry.dimensions)], h("span", { class: "source" }, entry.source));
}
