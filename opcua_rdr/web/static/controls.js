// The demo's buttons, which act on the simulated plant.

import { button, fill, html } from "../../drawing/static/dom.js";
import { ask, explain } from "./api.js";

const SENSOR_FAULTS = { bias: "Bias", drift: "Drift", freeze: "Freeze", dropout: "Drop out" };
const THROUGHPUTS = { low: "85%", nominal: "100%", high: "115%" };

export class Controls {
  constructor(plant, onSelect) {
    this.onSelect = onSelect;
    const targets = [...plant.sensors, ...plant.balances];
    const options = targets.map(({ name, index }) => html("option", { value: index }, name));
    const onchange = () => onSelect(plant.subjects[this.menu.value]);
    this.menu = html("select", { "aria-label": "Where to inject", onchange }, options);
    this.said = html("output", {}, "A story is playing. Any button takes over.");
    const buttons = (labels) =>
      Object.entries(labels).map(([action, label]) => button(label, () => this.#inject(action)));
    this.faults = buttons(SENSOR_FAULTS);
    [this.leak] = buttons({ leak: "Leak" });
    this.leak.title = "Select a balance";
    const group = (label) => html("span", { class: "group" }, label);
    const parts = [
      html("h2", {}, "Demo"),
      [this.menu, this.faults, plant.balances.length && this.leak],
      [group("Throughput"), buttons(THROUGHPUTS)],
      [group(""), buttons({ repair: "Repair all" }), this.said],
    ];
    document
      .querySelector("main")
      .prepend(html("section", { id: "controls", class: "panel" }, parts));
  }

  select(subject) {
    this.subject = subject;
    this.menu.value = subject.index;
    const isSensor = !["balance", "computed"].includes(subject.kind);
    for (const each of this.faults) each.disabled = !isSensor;
    this.leak.disabled = subject.kind !== "balance";
  }

  async #inject(action) {
    this.onSelect(this.subject); // so that the page stays with it
    try {
      const { done } = await ask(
        "demo/inject",
        { action, at: this.subject.name },
        { method: "POST" },
      );
      fill(this.said, `Now ${done}.`);
    } catch (error) {
      fill(this.said, explain(error));
    }
    this.said.title = this.said.textContent;
  }
}
