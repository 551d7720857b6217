// @ts-check
// Writes JSON values as YAML.

/** @import {Json} from "./types.js" */

// Text goes unquoted only where no reader of YAML could take it for anything else.
const plain = /^[A-Za-z_][\w./-]*(?:[: ][\w./-]+)*$/;
const keyword = /^(?:true|false|null|yes|no|on|off|y|n)$/i;
// JSON leaves these as they are, but YAML refuses them or reads a line break.
const unprintable = /[\u007f-\u009f\u2028\u2029\ufeff\ufffd-\uffff]/g;

/**
 * @param {Json} value
 * @returns {string}
 */
export function toYAML(value) {
  return linesOf(value).join("\n");
}

/**
 * @param {Json} value
 * @returns {string[]}
 */
function linesOf(value) {
  if (value === null || typeof value !== "object") return [scalar(value)];
  if (Array.isArray(value)) {
    if (value.length === 0) return ["[]"];
    return value.flatMap((item) => linesOf(item).map((line, i) => (i === 0 ? "- " : "  ") + line));
  }
  const lines = Object.entries(value).flatMap(([key, member]) => {
    if (member === undefined) return [];
    const inner = linesOf(member);
    const nested = member !== null && typeof member === "object" && Object.keys(member).length > 0;
    return nested ? [`${scalar(key)}:`, ...inner.map((line) => `  ${line}`)] : [`${scalar(key)}: ${inner[0]}`];
  });
  return lines.length > 0 ? lines : ["{}"];
}

/**
 * @param {string | number | boolean | null} value
 * @returns {string}
 */
function scalar(value) {
  if (typeof value === "string" && plain.test(value) && !keyword.test(value)) return value;
  return JSON.stringify(value).replace(unprintable, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
