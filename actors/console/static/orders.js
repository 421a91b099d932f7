// Logging in, and all that needs a login.
import {$, ask, number, say} from "./parts.js";

const QUESTIONS = {
  stop: whom => `Stop ${whom}?`, resume: whom => `Resume ${whom}?`, reset: whom => `Reset the fault of ${whom}, and let it start?`,
  dispatch: whom => `Dispatch ${whom}`, cancel: whom => `Cancel operators' orders for ${whom}?`,
  start: whom => `Start a session on ${whom}, with no card?`, end: whom => `End the session on ${whom}?`,
};
const WAITING = {stop: "Stopping, and watching the output…", reset: "Resetting, and watching the device…"};
const loginForm = $("#login form"), orderForm = $("#order form");

const failures = outcome => [
  ...Object.entries(outcome.failed).map(([name, why]) => `NOT taken by ${name}: ${why}.`),
  ...Object.entries(outcome.unsaved ?? {}).map(([name, why]) => `In force at ${name}, but not saved: ${why}. A restart would forget it.`),
];

export function logIn(then = () => {}) {
  if ($("#login").open) return;
  $("#login .error").textContent = "";
  loginForm.onsubmit = async event => {
    event.preventDefault();
    try {
      await ask("login", Object.fromEntries(new FormData(loginForm)));
      loginForm.reset();
      $("#login").close();
      then();
    } catch (error) {
      $("#login .error").textContent = error.message;
    }
  };
  $("#login").showModal();
}

export async function act(path, body) {
  try {
    return await ask(path, body);
  } catch (error) {
    if (error.status === 401) say("Nothing was done: log in first.", "bad"), logIn();
    else say(error.status ? error.message : "The console did not answer. Look whether it was done.", "bad");
  }
}

export function askOrder(kind, unit, [min, max] = [], charger) {
  const fields = orderForm.elements, terms = orderForm.querySelector("fieldset");
  orderForm.reset();
  $("#order h2").textContent = QUESTIONS[kind](charger ?? unit ?? "every unit");
  terms.hidden = terms.disabled = kind !== "dispatch";
  Object.assign(fields.power_kw, {min, max});
  orderForm.onsubmit = async () => {
    const power = {power_kw: Number(fields.power_kw.value), start: fields.start.value, for_s: 60 * fields.minutes.value, force: fields.force.checked};
    say(WAITING[kind] ?? `Sending the ${kind}…`, "warn");
    const outcome = await act("orders", {kind, unit, charger, note: fields.note.value, ...kind === "dispatch" && power});
    if (!outcome) return;
    const failed = failures(outcome);
    const taken = outcome.acknowledged.length ? `The ${kind} is acknowledged by ${outcome.acknowledged.join(", ")}.` : "";
    const kept = outcome.kept_by.length ? "The stop is held, and will be passed on." : "";
    const each = (table, words) => Object.entries(table ?? {}).map(it => words(...it));
    const unsafe = [...each(outcome.unsafe, (name, why) => `${name} is NOT safe: ${why}.`),
      ...each(outcome.faulted, (name, why) => `${name} is NOT clear: ${why}.`)];
    const clear = outcome.clear?.length ? `No fault shows on ${outcome.clear.join(", ")}.` : "";
    const notes = [...each(outcome.falling, (name, kw) => `${name} is falling on its ramp, now at ${number(kw, 1)} kW.`),
      ...each(outcome.notices, (name, notice) => `${name}: ${notice}.`)];
    const safe = outcome.safe?.length ? `Measured safe: ${outcome.safe.join(", ")}.` : "";
    say([...unsafe, ...failed, kept, taken, safe, clear, ...notes].join(" "), failed.length || unsafe.length ? "bad" : notes.length ? "warn" : "good");
  };
  $("#order").showModal();
}

// `kind` is "awards" or "prices", which names both the dialog and the route.
export function askFile(kind) {
  const form = $(`#${kind} form`);
  form.reset();
  form.onsubmit = async () => {
    say(`Sending the ${kind}…`, "warn");
    const bytes = new Uint8Array(await form.elements.file.files[0].arrayBuffer());
    const file = btoa(Array.from(bytes, byte => String.fromCharCode(byte)).join(""));
    const outcome = await act(kind, {file, force: form.elements.force?.checked});
    if (!outcome) return;
    const failed = failures(outcome);
    const taken = outcome.acknowledged.length ? `The ${kind} are acknowledged by ${outcome.acknowledged.join(", ")}.` : "";
    const notes = outcome.warnings.map(text => `Note: ${text}.`);
    const changes = Object.entries(outcome.notices ?? {}).map(([unit, text]) => `${unit}: ${text}.`);
    say([...failed, taken, ...changes, ...notes].join(" "), failed.length ? "bad" : notes.length ? "warn" : "good");
  };
  $(`#${kind}`).showModal();
}

for (const button of document.querySelectorAll("dialog .close")) button.onclick = () => button.closest("dialog").close();
