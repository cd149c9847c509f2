// Renaming a table, a column or an index, or changing a comment or a string, changes no verdict of any command.
// NAMES_SEED and NAMES_CASES choose other seeds, and more of them.
import { expect, test } from "bun:test";
import { PLAIN, scenarioOf } from "./support/named-scenario.ts";
import { Relay } from "./support/relay.ts";
import { project } from "./support/shared.ts";

const FIRST_SEED = Number(process.env.NAMES_SEED ?? 1);
const CASES = Number(process.env.NAMES_CASES ?? 4);
const seeds = (count) => Array.from({ length: count }, (_, at) => FIRST_SEED + at);

async function lintVerdicts(p, { applied, pending }) {
  p.write({ "1_a.sql": applied, "2_b.sql": pending });
  return (await p.json("lint", 2)).findings.map(({ file, line, rule }) => `${file}:${line} ${rule}`);
}

async function serverVerdicts({ applied, pending, byHand }) {
  const p = await project({ "1_a.sql": applied }, { privileged: true });
  await p.ok("up");
  p.write({ "2_b.sql": pending });
  const policy = await p.fails("up", { env: { MIGRATE_ALLOW_DESTRUCTIVE: "false" } });
  const approval = await p.fails("up", { env: { MIGRATE_REQUIRE_APPROVAL: "true" } });
  const rehearsal = JSON.parse((await p.run("rehearse --check --json")).stdout);
  const executor = await framesOfUp(p, pending);
  const clean = await p.json("drift");
  await p.sql(byHand);
  const drifted = await p.json("drift", 2);
  return {
    policy: policy.match(/2_b\.sql:\d+|allow [a-z-]+/g),
    approval: approval.match(/-- line \d+ .*:$/gm),
    rehearse: rehearsal.statements.map(({ line, algorithm, blocksWrites, hasRows }) => [
      line,
      algorithm,
      blocksWrites,
      hasRows,
    ]),
    findings: [rehearsal.findings.map(({ line }) => line), rehearsal.notRehearsed, rehearsal.unchecked],
    executor,
    drift: [clean, drifted.differences.map(({ type, change }) => [type, change]), drifted.notReplayed],
  };
}

/** How each statement of the file is sent: in a transaction or after an intent, and with which wait for locks. */
async function framesOfUp(p, pending) {
  await using relay = await Relay.before(p);
  const requests = [];
  relay.onRequest = (bytes) => requests.push(bytes.toString("utf8", 5)) && bytes;
  const { stderr } = await p.ok("up");
  const statements = [...pending.matchAll(/^\/\* .*? \*\/ (.*);$/gm)].map(([, statement]) => statement);
  const frames = statements.map((statement) => {
    const ours = requests.find((request) => request.includes(statement)).replace(statement, "");
    return ours.match(/autocommit = \d|START TRANSACTION|\block_wait_timeout = \d\b|intent = (NULL|.)/g);
  });
  // On a loaded machine our cancel can reach an ALTER as it ends, and MariaDB then warns of its statistics.
  return { frames, stderr: stderr.replace(/.*Got error 1317.*\n/g, "") };
}

test("lint's findings do not depend on names, comments or strings", async () => {
  const p = await project();
  const expected = await lintVerdicts(p, PLAIN);
  expect(expected.length).toBeGreaterThan(5);
  for (const seed of seeds(15 * CASES)) {
    const scenario = scenarioOf(seed);
    expect(await lintVerdicts(p, scenario), `Seed ${seed}:\n${scenario.applied}${scenario.pending}`).toEqual(expected);
  }
});

let plainVerdicts = null;

test.each(seeds(CASES))("nor do the policy, approval, rehearse, drift or the executor (seed %d)", async (seed) => {
  plainVerdicts ??= await serverVerdicts(PLAIN);
  expect(Object.values(plainVerdicts)).not.toContain(null);
  const scenario = scenarioOf(seed);
  expect(await serverVerdicts(scenario), scenario.applied + scenario.pending).toEqual(plainVerdicts);
});
