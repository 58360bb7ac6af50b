// Shows what stepper.py wrote for the chosen system and frame. It works out no figure of its own.
"use strict";

const byId = (id) => document.getElementById(id);
const { stages, left, systems } = JSON.parse(byId("data").textContent);
const slider = byId("slider");
const chooser = byId("system");
const lastFrame = stages.length - 1;
const lastFrameOf = (system) => system.explanations.length - 1;

function show() {
  const frame = slider.valueAsNumber;
  const system = systems[chooser.selectedIndex];
  slider.setAttribute("aria-valuetext", `stage ${stages[frame]}`);
  byId("stage").textContent = stages[frame];
  byId("left").textContent = left[frame];
  byId("explanation").innerHTML = system.explanations[Math.min(frame, lastFrameOf(system))];
  for (const veil of document.querySelectorAll(".veil")) {
    veil.style.left = veil.dataset.lefts.split(" ")[frame];
    veil.hidden = frame === lastFrame;
  }
  showPair();
}

// The winner shares the runner-up's picture. The last child says that a system has none.
function showPair() {
  const pairs = [...(byId("pairs")?.children ?? [])];
  const chosen = Math.min(Math.max(chooser.selectedIndex - 1, 0), pairs.length - 1);
  pairs.forEach((pair, place) => {
    pair.hidden = place !== chosen;
  });
}

// Go to the nearest decision in this direction, and turn to the system that it dropped.
function jump(direction) {
  const decisions = [0, ...systems.map(lastFrameOf)];
  const ahead = decisions.filter((frame) => direction * (frame - slider.valueAsNumber) > 0);
  if (!ahead.length) return;
  ahead.sort((a, b) => direction * (a - b));
  slider.value = ahead[0];
  const goes = systems.findIndex((system) => system.isDropped && lastFrameOf(system) === ahead[0]);
  if (goes >= 0) chooser.selectedIndex = goes;
  show();
}

function onKey(event) {
  const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!direction || !byId("race").open || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  if (event.shiftKey) {
    jump(direction);
  } else {
    slider.valueAsNumber += direction;
    show();
  }
}

slider.max = lastFrame;
slider.value = lastFrame;
chooser.selectedIndex = Math.min(1, systems.length - 1);
byId("moves").hidden = lastFrame === 0;
slider.oninput = show;
chooser.onchange = show;
byId("earlier").onclick = () => jump(-1);
byId("later").onclick = () => jump(1);
document.addEventListener("keydown", onKey);
show();
