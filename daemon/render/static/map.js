// The map: areas shaded by F in one period, the outlines of zones, and moving about.
"use strict";

const MOST_NAMES = 12, MOST_EDGES = 20000, FEW_AREAS = 60, MANY_AREAS = 1000;
const HAIRLINE = { fill: "none", "vector-effect": "non-scaling-stroke", "stroke-linejoin": "round" };

class MapFigure extends Figure {
  constructor(element, data, colours) {
    const caption = () => data.caption + (data.intensity ? ` F is that of ${data.intensity.names[this.period]}.` : "");
    super(element, caption, (svg, width) => this.paint(svg, width));
    Object.assign(this, { data, colours, map: data.map, chosen: null, period: data.intensity?.peak ?? 0 });
    this.row = new Map(data.intensity?.areas.map((area, row) => [area, row]));
    this.members = new Set(data.main?.areas);
    this.whole = this.around(this.map.paths.keys(), 1.04);
    const near = this.near(data.listed), zoomed = near.width * near.height < 0.45 * this.whole.width * this.whole.height;
    this.view = zoomed && this.map.paths.length > (data.strong ? FEW_AREAS : MANY_AREAS) ? near : this.whole;
    this.listen();
  }

  /** The view that holds some areas: its middle and its size, in the map's units. */
  around(areas, room) {
    const boxes = [...areas].map((area) => this.map.boxes[area]);
    if (!boxes.length) return this.whole;
    const [left, top, right, bottom] = [smallest, smallest, largest, largest].map((end, n) => end(boxes.map((box) => box[n])));
    return { x: (left + right) / 2, y: (top + bottom) / 2, width: (right - left + 1) * room, height: (bottom - top + 1) * room };
  }

  near(areas) {
    const view = this.around(areas, clamp(7 / Math.sqrt(areas.length), 1.25, 7));
    return view.width > this.whole.width && view.height > this.whole.height ? this.whole : view;
  }

  f(area) {
    return this.row.has(area) ? this.data.intensity.f[this.row.get(area)][this.period] : 0;
  }

  step(area) {
    return this.data.intensity ? stepOf(this.f(area), this.data.steps) : 3 * this.members.has(area);
  }

  paint(svg, width) {
    const { data, map } = this, shape = (this.whole.height / this.whole.width) * width;
    this.tall = Math.round(clamp(shape, Math.min(width, 420), Math.min(1.25 * width, 530)));
    const frame = add(svg, "svg", { width, height: this.tall });
    this.land = add(frame, "g");
    this.ground = add(this.land, "path", { fill: this.colours[0] });
    this.shades = this.colours.slice(1).map((fill) => add(this.land, "path", { fill, "data-shade": "" }));
    if (map.paths.length <= MOST_EDGES) this.edges = add(this.land, "path", { ...HAIRLINE, stroke: "#fff", "stroke-linejoin": "bevel" });

    const main = { stroke: INK, "stroke-width": 2.2, ...(data.strong ? {} : { "stroke-dasharray": "5 4", "stroke-width": 1.6 }) };
    const other = { stroke: INK, "stroke-width": 1 }, chosen = { stroke: ACCENT, "stroke-width": 3 };
    const outline = (zone, look, name) => {
      add(this.land, "path", { d: zone.outline, ...HAIRLINE, stroke: "#fff", "stroke-width": look["stroke-width"] + 2, opacity: 0.85 });
      add(this.land, "path", { d: zone.outline, ...HAIRLINE, ...look, "data-outline": name });
    };
    for (const zone of data.marked) outline(data.zones[zone], other, "other");
    if (data.main) outline(data.main, main, "main");
    if (this.chosen) outline(this.chosen, chosen, "chosen");
    this.pointed = add(this.land, "path", { ...HAIRLINE, stroke: ACCENT, "stroke-width": 2, "data-unsaved": "" });
    this.words = add(frame, "g", { "text-anchor": "middle", "stroke-linejoin": "round", "paint-order": "stroke" });
    this.locator(frame);
    this.shade();
    this.look(this.view);

    const entries = data.main ? [[main, data.strong ? "Cluster" : `Cluster, ${data.verdict.toLowerCase()}`]] : [];
    if (data.marked.length) entries.push([other, "Other clusters"]);
    if (this.chosen) entries.push([chosen, "Chosen zone"]);
    const y = this.tall + 10, x = data.intensity ? colourKey(svg, "F", this.colours, data.steps, 1, y) + 28 : 0;
    const beside = x + 190 < width;
    return Math.max(legend(svg, entries, beside ? x : 0, y + (beside ? 10 : 46), width), y + 29);
  }

  /** A small whole map in a corner, which says where a close view lies. */
  locator(frame) {
    const { x, y, width, height } = this.whole, scale = Math.min(110, this.width / 4.5) / Math.max(width, height);
    const box = { x: this.width - width * scale - 1, y: this.tall - height * scale - 1, width: width * scale, height: height * scale };
    this.inset = add(frame, "g");
    add(this.inset, "rect", { ...box, rx: 4, fill: "#fff", stroke: "#c9ced7" });
    const small = add(this.inset, "svg", { ...box, viewBox: [x - width / 2, y - height / 2, width, height].join(" ") });
    add(small, "path", { d: this.map.paths.join(""), fill: "#ccd1d9" });
    this.window = add(small, "rect", { ...HAIRLINE, stroke: INK, "stroke-width": 1.2 });
  }

  shade() {
    const parts = this.colours.map(() => []);
    for (const area of this.data.intensity?.areas ?? this.members) parts[this.step(area)].push(this.map.paths[area]);
    this.shades.forEach((path, n) => path.setAttribute("d", parts[n + 1].join("")));
  }

  showPeriod(period) {
    this.period = period;
    this.shade();
    this.label();
  }

  /** Outline a zone, or none, and bring it into view if it is not. */
  choose(zone) {
    this.chosen = zone;
    if (zone?.areas.length) {
      const { x, y, width, height } = this.around(zone.areas, 1);
      const corners = [this.toScreen(x - width / 2, y - height / 2), this.toScreen(x + width / 2, y + height / 2)];
      const seen = corners.every(([x, y]) => x >= 0 && x <= this.width && y >= 0 && y <= this.tall);
      if (!seen || Math.max(width, height) * this.scale < 14) this.view = this.near(zone.areas);
    }
    this.redraw();
  }

  toScreen(x, y) {
    return [(x - this.view.x) * this.scale + this.width / 2, (y - this.view.y) * this.scale + this.tall / 2];
  }

  look(view) {
    const { whole } = this;
    const x = clamp(view.x, whole.x - whole.width / 2, whole.x + whole.width / 2);
    this.view = { ...view, x, y: clamp(view.y, whole.y - whole.height / 2, whole.y + whole.height / 2) };
    this.scale = Math.min(this.width / view.width, this.tall / view.height);
    this.land.setAttribute("transform", `translate(${this.toScreen(0, 0)}) scale(${this.scale})`);
    const [width, height] = [this.width / this.scale, this.tall / this.scale];
    const [left, top] = [x - width / 2, this.view.y - height / 2];
    const inView = ([west, north, east, south]) => east >= left && west <= left + width && south >= top && north <= top + height;
    const d = this.map.paths.filter((_, area) => inView(this.map.boxes[area])).join(""); // a browser paints even what is cut off
    for (const path of [this.ground, this.edges]) path?.setAttribute("d", d);
    set(this.window, { x: left, y: top, width, height });
    set(this.inset, { display: width < 0.7 * whole.width || height < 0.7 * whole.height ? "inline" : "none" });
    const across = this.scale * Math.sqrt((whole.width * whole.height) / this.map.paths.length);
    this.edges?.setAttribute("stroke-width", clamp(across / 60, 0.15, 1));
    this.label();
  }

  zoom(how) {
    const factor = { in: 1 / 1.6, out: 1.6 }[how], { x, y, width, height } = this.view;
    if (!factor) return this.look(how === "all" ? this.whole : this.near(this.data.listed));
    if (width * factor > this.whole.width && height * factor > this.whole.height) return this.look(this.whole);
    if (width * factor > 40) this.look({ x, y, width: width * factor, height: height * factor });
  }

  /** Names, most telling first, wherever one fits clear of the others. With no base map, they say where this is. */
  label() {
    const { data, map } = this, taken = [];
    this.words.replaceChildren();
    const put = (text, area) => {
      const [x, y] = this.toScreen(...map.centres[area]), half = textWidth(text, 600) / 2 + 3;
      if (x < half || x > this.width - half || y < 10 || y > this.tall - 26) return;
      if (taken.some((other) => Math.abs(other.x - x) < other.half + half + 6 && Math.abs(other.y - y) < 26)) return;
      taken.push({ x, y, half });
      const look = this.step(area) > 3 && data.strong ? { fill: "#fff", stroke: "#6b0b1a" } : { fill: INK, stroke: "#fff" };
      write(this.words, text, x, y + 4, { ...look, "stroke-width": 2.5, "stroke-opacity": 0.85, "font-size": 11, "font-weight": 600 });
    };
    const name = (area) => shortened(map.names[area], 150), most = Math.min(MOST_NAMES, this.width / 70);
    for (const zone of [this.chosen, data.main]) if (zone?.areas.length) put(name(zone.centre), zone.centre);
    for (const zone of data.marked.map((n) => data.zones[n])) if (zone.areas.length) put(`#${zone.rank}`, zone.centre);
    const first = taken.length;
    for (const area of data.listed.slice(0, 60)) {
      const [left, , right] = map.boxes[area];
      if (taken.length - first < most && (right - left) * this.scale > 34) put(name(area), area);
    }
    if (map.km) {
      const length = roundTicks(0, (90 * map.km) / this.scale, 2)[1], pixels = (length / map.km) * this.scale;
      add(this.words, "path", { d: `M2 ${this.tall - 8}v5h${pixels}v-5`, fill: "none", stroke: MUTED });
      write(this.words, `${figureText(length)} km`, pixels + 8, this.tall - 2, { "text-anchor": "start", "font-size": 11, stroke: "#fff", "stroke-width": 3 });
    }
  }

  areaAt(x, y) {
    const [mapX, mapY] = [(x - this.width / 2) / this.scale + this.view.x, (y - this.tall / 2) / this.scale + this.view.y];
    const holds = ([left, top, right, bottom], area) =>
      mapX >= left && mapX <= right && mapY >= top && mapY <= bottom && ruler.isPointInPath(new Path2D(this.map.paths[area]), mapX, mapY);
    return y > this.tall ? -1 : this.map.boxes.findIndex(holds);
  }

  pointAt(x, y) {
    const area = this.areaAt(x, y);
    if (area < 0) return this.hide();
    this.pointed.setAttribute("d", this.map.paths[area]);
    const facts = [this.data.intensity && `F ${share(this.f(area))}`, this.members.has(area) && "in the cluster"];
    this.say(`${this.map.names[area]}\n${facts.filter(Boolean).join(", ")}`, x, y - 4);
  }

  hide() {
    super.hide();
    this.pointed.removeAttribute("d");
  }

  listen() {
    const pan = (across, down) => this.look({ ...this.view, x: this.view.x + across / this.scale, y: this.view.y + down / this.scale });
    let held = null;
    this.plot.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      this.plot.setPointerCapture(event.pointerId);
      this.pointAt(...(held = this.at(event)));
    });
    this.plot.addEventListener("lostpointercapture", () => (held = null));
    this.plot.addEventListener("pointermove", (event) => {
      const [x, y] = this.at(event);
      if (!held) return this.pointAt(x, y);
      pan(held[0] - x, held[1] - y);
      held = [x, y];
      this.hide();
    });
    this.plot.addEventListener("dblclick", (event) => {
      const [x, y] = this.at(event);
      pan((x - this.width / 2) * 0.375, (y - this.tall / 2) * 0.375); // so that the spot stays under the pointer
      this.zoom("in");
    });
    this.plot.addEventListener("keydown", (event) => {
      const step = ARROWS[event.key], how = { "+": "in", "=": "in", "-": "out", 0: "all" }[event.key];
      if (!(step || how) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      if (step) pan(30 * step[0], 30 * step[1]);
      else this.zoom(how);
      this.pointAt(this.width / 2, this.tall / 2);
    });
  }
}
