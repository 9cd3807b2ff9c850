// The plant's outline, indexed. A subject is what can be selected: a point or a balance.

import { AT_BALANCES } from "./states.js";

export class Plant {
  constructor({ name, version, period, diagnosed, points, balances, states }) {
    Object.assign(this, { name, version, period, diagnosed, states });
    this.points = points.map((point, index) => ({ ...point, index }));
    this.balances = balances.map((balance, place) => ({
      ...balance,
      kind: "balance",
      index: points.length + place,
    }));
    this.subjects = [...this.points, ...this.balances];
    this.sensors = this.points.filter((point) => point.kind !== "computed");
    this.pointsByName = new Map(this.points.map((point) => [point.name, point]));
    this.balancesByName = new Map(this.balances.map((balance) => [balance.name, balance]));
    const mainFirst = [...this.points].sort((a, b) => b.main - a.main);
    this.pointsByVariable = grouped(mainFirst, (point) => [point.variable]);
  }

  /** A variable's sensors, its main one first; or the variable itself if it has none. */
  pointsOf(variable) {
    return this.pointsByVariable.get(variable) ?? [];
  }

  /** What an event is about. Undefined if that is an equation, or the whole plant. */
  subjectOf({ source, kind }) {
    const point = this.pointsByName.get(source) ?? this.pointsOf(source)[0];
    const balance = this.balancesByName.get(source);
    return [...AT_BALANCES, "leak-ended"].includes(kind) ? (balance ?? point) : (point ?? balance);
  }
}

/** A map from each key to the items that have it. */
export function grouped(items, keysOf) {
  const groups = new Map();
  for (const item of items) {
    for (const key of keysOf(item)) {
      if (!groups.has(key)) groups.set(key, []);
      groups.get(key).push(item);
    }
  }
  return groups;
}
