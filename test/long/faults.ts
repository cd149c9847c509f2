import { runFaults } from "../support/faults.ts";
import { runOnlineFaults } from "../support/online-faults.ts";
import { isMariadb, Server } from "../support/server.ts";
import { SILENT_FAULTS } from "../support/silent-faults.ts";

const FAULTS = ["client", "connection", "server", ...Object.keys(SILENT_FAULTS), "online-client", "online-server"];
const [fault = "client", kills = "1000", seed = "1"] = process.argv.slice(2);
if (!FAULTS.includes(fault) || !(Number(kills) > 0) || !/^\d+$/.test(seed)) {
  console.error(`Usage: scripts/faults [${FAULTS.join("|")}] [kills] [seed]`);
  process.exit(1);
}

const trustsTriggers = fault.startsWith("online-") && !isMariadb ? ["--log-bin-trust-function-creators"] : [];
// A file's own transaction is freed by the server's setting, as with the client.
const idlesOut = fault in SILENT_FAULTS ? ["--wait-timeout=2"] : [];
using server = await Server.start([...trustsTriggers, ...idlesOut], { durable: fault.endsWith("server") });
using otherServer = fault === "moved" ? await Server.start() : undefined;
const [[version]] = await server.sql("SELECT VERSION()");
const options = { kills: Number(kills), seed: Number(seed), otherServer };
if (fault.startsWith("online-")) {
  const tally = await runOnlineFaults(server, fault.replace("online-", ""), options);
  console.log(
    `${version}: ${tally.kills} ${fault} kills over ${tally.copies} copies, ${tally.givenUp} given up; every copy ended exact.`,
  );
  for (const [stage, count] of Object.entries(tally.stages)) console.log(`  ${stage}: ${count}`);
} else {
  const tally = await runFaults(server, fault, options);
  console.log(
    `${version}: ${tally.kills} ${fault} faults over ${tally.histories} histories, ${tally.doubts} stopped in doubt; every history ended exact.`,
  );
}
