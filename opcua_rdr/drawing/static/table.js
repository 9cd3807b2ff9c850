// A table that can be sorted and searched, and that makes elements only for the rows in view.

import { button, fill, html } from "./dom.js";
import { counted, fixed } from "./format.js";

const ROW_HEIGHT = 28; // as in the style sheet
const SPARE_ROWS = 10;
const ALWAYS_WHOLE = 150; // rows, so that a modest table can be printed, and found in by the browser
const naturalOrder = new Intl.Collator("en", { numeric: true }).compare;

export class Table {
  /**
   * A column has a `title`, a `width` in a grid, a `cell(row)`, and perhaps `numeric` and a
   * `key(row)` to sort by. `options` are `search`, an input; `words(row)`, which it searches;
   * `onSelect(row)`; and `sortBy`, a column's title.
   */
  constructor(element, columns, rows, options = {}) {
    Object.assign(this, { element, columns, rows, options, lines: new Map() });
    this.order = { column: columns.find(({ title }) => title === options.sortBy), sign: 1 };
    this.headers = columns.map((column) => this.#header(column));
    this.body = html("div", { role: "rowgroup" });
    this.empty = html("p", { class: "note" });
    element.classList.add("table");
    element.classList.toggle("long", rows.length > ALWAYS_WHOLE);
    element.setAttribute("role", "table");
    element.style.setProperty("--columns", columns.map(({ width }) => width).join(" "));
    const head = html("div", { role: "row", class: "head" }, this.headers);
    element.replaceChildren(head, this.body, this.empty);
    element.onscroll = () => this.#draw();
    if (options.search) {
      options.search.oninput = () => {
        element.scrollTop = 0;
        this.update();
      };
    }
    this.update();
  }

  select(row) {
    this.selected = row;
    this.#draw();
  }

  /** Call this when what the cells show has changed. */
  update() {
    const { search, words } = this.options;
    const wanted = (search?.value ?? "").toLowerCase().split(/\s+/).filter(Boolean);
    const matches = (row) => {
      const text = words(row).join(" ").toLowerCase();
      return wanted.every((word) => text.includes(word));
    };
    this.shown = this.#sorted(wanted.length ? this.rows.filter(matches) : this.rows);
    this.element.setAttribute("aria-rowcount", this.shown.length + 1);
    this.body.style.height = `${this.shown.length * ROW_HEIGHT}px`;
    const tally = `${fixed(this.shown.length)} of ${counted(this.rows.length, "row")} match.`;
    fill(this.empty, wanted.length > 0 && tally);
    this.columns.forEach((column, at) => {
      const way = this.order.sign > 0 ? "ascending" : "descending";
      this.headers[at].setAttribute("aria-sort", column === this.order.column ? way : "none");
    });
    this.#draw();
  }

  #header(column) {
    const sort = () => {
      this.order = { column, sign: this.order.column === column ? -this.order.sign : 1 };
      this.update();
    };
    const attributes = { role: "columnheader", class: column.numeric && "numeric" };
    return html("div", attributes, column.key ? button(column.title, sort) : column.title);
  }

  /** What is unknown comes last, either way. */
  #sorted(rows) {
    const { column, sign } = this.order;
    if (!column) return rows;
    const compare = (a, b) => (typeof a === "string" ? naturalOrder(a, b) : a - b);
    return rows
      .map((row) => [column.key(row), row])
      .sort(([a], [b]) => (a == null) - (b == null) || sign * compare(a, b))
      .map(([, row]) => row);
  }

  #draw() {
    const { shown, lines } = this;
    let [first, end] = [0, shown.length];
    if (shown.length > ALWAYS_WHOLE) {
      first = Math.max(0, Math.floor(this.element.scrollTop / ROW_HEIGHT) - SPARE_ROWS);
      end = Math.min(end, first + Math.ceil(screen.height / ROW_HEIGHT) + 2 * SPARE_ROWS);
    }
    for (const [place, line] of lines) {
      if (place >= first && place < end) continue;
      line.remove();
      lines.delete(place);
    }
    for (let place = end - 1; place >= first; place--) {
      if (!lines.has(place)) {
        lines.set(place, this.#line(place));
        this.body.insertBefore(lines.get(place), lines.get(place + 1) ?? null);
      }
      const [line, row] = [lines.get(place), shown[place]];
      line.classList.toggle("selected", row === this.selected);
      this.columns.forEach((column, at) => fill(line.children[at], column.cell(row)));
    }
  }

  #line(place) {
    const select = () => this.options.onSelect?.(this.shown[place]);
    const attributes = {
      role: "row",
      tabindex: 0,
      "aria-rowindex": place + 2,
      style: { top: `${place * ROW_HEIGHT}px` },
      onclick: select,
      onkeydown: ({ key }) => key === "Enter" && select(),
    };
    const cell = ({ numeric }) => html("div", { role: "cell", class: numeric && "numeric" });
    return html("div", attributes, this.columns.map(cell));
  }
}

/** The column that names a row's subject, and describes it if the model does. */
export function nameColumn(title, width) {
  const cell = ({ name, description }) =>
    html(
      "span",
      { title: [name, description].filter(Boolean).join("\n") },
      html("strong", {}, name),
      description && html("span", { class: "dim" }, ` ${description}`),
    );
  return { title, width, key: ({ name }) => name, cell };
}
