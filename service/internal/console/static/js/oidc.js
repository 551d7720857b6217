// @ts-check
// The authorization code flow with PKCE (RFC 7636), as a public client.

import * as session from "./session.js";

/**
 * @typedef {object} Settings The server's config.json.
 * @property {string} issuer
 * @property {string} [clientId]
 * @property {string} scope
 * @property {Record<string, string>} [parameters]
 * @property {string} [authorizationEndpoint]
 * @property {string} [tokenEndpoint]
 * @property {string} [problem] Why the endpoints are missing.
 * @property {boolean} [development]
 *
 * @typedef {{state: string, verifier: string, fragment: string}} Attempt
 */

const attemptKey = "postern.attempt";

/** The address to register with the provider. */
export const redirectURI = new URL("./", location.href).href;

/** @returns {Promise<Settings>} */
export async function loadSettings() {
  const response = await fetch("config.json");
  if (!response.ok) throw new Error(`The console's settings could not be loaded (HTTP ${response.status}).`);
  return response.json();
}

/**
 * Sends the visitor to the provider.
 * @param {Settings} settings
 * @param {string[][]} extra Further parameters, as pairs.
 */
export async function redirectToProvider(settings, extra) {
  if (!settings.authorizationEndpoint) throw new Error(settings.problem);
  if (!isSecureContext) throw new Error("Signing in needs the console to be served over HTTPS, or from localhost.");
  /** @type {Attempt} */
  const attempt = { state: randomText(), verifier: randomText(), fragment: location.hash };
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(attempt.verifier));
  const url = new URL(settings.authorizationEndpoint, location.href);
  const parameters = {
    ...settings.parameters,
    response_type: "code",
    client_id: settings.clientId ?? "",
    redirect_uri: redirectURI,
    scope: settings.scope,
    state: attempt.state,
    code_challenge: base64url(new Uint8Array(digest)),
    code_challenge_method: "S256",
  };
  for (const [name, value] of [...Object.entries(parameters), ...extra]) url.searchParams.append(name, value);
  sessionStorage.setItem(attemptKey, JSON.stringify(attempt));
  location.assign(url);
}

/**
 * Exchanges the authorization code in the address, if there is one, and restores the
 * address that the visitor first opened.
 * @param {Settings} settings
 */
export async function finishSignIn(settings) {
  const answer = new URLSearchParams(location.search);
  if (!answer.has("code") && !answer.has("error")) return;
  /** @type {Attempt | null} */
  const attempt = JSON.parse(sessionStorage.getItem(attemptKey) ?? "null");
  sessionStorage.removeItem(attemptKey);
  history.replaceState(null, "", redirectURI + (attempt?.fragment ?? ""));

  if (attempt === null || answer.get("state") !== attempt.state) throw new Error("That sign-in was not started in this tab. Sign in again.");
  // RFC 9207: a provider that names itself must be the one that was asked.
  if (answer.has("iss") && answer.get("iss") !== settings.issuer) throw new Error("The answer came from another issuer than the one that was asked.");
  if (answer.has("error")) throw new Error(`The provider refused: ${answer.get("error_description") ?? answer.get("error")}`);
  session.begin(await exchangeCode(settings, answer.get("code") ?? "", attempt.verifier));
}

/**
 * @param {Settings} settings
 * @param {string} code
 * @param {string} verifier
 * @returns {Promise<string>} The access token.
 */
async function exchangeCode(settings, code, verifier) {
  if (!settings.tokenEndpoint) throw new Error(settings.problem);
  const body = new URLSearchParams({
    grant_type: "authorization_code",
    client_id: settings.clientId ?? "",
    redirect_uri: redirectURI,
    code,
    code_verifier: verifier,
  });
  // RFC 8707 sends the resource in both requests.
  if (settings.parameters?.resource) body.set("resource", settings.parameters.resource);
  const response = await fetch(settings.tokenEndpoint, { method: "POST", body, credentials: "omit" }).catch(() => {
    throw new Error(`The provider's token endpoint could not be reached. It must allow requests from ${location.origin} (CORS).`);
  });
  /** @type {{access_token?: string, error?: string, error_description?: string}} */
  const reply = await response.json().catch(() => ({}));
  if (!reply.access_token) throw new Error(`The provider gave no token: ${reply.error_description ?? reply.error ?? `HTTP ${response.status}`}`);
  return reply.access_token;
}

/** @returns {string} */
function randomText() {
  return base64url(crypto.getRandomValues(new Uint8Array(32)));
}

/**
 * @param {Uint8Array} bytes
 * @returns {string}
 */
function base64url(bytes) {
  return btoa(String.fromCharCode(...bytes)).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}
