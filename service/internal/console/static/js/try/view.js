// @ts-check
// Try: a question, and its answer.

import { call, hasCode } from "../api.js";
import { linkTo, saveInAddress } from "../router.js";
import { badge, code, fill, h } from "../ui/dom.js";
import { segments } from "../ui/fields.js";
import { empty, load, notice, latestSignal } from "../ui/states.js";
import { drawAnswer } from "./answer.js";
import { questionFields } from "./form.js";
import { FieldError, models, questionFrom, requestOf } from "./question.js";

/**
 * @import {Child} from "../ui/dom.js"
 * @import {JsonObject} from "../types.js"
 * @import {Question} from "./question.js"
 */

/** @type {import("../router.js").View} */
export function tryView(parameters, signal) {
  const initial = questionFrom(parameters);
  let fields = questionFields(initial, signal);
  const origin = h("div", { id: "origin" }, recordNotice(parameters));
  const answer = h("div", { id: "answer", class: "card", "aria-live": "polite" });
  const nextSignal = latestSignal(signal);

  /** The link to the question whose answer is on the page, if one is. */
  let answered = "";
  const warning = h("div", { id: "stale", role: "status" });
  // An old answer must not look like the answer to an edited question, even while the new one is loading.
  const markStale = () => {
    const stale = answered !== "" && linkTo("try", fields.read()) !== answered;
    if (stale === answer.hasAttribute("data-stale")) return;
    for (const element of [origin, answer]) element.toggleAttribute("data-stale", stale);
    fill(warning, stale && notice("warning", "The question has changed since this answer."));
  };

  const clear = () => {
    nextSignal();
    answered = "";
    markStale();
    answer.ariaBusy = null;
    fill(answer, empty("No question yet", "Fill in the fields and press Enter. Click in a field, or press ↓, for suggestions from the loaded policy."));
  };

  /** @returns {boolean} Whether the question was valid. */
  const ask = () => {
    const question = fields.read();
    try {
      const request = requestOf(question);
      const current = nextSignal();
      const right = [code("read"), " on ", code("authorization.decision"), " for this model and subject"];
      load(answer, current, () => decide(question, request, current), { right, retry: () => form.requestSubmit() }).then(() => {
        if (current.aborted) return;
        answered = linkTo("try", question);
        markStale();
      });
      fields.showError(null);
      return true;
    } catch (error) {
      if (!(error instanceof FieldError)) throw error;
      clear();
      fields.showError(error);
      return false;
    }
  };

  /** @param {string} model */
  const switchTo = (model) => {
    const question = questionFrom(new URLSearchParams({ model, subject: fields.read().subject }));
    const old = fields;
    fields = questionFields(question, signal);
    old.element.replaceWith(fields.element);
    saveInAddress(linkTo("try", question), { push: true });
    fill(origin);
    clear();
  };

  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    if (!ask()) return;
    saveInAddress(linkTo("try", fields.read()), { push: true });
    fill(origin);
    // On a phone, the answer is below the form.
    if (answer.getBoundingClientRect().top > innerHeight / 2) answer.scrollIntoView();
  };

  const form = h("form", { class: "card stack question", "aria-label": "Question", onsubmit, oninput: markStale, onchange: markStale },
    segments({ name: "model", label: "Model", value: initial.model }, models.map((model) => [model, model]), switchTo),
    fields.element,
    h("button", { id: "ask", class: "primary" }, "Ask"));

  clear();
  // A record without a subject is of a refused token. Asking would be about the visitor.
  const canAsk = initial.subject || !parameters.has("was");
  if (initial.action && initial.resource.length > 0 && canAsk) ask();
  return [origin, h("div", { class: "try" }, form, h("div", {}, warning, answer))];
}

/**
 * Asks with an explanation or, if the visitor may not have one, without.
 * @param {Question} question
 * @param {JsonObject} plain
 * @param {AbortSignal} signal
 * @returns {Promise<Child>}
 */
async function decide(question, plain, signal) {
  /** @param {JsonObject} request */
  const send = async (request) => drawAnswer(question, request, await call("GetDecision", request, signal));
  return send({ ...plain, explain: true }).catch((error) => {
    if (hasCode(error, "permission_denied")) return send(plain);
    throw error;
  });
}

/**
 * Describes the record that the question comes from, if it was opened in the Decisions view.
 * @param {URLSearchParams} parameters
 * @returns {Child}
 */
function recordNotice(parameters) {
  const effect = parameters.get("was");
  if (effect !== "allow" && effect !== "deny") return null;
  const [partial, unnamed] = [parameters.has("partial"), !parameters.has("subject")];
  return notice(partial || unnamed ? "warning" : "info",
    "Recorded as ", badge(effect), parameters.has("at") && ` at revision ${Number(parameters.get("at"))}`, ". ",
    unnamed ? "The record names no subject, as when a token is refused. Name one to ask." : "It is asked again here, of the policy in force.",
    partial && [" The record lacks some of the question's inputs, so the answer may differ. With ", code("--audit-inputs"), ", the server records claims, context and attributes."]);
}
