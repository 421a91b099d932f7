// The API's keys, in an operator's words, and the colour of each kind of unit.

export const KINDS = {
  battery: ["Battery", "#1a7f4b"], generator: ["Generator", "#8a4fbf"], parking: ["Car park", "#12849a"],
  pv: ["Solar", "#b88a00"], wind: ["Wind", "#1f6fb2"], load: ["Flexible load", "#7a5230"],
  supply: ["Supply", "#586472"], converter: ["Converter", "#d9730d"], heat_store: ["Store", "#d0579b"],
};
export const kindName = kind => KINDS[kind]?.[0] ?? kind;
export const kindColour = kind => KINDS[kind]?.[1] ?? "#586472";

const STATES = {
  "operator stop": "Stopped", "no data": "No data", "limits": "Limited",
  "emergency dispatch": "Under orders", "fleet dispatch": "Dispatched", "own law": "Automatic",
};
export const stateOf = unit => unit.fault ? "Faulted" : STATES[unit.authority] ?? "No answer";
export const moodOf = unit => ({"Limited": "warn", "Under orders": "warn", "Dispatched": "", "Automatic": ""})[stateOf(unit)] ?? "bad";

// The history notes a change of mode as "authority: reason".
export const plainEvent = ({kind, text}) => kind === "mode" ? text.replace(/^[a-z ]+(?=: )/, it => STATES[it] ?? it) : text;

export const capital = text => text[0].toUpperCase() + text.slice(1);
