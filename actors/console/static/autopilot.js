// The autopilot's forecasts, plan and bids, beside what happened.
import {$, ask, cardRow, html, number, show, svg} from "./parts.js";
import {axes} from "./plot.js";
import {capital} from "./words.js";

const TITLES = {
  price: "Spot price, for a MWh", load: "Load, kW", solar: "PV and wind, kW",
  import_kw: "Import from the grid, kW", power_kw: "Battery power, kW", soc_pct: "SoC, %",
};
const LINES = [["expected", "#d9730d"], ["actual", "#1f6fb2"]];
const HEADINGS = ["Time", "Unit", "Product", "kW", "Price asked", "Price expected", "Result"];
let outlook = {};

export async function fetchOutlook() { outlook = await ask("autopilot"); }

function plot(element, series, mark, utcS, clock) {
  const {from_utc_s: fromS, step_s: stepS} = outlook, both = [...series.expected, ...series.actual];
  const values = [0, mark, ...both].filter(it => it != null), [low, high] = [Math.min(...values), Math.max(...values)];
  const toS = fromS + stepS * (1 + Math.max(series.expected.findLastIndex(it => it != null), (utcS - fromS) / stepS));
  const range = [low, high + ((high - low) / 20 || 1)];
  const [at, frame] = axes(element, [fromS, toS], range, atS => clock(atS).slice(5, 16));
  const stairs = line => line.map((value, step) => value == null || fromS + step * stepS >= toS ? "" :
    `${line[step - 1] == null ? "M" : "L"}${at(fromS + step * stepS, value)}L${at(fromS + (step + 1) * stepS, value)}`).join("");
  show(element, [...frame,
    svg("path", {class: "curve dashed", stroke: "#586472", d: `M${at(utcS, range[0])}L${at(utcS, range[1])}`}),
    ...mark == null ? [] : [svg("path", {class: "curve dashed", stroke: "#c0362c", d: `M${at(fromS, mark)}L${at(toS, mark)}`})],
    ...LINES.map(([name, stroke]) => svg("path", {class: "curve", stroke, d: stairs(series[name])}))]);
}

// The bids for one time and product win from the cheapest up.
function results(bids) {
  const offeredKw = new Map();
  return bids.map(bid => {
    const key = [bid.unit, bid.product, bid.start_utc_s].join(), beforeKw = offeredKw.get(key) ?? 0;
    offeredKw.set(key, beforeKw + Math.abs(bid.power_kw));
    if (bid.awarded_kw == null) return "open";
    const wonKw = Math.abs(bid.awarded_kw) - beforeKw;
    return wonKw <= 0 ? "lost" : wonKw < Math.abs(bid.power_kw) - 0.5 ? `won ${number(wonKw)} kW` : "won";
  });
}

export function drawAutopilot(site, state, clock) {
  const pilots = Object.entries(state.autopilots), names = Object.keys(TITLES).filter(it => outlook.series?.[it]);
  const said = pilots.map(([name, it]) => `${name}: ${it.doing.startsWith("it ") ? "" : "it "}${it.doing}.` +
    (it.is_active && it.planned_utc_s ? ` It last planned at ${clock(it.planned_utc_s).slice(11, 16)}.` : ""));
  $("#piloting").textContent = said.join(" ") || "No autopilot answers. Units keep its last plan, and then follow their own rules.";
  const figures = $("#outlook .plots");
  if (figures.children.length !== names.length) figures.replaceChildren(...names.map(() => html("figure", {}, html("figcaption"), svg("svg", {class: "plot"}))));
  names.forEach((name, index) => {
    const [caption, chart] = figures.children[index].children, mark = name === "import_kw" ? outlook.peak_kw : null;
    caption.textContent = TITLES[name] + (mark == null ? "" : `. The red line is the peak to hold, ${number(mark)} kW`);
    plot(chart, outlook.series[name], mark, state.utc_s, clock);
  });
  const bids = outlook.bids ?? [], outcomes = results(bids);
  $("#bids").hidden = !bids.length;
  show($("#bids tbody"), bids.map((it, index) => cardRow({}, HEADINGS, [
    `${clock(it.start_utc_s).slice(5, 16)} to ${clock(it.end_utc_s).slice(11, 16)}`, it.unit, site.product_names[it.product],
    number(it.power_kw), it.product === "energy" ? "any" : number(it.price, 2), number(it.expected_price, 2), capital(outcomes[index])])));
}
