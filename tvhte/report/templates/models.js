// The address holds the reader's choices, as in index.html?model=ar1&unit=06025#look-up.
const MAIN = byId("model").querySelector("[selected]").value;
const isShown = (element) => !element.closest("[hidden]");
const anchored = () => byId(location.hash.slice(1));

function showModel(name) {
  byId("model").value = name;
  for (const part of document.querySelectorAll("[data-model]")) part.hidden = part.dataset.model !== name;
  for (const button of document.querySelectorAll(".models button")) button.setAttribute("aria-pressed", button.dataset.choose === name);
  paintMap(name);
  useModel(name);
}

function writeAddress(anchor) {
  const address = new URL(location);
  address.searchParams.set("model", model.name);
  if (chosenId === null) address.searchParams.delete("unit");
  else address.searchParams.set("unit", chosenId);
  address.hash = anchor;
  try {
    history.replaceState(null, "", address);
  } catch {} // A page that is embedded in another may have no address to change.
}

function readAddress() {
  const query = new URLSearchParams(location.search);
  // An anchor within one model's exhibits chooses that model.
  const name = anchored()?.closest("[data-model]")?.dataset.model ?? query.get("model");
  if (query.get("unit") !== chosenId) [chosenId, byId("unit").value] = [query.get("unit"), ""];
  showModel(Object.hasOwn(models, name) ? name : MAIN);
  if (name && name !== query.get("model")) writeAddress(location.hash);
}

// Return the element if it is still shown, or else the chosen model's exhibit of the same kind.
function counterpart(element) {
  if (!element || isShown(element)) return element;
  const named = [...document.querySelectorAll("[data-name]")];
  const other = named.find((each) => each.dataset.name === element.dataset.name && isShown(each));
  if (other && element.open) other.open = true;
  return other;
}

// Show another model, and keep what the reader was looking at in its place on the screen. That is
// the section of the button that was pressed, or else the first exhibit below the navigation bar.
function chooseModel(name, button) {
  const box = (element) => element.getBoundingClientRect();
  const marks = [...document.querySelectorAll("#findings, .section, .exhibit")].filter(isShown);
  const sectionOf = (element) => marks.findLast((mark) => !mark.matches(".exhibit") && box(mark).top <= box(element).top);
  const edge = Math.max(box(document.querySelector("nav")).bottom, 0);
  const place = button ? sectionOf(button) : (marks.find((mark) => box(mark).bottom > edge) ?? marks.at(-1));
  const [top, section] = [box(place).top, sectionOf(place)];
  showModel(name);
  const same = counterpart(place);
  if (same) scrollBy(0, box(same).top - top);
  else section.scrollIntoView();
  writeAddress(counterpart(anchored())?.id ?? "");
}

for (const button of document.querySelectorAll("[data-choose]")) {
  button.addEventListener("click", () => chooseModel(button.dataset.choose, button));
}
byId("model").addEventListener("change", () => chooseModel(byId("model").value));
addEventListener("popstate", readAddress);
readAddress();
