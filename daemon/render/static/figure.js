// What every figure shares: SVG elements, axes, legends, the pointer and keyboard, and saving as PNG.
// Colours and fonts are attributes, not classes, so that a saved figure looks as it does on the page.
"use strict";

const INK = "#1c2330", MUTED = "#566173", GRID = "#e7eaef", ACCENT = "#1456c4";
const FONT = "Inter, system-ui, sans-serif", TEXT_SIZE = 12;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ruler = document.createElement("canvas").getContext("2d");

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const largest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const smallest = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const stepOf = (value, steps) => steps.filter((step) => value >= step).length;
const share = (value) => (Math.floor(value * 100 + 1e-9) / 100).toFixed(2);

function figureText(value) {
  const size = Math.abs(value);
  if (size >= 1e7 || (size && size < 1e-3)) return value.toExponential(size >= 1e7 ? 1 : 0).replace(".0e", "e").replace("+", "");
  return value.toLocaleString("en", size >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function add(parent, tag, attributes = {}) {
  return set(parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag)), attributes);
}

function write(parent, text, x, y, attributes = {}) {
  add(parent, "text", { x, y, fill: MUTED, ...attributes }).textContent = text;
}

function textWidth(text, weight = 400) {
  ruler.font = `${weight} ${TEXT_SIZE}px ${FONT}`;
  return ruler.measureText(text).width;
}

function shortened(text, width) {
  let letters = [...text];
  if (textWidth(text) <= width) return text;
  letters = letters.slice(0, 80);
  while (letters.length > 1 && textWidth(letters.join("") + "…") > width) letters.pop();
  return letters.join("").trimEnd() + "…";
}

/** Round values from `low` to `high`, the outer ones at or beyond them. */
function roundTicks(low, high, count, least = 0) {
  const rough = (high - low || 1) / count, unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough));
  const first = Math.floor(low / step + 1e-9), last = Math.max(Math.ceil(high / step - 1e-9), first + 1);
  return Array.from({ length: last - first + 1 }, (_, n) => Number(((first + n) * step).toPrecision(12)));
}

/** Grid lines and their labels. Gives the function from a value to its y. */
function valueAxis(svg, box, ticks, label = figureText) {
  const y = (value) => box.bottom - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (box.bottom - box.top);
  for (const tick of ticks) {
    add(svg, "path", { d: `M${box.left} ${Math.round(y(tick)) + 0.5}H${box.right}`, stroke: GRID });
    write(svg, label(tick), box.left - 6, y(tick) + 4, { "text-anchor": "end" });
  }
  return y;
}

/** As many of the periods' names as fit, counted back from the last. */
function periodAxis(svg, box, ticks) {
  const band = (box.right - box.left) / ticks.length, widest = largest(ticks.map((tick) => textWidth(tick)));
  let every = Math.ceil((1.5 * widest + 8) / band), later = null;
  if (every > 4) every = 7 * Math.ceil(every / 7);
  for (let n = ticks.length - 1; n >= 0; n -= every) {
    const x = box.left + (n + 0.5) * band, half = textWidth(ticks[n]) / 2;
    if (ticks[n] === later || x < half) continue;
    add(svg, "path", { d: `M${x} ${box.bottom}v4`, stroke: MUTED });
    write(svg, (later = ticks[n]), Math.min(x, box.right - half), box.bottom + 17, { "text-anchor": "middle" });
  }
}

/** A row of `[attributes, name]`, wrapped at `width`. An entry with a fill is a square. Gives the y below it. */
function legend(svg, entries, x, y, width) {
  const left = x;
  for (const [look, name] of entries) {
    const filled = look.fill && look.fill !== "none", mark = filled ? 17 : 24;
    if (x > left && x + mark + textWidth(name) > width) [x, y] = [left, y + 19];
    add(svg, "path", { d: filled ? `M${x} ${y - 10}h12v12h-12z` : `M${x} ${y - 4}h19`, ...look });
    write(svg, name, x + mark, y);
    x += mark + textWidth(name) + 14;
  }
  return y + 6;
}

/** The steps of a colour scale, 30 pixels tall. Gives the x after it. */
function colourKey(svg, title, colours, steps, top, y) {
  const left = textWidth(title, 600) + 10, each = 38;
  write(svg, title, 0, y + 10, { fill: INK, "font-weight": 600 });
  colours.forEach((fill, n) => add(svg, "rect", { x: left + n * each, y, width: each - 1, height: 11, fill }));
  [0, ...steps, top].forEach((step, n) => write(svg, step, left + n * each, y + 25, { "text-anchor": "middle", "font-size": 11 }));
  return left + colours.length * each;
}

class Figure {
  /** `draw(svg, width)` fills the SVG and gives its height. It runs again whenever the width changes. */
  constructor(element, caption, draw) {
    this.plot = element.querySelector(".plot");
    this.svg = this.plot.querySelector("svg");
    this.tip = this.plot.querySelector(".tip");
    this.title = element.querySelector("h2, h3").textContent;
    Object.assign(this, { caption, draw });
    this.svg.setAttribute("font-family", FONT);
    this.svg.setAttribute("font-size", TEXT_SIZE);
    const button = element.querySelector("[data-png]");
    button.addEventListener("click", () => this.save(button.dataset.png));
    for (const event of ["pointerleave", "blur"]) this.plot.addEventListener(event, (e) => e.pointerType === "touch" || this.hide());
    this.plot.addEventListener("keydown", (event) => event.key === "Escape" && this.hide());
  }

  start(width) {
    this.redraw(width);
    new ResizeObserver(() => {
      if (this.plot.clientWidth && this.plot.clientWidth !== this.width) requestAnimationFrame(() => this.redraw(this.plot.clientWidth));
    }).observe(this.plot);
  }

  redraw(width = this.width) {
    this.width = width;
    this.svg.replaceChildren();
    this.height = Math.ceil(this.draw(this.svg, width));
    this.svg.setAttribute("viewBox", `0 0 ${width} ${this.height}`);
    this.cursor = add(this.svg, "rect", { fill: "none", stroke: INK, "data-unsaved": "" });
    this.hide();
  }

  at(event) {
    const { left, top } = this.svg.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  say(text, x, y) {
    this.tip.hidden = false;
    this.tip.textContent = text;
    const { offsetWidth: width, offsetHeight: height } = this.tip;
    this.tip.style.left = `${clamp(x - width / 2, 0, this.width - width)}px`;
    this.tip.style.top = `${y - height - 8}px`;
  }

  hide() {
    this.tip.hidden = true;
    this.cursor.setAttribute("width", 0);
  }

  /** Read a grid of cells with the pointer or the arrow keys. `box()` gives its edges as last drawn. */
  readable(columns, rows, box, describe) {
    let cell = [columns - 1, 0];
    const show = (column, row) => {
      const { left, right, top, bottom } = box(), width = (right - left) / columns, height = (bottom - top) / rows;
      cell = [clamp(column, 0, columns - 1), clamp(row, 0, rows - 1)];
      const place = { x: left + cell[0] * width, y: top + cell[1] * height, width, height };
      set(this.cursor, place);
      this.say(describe(...cell), place.x + width / 2, place.y);
    };
    const point = (event) => {
      const [x, y] = this.at(event), { left, right, top, bottom } = box();
      if (x < left || x > right || y < top || y > bottom) return this.hide();
      show(Math.floor(((x - left) / (right - left)) * columns), Math.floor(((y - top) / (bottom - top)) * rows));
    };
    for (const event of ["pointermove", "pointerdown"]) this.plot.addEventListener(event, point);
    this.plot.addEventListener("keydown", (event) => {
      const [across, down] = ARROWS[event.key] ?? { Home: [-columns, 0], End: [columns, 0] }[event.key] ?? [];
      if (across === undefined || event.altKey) return;
      event.preventDefault();
      const moves = !this.tip.hidden || !ARROWS[event.key];
      show(cell[0] + across * moves, cell[1] + down * moves);
    });
  }

  /** The picture carries its title and the verdict, since it will be seen without the page. */
  async save(name) {
    const copy = this.svg.cloneNode(true), image = new Image(), canvas = document.createElement("canvas"), margin = 16;
    for (const each of copy.querySelectorAll("[data-unsaved]")) each.remove();
    set(copy, { width: 2 * this.width, height: 2 * this.height });
    // An area's name can hold characters that XML cannot.
    const text = new XMLSerializer().serializeToString(copy).replace(/[\0-\x08\v\f\x0e-\x1f\ufffe\uffff]/g, "");
    image.src = `data:image/svg+xml,${encodeURIComponent(text)}`;
    await image.decode();

    const lines = [""];
    for (const word of this.caption().split(" ")) {
      if (textWidth(lines.at(-1) + word) > this.width) lines.push("");
      lines[lines.length - 1] += `${word} `;
    }
    const top = margin + 28 + 17 * lines.length, pen = canvas.getContext("2d");
    [canvas.width, canvas.height] = [2 * (this.width + 2 * margin), 2 * (top + this.height + margin)];
    pen.scale(2, 2);
    pen.fillStyle = "#fff";
    pen.fillRect(0, 0, canvas.width, canvas.height);
    Object.assign(pen, { fillStyle: INK, font: `600 16px ${FONT}` }).fillText(this.title, margin, margin + 14);
    Object.assign(pen, { fillStyle: MUTED, font: `${TEXT_SIZE}px ${FONT}` });
    lines.forEach((line, n) => pen.fillText(line, margin, margin + 33 + 17 * n));
    pen.drawImage(image, margin, top, this.width, this.height);
    Object.assign(document.createElement("a"), { href: canvas.toDataURL("image/png"), download: name }).click();
  }
}
