// Where a network's nodes and links go. dagre sets them in ranks, and `routePipes` joins them.

import { fold } from "./folding.js";
import { PORT_SPACING, routePipes } from "./pipes.js";

const GAP = 22; // between the parts of a plant that no flow joins
const EFFORT = 240; // nodes and links laid out in search of a good drawing, in each direction
const MOST_ATTEMPTS = 8;
const COLUMNS = [1, 2, 3];
const FOLD_GAIN = 1.4; // of scale, for which one more column is worth its detours

/**
 * Returns the size of the whole and its parts, each with a box for every node and link, and a
 * route for every link. `sizeOf` gives the size of what a node or link carries.
 *
 * dagre's result depends much on the order of its input, so several are tried: the best fits
 * `frame` at the largest scale, with the shortest pipes.
 */
export function layOut({ nodes, links }, sizeOf, frame) {
  const parts = connectedParts(nodes, links);
  const attempts = Math.min(MOST_ATTEMPTS, Math.ceil(EFFORT / (links.length + nodes.length)));
  const starts = Array.from({ length: attempts }, (_, attempt) => attempt / attempts);
  const fit = ({ width, height }) => Math.min(frame.width / width, frame.height / height, 1.1);
  const merit = (draft) => fit(draft) / Math.sqrt(1 + draft.length) / FOLD_GAIN ** draft.folds;
  const wholes = [false, true].flatMap((across) => {
    const drafts = (part) => starts.flatMap((start) => draftsOf(part, sizeOf, across, start));
    const laid = parts.map((part) => best(drafts(part), merit));
    return [0.6, 0.8, 1, 1.2, 1.5, 2].map((stretch) => pack(laid, stretch * frame.height));
  });
  return best(wholes, (whole) => fit(whole) / FOLD_GAIN ** whole.folds);
}

function best(candidates, merit) {
  return candidates.reduce((leader, each) => (merit(each) > merit(leader) ? each : leader));
}

function connectedParts(nodes, links) {
  const graph = new dagre.graphlib.Graph();
  const ids = new Map(nodes.map((node, id) => [node, String(id)]));
  for (const id of ids.values()) graph.setNode(id);
  for (const { from, to } of links) if (from && to) graph.setEdge(ids.get(from), ids.get(to));
  return dagre.graphlib.alg.components(graph).map((members) => ({
    nodes: nodes.filter((node) => members.includes(ids.get(node))),
    links: links.filter(({ from, to }) => members.includes(ids.get(from ?? to))),
  }));
}

/** All work is from top to bottom: a drawing that runs `across` is turned before and after. */
function draftsOf(part, sizeOf, across, start) {
  const turned = ({ x, y, width, height }) =>
    across ? { x: y, y: x, width: height, height: width } : { x, y, width, height };
  const [nodes, links] = [part.nodes, part.links].map((items) => rotated(items, start));
  const { units, pipes } = rank(nodes, links, (carrier) => turned(sizeOf(carrier)));
  const sheet = routePipes([...units, ...pipes.map(({ label }) => label).filter(Boolean)], pipes);
  return COLUMNS.map((columns) => {
    const { moved, routes, ...size } = fold(sheet, columns);
    return {
      ...turned(size),
      length: sheet.length,
      folds: columns - 1,
      nodes: nodes.map((node, at) => ({ node, box: turned(moved(units[at])) })),
      links: links.map((link, at) => ({
        link,
        box: pipes[at].label && turned(moved(pipes[at].label)),
        route: routes[at].map(turned),
      })),
    };
  });
}

/** dagre writes its results into the boxes and edges that it is given. */
function rank(nodes, links, sizeOf) {
  const graph = new dagre.graphlib.Graph({ multigraph: true });
  graph.setGraph({ nodesep: 12, edgesep: 12 });
  const units = nodes.map((node, id) => {
    const size = sizeOf(node);
    const ports = links.filter(({ from, to }) => from === node || to === node).length;
    const box = { ...size, width: Math.max(size.width, ports * PORT_SPACING) };
    graph.setNode(`unit ${id}`, box);
    return box;
  });
  const pipes = links.map((link, id) => {
    // A feed or a product has no node at its other end, so its label stands there.
    const terminal = `terminal ${id}`;
    const idOf = (node) => (node ? `unit ${nodes.indexOf(node)}` : terminal);
    const [from, to] = [link.from, link.to].map(idOf);
    const isOpen = from === terminal || to === terminal;
    const box = { ...sizeOf(link), labelpos: "c" };
    const edge = isOpen ? { weight: 3 } : box;
    if (isOpen) graph.setNode(terminal, box);
    graph.setEdge(from, to, edge, `${id}`);
    return {
      edge,
      label: link.carries.length ? box : null,
      from: graph.node(from),
      to: graph.node(to),
    };
  });
  dagre.layout(graph);
  return { units, pipes };
}

function rotated(items, share) {
  const start = Math.floor(share * items.length);
  return [...items.slice(start), ...items.slice(0, start)];
}

/** Set the parts in columns no taller than `room`, the tallest first. */
function pack(parts, room) {
  const placed = [];
  let [x, y, width, height] = [0, 0, 0, 0];
  for (const part of [...parts].sort((a, b) => b.height - a.height)) {
    if (y && y + part.height > room) [x, y] = [width + GAP, 0];
    placed.push({ ...part, x, y });
    width = Math.max(width, x + part.width);
    height = Math.max(height, y + part.height);
    y += part.height + GAP;
  }
  return { width, height, parts: placed, folds: Math.max(...parts.map(({ folds }) => folds)) };
}
