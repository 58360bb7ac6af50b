// Numbers as text, and elements that only ever hold text.

const whole = (value) => value.toLocaleString("en-US");

const significant = (value, digits) => {
  const rounded = Number(value.toPrecision(digits));
  const tiny = rounded !== 0 && Math.abs(rounded) < 1e-4;
  return tiny ? rounded.toExponential() : String(rounded);
};

// Five significant digits, or more if it takes more to show `resolution`.
function number(value, resolution) {
  let digits = 5;
  while (resolution && digits < 16 && Math.abs(value) > resolution * 10 ** (digits - 2)) digits++;
  const large = Math.abs(value) >= 1e5 && Math.abs(value) < 1e15;
  return large && Math.abs(value) >= 10 ** (digits - 1)
    ? whole(Math.round(value))
    : significant(value, digits);
}

const figure = (value) => (Number.isInteger(value) ? String(value) : significant(value, 7));

function shortened(name, most) {
  // In a name from a grid, the options' names go first, as in "n=2, d=4".
  for (const kept of [12, 3, 1]) {
    if ([...name].length <= most) break;
    name = name.replace(/[\p{L}\p{N}_]+=/gu, (key) => `${[...key].slice(0, -1).slice(0, kept).join("")}=`);
  }
  const letters = [...name];
  if (letters.length <= most) return name;
  const half = Math.max(1, Math.floor((most - 1) / 2));
  return [...letters.slice(0, half), "…", ...letters.slice(-half)].join("");
}

function filled(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const byId = (id) => document.getElementById(id);

function numbersTable(rows) {
  const row = ([what, value, why]) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, what),
      html("td", { class: "value" }, value),
      html("td", { class: "meaning" }, why),
    );
  return html("table", { class: "numbers" }, ...rows.map(row));
}
