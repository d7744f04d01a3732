// The rule of plot/routes.py, applied anew as nodes move: an edge bends around the nodes that it
// only passes, and stops at the rims of its own two.
function router(nodes, radius) {
  const BENDS = [0],
    STEEPEST = 0.35,
    STIFFNESS = 0.002;
  for (let step = 1; step <= 12; step++) BENDS.push(step / 2, -step / 2);

  function bendOf({ source, target, opposed }, dx, dy, length, clearance) {
    const near = [];
    for (const node of nodes) {
      const x = node.x - source.x,
        y = node.y - source.y;
      const along = (x * dx + y * dy) / length ** 2,
        aside = (x * dy - y * dx) / length;
      const between = along > 0 && along < 1 && Math.abs(aside) < 8 * radius;
      if (between && node !== source && node !== target) near.push([along, aside]);
    }
    let best = 0,
      lowest = Infinity;
    for (const choice of BENDS) {
      const bend = choice * radius;
      let cost = STIFFNESS * Math.abs(choice);
      if (cost >= lowest || Math.abs(bend) > STEEPEST * length) break;
      if (opposed && choice < 0.5) continue;
      for (const [along, aside] of near) {
        const slope = (4 * bend * (1 - 2 * along)) / length;
        const gap = Math.abs(aside - 4 * bend * along * (1 - along)) / Math.sqrt(1 + slope ** 2);
        cost += Math.max(clearance - gap / radius, 0) ** 2;
      }
      if (cost < lowest) [best, lowest] = [bend, cost];
    }
    return best;
  }

  function loop(node, others) {
    const taken = [Math.PI / 2, ...others.map(x => Math.atan2(x.y - node.y, x.x - node.x))];
    const crowding = side => Math.max(...taken.map(angle => Math.cos(side - angle)));
    const sides = Array.from({ length: 12 }, (_, step) => (step * Math.PI) / 6);
    const side = sides.reduce((a, b) => (crowding(b) < crowding(a) ? b : a));
    const at = (turn, far) => [
      node.x + far * radius * Math.cos(side + turn),
      node.y + far * radius * Math.sin(side + turn),
    ];
    return [at(-0.5, 1), at(-0.5, 2.4), at(0.5, 2.4), at(0.5, 1)];
  }

  // The control points of the edge's Bezier curve.
  return (edge, clearance) => {
    const { source, target } = edge;
    if (source === target) return loop(source, edge.beside);
    const dx = target.x - source.x,
      dy = target.y - source.y,
      length = Math.hypot(dx, dy) || 1e-6;
    const bend = bendOf(edge, dx, dy, length, clearance);
    let rim = 0;
    for (let i = 0; i < 3; i++)
      rim = Math.min(radius / Math.hypot(length, 4 * bend * (1 - rim)), 0.5);
    const at = (along, height) => [
      source.x + along * dx + (height * dy) / length,
      source.y + along * dy - (height * dx) / length,
    ];
    const height = 4 * bend * rim * (1 - rim);
    return [at(rim, height), at(0.5, 2 * bend - height), at(1 - rim, height)];
  };
}

// From a point to the curve with these control points, or Infinity if that is clearly too far.
function distanceTo(controls, x, y, farthest) {
  const STEPS = 16;
  const outside = (axis, at) =>
    controls.every(p => p[axis] < at - farthest) || controls.every(p => p[axis] > at + farthest);
  if (outside(0, x) || outside(1, y)) return Infinity;
  const between = (from, to, share) =>
    from.map((start, axis) => start + share * (to[axis] - start));
  const at = (points, share) =>
    points.length === 1
      ? points[0]
      : at(
          points.slice(1).map((to, i) => between(points[i], to, share)),
          share,
        );
  let least = Infinity;
  for (let step = 0; step < STEPS; step++) {
    const [fromX, fromY] = at(controls, step / STEPS),
      [toX, toY] = at(controls, (step + 1) / STEPS);
    const dx = toX - fromX,
      dy = toY - fromY;
    const share = ((x - fromX) * dx + (y - fromY) * dy) / (dx * dx + dy * dy || 1);
    const along = Math.min(Math.max(share, 0), 1);
    least = Math.min(least, Math.hypot(fromX + along * dx - x, fromY + along * dy - y));
  }
  return least;
}
