// Asks for the site's state twice a second, and shows it.
import {drawDiagram} from "./diagram.js";
import {drawHistory, onHistoryAsked} from "./history.js";
import {act, askAwards, askOrder, logIn} from "./orders.js";
import {$, ask, clockOf, html, reading, show} from "./parts.js";
import {drawUnit, remember} from "./unit.js";

const POLL_MS = 500, LOST_MS = 2500, HISTORY_MS = 15000;
let site, state, clock, chosen, historyAtMs = -Infinity;

const banner = (text, mood) => Object.assign($("#verdict"), {textContent: text, className: `banner ${mood}`});
const history = () => drawHistory(site, chosen, state.utc_s, clock);
const asOperator = work => state?.operator ? work() : logIn(work);

function drawVerdict() {
  const unseen = state.alarms.filter(alarm => !alarm.acknowledged_by).length, count = state.alarms.length;
  const critical = state.alarms.filter(alarm => alarm.severity === "critical").length;
  const stopped = Object.keys(state.units).filter(name => state.units[name].authority === "operator stop");
  const scores = Object.entries(state.awards).filter(([, award]) => award.score?.utc_s);
  const short = scores.filter(([, award]) => !award.score.passed);
  const words = [
    count ? `${count} alarm${count > 1 ? "s" : ""}, ${critical} critical, ${unseen} not acknowledged.` : `All ${state.actors.length} actors run, with no alarm.`,
    Object.values(state.units).some(unit => unit.outcome === "not written") ? "Shadow mode: no setpoint is written." : "",
    stopped.length ? `Stopped: ${stopped.join(", ")}.` : "",
    ...(short.length ? short : scores).slice(0, 3).map(([name, award]) => `${name} today: ${award.score.verdict}`)];
  banner(words.join(" "), unseen && critical ? "bad" : count || stopped.length || short.length ? "warn" : "good");
}

function draw() {
  $("#clock").textContent = `${clock(state.utc_s)}, ${site.timezone}`;
  $("#log").textContent = state.operator ? `Log out ${state.operator}` : "Log in";
  $("#alarms").hidden = !state.alarms.length;
  show($("#alarms ul"), state.alarms.map(alarm => html("li", {class: alarm.acknowledged_by ? "seen" : alarm.severity},
    html("span", {}, html("strong", {}, alarm.severity === "critical" ? "Critical. " : "Warning. "), `Since ${clock(alarm.since_utc_s)}, `, html("strong", {}, alarm.source), `: ${alarm.text}`),
    alarm.acknowledged_by ? html("span", {}, `seen by ${alarm.acknowledged_by}`) : html("button", {"data-alarm": alarm.id}, "Acknowledge"))));
  show($("#units tbody"), Object.entries(state.units).map(([name, unit]) =>
    html("tr", {"data-unit": name, tabindex: 0, class: name === chosen ? "chosen" : ""}, html("td", {}, name),
      reading("td", `${name} power_kw`, unit.power_kw, 1), reading("td", `${name} soc_pct`, unit.soc_pct, 1),
      html("td", {}, unit.authority ?? "no answer"))));
  drawVerdict();
  drawDiagram(site, state);
  drawUnit(site, state, chosen, clock);
}

async function begin() {
  site = await ask("site");
  clock = clockOf(site.timezone);
  if (!Object.hasOwn(site.units, chosen)) chosen = Object.keys(site.units)[0];
  $("#name").textContent = site.name;
  document.title = `${site.name}: Gridring`;
  $("#demo").hidden = !site.is_demo;
}

async function poll() {
  try {
    if (!state || document.body.classList.contains("lost")) await begin();
    state = await ask("state", undefined, LOST_MS);
    document.body.classList.remove("lost");
    $("main").hidden = false;
    if (!$("#victim").length) $("#victim").append(...state.actors.map(actor => html("option", {}, actor.name)));
    remember(state);
    draw();
    if (performance.now() - historyAtMs > HISTORY_MS) {
      historyAtMs = performance.now();
      // A history that has only just begun is worth another look soon.
      history().catch(() => 0).then(rows => { if (rows < 60) historyAtMs -= HISTORY_MS - 3000; });
    }
  } catch (error) {
    document.body.classList.add("lost");
    const since = state ? ` All that is shown is from ${clock(state.utc_s)}.` : "";
    if (error.status === 401) $("main").hidden = true, logIn();
    banner(error.status ? error.message : `The console does not answer.${since}`, "bad");
  }
  setTimeout(poll, POLL_MS);
}

function onPress(event) {
  const {order, all, alarm, step, unit} = event.target.closest("button, tr")?.dataset ?? {};
  if (order) asOperator(() => all === undefined ? askOrder(order, chosen, site.units[chosen].range_kw) : askOrder(order, null));
  if (alarm) asOperator(() => act("acknowledge", {id: alarm}));
  if (step) asOperator(() => act("demo", {step_hz: Number(step)}));
  if (unit) chosen = unit, historyAtMs = -Infinity, draw();
}

document.addEventListener("click", onPress);
$("#units").onkeydown = event => { if (event.key === "Enter") onPress(event); };
$("#kill").onclick = () => asOperator(() => act("demo", {kill: $("#victim").value}));
$("#give-awards").onclick = () => asOperator(askAwards);
$("#log").onclick = () => state?.operator ? act("logout", {}) : logIn();
$("#said").onclick = () => { $("#said").hidden = true; };
onHistoryAsked(history);
poll();
