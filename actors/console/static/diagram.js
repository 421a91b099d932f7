// A row for each unit, with its coordinators or its ring to the right.
import {$, show, svg} from "./parts.js";

const WIDTH = 100, HEIGHT = 24, PITCH = 29, COLUMNS = [60, 195, 335];

function layOut(site, actors) {
  const places = new Map(), shapes = [];
  let top = 0;
  const row = (label, left, middle, right) => {
    const height = 24 + PITCH * Math.max(left.length, 1), centre = top + 8 + height / 2;
    shapes.push(svg("rect", {class: "owner", x: 0, y: top, width: 255, height, rx: 5}), svg("text", {x: 8, y: top + 14}, label));
    left.forEach((actor, index) => places.set(actor.name, [COLUMNS[0], top + 34 + PITCH * index]));
    if (middle) places.set(middle.name, [COLUMNS[1], centre]);
    if (right) places.set(right.name, [COLUMNS[2], centre]);
    top += height + 6;
  };
  const owned = new Map(), kind = name => actors.filter(actor => actor.kind === name);
  for (const actor of actors.filter(it => !["coordinator", "autopilot", "historian", "notifier", "console"].includes(it.kind))) {
    const owner = actor.name.split(".")[0];
    owned.set(owner, [...owned.get(owner) ?? [], actor]);
  }
  const rank = ([owner]) => site.ring.indexOf(`${owner}.ring`);
  // In a fleet of fleets, coordinators stand to the right of the sites' rings.
  const beside = kind("ring").length && kind("coordinator").length ? 150 : 0;
  for (const [owner, own] of [...owned].sort((a, b) => rank(a) - rank(b))) {
    const head = own.find(it => it.name === site.heads[owner]), peer = own.find(it => it.kind === "ring");
    row(owner === own[0].node ? `links, on ${owner}` : `${owner}, on ${own[0].node}`, own.filter(it => it !== head && it !== peer), head, peer);
  }
  const masters = kind("coordinator");
  masters.forEach((it, index) => places.set(it.name, [COLUMNS[2] + 25 + beside, top * (index + 1) / (masters.length + 1)]));
  for (const pilot of kind("autopilot")) row(`planning, on ${pilot.node}`, [], null, pilot);
  row(`watching, on ${kind("console")[0].node}`, [...kind("historian"), ...kind("notifier")], kind("console")[0]);
  return {places, shapes, width: masters.length || kind("ring").length ? 440 + beside : 256, height: top};
}

export function drawDiagram(site, state) {
  const {places, shapes, width, height} = layOut(site, state.actors);
  const isUp = new Map(state.actors.map(actor => [actor.name, actor.up]));
  const unheard = (from, to) => state.units[from.split(".")[0]]?.unheard.includes(to);
  const link = (from, to, dead) => {
    const [[x1, y1], [x2, y2]] = [places.get(from), places.get(to)].sort((a, b) => a[0] - b[0]);
    const edge = WIDTH / 2, bow = Math.min(50, 8 + Math.abs(y2 - y1) / 5);
    // Down a ring the way is straight, and the way back or round a peer swings wide.
    const isNext = site.ring.indexOf(to) === site.ring.indexOf(from) + 1 && y2 > y1 && y2 - y1 < 130;
    const d = x1 !== x2 ? `M${x1 + edge},${y1} L${x2 - edge},${y2}` : isNext ? `M${x1},${y1} V${y2}` :
      `M${x1 + edge},${y1} C${x1 + edge + bow},${y1} ${x2 + edge + bow},${y2} ${x2 + edge},${y2}`;
    return svg("path", {class: dead ? "link dead" : x1 === COLUMNS[0] && from.split(".")[0] !== to.split(".")[0] ? "link far" : "link", d}, svg("title", {}, `${from} to ${to}${dead ? ": down" : ""}`));
  };
  const next = peer => site.ring[(site.ring.indexOf(peer) + 1) % site.ring.length];
  const pairs = site.links.filter(pair => !pair.every(it => site.ring.includes(it)));
  const links = pairs.map(([a, b]) => link(a, b, !isUp.get(a) || !isUp.get(b) || unheard(a, b) || unheard(b, a)));
  for (const peer of site.ring.length > 1 ? site.ring : []) {
    const successor = state.dispatch[peer]?.successor;
    links.push(link(peer, next(peer), successor !== next(peer)));
    if (successor && successor !== next(peer)) links.push(link(peer, successor, false));
  }
  const actors = state.actors.map(actor => {
    const [x, y] = places.get(actor.name), isMaster = actor.kind === "coordinator";
    const mood = !actor.up ? "dead" : actor.alarms.length ? "alarmed" : "up";
    return svg("g", {class: `actor ${mood}`, "data-name": actor.name},
      svg("title", {}, `${actor.name}: ${actor.up ? "up" : "down"}, ${actor.restarts} restarts`),
      svg("rect", {x: x - WIDTH / 2, y: y - HEIGHT / 2, width: WIDTH, height: HEIGHT + 14 * isMaster, rx: 12}),
      svg("text", {x, y: y + 4}, (actor.up ? "" : "✕ ") + (actor.kind === "link" ? actor.name.replace(/^.*?\..*?link-/, "link ").slice(0, 15) : actor.kind)),
      ...isMaster ? [svg("text", {x, y: y + 18}, `on ${actor.node}`)] : []);
  });
  $("#diagram").setAttribute("viewBox", `0 0 ${width} ${height}`);
  $("#diagram").style.maxWidth = `${1.3 * width}px`;
  show($("#diagram"), [...shapes, ...links, ...actors]);
}
