// @ts-check
// One decision in the list.

import { linkTo } from "../router.js";
import { badge, code, h } from "../ui/dom.js";

/** @import {JsonObject, RecentDecision} from "../types.js" */

const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });

/**
 * @param {boolean | undefined} allowed
 * @returns {string}
 */
const effectOf = (allowed) => (allowed ? "allow" : "deny");

/**
 * @param {RecentDecision} decision
 * @returns {HTMLElement}
 */
export function drawDecision(decision) {
  const { id, time, allowed, reason, subject, method, model, tenant, application, ruleSet, action, shadow, partial } = decision;
  const where = [tenant && `tenant ${tenant}`, application && `application ${application}`, ruleSet && `rule set ${ruleSet}`, ...dimensionsOf(decision)].filter(Boolean).join(" · ");
  return h("li", { "data-disagrees": !!shadow },
    h("a", { href: linkToTry(decision), title: `Decision ${id}\n${method ?? ""}` },
      h("time", { datetime: time, title: new Date(time).toLocaleString() }, clock.format(new Date(time))),
      h("span", { class: "effect" }, badge(effectOf(allowed))),
      h("span", { class: "who" }, subject ? code(subject) : "No subject", h("span", { class: "hint" }, originOf(decision))),
      h("span", { class: "what" }, code(action), " on ", code(resourceOf(decision).join(", ")), h("span", { class: "hint" }, [model, where].filter(Boolean).join(" · "))),
      h("span", { class: "why" },
        code(reason?.code),
        h("span", { class: "hint" }, reason?.source ?? reason?.rule),
        shadow && badge("warning", allowed && shadow.allowed ? "shadow obligations differ" : `shadow would ${effectOf(shadow.allowed)}`),
        decision.sender && badge("neutral", "from a follower"),
        partial && badge("neutral", "inputs missing"))));
}

/**
 * The sender comes before the follower's name, which that sender chose.
 * @param {RecentDecision} decision
 * @returns {string}
 */
function originOf({ sender, follower, caller }) {
  if (sender) return follower ? `sent by ${sender} as ${follower}` : `sent by ${sender}`;
  return caller ? `asked by ${caller}` : "calling this server";
}

/**
 * @param {RecentDecision} decision
 * @returns {string[]}
 */
function resourceOf({ resource, resourceType }) {
  return resource ?? [resourceType ?? ""];
}

/**
 * @param {RecentDecision} decision
 * @returns {string[]}
 */
function dimensionsOf({ dimensions = {} }) {
  return Object.entries(dimensions).map(([key, value]) => `${key}=${value}`);
}

/**
 * @param {RecentDecision} decision
 * @returns {string}
 */
function linkToTry(decision) {
  const { model = "", subject = "", roles = [], action = "", tenant = "", resourceType = "" } = decision;
  /** @param {JsonObject | undefined} object */
  const json = (object) => (object ? JSON.stringify(object) : "");
  return linkTo("try", {
    model,
    subject,
    role: model === "guard" && roles,
    action,
    tenant,
    application: decision.application ?? "",
    ruleSet: decision.ruleSet ?? "",
    type: model === "apps" && resourceType,
    resource: resourceOf(decision),
    dimension: dimensionsOf(decision),
    claims: json(decision.claims),
    context: json(decision.context),
    attributes: json(decision.resourceAttributes),
    was: effectOf(decision.allowed),
    at: decision.revision ?? "",
    partial: !!decision.partial,
  });
}
