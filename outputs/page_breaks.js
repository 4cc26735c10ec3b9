// A style sheet cannot put page numbers in a table of contents. So this chooses every page break itself, a
// little before the browser would, and then knows the page on which each section starts.
const ROOM = 940; // of the 975 pixels between the margins of A4
const LONGEST_WHOLE_TABLE = 330;
const LONGEST_WHOLE_SUM = 640; // a table with a total is kept whole for longer
const FEWEST_ROWS = 3; // on each side of a break in a table

// Each piece stays on one page. `header` is the height of the table's head, which a new page repeats.
function piecesOf(section) {
  const pieces = [];
  let first = null;
  for (const block of section.children) {
    first ??= block;
    const next = block.nextElementSibling;
    const introduces = block.matches("h2, h3") || (block.matches("p") && next?.matches(".table, figure, ul"));
    if (next && introduces) continue;
    const longest = block.querySelector(".total") ? LONGEST_WHOLE_SUM : LONGEST_WHOLE_TABLE;
    const isLong = block.offsetHeight > longest || block.matches("ul");
    const rows = isLong ? [...block.querySelectorAll("tbody tr, li")] : [];
    const kept = block.matches("ul") || block.offsetHeight > 60 * rows.length ? 1 : FEWEST_ROWS;
    const starts = rows.slice(kept, rows.length - kept + 1);
    const header = block.querySelector("thead")?.offsetHeight ?? 0;
    [first, ...starts].forEach((start, place) => {
      const last = starts[place]?.previousElementSibling ?? block;
      pieces.push({ start, header: place ? header : 0, bottom: last.getBoundingClientRect().bottom });
    });
    first = null;
  }
  return pieces;
}

// Very large amounts in many columns are set smaller, since a figure must not be cut or wrapped.
for (const table of document.querySelectorAll("table")) {
  for (let size = 9.5; size > 5 && table.offsetWidth > table.parentElement.offsetWidth; size -= 0.5) {
    table.style.fontSize = `${size}px`;
  }
}

let page = 1; // the cover
let pageTop = 0;
let lastBottom = 0;
for (const section of document.querySelectorAll("nav, section")) {
  piecesOf(section).forEach((piece, place) => {
    const isForced = place === 0 && section.matches("nav, .own-page");
    if (isForced || piece.bottom - pageTop > ROOM) {
      piece.start.classList.add("starts-page");
      page += 1;
      pageTop = (isForced ? section.getBoundingClientRect().top - 30 : lastBottom) - piece.header;
    }
    if (place === 0 && section.id) document.querySelector(`nav [href="#${section.id}"] .page`).textContent = page;
    // A piece that is longer than a page is broken by the browser.
    for (; piece.bottom - pageTop > ROOM + 35; pageTop += ROOM + 35) page += 1;
    lastBottom = piece.bottom;
  });
}
