// The report's tables: imbalances, and totals.

import { byId, html } from "../../../drawing/static/dom.js";
import { figure, percent } from "../../../drawing/static/format.js";
import { badge, gravity, isAbnormal } from "../../../drawing/static/states.js";
import { Table, nameColumn } from "../../../drawing/static/table.js";
import { bar } from "./findings.js";

const ROUNDING = 1e-7; // of the inflow: the solver's tolerance, which is no imbalance
const WHOLE_PERIOD = 0.9995;

export function closuresTable({ closures }, { plant, stateOf, select }) {
  const get = (name) => (balance) => closures[name][balance.index - plant.points.length];
  const inflow = get("inflow");
  const gap = (name) => (balance) => {
    const value = get(name)(balance);
    return value !== null && Math.abs(value) < ROUNDING * Math.abs(inflow(balance)) ? 0 : value;
  };
  const share = (name) => (balance) => ratio(gap(name)(balance), inflow(balance));
  const [before, after] = [share("beforeRms"), share("afterRms")];
  const largest = plant.balances.reduce((most, each) => Math.max(most, before(each)), 0);
  const bars = (balance) => [before, after].map((each) => bar(each(balance) / largest));
  const name = nameColumn("Balance", "minmax(90px, 1.4fr)");
  const columns = [
    { ...name, cell: (balance) => [name.cell(balance), get("estimated")(balance) && " *"] },
    stateColumn(stateOf),
    { title: "Unit", width: "60px", cell: ({ unit }) => unit },
    figureColumn("Mean inflow", inflow, 4),
    figureColumn("Mean before", gap("before"), 3),
    figureColumn("Mean after", gap("after"), 3),
    shareColumn("RMS before", before),
    shareColumn("RMS after", after),
    { title: "", width: "1.5fr", cell: (each) => html("div", { class: "pair" }, bars(each)) },
  ];
  byId("closures-panel").hidden = !plant.balances.length;
  byId("estimated-note").hidden = !closures.estimated.includes(true);
  return reportTable("closures", columns, plant.balances, stateOf, select);
}

export function totalsTable({ totals }, { plant, stateOf, select }) {
  const get = (name) => (point) => totals[name][point.index];
  const total = (title, name) => {
    const column = figureColumn(title, get(name), 6);
    const cell = (point) => {
      const cover = get(`${name}Cover`)(point);
      const isPartial = get(name)(point) !== null && cover < WHOLE_PERIOD;
      const note = isPartial && html("span", { class: "dim" }, `(${percent(cover, 1)}) `);
      return [note, column.cell(point)];
    };
    return { ...column, width: "1.4fr", cell };
  };
  const hasTotal = (point) => Boolean(get("unit")(point));
  const sums = [
    total("Raw total", "raw"),
    total("Reconciled total", "reconciled"),
    { title: "Unit", width: "60px", cell: get("unit") },
  ];
  const columns = [
    nameColumn("Tag", "minmax(90px, 2fr)"),
    stateColumn(stateOf),
    figureColumn("Reconciled mean", get("mean"), 5),
    figureColumn("Mean correction", get("correction"), 2),
    { title: "Unit", width: "70px", cell: ({ unit }) => unit },
    ...(plant.points.some(hasTotal) ? sums : []),
  ];
  const points = [...plant.points].sort((a, b) => hasTotal(b) - hasTotal(a));
  return reportTable("totals", columns, points, stateOf, select);
}

function reportTable(id, columns, rows, stateOf, onSelect) {
  const words = (row) => [row.name, row.description, row.unit, stateOf(row)];
  return new Table(byId(id), columns, rows, { search: byId(`${id}-search`), words, onSelect });
}

function stateColumn(stateOf) {
  return {
    title: "Found",
    width: "96px",
    key: (row) => -gravity(stateOf(row)),
    cell: (row) => isAbnormal(stateOf(row)) && badge(stateOf(row)),
  };
}

function figureColumn(title, key, digits) {
  return { title, width: "1fr", numeric: true, key, cell: (row) => figure(key(row), { digits }) };
}

function shareColumn(title, key) {
  const cell = (row) => percent(key(row), 2);
  return { title, width: "1fr", numeric: true, key, cell };
}

function ratio(part, whole) {
  return part === null || !whole ? null : part / Math.abs(whole);
}
