// A long plant is cut into columns, as a newspaper's text is. Its pipes run on from the foot of
// one column to the head of the next.

const LANE = 6; // between pipes that run on together
const GUTTER = 14;

/**
 * `sheet` has `boxes`, `routes`, a `height`, and the `seams` at which every pipe runs straight.
 * Returns its size and routes in at most so many `columns`, and `moved`, which places a box.
 */
export function fold({ boxes, routes, seams, height }, columns) {
  const cuts = chooseCuts(routes, seams, height, columns);
  const columnOf = ({ y }) => cuts.filter((cut) => cut.y <= y).length;
  const head = LANE * (1 + Math.max(-1, ...cuts.map(({ xs }) => xs.length + 1)));
  const tops = [0, ...cuts.map(({ y }) => y)];
  let width = 0;
  const shifts = tops.map((top, column) => {
    const inColumn = [...boxes, ...routes.flat()].filter((each) => columnOf(each) === column);
    const xs = [
      ...inColumn.flatMap(({ x, width = 0 }) => [x - width / 2, x + width / 2]),
      ...[cuts[column - 1], cuts[column]].flatMap((cut) => cut?.xs ?? []),
    ];
    const shift = { x: width + GUTTER / 2 - Math.min(...xs), y: head - top };
    shift.gutter = Math.max(...xs) + shift.x + GUTTER;
    width = shift.gutter + LANE * (cuts[column]?.xs.length ?? -1);
    return shift;
  });
  const moved = (point) => {
    const shift = shifts[columnOf(point)];
    return { ...point, x: point.x + shift.x, y: point.y + shift.y };
  };

  // The pipe furthest to the right takes the innermost lane, and so none crosses another.
  function detour(x, column) {
    const [{ y, xs }, here, next] = [cuts[column], shifts[column], shifts[column + 1]];
    const lane = LANE * xs.indexOf(x);
    const [foot, side, top] = [y + here.y + 2 * LANE + lane, here.gutter + lane, LANE / 2 + lane];
    return [
      { x: x + here.x, y: foot },
      { x: side, y: foot },
      { x: side, y: top },
      { x: x + next.x, y: top },
    ];
  }

  function detours(from, to) {
    const [first, last] = [from, to].map(columnOf).sort();
    const points = tops.slice(first, last).flatMap((_, at) => detour(from.x, first + at));
    return from.y < to.y ? points : points.reverse();
  }

  const feet = [...cuts, { y: height, xs: [] }].map(
    ({ y, xs }, column) => y + shifts[column].y + (xs.length && LANE * (xs.length + 2)),
  );
  return {
    width,
    height: Math.max(...feet),
    moved,
    routes: routes.map((route) =>
      route.flatMap((point, at) => [...(at ? detours(route[at - 1], point) : []), moved(point)]),
    ),
  };
}

/** Near to equal shares of the height, and through few pipes. `xs` are those, from the right. */
function chooseCuts(routes, seams, height, columns) {
  const candidates = seams.map((y) => {
    const passing = routes.flatMap((route) =>
      route.filter((point, at) => at + 1 < route.length && point.y < y !== route[at + 1].y < y),
    );
    return { y, xs: passing.map(({ x }) => x).sort((a, b) => b - a) };
  });
  const cuts = Array.from({ length: columns - 1 }, (_, at) => {
    const cost = ({ y, xs }) => Math.abs(y - ((at + 1) * height) / columns) + 25 * xs.length;
    return [...candidates].sort((a, b) => cost(a) - cost(b))[0];
  });
  return [...new Set(cuts)].filter(Boolean).sort((a, b) => a.y - b.y);
}
