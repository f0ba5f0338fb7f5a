const models = JSON.parse(byId("paths").textContent);
const MAX_LISTED = 30;
let model;

function unitsOf({ treated, others }) {
  const unit = (id, name, details) => ({ id, label: name ? `${name} (${id})` : id, words: words(name || id), ...details });
  return [
    ...treated.map(([id, name, numbers]) => unit(id, name, { numbers })),
    ...Object.entries(others).flatMap(([status, units]) => units.map(([id, name]) => unit(id, name, { status }))),
  ];
}

function choose(text) {
  byId("unit").value = text;
  show();
}

function show() {
  const query = byId("unit").value;
  const [matches, certain] = search(model.units, query);
  const unit = certain && matches.length === 1 ? matches[0] : null;
  for (const id of ["matches", "charts", "path"]) byId(id).replaceChildren();
  for (const path of outlines?.children ?? []) path.classList.toggle("chosen", path.dataset.unit === unit?.id);
  if (!unit) return list(query.trim(), matches);
  byId("found").textContent = unit.numbers ? `${unit.label}. ${model.meaning}` : `${unit.label} ${unit.status}.`;
  if (!unit.numbers) return;
  const numbers = unit.numbers.split(" ").map(Number);
  const length = numbers.length / 6;
  const paths = [0, 1, 2, 3, 4, 5].map((k) => numbers.slice(k * length, (k + 1) * length));
  const known = numbers.filter(Number.isFinite); // Effects that are not identified are NaN.
  const range = [Math.min(0, ...known), Math.max(0, ...known)];
  if (model.has_direct) chart(byId("charts"), "Direct effect", model.axis, paths.slice(0, 3), range);
  chart(byId("charts"), "Total effect", model.axis, paths.slice(3), range);
  tabulate(byId("path"), paths, range, model.has_direct);
}

function list(query, matches) {
  const count = matches.length === 1 ? "No unit has this id. One is similar:" : `${matches.length} units match. Choose one:`;
  const rest = model.complete ? "" : "This page does not list every unit; effects.csv and left_out.csv do. ";
  byId("found").textContent = query && rest + (matches.length ? count : "No unit matches.");
  for (const unit of matches.slice(0, MAX_LISTED)) {
    add(add(byId("matches"), "li"), "button", {}, unit.label).addEventListener("click", () => choose(unit.label));
  }
  if (matches.length > MAX_LISTED) add(byId("matches"), "li", {}, "Type more to see the others.");
}

function chooseModel() {
  const name = byId("model").value;
  model = models[name];
  model.units ??= unitsOf(model);
  for (const part of document.querySelectorAll("[data-model]")) part.hidden = part.dataset.model !== name;
  for (const button of document.querySelectorAll("[data-choose]")) button.setAttribute("aria-pressed", button.dataset.choose === name);
  paintMap(name);
  byId("direct-and-total").hidden = !model.has_direct;
  byId("coverage").textContent = model.coverage;
  choose(byId("unit").value || model.units[0].label);
}

const unitAt = ({ target }) => model.units.find((unit) => unit.id === target.dataset.unit);
outlines?.addEventListener("mouseover", (event) => {
  if (unitAt(event) && !event.target.firstChild) add(event.target, "title", {}, unitAt(event).label);
});
outlines?.addEventListener("click", (event) => {
  if (!event.target.dataset.unit) return;
  choose(unitAt(event)?.label ?? event.target.dataset.unit);
  byId("found").scrollIntoView({ block: "nearest" });
});
for (const button of document.querySelectorAll("[data-choose]")) {
  button.addEventListener("click", () => {
    byId("model").value = button.dataset.choose;
    chooseModel();
  });
}
byId("unit").addEventListener("input", show);
byId("model").addEventListener("change", chooseModel);
chooseModel();
