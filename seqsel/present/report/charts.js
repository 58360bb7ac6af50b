// The timeline, the running means and the pair's path.

const { isLog } = run;
const percentAlong = scale(isLog ? stages[0] : 0, stages.at(-1), 0, 100, isLog);

function scale(low, high, from, to, log = false) {
  const bend = log ? Math.log : (value) => value;
  const place = (value) =>
    from + ((to - from) * (bend(value) - bend(low))) / (bend(high) - bend(low) || 1);
  const ticks = (most) => (log ? logTicks(low, high, most) : linearTicks(low, high, most));
  return Object.assign(place, { ticks });
}

function linearTicks(low, high, most) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = unit * [1, 2, 5, 10].find((factor) => (high - low) / (unit * factor) <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: most + 1 }, (_, n) => (first + n) * step)
    .filter((value) => value <= high)
    .map((value) => [value, tickText(value, step)]);
}

function logTicks(low, high, most) {
  const among = (factors) =>
    Array.from({ length: 16 }, (_, power) => factors.map((factor) => factor * 10 ** power))
      .flat()
      .filter((value) => low <= value && value <= high);
  const values = among([1, 3]).length <= most ? among([1, 3]) : among([1]);
  const stride = Math.ceil(values.length / most);
  return values.filter((_, n) => n % stride === 0).map((value) => [value, whole(value)]);
}

const tickText = (value, step) =>
  step >= 1 && Math.abs(value) < 1e15 ? whole(Math.round(value) + 0) : number(value, step);

function padded(low, high) {
  const room = (high - low) * 0.08 || Math.abs(high) * 1e-3 || 1;
  return [low - room, high + room];
}

const stageTicks = (x, width) =>
  x.ticks(Math.max(2, Math.floor(width / 75))).filter(([stage]) => Number.isInteger(stage));

// Clear `node` and draw its axes. What is added to `area` is clipped to them.
function axes(node, [left, right], [bottom, top], { log = false, title, margin = 14 }) {
  const { width, height } = node.getBoundingClientRect();
  const y = scale(bottom, top, height - 36, 8);
  const yTicks = y.ticks(7);
  const inset = 28 + 7 * Math.max(2, ...yTicks.map(([, text]) => text.length));
  const x = scale(left, right, inset, width - margin, log);
  const box = { x: inset - 6, y: 2, width: Math.max(0, width - margin - inset + 12), height: height - 38 };
  const area = svg("g", { "clip-path": `url(#${node.id}-clip)` });
  const middle = { "text-anchor": "middle" };
  node.replaceChildren(
    svg("clipPath", { id: `${node.id}-clip` }, svg("rect", box)),
    ...yTicks.flatMap(([value, text]) => [
      svg("line", { class: "grid", x1: inset, x2: width - margin, y1: y(value), y2: y(value) }),
      svg("text", { x: inset - 8, y: y(value) + 4, "text-anchor": "end" }, text),
    ]),
    ...stageTicks(x, width - inset - margin).map(([value, text]) =>
      svg("text", { x: Math.min(x(value), width - 3.5 * text.length), y: height - 20, ...middle }, text),
    ),
    svg("text", { x: (inset + width - margin) / 2, y: height - 3, ...middle }, stageTitle(log)),
    svg("text", { transform: `translate(11 ${height / 2 - 14}) rotate(-90)`, ...middle }, title),
    area,
  );
  node.onclick = (event) => {
    const at = event.clientX - node.getBoundingClientRect().left;
    const distances = stages.map((stage) => Math.abs(x(stage) - at));
    show({ frame: distances.indexOf(Math.min(...distances)) });
  };
  const cursor = (stage, gap = 0) =>
    svg("line", { class: "cursor", x1: x(stage), x2: x(stage), y1: 8 + gap, y2: height - 36 - gap });
  // A browser will not draw a line whose ends lie millions of pixels away.
  const near = (pixel) => Math.max(-1e5, Math.min(1e5, pixel)).toFixed(1);
  const points = (pairs) => pairs.map(([r, value]) => `${near(x(r))},${near(y(value))}`).join(" ");
  return { x, y, area, cursor, points, height };
}

const stageTitle = (log) => (log ? "stage (log scale)" : "stage");

// A path that is solid up to `frame` and faint after it, with a dot where it stands.
function trail(plot, frames, value, frame, colour, weight) {
  const line = (some, kind) =>
    svg("polyline", {
      class: `path ${kind}`,
      points: plot.points(some.map((f) => [stages[f], value(f)])),
      stroke: colour,
      "stroke-width": weight,
    });
  const past = frames.filter((f) => f <= frame);
  const now = past.at(-1);
  const group = svg("g", {}, line(frames.slice(Math.max(0, past.length - 1)), "future"), line(past, "past"));
  if (past.length) {
    const dot = { cx: plot.x(stages[now]), cy: plot.y(value(now)), r: weight + 1.5, fill: colour };
    group.append(svg("circle", { class: "now", ...dot }));
  }
  return group;
}

function drawMeans({ frame, system, rival }) {
  const known = (i) => [...systems[i].means.keys()].filter((f) => !Number.isNaN(mean(i, f)));
  // Early swings would flatten the rest, so the axis fits the later part of each path.
  const settled = systems.flatMap((_, i) => {
    const values = known(i).map((f) => mean(i, f));
    const later = values.slice(Math.floor(values.length / 20));
    return later.length ? [Math.min(...later), Math.max(...later)] : [];
  });
  const node = byId("means");
  const labelled = systems.length <= 8 ? [...systems.keys()] : [...new Set([0, system, rival])];
  const room = Math.floor(node.clientWidth / 32);
  const longest = Math.max(...labelled.map((i) => shortened(systems[i].name, room).length));
  const range = settled.length ? padded(Math.min(...settled), Math.max(...settled)) : [0, 1];
  const options = { log: isLog, title: "running mean", margin: 26 + 8 * longest };
  const plot = axes(node, [isLog ? stages[0] : 0, stages.at(-1)], range, options);
  const isChosen = (i) => i === system || i === rival;
  const backToFront = [...systems.keys()].reverse().sort((a, b) => isChosen(a) - isChosen(b));
  for (const i of backToFront) {
    const weight = isChosen(i) ? 2.2 : systems.length > 20 ? 0.6 : 1.2;
    const path = trail(plot, known(i), (f) => mean(i, f), frame, colourOf(i, isChosen(i)), weight);
    plot.area.append(filled(path, {}, [svg("title", {}, systems[i].name)]));
  }
  plot.area.append(plot.cursor(stages[frame]));

  const labels = labelled
    .filter((i) => known(i).length)
    .map((i) => ({ i, y: Math.max(12, plot.y(mean(i, known(i).at(-1)))) }))
    .sort((a, b) => a.y - b.y);
  labels.forEach((label, n) => {
    const lowest = plot.height - 38 - 14 * (labels.length - 1 - n);
    label.y = Math.min(lowest, Math.max(label.y, n ? labels[n - 1].y + 14 : 0));
    const x = plot.x(stages.at(-1)) + 12;
    const name = shortened(systems[label.i].name, room);
    node.append(
      svg("circle", { cx: x, cy: label.y, r: 3.5, fill: colourOf(label.i, isChosen(label.i)) }),
      svg("text", { x: x + 7, y: label.y + 4, class: isChosen(label.i) ? "name" : "" }, name),
    );
  });
}

// A chosen system must stand out from the grey crowd.
const colourOf = (i, chosen) => (chosen && systems[i].colour === run.grey ? "#1c232b" : systems[i].colour);

function drawPair({ frame, system, rival, wholeTriangle }) {
  const { frames, difference, upper, onward } = pairPath(system, rival);
  const node = byId("pair");
  if (!frames.length || system === rival || node.parentElement.hidden) return node.replaceChildren();
  const last = stages[frames.at(-1)];
  const stage = Math.min(stages[frame], last);
  const apex = onward.at(-1)?.[0] ?? 0;
  const fitsApex = wholeTriangle || apex < 3 * last;
  const right = Math.max(last * 1.12, fitsApex ? apex * 1.03 : 0);
  const swing = Math.max(...frames.map((f) => Math.abs(difference(f))));
  const widest = Math.max(0, ...[...upper, ...(wholeTriangle ? onward : [])].map(([, height]) => height));
  // A first estimate on few degrees of freedom can dwarf all that follows, so it may be cut off.
  const enough = Math.max(swing, upper.at(-1)?.[1] ?? 0);
  const top = 1.18 * Math.max(enough, Math.min(widest, wholeTriangle ? Infinity : 2.5 * enough)) || 1;
  const title = updates.length ? "summed difference" : "difference of the means";
  const plot = axes(node, [0, right], [-top, top], { title });

  const mirrored = (pairs) => pairs.map(([r, value]) => [r, -value]);
  const outline = (upper, kind) =>
    [upper, mirrored(upper)].map((half) => svg("polyline", { class: kind, points: plot.points(half) }));
  const fill = (upper, kind) =>
    svg("polygon", { class: kind, points: plot.points([...upper, ...mirrored(upper).reverse()]) });
  plot.area.append(
    fill(upper, "region"),
    ...outline(upper, "edge"),
    filled(fill(onward, "region"), { opacity: 0.45 }, []),
    ...outline(onward, "edge onward"),
  );
  plot.area.append(
    svg("line", { class: "zero", x1: plot.x(0), x2: plot.x(right), y1: plot.y(0), y2: plot.y(0) }),
    plot.cursor(stage, 22),
    trail(plot, frames, difference, frame, "#d55e00", 2),
  );
  const [above, below] = run.sign < 0 ? [system, rival] : [rival, system];
  const verb = upper.length ? "is dropped" : "is behind";
  const sideLabel = (arrow, i, y) =>
    svg(
      "text",
      { class: "name", x: plot.x(right), y, "text-anchor": "end" },
      `${arrow} ${shortened(systems[i].name, 40)} ${verb}`,
    );
  node.append(sideLabel("↑", above, 22), sideLabel("↓", below, plot.height - 44));
}

function buildTimeline() {
  const row = ({ name, colour, last, outcome }, i) => {
    const bar = (kind) => html("i", { class: kind, style: `background: ${colour}; width: ${along(last)}` });
    const node = html(
      "div",
      { id: `row-${i}`, role: "option", title: `${name}: ${outcome}` },
      html("span", {}, shortened(name, Math.max(12, Math.floor(byId("timeline").clientWidth / 28)))),
      html("div", { class: "track" }, bar("future"), bar("past")),
      html("span", { class: "outcome" }, outcome),
    );
    node.onclick = () => choose(i);
    return node;
  };
  byId("panels").classList.toggle("crowded", systems.length > 10);
  byId("timeline").append(...systems.map(row));
}

const along = (stage) => `${Math.max(0, percentAlong(stage))}%`;

function drawTimeline({ frame, system }) {
  const list = byId("timeline");
  systems.forEach(({ last }, i) => {
    const row = list.children[i];
    row.querySelector(".past").style.width = along(Math.min(last, stages[frame]));
    row.classList.toggle("pending", last > stages[frame]);
    row.setAttribute("aria-selected", i === system);
  });
  list.setAttribute("aria-activedescendant", `row-${system}`);

  const axis = byId("timeline-axis");
  const track = list.querySelector(".track").getBoundingClientRect();
  const left = track.left - axis.getBoundingClientRect().left;
  const x = (stage) => left + (track.width * percentAlong(stage)) / 100;
  const text = (at, y, content) => svg("text", { x: at, y, "text-anchor": "middle" }, content);
  axis.replaceChildren(
    svg("line", { class: "zero", x1: left, x2: left + track.width, y1: 1, y2: 1 }),
    ...stageTicks(percentAlong, track.width * 1.2).flatMap(([stage, content]) => [
      svg("line", { class: "zero", x1: x(stage), x2: x(stage), y1: 1, y2: 6 }),
      text(x(stage), 18, content),
    ]),
    text(left + track.width / 2, 33, stageTitle(isLog)),
    svg("path", { d: `M${x(stages[frame])} 0l-5 7h10z`, fill: "#1c232b" }),
  );
}
