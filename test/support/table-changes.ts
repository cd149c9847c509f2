// Plans the way between two sets of tables, runs it on the server with rows in them, and checks where it ends.
import { expect } from "bun:test";
import { parseRenames, reversed } from "../../src/generate/renames.ts";
import { scriptOf } from "../../src/schema/changes/script.ts";
import { tableChanges } from "../../src/schema/changes/tables/index.ts";
import { compareSchemas } from "../../src/schema/compare.ts";
import { parseObject } from "../../src/schema/model/schema-object.ts";
import { stableForm } from "../../src/schema/stable-form.ts";
import { capabilitiesOf } from "../../src/server/capabilities.ts";
import { server } from "./shared.ts";

const capabilities = capabilitiesOf((await server.sql("SELECT VERSION()"))[0][0]);
let count = 0;

/**
 * Goes to `to`, and back unless `oneWay`. `kept` is a query, or one for each side, whose rows must be the same at every
 * stop. Returns the way there: its statements, each on one line and without quotes, and what they lose.
 */
export async function change(from, to, { rows = "", rename, kept = [], oneWay = false } = {}) {
  await using real = await databaseWith(`${from}; ${rows}`);
  await using wanted = await databaseWith(to);
  const [before, after = before] = [kept].flat();
  const rowsOf = (query) => query && real.sql(query);
  const [start, goal, expected] = [await real.tables(), await wanted.tables(), await rowsOf(before)];
  if (before) expect(expected.length).toBeGreaterThan(0);
  const renames = parseRenames(rename);
  const plan = await travel(real, goal, renames);
  expect(await rowsOf(after)).toEqual(expected);
  if (!oneWay) {
    await travel(real, start, reversed(renames));
    expect(await rowsOf(before)).toEqual(expected);
  }
  return {
    sql: plan.changes.map(({ sql }) => sql.replace(/\s+/g, " ").replace(/`|(?<=int)\(\d+\)/g, "")),
    loses: plan.changes.flatMap(({ loses = [] }) => loses),
    inexpressible: plan.inexpressible,
  };
}

async function travel(database, goal, renames) {
  const plan = tableChanges(await database.tables(), goal, { renames, capabilities });
  if (plan.inexpressible.length > 0) return plan;
  const script = scriptOf(plan.changes);
  try {
    if (script) await database.sql(script);
    expect(compareSchemas(goal, await database.tables()).map(({ diff }) => diff)).toEqual([]);
  } catch (error) {
    throw new Error(`${error.message}\n${script}`);
  }
  return plan;
}

async function databaseWith(script) {
  const name = `tables${++count}`;
  await server.sql(`CREATE DATABASE ${name} CHARACTER SET utf8mb4`);
  const connection = await server.connect(name);
  const sql = async (text) => (await connection.query({ sql: text, rowsAsArray: true }))[0];
  await sql(`SET NAMES utf8mb4; ${script}`);
  const tableOf = async ([table]) => {
    const [[, printed]] = await sql(`SHOW CREATE TABLE ${connection.escapeId(table, true)}`);
    const definition = { type: "TABLE", name: table, sql: printed, settings: {} };
    return parseObject({ ...definition, printed, sql: stableForm(definition, name, false) });
  };
  return {
    sql,
    tables: async () => Promise.all((await sql("SHOW TABLES")).map(tableOf)),
    [Symbol.asyncDispose]: () => sql(`DROP DATABASE ${name}`).then(() => connection.end()),
  };
}
