// Sort any table by the heading that is clicked.
{
  const byText = new Intl.Collator(undefined, { numeric: true }).compare;
  const compare = (a, b) =>
    "value" in a.dataset && "value" in b.dataset
      ? a.dataset.value - b.dataset.value
      : byText(a.textContent, b.textContent);
  for (const heading of document.querySelectorAll("th")) {
    const button = Object.assign(document.createElement("button"), { title: "Sort" });
    button.append(...heading.childNodes);
    heading.append(button);
    heading.addEventListener("click", () => {
      const body = heading.closest("table").tBodies[0],
        column = heading.cellIndex;
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const rows = [...body.rows].sort((a, b) => sign * compare(a.cells[column], b.cells[column]));
      body.append(...rows);
    });
  }
}
