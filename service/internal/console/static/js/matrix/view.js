// @ts-check
// Matrix: who may do what under the guard rules.

import { call } from "../api.js";
import { linkTo, saveInAddress } from "../router.js";
import { code, count, fill, h } from "../ui/dom.js";
import { searchBox } from "../ui/fields.js";
import { pagedList } from "../ui/paged.js";
import { initialRuleSet, ruleSetChooser, rulesRight } from "../ui/rule_set.js";
import { empty, notice } from "../ui/states.js";
import { columnsOf } from "./access.js";
import { drawDetail } from "./detail.js";
import { drawGrid, drawLevel, levels } from "./grid.js";

/**
 * @import {Row} from "../types.js"
 * @import {Child} from "../ui/dom.js"
 * @import {Level, Reading} from "./access.js"
 */

const pageSize = 25;
// A page of rows can name thousands of columns.
const columnsAtOnce = 40;

/** @type {import("../router.js").View} */
export function matrixView(parameters, signal) {
  const state = { subject: parameters.get("subject") ?? "", resource: parameters.get("resource") ?? "", ruleSet: parameters.get("ruleSet") ?? "" };
  const list = pagedList(signal);
  const caveat = notice("info", "The search goes by the text of rules. A subject that reaches a resource only through a wider pattern, such as ", code("*"), ", is not listed.");
  const show = () => {
    const { subject, resource, ruleSet } = state;
    caveat.hidden = !resource;
    list.show({
      right: rulesRight(ruleSet),
      async fetch(pageToken, current) {
        const { rows = [], ownModel, sample, ...page } = await call("GetMatrix", { search: subject, resourceSearch: resource, ruleSet, pageSize, pageToken }, current);
        return { ...page, length: rows.length, content: [sample && drawSampleNotice(sample), drawPage(rows, !!subject, { filtered: !!resource, ownModel, sample }, ruleSet)] };
      },
    });
  };
  /** @param {Partial<typeof state>} change */
  const update = (change) => {
    saveInAddress(linkTo("matrix", Object.assign(state, change)));
    show();
  };
  show();
  const filters = h("div", { class: "toolbar" },
    searchBox({ id: "search", label: "Find subjects", value: state.subject }, signal, (subject) => update({ subject })),
    searchBox({ id: "resource-search", label: "Find resources", value: state.resource }, signal, (resource) => update({ resource })));
  call("GetStatus", {}, signal).then((status) => {
    const ruleSet = initialRuleSet(status, parameters);
    filters.append(ruleSetChooser(status, ruleSet, (chosen) => update({ ruleSet: chosen })));
    if (ruleSet !== state.ruleSet) update({ ruleSet });
  }, () => {}); // The list says which right is missing.
  return [h("div", { class: "stack" }, filters, caveat, list.element)];
}

/**
 * @param {string} reason
 * @returns {Child}
 */
function drawSampleNotice(reason) {
  return h("div", { id: "sample" },
    notice("warning", h("strong", {}, "This is a sample, not the whole answer: "), reason, ". Only the values that the rules name were tried, with ", code("other"), " for any text."));
}

/**
 * @param {Row[]} rows
 * @param {boolean} bySubject Whether a search has left out subjects.
 * @param {Reading} reading
 * @param {string} ruleSet
 * @returns {Child}
 */
function drawPage(rows, bySubject, reading, ruleSet) {
  const columns = columnsOf(rows);
  if (columns.length === 0) {
    if (rows.some((row) => row.tooLarge)) return empty("Not known", "A subject on this page has too many cases to work out.");
    if (reading.sample) return empty("Nothing found", "No request of the sample is allowed here. Others may be.");
    return bySubject || reading.filtered ? empty("Nothing matches", "No allow of a subject on this page fits the search. Try a shorter one.")
      : empty("Nothing is allowed", "No guard rule allows these subjects anything.");
  }
  const detail = h("aside", { id: "detail", "aria-live": "polite" }, h("p", { class: "muted" }, "Choose a cell to see the rules behind it. The arrow keys move through the grid."));
  const grid = h("div", {});
  /** @param {number} start */
  const showFrom = (start) =>
    fill(grid, drawGrid(rows, columns.slice(start, start + columnsAtOnce), reading, (...cell) => fill(detail, drawDetail(...cell, ruleSet))));
  showFrom(0);

  const starts = Array.from({ length: Math.ceil(columns.length / columnsAtOnce) }, (_, i) => i * columnsAtOnce);
  const chooser = h("select", { id: "columns", "aria-label": "Columns" },
    starts.map((value) => h("option", { value }, `Columns ${count(value + 1)}–${count(Math.min(value + columnsAtOnce, columns.length))} of ${count(columns.length)}`)));
  chooser.addEventListener("change", () => showFrom(Number(chooser.value)));

  const legend = Object.entries(levels)
    .filter(([level]) => level === "unknown" || (level === "sampled") === !!reading.sample)
    .map(([level, { name }]) => h("span", {}, drawLevel(/** @type {Level} */ (level)), name));
  return h("div", { class: "matrix" }, h("div", { class: "legend" }, legend, starts.length > 1 && chooser), grid, detail);
}
