// Sort a board by a column, and reverse it on a second click. Cells without a value stay last.
const value = ({ dataset }) => ("number" in dataset ? Number(dataset.number) : dataset.text);

for (const header of document.querySelectorAll("table.board thead th:has(button)")) {
  header.addEventListener("click", () => {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    // Each body is sorted by itself, so that baselines stay apart.
    for (const body of header.closest("table").tBodies) {
      const rows = [...body.rows].sort((one, other) => {
        const [a, b] = [one, other].map((row) => value(row.cells[header.cellIndex]));
        if (a === undefined || b === undefined) return (a === undefined) - (b === undefined);
        return sign * (typeof a === "number" ? a - b : a.localeCompare(b, "en", { numeric: true }));
      });
      body.append(...rows);
    }
  });
}
