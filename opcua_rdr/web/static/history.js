// What comes from the historian. It is asked apart from the present, so that it never delays that.

import { byId, fill, html } from "../../drawing/static/dom.js";
import { duration, toSeconds } from "../../drawing/static/format.js";
import { eventItem } from "../../drawing/static/parts.js";
import { Trend } from "../../drawing/static/trend.js";
import { ask, explain } from "./api.js";

const SPANS = [60, 300, 900, 3600, 8 * 3600, 86400, 7 * 86400, 30 * 86400];
const SAMPLES = { fewest: 10, usual: 240, most: 100_000 }; // in a trend
const REDRAWS = 300; // in the time that a trend spans
const EVENTS_EVERY = 2; // seconds
const NO_BINS = { start: [], end: [], status: [], after_gap: [] };
for (const curve of ["raw", "reconciled", "band"]) {
  Object.assign(NO_BINS, { [`${curve}_min`]: [], [`${curve}_max`]: [] });
}

export class LiveTrend {
  constructor({ period }, clock) {
    this.trend = new Trend(byId("trend"), clock);
    this.menu = byId("span");
    const suits = (span) => span >= SAMPLES.fewest * period && span <= SAMPLES.most * period;
    const spans = SPANS.some(suits) ? SPANS.filter(suits) : [SAMPLES.usual * period];
    fill(
      this.menu,
      spans.map((value) => html("option", { value }, `Last ${duration(value)}`)),
    );
    this.menu.value = spans.find((span) => span >= SAMPLES.usual * period) ?? spans.at(-1);
    this.menu.onchange = () => this.select(this.point);
  }

  /** With no point, the trend is hidden. */
  select(point) {
    Object.assign(this, { point, askedAt: -Infinity, request: null });
    this.menu.hidden = byId("trend").hidden = !point;
    fill(byId("trend-note"));
    if (!point) return;
    this.trend.show(point, NO_BINS); // never one tag's curves under another's name
    if (this.status) this.refresh(this.status);
  }

  async refresh(status) {
    this.status = status;
    const { point } = this;
    const span = Number(this.menu.value);
    if (!point || this.request || performance.now() < this.askedAt + (1000 * span) / REDRAWS)
      return;
    if (!status.history) {
      this.menu.hidden = byId("trend").hidden = true;
      fill(
        byId("trend-note"),
        "Trends need a historian. Add [outputs.historian] to the model file.",
      );
      return;
    }
    if (!status.time) return;
    const start = new Date(Date.parse(status.time) - 1000 * span).toISOString();
    const end = new Date(Date.parse(status.time) + 1).toISOString();
    const request = (this.request = ask("api/v1/trend", { variable: point.variable, start, end }));
    const outcome = await request.catch((error) => ({ problem: explain(error) }));
    if (request !== this.request) return;
    this.request = null;
    if (outcome.problem) {
      fill(byId("trend-note"), `This trend is out of date. ${outcome.problem}`);
      return;
    }
    this.askedAt = performance.now();
    const times = { start: outcome.start.map(toSeconds), end: outcome.end.map(toSeconds) };
    this.trend.show(point, { ...outcome, ...times });
    fill(byId("trend-note"), remarkOn(point, outcome));
  }
}

function remarkOn({ main, variable }, { start, truncated }) {
  if (!start.length) return "The historian has nothing for this time.";
  if (!main) return `The historian keeps only the main sensor of ${variable}, which is shown here.`;
  return truncated && "Only the latest samples of this time are shown.";
}

export class EventList {
  askedAt = -Infinity;

  constructor(plant, clock, onSelect) {
    this.item = (event) => eventItem(event, plant, clock, onSelect);
  }

  async refresh() {
    if (performance.now() < this.askedAt + 1000 * EVENTS_EVERY) return;
    this.askedAt = Infinity;
    try {
      const { events, truncated } = await ask("api/v1/events");
      fill(byId("events"), events.map(this.item));
      const more = truncated && `These are the latest ${events.length}.`;
      fill(byId("events-note"), events.length ? more : "Nothing has happened yet.");
    } catch (error) {
      fill(byId("events-note"), `This list may be out of date. ${explain(error)}`);
    }
    this.askedAt = performance.now();
  }
}
