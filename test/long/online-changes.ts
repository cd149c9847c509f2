/** The long form of the generated test of online changes. It exits with 1 if any seed goes wrong. */
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { describe, runSeeds, shrink } from "../support/online-changes/run.ts";

const { values, positionals } = parseArgs({
  options: { binary: { type: "string" }, jobs: { type: "string", default: "4" }, shrink: { type: "boolean" } },
  allowPositionals: true,
});
const [seeds = 200, seed = 1] = positionals.map(Number);
const jobs = Number(values.jobs);
if (![seeds, seed, jobs].every((number) => Number.isInteger(number) && number > 0) || positionals.length > 2) {
  console.error("Usage: scripts/online-changes [seeds] [first seed] [--binary <path>] [--jobs N] [--shrink]");
  process.exit(1);
}
const binary = values.binary && resolve(values.binary);

let version = "";
let done = 0;
const started = Date.now();
const results = await runSeeds({ seed, seeds, jobs, binary, onResult });
const seconds = Math.round((Date.now() - started) / 1000);

const shares = ["exact", "refused", "stopped", "wrong"].map((name) => {
  const { length } = results.filter(({ verdict }) => verdict.startsWith(name));
  return `${length} ${name} (${((100 * length) / seeds).toFixed(1)}%)`;
});
console.log(`${version}: ${seeds} seed(s) from ${seed} in ${seconds} s; ${shares.join(", ")}.`);
tally(({ verdict }) => (verdict.includes(":") ? [verdict] : []));
console.log("What happened on the way:");
tally(({ events }) => events);
const wrong = results.filter(({ faults }) => faults.length > 0);
if (wrong.length > 0) console.log("What went wrong:");
tally(({ faults }) => faults.map(({ kind }) => kind), detailsOf);
process.exitCode = wrong.length > 0 ? 1 : 0;

async function onResult(result, job) {
  version = job.version;
  if (++done % 100 === 0) console.error(`${done} of ${seeds} seeds are done.`);
  if (result.faults.length === 0) return void (seeds === 1 && console.log(`${describe(result)}\n`));
  const replay = `scripts/online-changes 1 ${result.recipe.seed}${binary ? ` --binary ${binary}` : ""}`;
  console.log(`${describe(values.shrink ? await shrink(job, result) : result)}\n  Replay: ${replay}\n`);
}

/** Prints how many seeds have each of the names. */
function tally(namesOf, details = () => "") {
  for (const name of [...new Set(results.flatMap(namesOf))].sort()) {
    const having = results.filter((result) => namesOf(result).includes(name));
    console.log(`${String(having.length).padStart(7)}  ${name}${details(name, having)}`);
  }
}

function detailsOf(kind, having) {
  const faults = having.flatMap(({ faults }) => faults.filter((fault) => fault.kind === kind));
  const errors = faults.reduce((sum, { times = 0 }) => sum + times, 0);
  const first = having.slice(0, 20).map(({ recipe }) => recipe.seed);
  return ` (${errors > 0 ? `${errors} time(s); ` : ""}seeds ${first.join(", ")})`;
}
