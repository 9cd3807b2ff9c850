// What is wrong: in four answers, and then one by one.

import { byId, fill, html } from "../../../drawing/static/dom.js";
import {
  counted,
  duration,
  figure,
  fixed,
  percent,
  someOf,
  toSeconds,
  withUnit,
} from "../../../drawing/static/format.js";
import { UNDIAGNOSED, fillTile, lossesCounted, sourceLink } from "../../../drawing/static/parts.js";
import { AT_BALANCES, FAULTS, badge, severity } from "../../../drawing/static/states.js";
import { abnormalStretches } from "../../../drawing/static/trend.js";

const MOST_FINDINGS = 100;
const FEW_SAMPLES = 40; // too few to judge a share by
const POOR_FIT = 0.8; // where 0.95 is expected

export function showAnswers({ findings, run }, plant) {
  const among = (kinds) => findings.filter(({ kind }) => kinds.includes(kind));
  const faults = trouble(among(FAULTS), (found) => `${fixed(sourcesOf(found).length)} had a fault`);
  const losses = trouble(among(AT_BALANCES), lossesCounted);
  const sound = { answer: "No fault found", detail: `${counted(plant.sensors.length, "sensor")}.` };
  const checked = plant.balances.length ? `${counted(plant.balances.length, "balance")}.` : "";
  const tight = { answer: "None found", detail: checked };
  fillTile(byId("instruments-tile"), plant.diagnosed ? (faults ?? sound) : UNDIAGNOSED);
  fillTile(byId("losses-tile"), plant.diagnosed ? (losses ?? tight) : UNDIAGNOSED);
  fillTile(byId("fit-tile"), fitAnswer(run));
  fillTile(byId("data-tile"), dataAnswer(run, plant));
}

function trouble(findings, answer) {
  if (!findings.length) return null;
  const open = findings.filter(({ until }) => !until);
  const lasting = sourcesOf(open);
  const ended = sourcesOf(findings).filter((source) => !lasting.includes(source));
  const parts = [
    lasting.length && `Still so at the end: ${someOf(lasting)}.`,
    ended.length && `Back to normal: ${someOf(ended)}.`,
  ];
  return {
    level: open.some(({ kind }) => severity(kind) === "alarm") ? "alarm" : "warning",
    answer: answer(findings),
    detail: parts.filter(Boolean).join(" "),
  };
}

function sourcesOf(findings) {
  return [...new Set(findings.map(({ source }) => source))];
}

function fitAnswer({ samples, unsolved, tested, balanced }) {
  const failures = unsolved ? ` ${counted(unsolved, "sample")} could not be solved.` : "";
  if (!tested) {
    const detail = failures || "No reading could be checked against another.";
    return { level: "warning", answer: "Not tested", detail };
  }
  const isPoor = tested >= FEW_SAMPLES && balanced / tested < POOR_FIT;
  const advice = isPoor ? "Check the sigmas and the equations." : "A sound plant gives about 95%.";
  return {
    level: isPoor || unsolved / samples > 1 - POOR_FIT ? "warning" : "normal",
    answer: `${percent(balanced / tested)} of samples fit`,
    detail: advice + failures,
  };
}

function dataAnswer({ samples, covered, unusable, outliers }, { period }) {
  const parts = [
    `${duration(period)} apart`,
    covered < 0.995 && `covering ${percent(covered)} of the period`,
    unusable && counted(unusable, "unusable reading"),
    outliers && counted(outliers, "outlier"),
  ];
  return { answer: counted(samples, "sample"), detail: `${parts.filter(Boolean).join(", ")}.` };
}

export function showFindings({ findings, run }, { plant, series, clock, select }) {
  const largest = findings[0]?.sigmas;
  const item = (finding) => {
    const subject = plant.subjectOf(finding);
    return html(
      "li",
      {},
      html("div", {}, badge(finding.kind)),
      html("div", {}, sourceLink(finding, plant, select)),
      html("div", {}, findingSize(finding, subject, largest)),
      html("p", {}, finding.message),
      html(
        "div",
        {},
        findingTime(finding, clock),
        subject && timeline(finding, series.bins(subject), run),
      ),
    );
  };
  fill(byId("findings"), findings.slice(0, MOST_FINDINGS).map(item));
  const rest = findings.length - MOST_FINDINGS;
  const legend =
    "The size is the mean error while it lasted, and σ is the declared error of one reading. " +
    (rest > 0 ? `${fixed(rest)} smaller findings are in events.csv.` : "");
  const nothing = plant.diagnosed ? "No fault, leak or imbalance was found." : UNDIAGNOSED.detail;
  fill(byId("findings-note"), findings.length ? legend : nothing);
}

function findingSize({ error, sigmas }, subject, largest) {
  if (sigmas === null) return html("span", { class: "dim" }, "no size");
  return [
    html("strong", {}, `${figure(sigmas, { digits: 2 })} σ`),
    ` · ${withUnit(figure(error, { digits: 3 }), subject.unit)}`,
    bar(sigmas / largest),
  ];
}

function findingTime({ since, until, seconds, times }, clock) {
  const length = seconds ? `${duration(seconds)}${times > 1 ? " in all" : ""}` : "";
  const parts = [times > 1 && `${fixed(times)} times`, length, !until && "lasts at the end"];
  const summary = parts.filter(Boolean).join(", ");
  return [
    until ? summary : html("strong", {}, summary),
    html("small", {}, `${times > 1 ? "last from" : "from"} ${clock.stamp(toSeconds(since))}`),
  ];
}

/** Where in the period it was so. */
function timeline({ kind }, bins, { start, span }) {
  const share = (seconds) => `${(100 * seconds) / span}%`;
  const mark = ({ from, to }) => {
    const style = { left: share(from - toSeconds(start)), width: share(to - from) };
    return html("span", { class: severity(kind), style });
  };
  const stretches = abnormalStretches(bins).filter(({ state }) => state === kind);
  return html("span", { class: "timeline" }, stretches.map(mark));
}

export function bar(share) {
  const style = { width: `${100 * Math.min(1, share)}%` };
  return html("span", { class: "bar" }, share > 0 && html("span", { style }));
}
