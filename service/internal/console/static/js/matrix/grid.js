// @ts-check
// The grid of subjects by resources and actions. It is one stop for Tab, and arrows move within it.

import { count, h } from "../ui/dom.js";
import { accessOf, isTruncated } from "./access.js";

/**
 * @import {Row} from "../types.js"
 * @import {Access, Column, Level, Reading} from "./access.js"
 */

/** @type {Record<Level, {sign: string, name: string}>} */
export const levels = {
  allow: { sign: "✓", name: "Allowed" },
  conditional: { sign: "if", name: "Under conditions" },
  except: { sign: "✓*", name: "With exceptions" },
  sampled: { sign: "~", name: "Allowed in the sample" },
  none: { sign: "·", name: "Not allowed" },
  unknown: { sign: "?", name: "Not known" },
};

/**
 * @param {Level} level
 * @returns {HTMLElement}
 */
export function drawLevel(level) {
  return h("span", { class: "level", "data-level": level, "aria-hidden": "true" }, levels[level].sign);
}

/**
 * @param {Row[]} rows
 * @param {Column[]} columns
 * @param {Reading} reading
 * @param {(row: Row, column: Column, access: Access) => void} selected
 * @returns {HTMLElement}
 */
export function drawGrid(rows, columns, reading, selected) {
  const cells = rows.map((row, y) =>
    columns.map((column, x) => {
      const access = accessOf(row, column, reading);
      const onfocus = () => {
        tabStop.tabIndex = -1;
        tabStop.ariaSelected = null;
        tabStop = cells[y][x];
        tabStop.tabIndex = 0;
        tabStop.ariaSelected = "true";
        selected(row, column, access);
      };
      /** @param {KeyboardEvent} event */
      const onkeydown = (event) => {
        /** @type {Record<string, number[] | undefined>} */
        const moves = { ArrowUp: [y - 1, x], ArrowDown: [y + 1, x], ArrowLeft: [y, x - 1], ArrowRight: [y, x + 1], Home: [y, 0], End: [y, columns.length - 1] };
        const to = moves[event.key];
        if (!to || event.altKey || event.metaKey) return;
        event.preventDefault();
        cells[to[0]]?.[to[1]]?.focus();
      };
      const label = `${row.subject}, ${column.action} on ${column.resource}: ${levels[access.level].name}`;
      return h("td", { tabindex: x + y === 0 ? 0 : -1, "aria-label": label, onfocus, onkeydown }, drawLevel(access.level));
    }));
  /** @type {HTMLElement} */
  let tabStop = cells[0][0];

  const resources = [...new Set(columns.map(({ resource }) => resource))];
  const head = h("thead", {},
    h("tr", {},
      h("th", { rowspan: 2, scope: "col", class: "corner" }, "Subject"),
      resources.map((resource) => h("th", { scope: "colgroup", colspan: columns.filter((column) => column.resource === resource).length }, resource))),
    h("tr", {}, columns.map(({ action }) => h("th", { scope: "col" }, action))));
  const body = h("tbody", {}, rows.map((row, y) =>
    h("tr", {},
      h("th", { scope: "row" }, row.subject, isTruncated(row.cells, row.totalCells) && h("span", { class: "hint" }, `${row.cells?.length} of ${count(row.totalCells)} cells`)),
      cells[y])));
  return h("div", { class: "grid" }, h("table", { role: "grid", "aria-label": "Permissions", "aria-readonly": "true" }, head, body));
}
