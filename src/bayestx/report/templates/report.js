// The results table. Names reach the page only through textContent, so they stay text.
"use strict";
const PAGE_ROWS = 15;
const byId = (id) => document.getElementById(id);
const { levels, callQvalue } = JSON.parse(byId("data").textContent);
const collator = new Intl.Collator("en", { numeric: true });
const state = { level: null, column: 0, ascending: true, page: 0, sorted: [] };

function formatNumber(value) {
  if (value === null) return "NA";
  const size = Math.abs(value);
  if (size >= 100) return Math.round(value).toLocaleString("en");
  if (size === 0) return "0";
  return size < 0.001 ? value.toExponential(1) : value.toPrecision(3);
}

function append(parent, tag, text = "", className = "") {
  const child = Object.assign(document.createElement(tag), { textContent: text, className });
  return parent.appendChild(child);
}

function sortBy(column, ascending) {
  const { rows, names } = levels[state.level];
  const compare = column < names ? collator.compare : (a, b) => a - b;
  const sign = ascending ? 1 : -1;
  const sorted = [...rows].sort(
    (a, b) => (a[column] === null) - (b[column] === null) || sign * compare(a[column], b[column]),
  );
  Object.assign(state, { column, ascending, sorted });
  [...byId("headings").children].forEach((cell, at) => {
    const order = ascending ? "ascending" : "descending";
    cell.setAttribute("aria-sort", at === column ? order : "none");
  });
  showPage(0);
}

function showPage(page) {
  const { names } = levels[state.level];
  const query = byId("search").value.trim().toLowerCase();
  const onlyCalled = byId("only-called").checked;
  const isCalled = (row) => row.at(-1) <= callQvalue;
  const isNamed = (row) => row.slice(0, names).some((name) => name.toLowerCase().includes(query));
  const rows = state.sorted.filter((row) => (!onlyCalled || isCalled(row)) && isNamed(row));
  const first = page * PAGE_ROWS;
  const last = Math.min(first + PAGE_ROWS, rows.length);
  byId("rows").replaceChildren();
  for (const row of rows.slice(first, last)) {
    const line = append(byId("rows"), "tr", "", isCalled(row) ? "called" : "");
    row.forEach((cell, at) =>
      at < names ? append(line, "td", cell, "text") : append(line, "td", formatNumber(cell)),
    );
  }
  byId("position").textContent = rows.length
    ? `${first + 1}–${last} of ${rows.length.toLocaleString("en")}`
    : "No match";
  byId("previous").disabled = page === 0;
  byId("next").disabled = last === rows.length;
  state.page = page;
}

function showLevel(level) {
  state.level = level;
  for (const button of document.querySelectorAll("button[data-level]")) {
    button.setAttribute("aria-pressed", button.dataset.level === level);
  }
  for (const panel of document.querySelectorAll("div[data-level]")) {
    panel.hidden = panel.dataset.level !== level;
  }
  const { headings, names } = levels[level];
  byId("headings").replaceChildren();
  headings.forEach((heading, at) => {
    const cell = append(byId("headings"), "th", "", at < names ? "text" : "");
    append(cell, "button", heading).onclick = () =>
      sortBy(at, at !== state.column || !state.ascending);
  });
  sortBy(headings.length - 1, true);
}

const tabs = document.querySelectorAll("button[data-level]");
tabs.forEach((button) => (button.onclick = () => showLevel(button.dataset.level)));
byId("search").oninput = byId("only-called").onchange = () => showPage(0);
byId("previous").onclick = () => showPage(state.page - 1);
byId("next").onclick = () => showPage(state.page + 1);
showLevel(tabs[0].dataset.level);
