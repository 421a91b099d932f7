// What the page's modules share. Text enters the page only as text nodes, never as markup.

export const $ = selector => document.querySelector(selector);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Changes only what differs, so that a button is still there when a press on it ends.
export function show(parent, children) {
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(child);
    else if (old.isEqualNode(child)) return;
    else if (child.hasChildNodes() && old.cloneNode().isEqualNode(child.cloneNode())) show(old, [...child.childNodes]);
    else old.replaceWith(child);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

export async function ask(path, body, waitMs = 15000) {
  const posted = body && {method: "POST", headers: {"Content-Type": "application/json"}, body: JSON.stringify(body)};
  const response = await fetch(`api/${path}`, {...posted, signal: AbortSignal.timeout(waitMs)});
  const answer = await response.json();
  if (answer.error) throw Object.assign(new Error(answer.error), {status: response.status});
  return answer;
}

let fading;
export function say(text, mood) {
  Object.assign($("#said"), {textContent: text, className: `banner ${mood}`, hidden: false});
  clearTimeout(fading);
  if (mood === "good") fading = setTimeout(() => { $("#said").hidden = true; }, 6000);
}

export const number = (value, decimals = 0) => value == null ? "–" :
  (Number(value.toFixed(decimals)) + 0).toLocaleString("en", {minimumFractionDigits: decimals, maximumFractionDigits: decimals});

// As 2026-03-01 16:00:00, in the site's zone wherever the browser is.
export function clockOf(timeZone) {
  const format = new Intl.DateTimeFormat("sv-SE", {timeZone, dateStyle: "short", timeStyle: "medium"});
  return utcS => format.format(1000 * utcS);
}

// A value that has stopped coming keeps its last figure, struck through.
const lastKnown = new Map();
export function reading(tag, key, value, decimals) {
  if (value != null) lastKnown.set(key, value);
  const stale = value == null && lastKnown.has(key);
  return html(tag, stale ? {class: "stale", title: "No longer fresh"} : {}, number(lastKnown.get(key), decimals));
}
export const isKnown = (key, value) => value != null || lastKnown.has(key);

export const tile = (label, value) => html("div", {}, html("dt", {}, label), value);

// A table's row. On a narrow screen it is a card, in which each cell shows its heading.
export const cardRow = (attributes, headings, cells) =>
  html("tr", attributes, ...cells.map((cell, index) => html("td", {"data-heading": headings[index]}, ...cell === "" ? [] : [cell])));
