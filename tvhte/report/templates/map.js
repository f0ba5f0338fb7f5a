const byId = (id) => document.getElementById(id);
const maps = JSON.parse(byId("maps").textContent);
const outlines = byId("outlines"); // This is null on a page with no map.

function paintMap(name) {
  if (!outlines || (byId("map").hidden = !Object.hasOwn(maps.models, name))) return;
  const map = maps.models[name];
  const fills = new Map(map.untreated.map((id) => [id, "#d1d1d1"]));
  for (const [id, shade] of Object.entries(map.shades)) fills.set(id, map.colours[shade]);
  for (const path of outlines.children) path.setAttribute("fill", fills.get(path.dataset.unit) ?? "transparent");
  // Hatching each county apart would make printing very slow.
  const leftOut = [...outlines.children].filter((path) => !fills.has(path.dataset.unit));
  byId("left-out").setAttribute("d", leftOut.map((path) => path.getAttribute("d")).join(""));
  for (const id of ["dots", "ticks"]) byId(id).replaceChildren();
  for (const [cx, cy] of map.dotted.map((id) => maps.centres[id]).filter(Boolean)) add(byId("dots"), "circle", { cx, cy, r: 6 });
  for (const tick of map.ticks) add(byId("ticks"), "span", {}, tick);
  byId("colours").style.background = `linear-gradient(to right, ${map.colours})`;
  byId("mapped").textContent = `Model ${name}`;
  byId("scale").textContent = map.label;
  byId("map-note").textContent = map.note;
}
