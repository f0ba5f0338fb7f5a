const PLAIN = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i" };
const SHORT = new Map([["saint", "st"], ["sainte", "ste"], ["mount", "mt"], ["fort", "ft"]]);

// Split a text into words, ignoring case, accents and punctuation.
function words(text) {
  const bare = text.normalize("NFKD").toLowerCase().replace(/[\p{M}'’]/gu, "").replace(/[ßæœøłđı]/g, (letter) => PLAIN[letter]);
  return (bare.match(/[\p{L}\p{N}]+/gu) ?? []).map((word) => SHORT.get(word) ?? word);
}

// Return the best matches, and whether a single match is certain enough to be shown at once.
function search(units, query) {
  const text = query.trim();
  const number = (id) => id.replace(/^0+(?=\d)|\.0$/g, "").toLowerCase();
  const wanted = words(text);
  const joined = wanted.join("");
  const byExactId = [
    (unit) => unit.id === text || unit.label === text,
    (unit) => number(unit.id) === number(text),
  ];
  const byName = [
    (unit) => unit.words.join("") === joined,
    (unit) => wanted.every((word) => unit.words.includes(word)),
    (unit) => wanted.every((word) => unit.words.some((unitWord) => unitWord.startsWith(word))),
    (unit) => unit.words.join("").includes(joined),
  ];
  // A match on part of an id is only offered as a choice: typing 5 must never show unit 35.
  const loose = [(unit) => joined && words(unit.id).join("").includes(joined)];
  for (const test of [...byExactId, ...(joined ? byName : []), ...loose]) {
    const matches = units.filter(test);
    if (matches.length) return [matches, byExactId.includes(test) || !/\d/.test(text) || test === byName[0]];
  }
  return [[], false];
}
