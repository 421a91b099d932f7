// A day of awards, plans, orders and prices, a lane for each. A bar's height is its size.
import {$, ask, html, number, show} from "./parts.js";

const HOURS_A_MARK = 4, LEAST_HEIGHT = 0.25;

export async function drawTimeline(utcS, clock) {
  const {from_utc_s: fromS, to_utc_s: toS, lanes} = await ask("timeline");
  const place = atS => (100 * (atS - fromS) / (toS - fromS)).toFixed(2), time = atS => clock(atS).slice(11, 16);
  const now = () => html("i", {class: "present", style: `left:${place(utcS)}%`});
  const lane = ({label, kind, spans}) => {
    const most = Math.max(...spans.map(it => Math.abs(it[2]))) || 1;
    const words = value => kind === "price" ? number(value, 2) : `${number(value)} kW`;
    const bars = spans.map(([startS, endS, value]) => html("span", {
      class: `bar ${kind}${value < 0 ? " negative" : ""}`, title: `${words(value)}, ${time(startS)} to ${time(endS)}`,
      style: `left:${place(startS)}%;width:${place(fromS + endS - startS)}%;--size:${(100 * Math.max(LEAST_HEIGHT, Math.abs(value) / most)).toFixed()}%`,
    }, html("b", {}, words(value))));
    return html("div", {class: "lane"}, html("span", {}, label), html("div", {}, ...bars, now()));
  };
  const marks = Array.from({length: 24 / HOURS_A_MARK}, (_, index) => fromS + 3600 * HOURS_A_MARK * index)
    .map(atS => html("small", {style: `left:${place(atS)}%`}, time(atS)));
  $("#timeline").hidden = !lanes.length;
  show($("#timeline div"), [html("div", {class: "lane hours"}, html("span"), html("div", {}, ...marks)), ...lanes.map(lane)]);
}
