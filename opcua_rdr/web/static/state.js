// What the service last said about the plant.

import { figure } from "../../drawing/static/format.js";
import { gravity, isAbnormal } from "../../drawing/static/states.js";

const WITHOUT_EVENT = {
  missing: "It gives no usable reading.",
  excluded: "It is left out on a person's word.",
  shifted: "It moved alone, and no balance can tell whether the plant did.",
};

export class PlantState {
  constructor(plant) {
    Object.assign(this, { plant, columns: null, troubles: [], losses: [], excluded: new Set() });
    this.lossAt = new Map();
  }

  take(status, values) {
    const { step, open_events } = status;
    const opened = new Map(open_events.map((event) => [`${event.kind} ${event.source}`, event]));
    const trouble = (kind, source, message) =>
      opened.get(`${kind} ${source}`) ?? { kind, source, message };
    this.columns = values.points;
    this.excluded = new Set(step?.excluded);
    this.leaks = new Map(step?.leaks.map((leak) => [leak.balance, leak]));
    this.losses = [
      ...[...this.leaks.keys()].map((balance) => trouble("leak", balance)),
      ...(step?.imbalances ?? []).map((source) => trouble("imbalance", source)),
    ];
    this.lossAt = new Map(
      this.losses.map((loss) => [this.plant.subjectOf(loss), loss.kind]).reverse(),
    );
    this.sensors = this.plant.sensors
      .map((sensor) => [this.stateOf(sensor), sensor.name])
      .filter(([state]) => gravity(state) > 0)
      .map(([state, name]) => trouble(state, name, WITHOUT_EVENT[state]));
    this.troubles = [...this.losses, ...this.sensors].sort(
      (a, b) => gravity(b.kind) - gravity(a.kind),
    );
  }

  get(column, point) {
    if (column === "quality" && this.isStale) return "bad"; // a lost service cannot say so itself
    return this.columns?.[column][point.index] ?? null;
  }

  stateOf(subject) {
    if (subject.kind === "balance") return this.lossAt.get(subject) ?? "ok";
    if (this.excluded.has(subject.name)) return "excluded";
    const status = this.get("status", subject) ?? "unknown";
    // A laboratory that has no current result is not a broken instrument.
    return status === "missing" && subject.kind === "laboratory" ? "no result" : status;
  }

  /** A figure of a point, with no more digits than its uncertainty supports. */
  text(column, point) {
    return figure(this.get(column, point), { sigma: this.get("sigma", point) });
  }

  figureOf(point) {
    return this.get("reconciled", point);
  }

  get gravest() {
    const abnormal = this.troubles.filter(({ kind }) => isAbnormal(kind));
    return abnormal.map((trouble) => this.plant.subjectOf(trouble)).find(Boolean);
  }
}
