// @ts-check
// A client of the server's API: the Connect protocol, with JSON and the visitor's token.

import * as session from "./session.js";

/** @import {JsonObject, Replies} from "./types.js" */

const inspection = "postern.v1.InspectionService";

/** @type {Record<keyof Replies, string>} */
const services = {
  GetDecision: "authorization.v2.AuthorizationService",
  List: "postern.v1.PolicyService",
  GetStatus: inspection,
  ListRules: inspection,
  ListFindings: inspection,
  GetMatrix: inspection,
  Suggest: inspection,
  WatchDecisions: inspection,
};

// Each message of a stream follows a byte of flags and four of length.
const prefixBytes = 5;
const endOfStream = 0b10;

export class APIError extends Error {
  /**
   * @param {string} code A Connect code, such as `permission_denied`.
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/**
 * @param {unknown} error
 * @param {string} code
 * @returns {boolean}
 */
export function hasCode(error, code) {
  return error instanceof APIError && error.code === code;
}

/**
 * The address is relative to the console's, so that a proxy may put both under a prefix.
 * @param {keyof Replies} method
 * @returns {string}
 */
export function urlOf(method) {
  return new URL(`../${services[method]}/${method}`, location.href).href;
}

/**
 * @template {keyof Replies} M
 * @param {M} method
 * @param {JsonObject} request
 * @param {AbortSignal} signal
 * @returns {Promise<Replies[M]>}
 */
export async function call(method, request, signal) {
  const response = await post(method, "application/json", JSON.stringify(request), signal);
  const reply = await response.json();
  signal.throwIfAborted();
  return reply;
}

/**
 * @template {keyof Replies} M
 * @param {M} method
 * @param {JsonObject} request
 * @param {AbortSignal} signal
 * @returns {AsyncGenerator<Replies[M]>}
 */
export async function* stream(method, request, signal) {
  const message = new TextEncoder().encode(JSON.stringify(request));
  const prefix = new DataView(new ArrayBuffer(prefixBytes));
  prefix.setUint32(1, message.length);
  const response = await post(method, "application/connect+json", new Blob([prefix, message]), signal);
  const reader = response.body?.getReader();
  let unread = new Uint8Array();
  while (reader) {
    const { value: chunk } = await reader.read();
    if (!chunk) break;
    const joined = new Uint8Array(unread.length + chunk.length);
    joined.set(unread);
    joined.set(chunk, unread.length);
    unread = joined;
    while (unread.length >= prefixBytes) {
      const end = prefixBytes + new DataView(unread.buffer, unread.byteOffset).getUint32(1);
      if (unread.length < end) break;
      signal.throwIfAborted();
      const content = JSON.parse(new TextDecoder().decode(unread.subarray(prefixBytes, end)));
      if (unread[0] & endOfStream) {
        if (content.error) throw errorOf(content.error);
        return;
      }
      unread = unread.subarray(end);
      yield content;
    }
  }
  throw new APIError("unavailable", "The connection to the server was lost.");
}

/**
 * @param {keyof Replies} method
 * @param {string} contentType
 * @param {BodyInit} body
 * @param {AbortSignal} signal
 * @returns {Promise<Response>} A successful response.
 */
async function post(method, contentType, body, signal) {
  const headers = { Authorization: `Bearer ${session.token()}`, "Content-Type": contentType, "Connect-Protocol-Version": "1" };
  const response = await fetch(urlOf(method), { method: "POST", headers, body, signal }).catch(() => {
    signal.throwIfAborted();
    throw new APIError("unavailable", "The server could not be reached.");
  });
  if (response.ok) return response;
  const error = await response.json().catch(() => ({ message: `The server answered with HTTP ${response.status}.` }));
  signal.throwIfAborted();
  throw errorOf(error);
}

/**
 * Also ends the session if the token was refused.
 * @param {{code?: string, message?: string}} error
 * @returns {APIError}
 */
function errorOf({ code = "unknown", message = code }) {
  if (code === "unauthenticated") session.end(`The server refused your token: ${message}`);
  return new APIError(code, message);
}
