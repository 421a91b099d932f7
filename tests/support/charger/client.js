// A charger on ocpp-rpc in strict mode, which checks every message both ways against its schemas.
// Each line of input is a call to make. Each line of output is a result, or a call that came in.
const { RPCClient, createValidator } = require("ocpp-rpc");
const readline = require("readline");

const [endpoint, identity, password, protocol] = process.argv.slice(2);
const say = (line) => console.log(JSON.stringify(line));
// The package ships the 2.1 schemas under other names than those by which it looks them up.
const schemas = require("ocpp-rpc/lib/schemas/ocpp2_1.json").map((schema) => (
  { ...schema, $id: schema.$id.replace(/Request$/, ".req").replace(/Response$/, ".conf") }
));
const client = new RPCClient({
  endpoint, identity, password, protocols: [protocol], strictMode: true, reconnect: false,
  strictModeValidators: [createValidator("ocpp2.1", schemas)],
});

client.on("strictValidationFailure", ({ method, error }) => say({ invalid: `${method}: ${error.message}` }));
client.handle(({ method, params }) => {
  say({ incoming: method, params });
  if (method !== "SetVariables") return { status: "Accepted" };
  const results = params.setVariableData.map(({ component, variable }) => (
    { attributeStatus: "Accepted", component, variable }
  ));
  return { setVariableResult: results };
});

client.connect().then(async () => {
  say({ connected: client.protocol });
  for await (const line of readline.createInterface({ input: process.stdin })) {
    await client.call(...JSON.parse(line)).then(
      (result) => say({ result }), (error) => say({ error: error.message }),
    );
  }
  process.exit();
}, (error) => {
  say({ refused: error.code });
  process.exit();
});
