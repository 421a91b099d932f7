// Each parking area's chargers and cars.
import {$, cardRow, html, number, show, tile} from "./parts.js";
import {capital} from "./words.js";

const HEADINGS = ["Charger", "State", "kW", "Allowed, kW", "SoC, %", "Leaves", "Remarks", ""];

function row(unit, it, clock) {
  const remarks = [it.withdrawn && `Withdrawn: it ${it.withdrawn}.`, it.unheld && `Not held by the stop: it ${it.unheld}.`, it.backend && `${capital(it.backend)}.`];
  const soc = it.soc_pct == null && it.target_pct == null ? "" : number(it.soc_pct) + (it.target_pct == null ? "" : ` of ${number(it.target_pct)}`);
  const order = it.session ? "end" : "start", known = (value, decimals) => value == null ? "" : number(value, decimals);
  const mood = it.unheld || !it.online ? "bad" : it.withdrawn || it.backend ? "warn" : "";
  return cardRow({class: mood, "data-point": it.name}, HEADINGS, [
    html("strong", {title: `${it.model} ${it.protocol}`}, it.name), it.online ? capital(it.car ?? "free") : "Offline",
    known(it.power_kw, 1), it.setpoint_kw == null ? known(it.cap_kw, 1) : `set to ${number(it.setpoint_kw, 1)}`, soc,
    it.departure_utc_s ? clock(it.departure_utc_s).slice(11, 16) : "", remarks.filter(Boolean).join(" "),
    it.online ? html("button", {"data-order": order, "data-area": unit, "data-charger": it.name}, `${capital(order)} a session`.replace("End a", "End the")) : ""]);
}

function area(name, unit, clock) {
  if (!unit.chargers) return html("section", {class: "wide"}, html("h2", {}, name), html("p", {class: "stale"}, "It does not answer."));
  const count = test => unit.chargers.filter(test).length;
  const figures = [["Power, kW", number(unit.power_kw, 1)], ["Cars", number(unit.cars)], ["Chargers online", `${count(it => it.online)} of ${unit.chargers.length}`], ["Withdrawn", number(count(it => it.withdrawn))]];
  const rank = it => it.unheld ? 0 : !it.online ? 1 : it.withdrawn || it.backend ? 2 : it.session ? 3 : 4;
  return html("section", {class: "live wide"}, html("h2", {}, name),
    html("dl", {}, ...figures.map(([label, text]) => tile(label, html("dd", {}, text)))),
    html("table", {class: "cards"}, html("thead", {}, html("tr", {}, ...HEADINGS.map(it => html("th", {}, it)))),
      html("tbody", {}, ...unit.chargers.toSorted((a, b) => rank(a) - rank(b)).map(it => row(name, it, clock)))));
}

export function drawChargers(site, state, clock) {
  show($("#areas"), site.areas.map(name => area(name, state.units[name], clock)));
}
