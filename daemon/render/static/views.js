// Draws a cluster's views from the numbers in the page, and ties their controls together.
"use strict";

function sortBy(button) {
  const header = button.parentElement, body = header.closest("table").tBodies[0], was = header.getAttribute("aria-sort");
  const rising = was ? was === "descending" : !header.matches(".number"), words = new Intl.Collator("en", { numeric: true });
  for (const each of header.parentElement.cells) each.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", rising ? "ascending" : "descending");
  const keyed = [...body.rows].map((row) => {
    const cell = row.cells[header.cellIndex];
    return { row, key: "value" in cell.dataset ? Number(cell.dataset.value || -Infinity) : cell.textContent };
  });
  const compare = (a, b) => (typeof a === "string" ? words.compare(a, b) : (a > b) - (a < b));
  for (const { row } of keyed.sort((a, b) => (rising ? 1 : -1) * compare(a.key, b.key))) body.append(row);
}

function drawViews() {
  const root = document.querySelector(".views");
  if (!root) return;
  const one = (selector) => root.querySelector(selector), all = (selector) => [...root.querySelectorAll(selector)];
  const on = (selector, event, act) => all(selector).forEach((each) => each.addEventListener(event, () => act(each)));
  const data = JSON.parse(one("#drawing").textContent), style = getComputedStyle(root);
  const [warm, cool] = ["--f-scale", "--alarm-scale"].map((name) => style.getPropertyValue(name).trim().split(" "));
  const weighting = () => one("[name=weighting]:checked").value;
  let chosen = -1;

  function choose(zone) {
    chosen = zone;
    figures.map.choose(data.zones[zone]);
    figures.front?.redraw();
    one("#chosen").hidden = zone < 0;
    one("#chosen span").textContent = data.zones[zone]?.text ?? "";
    for (const button of all("[data-zone]")) button.setAttribute("aria-pressed", Number(button.dataset.zone) === zone);
  }

  const makers = {
    map: (element) => new MapFigure(element, data, warm),
    series: (element) => seriesFigure(element, data, warm),
    onset: (element) => onsetFigure(element, data, cool),
    f: (element) => heatFigure(element, data, warm, "f", weighting),
    alarm: (element) => heatFigure(element, data, cool, "alarm", weighting),
    psi: (element) => psiFigure(element, data, warm),
    front: (element) => frontFigure(element, data, warm, () => chosen, choose),
  };
  const figures = Object.fromEntries(all("[data-figure]").map((each) => [each.dataset.figure, makers[each.dataset.figure](each)]));
  const widths = Object.values(figures).map((figure) => figure.plot.clientWidth); // read at once: each read lays the page out
  Object.values(figures).forEach((figure, n) => figure.start(widths[n]));

  const slide = (slider) => {
    const name = data.intensity.names[slider.value];
    one("#period-name").textContent = name;
    slider.setAttribute("aria-valuetext", name);
    figures.map.showPeriod(Number(slider.value));
  };
  all("#period").forEach(slide);
  on("#period", "input", slide);
  on("[name=weighting]", "change", () => [figures.f, figures.alarm].forEach((figure) => figure.redraw()));
  on("[data-zoom]", "click", (button) => figures.map.zoom(button.dataset.zoom));
  on("[data-sort]", "click", sortBy);
  on("#chosen button", "click", () => {
    choose(-1);
    figures.map.plot.focus();
  });
  on("[data-zone]", "click", (button) => {
    choose(Number(button.dataset.zone));
    figures.map.plot.focus();
  });
  root.dataset.drawn = "";
}

drawViews();
