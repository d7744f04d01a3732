// Sort and search each table, keep its names in view, and copy text on request.
{
  const MOST_SHOWN = 1000;
  const byText = new Intl.Collator(undefined, { numeric: true }).compare;
  const isNumber = cell => cell.classList.contains("number");
  const valueOf = cell => +(cell.dataset.value ?? cell.textContent);
  const compare = (a, b) =>
    isNumber(a) && isNumber(b) ? valueOf(a) - valueOf(b) : byText(a.textContent, b.textContent);

  // The rows that a long table does not show at first, which tables.py has compressed.
  async function unpack(packed) {
    const bytes = new Blob([Uint8Array.from(atob(packed), x => x.charCodeAt(0))]);
    const text = new Response(bytes.stream().pipeThrough(new DecompressionStream("gzip"))).text();
    const holder = Object.assign(document.createElement("template"), { innerHTML: await text });
    return [...holder.content.querySelectorAll("tbody tr")];
  }

  // The names in a term: itself, or two that a space, a dash or an arrow separates.
  function namesIn(term, known) {
    if (known.has(term)) return [term];
    for (const { index, 0: mark } of term.matchAll(/[\s\->\u2013\u2014\u2192]+/g)) {
      const sides = [term.slice(0, index), term.slice(index + mark.length)];
      if (sides.every(x => known.has(x))) return sides;
    }
    return [term];
  }

  // Rows with every name in the query. A term that is not a whole name may be a part of one.
  function matching(rows, query) {
    const namesOf = row =>
      (row.names ??= [...row.cells].filter(x => !isNumber(x)).map(x => x.textContent.toLowerCase()));
    const known = new Set(rows.flatMap(namesOf)),
      whole = query.toLowerCase().trim(),
      terms = known.has(whole) ? [whole] : whole.split(",").flatMap(x => namesIn(x.trim(), known));
    const has = (row, term) =>
      known.has(term) ? row.names.includes(term) : row.names.some(name => name.includes(term));
    return rows.filter(row => terms.every(term => !term || has(row, term)));
  }

  // Pin the leading columns of names, from the last backwards, while they leave room for numbers.
  // Both ends of an edge are always pinned.
  function pinNames(box, table) {
    const headings = [...table.rows[0].cells];
    const count = Math.max([...(table.rows[1]?.cells ?? [])].findIndex(isNumber), 1);
    const width = (from, to) => headings.slice(from, to).reduce((sum, x) => sum + x.offsetWidth, 0);
    const source = headings.slice(0, count).findIndex(x => x.textContent === "source");
    let first = source < 0 ? count - 1 : source;
    while (first > 0 && width(first - 1, count) < 0.6 * box.clientWidth) first--;
    const cells = [...table.rows].flatMap(row => [...row.cells].slice(0, count));
    for (const cell of cells) cell.classList.toggle("pinned", cell.cellIndex >= first);
    const lefts = headings.map((_, column) => (column < first ? "" : `${width(first, column)}px`));
    for (const cell of cells) cell.style.left = lefts[cell.cellIndex];
  }

  for (const box of document.querySelectorAll(".scroll")) {
    const table = box.querySelector("table"),
      headings = [...table.tHead.rows[0].cells],
      firstRows = [...table.tBodies[0].rows],
      search = document.getElementById(`find-${box.id}`);
    let others, order;

    async function show() {
      others ??= box.dataset.rest ? unpack(box.dataset.rest) : [];
      const rows = matching([...firstRows, ...(await others)], search?.value ?? "");
      if (order) rows.sort(order);
      table.tBodies[0].replaceChildren(...rows.slice(0, MOST_SHOWN));
      if (search) search.nextElementSibling.value = `Rows: ${rows.length.toLocaleString("en")}`;
      pinNames(box, table);
    }

    for (const [column, heading] of headings.entries()) {
      const button = Object.assign(document.createElement("button"), { title: "Sort" });
      button.append(...heading.childNodes);
      heading.append(button);
      heading.addEventListener("click", () => {
        const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
        for (const other of headings) other.removeAttribute("aria-sort");
        heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
        order = (a, b) => sign * compare(a.cells[column], b.cells[column]);
        show();
      });
    }
    search?.addEventListener("input", show);
    table.style.setProperty("--columns", headings.length);
    new ResizeObserver(() => pinNames(box, table)).observe(box);
  }

  for (const button of document.querySelectorAll("[data-copy]")) {
    const source = document.getElementById(button.dataset.copy);
    button.addEventListener("click", async () => {
      try {
        await navigator.clipboard.writeText(source.textContent);
        button.nextElementSibling.value = "Copied.";
      } catch {
        getSelection().selectAllChildren(source);
        button.nextElementSibling.value = "Selected: press Ctrl+C to copy it.";
      }
    });
  }
}
