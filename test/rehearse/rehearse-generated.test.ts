// A rehearsal agrees with the server on whether generated statements block writes, in a file and inside a procedure.
import { expect, test } from "bun:test";
import { alterCases, asFile } from "../support/alters/generate.ts";
import { askServer } from "../support/alters/oracle.ts";
import { project, server } from "../support/shared.ts";

const FIRST_SEED = Number(process.env.ALTER_SEED ?? 1);
const COUNT = Number(process.env.ALTER_CASES ?? 20);

/** What the generator lacks, or makes too seldom. MariaDB copies for some of these in spite of ALGORITHM=INSTANT. */
const RARE = [
  ["PARTITION BY HASH (id) PARTITIONS 2", "DROP PRIMARY KEY"],
  ["PARTITION BY HASH (id) PARTITIONS 2", "DROP INDEX `PRIMARY`"],
  ["PARTITION BY KEY (id) PARTITIONS 2", "MODIFY id BIGINT"],
  ["", "ADD x INT, DISABLE KEYS"],
  ["", "COMMENT 'x', ORDER BY c"],
  ["", "ADD x INT, LOCK = DEFAULT"],
  ["ENGINE = MyISAM", "RENAME COLUMN c TO x"],
].map(([options, change], at) => {
  const table = `rare${at}`;
  return {
    seed: 1e9 + at,
    table,
    tables: [table],
    setup: [`CREATE TABLE ${table} (id INT PRIMARY KEY, c INT) ${options}`],
    rows: [`INSERT INTO ${table} VALUES (1, 1)`],
    settings: [],
    statement: `ALTER TABLE ${table} ${change}`,
  };
});

test(`rehearse agrees with the server on ${COUNT} generated statements`, async () => {
  const p = await project({}, { privileged: true });
  const connection = await server.connect(p.database);
  const cases = [];
  for (const alter of [...alterCases(FIRST_SEED, COUNT), ...RARE]) {
    const { blocks, error } = await askServer(connection, alter);
    if (error) continue;
    await connection.query(asFile([...alter.setup, ...alter.rows]));
    const { seed, statement, settings } = alter;
    const statements = seed % 3 === 0 ? [`CREATE PROCEDURE p${seed}() ${statement}`, `CALL p${seed}()`] : [statement];
    p.write({ [`${seed}_a.sql`]: asFile([...settings, ...statements]) });
    cases.push({ ...alter, blocks });
  }
  await connection.end();
  expect(new Set(cases.map(({ blocks }) => blocks)).size).toBe(2);

  const { statements, findings, failure } = await p.json("rehearse --check", 2);
  expect(failure).toBeUndefined();
  const wrong = cases.flatMap(({ seed, setup, statement, blocks }) => {
    const isOwn = ({ migration }) => migration === `${seed}_a`;
    const said = statements.filter(isOwn).map(({ blocksWrites }) => blocksWrites);
    const isRight = said.length === 1 && said[0] === blocks && findings.some(isOwn) === blocks;
    return isRight ? [] : `seed ${seed}: said ${said}, not ${blocks}: ${statement} after ${setup.join("; ")}`;
  });
  expect(wrong).toEqual([]);
});
