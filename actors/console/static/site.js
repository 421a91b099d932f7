// The first view: flows, today's money, limits, and what is owed against what is delivered.
import {drawBill} from "./bill.js";
import {drawOneLine, seesLoad} from "./oneline.js";
import {$, ask, html, number, show, svg, tile} from "./parts.js";
import {overTime} from "./plot.js";
import {capital, kindColour, kindName} from "./words.js";

const RECENT_S = 600, SHORTEST_S = 60, FRESH_S = 10, MOST_PLOTS = 3, NEAR = 0.9;
const ENERGIES = {imported_kwh: "Imported", exported_kwh: "Exported", generated_kwh: "From engines", fuel_kwh: "Fuel burnt"};
const COSTS = {grid_cost: "Cost of the grid", fuel_cost: "Cost of fuel"};
let seconds = [], duties = {};

// The last few seconds are asked for again, as their rows come from several nodes.
export async function fetchRecent(utcS) {
  const fromS = Math.floor(seconds.length ? Math.min(seconds.at(-1).utc_s, utcS) - FRESH_S : utcS - RECENT_S);
  const got = await ask(`recent?from=${fromS}`), isKept = atS => utcS - RECENT_S <= atS && atS < fromS;
  seconds = [...seconds.filter(it => isKept(it.utc_s)), ...got.seconds];
  duties = Object.fromEntries(Object.entries(got.awards).map(([name, rows]) => [name, [...(duties[name] ?? []).filter(([atS]) => isKept(atS)), ...rows]]));
}

const sum = values => values.includes(null) ? null : values.reduce((a, b) => a + b, 0);
const labelled = (label, unit) => unit ? `${label}, ${unit}` : label;

function drawToday(site, state) {
  const paid = Object.values(state.awards).map(it => it.score).filter(it => it?.money), earned = new Map();
  for (const {money, currency} of paid) {
    for (const [product, amount] of Object.entries(money)) {
      const label = labelled(product === "total" ? "Earned" : `From ${site.product_names[product]}`, currency);
      if (product === "total" || (amount && Object.values(money).filter(Boolean).length > 2)) earned.set(label, amount + (earned.get(label) ?? 0));
    }
  }
  const own = (table, unit, decimals) => Object.entries(table).filter(([key]) => key in state.today)
    .map(([key, label]) => tile(labelled(label, unit), html("dd", {}, number(state.today[key], decimals))));
  const scores = Object.entries(state.awards).slice(0, MOST_PLOTS).flatMap(([name, {score}]) => Object.entries(score?.figures ?? {}).slice(0, 1)
    .map(([label, value]) => tile(`${name}: ${label}`, html("dd", score.passed ? {} : {class: "bad"}, number(value, value % 1 ? 2 : 0)))));
  const tiles = [...[...earned].map(([label, amount]) => tile(label, html("dd", {class: "money"}, number(amount, 2)))),
    ...own(COSTS, site.currency, 2), ...scores, ...own(ENERGIES, "kWh", 1)];
  $("#today small").textContent = [...new Set(paid.flatMap(it => it.caveats))].map(it => `${capital(it)}.`).join(" ");
  $("#today").hidden = !tiles.length;
  show($("#today dl"), tiles);
}

// A bar from zero to the value, on a scale from one limit to the other.
function gauge(label, value, [low, high], text, isTight) {
  const place = it => 100 * (Math.min(Math.max(it, low), high) - low) / (high - low || 1);
  const [from, to] = [place(0), place(value ?? 0)].sort((a, b) => a - b);
  return html("li", {class: isTight ? "tight" : ""}, html("span", {}, label), html("span", {}, text),
    html("div", {class: "gauge"}, html("div", {style: `left:${from.toFixed(1)}%;width:${(to - from).toFixed(1)}%`})));
}

function drawLimits(site, state) {
  const rows = [], notes = [];
  for (const [name, facts] of Object.entries(site.connections)) {
    const importKw = state.flows.connections[name].import_kw;
    for (const [way, limitKw, sizeKw] of [["import", facts.import_limit_kw, importKw], ["export", facts.export_limit_kw, importKw && -importKw]]) {
      const usedKw = sizeKw && Math.max(sizeKw, 0), label = `${name === "grid" ? "Grid" : name} ${way}`;
      if (limitKw != null) rows.push(gauge(label, usedKw, [0, limitKw], `${number(usedKw)} of ${number(limitKw)} kW`, usedKw > NEAR * limitKw));
    }
  }
  for (const [name, unit] of Object.entries(state.units)) {
    const {soc_range_pct: soc, range_kw: [lowKw, highKw], is_capped} = site.units[name], outputKw = state.flows.outputs_kw[name];
    for (const [way, capKw] of Object.entries(unit.caps_kw)) notes.push(`${name}: a grid operator caps its ${way} at ${number(capKw)} kW`);
    if (unit.authority === "limits" && !unit.reason.includes("operator caps")) notes.push(`${name}: ${unit.reason}`);
    if (!is_capped && Object.keys(site.units).length <= 4) {
      const mostKw = outputKw < 0 ? lowKw && (unit.max_charge_kw ?? -lowKw) : unit.max_discharge_kw ?? highKw;
      rows.push(gauge(`${name} ${outputKw < 0 && lowKw ? "intake" : "output"}`, Math.abs(outputKw), [0, mostKw],
        `${number(outputKw && Math.abs(outputKw))} of ${number(mostKw)} kW`, unit.authority === "limits"));
    }
    if (soc && unit.soc_pct != null) {
      const isTight = unit.soc_pct < soc[0] + 1 || unit.soc_pct > soc[1] - 1;
      rows.push(gauge(`${name} SoC`, unit.soc_pct, [0, 100], `${number(unit.soc_pct, 1)} %, kept in ${soc[0]} to ${soc[1]}`, isTight));
    }
  }
  $("#limits").hidden = !rows.length && !notes.length;
  show($("#limits ul"), [...notes.map(text => html("li", {class: "binding"}, text)), ...rows]);
}

function dutyRow(label, owedKw, deliveredKw, slackKw, score) {
  const [low, high] = (owedKw ?? []).map(it => number(it));
  const isOff = owedKw && !(deliveredKw != null && owedKw[0] - slackKw <= deliveredKw && deliveredKw <= owedKw[1] + slackKw);
  return html("tr", {}, html("th", {}, label), html("td", {}, !owedKw ? "–" : low === high ? low : `${low} to ${high}`),
    html("td", isOff ? {class: "bad"} : {}, number(deliveredKw)), html("td", {}, number(score)));
}

function drawDuties(site, state, span) {
  const slackKw = names => 0.05 * sum(names.map(it => Math.max(...site.units[it].range_kw.map(Math.abs))));
  const rows = Object.entries(site.awards).map(([name, {title, members}]) => {
    const score = state.utc_s - state.awards[name].score?.utc_s < FRESH_S ? state.awards[name].score : {};
    return dutyRow(`${name}: ${title}`, score.owed_kw, score.delivered_kw, slackKw(Object.keys(members)), score.latest);
  });
  // The others owe what they are asked for. They are summed by kind.
  const awarded = Object.values(site.awards).flatMap(it => Object.keys(it.members));
  const others = Object.keys(site.units).filter(it => !awarded.includes(it) && !site.units[it].is_capped && !site.units[it].bus);
  for (const kind of new Set(others.map(it => site.units[it].kind))) {
    const names = others.filter(it => site.units[it].kind === kind), askedKw = sum(names.map(it => state.units[it].setpoint_kw));
    const label = names[1] ? `${kindName(kind)} × ${names.length}` : names[0];
    rows.push(dutyRow(label, askedKw == null ? null : [askedKw, askedKw], sum(names.map(it => state.flows.outputs_kw[it])),
      site.areas.includes(names[0]) ? Infinity : slackKw(names)));  // Cars may take less than they are allowed.
  }
  show($("#duties tbody"), rows);
  const plotted = Object.keys(site.awards).slice(0, MOST_PLOTS), figures = $("#duties > :last-child");
  if (figures.children.length !== plotted.length) {
    figures.replaceChildren(...plotted.map(name => html("figure", {}, html("figcaption", {}, `${name}, kW: metered, on the band that was owed. Scores lag by a few seconds.`), svg("svg", {class: "plot"}))));
  }
  plotted.forEach((name, index) => overTime(figures.children[index].lastChild, span,
    [{points: (duties[name] ?? []).map(([atS, , , kw]) => [atS, kw])}], {band: (duties[name] ?? []).map(it => it.slice(0, 3))}));
}

// The median of three. A load is worked out from meters that are not read at one instant.
function steadyLoadKw({load_kw}, index) {
  const near = [seconds[index - 1]?.load_kw, load_kw, seconds[index + 1]?.load_kw];
  return near.some(it => it == null) ? load_kw : near.sort((a, b) => a - b)[1];
}

function drawTrend(site, state, span) {
  const kinds = Object.keys(state.flows.kinds_kw), line = (name, colour, take, isDashed) => ({name, colour, isDashed, points: seconds.map((it, index) => [it.utc_s, take(it, index)])});
  const lines = [...seesLoad(site, "grid") ? [line("Load", "#1c2530", steadyLoadKw, true), line("Import", "#c0362c", it => it.import_kw)] : [],
    ...kinds.map(kind => line(kindName(kind), kindColour(kind), it => it.kinds_kw[kind]))];
  $("#trend").hidden = lines.length === 1 && Object.keys(site.awards).length > 0;
  show($("#trend .legend"), lines.map(it => html("span", {style: `--colour:${it.colour}`}, capital(it.name))));
  overTime($("#trend svg"), span, lines);
}

export function drawSite(site, state) {
  const span = [Math.min(seconds[0]?.utc_s ?? Infinity, state.utc_s - SHORTEST_S), state.utc_s];
  drawOneLine(site, state);
  drawToday(site, state);
  drawBill(site, state);
  drawLimits(site, state);
  drawTrend(site, state, span);
  drawDuties(site, state, span);
}
