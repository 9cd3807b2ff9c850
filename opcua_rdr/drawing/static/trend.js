// Raw against reconciled, with the uncertainty band, and with each abnormal stretch shaded.

import { cssValue, fill, html } from "./dom.js";
import { figure, fixed } from "./format.js";
import { isAbnormal, severity, stateLabel } from "./states.js";

const CURVES = ["raw", "reconciled", "band"];
const WILDEST = 60; // a reading further off than so many heights of the band is drawn at the edge

export class Trend {
  constructor(element, clock) {
    this.clock = clock;
    this.canvas = html("div", { class: "trend-canvas", role: "img" });
    this.key = html("div", { class: "trend-key" });
    this.readout = html("div", { class: "trend-readout" });
    element.classList.add("trend");
    element.replaceChildren(this.canvas, html("footer", {}, this.key, this.readout));
    this.chart = new uPlot(this.#options(), [[], []], this.canvas);
    new ResizeObserver(([{ contentRect }]) => {
      if (contentRect.width) this.chart.setSize(contentRect);
    }).observe(this.canvas);
  }

  /** `bins` are as the API gives them, with times in seconds. */
  show(subject, bins) {
    const isZoomed = subject === this.subject && this.zoomed;
    const { min, max } = this.chart.scales.x;
    Object.assign(this, { subject, bins, stretches: abnormalStretches(bins) });
    this.times = bins.start.map((start, bin) => (start + bins.end[bin]) / 2);
    this.names = subject.kind === "balance" ? ["before", "after"] : ["raw", "reconciled"];
    const has = (curve) => bins[`${curve}_min`].some(Number.isFinite);
    const entry = (name, at) => has(CURVES[at]) && html("span", { class: CURVES[at] }, name);
    fill(this.key, [...this.names, "95% band"].map(entry));
    this.key.classList.toggle("binned", bins.samples_per_bin > 1);
    this.canvas.classList.toggle("empty", !this.times.length);
    const shaded = new Set(this.stretches.map(({ state }) => state));
    const label = `Trend of ${subject.name}. Shaded: ${[...shaded].join(", ") || "nothing"}.`;
    this.canvas.setAttribute("aria-label", label);
    // uPlot draws the axes, zooms and follows the pointer; the curves are ours.
    this.chart.setData([this.times, this.times.map(() => 0)]);
    if (isZoomed) this.chart.setScale("x", { min, max });
  }

  get zoomed() {
    const { min, max } = this.chart.scales.x;
    return min > this.times[0] || max < this.times.at(-1);
  }

  #options() {
    const axis = {
      stroke: cssValue("--dim"),
      font: `11px ${cssValue("--font")}`,
      grid: { stroke: cssValue("--grid"), width: 1 },
      ticks: { show: false },
    };
    const inUtc = (seconds) => uPlot.tzDate(new Date(1000 * seconds), "Etc/UTC");
    return {
      width: 100,
      height: 100,
      padding: [6, 14, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false } },
      ...(this.clock.utc && { tzDate: inUtc }),
      series: [{}, { paths: () => null, points: { show: false } }],
      scales: {
        x: {
          range: (_, min, max) => (min === null || max > min ? [min, max] : [min - 1, max + 1]),
        },
        y: { range: () => this.#range() },
      },
      axes: [
        {
          ...axis,
          size: 36,
          space: 70,
          values: (_chart, ticks, _axis, _space, step) => this.#times(ticks, step),
        },
        {
          ...axis,
          size: (_, labels) =>
            14 + 6.5 * Math.max(4, ...(labels ?? []).map(({ length }) => length)),
          space: 32,
          values: (_chart, ticks, _axis, _space, step) => tickFigures(ticks, step),
        },
      ],
      hooks: {
        drawAxes: [() => this.#paint()],
        setCursor: [({ cursor }) => fill(this.readout, this.#describe(cursor.idx))],
      },
    };
  }

  #times(ticks, step) {
    let lastDate;
    return ticks.map((tick) => {
      const [date, time] = this.clock.stamp(tick).split(" ");
      if (step >= 86400) return date.slice(0, step >= 28 * 86400 ? 7 : 10);
      const isNewDay = date !== lastDate;
      lastDate = date;
      return (step < 60 ? time : time.slice(0, 5)) + (isNewDay ? `\n${date}` : "");
    });
  }

  #range() {
    const [first = 0, last = 0] = this.chart?.series[0].idxs ?? [];
    const extent = (...curves) => {
      const names = curves.flatMap((curve) => [`${curve}_min`, `${curve}_max`]);
      const values = names.flatMap((name) => this.bins?.[name].slice(first, last + 1) ?? []);
      const known = values.filter(Number.isFinite);
      return [Math.min(...known), Math.max(...known)];
    };
    let [low, high] = extent(...CURVES);
    if (low > high) return [0, 1];
    const [floor, ceiling] = extent("band");
    if (ceiling > floor) {
      const reach = WILDEST * (ceiling - floor);
      [low, high] = [Math.max(low, floor - reach), Math.min(high, ceiling + reach)];
    }
    const height = Math.max(high - low, 1e-5 * Math.abs(high)) || 1;
    return [low - 0.05 * height, high + 0.16 * height]; // with room for the stretches' names
  }

  #describe(bin) {
    if (bin == null || !this.bins?.status[bin]) return "";
    const { bins } = this;
    const values = this.names.map((name, at) => {
      const ends = ["min", "max"].map((end) => bins[`${CURVES[at]}_${end}`][bin]);
      const shown = new Set(ends.map((value) => figure(value, { digits: 5 })));
      return `${name} ${[...shown].join(" to ")}`;
    });
    return [this.clock.stamp(bins.start[bin]), ...values, bins.status[bin]].join(" · ");
  }

  #paint() {
    if (!this.times?.length) return;
    const { ctx, bbox } = this.chart;
    const onCanvas = (value, scale) => this.chart.valToPos(value, scale, true);
    const within = (y) => Math.max(bbox.top, Math.min(bbox.top + bbox.height, y));
    const place = {
      x: (time) => onCanvas(time, "x"),
      y: (value) => within(onCanvas(value, "y")),
      pixel: uPlot.pxRatio,
    };
    const runsOf = (curve) => unbrokenRuns(this.bins, curve, this.times, place);
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    Object.assign(ctx, { lineCap: "round", lineJoin: "round" });
    paintStretches(ctx, bbox, this.stretches, place);
    const isBinned = this.bins.samples_per_bin > 1;
    // Many readings in a bin would hide the band, and a band would hide single ones.
    if (isBinned) paintMarks(ctx, runsOf("raw").flat(), cssValue("--raw-range"), 1.5 * place.pixel);
    paintRibbons(ctx, runsOf("band"), cssValue(isBinned ? "--band-on-raw" : "--band"), 0);
    if (!isBinned) paintMarks(ctx, runsOf("raw").flat(), cssValue("--raw"), 2.6 * place.pixel);
    paintRibbons(ctx, runsOf("reconciled"), cssValue("--ink"), 1.5 * place.pixel);
    ctx.restore();
  }
}

/** Each reaches halfway to the bins beside it, unless a gap in time lies between. */
export function abnormalStretches({ status, start, end, after_gap }) {
  const joins = (bin) => bin > 0 && bin < status.length && !after_gap[bin];
  const border = (bin) => (end[bin - 1] + start[bin]) / 2;
  const stretches = [];
  status.forEach((state, bin) => {
    if (!isAbnormal(state)) return;
    if (!joins(bin) || status[bin - 1] !== state) {
      stretches.push({ state, from: joins(bin) ? border(bin) : start[bin] });
    }
    stretches.at(-1).to = joins(bin + 1) ? border(bin + 1) : end[bin];
  });
  return stretches;
}

/** A curve's bins on the canvas, split wherever a value is unknown or time has a gap. */
function unbrokenRuns(bins, curve, times, { x, y }) {
  const [lows, highs] = [bins[`${curve}_min`], bins[`${curve}_max`]];
  const runs = [];
  times.forEach((time, bin) => {
    if (!Number.isFinite(lows[bin])) return;
    if (bins.after_gap[bin] || !Number.isFinite(lows[bin - 1])) runs.push([]);
    runs.at(-1).push({ x: x(time), low: y(lows[bin]), high: y(highs[bin]) });
  });
  return runs;
}

function paintMarks(ctx, marks, colour, width) {
  ctx.beginPath();
  for (const { x, low, high } of marks) {
    ctx.moveTo(x, low + 0.01); // a line of no length would get no dot
    ctx.lineTo(x, high);
  }
  Object.assign(ctx, { strokeStyle: colour, lineWidth: width }).stroke();
}

function paintRibbons(ctx, runs, colour, outline) {
  ctx.beginPath();
  for (const run of runs) {
    ctx.moveTo(run[0].x - 0.01, run[0].high);
    for (const { x, high } of run) ctx.lineTo(x, high);
    for (const { x, low } of [...run].reverse()) ctx.lineTo(x, low);
  }
  Object.assign(ctx, { fillStyle: colour, strokeStyle: colour, lineWidth: outline }).fill();
  if (outline) ctx.stroke();
}

/** The longest stretches are named first, and a name gives way to the left, or is left out. */
function paintStretches(ctx, bbox, stretches, { x, pixel }) {
  const edge = bbox.left + bbox.width;
  const visible = stretches
    .map(({ state, from, to }) => ({ state, left: Math.max(bbox.left, x(from)), right: x(to) }))
    .filter(({ left, right }) => right >= bbox.left && left <= edge)
    .sort((a, b) => b.right - b.left - (a.right - a.left));
  for (const { state, left, right } of visible) {
    ctx.fillStyle = cssValue(`--${severity(state)}-shade`);
    ctx.fillRect(left, bbox.top, Math.max(right - left, 2 * pixel), bbox.height);
  }
  const font = `600 ${11 * pixel}px ${cssValue("--font")}`;
  Object.assign(ctx, { font, textAlign: "left", textBaseline: "top" });
  const taken = [];
  for (const { state, left, right } of visible) {
    const { width } = ctx.measureText(`${stateLabel(state)}  `);
    const isFree = (at) => taken.every(([start, end]) => at >= end || at + width <= start);
    const from = [Math.min(left + 3 * pixel, edge - width), right - width]
      .filter((at) => at >= bbox.left)
      .find(isFree);
    if (from === undefined) continue;
    taken.push([from, from + width]);
    ctx.fillStyle = cssValue(`--${severity(state)}-ink`);
    ctx.fillText(stateLabel(state), from, bbox.top + 3 * pixel);
  }
}

function tickFigures(ticks, step) {
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const isQuarter = step < 10 && step.toExponential(1).startsWith("2.5");
  const isPlain = decimals < 7 && step < 1e9;
  return ticks.map((tick) => (isPlain ? fixed(tick, decimals + isQuarter) : figure(tick)));
}
