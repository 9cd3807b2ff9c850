// Pipes at right angles, as on a plant's own drawings. They run straight down through each rank of
// boxes, and sideways only between ranks, where each has a track of its own.

import { grouped } from "./plant.js";

export const PORT_SPACING = 9;
const TRACK_SPACING = 5;
const CLEARANCE = 10; // between a rank and the nearest track: room for an arrow's head
const MARGIN = 4;

/**
 * Each pipe has the boxes `from` and `to`, and dagre's `edge`, with a point in each rank between.
 * Moves the boxes' ranks as close together as the tracks allow, and returns a sheet for `fold`.
 */
export function routePipes(boxes, pipes) {
  const paths = pipes.map(({ from, to, edge }) => [
    { x: from.x, y: from.y, box: from },
    ...edge.points.slice(1, -1).map(({ x, y }) => ({ x, y })),
    { x: to.x, y: to.y, box: to },
  ]);
  placePorts(paths);
  const steps = paths.map((path) =>
    path.slice(1).map((stop, at) => {
      const [upper, lower] = [path[at], stop].sort((a, b) => a.y - b.y);
      return { upper, lower, from: path[at], to: stop };
    }),
  );
  const { height, seams } = spaceRanks(boxes, paths.flat(), steps.flat());
  const routes = steps.map(corners);
  const length = steps.flat().reduce((sum, { from, to }) => sum + Math.abs(to.x - from.x) + 20, 0);
  return { boxes, routes, seams, height, length };
}

/** A pipe meets its box as near as it can to where it is heading, and apart from the others. */
function placePorts(paths) {
  const ends = paths.flatMap((path) => [
    { stop: path[0], next: path[1] },
    { stop: path.at(-1), next: path.at(-2) },
  ]);
  for (const [box, all] of grouped(ends, ({ stop }) => [stop.box])) {
    for (const side of grouped(all, ({ stop, next }) => [next.y > stop.y]).values()) {
      const reach = Math.max(box.width / 2 - PORT_SPACING, ((side.length - 1) * PORT_SPACING) / 2);
      let least = box.x - reach;
      side.sort((a, b) => a.next.x - b.next.x);
      side.forEach(({ stop, next }, at) => {
        const most = box.x + reach - (side.length - 1 - at) * PORT_SPACING;
        stop.x = Math.max(least, Math.min(most, next.x));
        least = stop.x + PORT_SPACING;
      });
    }
  }
}

/** Gives each box and stop its final `y`, and each sideways step its `level`. */
function spaceRanks(boxes, stops, steps) {
  const ranks = grouped([...boxes, ...stops], ({ y }) => [y]);
  const stepsBelow = grouped(steps, ({ upper }) => [upper.y]);
  const seams = [];
  let top = MARGIN;
  for (const [y, members] of [...ranks].sort(([a], [b]) => a - b)) {
    const thickness = Math.max(...members.map(({ height = 0 }) => height));
    for (const member of members) member.y = top + thickness / 2;
    top += thickness;
    if (!stepsBelow.has(y)) continue;
    seams.push(top + 1);
    const sideways = stepsBelow
      .get(y)
      .filter(({ upper, lower }) => Math.abs(upper.x - lower.x) > 0.5);
    const tracks = assignTracks(sideways);
    for (const step of sideways) step.level = top + CLEARANCE + step.track * TRACK_SPACING;
    top += tracks ? 2 * CLEARANCE + (tracks - 1) * TRACK_SPACING : CLEARANCE + 2;
  }
  return { height: top + MARGIN, seams };
}

/** Of pipes that turn the same way, the one furthest that way turns first, so they do not cross. */
function assignTracks(steps) {
  const way = ({ upper, lower }) => Math.sign(lower.x - upper.x);
  const span = ({ upper, lower }) => [Math.min(upper.x, lower.x), Math.max(upper.x, lower.x)];
  const overlap = (a, b) => span(a)[0] < span(b)[1] + 4 && span(b)[0] < span(a)[1] + 4;
  steps.sort((a, b) => way(a) - way(b) || way(a) * (b.upper.x - a.upper.x));
  steps.forEach((step, at) => {
    const above = steps.slice(0, at).filter((other) => overlap(step, other));
    step.track = 1 + Math.max(-1, ...above.map(({ track }) => track));
  });
  return 1 + Math.max(-1, ...steps.map(({ track }) => track));
}

function corners(steps) {
  const atEdge = (stop, next) => ({
    x: stop.x,
    y: stop.y + (Math.sign(next.y - stop.y) * stop.box.height) / 2,
  });
  const turns = steps
    .filter(({ level }) => level !== undefined)
    .flatMap(({ from, to, level }) => [from, to].map(({ x }) => ({ x, y: level })));
  const [first, last] = [steps[0], steps.at(-1)];
  return [atEdge(first.from, first.to), ...turns, atEdge(last.to, last.from)];
}
