// The bill of the present billing period, against the baseline.
import {$, html, number, show, tile} from "./parts.js";
import {capital} from "./words.js";

export function drawBill(site, state) {
  const bill = state.bill, grid = state.grid, section = $("#bill");
  section.hidden = !site.has_tariff;
  $("#give-prices").hidden = !site.connections.grid.has_spot;
  $("#bill h2").textContent = `This ${bill?.period ?? "month"}'s bill`;
  $("#bill details").hidden = !bill;
  const money = label => site.currency ? `${label}, ${site.currency}` : label;
  const figures = [
    [money("Bill so far"), bill?.total, 2], [money("Baseline"), bill?.baseline, 2], [money("Saved"), bill?.saving, 2],
    ["Peak so far, kW", grid.peak_kw, 0], ["Peak held, kW", grid.held_kw, 0],
    [money("A kWh now costs"), grid.buy_per_kwh, 3], ["PV and wind used on site, %", bill?.solar_used_pct, 0],
  ];
  show($("#bill dl"), figures.filter(([, value]) => value != null).map(([label, value, decimals]) => tile(label, html("dd", {}, number(value, decimals)))));
  $("#bill small").textContent = bill ? bill.doubts.map(it => `${capital(it)}.`).join(" ") : "The bill is being worked out from the history.";
  const rows = (names, amounts, prefix) => Object.entries(names).filter(([key]) => amounts?.[key])
    .map(([key, label]) => html("tr", {}, html("th", {}, prefix + label), html("td", {}, number(amounts[key], 2))));
  show($("#bill tbody"), [...rows(site.bill_names.accounts, bill, ""), ...rows(site.bill_names.causes, bill?.saving_by_cause, "Saved by: ")]);
}
