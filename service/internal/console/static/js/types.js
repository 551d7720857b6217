// @ts-check
// The messages of the API, in their JSON form: a field with its zero value is
// absent, and a 64-bit number is a string. Only type checkers load this file.

/**
 * @typedef {null | boolean | number | string | JsonList | JsonObject} Json
 * @typedef {Json[]} JsonList
 * @typedef {{[key: string]: Json | undefined}} JsonObject
 *
 * @typedef {{rule?: string, source?: string, missed?: string}} Miss
 * @typedef {{code?: string, rule?: string, detail?: string, source?: string, path?: string[], nearest?: Miss[]}} Reason
 * @typedef {{decision: {decision?: string, reason?: Reason, requiredObligations?: string[]}, revision?: string}} DecisionReply
 *
 * @typedef {{name: string, count?: string}} Kind
 * @typedef {object} Status
 * @property {string} [caller]
 * @property {string[]} [callerRoles]
 * @property {string} [revision]
 * @property {string} [guardDigest]
 * @property {boolean} [stored]
 * @property {boolean} [builtinRules]
 * @property {boolean} [shadowed]
 * @property {boolean} [reloadFailed]
 * @property {string} [reloadError]
 * @property {Kind[]} [kinds]
 * @property {string} [rules]
 * @property {string[]} [ruleSets]
 *
 * @typedef {{nextPageToken?: string, total?: string}} Page
 * @typedef {{text: string, source?: string, subject?: string, role?: string, resource?: string, action?: string, dimensions?: string, effect?: string, type?: string, fields?: string[]}} Line
 * @typedef {{check: string, severity: string, source?: string, message: string, fix?: string}} Finding
 *
 * @typedef {{resource: string, action: string, dimensions?: string, source?: string}} Entry
 * @typedef {{resource: string, action: string, allowed?: Entry[], totalAllowed?: string, except?: Entry[], totalExcept?: string}} Cell
 * @typedef {{subject: string, roles?: string[], totalRoles?: string, cells?: Cell[], totalCells?: string, tooLarge?: boolean}} Row
 *
 * @typedef {object} RecentDecision
 * @property {string} id
 * @property {string} time
 * @property {boolean} [allowed]
 * @property {Reason} [reason]
 * @property {string} [subject]
 * @property {string[]} [roles]
 * @property {string} [caller]
 * @property {string} [method]
 * @property {string} [model]
 * @property {string} [tenant]
 * @property {string} [application]
 * @property {string} [ruleSet]
 * @property {string} [sender]
 * @property {string} [follower]
 * @property {string} [action]
 * @property {string} [resourceType]
 * @property {Record<string, string>} [dimensions]
 * @property {string[]} [resource]
 * @property {JsonObject} [claims]
 * @property {JsonObject} [context]
 * @property {JsonObject} [resourceAttributes]
 * @property {boolean} [partial]
 * @property {string} [revision]
 * @property {{allowed?: boolean, reason?: Reason}} [shadow]
 *
 * @typedef {object} Replies The reply of each method.
 * @property {DecisionReply} GetDecision
 * @property {Status} GetStatus
 * @property {Page & {lines?: Line[], fieldNames?: string[]}} ListRules
 * @property {Page & {findings?: Finding[]}} ListFindings
 * @property {Page & {rows?: Row[], ownModel?: boolean, sample?: string}} GetMatrix
 * @property {Page & {keys?: string[], bundle?: JsonObject}} List
 * @property {{values?: string[], more?: boolean}} Suggest
 * @property {{decisions?: RecentDecision[], skipped?: string}} WatchDecisions
 */

export {};
