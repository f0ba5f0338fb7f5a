// Put a sign above each table or figure that is wider than the screen.
for (const part of document.querySelectorAll(".scroll")) {
  const sign = Object.assign(document.createElement("p"), { className: "note more", textContent: "Scroll sideways to see the rest →" });
  part.before(sign);
  const observer = new ResizeObserver(() => (sign.hidden = part.scrollWidth <= part.clientWidth + 1));
  for (const element of [part, ...part.children]) observer.observe(element);
}

// Unfold what the address points to, and scroll to it.
function reveal() {
  const target = document.getElementById(location.hash.slice(1));
  for (let fold = target?.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  target?.scrollIntoView();
}
addEventListener("hashchange", reveal);
reveal();

// Unfold everything while the page is being printed.
addEventListener("beforeprint", () => {
  const folds = document.querySelectorAll("details:not([open])");
  for (const fold of folds) fold.open = true;
  addEventListener("afterprint", () => folds.forEach((fold) => (fold.open = false)), { once: true });
});
