const PLAIN = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i" };
const SHORT = new Map([["saint", "st"], ["sainte", "ste"], ["mount", "mt"], ["fort", "ft"]]);

// Words without case, accents or punctuation.
function words(text) {
  const bare = text.normalize("NFKD").toLowerCase().replace(/[\p{M}'’]/gu, "").replace(/[ßæœøłđı]/g, (letter) => PLAIN[letter]);
  return (bare.match(/[\p{L}\p{N}]+/gu) ?? []).map((word) => SHORT.get(word) ?? word);
}

// Return the best matches, and whether one alone is sure enough to be shown unasked.
function search(units, query) {
  const text = query.trim();
  const number = (id) => id.replace(/^0+(?=\d)|\.0$/g, "").toLowerCase();
  const wanted = words(text);
  const joined = wanted.join("");
  const sure = [
    (unit) => unit.id === text || unit.label === text,
    (unit) => number(unit.id) === number(text),
  ];
  const byName = [
    (unit) => unit.words.join("") === joined,
    (unit) => wanted.every((word) => unit.words.includes(word)),
    (unit) => wanted.every((word) => unit.words.some((own) => own.startsWith(word))),
    (unit) => unit.words.join("").includes(joined),
  ];
  // A part of one number is not another number: 5 must never bring up 35.
  const loose = [(unit) => joined && words(unit.id).join("").includes(joined)];
  for (const test of [...sure, ...(joined ? byName : []), ...loose]) {
    const found = units.filter(test);
    if (found.length) return [found, sure.includes(test) || !/\d/.test(text) || test === byName[0]];
  }
  return [[], false];
}
