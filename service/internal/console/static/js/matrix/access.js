// @ts-check
// Aligns the rows of the matrix to shared columns. The server gives each subject
// the cells that its own rules name, so `docs.*` in one row must also show under
// another row's `docs.page`.

/**
 * @import {Entry, Row} from "../types.js"
 *
 * @typedef {{resource: string, action: string}} Column
 * @typedef {"allow" | "conditional" | "except" | "none" | "unknown"} Level
 *
 * @typedef {object} Access
 * @property {Level} level
 * @property {string} uncertainty Why the level is unknown, if it is.
 * @property {Entry[]} allowed
 * @property {Entry[]} except
 * @property {boolean} truncated Whether there are more entries.
 */

/**
 * @param {Row[]} rows
 * @returns {Column[]} Sorted by resource, and then by action.
 */
export function columnsOf(rows) {
  const columns = new Map(rows.flatMap((row) => row.cells ?? []).map(({ resource, action }) => [`${resource}\n${action}`, { resource, action }]));
  return [...columns].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, column]) => column);
}

/**
 * @param {Row} row
 * @param {Column} column
 * @param {boolean} filtered Whether the server was asked for some resources only.
 * @returns {Access}
 */
export function accessOf(row, column, filtered) {
  const all = row.cells ?? [];
  const cells = all.filter((cell) => covers(cell, column));
  const allowed = distinct(cells.flatMap((cell) => cell.allowed ?? []).filter((entry) => overlaps(entry, column)));
  const except = distinct(cells.flatMap((cell) => cell.except ?? []).filter((entry) => overlaps(entry, column)));
  const moreAllowed = cells.some((cell) => isTruncated(cell.allowed, cell.totalAllowed));
  const moreExcept = cells.some((cell) => isTruncated(cell.except, cell.totalExcept));
  /** @param {Entry} entry */
  const isUnconditional = (entry) => covers(entry, column) && !isConditional(entry);
  /** @param {Entry} entry */
  const cancelled = (entry) => except.some((deny) => covers(deny, column) && impliedBy(deny, entry));
  const granted = !allowed.every(cancelled);

  /** @returns {string} */
  const whyUnknown = () => {
    if (except.some(isUnconditional)) return "";
    // The server omits a cell that a deny covers completely.
    if (granted) return moreExcept && !cells.some((cell) => covers(column, cell)) ? "Only some of this subject's denies are loaded. One that is not may forbid it." : "";
    if (filtered || moreAllowed || isTruncated(all, row.totalCells)) return "Only some of this subject's cells are loaded. One that is not, such as a wider pattern, may allow it.";
    // A resource type may look like a path, and a cell does not say which it is.
    const starred = column.resource.startsWith("/") && all.some((cell) => cell.resource === "*" && includes(cell.action, column.action));
    return starred ? "This subject has a rule for every resource type, which counts here unless path rules decide." : "";
  };
  const uncertainty = whyUnknown();

  /** @returns {Level} */
  const levelOf = () => {
    if (uncertainty) return "unknown";
    if (!granted || except.some(isUnconditional)) return "none";
    if (!allowed.some(isUnconditional)) return "conditional";
    return except.length > 0 || moreExcept ? "except" : "allow";
  };
  return { level: levelOf(), uncertainty, allowed, except, truncated: moreAllowed || moreExcept };
}

/**
 * @param {Entry} entry
 * @returns {boolean}
 */
export function isConditional({ dimensions }) {
  return !!dimensions && dimensions !== "*";
}

/**
 * @param {Entry} wide
 * @param {Entry} narrow
 * @returns {boolean} Whether the conditions of the first hold wherever those of the second do.
 */
function impliedBy(wide, narrow) {
  /** @param {Entry} entry */
  const conditionsOf = (entry) => (isConditional(entry) && entry.dimensions?.split("&")) || [];
  return conditionsOf(wide).every((condition) => conditionsOf(narrow).some((other) => includes(condition, other)));
}

/**
 * @param {unknown[] | undefined} list
 * @param {string | undefined} total
 * @returns {boolean}
 */
export function isTruncated(list, total) {
  return Number(total ?? 0) > (list?.length ?? 0);
}

/**
 * @param {string} wide A name, or a prefix and a star.
 * @param {string} narrow
 * @returns {boolean}
 */
function includes(wide, narrow) {
  return wide.endsWith("*") ? narrow.startsWith(wide.slice(0, -1)) : wide === narrow;
}

/**
 * @param {Column} wide
 * @param {Column} narrow
 * @returns {boolean}
 */
function covers(wide, narrow) {
  // The star of a type does not reach paths, which have rules of their own.
  if (wide.resource.startsWith("/") !== narrow.resource.startsWith("/")) return false;
  return includes(wide.resource, narrow.resource) && includes(wide.action, narrow.action);
}

/**
 * @param {Column} a
 * @param {Column} b
 * @returns {boolean}
 */
function overlaps(a, b) {
  return (includes(a.resource, b.resource) || includes(b.resource, a.resource)) && (includes(a.action, b.action) || includes(b.action, a.action));
}

/**
 * @param {Entry[]} entries
 * @returns {Entry[]} One for each rule.
 */
function distinct(entries) {
  return [...new Map(entries.map((entry) => [`${entry.source}\n${entry.dimensions}`, entry])).values()];
}
