// An operator's billing system, which accepts every card but "stolen".
const { RPCServer } = require("ocpp-rpc");
const { attend, obey, say } = require("./outside");

const [port, password, first] = process.argv.slice(2);
const server = new RPCServer({ protocols: ["ocpp2.0.1", "ocpp1.6"], strictMode: true });
let latest, transactionId = Number(first);

function usualAnswer(method, params) {
  const card = params.idTag ?? params.idToken?.idToken, currentTime = new Date().toISOString();
  const verdict = card === undefined ? {} :
    { [params.idTag ? "idTagInfo" : "idTokenInfo"]: { status: card === "stolen" ? "Blocked" : "Accepted" } };
  if (method === "BootNotification") return { status: "Accepted", interval: 777, currentTime };
  if (method === "Heartbeat") return { currentTime };
  return method === "StartTransaction" ? { ...verdict, transactionId: transactionId++ } : verdict;
}

server.auth((accept, reject, handshake) => (
  handshake.password?.toString() === password ? accept() : reject(401)
));
server.on("client", (client) => attend((latest = client), usualAnswer));
server.listen(Number(port), "127.0.0.1").then(() => {
  say({ listening: port });
  return obey(() => latest);
});
