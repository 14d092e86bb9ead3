// A click on a header sorts its table: by number where a cell starts with one, and otherwise as text.
const asNumber = text => (/^[-+]?[\d.]/.test(text) ? parseFloat(text.replaceAll(",", "")) : NaN);
const compare = (a, b) => asNumber(a) - asNumber(b) || a.localeCompare(b, undefined, {numeric: true});
for (const header of document.querySelectorAll("th")) {
  const table = header.closest("table");
  header.tabIndex = 0;
  header.onkeydown = event => event.key === "Enter" && header.click();
  header.onclick = () => {
    const sign = header.ariaSort === "ascending" ? -1 : 1, text = row => row.cells[header.cellIndex].textContent;
    table.querySelectorAll("th").forEach(other => other.removeAttribute("aria-sort"));
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    table.tBodies[0].append(...[...table.tBodies[0].rows].sort((a, b) => sign * compare(text(a), text(b))));
  };
}
