// An OPC UA server. Each line of input is JSON that gives a variable a value, a status and a source time.
const path = require("node:path");
const readline = require("node:readline");
const ua = require("node-opcua");

const { port, entries, folder, login, onlyEncrypted } = JSON.parse(process.argv[2]);
const store = (name) => new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name) });
const server = new ua.OPCUAServer({
  port,
  host: "127.0.0.1",
  hostname: "127.0.0.1",
  serverCertificateManager: store("pki"),
  userCertificateManager: store("users"),
  allowAnonymous: !login,
  userManager: { isValidUser: (user, password) => `${user}:${password}` === login },
  securityModes: [ua.MessageSecurityMode.SignAndEncrypt, ...(onlyEncrypted ? [] : [ua.MessageSecurityMode.None])],
});

function set({ name, type = "Double", value, status = "Good", time }) {
  const space = server.engine.addressSpace;
  const variable =
    space.findNode(`ns=1;s=${name}`) ??
    space.getOwnNamespace().addVariable({
      organizedBy: space.rootFolder.objects,
      nodeId: `s=${name}`,
      browseName: name,
      dataType: type,
    });
  variable.setValueFromSource({ dataType: type, value }, ua.StatusCodes[status], new Date(time ? 1000 * time : Date.now()));
}

(async () => {
  await server.initialize();
  entries.forEach(set);
  await server.start();
  server.on("request", (request) => /^(Write|Call|Add|DeleteNodes|History)/.test(request.schema.name) && console.log("written"));
  console.log("ready");
  readline
    .createInterface({ input: process.stdin })
    .on("line", (line) => (set(JSON.parse(line)), console.log("done")))
    .on("close", () => process.exit());
})();
