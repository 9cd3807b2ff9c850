// The four answers at the top of the page, and the notice that overrides them.

import { byId, fill } from "../../drawing/static/dom.js";
import { counted, figure, fixed, someOf, withUnit } from "../../drawing/static/format.js";
import { UNDIAGNOSED, fillTile, lossesCounted } from "../../drawing/static/parts.js";
import { FAULTS, severity } from "../../drawing/static/states.js";

const STALENESS = {
  starting: ["NO DATA YET", "The service is starting."],
  stalled: ["STALE DATA", "The service has stopped computing."],
  "no-readings": ["STALE DATA", "No readings are arriving from the plant."],
  unreachable: ["STALE DATA", "This page has lost contact with the service, and keeps trying."],
};
const UNKNOWN_NOW = { answer: "Unknown", detail: "There are no current data." };

/** `stale` is a key of `STALENESS`, or null. `lastGood` is when the page last had live values. */
export function showStaleness(stale, lastGood) {
  const notice = byId("stale");
  notice.hidden = !stale;
  document.body.classList.toggle("stale", Boolean(stale));
  if (!stale) return;
  const [headline, reason] = STALENESS[stale];
  fill(notice.firstElementChild, headline);
  fill(notice.lastElementChild, reason, lastGood && ` The last live values were of ${lastGood}.`);
}

export function showAnswers(stale, status, state) {
  fillTile(byId("service-tile"), serviceAnswer(stale, status));
  const answers = { plant: plantAnswer, instruments: instrumentsAnswer, losses: lossesAnswer };
  for (const [name, answer] of Object.entries(answers)) {
    fillTile(byId(`${name}-tile`), stale ? UNKNOWN_NOW : answer(status.step, state));
  }
}

function serviceAnswer(stale, status) {
  if (stale === "unreachable") {
    return { level: "alarm", answer: "No contact", detail: "Check that it runs, and the network." };
  }
  if (stale === "starting") return { answer: "Starting", detail: status.problems[0] };
  const { problems } = status;
  const level = stale ? "alarm" : "warning";
  if (problems.length)
    return { level, answer: counted(problems.length, "problem"), detail: problems[0] };
  if (stale) return { level, answer: "No results", detail: STALENESS[stale][1] };
  return { answer: "Healthy", detail: "Its sources and outputs work." };
}

function plantAnswer({ converged, steady }, { plant }) {
  if (!converged) {
    return {
      level: "warning",
      answer: "Not solved",
      detail: "This step has no reconciled values.",
    };
  }
  if (!plant.diagnosed) return UNDIAGNOSED;
  if (steady) return { answer: "Steady", detail: "No move is under way." };
  const how = plant.states.length ? "The filter follows it." : "Averages are shorter meanwhile.";
  return { answer: "Moving", detail: `This is no fault. ${how}` };
}

function instrumentsAnswer(_, { sensors, plant }) {
  const named = (...kinds) => sensors.filter(({ kind }) => kinds.includes(kind));
  const faulty = named(...FAULTS, "missing");
  if (faulty.length) {
    return {
      level: gravestLevel(faulty),
      answer: `${fixed(faulty.length)} ${faulty.length > 1 ? "need" : "needs"} a visit`,
      detail: someOf(
        faulty.map(({ source, kind }) => `${source} ${kind}`),
        3,
      ),
    };
  }
  if (!plant.diagnosed) return UNDIAGNOSED;
  const others = ["shifted", "excluded"].filter((kind) => named(kind).length);
  const counts = others.map((kind) => `${fixed(named(kind).length)} ${kind}`);
  const detail = [counted(plant.sensors.length, "sensor"), ...counts].join(", ");
  return { answer: "None needs a visit", detail: `${detail}.` };
}

function lossesAnswer({ global_test }, { losses, leaks, plant }) {
  if (!plant.diagnosed) return UNDIAGNOSED;
  if (!losses.length) {
    const checks = global_test.degrees_of_freedom;
    if (!checks)
      return { answer: "Not tested", detail: "No reading can be checked against another." };
    return { answer: "None", detail: `Watched by ${counted(checks, "independent check")}.` };
  }
  const describe = ({ kind, source }) => {
    if (kind !== "leak") return `imbalance at ${source}`;
    const { unit } = plant.balancesByName.get(source);
    return `${source} loses ${withUnit(figure(leaks.get(source).flow, { digits: 3 }), unit)}`;
  };
  return {
    level: gravestLevel(losses),
    answer: lossesCounted(losses),
    detail: someOf(losses.map(describe), 2),
  };
}

function gravestLevel(troubles) {
  return troubles.some(({ kind }) => severity(kind) === "alarm") ? "alarm" : "warning";
}
