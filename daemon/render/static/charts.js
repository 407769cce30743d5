// The charts: cases over time, onset, the heat maps, Ψ and the Pareto set.
"use strict";

const BAR = "#b9c0cc", MOST_NAMED_ROWS = 40;
const LINE = { fill: "none", stroke: INK, "stroke-width": 1.6, "stroke-linejoin": "round" };

const leftMargin = (ticks, label = figureText) => largest(ticks.map((tick) => textWidth(label(tick)))) + 8;
const joined = (points) => points.map(([x, y], n) => `${n ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");

/** The logarithms of round values around `low` and `high`. */
function logTicks(low, high) {
  const factors = high / low > 500 ? [1] : high / low > 4 ? [1, 2, 5] : [1, 1.2, 1.5, 2, 3, 4, 5, 7], ticks = [];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high) + 1; power++) ticks.push(...factors.map((each) => each * 10 ** power));
  return ticks.slice(Math.max(ticks.findLastIndex((tick) => tick <= low), 0), ticks.findIndex((tick) => tick > high) + 1).map(Math.log10);
}

function bars(svg, box, y, values, fill) {
  const band = (box.right - box.left) / values.length, gap = band > 3 ? Math.max(band * 0.16, 1) : 0;
  const width = Math.min(band - gap, 48), paths = new Map();
  values.forEach((value, n) => {
    const bar = `M${box.left + (n + 0.5) * band - width / 2} ${box.bottom}V${y(value)}h${width}V${box.bottom}z`;
    paths.set(fill(n), (paths.get(fill(n)) ?? "") + bar);
  });
  for (const [colour, d] of paths) add(svg, "path", { d, fill: colour });
}

function seriesFigure(element, data, colours) {
  const { panels, names, ticks, within } = data.series;
  let frame;
  const figure = new Figure(element, () => data.caption, (svg, width) => {
    const scales = panels.map((panel) => roundTicks(0, largest([...panel.observed, ...panel.expected]), 3, 1));
    frame = { left: leftMargin(scales.flat()), right: width, top: 26, bottom: -10 };
    panels.forEach((panel, n) => {
      const box = { ...frame, top: frame.bottom + 36, bottom: frame.bottom + 36 + (n ? 72 : 132) };
      write(svg, panel.title, 0, box.top - 12, { fill: INK, "font-weight": 600 });
      const y = valueAxis(svg, box, scales[n]), band = (box.right - box.left) / names.length;
      const during = { x: box.left + within.indexOf(true) * band, width: within.filter(Boolean).length * band };
      add(svg, "rect", { ...during, y: box.top, height: box.bottom - box.top, fill: INK, opacity: 0.06 });
      bars(svg, box, y, panel.observed, (t) => (within[t] && !n ? colours[4] : BAR));
      const steps = panel.expected.flatMap((value, t) => (value === null ? [] : [t, t + 1].map((edge) => [box.left + edge * band, y(value)])));
      add(svg, "path", { d: joined(steps), ...LINE });
      frame.bottom = box.bottom;
    });
    periodAxis(svg, frame, ticks);
    const entries = [[{ fill: BAR }, "Observed"], ...(data.main ? [[{ fill: colours[4] }, "In the cluster"]] : []), [LINE, "Expected"]];
    return legend(svg, entries, 0, frame.bottom + 39, width);
  });
  const line = ({ title, observed, expected }, t) =>
    `${title}: ${observed[t].toLocaleString("en")}` + (expected[t] === null ? "" : `, expected ${figureText(expected[t])}`);
  figure.readable(names.length, 1, () => frame, (t) => [names[t], ...panels.map((panel) => line(panel, t))].join("\n"));
  return figure;
}

function onsetFigure(element, data, colours) {
  const { names, ticks, onset } = data.intensity, percent = (value) => `${Math.round(100 * value)}%`;
  let box;
  const figure = new Figure(element, () => data.caption, (svg, width) => {
    const scale = roundTicks(0, largest(onset.shares), 2);
    box = { left: leftMargin(scale, percent), right: width, top: 8, bottom: 78 };
    const fill = (t) => (t === onset.likely ? colours[5] : onset.within[t] ? colours[3] : colours[1]);
    bars(svg, box, valueAxis(svg, box, scale, percent), onset.shares, fill);
    periodAxis(svg, box, ticks);
    const entries = [[{ fill: colours[5] }, "Likeliest"], [{ fill: colours[3] }, "In the range"], [{ fill: colours[1] }, "Outside it"]];
    return legend(svg, entries, 0, box.bottom + 39, width);
  });
  figure.readable(names.length, 1, () => box, (t) => `${names[t]}\n${percent(onset.shares[t])} of starts`);
  return figure;
}

/** `weighting()` gives "" or "_weighted". */
function heatFigure(element, data, colours, measure, weighting) {
  const { intensity, listed, map } = data, periods = intensity.names.length;
  const row = new Map(intensity.areas.map((area, n) => [area, n]));
  const values = (n) => intensity[measure + weighting()][row.get(listed[n])];
  const title = () => (weighting() ? "Weighted " + (measure === "f" ? "F" : "alarm") : measure === "f" ? "F" : "Alarm");
  let box;
  const figure = new Figure(element, () => data.caption + (weighting() ? " The values are weighted." : ""), (svg, width) => {
    const all = listed.length <= MOST_NAMED_ROWS, height = all ? 17 : 340 / listed.length, every = Math.ceil(17 / height);
    const named = listed.map((area, n) => [map.names[area], n]).filter(([, n]) => n % every === 0);
    const left = Math.min(largest(named.map(([name]) => textWidth(name))) + 10, width * 0.34);
    const top = weighting() ? 0.5 : 1, steps = data.steps.map((step) => step * top), band = (width - left) / periods;
    box = { left, right: width, top: 6, bottom: 6 + height * listed.length };
    for (const [name, n] of named) write(svg, shortened(name, left - 9), left - 7, box.top + (n + 0.5) * height + 4, { "text-anchor": "end" });

    const paths = colours.map(() => []), gapX = band > 8 ? 1 : 0, gapY = all ? 1 : 0;
    listed.forEach((_, n) => {
      const shades = values(n).map((value) => stepOf(value, steps));
      for (let t = 0, run = 1; t < periods; t += run) {
        for (run = 1; !gapX && shades[t + run] === shades[t]; ) run++;
        const across = run * band - gapX;
        paths[shades[t]].push(`M${left + t * band} ${box.top + n * height}h${across}v${height - gapY}h${-across}z`);
      }
    });
    paths.forEach((parts, n) => add(svg, "path", { d: parts.join(""), fill: colours[n], "shape-rendering": "crispEdges", "data-shade": "" }));
    periodAxis(svg, box, intensity.ticks);
    colourKey(svg, measure === "f" ? "F" : "Alarm", colours, steps, top, box.bottom + 30);
    if (every > 1) write(svg, `${listed.length.toLocaleString("en")} areas, of which one in ${every} is named`, 0, box.bottom + 73);
    return box.bottom + (every > 1 ? 78 : 59);
  });
  figure.readable(periods, listed.length, () => box, (t, n) => `${map.names[listed[n]]}, ${intensity.names[t]}\n${title()} ${share(values(n)[t])}`);
  return figure;
}

function psiFigure(element, data, colours) {
  const { names, ticks, values, threshold, log } = data.psi;
  const scaled = (value) => (log ? Math.log10(Math.max(value, 1e-3)) : value), label = log ? (power) => figureText(10 ** power) : figureText;
  let box;
  const figure = new Figure(element, () => data.caption, (svg, width) => {
    const all = [...values, threshold].map(scaled), scale = roundTicks(Math.min(0, ...all), largest(all), 4, log ? 1 : 0);
    const power = (tick) => (log && tick > 6 ? `1e${tick}` : label(tick));
    box = { left: leftMargin(scale, power), right: width, top: 8, bottom: 168 };
    const y = valueAxis(svg, box, scale, power), band = (box.right - box.left) / values.length;
    const limit = { stroke: colours[5], "stroke-width": 1.6, "stroke-dasharray": "6 4" };
    const points = values.map((value, t) => [box.left + (t + 0.5) * band, y(scaled(value))]);
    add(svg, "path", { d: `M${box.left} ${y(scaled(threshold))}H${box.right}`, ...limit, "data-threshold": "" });
    add(svg, "path", { d: joined(points), ...LINE });
    points.forEach(([cx, cy], t) => {
      const over = values[t] > threshold;
      add(svg, "circle", { cx, cy, r: Math.min(over ? 4.5 : 2.5, band / 2), fill: over ? colours[5] : INK });
    });
    periodAxis(svg, box, ticks);
    return legend(svg, [[LINE, log ? "Ψ, on a log scale" : "Ψ"], [limit, `Threshold, ${figureText(threshold)}`]], 0, box.bottom + 39, width);
  });
  figure.readable(names.length, 1, () => box, (t) => `${names[t]}\nΨ ${figureText(values[t])}, ${values[t] > threshold ? "over" : "under"} the threshold`);
  return figure;
}

/** `chosen()` gives the position of the zone on the map, and `choose` puts one there. */
function frontFigure(element, data, colours, chosen, choose) {
  const { front } = data, order = [...front.points.keys()].sort((a, b) => front.points[a][0] - front.points[b][0]);
  const layers = largest(front.points.map((point) => point[2])), fill = (layer) => colours[Math.max(5 - layer, 2)];
  const scaled = front.log ? Math.log10 : (value) => value, label = (tick) => figureText(front.log ? 10 ** tick : tick);
  const ticksOf = (values) => (front.log ? logTicks(smallest(values), largest(values)) : roundTicks(0, largest(values), 5));
  let places;
  const figure = new Figure(element, () => data.caption, (svg, width) => {
    // The axis reaches the first isoline even when no zone does, since that is what there is to see.
    const reach = front.log || !front.curves.length ? [] : [smallest(front.curves[0].x) * 1.1];
    const across = ticksOf([...front.points.map(([x]) => x), ...reach]), up = ticksOf(front.points.map(([, y]) => y));
    const box = { left: leftMargin(up, label), right: width - 16, top: 28, bottom: 288 }, y = valueAxis(svg, box, up, label);
    const x = (value) => box.left + ((value - across[0]) / (across.at(-1) - across[0])) * (box.right - box.left);
    const place = (a, b) => [x(scaled(a)), y(scaled(b))];
    let free = 0;
    for (const tick of across) {
      const half = textWidth(label(tick)) / 2, middle = Math.min(x(tick), width - half);
      if (middle - half < free) continue;
      write(svg, label(tick), middle, box.bottom + 17, { "text-anchor": "middle" });
      free = middle + half + 10;
    }
    write(svg, front.y, 0, 12, { fill: INK, "font-weight": 600 });
    write(svg, front.x, width, box.bottom + 35, { fill: INK, "font-weight": 600, "text-anchor": "end" });

    places = front.points.map(([a, b]) => place(a, b));
    const inner = { x: box.left, y: box.top, width: box.right - box.left, height: box.bottom - box.top };
    const clipped = add(svg, "svg", { ...inner, viewBox: Object.values(inner).join(" ") }), taken = [];
    const dashed = { fill: "none", stroke: MUTED, "stroke-dasharray": "4 3" };
    for (const curve of front.curves) {
      const points = curve.x.map((a, n) => place(a, curve.y[n])), half = textWidth(curve.name) / 2;
      add(clipped, "path", { d: joined(points), ...dashed, "data-curve": curve.name });
      const clear = (others, room) => ([a, b]) => others.every(([c, d]) => Math.abs(a - c) > half + room || Math.abs(b - d) > 14);
      const within = ([a, b]) => a > box.left + half && a < width - half && a < box.right && b > box.top + 6 && b < box.bottom - 6;
      const spot = points.filter(within).filter(clear(taken, 28)).sort((a, b) => a[1] - b[1]).find(clear(places, 6));
      if (!spot) continue;
      taken.push(spot);
      write(svg, curve.name, spot[0], spot[1] + 4, { "text-anchor": "middle", "font-size": 11, stroke: "#fff", "stroke-width": 5, "paint-order": "stroke" });
    }
    const dot = (n, look) => add(svg, "circle", { cx: places[n][0], cy: places[n][1], stroke: "#fff", ...look });
    for (const n of [...places.keys()].reverse()) {
      dot(n, n ? { r: order.length > 60 ? 3.5 : 4.5, fill: fill(front.points[n][2]) } : { r: 6.5, fill: INK }).dataset.point = n;
    }
    if (places[chosen() - front.first]) dot(chosen() - front.first, { r: 9, fill: "none", stroke: ACCENT, "stroke-width": 2.5 });
    const entries = Array.from({ length: Math.min(layers, 3) }, (_, n) => [{ fill: fill(n + 1) }, layers > 1 ? `Layer ${n + 1}` : "Zone"]);
    return legend(svg, [[{ fill: INK }, "The cluster"], ...entries, ...(front.curves.length ? [[dashed, front.line]] : [])], 0, box.bottom + 54, width);
  });

  const nearest = (event) => {
    const [x, y] = figure.at(event), distances = places.map(([a, b]) => Math.hypot(a - x, b - y));
    return smallest(distances) < 30 ? distances.indexOf(smallest(distances)) : -1;
  };
  const tell = (n) => (n < 0 ? figure.hide() : figure.say(data.zones[front.first + n].text, places[n][0], places[n][1] - 4));
  const pick = (n) => {
    if (n >= 0) choose(front.first + n);
    tell(n);
  };
  figure.plot.addEventListener("pointermove", (event) => tell(nearest(event)));
  figure.plot.addEventListener("click", (event) => pick(nearest(event)));
  figure.plot.addEventListener("keydown", (event) => {
    if (!ARROWS[event.key] || event.altKey) return;
    event.preventDefault();
    const [across, down] = ARROWS[event.key];
    pick(order[clamp(order.indexOf(chosen() - front.first) + across + down, 0, order.length - 1)]);
  });
  return figure;
}
