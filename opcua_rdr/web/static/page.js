import { byId, embeddedData, fill, html } from "../../drawing/static/dom.js";
import { Flowsheet } from "../../drawing/static/flowsheet.js";
import { Clock, counted, duration, fixed, toSeconds } from "../../drawing/static/format.js";
import { eventItem, subjectTitle } from "../../drawing/static/parts.js";
import { Plant } from "../../drawing/static/plant.js";
import { isAbnormal, marked } from "../../drawing/static/states.js";
import { showAnswers, showStaleness } from "./answers.js";
import { ask } from "./api.js";
import { Controls } from "./controls.js";
import { EventList, LiveTrend } from "./history.js";
import { flowTable, sensorTable } from "./sensors.js";
import { PlantState } from "./state.js";

const PAUSE = { least: 0.5, most: 2 }; // seconds between questions
const SILENCE = 6; // seconds without an answer, after which the page calls its values stale
const MOST_TROUBLES = 50;

class Page {
  clock = new Clock({ utc: false });

  constructor(outline, isDemo) {
    const plant = (this.plant = new Plant(outline));
    const state = (this.state = new PlantState(plant));
    fill(byId("plant"), plant.name);
    fill(
      byId("outline"),
      `${counted(plant.sensors.length, "sensor")}, every ${duration(plant.period)}`,
    );
    this.controls = isDemo ? new Controls(plant, this.choose) : null;
    this.flowsheet = new Flowsheet(byId("flowsheet"), plant, state, this.choose);
    this.table = sensorTable(byId("sensors"), byId("search"), state, this.reveal);
    this.trend = new LiveTrend(plant, this.clock);
    this.events = new EventList(plant, this.clock, this.reveal);
    const marks = new URLSearchParams(location.hash.slice(1));
    const linked =
      plant.pointsByName.get(marks.get("tag")) ?? plant.balancesByName.get(marks.get("balance"));
    this.isChosen = Boolean(linked);
    this.#select(linked ?? plant.subjects[0]);
  }

  /** Until a person chooses, the page follows the gravest trouble. */
  choose = (subject) => {
    this.isChosen = true;
    const mark = new URLSearchParams({
      [subject.kind === "balance" ? "balance" : "tag"]: subject.name,
    });
    history.replaceState(null, "", `#${mark}`);
    this.#select(subject);
  };

  reveal = (subject) => {
    this.choose(subject);
    byId("trend-panel").scrollIntoView({ block: "nearest", behavior: "smooth" });
  };

  async refresh() {
    const patience = { seconds: SILENCE };
    const status = await ask("api/v1/status", {}, patience);
    const isNew = ["time", "stale"].some((key) => status[key] !== this.status?.[key]);
    const values = isNew ? await ask("api/v1/values", {}, patience) : this.values;
    if ([status, values].some(({ version }) => version !== this.plant.version)) {
      location.reload(); // the model was reloaded
      return;
    }
    Object.assign(this, { status, values });
    if (isNew) this.#showPlant();
    this.#showAttention();
    this.showAge(status.stale ?? values.stale);
    this.trend.refresh(status);
    this.events.refresh();
  }

  showAge(stale) {
    const { status, state, plant, clock } = this;
    const time = status?.time && clock.stamp(toSeconds(status.time));
    if (!stale) this.lastGood = time;
    if (state.isStale !== Boolean(stale)) {
      state.isStale = Boolean(stale);
      this.table.update();
    }
    showStaleness(stale, this.lastGood);
    showAnswers(stale, status, state);
    fill(byId("clock"), time && `Last step ${time} (${clock.zone})`);
    const count = state.troubles.filter(({ kind }) => isAbnormal(kind)).length;
    const lead = stale ? "STALE · " : count ? `${marked(fixed(count), "warning")} · ` : "";
    document.title = `${lead}${plant.name} · opcua-rdr`;
  }

  #showPlant() {
    const { state } = this;
    state.take(this.status, this.values);
    for (const view of [this.flowsheet, this.table, this.flows]) view?.update();
    const isWell = !isAbnormal(state.stateOf(this.selected));
    if (!this.isChosen && isWell && state.gravest) this.#select(state.gravest);
  }

  #showAttention() {
    const { troubles } = this.state;
    const problems = this.status.problems.map((text) =>
      html("li", {}, html("p", {}, html("strong", {}, "Service: "), text)),
    );
    const item = (trouble) => eventItem(trouble, this.plant, this.clock, this.choose);
    fill(byId("attention"), problems, troubles.slice(0, MOST_TROUBLES).map(item));
    const rest = troubles.length - MOST_TROUBLES;
    const isQuiet = !troubles.length && !problems.length && !this.status.stale;
    fill(
      byId("attention-note"),
      isQuiet && "Nothing.",
      rest > 0 && `${fixed(rest)} more are in the table.`,
    );
  }

  #select(subject) {
    const isBalance = subject.kind === "balance";
    this.selected = subject;
    fill(byId("chosen"), subjectTitle(subject, "flows in and out"));
    byId("flows").hidden = !isBalance;
    this.flows = isBalance ? flowTable(byId("flows"), subject, this.state, this.choose) : null;
    this.trend.select(isBalance ? null : subject);
    for (const view of [this.flowsheet, this.table, this.controls]) view?.select(subject);
  }
}

/**
 * Whatever keeps the page from refreshing ends in the stale notice: a dead service, a cut cable,
 * an error in this script, or a computer that has slept.
 */
async function keepUpToDate() {
  let page;
  let heardAt = Date.now();
  const checkSilence = () => {
    if (Math.abs(Date.now() - heardAt) < 1000 * SILENCE) return;
    if (page) page.showAge("unreachable");
    else showStaleness("unreachable");
  };
  setInterval(checkSilence, 500);
  document.addEventListener("visibilitychange", checkSilence);
  for (;;) {
    try {
      page ??= new Page(await ask("api/v1/plant"), embeddedData().demo);
      await page.refresh();
      heardAt = Date.now();
    } catch (error) {
      console.warn(error);
    }
    const pause = Math.min(PAUSE.most, Math.max(PAUSE.least, page?.plant.period ?? Infinity));
    await new Promise((resolve) => setTimeout(resolve, 1000 * pause));
  }
}

keepUpToDate();
