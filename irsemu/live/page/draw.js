// Drawing. Every text goes in as text, never as markup.
export const $ = (id) => document.getElementById(id);

const SVG = "http://www.w3.org/2000/svg";
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const MOST_BITS = 512;

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function shape(tag, attributes, text = "") {
  const made = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

export const duration = (us) => (us < 1000 ? `${+us.toFixed(1)} µs` : `${+(us / 1000).toFixed(2)} ms`);

function colour(share) {
  const low = Math.min(3, Math.floor(share * 4));
  const mix = (value, index) => Math.round(value + (VIRIDIS[low + 1][index] - value) * (share * 4 - low));
  return `rgb(${VIRIDIS[low].map(mix)})`;
}

export function surface({ columns, rows, across, bands, states, c_min_pf, c_max_pf }, codes) {
  const share = (code) => (states ? Math.floor((code * states) / 65536) / (states - 1) : code / 65535);
  const svg = $("surface");
  const height = bands > 1 ? 170 : 110;
  svg.setAttribute("viewBox", `0 0 ${across} ${bands}`);
  svg.setAttribute("height", height);
  svg.setAttribute("width", (height * columns) / rows);
  // Groups are counted along the columns, then upwards.
  svg.replaceChildren(...codes.map((code, group) => shape("rect", {
    x: group % across, y: bands - 1 - Math.floor(group / across), width: 1, height: 1,
    fill: colour(share(code)), "stroke-width": codes.length > 256 ? 0 : 1,
  })));
  // A cell with states has a patch for each.
  const patches = Array.from({ length: states }, (_, state) =>
    `${colour(state / (states - 1))} ${(100 * state) / states}% ${(100 * (state + 1)) / states}%`);
  $("colours").style.background = states ? `linear-gradient(90deg, ${patches})` : "";
  $("lowest").textContent = states ? "state 0" : `${c_min_pf} pF`;
  $("highest").textContent = states ? `state ${states - 1}` : `${c_max_pf} pF`;
}

// `spans` are [kind, length]. The last child is the cursor.
export function timeline(id, spans) {
  const total = spans.reduce((sum, [, length]) => sum + length, 0) || 1;
  $(id).replaceChildren(...spans.map(([kind, length]) => {
    const span = element("div", kind);
    span.style.width = `${(100 * length) / total}%`;
    return span;
  }), element("b"));
}

// Rates below 1 Mbit/s keep two digits.
export const rate = (mbps) => (mbps >= 1 || mbps < 1e-4 ? mbps.toFixed(1) : mbps.toPrecision(2));

export function bars(id, rates, most) {
  $(id).classList.toggle("crowded", rates.length > 12);
  $(id).replaceChildren(...rates.map((mbps, index) => {
    const bar = element("i");
    bar.style.height = `${(5.8 * mbps) / most}rem`;
    const name = index % Math.ceil(rates.length / 16) ? "\u00a0" : index;
    return element("div", "", element("b", "", rate(mbps)), bar, element("span", "", name));
  }));
}

// Returns the cells of the bits that are drawn.
export function frame({ sent, fields, lost }) {
  const cells = [...sent.slice(0, MOST_BITS)].map((bit) => element("b", "", bit));
  const rest = [...cells];
  const drawn = fields.map(([name, width]) => [name, rest.splice(0, width)]).filter(([, own]) => own.length);
  $("frame").className = `${lost ? "lost" : ""} ${cells.length > 128 ? "long" : ""}`;
  $("frame").replaceChildren(...drawn.map(([name, own]) => element("div", "", element("code", "", ...own), name)));
  return cells;
}

function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 4, 6, 8, 10].find((times) => times * unit >= value);
}

export function chart(id, history, keys, least) {
  const svg = $(id);
  const { width, height } = svg.getBoundingClientRect();
  const top = roundUp(Math.max(least, ...history.flatMap((row) => keys.map((key) => row[key]))));
  const first = history[0]?.block ?? 0;
  const span = 10 * Math.max(2, Math.ceil((history.length - 1) / 10));
  const x = (block) => 36 + ((width - 48) * (block - first)) / span;
  const y = (value) => 8 + (height - 28) * (1 - value / top);
  const parts = [];
  for (const share of [0, 0.25, 0.5, 0.75, 1]) {
    const level = y(top * share);
    parts.push(shape("line", { x1: 36, x2: width - 12, y1: level, y2: level }));
    parts.push(shape("text", { x: 31, y: level + 4, "text-anchor": "end" }, +(top * share).toPrecision(3)));
  }
  for (let block = first; block <= first + span; block += span / 5) {
    parts.push(shape("text", { x: x(block), y: height - 4, "text-anchor": "middle" }, block + 1));
  }
  for (const key of history.length ? keys : []) {
    const points = history.map((row) => [x(row.block), y(row[key])]);
    const [cx, cy] = points.at(-1);
    parts.push(shape("polyline", { class: key, points: points.join(" ") }), shape("circle", { class: key, cx, cy, r: 3 }));
  }
  svg.replaceChildren(...parts);
}
