// The searchable tables. Names reach the page only through textContent, so they stay text.
"use strict";
const PAGE_ROWS = 15;
const CALL_QVALUE = Number(document.currentScript.dataset.callQvalue);
const collator = new Intl.Collator("en", { numeric: true });
const pictures = new Map(
  [...document.querySelectorAll("figure[data-gene]")].map((figure) => [figure.dataset.gene, figure]),
);

function formatNumber(value) {
  if (value === null) return "NA";
  const size = Math.abs(value);
  if (size >= 100 || Number.isInteger(value)) return Math.round(value).toLocaleString("en");
  return size < 0.001 ? value.toExponential(1) : value.toPrecision(3);
}

function append(parent, tag, text = "", className = "") {
  const child = Object.assign(document.createElement(tag), { textContent: text, className });
  return parent.appendChild(child);
}

class ResultTable {
  constructor(section) {
    this.find = (selector) => section.querySelector(selector);
    this.onlyCalls = this.find("input[type=checkbox]");
    for (const input of section.querySelectorAll("input")) input.oninput = () => this.filter();
    this.find(".previous").onclick = () => this.showPage(this.page - 1);
    this.find(".next").onclick = () => this.showPage(this.page + 1);
  }

  // A table's rows are parsed only when it is shown, which keeps a large report quick to open.
  load(holder) {
    this.data = JSON.parse(holder.querySelector("script").textContent);
    this.sortedBy = { column: null, ascending: false };
    this.sorted = this.data.rows;
    const row = this.find(".results thead tr");
    row.replaceChildren();
    this.data.headings.forEach((heading, at) => {
      const cell = append(row, "th", "", at < this.data.texts ? "text" : "");
      append(cell, "button", heading).onclick = () => this.sort(at, row);
    });
    this.filter();
  }

  sort(column, headings) {
    const ascending = column !== this.sortedBy.column || !this.sortedBy.ascending;
    const compare = column < this.data.texts ? collator.compare : (a, b) => a - b;
    const sign = ascending ? 1 : -1;
    const isEmpty = (row) => row[column] === null || row[column] === "";
    this.sorted = [...this.data.rows].sort(
      (a, b) => isEmpty(a) - isEmpty(b) || sign * compare(a[column], b[column]),
    );
    this.sortedBy = { column, ascending };
    [...headings.children].forEach((cell, at) => {
      const order = ascending ? "ascending" : "descending";
      cell.setAttribute("aria-sort", at === column ? order : "none");
    });
    this.filter();
  }

  isCalled(row) {
    return this.onlyCalls !== null && row.at(-1) <= CALL_QVALUE;
  }

  // Exact names come first, so that TP53 is not lost among TP53BP1 and its like.
  filter() {
    const query = this.find("input[type=search]").value.trim().toLowerCase();
    const texts = (row) => row.slice(0, this.data.texts).map((text) => text.toLowerCase());
    let rows = this.sorted;
    if (this.onlyCalls?.checked) rows = rows.filter((row) => this.isCalled(row));
    if (query) {
      rows = rows.filter((row) => texts(row).some((text) => text.includes(query)));
      rows.sort((a, b) => texts(b).includes(query) - texts(a).includes(query));
    }
    this.rows = rows;
    this.showPage(0);
  }

  showPage(page) {
    const first = page * PAGE_ROWS;
    const last = Math.min(first + PAGE_ROWS, this.rows.length);
    const body = this.find(".results tbody");
    body.replaceChildren();
    for (const row of this.rows.slice(first, last)) {
      const line = append(body, "tr", "", this.isCalled(row) ? "called" : "");
      row.forEach((cell, at) => {
        const picture = at === this.data.gene && pictures.get(cell);
        if (picture) {
          const link = append(append(line, "td", "", "text"), "button", cell, "link");
          link.onclick = () => picture.scrollIntoView();
        } else if (at < this.data.texts) append(line, "td", cell, "text");
        else append(line, "td", formatNumber(cell));
      });
    }
    this.find(".position").textContent = this.rows.length
      ? `${first + 1}–${last} of ${this.rows.length.toLocaleString("en")}`
      : "No match";
    this.find(".previous").disabled = page === 0;
    this.find(".next").disabled = last === this.rows.length;
    this.page = page;
  }
}

const changes = document.getElementById("changes");
if (changes) {
  const table = new ResultTable(changes);
  const tabs = [...changes.querySelectorAll("button[data-test]")];
  const show = (test) => {
    for (const tab of tabs) tab.setAttribute("aria-pressed", tab.dataset.test === test);
    for (const panel of changes.querySelectorAll("div[data-test]")) {
      panel.hidden = panel.dataset.test !== test;
      if (!panel.hidden) table.load(panel);
    }
  };
  for (const tab of tabs) tab.onclick = () => show(tab.dataset.test);
  show(tabs[0].dataset.test);
}
const transcripts = document.getElementById("transcripts");
if (transcripts) new ResultTable(transcripts).load(transcripts);
