// @ts-check
// Aligns the rows of the matrix to shared columns. The server gives each subject
// the cells that its own rules name, so `docs.*` in one row must also show under
// another row's `docs.page`.

/**
 * @import {Entry, Row} from "../types.js"
 *
 * @typedef {{resource: string, action: string}} Column
 * @typedef {"allow" | "conditional" | "except" | "sampled" | "none" | "unknown"} Level
 *
 * @typedef {object} Reading How to read a page of rows.
 * @property {boolean} filtered Whether the server was asked for some resources only.
 * @property {boolean} [ownModel] Whether the rules have a Casbin model of their own.
 * @property {string} [sample] Why the cells are only a sample, if they are.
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
 * @param {Reading} reading
 * @returns {Access}
 */
export function accessOf(row, column, { filtered, ownModel, sample }) {
  if (row.tooLarge) return unknown("This subject has too many cases to work out.");
  if (sample) return sampledAccess(row, column);
  if (!ownModel) return exactAccess(row, column, filtered, false);
  // Here one cell may allow what another excepts, so each is read alone and the widest access counts.
  const isPartial = filtered || isTruncated(row.cells, row.totalCells);
  const accesses = [[], ...(row.cells ?? []).filter((cell) => covers(cell, column)).map((cell) => [cell])]
    .map((cells) => exactAccess({ subject: row.subject, cells }, column, isPartial, true));
  /** @param {Access} access */
  const rank = ({ level }) => ["none", "unknown", "conditional", "except", "allow"].indexOf(level);
  return accesses.reduce((widest, access) => (rank(access) >= rank(widest) ? access : widest));
}

/**
 * @param {string} uncertainty
 * @returns {Access}
 */
function unknown(uncertainty) {
  return { level: "unknown", uncertainty, allowed: [], except: [], truncated: false };
}

/**
 * @param {Row} row
 * @param {Column} column
 * @returns {Access}
 */
function sampledAccess(row, column) {
  const cell = row.cells?.find(({ resource, action }) => resource === column.resource && action === column.action);
  if (!cell) return unknown("The sample has no such request that is allowed. It may have been denied, or not tried.");
  return { level: "sampled", uncertainty: "", allowed: cell.allowed ?? [], except: [], truncated: isTruncated(cell.allowed, cell.totalAllowed) };
}

/**
 * @param {Row} row
 * @param {Column} column
 * @param {boolean} filtered
 * @param {boolean} ownModel
 * @returns {Access}
 */
function exactAccess(row, column, filtered, ownModel) {
  const all = row.cells ?? [];
  // Under a built-in model the star of a type does not reach paths, which have rules of their own.
  const cells = all.filter((cell) => covers(cell, column) && (ownModel || cell.resource.startsWith("/") === column.resource.startsWith("/")));
  /** @param {"allowed" | "except"} list */
  const entriesOf = (list) => {
    const entries = cells.flatMap((cell) => cell[list] ?? []).filter((entry) => overlaps(entry, column));
    return ownModel ? entries : distinct(entries);
  };
  const allowed = entriesOf("allowed");
  const except = entriesOf("except");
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
    const starred = !ownModel && column.resource.startsWith("/") && all.some((cell) => cell.resource === "*" && includes(cell.action, column.action));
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
