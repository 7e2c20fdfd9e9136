"use strict";

const collator = new Intl.Collator("en", { numeric: true });

function sortBy(table, heading) {
  const column = heading.cellIndex;
  const numeric = heading.classList.contains("number");
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const body = table.tBodies[0];
  const entries = Array.from(body.rows, (row) => {
    const cell = row.cells[column];
    const key = numeric ? Number(cell.dataset.key) : cell.textContent;
    return { row, key, missing: numeric ? Number.isNaN(key) : key === "" };
  });
  entries.sort((a, b) => {
    if (a.missing || b.missing) return a.missing - b.missing;
    return sign * (numeric ? (a.key > b.key) - (a.key < b.key) : collator.compare(a.key, b.key));
  });
  for (const { row } of entries) body.append(row);
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

for (const heading of document.querySelectorAll("table.sortable th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  button.addEventListener("click", () => sortBy(heading.closest("table"), heading));
  heading.append(button);
}

function unfold(hash) {
  for (let node = document.getElementById(hash.slice(1)); node; node = node.parentElement) {
    if (node.tagName === "DETAILS") node.open = true;
  }
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a");
  if (link) unfold(link.hash);
});
unfold(location.hash);

// Paper cannot be unfolded.
let foldedBeforePrint = [];
addEventListener("beforeprint", () => {
  foldedBeforePrint = Array.from(document.querySelectorAll("details:not([open])"));
  for (const part of foldedBeforePrint) part.open = true;
});
addEventListener("afterprint", () => {
  for (const part of foldedBeforePrint) part.open = false;
});
