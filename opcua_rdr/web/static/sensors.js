// The table of sensors, and that of one balance's flows.

import { html } from "../../drawing/static/dom.js";
import { figure } from "../../drawing/static/format.js";
import { badge, gravity } from "../../drawing/static/states.js";
import { Table, nameColumn } from "../../drawing/static/table.js";

export function sensorTable(element, search, state, onSelect) {
  const { name, status, raw, reconciled, sigma, unit, quality } = pointColumns(state);
  const columns = [name, status, raw, reconciled, sigma, unit, quality];
  const words = (point) => [point.name, point.variable, point.description, state.stateOf(point)];
  const options = { search, words, onSelect, sortBy: status.title };
  return new Table(element, columns, state.plant.points, options);
}

export function flowTable(element, balance, state, onSelect) {
  const { name, status, raw, reconciled, unit } = pointColumns(state);
  const way = {
    title: "",
    width: "24px",
    cell: ({ variable }) => (balance.in.includes(variable) ? "in" : "out"),
  };
  const flows = [...balance.in, ...balance.out].map((flow) => state.plant.pointsOf(flow)[0]);
  return new Table(element, [way, name, status, raw, reconciled, unit], flows, { onSelect });
}

function pointColumns(state) {
  const numeric = (title, column) => ({
    title,
    width: "minmax(64px, 1fr)",
    numeric: true,
    key: (point) => state.get(column, point),
    cell: (point) => state.text(column, point),
  });
  return {
    name: nameColumn("Tag", "minmax(60px, 2.6fr)"),
    status: {
      title: "State",
      width: "92px",
      key: (point) => -gravity(state.stateOf(point)),
      cell: (point) => badge(state.stateOf(point)),
    },
    raw: numeric("Raw", "raw"),
    reconciled: numeric("Reconciled", "reconciled"),
    sigma: {
      ...numeric("± σ", "sigma"),
      cell: (point) => figure(state.get("sigma", point), { digits: 2 }),
    },
    unit: {
      title: "Unit",
      width: "58px",
      cell: ({ unit }) => html("span", { class: "dim" }, unit),
    },
    quality: {
      title: "Quality",
      width: "78px",
      key: (point) => state.get("quality", point),
      cell: (point) => {
        const quality = state.get("quality", point);
        return html("span", { class: quality === "good" && "dim" }, quality);
      },
    },
  };
}
