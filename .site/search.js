// Lists the sections that hold every word typed. A word in a heading counts most.
const box = document.getElementById("search-box");
const hits = document.getElementById("search-hits");

function score(entry, words) {
  const heading = entry.heading.toLowerCase();
  const text = `${entry.page} ${entry.text}`.toLowerCase();
  let total = heading === words.join(" ") ? 100 : 0;
  for (const word of words) {
    const points = 10 * heading.includes(word) + Math.min(text.split(word).length - 1, 5);
    if (!points) return 0;
    total += points;
  }
  return total;
}

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function hit(entry, word) {
  const start = Math.max(entry.text.toLowerCase().indexOf(word) - 30, 0);
  const excerpt = `${start ? "…" : ""}${entry.text.slice(start, start + 100)}…`;
  const title = entry.heading === entry.page ? entry.page : `${entry.page} › ${entry.heading}`;
  const link = element("a", title, element("small", excerpt));
  link.href = box.dataset.root + entry.href;
  return element("li", link);
}

box.addEventListener("input", () => {
  const words = box.value.toLowerCase().split(/\s+/).filter(Boolean);
  const items = SEARCH_INDEX.map((entry) => ({ entry, points: score(entry, words) }))
    .filter(({ points }) => points)
    .sort((a, b) => b.points - a.points)
    .slice(0, 20)
    .map(({ entry }) => hit(entry, words[0]));
  hits.replaceChildren(...(items.length ? items : [element("li", "Nothing found")]));
  hits.hidden = !words.length;
  document.getElementById("site-pages").hidden = !hits.hidden;
});

box.addEventListener("keydown", (event) => {
  if (event.key === "Enter") hits.querySelector("a")?.click();
});
