import { byId, embeddedData, fill, html } from "../../../drawing/static/dom.js";
import { Flowsheet } from "../../../drawing/static/flowsheet.js";
import { Clock, fixed, toSeconds } from "../../../drawing/static/format.js";
import { eventItem, subjectTitle } from "../../../drawing/static/parts.js";
import { Plant } from "../../../drawing/static/plant.js";
import { Trend } from "../../../drawing/static/trend.js";
import { showAnswers, showFindings } from "./findings.js";
import { Series } from "./series.js";
import { closuresTable, totalsTable } from "./tables.js";

const GALLERY = { fewest: 2, most: 8 };

class Report {
  clock = new Clock({ utc: true });

  constructor(data) {
    const plant = (this.plant = new Plant(data.plant));
    this.series = new Series(data.trends);
    this.found = largestFindings(data.findings, plant);
    this.#showRun(data.run);
    showAnswers(data, plant);
    showFindings(data, this);
    this.#showGallery();
    this.#showEvents(data.events, data.run.events);

    const figures = { stateOf: this.stateOf, figureOf: ({ index }) => data.totals.mean[index] };
    this.trend = new Trend(byId("trend"), this.clock);
    this.views = [
      new Flowsheet(byId("flowsheet"), plant, figures, (subject) => this.#choose(subject)),
      closuresTable(data, this),
      totalsTable(data, this),
    ];
    this.#choose([...this.found.keys()][0] ?? plant.subjects[0]);
  }

  stateOf = (subject) => this.found.get(subject) ?? "ok";

  select = (subject) => {
    this.#choose(subject);
    byId("trend").scrollIntoView({ block: "nearest", behavior: "smooth" });
  };

  #choose(subject) {
    fill(byId("chosen"), subjectTitle(subject));
    this.trend.show(subject, this.series.bins(subject));
    for (const view of this.views) view.select(subject);
  }

  #showRun({ source, start, end, warnings }) {
    const [from, to] = [start, end].map((time) => this.clock.stamp(toSeconds(time)));
    fill(byId("plant"), this.plant.name);
    fill(byId("period"), `${source} · ${from} to ${to} ${this.clock.zone}`);
    fill(
      byId("warnings"),
      warnings.map((warning) => html("li", {}, warning)),
    );
    byId("warnings-panel").hidden = !warnings.length;
  }

  /** The largest findings, and the first sensors if those are few. */
  #showGallery() {
    const count = Math.max(GALLERY.fewest, Math.min(GALLERY.most, this.found.size));
    const subjects = [...new Set([...this.found.keys(), ...this.plant.points])];
    for (const subject of subjects.slice(0, count + (count % 2))) {
      const chart = html("div");
      byId("gallery").append(html("figure", {}, html("h3", {}, subjectTitle(subject)), chart));
      new Trend(chart, this.clock).show(subject, this.series.bins(subject));
    }
    const samples = this.series.times.samples_per_bin;
    const binning =
      samples > 1 ? `Each mark spans the extremes of ${fixed(samples)} samples. ` : "";
    fill(byId("binning"), `${binning}Drag to zoom, and double-click to return.`);
  }

  #showEvents(events, count) {
    const item = (event) => eventItem(event, this.plant, this.clock, this.select);
    fill(byId("events"), events.map(item));
    const note = `The last ${fixed(events.length)} of ${fixed(count)}. All are in events.csv.`;
    fill(byId("events-note"), count > events.length && note);
    byId("events-panel").hidden = !count;
  }
}

/** Each subject's largest finding, in the findings' order. */
function largestFindings(findings, plant) {
  const found = new Map();
  for (const finding of findings) {
    const subject = plant.subjectOf(finding);
    if (subject && !found.has(subject)) found.set(subject, finding.kind);
  }
  return found;
}

new Report(embeddedData());
