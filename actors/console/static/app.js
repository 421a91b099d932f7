// Asks for the site's state twice a second, and shows the view that the address names.
import {drawAutopilot, fetchOutlook} from "./autopilot.js";
import {drawChargers} from "./chargers.js";
import {drawDiagram} from "./diagram.js";
import {drawHistory, onHistoryAsked} from "./history.js";
import {drawLinks} from "./links.js";
import {act, askFile, askOrder, logIn} from "./orders.js";
import {$, ask, clockOf, html, show} from "./parts.js";
import {drawSite, fetchRecent} from "./site.js";
import {drawTimeline} from "./timeline.js";
import {drawFleet, drawUnit, recall, remember} from "./unit.js";

const POLL_MS = 500, LOST_MS = 2500, MOST_FINDINGS = 3;
let site, state, clock, chosen;

const history = () => drawHistory(site, chosen, state.utc_s, clock);
const asOperator = work => state?.operator ? work() : logIn(work);

// Each view is drawn at every poll. What it needs from the history is fetched at its own pace.
const VIEWS = {
  site: {draw: () => drawSite(site, state), fetches: [[1000, () => fetchRecent(state.utc_s)], [5000, () => drawTimeline(state.utc_s, clock)]]},
  autopilot: {draw: () => drawAutopilot(site, state, clock), fetches: [[3000, fetchOutlook]], fits: () => site.has_autopilot},
  units: {draw: () => { drawFleet(state, chosen); drawUnit(site, state, chosen, clock); }, fetches: [[60000, () => recall(chosen, state.utc_s)]]},
  chargers: {draw: () => drawChargers(site, state, clock), fits: () => site.areas.length},
  links: {draw: () => drawLinks(site, state), fits: () => Object.keys(site.outside).length},
  history: {draw: () => {}, fetches: [[10000, history]]},
  processes: {draw: () => drawDiagram(site, state)},
};
const dueAtMs = new Map();
const fits = name => Object.hasOwn(VIEWS, name) && Boolean(VIEWS[name].fits?.() ?? true);
const viewName = () => fits(location.hash.slice(1)) ? location.hash.slice(1) : "site";

function banner(mood, [first, ...others]) {
  $("#verdict").className = `banner ${mood}`;
  show($("#verdict"), [html("strong", {}, first), ...others.map(text => html("span", {}, ` ${text}`))]);
}

function drawAlarms() {
  const today = clock(state.utc_s).slice(0, 11);
  $("#alarms").hidden = !state.alarms.length;
  show($("#alarms ul"), state.alarms.map(alarm => html("li", {class: alarm.acknowledged_by ? "seen" : alarm.severity},
    html("span", {}, html("strong", {}, alarm.severity === "critical" ? "Critical. " : "Warning. "), `Since ${clock(alarm.since_utc_s).replace(today, "")}, `, html("strong", {}, alarm.source), `: ${alarm.text}`),
    alarm.acknowledged_by ? html("span", {}, `seen by ${alarm.acknowledged_by}`) : html("button", {"data-alarm": alarm.id}, "Acknowledge"))));
}

function draw() {
  $("#clock").textContent = `${clock(state.utc_s)}, ${site.timezone}${site.is_demo ? ". A demo, with simulated devices" : ""}`;
  $("#log").textContent = state.operator ? `Log out ${state.operator}` : "Log in";
  banner(state.findings[0].mood, state.findings.slice(0, MOST_FINDINGS).map(it => it.text));
  drawAlarms();
  const shown = viewName(), view = VIEWS[shown];
  for (const name of Object.keys(VIEWS)) {
    $(`[data-view=${name}]`).hidden = name !== shown;
    Object.assign($(`nav [href="#${name}"]`), {hidden: !fits(name), ariaCurrent: name === shown ? "page" : null});
  }
  view.draw();
  for (const [everyMs, fetch] of view.fetches ?? []) {
    if (performance.now() < dueAtMs.get(fetch)) continue;
    dueAtMs.set(fetch, Infinity);
    // A history that cannot be read has an alarm of its own, and is soon tried again.
    fetch().then(() => everyMs, () => POLL_MS).then(waitMs => dueAtMs.has(fetch) && dueAtMs.set(fetch, performance.now() + waitMs));
  }
}

function drawAfresh() {
  dueAtMs.clear();
  if (state) draw();
}

async function begin() {
  site = await ask("site");
  clock = clockOf(site.timezone);
  if (!Object.hasOwn(site.units, chosen)) chosen = Object.keys(site.units)[0];
  $("#name").textContent = site.name;
  document.title = `${site.name}: Gridring`;
  $("#demo").hidden = !site.mishaps.length;
  $("#killing").hidden = !site.is_demo;
  for (const button of document.querySelectorAll("#demo button")) button.hidden = !site.mishaps.includes(button.dataset.fits);
  for (const button of document.querySelectorAll("[data-step]")) button.textContent = `Frequency ${button.dataset.step < 0 ? "−" : "+"}${site.step_hz} Hz`;
  $("#past [name=unit]").replaceChildren(...Object.keys(site.units).map(name => html("option", {}, name)));
}

// A reload of the topology gives its nodes another fingerprint.
const edition = it => String(it?.nodes.map(node => node.fingerprint));

async function poll() {
  try {
    const fresh = await ask("state", undefined, LOST_MS);
    if (edition(fresh) !== edition(state) || document.body.classList.contains("lost")) await begin();
    state = fresh;
    document.body.classList.remove("lost");
    $("main").hidden = false;
    if (!$("#victim").length) $("#victim").append(...state.actors.map(actor => html("option", {}, actor.name)));
    remember(state);
    draw();
  } catch (error) {
    document.body.classList.add("lost");
    const since = state ? ` All that is shown is from ${clock(state.utc_s)}.` : "";
    if (error.status === 401) $("main").hidden = true, logIn();
    banner("bad", [error.status ? error.message : `The console does not answer.${since}`]);
  }
  setTimeout(poll, POLL_MS);
}

function onPress(event) {
  const {order, all, area, charger, alarm, step, mishap, unit} = event.target.closest("button, tr")?.dataset ?? {};
  const whom = all === undefined ? area ?? chosen : null;
  if (order) asOperator(() => askOrder(order, whom, site.units[whom]?.range_kw, charger));
  if (alarm) asOperator(() => act("acknowledge", {id: alarm}));
  if (step) asOperator(() => act("demo", {step_hz: step * site.step_hz}));
  if (mishap) asOperator(() => act("demo", {mishap}));
  if (unit) chosen = unit, location.hash = "units", drawAfresh();
}

document.addEventListener("click", onPress);
window.onhashchange = drawAfresh;
$("#fleet").onkeydown = event => { if (event.key === "Enter") onPress(event); };
$("#kill").onclick = () => asOperator(() => act("demo", {kill: $("#victim").value}));
$("#give-awards").onclick = () => asOperator(() => askFile("awards"));
$("#give-prices").onclick = () => asOperator(() => askFile("prices"));
$("#log").onclick = () => state?.operator ? act("logout", {}) : logIn();
$("#said").onclick = () => { $("#said").hidden = true; };
onHistoryAsked(unit => { chosen = unit; return history(); });
poll();
