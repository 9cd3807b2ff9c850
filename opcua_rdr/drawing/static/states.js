// How a state looks. The normal is grey. The abnormal has a colour, a shape and a word.

import { html } from "./dom.js";

const ALARMS = ["leak", "bias", "drift", "stuck"];
const WARNINGS = ["imbalance", "suspect", "missing", "shifted"];
const GRAVEST_FIRST = [...ALARMS, ...WARNINGS, "excluded"];
const SYMBOLS = { alarm: "■", warning: "▲" };

export const FAULTS = ["bias", "drift", "stuck", "suspect"];
export const AT_BALANCES = ["leak", "imbalance"];

export function severity(state) {
  if (ALARMS.includes(state)) return "alarm";
  return WARNINGS.includes(state) ? "warning" : "normal";
}

export function isAbnormal(state) {
  return severity(state) !== "normal";
}

/** Higher is graver, and 0 needs no attention. */
export function gravity(state) {
  const place = GRAVEST_FIRST.indexOf(state);
  return place < 0 ? 0 : GRAVEST_FIRST.length - place;
}

export function marked(text, level) {
  return level in SYMBOLS ? `${SYMBOLS[level]} ${text}` : text;
}

export function stateLabel(state) {
  return marked(state, severity(state));
}

export function badge(state) {
  return html("span", { class: `badge ${severity(state)}` }, stateLabel(state));
}
