// @ts-check
// The fields of a question, which differ by model.

import { call } from "../api.js";
import { combobox, multiCombobox } from "../ui/combobox.js";
import { h } from "../ui/dom.js";
import { field, textInput } from "../ui/fields.js";
import { questionFrom } from "./question.js";

/**
 * @import {FieldError, Question} from "./question.js"
 *
 * @typedef {object} FieldSpec
 * @property {keyof Question} name
 * @property {string} label
 * @property {string} example
 * @property {string} [part] What to ask suggestions for.
 * @property {string} [hint]
 * @property {"list" | "json"} [form] The default is one line of text.
 * @property {boolean} [extra] Whether it is folded away while empty.
 */

/** @type {FieldSpec} */
const subject = { name: "subject", label: "Subject", example: "user:alice", part: "SUBJECT", hint: "Leave it empty to ask about yourself." };
/** @type {FieldSpec} */
const claims = { name: "claims", label: "Claims", example: '{"team": "platform"}', form: "json", extra: true, hint: "Laid over the subject's stored claims." };
/** @type {FieldSpec} */
const context = { name: "context", label: "Context", example: '{"ip": "10.20.3.4"}', form: "json", extra: true, hint: "Facts about the request, for conditions." };
/** @type {FieldSpec} Only guard rules see the roles that a question gives. */
const roles = { name: "role", label: "Roles", example: "editor", part: "ROLE", form: "list", hint: "Besides the stored ones. Enter adds another." };

/**
 * @param {string} example
 * @param {string} label
 * @returns {FieldSpec}
 */
const action = (example, label = "Action") => ({ name: "action", label, example, part: "ACTION" });

/**
 * @param {string} example
 * @param {string} label
 * @returns {FieldSpec}
 */
const resource = (example, label = "Resource") => ({ name: "resource", label, example, part: "RESOURCE" });

/** @type {Record<string, FieldSpec[]>} The resource comes before the action, whose suggestions it narrows. */
const specs = {
  guard: [
    subject,
    roles,
    resource("docs.document", "Resource type"),
    action("read"),
    { name: "dimension", label: "Dimensions", example: "project=handbook", part: "DIMENSION", form: "list" },
    { name: "ruleSet", label: "Rule set", example: "notes", extra: true, hint: "Leave it empty to ask the server's own rules." },
    { ...claims, hint: "For rules with a Casbin model that reads them." },
  ],
  abac: [
    subject,
    { ...resource("https://example.com/attr/team/value/platform", "Attribute values"), form: "list", hint: "Or one value of a registered resource. Enter adds another." },
    action("read"),
    claims,
    { name: "obligation", label: "Obligations that can be met", example: "https://example.com/obl/drm/value/watermark", form: "list", extra: true },
  ],
  iam: [subject, resource("frn:production:fleet:truck/7"), action("fleet:Read"), context],
  relations: [subject, resource("project:checkout", "Object"), action("reader", "Relation")],
  apps: [
    { name: "tenant", label: "Tenant", example: "clinic", part: "TENANT" },
    subject,
    resource("checkups"),
    action("view"),
    { name: "application", label: "Application", example: "records", extra: true, hint: "A resource of any other is then unknown." },
    { name: "type", label: "Resource type", example: "chart", part: "TYPE", extra: true, hint: "Needed for a resource that is not registered." },
    { name: "attributes", label: "Resource attributes", example: '{"ward": "east"}', form: "json", extra: true },
    context,
    { ...claims, label: "Subject attributes", example: '{"ward": "east"}', hint: "Laid over the stored ones." },
  ],
};

/**
 * @param {Question} initial
 * @param {AbortSignal} signal
 * @returns {{element: HTMLElement, read: () => Question, showError: (error: FieldError | null) => void}}
 */
export function questionFields(initial, signal) {
  const { model } = initial;
  const controls = specs[model].map((spec) => ({ spec, ...controlFor(spec, [initial[spec.name]].flat().filter(Boolean), suggesterOf(spec), signal) }));

  /** @returns {Question} */
  function read() {
    const parameters = new URLSearchParams({ model });
    for (const { spec, values } of controls) for (const value of values()) parameters.append(spec.name, value);
    return questionFrom(parameters);
  }

  /**
   * @param {FieldSpec} spec
   * @returns {import("../ui/combobox.js").Suggest | undefined}
   */
  function suggesterOf({ name, part }) {
    if (name === "ruleSet") return async (search, current) => ({ values: (await call("GetStatus", {}, current)).ruleSets?.filter((set) => set.includes(search)) });
    if (!part) return undefined;
    return (search, current) => {
      const question = read();
      const narrowed = part === "ACTION" || part === "DIMENSION";
      const tenant = part === "TENANT" ? "" : question.tenant;
      return call("Suggest", { model, part: `PART_${part}`, search, tenant, ruleSet: question.ruleSet, resource: narrowed ? question.resource[0] : "" }, current);
    };
  }

  /** @param {typeof controls} some */
  const fieldsOf = (some) => some.map(({ spec, element }) => field(spec.label, element, spec.hint));
  const extras = controls.filter(({ spec }) => spec.extra);
  const folded = h("details", { open: extras.some(({ values }) => values().length > 0) }, h("summary", {}, "More"), h("div", { class: "stack" }, fieldsOf(extras)));
  const message = h("p", { class: "field-error", id: "field-error", role: "alert" });

  /** @param {FieldError | null} error */
  function showError(error) {
    message.remove();
    for (const { spec, input, element } of controls) {
      input.ariaInvalid = String(spec.name === error?.field);
      if (spec.name !== error?.field) continue;
      message.textContent = error.message;
      element.after(message);
      input.setAttribute("aria-errormessage", message.id);
      folded.open ||= !!spec.extra;
      input.focus();
    }
  }

  return { element: h("div", { class: "stack" }, fieldsOf(controls.filter(({ spec }) => !spec.extra)), extras.length > 0 && folded), read, showError };
}

/**
 * @param {FieldSpec} spec
 * @param {string[]} initial
 * @param {import("../ui/combobox.js").Suggest | undefined} suggest
 * @param {AbortSignal} signal
 * @returns {{input: HTMLElement, element: HTMLElement, values: () => string[]}}
 */
function controlFor({ name, example, form }, initial, suggest, signal) {
  // A bare example would read as the value of a field that is empty.
  const attributes = { id: name, placeholder: `e.g. ${example}`, spellcheck: "false" };
  if (form === "list") {
    const input = textInput(attributes);
    return { input, ...multiCombobox(input, initial, suggest, signal) };
  }
  const [given = ""] = initial;
  const input = form === "json" ? h("textarea", { ...attributes, rows: 2 }) : textInput(attributes);
  input.value = given;
  const shown = input.value;
  // A recorded question is asked as it was, even with spaces or line breaks that typing would lose.
  const values = () => [input.value === shown ? given : input.value.trim()].filter(Boolean);
  return { input, values, element: suggest && input instanceof HTMLInputElement ? combobox(input, suggest, signal) : input };
}
