// Each limit as a line: every system's interval against it, and the objective against the estimate.

const MOST_LIMIT_ROWS = 60;
const objective = unpacked(run.objective.values);

// The axis fits the systems near the limit. An overloaded one can be a thousand times as far off.
function limitRange({ target, tolerance, isShare }, means, halves) {
  const reach = systems
    .map((_, i) => Math.abs(means[i] - target) + (Number.isFinite(halves[i]) ? halves[i] : 0))
    .filter(Number.isFinite)
    .sort((a, b) => a - b);
  const far = Math.max(3 * tolerance, Math.min(reach.at(-1) ?? 0, 30 * (reach[0] ?? 0)));
  const clamp = (value) => Math.max(target - far, Math.min(target + far, value));
  const ends = [...means].flatMap((mean, i) => {
    const half = Number.isFinite(halves[i]) ? halves[i] : 0;
    return Number.isNaN(mean) ? [] : [clamp(mean - half), clamp(mean + half)];
  });
  const [low, high] = padded(Math.min(target - 2 * tolerance, ...ends), Math.max(target + 2 * tolerance, ...ends));
  return isShare ? [Math.max(0, low), Math.min(100, high)] : [low, high];
}

// Draw the limit and its tolerance, and return a function that marks a system at a height.
function limitAxis(node, limit, left, right, bottom) {
  const [means, halves] = [unpacked(limit.means), unpacked(limit.halves)];
  const [low, high] = limitRange(limit, means, halves);
  const x = scale(low, high, left, right);
  const at = (value) => x(Math.max(low, Math.min(high, value)));
  const [from, to] = [at(limit.target - limit.tolerance), at(limit.target + limit.tolerance)];
  const middle = { "text-anchor": "middle" };
  node.append(
    svg("rect", { class: "region", x: from, width: to - from, y: 16, height: bottom - 16 }),
    svg("line", { class: "edge limit", x1: x(limit.target), x2: x(limit.target), y1: 16, y2: bottom }),
    svg("line", { class: "zero", x1: left, x2: right, y1: bottom, y2: bottom }),
    svg("text", { x: x(limit.target), y: 11, ...middle }, limit.sign > 0 ? "misses | meets" : "meets | misses"),
    ...x.ticks(Math.max(2, Math.min(5, Math.floor((right - left) / 45)))).map(([value, text]) =>
      svg("text", { x: x(value), y: bottom + 15, ...middle }, limit.isShare ? `${text}%` : text),
    ),
  );
  return (i, y) => {
    if (Number.isNaN(means[i])) return;
    const colour = systems[i].dropped ? "#5b6570" : systems[0].colour;
    const half = Number.isFinite(halves[i]) ? halves[i] : 0;
    const arrow = means[i] < low ? "◂" : means[i] > high ? "▸" : "";
    const point = arrow
      ? svg("text", { x: at(means[i]), y: y + 4, ...middle }, arrow)
      : svg("circle", { cx: x(means[i]), cy: y, r: 3.5, fill: colour });
    const [least, most] = limit.isShare ? [0, 100] : [-Infinity, Infinity];
    const ends = [Math.max(means[i] - half, least), Math.min(means[i] + half, most)];
    const bar = { x1: at(ends[0]), x2: at(ends[1]), y1: y, y2: y };
    const line = svg("line", { ...bar, stroke: colour, "stroke-width": 2 });
    node.append(svg("g", { class: "mark" }, svg("title", {}, `${systems[i].name}: ${limit.figures[i]}`), line, point));
  };
}

function drawIntervals(node, limit) {
  const shown = systems.slice(0, MOST_LIMIT_ROWS);
  const names = shown.map(({ name }) => shortened(name, Math.floor(node.clientWidth / 18)));
  const [left, bottom] = [14 + 6.6 * Math.max(...names.map((name) => name.length)), 26 + 18 * shown.length];
  node.style.height = `${bottom + 22}px`;
  const mark = limitAxis(node, limit, left, node.clientWidth - 115, bottom);
  names.forEach((name, i) => {
    const y = 30 + 18 * i;
    const kind = systems[i].dropped ? "" : "name";
    node.append(
      svg("text", { class: kind, x: 0, y: y + 4 }, name),
      svg("text", { class: kind, x: node.clientWidth, y: y + 4, "text-anchor": "end" }, limit.figures[i]),
    );
    mark(i, y);
  });
}

function drawTradeOff(node, limit) {
  const bottom = node.clientHeight - 22;
  const values = [...objective].filter(Number.isFinite);
  if (!values.length) return;
  const y = scale(...padded(Math.min(...values), Math.max(...values)), bottom, 16);
  const ticks = y.ticks(6);
  const [left, right] = [16 + 7 * Math.max(2, ...ticks.map(([, text]) => text.length)), node.clientWidth - 20];
  for (const [value, text] of ticks) {
    node.append(
      svg("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { x: left - 10, y: y(value) + 4, "text-anchor": "end" }, text),
    );
  }
  const mark = limitAxis(node, limit, left, right, bottom);
  [...systems.keys()].reverse().forEach((i) => Number.isFinite(objective[i]) && mark(i, y(objective[i])));
}

function drawLimits() {
  byId("limits").replaceChildren();
  byId("limits").classList.toggle("alone", run.objective.isKnown && run.limits.length === 1);
  for (const limit of run.limits) {
    const panel = (title, caption, draw) => {
      const node = svg("svg", { role: "img", "aria-label": title, style: "width: 100%; height: 300px" });
      const text = html("p", { class: "caption" }, caption);
      byId("limits").append(html("section", {}, html("h2", {}, title), node, text));
      draw(node, limit);
    };
    const band = "The band is the tolerance. An arrow marks a system that is off the scale.";
    panel(`Limit: ${limit.title}`, band, drawIntervals);
    const point = "Each point is a system, as it stood when it was last simulated.";
    if (!run.objective.isKnown) panel(`The ${run.objective.name} against that limit`, point, drawTradeOff);
  }
}
