// The ways in from outside: each unit's Modbus map, and the links to operators.
import {$, cardRow, html, show} from "./parts.js";
import {capital} from "./words.js";

function condition(state, actor, facts) {
  const {up, alarms} = state.actors.find(it => it.name === actor), link = state.links[actor];
  if (!up) return ["bad", "Not running"];
  if (alarms.length) return ["bad", alarms.map(capital).join(". ")];
  if (facts.protocol === "modbus") return ["", "Listening"];
  return link?.peers.length ? ["", `Connected: ${link.peers.join(", ")}`] : ["warn", "Nobody is connected"];
}

export function drawLinks(site, state) {
  const headings = [...document.querySelectorAll("#outside th")].map(it => it.textContent);
  show($("#outside tbody"), Object.entries(site.outside).map(([actor, facts]) => {
    const [mood, words] = condition(state, actor, facts), order = state.units[facts.serves]?.order_states.ems;
    const last = facts.protocol === "modbus" ? order && `its order is ${order}` : state.links[actor]?.result;
    return cardRow({class: mood, "data-link": actor}, headings, [
      html("strong", {}, facts.name), facts.serves, facts.title + (facts.has_tls ? ", TLS" : ""),
      facts.addresses.join(", "), ["read", ...facts.may].join(", "), words, capital(last ?? "none")]);
  }));
}
