// The chart, the events and the exports of a span.
import {$, ask, html, say, show} from "./parts.js";
import {awardOf} from "./unit.js";
import {plainEvent} from "./words.js";

const TITLES = {frequency_hz: "Hz", power_kw: "kW", soc_pct: "SoC, %"};
let plotly, turn = 0;

const loadPlotly = () => plotly ??= new Promise((onload, onerror) =>
  document.head.append(Object.assign(html("script", {src: "static/plotly.js"}), {onload, onerror})));

// Each stretch is drawn from its least to its most, and a gap stays one.
function traces({rows, columns, step_s}, clock) {
  const filled = rows.flatMap((row, index) => index && row[0] - rows[index - 1][0] > step_s ? [[row[0] - 1], row] : [row]);
  const x = filled.map(row => clock(row[0])).flatMap(it => [it, it]);
  return columns.map((name, index) => ({name: TITLES[name], x, y: filled.flatMap(row => [row[1 + 2 * index], row[2 + 2 * index]])}))
    .filter(trace => trace.y.some(it => it != null))
    .map((trace, index) => ({...trace, yaxis: `y${index + 1}`, mode: "lines", line: {width: 1.3}}));
}

export async function drawHistory(site, unit, utcS, clock) {
  const form = $("#past form").elements, ours = ++turn, award = awardOf(site, unit);
  for (const end of [form.from, form.to]) end.parentElement.hidden = form.span.value !== "";
  const span = form.span.value ? {from: Math.floor(utcS - form.span.value)} : {from: form.from.value, to: form.to.value};
  const query = more => new URLSearchParams({...span, ...more});
  form.unit.value = unit;
  for (const link of document.querySelectorAll("#exports a")) {
    const {form} = link.dataset;
    link.href = `api/export?${query({form, unit: {seconds: unit, taipower: award}[form] ?? ""})}`;
    link.hidden = form === "taipower" && site.awards[award]?.archive !== form;
  }
  const [chart, events] = await Promise.all([ask(`history?${query({unit})}`), ask(`events?${query()}`), loadPlotly()]);
  if (ours !== turn) return;
  show($("#events tbody"), events.map(it => html("tr", {}, ...[clock(it.utc_s), it.source, it.kind, plainEvent(it), it.by].map(text => html("td", {}, text)))));
  const lines = traces(chart, clock);
  await Plotly.react($("#chart"), lines, {
    uirevision: `${unit} ${form.span.value} ${span.to && span.from} ${span.to}`,
    grid: {rows: lines.length || 1, columns: 1, ygap: 0.15}, margin: {l: 70, r: 10, t: 15, b: 45}, showlegend: false,
    xaxis: {type: "date", visible: lines.length > 0}, yaxis: {visible: false}, colorway: ["#1f6fb2", "#d9730d", "#1a7f4b"],
    annotations: lines.length ? [] : [{text: "No rows in this span", showarrow: false, xref: "paper", yref: "paper"}],
    ...Object.fromEntries(lines.map((line, index) => [`yaxis${index ? index + 1 : ""}`, {title: {text: line.name}, fixedrange: true, zeroline: false}])),
  }, {responsive: true, displayModeBar: false});
}

export function onHistoryAsked(draw) {
  $("#past form").onchange = $("#past form").onsubmit = event => {
    event.preventDefault();
    draw(event.currentTarget.elements.unit.value).catch(error => say(error.message, "bad"));
  };
}
