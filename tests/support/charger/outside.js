// What the charger and the backend share. Both are on ocpp-rpc in strict mode, which checks every
// message both ways against its schemas. Each line of input is a call to make, or an answer to give
// from now on. Each line of output is a result, or a call that came in.
const { createValidator } = require("ocpp-rpc");
const readline = require("readline");

const say = (line) => console.log(JSON.stringify(line));
const given = {};

// The package ships the 2.1 schemas under other names than those by which it looks them up.
function validators(protocols) {
  if (!protocols.includes("ocpp2.1")) return [];
  return [createValidator("ocpp2.1", require("ocpp-rpc/lib/schemas/ocpp2_1.json").map((schema) => (
    { ...schema, $id: schema.$id.replace(/Request$/, ".req").replace(/Response$/, ".conf") }
  )))];
}

function attend(peer, usualAnswer) {
  peer.on("strictValidationFailure", ({ method, error }) => say({ invalid: `${method}: ${error.message}` }));
  peer.handle(({ method, params }) => {
    say({ incoming: method, params });
    return given[method] ?? usualAnswer(method, params);
  });
}

async function obey(peer) {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [method, params, isAnAnswer] = JSON.parse(line);
    if (isAnAnswer) say({ answers: (given[method] = params) });
    else await peer().call(method, params).then((result) => say({ result }), (error) => say({ error: error.message }));
  }
  process.exit();
}

module.exports = { attend, obey, say, validators };
