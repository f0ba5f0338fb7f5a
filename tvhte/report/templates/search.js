const PLAIN = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i" };
const SHORT = new Map([["saint", "st"], ["sainte", "ste"], ["mount", "mt"], ["fort", "ft"]]);
const STATES = new Map(
  `AL Alabama,AK Alaska,AZ Arizona,AR Arkansas,CA California,CO Colorado,CT Connecticut,DE Delaware,DC District of Columbia,FL Florida
GA Georgia,HI Hawaii,ID Idaho,IL Illinois,IN Indiana,IA Iowa,KS Kansas,KY Kentucky,LA Louisiana,ME Maine,MD Maryland,MA Massachusetts
MI Michigan,MN Minnesota,MS Mississippi,MO Missouri,MT Montana,NE Nebraska,NV Nevada,NH New Hampshire,NJ New Jersey,NM New Mexico
NY New York,NC North Carolina,ND North Dakota,OH Ohio,OK Oklahoma,OR Oregon,PA Pennsylvania,PR Puerto Rico,RI Rhode Island
SC South Carolina,SD South Dakota,TN Tennessee,TX Texas,UT Utah,VT Vermont,VA Virginia,WA Washington,WV West Virginia,WI Wisconsin,WY Wyoming`
    .split(/[,\n]/)
    .flatMap((entry) => [[entry.slice(0, 2), entry.slice(3)], [entry.slice(3), entry.slice(0, 2)]]),
);

// Split a text into words, ignoring case, accents and punctuation.
function words(text) {
  const bare = text.normalize("NFKD").toLowerCase().replace(/[\p{M}'’]/gu, "").replace(/[ßæœøłđı]/g, (letter) => PLAIN[letter]);
  return (bare.match(/[\p{L}\p{N}]+/gu) ?? []).map((word) => SHORT.get(word) ?? word);
}

const withoutZeros = (id) => id.replace(/^0+(?=\d)|\.0$/g, "").toLowerCase();

// For a name that ends in a US state, as in "Cook, IL", write the state in its other form.
function otherSpelling(name) {
  const [, place, state] = name.match(/^(.*),\s*(.+?)\s*$/) ?? [];
  return STATES.has(state) ? `${place} ${STATES.get(state)}` : name;
}

// Return the best matches, and whether a single match is certain enough to be shown at once.
function search(units, query) {
  const text = query.trim();
  const wanted = words(text);
  const joined = wanted.join("");
  const byExactId = [
    (unit) => unit.id === text || unit.label === text,
    (unit) => withoutZeros(unit.id) === withoutZeros(text),
  ];
  const starts = (name) => (word) => name.some((nameWord) => nameWord.startsWith(word));
  // Such as "Imperial 06025": the whole id, and words of the name.
  const byNameAndId = (unit) => {
    const rest = wanted.filter((word) => !unit.idWords.includes(withoutZeros(word)));
    return rest.length && wanted.length - rest.length === unit.idWords.length && rest.every(starts([...unit.words, ...unit.otherWords]));
  };
  const byName = [
    (unit) => unit.words.join("") === joined || unit.otherWords.join("") === joined,
    (unit) => wanted.every((word) => unit.words.includes(word)),
    byNameAndId,
    (unit) => wanted.every(starts(unit.words)),
    (unit) => wanted.every(starts(unit.otherWords)),
    (unit) => unit.words.join("").includes(joined),
  ];
  // A match on part of an id is only offered as a choice: typing 5 must never show unit 35.
  const loose = [(unit) => joined && words(unit.id).join("").includes(joined)];
  for (const test of [...byExactId, ...(joined ? byName : []), ...loose]) {
    const matches = units.filter(test);
    if (matches.length) return [matches, byExactId.includes(test) || !/\d/.test(text) || test === byName[0] || test === byNameAndId];
  }
  return [[], false];
}
