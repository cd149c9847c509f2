/** The whole matrix of changes of type. It exits with 1 if any pair ends otherwise than the plain statement. */
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { Random } from "../support/differential/random.ts";
import { Server } from "../support/server.ts";
import { pairsOf } from "../support/type-matrix/pairs.ts";
import { runMatrix } from "../support/type-matrix/run.ts";
import { Stage } from "../support/type-matrix/stage.ts";

const SAMPLES = 20;

const { values } = parseArgs({ options: { binary: { type: "string" }, only: { type: "string", default: "" } } });
const binary = values.binary && resolve(values.binary);

using server = await Server.start();
const started = Date.now();
const stage = await Stage.open(server);
const pairs = pairsOf(stage).filter(({ name }) => new RegExp(values.only).test(name));
const { tally, wrong } = await runMatrix(stage, pairs, { random: new Random(1), samples: SAMPLES, binary });
await stage.close();

for (const each of wrong) console.log(`${each}\n`);
const seconds = Math.round((Date.now() - started) / 1000);
console.log(`${stage.version}: ${stage.types.length} types and ${stage.modes.length} modes in ${seconds} s.`);
for (const [what, count] of Object.entries(tally)) console.log(`${String(count).padStart(7)}  ${what}`);
process.exitCode = wrong.length > 0 ? 1 : 0;
