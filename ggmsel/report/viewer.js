// The network to explore, from the data of explorer.py. Names only ever become text nodes.
{
  const SCALE = 400,
    MOST_DRAWN = 5000,
    LEAST_PIXELS = 10, // of any text on the screen
    LEAST_GAP = 40; // in pixels between nodes, below which their names would cover each other
  // A line of a name holds up to 16 letters, or one longer word.
  const BREAK = String.raw`(?:(?=\s|$)|(?<=[-_/\u3000-\u9fff]))`,
    LINE = new RegExp(String.raw`\S.{0,15}${BREAK}|\S+?${BREAK}`, "gu");
  const byId = id => document.getElementById(id);
  const data = JSON.parse(byId("network").textContent),
    graph = byId("graph");
  const radius = SCALE * data.radius,
    reach = SCALE * 1.1 + 2.5 * radius;

  function shape(parent, tag, attributes = {}, text = "") {
    const made = document.createElementNS(graph.namespaceURI, tag);
    made.textContent = text;
    return parent.appendChild(set(made, attributes));
  }
  function set(element, attributes) {
    for (const name in attributes) element.setAttribute(name, attributes[name]);
    return element;
  }
  const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const count = number => number.toLocaleString("en");

  // Edges lie above the nodes, so one that finds no way around a node is seen to cross it.
  const world = shape(graph, "g");
  const [bandLayer, nodeLayer, edgeLayer, labelLayer] = [0, 1, 2, 3].map(() => shape(world, "g"));
  const legend = shape(graph, "g", { "font-size": 15 });
  const pixelsPerUnit = () => graph.getScreenCTM()?.a || 1;
  set(edgeLayer, { fill: "none" });
  set(bandLayer, { fill: "none", stroke: data.band, "stroke-width": Math.min(0.7 * radius, 18) });
  set(labelLayer, { "text-anchor": "middle", "paint-order": "stroke", "stroke-linejoin": "round" });

  const font = Math.min(0.7 * radius, 17),
    letters = Math.max(...data.labels.map(x => x.length));
  const inside =
    data.labels.every(x => /^[ -\u052f]*$/.test(x)) && 0.6 * font * letters < 2.1 * radius;
  const nodes = data.names.map((name, index) => {
    const [group, fill] = data.groups[data.group[index]],
      [x, y] = data.points[index];
    const node = { name, index, group, home: { x: SCALE * x, y: SCALE * y } };
    node.circle = shape(nodeLayer, "circle", { class: "node", r: radius, fill, stroke: "#444444" });
    node.label = shape(labelLayer, "text");
    const lines = data.labels[index].match(LINE) ?? [];
    for (const [row, line] of lines.entries()) {
      shape(node.label, "tspan", { x: 0, dy: row ? "1.1em" : inside ? "0.35em" : "1em" }, line);
    }
    byId("names").append(Object.assign(document.createElement("option"), { value: name }));
    return node;
  });
  const route = router(nodes, radius);

  const views = data.views.map(view => {
    const edges = view.edges.map(([from, to, probability, value, lower, upper, selected]) => ({
      source: nodes[from],
      target: nodes[to],
      probability,
      value,
      lower,
      upper,
      selected,
      negative: value < 0 || Object.is(value, -0),
    }));
    edges.sort((a, b) => Math.abs(a.value) - Math.abs(b.value));
    byId("view").append(element("option", view.title));
    return { ...view, edges };
  });
  // Groups share a scale of widths, so that they can be compared.
  for (const view of views) {
    const alike = views.filter(x => x.directed === view.directed);
    view.strongest = Math.max(0.01, ...alike.map(x => Math.abs(x.edges.at(-1)?.value ?? 0)));
  }
  set(byId("size"), { max: Math.ceil(100 * Math.max(...views.map(x => x.strongest))) / 100 });
  byId("view").parentNode.hidden = views.length < 2;

  // Until the probability is moved, the edges are those that the fit selected.
  let view = views[0],
    asSelected = true,
    focus = null,
    camera,
    drawn = [],
    passing = [];

  function drawEdge(edge) {
    const share = Math.abs(edge.value) / view.strongest,
      colour = data.signs[+edge.negative];
    const width = Math.min(radius / 4, 8) * (0.12 + share) * (view.directed ? 0.6 : 1);
    if (!edge.group) {
      edge.group = shape(edgeLayer, "g", { class: "edge", stroke: colour });
      set(edge.group, { "stroke-opacity": 0.35 + 0.6 * share, "fill-opacity": 0.35 + 0.6 * share });
      edge.line = shape(edge.group, "path");
      edge.width = width;
      if (edge.negative) set(edge.line, { "stroke-dasharray": `${3 * width + 2} ${width + 1}` });
      if (view.directed) edge.head = shape(edge.group, "polygon", { fill: colour, stroke: "none" });
    }
    const points = (edge.points = route(edge, view.clearance));
    if (view.directed) {
      const [[fromX, fromY], [x, y]] = points.slice(-2),
        length = radius * (0.35 + 0.25 * share);
      const far = Math.hypot(fromX - x, fromY - y) || 1;
      const dx = ((fromX - x) * length) / far,
        dy = ((fromY - y) * length) / far;
      const corners = [0.45, -0.45].map(side => [x + dx + side * dy, y + dy - side * dx]);
      set(edge.head, { points: [[x, y], ...corners].join(" ") });
      points[points.length - 1] = [x + dx, y + dy];
    }
    set(edge.line, { d: pathOf(points) });
  }

  function pathOf(points) {
    const [start, ...rest] = points.map(point => point.map(x => x.toFixed(2)));
    return `M${start}${rest.length > 2 ? "C" : "Q"}${rest.join(" ")}`;
  }

  // A band without a line marks an edge that this network lacks and another has.
  function drawBands() {
    const lines = new Map(drawn.map(x => [`${x.source.index} ${x.target.index}`, x.points]));
    bandLayer.replaceChildren();
    for (const [from, to] of view.differing) {
      const pair = { source: nodes[from], target: nodes[to], beside: [] };
      if (focus && !touches(pair, focus)) continue;
      const points = lines.get(`${from} ${to}`) ?? route(pair, view.clearance);
      shape(bandLayer, "path", { class: "band", d: pathOf(points) });
    }
  }

  function place(node, { x, y }) {
    Object.assign(node, { x, y });
    set(node.circle, { cx: x, cy: y });
    set(node.label, { transform: `translate(${x} ${inside ? y : y + radius})` });
  }

  const touches = (edge, node) => edge.source === node || edge.target === node;
  const otherEnd = (edge, node) => (edge.source === node ? edge.target : edge.source);

  function update(moved = false) {
    const least = +byId("probability").value,
      size = +byId("size").value;
    passing = view.edges.filter(
      x => (asSelected ? x.selected : x.probability >= least) && Math.abs(x.value) >= size,
    );
    drawn = (focus ? passing.filter(x => touches(x, focus)) : passing).slice(-MOST_DRAWN);
    if (moved) for (const { edges } of views) for (const edge of edges) edge.points = null;
    for (const edge of drawn.filter(x => !x.points)) {
      if (view.directed) {
        const own = passing.filter(x => x.source !== x.target && touches(x, edge.source));
        edge.beside = own.map(x => otherEnd(x, edge.source));
        edge.opposed = own.some(x => x.source === edge.target);
      }
      drawEdge(edge);
    }
    edgeLayer.replaceChildren(...drawn.map(x => x.group));
    drawBands();
    byId("probability-value").value = asSelected ? "(as selected)" : least.toFixed(2);
    byId("size-value").value = size.toFixed(2);
    const wrong = passing.reduce((sum, x) => sum + 1 - x.probability, 0) / passing.length;
    const share = wrong < 0.01 ? "under 1%" : `${Math.round(100 * wrong)}%`;
    const cut = drawn.length === MOST_DRAWN ? ` The strongest ${count(MOST_DRAWN)} are drawn.` : "";
    byId("status").textContent = passing.length
      ? `Edges: ${count(passing.length)}. Expect ${share} of them to be false, ${data.caveat}.${cut}`
      : "No edge passes.";
    listNeighbours();
    drawLegend();
    look();
  }

  // Apply the camera. Names too small to read are hidden, except around the chosen variable.
  function look() {
    const { x, y, zoom } = camera,
      near = new Set([focus, ...drawn.flatMap(e => [e.source, e.target])]);
    set(world, { transform: `scale(${zoom}) translate(${x} ${y})` });
    const pixels = zoom * pixelsPerUnit(),
      size = Math.max(font, (LEAST_PIXELS + (focus ? 2 : 0)) / pixels),
      roomy = size === font || (2 * SCALE * pixels) / Math.sqrt(nodes.length) >= LEAST_GAP;
    set(labelLayer, { "font-size": size, stroke: inside && size === font ? "none" : "white" });
    set(labelLayer, { "stroke-width": size / 5, "stroke-opacity": 0.7 });
    set(nodeLayer, { "stroke-width": Math.min(radius / 12, 1) });
    for (const edge of drawn) {
      const width = Math.max(edge.width, focus ? 2 / zoom : 0);
      if (width !== edge.shownWidth) set(edge.line, { "stroke-width": (edge.shownWidth = width) });
    }
    for (const node of nodes) {
      const faded = focus && !near.has(node),
        legible = roomy || (!!focus && !faded);
      const state = `${faded} ${legible} ${node === focus}`;
      if (node.state === state) continue;
      node.state = state;
      set(node.circle, { "fill-opacity": faded ? 0.2 : 1, "stroke-opacity": faded ? 0.2 : 1 });
      set(node.circle, { "stroke-width": node === focus ? radius / 6 : "inherit" });
      set(node.label, { display: legible ? "inline" : "none", "fill-opacity": faded ? 0.3 : 1 });
    }
  }

  function drawLegend() {
    const quantity = view.directed ? "effect on the next value" : "partial correlation";
    const entries = [["positive"], ["negative"], ...data.groups.filter(([label]) => label)];
    // On a narrow screen the legend is enlarged, which leaves it less width to wrap in.
    const screenWidth = graph.clientWidth || Infinity,
      enlarged = Math.max(1, (LEAST_PIXELS * 2.2 * reach) / (15 * screenWidth)),
      room = (2 * reach) / enlarged;
    legend.replaceChildren();
    set(legend, { transform: `translate(${-reach} ${reach}) scale(${enlarged})` });
    shape(legend, "rect", { x: -2 * room, width: 5 * room, height: room, fill: "white" });
    let x = 15,
      y = 20;
    function write(words, indent, gap) {
      const text = shape(legend, "text", {}, words),
        width = indent + text.getComputedTextLength();
      if (x > 15 && x + width > room) [x, y] = [15, y + 24];
      set(text, { x: x + indent, y });
      x += width + gap;
      return x - width - gap;
    }
    if (views.length > 1) write(`${view.title}:`, 0, 6);
    write(`${quantity}, widest at ${view.strongest.toFixed(2)}`, 0, room);
    for (const [index, [label, fill]] of entries.entries()) {
      const left = write(label, 30, 20),
        line = { d: `M${left} ${y - 5}h24`, stroke: data.signs[index], "stroke-width": 3 };
      if (fill) shape(legend, "circle", { cx: left + 16, cy: y - 5, r: 8, fill, stroke: "#444444" });
      else shape(legend, "path", { ...line, "stroke-dasharray": index ? "9 3" : "none" });
    }
    if (view.differing.length) {
      const left = write("probably differs from another network", 30, 20);
      shape(legend, "path", { d: `M${left} ${y - 5}h24`, stroke: data.band, "stroke-width": 12 });
    }
    set(graph, { viewBox: [-reach, -reach, 2 * reach, 2 * reach + enlarged * (y + 12)].join(" ") });
  }

  // An element's box in the units of the picture's viewBox.
  function boundsOf(element) {
    const { left, top, right, bottom } = element.getBoundingClientRect(),
      { a: scale, e, f } = graph.getScreenCTM();
    return [left - e, top - f, right - e, bottom - f].map(x => x / scale);
  }

  // The screen shows more than the viewBox, so the file's grows to hold each node in sight whole.
  function asSvg() {
    const [west, north, east] = boundsOf(graph),
      inSight = ([x0, y0, x1, y1]) => x1 > west && x0 < east && y1 > north && y0 < reach;
    const boxes = nodes
      .filter(node => inSight(boundsOf(node.circle)))
      .flatMap(node => [node.circle, node.label])
      .filter(part => part.getClientRects().length)
      .map(boundsOf);
    const furthest = (side, sign) => sign * Math.max(reach, ...boxes.map(x => sign * x[side] + 4));
    const [left, top, right, bottom] = [-1, -1, 1, 1].map((sign, side) => furthest(side, sign));
    const width = right - left,
      above = view.caution ? 40 : 0,
      height = above + bottom - top + graph.viewBox.baseVal.height - 2 * reach;
    const viewBox = [left, top - above, width, height],
      copy = set(graph.cloneNode(true), { viewBox, width, height });
    const lowered = `translate(0 ${bottom - reach}) ${legend.getAttribute("transform")}`;
    set(copy.lastChild, { transform: lowered });
    const warning = { x: left + 15, y: top - 12, fill: "#a63c00", "font-size": 22 };
    if (view.caution) shape(copy, "text", warning, view.caution);
    for (const name of ["role", "tabindex", "aria-label"]) copy.removeAttribute(name);
    return new XMLSerializer().serializeToString(copy);
  }

  const estimate = x =>
    `${x.value.toFixed(3)} (95%: ${x.lower.toFixed(3)} to ${x.upper.toFixed(3)})\n` +
    `probability ${x.probability.toFixed(3)}`;

  function listNeighbours() {
    if (!focus) {
      return byId("neighbours").replaceChildren(
        element(
          "p",
          "Point at an edge for its interval. Click a variable for its neighbours, or drag it.",
        ),
        element(
          "p",
          "Drag the background, or use the arrow keys, to move the picture. Zoom with the " +
            "buttons, or Ctrl and the wheel. Names that are too small appear as you zoom.",
        ),
        element("p", "A link is direct given the other variables. It need not be a cause."),
      );
    }
    const list = element("ul");
    for (const edge of [...drawn].reverse()) {
      const other = otherEnd(edge, focus),
        item = element("li"),
        button = element("button", other.name);
      button.addEventListener("click", () => choose(other));
      const way = !view.directed ? "" : edge.source === focus ? "to " : "from ";
      item.append(way, button, `\n${estimate(edge)}`);
      list.append(item);
    }
    const heading = element("strong", focus.name);
    byId("neighbours").replaceChildren(
      heading,
      element("div", `Edges: ${count(drawn.length)}`),
      list,
    );
  }

  function choose(node) {
    focus = node;
    const astray = x => Math.abs(x) * camera.zoom > reach - radius;
    if (node && (camera.zoom > 1 || astray(node.x + camera.x) || astray(node.y + camera.y)))
      Object.assign(camera, { x: -node.x, y: -node.y });
    update();
  }

  function show(next) {
    view = next;
    Object.assign(byId("caution"), { textContent: view.caution, hidden: !view.caution });
    set(byId("probability"), { min: view.floor });
    const selected = view.edges.filter(x => x.selected);
    const least = selected.reduce((low, x) => Math.min(low, x.probability), 1);
    if (asSelected)
      byId("probability").value = selected.length ? Math.floor(100 * least) / 100 : 0.5;
    update(true);
  }

  function reset() {
    [asSelected, focus, camera] = [true, null, { x: 0, y: 0, zoom: 1 }];
    [byId("size").value, byId("search").value] = [0, ""];
    for (const node of nodes) place(node, node.home);
    show(views[byId("view").selectedIndex]);
  }

  const pointAt = event =>
    new DOMPoint(event.clientX, event.clientY).matrixTransform(world.getScreenCTM().inverse());

  function zoomBy(factor, { x, y } = { x: -camera.x, y: -camera.y }) {
    const zoom = Math.min(Math.max(camera.zoom * factor, 0.5), 30),
      kept = camera.zoom / zoom;
    camera = { x: (x + camera.x) * kept - x, y: (y + camera.y) * kept - y, zoom };
    look();
  }

  // The nearest edge within a few pixels, since most are too thin to point at exactly.
  function edgeAt({ x, y }) {
    let nearest = null,
      least = 6 / world.getScreenCTM().a;
    for (const edge of drawn) {
      const gap = distanceTo(edge.points, x, y, least);
      if (gap <= least) [nearest, least] = [edge, gap];
    }
    return nearest;
  }
  const nodeAt = ({ x, y }) => nodes.find(node => Math.hypot(node.x - x, node.y - y) <= radius);

  let lit = null,
    grip = null;
  function hover(event) {
    const point = event && pointAt(event),
      node = point && nodeAt(point),
      tip = byId("tip");
    lit?.line.removeAttribute("stroke");
    lit = point && !node ? edgeAt(point) : null;
    tip.hidden = !node && !lit;
    if (tip.hidden) return;
    lit?.line.setAttribute("stroke", "black");
    tip.textContent = node
      ? `${node.name}\n${node.group}`.trim()
      : `${lit.source.name} ${view.directed ? "\u2192" : "\u2014"} ${lit.target.name}\n${estimate(lit)}`;
    const room = document.documentElement.clientWidth - tip.offsetWidth;
    tip.style.left = `${Math.max(Math.min(event.clientX + 14, room), 0)}px`;
    tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight)}px`;
  }

  // The nearest point at which a node is in the picture, and clear of the legend.
  function keptInSight({ clientX, clientY }) {
    const { left, right, top } = graph.getBoundingClientRect(),
      bottom = new DOMPoint(0, reach).matrixTransform(graph.getScreenCTM()).y,
      margin = radius * world.getScreenCTM().a;
    const within = (x, low, high) => Math.min(Math.max(x, low + margin), high - margin);
    return pointAt({ clientX: within(clientX, left, right), clientY: within(clientY, top, bottom) });
  }

  // Two fingers zoom about the point between them, and carry it along.
  const fingers = new Map();
  function pinch(event) {
    const middle = (a, b) =>
      pointAt({ clientX: (a.clientX + b.clientX) / 2, clientY: (a.clientY + b.clientY) / 2 });
    const span = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY) || 1;
    const before = [...fingers.values()],
      after = [...fingers.set(event.pointerId, event).values()],
      held = middle(...before);
    zoomBy(span(...after) / span(...before), held);
    carry(held, middle(...after));
  }

  function carry(from, to) {
    camera.x += to.x - from.x;
    camera.y += to.y - from.y;
    look();
  }

  graph.addEventListener("pointerdown", event => {
    if (event.button) return;
    fingers.set(event.pointerId, event);
    if (fingers.size > 1) {
      if (grip?.moved && grip.node) update(true);
      grip = null;
      return hover(null);
    }
    const point = pointAt(event);
    grip = { node: nodeAt(point), point, x: event.clientX, y: event.clientY, moved: false };
    graph.setPointerCapture(event.pointerId);
  });
  graph.addEventListener("pointermove", event => {
    if (fingers.has(event.pointerId)) {
      if (fingers.size > 1) return pinch(event);
      fingers.set(event.pointerId, event);
    }
    if (!grip) return fingers.size || hover(event);
    grip.moved ||= Math.hypot(event.clientX - grip.x, event.clientY - grip.y) > 3;
    if (!grip.moved) return;
    hover(null);
    if (!grip.node) return carry(grip.point, pointAt(event));
    place(grip.node, keptInSight(event));
    drawn.filter(x => touches(x, grip.node)).forEach(drawEdge);
  });
  for (const ending of ["pointerup", "pointercancel"]) {
    graph.addEventListener(ending, event => {
      fingers.delete(event.pointerId);
      if (grip?.moved && grip.node) update(true);
      else if (grip && !grip.moved && ending === "pointerup") {
        if (grip.node || !edgeAt(grip.point)) choose(grip.node === focus ? null : grip.node);
        hover(event);
      }
      grip = null;
    });
  }
  graph.addEventListener("pointerleave", event => event.pointerType === "touch" || hover(null));
  addEventListener("scroll", () => hover(null), { capture: true, passive: true });
  graph.addEventListener("keydown", event => {
    const step = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[
      event.key
    ];
    const factor = { "+": 1.6, "=": 1.6, "-": 1 / 1.6 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(step || factor)) return;
    event.preventDefault();
    if (factor) return zoomBy(factor);
    camera.x += (step[0] * reach) / (5 * camera.zoom);
    camera.y += (step[1] * reach) / (5 * camera.zoom);
    look();
  });
  graph.addEventListener(
    "wheel",
    event => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      zoomBy(Math.exp(-event.deltaY / 300), pointAt(event));
    },
    { passive: false },
  );

  const on = (id, type, action) => byId(id).addEventListener(type, action);
  on("view", "change", () => show(views[byId("view").selectedIndex]));
  on("probability", "input", () => {
    asSelected = false;
    update(view.directed);
  });
  on("size", "input", () => update(view.directed));
  on("zoom-in", "click", () => {
    if (focus) Object.assign(camera, { x: -focus.x, y: -focus.y });
    zoomBy(1.6);
  });
  on("zoom-out", "click", () => zoomBy(1 / 1.6));
  on("reset", "click", reset);
  on("search", "input", ({ target: { value } }) => {
    const lower = value.trim().toLowerCase();
    const tests = [
      x => x === value,
      x => x.trim() === value.trim(),
      x => x.toLowerCase() === lower,
      x => x.toLowerCase().includes(lower),
    ];
    choose(lower ? tests.map(test => nodes.find(x => test(x.name))).find(Boolean) : null);
    if (lower && !focus)
      byId("neighbours").replaceChildren(element("p", "No variable has that name."));
  });
  on("save", "click", () => {
    const file = new Blob([asSvg()], { type: "image/svg+xml" });
    Object.assign(element("a"), {
      href: URL.createObjectURL(file),
      download: "network.svg",
    }).click();
  });
  reset();
  addEventListener("resize", () => update());
}
