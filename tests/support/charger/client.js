// A charger that accepts everything, and knows none of its settings.
const { RPCClient } = require("ocpp-rpc");
const { attend, obey, say, validators } = require("./outside");

const [endpoint, identity, password, protocol] = process.argv.slice(2);
const client = new RPCClient({
  endpoint, identity, password, protocols: [protocol], strictMode: true, reconnect: false,
  strictModeValidators: validators([protocol]),
});

const each = (asked, attributeStatus) => asked.map(({ component, variable }) => ({ attributeStatus, component, variable }));
attend(client, (method, params) => {
  if (method === "SetVariables") return { setVariableResult: each(params.setVariableData, "Accepted") };
  if (method === "GetVariables") return { getVariableResult: each(params.getVariableData, "UnknownVariable") };
  return method === "GetConfiguration" ? { unknownKey: params.key } : { status: "Accepted" };
});

client.connect().then(() => {
  say({ connected: client.protocol });
  return obey(() => client);
}, (error) => {
  say({ refused: error.code });
  process.exit();
});
