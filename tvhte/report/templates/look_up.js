const models = JSON.parse(byId("paths").textContent);
const MAX_LISTED = 30;
let model;
let chosenId = null; // The unit that is shown. It is kept apart from the box, which holds only what was typed.

function unitsOf({ treated, starts, others }) {
  const unit = (id, name, details) => ({
    id,
    label: name ? `${name} (${id})` : id,
    words: words(name || id),
    otherWords: words(otherSpelling(name || id)),
    idWords: words(id).map(withoutZeros),
    ...details,
  });
  return [
    ...treated.map(([id, name, numbers], k) => unit(id, name, { numbers, start: starts[k] })),
    ...Object.entries(others).flatMap(([status, units]) => units.map(([id, name]) => unit(id, name, { status }))),
  ];
}

function useModel(name) {
  model = models[name];
  model.name = name;
  model.units ??= unitsOf(model);
  byId("unit").placeholder = `e.g. ${model.units[0].label}`;
  byId("direct-and-total").hidden = !model.has_direct;
  for (const id of ["coverage", "caveat"]) byId(id).textContent = model[id];
  show();
}

function show() {
  const query = byId("unit").value.trim();
  const [matches, certain] = query ? search(model.units, query) : [model.units.filter(({ id }) => id === chosenId), true];
  const unit = certain && matches.length === 1 ? matches[0] : null;
  if (query) chosenId = unit?.id ?? null;
  for (const id of ["matches", "charts", "path"]) byId(id).replaceChildren();
  for (const path of outlines?.children ?? []) path.classList.toggle("chosen", path.dataset.unit === unit?.id);
  byId("paths-of-unit").hidden = !unit?.numbers;
  if (!unit) return list(query || chosenId, matches);
  byId("found").textContent = unit.numbers ? `${unit.label}. ${model.meaning}` : `In model ${model.name}, ${unit.label} ${unit.status}.`;
  if (!unit.numbers) return;
  const texts = unit.numbers.split(" ");
  const length = texts.length / 6;
  const cells = [0, 1, 2, 3, 4, 5].map((k) => texts.slice(k * length, (k + 1) * length));
  const paths = cells.map((path) => path.map(Number));
  const known = paths.flat().filter(Number.isFinite); // Effects that are not identified are NaN.
  const range = [Math.min(0, ...known), Math.max(0, ...known)];
  const periods = model.periods.slice(unit.start);
  const axis = `${model.axis} (0 is ${periods[0]})`;
  if (model.has_direct) chart(byId("charts"), "Direct effect", axis, paths.slice(0, 3), range);
  chart(byId("charts"), "Total effect", axis, paths.slice(3), range);
  tabulate(byId("path"), cells, periods, model.has_direct);
}

function list(query, matches) {
  const count = matches.length === 1 ? "No unit has this id. One is similar:" : `${matches.length} units match. Choose one:`;
  const rest = model.complete ? "" : "This page does not list every unit; effects.csv and left_out.csv do. ";
  byId("found").textContent = query ? rest + (matches.length ? count : "No unit matches.") : "";
  for (const unit of matches.slice(0, MAX_LISTED)) {
    add(add(byId("matches"), "li"), "button", {}, unit.label).addEventListener("click", () => choose(unit.id));
  }
  if (matches.length > MAX_LISTED) add(byId("matches"), "li", {}, "Type more to see the others.");
}

function choose(id, typed = "") {
  [chosenId, byId("unit").value] = [id, typed];
  show();
  writeAddress("look-up");
}

const unitAt = ({ target }) => model.units.find((unit) => unit.id === target.dataset.unit);
outlines?.addEventListener("mouseover", (event) => {
  if (unitAt(event) && !event.target.firstChild) add(event.target, "title", {}, unitAt(event).label);
});
outlines?.addEventListener("click", (event) => {
  if (!event.target.dataset.unit) return;
  choose(event.target.dataset.unit);
  byId("found").scrollIntoView({ block: "nearest" });
});
byId("unit").addEventListener("input", () => choose(null, byId("unit").value));
