// Small live charts. Each is drawn at its size in pixels, so its text is that of the page.
import {number, show, svg} from "./parts.js";

const LEFT = 52, TOP = 8, BOTTOM = 20, LONGEST_GAP_S = 3;

// Gives the function that places a point, and the shapes of the axes.
export function axes(element, [x0, x1], [y0, y1], labelX, labelY = it => number(it, y1 - y0 < 10 ? 1 : 0)) {
  const width = Math.max(element.clientWidth, 200), height = Math.max(element.clientHeight, 100), inner = height - TOP - BOTTOM;
  const at = (x, y) => [LEFT + (width - LEFT - 6) * (x - x0) / (x1 - x0), TOP + inner * (y1 - y) / (y1 - y0)].map(it => it.toFixed(1));
  const rules = ticks(y0, y1).flatMap(y => [
    svg("path", {class: y ? "grid" : "grid zero", d: `M${at(x0, y)} L${at(x1, y)}`}),
    svg("text", {x: LEFT - 5, y: at(x0, y)[1], dy: 4, "text-anchor": "end"}, labelY(y))]);
  const marks = [x0, (x0 + x1) / 2, x1].map((x, index) =>
    svg("text", {x: at(x, y0)[0], y: height - 4, "text-anchor": ["start", "middle", "end"][index]}, labelX(x)));
  return [at, [...rules, ...marks]];
}

function ticks(low, high) {
  const rough = (high - low) / 4.5, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(it => it * power >= rough), first = Math.ceil(low / step);
  return Array.from({length: Math.floor(high / step) - first + 1}, (_, index) => (first + index) * step);
}

// The runs of points that have every value, and no gap in time.
function runs(points) {
  const found = [];
  let before;
  for (const point of points) {
    if (point.includes(null) || point.includes(undefined)) { before = undefined; continue; }
    if (!before || point[0] - before[0] > LONGEST_GAP_S) found.push([]);
    found.at(-1).push(before = point);
  }
  return found;
}

// A line has points of a time and a value. A band's have a time, a least and a most.
export function overTime(element, [fromS, toS], lines, {band = [], include = [0], labelY} = {}) {
  const shown = points => points.filter(([atS]) => atS >= fromS);
  const values = [...include, ...[band, ...lines.map(it => it.points)].flatMap(shown).flatMap(([, ...it]) => it)].filter(it => it != null);
  if (!values.length) return show(element, []);
  const [low, high] = [Math.min(...values), Math.max(...values)], margin = (high - low) / 20 || 1;
  const ago = x => x === toS ? "now" : toS - fromS > 240 ? `${number((x - toS) / 60, 1)} min` : `${number(x - toS)} s`;
  const [at, frame] = axes(element, [fromS, toS], [low - margin, high + margin], ago, labelY);
  const outline = run => [...run.map(([x, y]) => at(x, y)), ...run.map(([x, , y]) => at(x, y)).reverse()].join(" ");
  show(element, [...frame,
    ...runs(shown(band)).map(run => svg("polygon", {class: "band", points: outline(run)})),
    ...lines.map(({points, colour = "#1f6fb2", isDashed}) => svg("path", {
      class: isDashed ? "curve dashed" : "curve", stroke: colour,
      d: runs(shown(points)).map(run => `M${run.map(it => at(...it)).join("L")}`).join("")}))]);
}
