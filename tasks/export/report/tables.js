// Each .data table sorts by a click on a heading, and a long one gets a box that filters its rows.
for (const table of document.querySelectorAll("table.data")) {
  const body = table.tBodies[0];
  const rows = [...body.rows];
  const headings = [...table.tHead.rows[0].cells];
  const names = new Intl.Collator(undefined, { numeric: true });
  const text = (cell) => (cell.querySelector("summary") ?? cell).textContent;

  headings.forEach((heading, column) => {
    for (const row of rows) row.cells[column].dataset.column = heading.textContent;
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      const numeric = heading.classList.contains("n");
      const keyed = rows.map((row) => {
        const value = text(row.cells[column]);
        return [numeric ? parseFloat(value.replaceAll(",", "")) || 0 : value, row];
      });
      keyed.sort(([a], [b]) => sign * (numeric ? a - b : names.compare(a, b)));
      body.replaceChildren(...keyed.map(([, row]) => row));
    });
  });

  if (rows.length > 8) {
    const box = Object.assign(document.createElement("input"), {
      type: "search",
      placeholder: "Filter rows",
      ariaLabel: "Filter rows",
    });
    const tally = document.createElement("small");
    const texts = rows.map((row) => [...row.cells].map(text).join(" ").toLowerCase());
    const filter = () => {
      const wanted = box.value.toLowerCase();
      rows.forEach((row, i) => (row.hidden = !texts[i].includes(wanted)));
      const shown = rows.filter((row) => !row.hidden).length;
      tally.textContent = `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
    };
    box.addEventListener("input", filter);
    table.parentElement.before(box, tally);
    filter();
  }
}
