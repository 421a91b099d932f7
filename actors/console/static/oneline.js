// The one-line diagram: the grid, a busbar for each site and each other bus, and a feeder for each unit.
import {$, html, number, reading, show, svg} from "./parts.js";
import {capital, kindColour, kindName, moodOf, stateOf} from "./words.js";

const RING = "M20 28a15 15 0 1 0 .1 0z", BOX = "M5 28h30v30h-30z";
const SYMBOLS = {
  grid: `${BOX}M5 28l30 30M35 28l-30 30M20 28l15 15-15 15-15-15z`,
  site: "M20 28v8M20 36a7 7 0 1 0 .1 0zM20 50v10",
  battery: `${BOX}M11 39h18M15 46h10M20 32v7M20 46v8`,
  generator: `${RING}M10 43q5-10 10 0t10 0`,
  pv: `${BOX}M5 28l15 15 15-15`,
  wind: `${RING}M20 43v-11M20 43l-10 6M20 43l10 6`,
  parking: `${BOX}M16 52v-18h5a5 5 0 0 1 0 10h-5`,
  load: "M7 28h26l-13 28z",
  supply: `${RING}M20 52v-18l-6 6M20 34l6 6`,
  converter: `${BOX}M5 58l30-30`,
  heat_store: "M8 33a12 5 0 1 1 24 0a12 5 0 1 1-24 0v20a12 5 0 0 0 24 0v-20",
};
const AT_REST = 0.005;

// `upKw` is what flows from the symbol into the busbar. The grid's hangs the other way up.
function symbol(kind, upKw, ratingKw, isOpen = false) {
  const way = upKw == null || Math.abs(upKw) <= AT_REST * ratingKw ? "" : upKw > 0 ? "up" : "down";
  return svg("svg", {class: `symbol ${kind}`, viewBox: "0 0 40 60", color: kindColour(kind), "aria-hidden": true},
    svg("path", {d: isOpen ? "M20 0v6M20 28v-6l11-13" : "M20 0v28"}),
    svg("path", {d: SYMBOLS[kind] ?? BOX}),
    ...way && !isOpen ? [svg("path", {class: `flow ${way}`, d: way === "up" ? "M20 8l6 11h-12z" : "M20 20l6-11h-12z"})] : []);
}

const power = (key, valueKw) => html("span", {class: "power"}, reading("span", key, valueKw, Math.abs(valueKw) < 100 ? 1 : 0), " kW");
const note = (text, mood = "") => html("small", {class: mood}, text);

function unitFeeder(site, state, name) {
  const facts = site.units[name], unit = state.units[name], outputKw = state.flows.outputs_kw[name];
  const fuelKw = state.flows.fuels_kw[name], ratingKw = Math.max(...facts.range_kw.map(Math.abs));
  const notes = [
    unit.soc_pct != null && `SoC ${number(unit.soc_pct, 1)} %`, unit.cars != null && `${unit.cars} cars`,
    fuelKw && `fuel ${number(fuelKw)} kW`, !facts.soc_range_pct && facts.draws_from.length && `from ${facts.draws_from.join(", ")}`];
  return html("button", {class: `feeder ${moodOf(unit)}`, "data-unit": name, title: `${kindName(facts.kind)}: ${unit.reason ?? "no answer"}`},
    symbol(facts.kind, outputKw, ratingKw), html("strong", {}, name), power(`${name} output`, outputKw),
    ...notes.filter(Boolean).map(it => note(it)), note(stateOf(unit), moodOf(unit)));
}

export const seesLoad = (site, name) => site.connections[name].is_metered || Object.values(site.units).some(it => it.meters_a_load);
const ratingOf = site => Math.max(...Object.values(site.units).flatMap(it => it.range_kw.map(Math.abs)));

function infeed(site, state, name) {
  const importKw = state.flows.connections[name].import_kw, {is_islanded, is_dark, frequency_hz} = state.grid;
  const isOpen = name === "grid" && (is_islanded || is_dark), isMetered = site.connections[name].is_metered;
  const notes = [name === "grid" && frequency_hz && `${number(frequency_hz, 3)} Hz`, !isMetered && "no meter at the connection"];
  const [taking, giving] = seesLoad(site, name) ? ["import ", "export "] : ["gives the units ", "gets from the units "];
  const price = name === "grid" && Object.values(state.dispatch).find(it => it.price_per_kwh != null)?.price_per_kwh;
  if (typeof price === "number") notes.push(`a kWh is worth ${number(price, 3)} ${site.currency}`);
  return html("div", {class: isOpen ? "infeed bad" : "infeed", "data-connection": name},
    symbol(name === "grid" ? "grid" : "site", importKw, ratingOf(site), isOpen),
    html("div", {}, html("strong", {}, name === "grid" ? "Grid" : name), " ",
      isOpen ? html("span", {class: "power"}, is_dark ? "out" : "cut off") :
        html("span", {}, importKw == null ? "" : importKw < 0 ? giving : taking, power(`${name} import`, importKw && Math.abs(importKw))),
      note(notes.filter(Boolean).join(" · "))));
}

function board(site, state, name) {
  const own = Object.keys(site.units).filter(it => !site.units[it].bus && (site.units[it].site ?? "grid") === name);
  const below = name === "grid" ? Object.keys(site.connections).filter(it => it !== name) : [];
  const loadKw = below.reduce((kw, it) => kw == null ? kw : minus(kw, state.flows.connections[it].load_kw), state.flows.connections[name].load_kw);
  const load = html("div", {class: "feeder", "data-load": name}, symbol("load", loadKw && -loadKw, ratingOf(site)), html("strong", {}, "Load"), power(`${name} load`, loadKw));
  const feeders = [...own.map(it => unitFeeder(site, state, it)), ...seesLoad(site, name) && (own.length || !below.length) ? [load] : []];
  return html("div", {class: "board"}, infeed(site, state, name),
    html("div", {class: "busbar"}, ...feeders, ...below.map(it => board(site, state, it))));
}

const minus = (a, b) => b == null ? null : a - b;

function otherBus(site, state, bus) {
  const own = Object.keys(site.units).filter(it => site.units[it].bus === bus);
  const levelPct = own.map(it => state.units[it].level_pct).find(it => it != null);
  return html("div", {class: "board other"}, html("p", {}, html("strong", {}, capital(bus.replaceAll("_", " "))), levelPct == null ? "" : ` level ${number(levelPct)} %`),
    html("div", {class: "busbar"}, ...own.map(it => unitFeeder(site, state, it))));
}

export function drawOneLine(site, state) {
  const buses = [...new Set(Object.values(site.units).map(it => it.bus).filter(Boolean))];
  show($("#one-line"), [board(site, state, "grid"), ...buses.map(it => otherBus(site, state, it))]);
}
