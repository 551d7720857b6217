// @ts-check
// A question, and its forms: in the address, as a request, as curl and as a test case.

import { urlOf } from "../api.js";
import { toYAML } from "../yaml.js";

/**
 * @import {Json, JsonObject} from "../types.js"
 *
 * @typedef {object} Question As typed. Its fields are the parameters of the address.
 * @property {string} model
 * @property {string} subject Empty for the visitor.
 * @property {string[]} role
 * @property {string} action
 * @property {string[]} resource One, but in abac any number.
 * @property {string[]} dimension Each as `key=value`.
 * @property {string[]} obligation
 * @property {string} tenant
 * @property {string} application
 * @property {string} ruleSet
 * @property {string} type
 * @property {string} claims JSON, like the next two.
 * @property {string} context
 * @property {string} attributes
 *
 * @typedef {{inRequest: JsonObject, inTest: JsonObject}} Resource
 */

const registeredValue = /^https?:\/\/([^/]+\/)?reg_res\//i;

/** @type {Record<string, (name: string, question: Question) => Resource>} One for each model, in the server's order. */
const resourceBuilders = {
  guard(name, question) {
    const typed = { type: name, dimensions: dimensionsOf(question), rule_set: question.ruleSet || undefined };
    return { inRequest: { typed }, inTest: typed };
  },
  abac: (name, { resource }) => resource.length === 1 && registeredValue.test(name)
    ? { inRequest: { registeredResourceValueFqn: name }, inTest: { registered: name } }
    : { inRequest: { attributeValues: { fqns: resource } }, inTest: { attribute_values: resource } },
  iam: (name) => ({ inRequest: { frn: name }, inTest: { frn: name } }),
  relations: (name) => ({ inRequest: { object: name }, inTest: { object: name } }),
  apps(name, question) {
    const app = { tenant: question.tenant, application: question.application || undefined, name, type: question.type || undefined, attributes: objectIn(question, "attributes") };
    return { inRequest: { app }, inTest: app };
  },
};

export const models = Object.keys(resourceBuilders);

/** An error in one field of a question. */
export class FieldError extends Error {
  /**
   * @param {keyof Question} field
   * @param {string} message
   */
  constructor(field, message) {
    super(message);
    this.field = field;
  }
}

/**
 * @param {URLSearchParams} parameters
 * @returns {Question}
 */
export function questionFrom(parameters) {
  /** @param {string} name */
  const text = (name) => parameters.get(name) ?? "";
  return {
    model: models.includes(text("model")) ? text("model") : models[0],
    subject: text("subject"),
    role: parameters.getAll("role"),
    action: text("action"),
    tenant: text("tenant"),
    application: text("application"),
    ruleSet: text("ruleSet"),
    type: text("type"),
    resource: parameters.getAll("resource"),
    dimension: parameters.getAll("dimension"),
    obligation: parameters.getAll("obligation"),
    claims: text("claims"),
    context: text("context"),
    attributes: text("attributes"),
  };
}

/**
 * @param {Question} question
 * @returns {JsonObject} A GetDecision request.
 * @throws {FieldError}
 */
export function requestOf(question) {
  const entityIdentifier = identifierOf(question);
  const resource = resourceOf(question).inRequest;
  if (!question.action) throw new FieldError("action", question.model === "relations" ? "Name a relation." : "Name an action.");
  return {
    entityIdentifier,
    action: { name: question.action },
    resource,
    context: objectIn(question, "context"),
    fulfillableObligationFqns: unlessEmpty(question.obligation),
  };
}

/**
 * @param {JsonObject} request
 * @returns {string} A command for a POSIX shell. It has the name of a variable in place of the token.
 */
export function curlOf(request) {
  /** @param {string} text */
  const quote = (text) => `'${text.replaceAll("'", `'\\''`)}'`;
  return [
    `curl -sS ${quote(urlOf("GetDecision"))}`,
    `-H "Authorization: Bearer $POSTERN_TOKEN"`,
    `-H 'Content-Type: application/json'`,
    `-d ${quote(JSON.stringify(request))}`,
  ].join(" \\\n  ");
}

/**
 * @param {Question} question
 * @returns {boolean} Whether a test case can name its subject.
 */
export function namesPrincipal({ subject }) {
  return subject.includes(":") && !registeredValue.test(subject);
}

/**
 * @param {Question} question
 * @param {boolean} allowed
 * @param {string | undefined} reason
 * @returns {string} A `*.test.yaml` file that expects this answer.
 */
export function testCaseOf(question, allowed, reason) {
  const test = {
    name: `${question.subject} ${allowed ? "may" : "may not"} ${question.action} ${question.resource.join(" and ")}`,
    subject: question.subject,
    roles: unlessEmpty(question.role),
    claims: objectIn(question, "claims"),
    action: question.action,
    resource: resourceOf(question).inTest,
    context: objectIn(question, "context"),
    fulfillable_obligations: unlessEmpty(question.obligation),
    expect: allowed ? "allow" : "deny",
    reason,
  };
  return `${toYAML({ tests: [test] })}\n`;
}

/**
 * @param {Question} question
 * @returns {JsonObject}
 */
function identifierOf(question) {
  const { subject } = question;
  const roles = unlessEmpty(question.role);
  const properties = objectIn(question, "claims");
  if (namesPrincipal(question)) return { entityChain: { entities: [{ principal: subject, roles, properties }] } };
  if (subject && !registeredValue.test(subject)) throw new FieldError("subject", `A subject is type:id, such as user:${subject}.`);
  if (roles || properties) throw new FieldError("subject", "Roles and claims need a subject to have them, such as user:alice.");
  return subject ? { registeredResourceValueFqn: subject } : { withRequestToken: true };
}

/**
 * @param {Question} question
 * @returns {Resource}
 */
function resourceOf(question) {
  const { model, resource, tenant } = question;
  if (model === "apps" && !tenant) throw new FieldError("tenant", "Name a tenant.");
  if (!resource[0]) throw new FieldError("resource", "Name a resource.");
  return resourceBuilders[model](resource[0], question);
}

/**
 * @param {Question} question
 * @returns {JsonObject | undefined}
 */
function dimensionsOf({ dimension }) {
  const values = new Map();
  for (const pair of dimension) {
    const [, key, value] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (!key) throw new FieldError("dimension", `A dimension is key=value, which “${pair}” is not.`);
    if (values.has(key)) throw new FieldError("dimension", `The dimension “${key}” has two values. Remove one.`);
    values.set(key, value);
  }
  return values.size > 0 ? Object.fromEntries(values) : undefined;
}

/**
 * @param {Question} question
 * @param {"claims" | "context" | "attributes"} field
 * @returns {JsonObject | undefined}
 */
function objectIn(question, field) {
  if (!question[field]) return undefined;
  /** @type {Json} */
  let parsed;
  try {
    parsed = JSON.parse(question[field], (_, value, /** @type {{source?: string}} */ { source = "" } = {}) => {
      if (typeof value === "number" && !isExact(value, source)) throw new FieldError(field, `The number ${source || value} is too large to be sent as it is. Put it in quotes.`);
      return value;
    });
  } catch (error) {
    if (error instanceof FieldError) throw error;
    throw new FieldError(field, `This is not JSON: ${/** @type {Error} */ (error).message}`);
  }
  if (parsed === null || typeof parsed !== "object" || Array.isArray(parsed)) throw new FieldError(field, 'This must be a JSON object, such as {"team": "platform"}.');
  return parsed;
}

/**
 * @param {number} value
 * @param {string} source As it was typed. Older browsers do not provide it.
 * @returns {boolean} False if it would be sent as null, or as a neighbouring whole number.
 */
function isExact(value, source) {
  return Number.isFinite(value) && (!/^-?\d+$/.test(source) || value.toLocaleString("en", { useGrouping: false }) === source);
}

/**
 * @param {string[]} list
 * @returns {string[] | undefined}
 */
function unlessEmpty(list) {
  return list.length > 0 ? list : undefined;
}
