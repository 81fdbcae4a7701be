// Sorts, filters and pages each table. It only moves rows that the page already holds.
"use strict";

const collator = new Intl.Collator(undefined, { numeric: true });

function enliven(box) {
  const body = box.querySelector("tbody");
  const headings = [...box.querySelectorAll("th")];
  const pageSize = Number(box.dataset.page);
  let rows = [...body.rows, ...box.querySelector("template").content.children];
  let matching = rows;
  let first = 0;

  const pager = document.createElement("div");
  const add = (name, properties) =>
    pager.appendChild(Object.assign(document.createElement(name), properties));
  const filter = add("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter rows" });
  const position = add("span", {});
  const previous = add("button", { textContent: "Previous", onclick: () => show(first - pageSize) });
  const next = add("button", { textContent: "Next", onclick: () => show(first + pageSize) });
  pager.className = "pager";
  if (rows.length > pageSize) box.append(pager);

  function show(start) {
    first = start;
    const page = matching.slice(first, first + pageSize);
    body.replaceChildren(...page);
    position.textContent = page.length
      ? `${first + 1}–${first + page.length} of ${matching.length.toLocaleString("en")}`
      : "No match";
    previous.disabled = first === 0;
    next.disabled = first + pageSize >= matching.length;
  }

  function select() {
    const wanted = filter.value.trim().toLowerCase();
    const holds = (cell) => cell.textContent.toLowerCase().includes(wanted);
    matching = wanted ? rows.filter((row) => [...row.cells].some(holds)) : rows;
    show(0);
  }

  function sort(heading, column) {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const compare = heading.classList.contains("n") ? (a, b) => a - b : collator.compare;
    rows = rows
      .map((row) => [row.cells[column].textContent, row])
      .sort(([a], [b]) => (a === "") - (b === "") || sign * compare(a, b)) // empty cells go last
      .map(([, row]) => row);
    select();
  }

  filter.oninput = select;
  headings.forEach((heading, column) => (heading.onclick = () => sort(heading, column)));
  show(0);
}

document.querySelectorAll(".table").forEach(enliven);
