// Small pieces that the page and the report both use.

import { button, fill, html } from "./dom.js";
import { counted, toSeconds } from "./format.js";
import { AT_BALANCES, badge, marked } from "./states.js";

export const UNDIAGNOSED = { answer: "Not watched", detail: "The model turns diagnosis off." };

/** The answer to one question, to be read from across the room. */
export function fillTile(element, { level = "normal", answer, detail }) {
  element.className = `tile ${level}`;
  fill(element.querySelector(".answer"), marked(answer, level));
  fill(element.querySelector(".detail"), detail);
}

/** Such as "1 leak, 2 imbalances". */
export function lossesCounted(events) {
  const counts = AT_BALANCES.map((kind) => [
    events.filter((each) => each.kind === kind).length,
    kind,
  ]);
  return counts.flatMap(([count, kind]) => (count ? counted(count, kind) : [])).join(", ");
}

/** An event's source: a button that selects it, if it can be selected. */
export function sourceLink(event, plant, onSelect) {
  const subject = plant.subjectOf(event);
  if (!subject) return html("strong", {}, event.source);
  return button(event.source, () => onSelect(subject), { class: "link" });
}

export function eventItem(event, plant, clock, onSelect) {
  return html(
    "li",
    {},
    html(
      "div",
      { class: "event-head" },
      badge(event.kind),
      sourceLink(event, plant, onSelect),
      event.time && html("time", { class: "dim" }, clock.stamp(toSeconds(event.time))),
    ),
    html("p", {}, event.message),
  );
}

/** `ofBalance` says what is shown of a balance, which has no description. */
export function subjectTitle({ name, kind, unit, description }, ofBalance = "imbalance") {
  const about = [kind === "balance" ? ofBalance : description, unit].filter(Boolean).join(", ");
  return [html("strong", {}, name), about && html("span", { class: "dim" }, ` ${about}`)];
}
