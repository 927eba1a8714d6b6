// A Modbus TCP device. Each line of input is JSON that sets entries of its tables; any other address is refused.
const { ServerTCP } = require("modbus-serial");
const readline = require("node:readline");

const tables = { holding: {}, input: {}, coil: {}, discrete: {} };
const read = (table) => (address) => {
  if (!(address in tables[table])) throw { modbusErrorCode: 2 };
  return tables[table][address];
};
const written = () => console.log("written");
const vector = {
  getHoldingRegister: read("holding"),
  getInputRegister: read("input"),
  getCoil: read("coil"),
  getDiscreteInput: read("discrete"),
  setRegister: written,
  setCoil: written,
};

// Node's own Buffer lays a number out, so that the tests do not rely on the product's decoding.
function set({ table = "holding", address, as, value, lowWordFirst }) {
  if (!as) return void (tables[table][address] = value);
  const bytes = Buffer.alloc(8);
  const count = bytes[`write${as}BE`](value) / 2;
  for (let at = 0; at < count; at++) {
    tables[table][address + (lowWordFirst ? count - 1 - at : at)] = bytes.readUInt16BE(2 * at);
  }
}

const { port, entries } = JSON.parse(process.argv[2]);
entries.forEach(set);
new ServerTCP(vector, { host: "127.0.0.1", port, unitID: 7 }).on("initialized", () => console.log("ready"));
readline
  .createInterface({ input: process.stdin })
  .on("line", (line) => (set(JSON.parse(line)), console.log("done")))
  .on("close", () => process.exit());
