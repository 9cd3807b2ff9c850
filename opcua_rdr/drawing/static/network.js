// What a flowsheet shows: nodes, the links between them, and the subjects that each one carries.

import { grouped } from "./plant.js";

const MOST_LINKS = 60; // of a plant that is drawn whole: more cannot be read
const NEARBY_LINKS = 22;
const MOST_CARRIED = 12;

export class Network {
  constructor(plant) {
    const { nodes, links } = plant.states.length ? ofStates(plant) : ofBalances(plant);
    for (const each of [...nodes, ...links]) each.carries = each.carries.slice(0, MOST_CARRIED);
    Object.assign(this, { nodes, links });
    this.linksAt = grouped(links, (link) => [link.from, link.to].filter(Boolean));
    this.carriers = grouped([...nodes, ...links], (each) => each.carries);
    this.loose = [...plant.sensors, ...plant.balances].filter((each) => !this.carriers.has(each));
    this.isLarge = Math.max(links.length, nodes.length) > MOST_LINKS;
  }

  /** The nodes and links to draw: all of them, or in a large plant those nearest to `subject`. */
  around(subject) {
    if (!this.isLarge) return { nodes: this.nodes, links: this.links };
    const [start] = this.carriers.get(subject) ?? this.nodes;
    const isLink = "from" in start;
    const nodes = new Set(isLink ? [start.from, start.to].filter(Boolean) : [start]);
    const links = new Set(isLink ? [start] : []);
    for (const node of nodes) {
      for (const link of this.linksAt.get(node) ?? []) {
        if (links.size >= NEARBY_LINKS) break;
        links.add(link);
        for (const end of [link.from, link.to]) if (end) nodes.add(end);
      }
    }
    return { nodes: [...nodes], links: [...links] };
  }
}

function ofBalances(plant) {
  const streamSensors = grouped(plant.sensors, ({ variable }) => [streamOf(variable)]);
  const flows = new Set(plant.balances.flatMap((balance) => [...balance.in, ...balance.out]));
  const links = new Map();

  function linkOf(flow) {
    if (!links.has(flow)) {
      const beside = flow.endsWith(".flow") ? (streamSensors.get(streamOf(flow)) ?? []) : [];
      const others = beside.filter(({ variable }) => !flows.has(variable));
      const carries = [...plant.pointsOf(flow), ...others];
      links.set(flow, { from: null, to: null, carries, arrows: ["end"] });
    }
    return links.get(flow);
  }

  const nodes = withoutEnvelopes(plant.balances).map((balance) => {
    const held = [balance.inventory, balance.pressure].flatMap((name) => plant.pointsOf(name));
    const node = { carries: [balance, ...held] };
    for (const flow of balance.in) linkOf(flow).to = node;
    for (const flow of balance.out) linkOf(flow).from = node;
    return node;
  });
  return { nodes, links: [...links.values()] };
}

function streamOf(variable) {
  return variable.slice(0, variable.lastIndexOf(".") + 1);
}

/** A flow enters one unit only. A balance that shares many with others is drawn around them. */
function withoutEnvelopes(balances) {
  const ends = (balance) => [
    ...balance.in.map((flow) => `in ${flow}`),
    ...balance.out.map((flow) => `out ${flow}`),
  ];
  const claims = grouped(balances, ends);
  const rivals = new Map(
    balances.map((each) => [each, new Set(ends(each).flatMap((end) => claims.get(end)))]),
  );
  const kept = new Set();
  for (const balance of [...balances].sort((a, b) => rivals.get(a).size - rivals.get(b).size)) {
    if (![...rivals.get(balance)].some((rival) => kept.has(rival))) kept.add(balance);
  }
  return balances.filter((balance) => kept.has(balance));
}

/** Links run in the model's order, whichever way they act, so that stage 1 is drawn first. */
function ofStates(plant) {
  const places = new Map(plant.states.map(({ name }, place) => [name, place]));
  const nodes = plant.states.map(({ name, shown_by }) => ({
    carries: [name, ...shown_by].flatMap((each) => plant.pointsOf(each)),
  }));
  const links = new Map();
  plant.states.forEach(({ moved_by }, moved) => {
    for (const mover of moved_by.map((name) => places.get(name))) {
      const [first, last] = [Math.min(mover, moved), Math.max(mover, moved)];
      const key = `${first} ${last}`;
      const link = links.get(key) ?? {
        from: nodes[first],
        to: nodes[last],
        carries: [],
        arrows: [],
      };
      link.arrows.push(moved === last ? "end" : "start");
      links.set(key, link);
    }
  });
  return { nodes, links: [...links.values()] };
}
