// @ts-check
// An answer with its explanation, and the buttons that copy it.

import { linkTo } from "../router.js";
import { code, fill, h, terms } from "../ui/dom.js";
import { notice } from "../ui/states.js";
import { drawPath } from "./path.js";
import { curlOf, namesPrincipal, testCaseOf } from "./question.js";

/**
 * @import {DecisionReply, JsonObject, Miss} from "../types.js"
 * @import {Child} from "../ui/dom.js"
 * @import {Question} from "./question.js"
 */

const reasonTexts = new Map(Object.entries({
  ALLOWED: "The policy allows it.",
  EXPLICIT_DENY: "A rule forbids it.",
  NO_MATCH: "Nothing allows it.",
  NOT_ENTITLED: "The subject lacks an attribute value that the resource needs.",
  UNKNOWN_RESOURCE: "The policy does not know this resource.",
  UNKNOWN_SUBJECT: "The policy does not know this subject.",
  OBLIGATION_UNMET: "It comes with an obligation that the caller cannot meet.",
  RESOURCE_POLICY_ALLOW: "The resource's own policy allows it.",
  RESOURCE_POLICY_DENY: "The resource's own policy forbids it.",
  ROOT_USER_BYPASS: "The subject is the account's root user.",
  DELEGATED_ADMIN: "The subject's account is a delegated administrator.",
  SCP_DENY: "A service control policy does not let it through.",
  BOUNDARY_DENY: "It lies outside the subject's permission boundary.",
  INVALID_RESOURCE: "The resource or the action is malformed.",
  INVALID_SUBJECT: "The subject is malformed.",
  ERROR: "Something failed on the way, which denies.",
}));

/**
 * @param {Question} question
 * @param {JsonObject} request As it was answered.
 * @param {DecisionReply} reply
 * @returns {Child}
 */
export function drawAnswer(question, request, { decision, revision }) {
  const allowed = decision.decision === "DECISION_PERMIT";
  const { code: reason = "", rule, source, detail, path, nearest } = decision.reason ?? {};
  const testable = namesPrincipal(question) && reason !== "INVALID_SUBJECT";
  return [
    h("div", { class: "verdict", "data-tone": allowed ? "allow" : "deny" },
      h("span", { class: "mark", "aria-hidden": "true" }, allowed ? "✓" : "✕"),
      h("div", {}, h("h2", {}, allowed ? "Allowed" : "Denied"), h("p", {}, reasonTexts.get(reason), !question.subject && " With no subject named, this answer is about you.")),
      h("p", { class: "coded" }, code(reason), h("span", {}, `revision ${revision ?? 0}`))),
    question.model === "guard" && question.resource[0].startsWith("/") &&
      section("", notice("info", "Under ", code("--mode mixed"), ", resource rules give this answer. A call that path rules decide may come out otherwise.")),
    !request.explain && section("", notice("info", "This answer has no explanation, which needs ", code("explain"), " on ", code("authorization.decision"), ".")),
    (rule || source || detail || decision.requiredObligations) &&
      section("", terms("facts", [
        ["Rule", rule && code(rule)],
        ["Source", source && code(source)],
        ["Detail", detail !== source && detail],
        ["Obligations", decision.requiredObligations?.map((obligation) => h("div", {}, code(obligation)))],
      ])),
    path && section("Path", drawPath(question.model, path, allowed)),
    nearest && section("Nearest rules", h("ul", { class: "misses" }, nearest.map(drawMiss))),
    copyButtons(curlOf(request), testable ? testCaseOf(question, allowed, reason) : "", new URL(linkTo("try", question), location.href).href),
  ];
}

/**
 * @param {string} title
 * @param {Child} content
 * @returns {HTMLElement}
 */
function section(title, content) {
  return h("section", {}, title && h("h3", {}, title), content);
}

/**
 * @param {Miss} miss
 * @returns {HTMLElement}
 */
function drawMiss({ rule, source, missed }) {
  return h("li", {}, code(rule), source && h("span", { class: "source" }, source), h("p", {}, missed));
}

/**
 * @param {string} curl
 * @param {string} testCase Empty if the question cannot be one.
 * @param {string} link
 * @returns {HTMLElement}
 */
function copyButtons(curl, testCase, link) {
  const status = h("p", { class: "hint", id: "copied", role: "status" }, !testCase && "A test case needs a subject such as user:alice.");
  const snippet = h("pre", { id: "snippet", hidden: true });
  /**
   * @param {string} text
   * @param {string} advice
   */
  const copy = async (text, advice) => {
    fill(snippet, text);
    snippet.hidden = false;
    try {
      await navigator.clipboard.writeText(text);
      fill(status, `Copied. ${advice}`);
    } catch {
      getSelection()?.selectAllChildren(snippet);
      fill(status, `The browser keeps the clipboard closed, so copy the selection. ${advice}`);
    }
  };
  return h("section", { class: "copies" },
    h("div", { class: "toolbar" },
      h("button", { type: "button", id: "copy-curl", onclick: () => copy(curl, "Set POSTERN_TOKEN before you run it.") }, "Copy as curl"),
      h("button", { type: "button", id: "copy-test", disabled: !testCase, onclick: () => copy(testCase, "Save it in the policy folder as NAME.test.yaml.") }, "Copy as test case"),
      h("button", { type: "button", id: "copy-link", onclick: () => copy(link, "It holds the question, and not your token.") }, "Copy link")),
    status,
    snippet);
}
