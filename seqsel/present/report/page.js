// One state, and the controls that change it. Every change redraws all the panels.

const runnerUp = Math.min(1, systems.length - 1);
const state = {
  frame: lastFrame,
  system: runnerUp,
  rival: systems[runnerUp].rival,
  wholeTriangle: false,
};
const decisions = [
  0,
  lastFrame,
  ...systems.filter((system) => system.dropped).map((system) => frameOf(system.last)),
];

function show(change = {}) {
  Object.assign(state, change);
  const frame = (state.frame = Math.max(0, Math.min(lastFrame, state.frame)));
  byId("slider").value = frame;
  byId("slider").setAttribute("aria-valuetext", `stage ${whole(stages[frame])}`);
  byId("stage").textContent = whole(stages[frame]);
  byId("left").textContent = `${whole(run.left[frame])} of ${whole(run.systemCount)} left`;
  byId("earlier").setAttribute("aria-disabled", frame === 0);
  byId("later").setAttribute("aria-disabled", frame === lastFrame);
  byId("system").value = state.system;
  byId("rival").value = state.rival;
  run.notes.forEach((note, n) =>
    byId("notes").children[n].classList.toggle("pending", frameOf(note.stage) > frame),
  );
  drawPair(state);
  drawTimeline(state);
  drawMeans(state);
  writeExplanation(state);
  byId("pair-caption").textContent = pairCaption(state);
}

function choose(system) {
  if (!systems[system]) return;
  show({ system, rival: systems[system].rival });
  const [list, row] = [byId("timeline"), byId(`row-${system}`)];
  const least = row.offsetTop + row.offsetHeight - list.clientHeight;
  list.scrollTop = Math.min(row.offsetTop, Math.max(least, list.scrollTop));
}

// Go to the nearest decision in this direction, and turn to the system that it dropped.
function jump(direction) {
  const ahead = decisions.filter((frame) => direction * (frame - state.frame) > 0);
  if (!ahead.length) return;
  state.frame = direction > 0 ? Math.min(...ahead) : Math.max(...ahead);
  const goesNow = ({ dropped, last }) => dropped && frameOf(last) === state.frame;
  if (goesNow(systems[state.system]) || !systems.some(goesNow)) show();
  else choose(systems.findIndex(goesNow));
}

function writeExplanation({ frame, system }) {
  const { sentence, comparison, working, basis, remarks } = standing(system, frame);
  const name = shortened(systems[system].name, 50);
  byId("why-title").textContent = isOut(system, frame) ? `Why ${name} is out` : `How ${name} stands`;
  byId("explanation").replaceChildren(
    html("p", { class: "sentence" }, sentence),
    numbersTable(comparison),
    working ? html("pre", {}, working) : "",
    numbersTable(basis),
    ...remarks.map((remark) => html("p", { class: "caption" }, remark)),
  );
}

function pairCaption({ frame, system, rival }) {
  const { frames } = pairPath(system, rival);
  const at = frames.findLast((other) => other <= frame);
  if (at === undefined) return "There are no means of both systems up to this stage.";
  const pair = compare(system, rival, at);
  const when = at < frame && at === frames.at(-1) ? ", the last with both" : "";
  const opening = `At stage ${whole(stages[at])}${when}, ${systems[system].name} ${stands(pair)}`;
  if (!updateAt[at]) return `${opening}. No continuation region is in force.`;
  if (Number.isNaN(pair.allowance)) {
    return `${opening}. This pair has no region here: one had yet to settle, or the field is too large.`;
  }
  return (
    `${opening}; the allowance W is ${number(pair.allowance)}, set by the ${pair.boundary.name}.` +
    " Neither drops the other while the path stays in the shaded region, ±\u00a0r\u00a0×\u00a0W, which shifts at each variance update."
  );
}

function buildNotes() {
  const item = ({ stage, text, warning, basis }) => {
    const button = html("button", {}, `Stage ${whole(stage)}`);
    button.onclick = () => show({ frame: frameOf(stage) });
    const numbers = html("details", {}, html("summary", {}, "The numbers"), numbersTable(basis));
    const said = html("p", warning ? { class: "warning" } : {}, warning ? `Warning: ${text}` : text);
    return html("li", {}, button, html("div", {}, said, basis.length ? numbers : ""));
  };
  byId("notes").append(...run.notes.map(item));
  byId("notes-section").hidden = !run.notes.length;
}

function onKey(event) {
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  const sideways = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  const upright = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (sideways && event.shiftKey) jump(sideways);
  else if (sideways) show({ frame: state.frame + sideways });
  else if (upright && event.target === byId("timeline")) choose(state.system + upright);
  else return;
  event.preventDefault();
}

function start() {
  byId("pictures").hidden = false;
  byId("summary").open = false;
  byId("slider").max = lastFrame;
  byId("pair").parentElement.hidden = systems.length < 2 || run.objective.isKnown;
  byId("whole-choice").hidden = !updates.length;
  byId("pair-title").textContent = updates.length
    ? "One pair, inside its continuation region"
    : "One pair";
  const better = run.objective.isKnown ? "" : ` (${run.sign < 0 ? "smaller" : "larger"} is better)`;
  byId("means-title").textContent = `Running means${better}`;
  if (run.objective.isKnown) {
    byId("timeline-caption").textContent = `The systems were tested in turn, starting with ${run.objective.first}.`;
    byId("left").hidden = true;
    byId("explanation").parentElement.style.cssText = "grid-column: 1 / -1; min-height: 0";
    byId("explanation").style.minHeight = 0;
  } else if (run.systemCount > systems.length) {
    byId("timeline-caption").textContent =
      `Of ${whole(run.systemCount)} systems, the ${systems.length} that lasted longest are shown.`;
  } else if (systems.length > 15) {
    byId("timeline-caption").textContent = `The list scrolls through all ${systems.length} systems.`;
  }
  for (const id of ["system", "rival"]) {
    byId(id).append(...systems.map(({ name }, i) => html("option", { value: i }, name)));
  }
  buildTimeline();
  buildNotes();

  byId("slider").oninput = ({ target }) => show({ frame: Number(target.value) });
  byId("earlier").onclick = () => jump(-1);
  byId("later").onclick = () => jump(1);
  byId("whole").onchange = ({ target }) => show({ wholeTriangle: target.checked });
  byId("system").onchange = ({ target }) => choose(Number(target.value));
  byId("rival").onchange = ({ target }) => {
    const rival = Number(target.value);
    show(rival === state.system ? { system: state.rival, rival } : { rival });
  };
  document.addEventListener("keydown", onKey);
  window.addEventListener("resize", () => (drawLimits(), show()));
  drawLimits();
  show();
}

// Before the first stage there is nothing to draw, and the table says all.
if (stages.length) start();
