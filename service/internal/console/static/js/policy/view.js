// @ts-check
// Policy: the state of the policy in force, and its content by model.

import { call } from "../api.js";
import { linkTo, saveInAddress } from "../router.js";
import { combobox } from "../ui/combobox.js";
import { code, count, fill, h, terms } from "../ui/dom.js";
import { searchBox, segments, textInput } from "../ui/fields.js";
import { pagedList } from "../ui/paged.js";
import { initialRuleSet, ruleSetChooser } from "../ui/rule_set.js";
import { forbidden, load, notice, latestSignal } from "../ui/states.js";
import { anyPolicyRight, findings, objects, rules } from "./lists.js";

/**
 * @import {Kind, Status} from "../types.js"
 * @import {Child} from "../ui/dom.js"
 */

/** The sections that hold objects, by the first word of their kinds, and the resource types that guard them. */
const guardedBy = new Map([
  ["abac", "policy.*"],
  ["iam", "iam.*"],
  ["relations", "relations.*"],
  ["apps", "apps.*"],
  ["gateway", "gateway.route"],
  ["entity", "entity.directory"],
]);

/** @type {import("../router.js").View} */
export function policyView(parameters, signal) {
  const panel = h("div", { class: "stack" });
  const nextSignal = latestSignal(signal);
  const refresh = () => {
    const current = nextSignal();
    const produce = async () => {
      const status = await call("GetStatus", {}, current);
      return [drawStatus(status), drawSections(status, parameters, current)];
    };
    load(panel, current, produce, { right: anyPolicyRight(), retry: refresh });
  };
  refresh();
  return [panel];
}

/**
 * @param {Status} status
 * @returns {Child}
 */
function drawStatus(status) {
  return [
    status.reloadFailed &&
      notice("error",
        h("strong", {}, "The last reload failed, so an older policy is in force."),
        status.reloadError ? h("pre", {}, status.reloadError) : h("p", {}, "The error can quote any file, so seeing it needs ", code("read"), " on all rules and objects.")),
    terms("status card", [
      ["Revision", status.revision ?? "0"],
      ["Guard digest", status.guardDigest && h("code", { title: status.guardDigest }, status.guardDigest.replace(/^\w+:/, "").slice(0, 12))],
      ["Rules", status.builtinRules ? "Built in" : "From files"],
      ["Objects", status.stored ? "In a store" : "From files"],
      ["Shadow policy", status.shadowed ? "Deciding too" : "None"],
    ]),
  ];
}

/**
 * @param {Status} status
 * @param {URLSearchParams} parameters
 * @param {AbortSignal} signal
 * @returns {Child}
 */
function drawSections(status, parameters, signal) {
  /** @param {string} model */
  const kindsOf = (model) => (status.kinds ?? []).filter(({ name }) => guardedBy.has(model) && name.split(".")[0] === model);
  /** @param {Kind[]} kinds */
  const total = (kinds) => (kinds.length > 0 ? kinds.reduce((sum, kind) => sum + Number(kind.count ?? 0), 0) : undefined);
  const sections = ["guard", ...guardedBy.keys(), "findings"];
  const firstReadable = status.rules === undefined && !status.ruleSets ? sections.find((model) => total(kindsOf(model))) : undefined;
  const state = {
    model: sections.find((model) => model === parameters.get("model")) ?? firstReadable ?? "guard",
    kind: parameters.get("kind") ?? "",
    tenant: parameters.get("tenant") ?? "",
    search: parameters.get("search") ?? "",
    ruleSet: initialRuleSet(status, parameters),
  };

  const list = pagedList(signal);
  const kindBar = h("div", { class: "kinds" });
  const content = h("div", {});
  /** @param {Partial<typeof state>} change */
  const update = (change) => {
    Object.assign(state, change);
    saveInAddress(linkTo("policy", state));
    if ("model" in change) drawSection();
    else drawList();
    if ("ruleSet" in change) drawCounts();
  };

  const search = searchBox({ id: "search", label: "Search", value: state.search }, signal, (text) => update({ search: text }));
  const tenantInput = textInput({ id: "tenant", value: state.tenant, placeholder: "All tenants", "aria-label": "Tenant" });
  tenantInput.addEventListener("change", () => update({ tenant: tenantInput.value.trim() }));
  const tenant = combobox(tenantInput, (text, current) => call("Suggest", { model: "apps", part: "PART_TENANT", search: text }, current), signal);
  const chooser = ruleSetChooser(status, state.ruleSet, (ruleSet) => update({ ruleSet }));
  const hasRuleSets = !chooser.hidden;
  const filters = h("div", { class: "toolbar" }, search, tenant, chooser);

  const drawList = () => {
    if (state.model === "guard") list.show(rules(state.search, state.ruleSet));
    else if (state.model === "findings") list.show(findings(state.ruleSet));
    else list.show(objects(state.kind, state.search, state.model === "apps" ? state.tenant : ""));
  };

  const drawSection = () => {
    const kinds = kindsOf(state.model);
    const chosen = kinds.find(({ name }) => name === state.kind) ?? kinds.find((kind) => kind.count) ?? kinds[0];
    const missingRight = kinds.length === 0 && guardedBy.get(state.model);
    state.kind = chosen?.name ?? "";
    fill(kindBar, kinds.length > 1 && segments({ name: "kind", label: "Kind", value: state.kind },
      kinds.map((kind) => [kind.name, labelWithCount(kind.name.replace(/^\w+\./, "").replaceAll("_", " "), kind.count ?? 0)]),
      (kind) => update({ kind })));
    search.placeholder = state.model === "guard" ? "Search rules" : "Search keys";
    search.hidden = state.model === "findings";
    chooser.hidden = !hasRuleSets || guardedBy.has(state.model);
    filters.hidden = (search.hidden && chooser.hidden) || !!missingRight;
    tenant.hidden = state.model !== "apps";
    fill(content, missingRight ? h("div", { class: "card" }, forbidden([code("read"), " on ", code(missingRight)])) : list.element);
    if (!missingRight) drawList();
  };
  drawSection();

  // Linting a large policy is slow, so the rest of the view does not wait for it.
  const [guardLabel, findingsLabel] = [h("span", {}), h("span", {})];
  const nextSignal = latestSignal(signal);
  const drawCounts = () => {
    const { ruleSet } = state;
    fill(guardLabel, labelWithCount("guard", ruleSet ? undefined : status.rules));
    fill(findingsLabel, "findings");
    call("ListFindings", { ruleSet, pageSize: 1 }, nextSignal()).then((page) => fill(findingsLabel, labelWithCount("findings", page.total ?? 0)), () => {});
  };
  drawCounts();

  /** @param {string} model */
  const labelOf = (model) => {
    if (model === "findings") return findingsLabel;
    if (model === "guard") return guardLabel;
    return labelWithCount(model === "entity" ? "entities" : model, total(kindsOf(model)));
  };
  const tabs = segments({ name: "model", label: "Model", value: state.model }, sections.map((model) => [model, labelOf(model)]), (model) => update({ model }));
  return [tabs, kindBar, filters, content];
}

/**
 * @param {string} label
 * @param {number | string | undefined} number
 * @returns {Child}
 */
function labelWithCount(label, number) {
  return [label, number !== undefined && h("span", { class: "count" }, count(number))];
}
