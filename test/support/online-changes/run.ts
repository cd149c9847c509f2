/** Runs seeded online changes, several at once, and shrinks and describes those that go wrong. The entry for tests. */
import { binary as builtBinary } from "../project.ts";
import { isMariadb, Server } from "../server.ts";
import { changeOf } from "./changes.ts";
import { generate } from "./generate.ts";
import { Table } from "./table.ts";
import { Trial } from "./trial.ts";

/** These only save CPU, which several servers share. */
const THRIFTY = [
  "--performance-schema=OFF",
  "--innodb-sync-spin-loops=0",
  "--loose-innodb-log-writer-threads=OFF",
  "--innodb-doublewrite=0",
];
const OPTIONS = isMariadb ? THRIFTY : [...THRIFTY, "--log-bin-trust-function-creators"];
/** A fault may depend on timing, so a smaller recipe gets a second try at showing it. */
const SHRINK_TRIES = 2;

/** A server for one recipe at a time. A run waits for every older snapshot on its server, so it cannot share one. */
export class Job {
  constructor(binary = builtBinary) {
    this.binary = binary;
  }

  async run(recipe) {
    this.server ??= await Server.start(OPTIONS);
    this.version ??= (await this.server.sql("SELECT VERSION()"))[0][0];
    const trial = new Trial(this.server, recipe, this.binary);
    const verdict = await trial.run().catch(async (error) => {
      await Promise.race([this.server.process.exited, Bun.sleep(1000)]);
      const log = await Bun.file(`${this.server.dir}/log.err`).text();
      const crash = /^.*(got signal|Assertion fail)[\s\S]{0,1500}/im.exec(log)?.[0];
      trial.fault(
        crash ? "the server crashed" : "the case could not be run",
        crash ?? `${error.message} ${error.sql?.slice(0, 200) ?? ""}`,
      );
      this[Symbol.dispose]();
    });
    const { faults, events } = trial;
    return { recipe, faults, events, verdict: faults.length > 0 ? "wrong" : verdict };
  }

  [Symbol.dispose]() {
    this.server?.remove();
    this.server = undefined;
  }
}

/** Runs `seeds` seeds from `seed` on. `onResult` hears of each as it ends, with the job that ran it. */
export async function runSeeds({ seed, seeds, jobs, binary, onResult }) {
  const results = [];
  let next = seed;
  const work = async () => {
    using job = new Job(binary);
    while (next < seed + seeds) {
      const result = await job.run(generate(next++));
      results.push(result);
      await onResult?.(result, job);
    }
  };
  await Promise.all(Array.from({ length: Math.min(jobs, seeds) }, work));
  return results.sort((a, b) => a.recipe.seed - b.recipe.seed);
}

/** Leaves out each part of the recipe that its first kind of fault does not need. */
export async function shrink(job, result) {
  const [{ kind }] = result.faults;
  let smallest = result;
  const attempt = async (change) => {
    const recipe = { ...smallest.recipe, ...change };
    if (Bun.deepEquals(recipe, smallest.recipe)) return true;
    for (let tries = 0; tries < SHRINK_TRIES; tries++) {
      const tried = await job.run(recipe);
      if (!tried.faults.some((fault) => fault.kind === kind)) continue;
      smallest = tried;
      return true;
    }
  };
  for (const part of ["disturbance", "self", "partitions"]) await attempt({ [part]: undefined });
  for (const list of ["changes", "features", "triggers", "children", "parents", "fileSettings"]) {
    if ((await attempt({ [list]: [] })) || result.recipe[list].length === 1) continue;
    for (const item of result.recipe[list])
      await attempt({ [list]: smallest.recipe[list].filter((each) => each !== item) });
  }
  await attempt({ key: "integer", options: "", hidesKey: false });
  await attempt({ writers: smallest.recipe.writers.map(() => ({ style: "plain" })) });
  return smallest;
}

export function describe({ recipe, verdict, faults }) {
  const { seed, writers, rows, disturbance, hidesKey } = recipe;
  const { set, alter } = changeOf(recipe);
  const definitions = new Table(recipe).statements("CURRENT_USER").filter((sql) => !sql.startsWith("INSERT"));
  const settingsOf = ({ style, holdMs, sqlMode, timeZone, isolation }) =>
    [style, holdMs && `${holdMs} ms`, sqlMode, timeZone, isolation].filter(Boolean).join(" ");
  const { moment, kill, ddl } = disturbance ?? {};
  return [
    `Seed ${seed}: ${verdict}`,
    ...faults.map(({ kind, message, times }) => `  ${kind}${times > 1 ? `, ${times} times` : ""}: ${message}`),
    ...[...definitions, `${set}; ${alter}`].map((sql) => `    ${sql};`),
    ...(hidesKey ? ["    -- show_gipk_in_create_table_and_information_schema = OFF"] : []),
    `    -- writers, with ${rows} rows each: ${writers.map(settingsOf).join("; ")}`,
    ...(moment ? [`    -- ${moment}: ${[kill && "kill", ddl, kill].filter(Boolean).join(", ") || "held"}`] : []),
  ].join("\n");
}
