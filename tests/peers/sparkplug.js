// A Sparkplug B node by Eclipse Tahu, with one device. Each line of input is a command in JSON.
//
//   node sparkplug.js encode       answers each payload with its protobuf, in base64
//   node sparkplug.js <broker>     runs the node: {"born": {name: value}} and {"change": {name: value}}

const readline = require("node:readline");

const [target, firstAlias = "1"] = process.argv.slice(2);
const lines = readline.createInterface({ input: process.stdin });

function encode() {
  const codec = require("sparkplug-payload").get("spBv1.0");
  lines.on("line", (line) => {
    const { decode, ...payload } = JSON.parse(line);
    const answer = decode
      ? JSON.stringify(codec.decodePayload(Buffer.from(decode, "base64")))
      : Buffer.from(codec.encodePayload(payload)).toString("base64");
    console.log(answer);
  });
}

function run() {
  const values = {};
  const metric = (name) => ({
    alias: Number(firstAlias) + Object.keys(values).indexOf(name),
    type: typeof values[name] === "boolean" ? "Boolean" : "Float",
    value: values[name],
    timestamp: Date.now(),
  });
  let client;
  const announce = () => {
    const control = { name: "Node Control/Rebirth", type: "Boolean", value: false };
    client.publishNodeBirth({ timestamp: Date.now(), metrics: [control] });
    const metrics = Object.keys(values).map((name) => ({ name, ...metric(name) }));
    client.publishDeviceBirth("sag1", { timestamp: Date.now(), metrics }, { compress: true, algorithm: "GZIP" });
    console.log("born");
  };
  lines.on("line", (line) => {
    const { born, change } = JSON.parse(line);
    Object.assign(values, born, change);
    if (change) {
      client.publishDeviceData("sag1", { timestamp: Date.now(), metrics: Object.keys(change).map(metric) });
      console.log("sent");
      return;
    }
    client = require("sparkplug-client").newClient({
      serverUrl: target,
      username: "plant",
      password: "unused",
      groupId: "plant",
      edgeNode: "edge",
      clientId: "edge",
      keepalive: 60,
    });
    client.on("birth", announce);
    client.on("ncmd", ({ metrics }) => {
      if (metrics.some(({ name, value }) => name === "Node Control/Rebirth" && value === true)) announce();
    });
  });
  lines.on("close", () => process.exit());
}

if (target === "encode") encode();
else run();
