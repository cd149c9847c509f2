import { runFaults } from "../support/faults.ts";
import { Server } from "../support/server.ts";

const [fault = "client", kills = "1000", seed = "1"] = process.argv.slice(2);
if (!["client", "connection", "server"].includes(fault) || !(Number(kills) > 0) || !/^\d+$/.test(seed)) {
  console.error("Usage: scripts/faults [client|connection|server] [kills] [seed]");
  process.exit(1);
}

using server = await Server.start([], { durable: fault === "server" });
const [[version]] = await server.sql("SELECT VERSION()");
const tally = await runFaults(server, fault, { kills: Number(kills), seed: Number(seed) });
console.log(
  `${version}: ${tally.kills} ${fault} kills over ${tally.histories} histories, ${tally.doubts} stopped in doubt; every history ended exact.`,
);
