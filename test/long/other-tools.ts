import { expect, test } from "bun:test";
import { PASSWORD, root } from "../support/project.ts";
import { project } from "../support/shared.ts";

const create = (table) => `CREATE TABLE ${table} (id INT PRIMARY KEY);`;
const drop = (table) => `DROP TABLE ${table};`;

const TOOLS = {
  dbmate: {
    file: (version, table) => [
      `2024010100000${version}_${table}.sql`,
      `-- migrate:up\n${create(table)}\n-- migrate:down\n${drop(table)}\n`,
    ],
    command: (direction) => [
      process.env.DBMATE,
      "--migrations-dir",
      "migrations",
      "--no-dump-schema",
      direction === "up" ? "migrate" : "down",
    ],
    configure: (p) =>
      p.setEnv({ DATABASE_URL: `mysql://${p.user}:${PASSWORD}@/${p.database}?socket=${p.server.socket}` }),
  },
  knex: {
    file: (version, table) => [
      `2024010100000${version}_${table}.js`,
      `exports.up = (knex) => knex.schema.createTable("${table}", (t) => t.increments());\nexports.down = (knex) => knex.schema.dropTable("${table}");\n`,
    ],
    command: (direction) => [
      "node",
      `${root}/node_modules/knex/bin/cli.js`,
      direction === "up" ? "migrate:latest" : "migrate:down",
    ],
    configure(p) {
      const connection = { socketPath: p.server.socket, user: p.user, password: PASSWORD, database: p.database };
      p.writeFile("knexfile.js", `module.exports = ${JSON.stringify({ client: "mysql2", connection })};`);
    },
  },
  "sql-migrate": {
    file: (version, table) => [
      `${version * 4}_${table}.sql`,
      `-- +migrate Up\n${create(table)}\n-- +migrate Down\n${drop(table)}\n`,
    ],
    command: (direction) => ["sql-migrate", direction],
    configure: (p) =>
      p.writeFile(
        "dbconfig.yml",
        `development:\n  dialect: mysql\n  dir: migrations\n  datasource: ${p.user}:${PASSWORD}@unix(${p.server.socket})/${p.database}?parseTime=true\n`,
      ),
  },
};

test.each(Object.keys(TOOLS))("a history that %s wrote imports and continues", async (name) => {
  const { file, command, configure } = TOOLS[name];
  const files = ["a", "b", "c", "d"].map((table, at) => file(at + 1, table));
  const names = files.map(([fileName]) => fileName.replace(/\.\w+$/, ""));
  const p = await project(Object.fromEntries(files.slice(0, 3)));
  configure(p);
  for (const direction of ["up", "down"]) {
    await p.ok([], { command: command(direction), env: { NODE_PATH: `${root}/node_modules` } });
  }
  const ownTables = async () => (await p.tables()).filter((table) => table.length === 1);
  const foreignChecksums = async () =>
    p.sql(`CHECKSUM TABLE ${(await p.tables()).filter((table) => table.length > 1)}`);
  const before = await foreignChecksums();
  expect(await ownTables()).toEqual(["a", "b"]);

  p.write(Object.fromEntries(files.slice(3)));
  expect(await p.fails("up")).toContain(`migrate baseline --from ${name}`);
  await p.ok(`baseline --from ${name}`);
  expect(await p.history()).toEqual(names.slice(0, 2));
  await p.ok("up");
  await p.ok("validate");
  expect([await p.history(), await ownTables()]).toEqual([names, ["a", "b", "c", "d"]]);
  await p.ok("down 4 --yes", { env: { MIGRATE_ALLOW_DOWN: "true" } });
  expect([await ownTables(), await foreignChecksums()]).toEqual([[], before]);
});
