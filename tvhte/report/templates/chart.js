// Users' text enters the page only through textContent and attributes.
const tickLabel = (value) => String(Number(value.toPrecision(3)));

function add(parent, tag, attributes = {}, text = "") {
  const space = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
  const node = parent.appendChild(document.createElementNS(space, tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function chart(parent, title, axis, [estimate, lower, upper], [low, high]) {
  const svg = add(parent, "svg", { viewBox: "0 0 420 270", role: "img", "aria-label": title });
  const x = (time) => 62 + (345 * time) / Math.max(estimate.length - 1, 1);
  const y = (value) => 222 - (190 * (value - low)) / (high - low || 1);
  const points = (values) => values.flatMap((value, time) => (Number.isNaN(value) ? [] : `${x(time)},${y(value)}`));
  const rough = (high - low || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    const level = y(k * step);
    add(svg, "line", { x1: 56, x2: 412, y1: level, y2: level, stroke: k ? "#e4e4e4" : "#555" });
    add(svg, "text", { x: 50, y: level + 4, "text-anchor": "end" }, tickLabel(k * step));
  }
  const band = [...points(lower), ...points(upper).reverse()];
  add(svg, "polygon", { points: band, fill: "#0072b2", opacity: 0.2, stroke: "#0072b2", "stroke-width": 2 });
  add(svg, "polyline", { points: points(estimate), fill: "none", stroke: "#0072b2", "stroke-width": 2 });
  estimate.forEach((value, time) => {
    if (!Number.isNaN(value)) add(svg, "circle", { cx: x(time), cy: y(value), r: 3, fill: "#0072b2" });
    if (time % Math.ceil(estimate.length / 12) === 0) add(svg, "text", { x: x(time), y: 242, "text-anchor": "middle" }, time);
  });
  add(svg, "text", { x: 234, y: 16, "text-anchor": "middle", "font-weight": 600 }, title);
  add(svg, "text", { x: 234, y: 262, "text-anchor": "middle" }, axis);
}

// The cells are texts that have been rounded already, and are printed as they are.
function tabulate(table, cells, periods, withDirect) {
  const first = withDirect ? 0 : 3;
  const names = ["Direct", "Lower", "Upper", "Total", "Lower", "Upper"].slice(first);
  const header = add(add(table, "thead"), "tr");
  for (const name of ["Event time", "Period", ...names]) add(header, "th", { class: "number" }, name);
  const body = add(table, "tbody");
  cells[0].forEach((_, time) => {
    const row = add(body, "tr");
    const numbers = cells.slice(first).map((path) => path[time].replace("-", "−").replace("nan", ""));
    for (const cell of [time, periods[time], ...numbers]) add(row, "td", { class: "number" }, cell);
  });
}
