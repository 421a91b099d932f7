// The list of units, and the chosen one in full.
import {$, ask, html, isKnown, number, reading, show, svg, tile} from "./parts.js";
import {axes, overTime} from "./plot.js";
import {kindName, moodOf, stateOf} from "./words.js";

const RECENT_S = 120, LISTED_STEPS = 6, FIGURES = {
  power_kw: ["Output, kW", 1], metered_kw: ["At the meter, kW", 1], setpoint_kw: ["Setpoint, kW", 1], frequency_hz: ["Frequency, Hz", 3], soc_pct: ["SoC, %", 2],
  reactive_kvar: ["Reactive, kvar", 1], power_factor: ["Power factor", 3], demand_kw: ["Own load, kW", 1],
  signal: ["Signal", 3], cars: ["Cars", 0],
};
const recent = new Map();

export const awardOf = (site, name) => Object.keys(site.awards).find(it => Object.hasOwn(site.awards[it].members, name));

export function remember(state) {
  for (const [name, unit] of Object.entries(state.units)) {
    const kept = (recent.get(name) ?? []).filter(([atS]) => atS > state.utc_s - RECENT_S && atS < state.utc_s);
    recent.set(name, [...kept, [state.utc_s, unit.power_kw, unit.frequency_hz]]);
  }
}

// What came before the page was opened.
export async function recall(name, utcS) {
  const {rows} = await ask(`history?${new URLSearchParams({unit: name, from: Math.floor(utcS - RECENT_S)})}`), seen = recent.get(name);
  recent.set(name, [...rows.map(([atS, hertz, , powerKw]) => [atS, powerKw, hertz]).filter(([atS]) => atS < seen[0][0]), ...seen]);
}

export function drawFleet(state, chosen) {
  show($("#fleet tbody"), Object.entries(state.units).map(([name, unit]) =>
    html("tr", {"data-unit": name, tabindex: 0, class: name === chosen ? "chosen" : ""}, html("td", {}, name),
      reading("td", `${name} power_kw`, unit.power_kw, 1), reading("td", `${name} soc_pct`, unit.soc_pct, 1),
      html("td", {class: moodOf(unit)}, stateOf(unit)))));
}

function againstFrequency(site, state, name, award) {
  const points = state.awards[award].envelope, members = Object.keys(site.awards[award].members).map(it => state.units[it]);
  const hertz = state.units[name].frequency_hz, margin = (points.at(-1)[0] - points[0][0]) / 10;
  const ends = [Math.min(points[0][0], hertz ?? Infinity) - margin, Math.max(points.at(-1)[0], hertz ?? 0) + margin];
  const whole = [[ends[0], ...points[0].slice(1)], ...points, [ends[1], ...points.at(-1).slice(1)]];
  const responseKw = members.reduce((sum, unit) => sum + (unit.metered_kw ?? unit.power_kw) - unit.base_kw, 0);
  const mostKw = Math.max(1, Math.abs(responseKw), ...points.flatMap(([, low, high]) => [-low, high]));
  const [at, frame] = axes($("#envelope"), ends, [-mostKw, mostKw], x => `${number(x, 2)} Hz`);
  const outline = [...whole.map(([x, low]) => at(x, low)), ...whole.map(([x, , high]) => at(x, high)).reverse()];
  const [cx, cy] = at(hertz, responseKw), isFresh = hertz != null && state.units[name].power_kw != null;
  return [...frame, svg("polygon", {class: "band", points: outline.join(" ")}), ...isFresh ? [svg("circle", {class: "now", cx, cy, r: 5})] : []];
}

function drawPlots(site, state, name, award) {
  const span = [state.utc_s - RECENT_S, state.utc_s], line = column => [{points: recent.get(name).map(it => [it[0], it[column]])}];
  overTime($("#recent"), span, line(1));
  const hasEnvelope = state.awards[award]?.envelope.length, whose = award === name ? "Output" : "The portfolio's output";
  const isOrdered = state.units[name].authority === "emergency dispatch", hertz = recent.get(name).findLast(it => it[2])?.[2];
  $("#against").textContent = hasEnvelope ? `${whose}, kW, and its envelope${isOrdered ? " with no order" : ""}` : "Frequency, Hz";
  $("#against").parentElement.hidden = !hasEnvelope && !hertz;
  if (hasEnvelope) show($("#envelope"), againstFrequency(site, state, name, award));
  else overTime($("#envelope"), span, line(2), {include: hertz ? [hertz - 0.02, hertz + 0.02] : [], labelY: y => number(y, 2)});
}

function protections(site, state, name) {
  const unit = state.units[name], {soc_range_pct: soc, range_kw: [lowestKw]} = site.units[name];
  const lines = [[unit.authority === "operator stop", "Stopped by an operator", "No stop"],
    [!unit.authority || unit.authority === "no data" || unit.outcome === "lapsed", "No fresh data: output is safe", "Data is fresh"],
    [unit.authority === "limits", `Limited: ${unit.reason}`, "No limit binds"]];
  if (soc) {
    const range = `${soc[0]} to ${soc[1]} %`;
    lines.push([unit.soc_pct != null && (unit.soc_pct <= soc[0] || unit.soc_pct >= soc[1]), `SoC is at an end of ${range}`, `SoC is kept in ${range}`]);
  }
  if (unit.phase) {
    const words = unit.fault ? `Faulted: ${unit.fault}` : `The device is ${unit.phase}`;
    lines.push([unit.fault || (soc && unit.phase !== "running"), words, words]);
  }
  if (unit.max_discharge_kw != null) {
    const allows = `The device allows ${number(lowestKw && -unit.max_charge_kw)} to ${number(unit.max_discharge_kw)} kW`;
    lines.push([!unit.max_discharge_kw && !unit.max_charge_kw, allows, allows]);
  }
  return lines.map(([isActive, active, idle]) => html("li", isActive ? {class: "active"} : {}, isActive ? active : idle));
}

function orderState(unit, order, utcS) {
  if (order.start_utc_s > utcS) return "Pending order";
  return `Order ${unit.order_states[order.source] ?? "in force"}`;
}

function products(site, period) {
  const sold = Object.entries(period.products).filter(([, sale]) => sale.power_kw);
  return sold.map(([product, sale]) => `${site.product_names[product]} ${number(sale.power_kw)} kW`).join(", ") || "nothing";
}

function schedule(site, state, name, award, clock) {
  const unit = state.units[name], during = it => `${clock(it.start_utc_s)} to ${clock(it.end_utc_s)}`;
  const lines = [
    ...unit.orders.map(it => `${orderState(unit, it, state.utc_s)}: ${number(it.power_kw, 1)} kW, ${during(it)}${it.source === "ems" ? ", from the EMS" : ""}`),
    ...unit.awards.map(it => `Awarded: ${products(site, it)}, ${during(it)}`),
    ...unit.plan.slice(0, LISTED_STEPS).map(it => `Plan: ${number(it.base_kw)} ± ${number(it.regulation_kw)} kW, ${during(it)}`),
    ...(site.awards[award]?.windows ?? []).map(it => `Every day: ${number(it.power_kw)} kW, ${it.from} to ${it.to}`)];
  return (lines.length ? lines : ["Nothing is scheduled."]).map(line => html("li", {}, line));
}

export function drawUnit(site, state, name, clock) {
  const unit = state.units[name], award = awardOf(site, name), score = state.awards[award]?.score;
  const tiles = Object.entries(FIGURES).filter(([key]) => key === "power_kw" || isKnown(`${name} ${key}`, unit[key]))
    .map(([key, [label, decimals]]) => tile(label, reading("dd", `${name} ${key}`, unit[key], decimals)));
  if (score) {
    tiles.push(tile("Score now", reading("dd", `${award} score`, state.utc_s - score.utc_s < 10 ? score.latest : null, 0)));
    const [label, value] = Object.entries(score.figures)[0] ?? [];
    if (label) tiles.push(tile(`Today: ${label}`, html("dd", score.passed ? {} : {class: "bad"}, number(value, value % 1 ? 2 : 0))));
    if (score.money?.total) tiles.push(tile(`Today, ${score.currency}`, html("dd", {id: "money"}, number(score.money.total, 2))));
  }
  $("#unit h2").textContent = `${name}: ${kindName(site.units[name].kind).toLowerCase()}${award ? `, on ${site.awards[award].title}` : ""}`;
  show($("#ruling"), [unit.authority ? html("span", {}, html("strong", {class: moodOf(unit)}, stateOf(unit)), `: ${unit.reason}`) :
    html("span", {class: "stale"}, "Its controller does not answer.")]);
  show($("#figures"), tiles);
  show($("#phases tbody"), [["V", "voltages_v", 0], ["A", "currents_a", 1]].map(([label, key, decimals]) =>
    html("tr", {}, html("th", {}, label), ...unit[key].map((value, phase) => reading("td", `${name} ${key} ${phase}`, value, decimals)))));
  $("#phases").parentElement.hidden = !isKnown(`${name} voltages_v 0`) && !isKnown(`${name} currents_a 0`);
  show($("#protections"), protections(site, state, name));
  show($("#schedule"), schedule(site, state, name, award, clock));
  $("#cancel").hidden = unit.orders.every(it => it.source === "ems");
  $("#give-awards").hidden = !site.awards[award]?.products.length;
  $("#reset").hidden = !unit.fault;
  drawPlots(site, state, name, award);
}
