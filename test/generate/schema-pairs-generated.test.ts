// From one random schema to another and back: the server ends with the wanted definitions, and the rows that stay are kept.
import { expect, test } from "bun:test";
import { definitionsOf } from "../support/schemas/definitions.ts";
import { schemaPair } from "../support/schemas/pair.ts";
import { project, server } from "../support/shared.ts";

const FIRST_SEED = Number(process.env.SCHEMA_SEED ?? 1);
const COUNT = Number(process.env.SCHEMA_CASES ?? 6);
const SEEDS = Array.from({ length: COUNT }, (_, at) => FIRST_SEED + at);

test.each(SEEDS)("create --from leads to the second schema of seed %i, and down leads back", (seed) =>
  withPair(seed, async ({ from, to, renames }, p, wanted) => {
    p.write({ "1_start.sql": from.sql });
    p.writeFile("schema.sql", to.sql);
    await p.ok("up");
    p.client(from.rows);
    const [first, rows] = [await definitionsOf(p), await rowsOf(p, from)];

    const { stdout } = await p.ok(`create change --from schema.sql ${renames && `--rename ${renames}`}`);
    await p.ok("up");
    expect(await definitionsOf(p)).toEqual(await definitionsOf(wanted));
    expect(await rowsOf(p, to)).toEqual(rows);
    expect((await p.ok("create again --from schema.sql")).stdout).not.toContain("Created");

    if (stdout.includes("Created")) await p.ok("down --yes");
    expect(await definitionsOf(p)).toEqual(first);
    expect(await rowsOf(p, from)).toEqual(rows);
  }),
);

test.each(SEEDS)("drift --sql, fed to the client, ends the drift between the schemas of seed %i", (seed) =>
  withPair(seed, async ({ from, to }, p, wanted) => {
    p.client(from.sql);
    p.writeFile("schema.sql", to.sql);
    const { code, stdout, stderr } = await p.run("drift --against schema.sql --sql");
    p.writeFile("migrations/repair.txt", stdout);
    expect([code, stderr]).toEqual([stdout ? 2 : 0, ""]);
    p.client(stdout);
    // With --against, an event's dates are no drift.
    const [found, expected] = [await definitionsOf(p), await definitionsOf(wanted)].map((each) =>
      JSON.parse(JSON.stringify(each).replace(/203\d-[\d :-]{14}/g, "")),
    );
    expect(found).toEqual(expected);
  }),
);

async function withPair(seed, work) {
  const pair = schemaPair(seed);
  const options = { privileged: true, env: { MIGRATE_ALLOW_DOWN: "true" } };
  const [p, wanted] = [await project({}, options), await project({}, options)];
  try {
    wanted.client(pair.to.sql);
    await work(pair, p, wanted);
  } catch (error) {
    console.error(`-- Seed ${seed}, from:\n${pair.from.sql}\n-- to (${pair.renames}):\n${pair.to.sql}`);
    for (const file of new Bun.Glob("migrations/*{change,repair}*").scanSync(p.dir))
      console.error(`-- ${file}:\n${await Bun.file(p.path(file)).text()}`);
    throw error;
  } finally {
    await server.sql("DROP DATABASE ??; DROP DATABASE ??", [p.database, wanted.database]);
  }
}

async function rowsOf(p, { staying }) {
  const rows = [];
  for (const query of staying) rows.push(await p.sql(query));
  return rows;
}
