// The plant as a drawing, with a tag for each sensor and balance.

import { button, cssValue, fill, html, svg } from "./dom.js";
import { figure, fixed } from "./format.js";
import { layOut } from "./layout.js";
import { Network } from "./network.js";
import { gravity, severity, stateLabel } from "./states.js";

const TAG_HEIGHT = 19;
const TAG_PADDING = 5;
const LONGEST_NAME = 22;
const MOST_LOOSE = 48;
const SCALES = { least: 0.45, most: 1.25, step: 1.25 }; // of the first view: smaller is illegible
const STATES_NOTE = "Each box is a state of the model, and an arrow points to one that it moves.";
const PARTIAL_NOTE = "This plant is large, so only the part around the selection is drawn.";

const ruler = document.createElement("canvas").getContext("2d");

export class Flowsheet {
  /** `figures` has `stateOf(subject)`, and `figureOf(point)`, which is shown while that is normal. */
  constructor(element, plant, figures, onSelect) {
    Object.assign(this, { figures, onSelect, network: new Network(plant), tags: [], zoom: 1 });
    this.frame = html("div", { class: "sheet-frame" });
    this.tray = html("div", { class: "tray" });
    const notes = [plant.states.length && STATES_NOTE, this.network.isLarge && PARTIAL_NOTE];
    const zoom = html(
      "div",
      { class: "zoom" },
      button("+", () => this.#zoomBy(SCALES.step), { "aria-label": "Zoom in" }),
      button("−", () => this.#zoomBy(1 / SCALES.step), { "aria-label": "Zoom out" }),
    );
    const hasDrawing = this.network.nodes.length > 0;
    fill(element, hasDrawing && html("div", { class: "sheet" }, this.frame, zoom));
    element.append(this.tray, html("p", { class: "note" }, notes.filter(Boolean).join(" ")));
    if (!hasDrawing) return;
    panByDragging(this.frame);
    this.#draw();
    new ResizeObserver(() => this.#scale()).observe(this.frame.parentElement);
  }

  select(subject) {
    this.selected = subject;
    const tagOf = () => this.tags.find((tag) => tag.subject === subject);
    if (!tagOf() && this.network.carriers.has(subject)) this.#draw();
    this.update();
    if (tagOf()) this.#reveal(tagOf().group);
  }

  update() {
    for (const { subject, group, value } of this.tags) {
      const { classes, text } = this.#appearance(subject);
      group.setAttribute("class", classes);
      fill(value, text);
    }
    this.#fillTray();
  }

  #appearance(subject) {
    const state = this.figures.stateOf(subject);
    const value = subject.kind === "balance" ? "" : figure(this.figures.figureOf(subject));
    const selected = subject === this.selected ? " selected" : "";
    return {
      classes: `tag ${subject.kind} ${severity(state)}${selected}`,
      text: gravity(state) ? stateLabel(state) : value,
    };
  }

  #draw() {
    const shown = this.network.around(this.selected);
    this.tags = [];
    ruler.font = `600 12px ${cssValue("--font")}`;
    this.sizes = new Map([...shown.nodes, ...shown.links].map((each) => [each, stackSize(each)]));
    this.layout = layOut(shown, (each) => this.sizes.get(each), this.frame.getBoundingClientRect());
    const parts = this.layout.parts.map(({ x, y, nodes, links }) =>
      svg(
        "g",
        { transform: `translate(${x} ${y})` },
        links.map(({ link, route }) => pipe(route, link.arrows)),
        links.map(({ link, box }) => box && this.#stack(link, box)),
        nodes.map(({ node, box }) => [casing(box), this.#stack(node, box)]),
      ),
    );
    const viewBox = `0 0 ${this.layout.width} ${this.layout.height}`;
    this.drawing = svg("svg", { viewBox, "aria-label": "Flowsheet" }, arrowHead(), parts);
    this.frame.replaceChildren(this.drawing);
    this.frame.parentElement.style.setProperty("--drawn", `${SCALES.most * this.layout.height}px`);
    this.#scale();
  }

  #stack(carrier, { x, y }) {
    const { width, height } = this.sizes.get(carrier);
    return svg(
      "g",
      { transform: `translate(${x - width / 2} ${y - height / 2})` },
      carrier.carries.map((subject, row) => this.#tag(subject, row * TAG_HEIGHT, width)),
    );
  }

  #tag(subject, top, width) {
    const y = TAG_HEIGHT - 5.5;
    const value = svg("text", { class: "value", x: width - TAG_PADDING, y });
    const group = svg(
      "g",
      {
        transform: `translate(0 ${top})`,
        role: "button",
        tabindex: 0,
        onclick: () => this.onSelect(subject),
        onkeydown: ({ key }) => key === "Enter" && this.onSelect(subject),
      },
      svg("title", {}, tooltip(subject)),
      svg("rect", { width, height: TAG_HEIGHT }),
      svg("text", { class: "name", x: TAG_PADDING, y }, shortName(subject)),
      value,
    );
    this.tags.push({ subject, group, value });
    return group;
  }

  /** What has no place in the drawing. If that is much, the abnormal come first. */
  #fillTray() {
    const { loose, nodes } = this.network;
    const urgency = (subject) => gravity(this.figures.stateOf(subject));
    const rest = loose.length - MOST_LOOSE;
    const shown = rest > 0 ? [...loose].sort((a, b) => urgency(b) - urgency(a)) : loose;
    this.trayed = shown.slice(0, MOST_LOOSE);
    if (this.tray.childElementCount === 0 && loose.length) {
      const chip = (_, at) => button("", () => this.onSelect(this.trayed[at]));
      this.chips = this.trayed.map(chip);
      const caption = nodes.length ? "Not in the drawing" : "The model has no balances to draw";
      const more = rest > 0 ? `and ${fixed(rest)} more` : "";
      this.tray.append(html("small", {}, caption), ...this.chips, html("small", {}, more));
    }
    this.trayed.forEach((subject, at) => {
      const { classes, text } = this.#appearance(subject);
      Object.assign(this.chips[at], { className: classes, title: tooltip(subject) });
      const name = html("span", { class: "name" }, shortName(subject));
      fill(this.chips[at], name, html("span", { class: "value" }, text));
    });
  }

  #scale() {
    const { width, height } = this.layout;
    const room = this.frame.parentElement.getBoundingClientRect();
    const fit = Math.min((room.width - 2) / width, (room.height - 2) / height, SCALES.most);
    const scale = this.zoom * Math.max(fit, SCALES.least);
    this.drawing.setAttribute("width", Math.floor(scale * width));
    this.drawing.setAttribute("height", Math.floor(scale * height));
  }

  #zoomBy(factor) {
    const { frame } = this;
    const [x, y] = [frame.clientWidth / 2, frame.clientHeight / 2];
    const [left, top] = [(frame.scrollLeft + x) * factor - x, (frame.scrollTop + y) * factor - y];
    this.zoom = Math.min(4, Math.max(0.25, this.zoom * factor));
    this.#scale();
    frame.scrollTo(left, top);
  }

  /** `scrollIntoView` would move the page too. */
  #reveal(group) {
    const [tag, view] = [group.getBoundingClientRect(), this.frame.getBoundingClientRect()];
    const inView =
      tag.left >= view.left &&
      tag.right <= view.right &&
      tag.top >= view.top &&
      tag.bottom <= view.bottom;
    if (inView) return;
    const middle = (box) => [box.left + box.width / 2, box.top + box.height / 2];
    const [[x, y], [toX, toY]] = [middle(tag), middle(view)];
    this.frame.scrollBy(x - toX, y - toY);
  }
}

/** A tag has room for any state's word, so that nothing moves when the state changes. */
function stackSize({ carries }) {
  const widths = carries.map((subject) => {
    const longest = stateLabel(subject.kind === "balance" ? "imbalance" : "suspect");
    return ruler.measureText(`${shortName(subject)}  ${longest}`).width + 2 * TAG_PADDING;
  });
  return { width: Math.ceil(Math.max(0, ...widths)), height: carries.length * TAG_HEIGHT };
}

function shortName({ name }) {
  const half = LONGEST_NAME / 2;
  return name.length > LONGEST_NAME ? `${name.slice(0, half - 1)}…${name.slice(-half)}` : name;
}

function tooltip({ name, description, unit }) {
  return [name, description, unit].filter(Boolean).join(" · ");
}

function casing({ x, y, width, height }) {
  return svg("rect", { class: "unit", x: x - width / 2, y: y - height / 2, width, height });
}

/** A line along the route, with its corners rounded. */
function pipe(route, arrows) {
  const at = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;
  const towards = (from, to) => {
    const share = Math.min(0.5, 4 / (Math.hypot(to.x - from.x, to.y - from.y) || 1));
    return at({ x: from.x + share * (to.x - from.x), y: from.y + share * (to.y - from.y) });
  };
  const corners = route.slice(1, -1).map((corner, before) => {
    const [entry, exit] = [route[before], route[before + 2]].map((each) => towards(corner, each));
    return `L${entry}Q${at(corner)} ${exit}`;
  });
  const d = `M${at(route[0])}${corners.join("")}L${at(route.at(-1))}`;
  const markers = Object.fromEntries(arrows.map((end) => [`marker-${end}`, "url(#arrow)"]));
  return svg("path", { class: "pipe", d, ...markers });
}

function arrowHead() {
  const place = { viewBox: "0 0 8 8", refX: 8.5, refY: 4, orient: "auto-start-reverse" };
  const size = { markerWidth: 7, markerHeight: 7, markerUnits: "userSpaceOnUse" };
  return svg("marker", { id: "arrow", ...place, ...size }, svg("path", { d: "M0 0L8 4L0 8z" }));
}

function panByDragging(frame) {
  frame.onpointermove = ({ buttons, pointerType, movementX, movementY }) => {
    if (buttons === 1 && pointerType === "mouse") frame.scrollBy(-movementX, -movementY);
  };
}
