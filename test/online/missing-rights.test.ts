// An account that may not make a shadow copy can still build a new database from the history.
import { describe, expect, test } from "bun:test";
import { allowTriggers, contentsOf, copied, pending, plainly, simpleTable, WIDEN_N } from "../support/online.ts";
import { isMysqlSince } from "../support/server.ts";
import { isMariadbFrom, server } from "../support/shared.ts";
import { written } from "../support/writing.ts";

const EMPTY = "CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL);\n";
const COMMANDS = ["up --dry-run", "rehearse", "up"];

describe.each([
  ["TRIGGER", "lacks TRIGGER"],
  // Only MySQL 8 has its binary log on by default.
  ...(isMysqlSince(8, 0) ? [["SUPER", "take SUPER"]] : []),
])("without %s", (right, reason) => {
  if (right !== "SUPER") allowTriggers(server);

  async function lacking(setup, sql, { mayRehearse = true } = {}) {
    const p = await pending(server, setup || "DO 0", sql);
    const account = `${p.user}@localhost`;
    if (mayRehearse) await p.sql(`GRANT ALL ON \`${p.database}\\_migrate\\_scratch\\_%\`.* TO ${account}`);
    if (right !== "SUPER") await p.sql(`REVOKE ${right} ON ${p.database}.* FROM ${account}`);
    return p;
  }

  test.each([
    ["is there", EMPTY, WIDEN_N],
    ["the run makes", "", EMPTY + WIDEN_N],
  ])("an empty table that %s is altered directly, with a notice", async (_, setup, sql) => {
    const p = await lacking(setup, sql);
    for (const line of COMMANDS) {
      const { stdout, stderr } = await p.ok(line);
      expect(stdout + stderr).toMatch(new RegExp(`is empty.*${reason}`));
    }
    expect(await contentsOf(p)).toEqual(await plainly(server, EMPTY, WIDEN_N));
  });

  test("a dry run that has no scratch database says so too", async () => {
    const p = await lacking(EMPTY, WIDEN_N, { mayRehearse: false });
    expect((await p.ok("up --dry-run")).stdout).toContain("directly, as the table is empty");
  });

  test.each([
    ["a row", simpleTable(1), WIDEN_N, reason],
    ["a row that the file has not committed", EMPTY, `BEGIN; INSERT INTO t VALUES (1, 1);\n${WIDEN_N}COMMIT;`, reason],
    ["no key", "CREATE TABLE t (n INT)", WIDEN_N, "no usable key"],
    ["a new AUTO_INCREMENT column", EMPTY, copied("t", "ADD k INT AUTO_INCREMENT UNIQUE"), "AUTO_INCREMENT"],
  ])("a table with %s is still refused", async (_, setup, sql, refusal) => {
    const p = await lacking(setup, sql);
    const { definition } = (await contentsOf(p)).contents.t;
    for (const line of COMMANDS) {
      const { code, stdout, stderr } = await p.run(line);
      expect(stdout + stderr).toMatch(new RegExp(`cannot alter this table online: .*${refusal}`));
      expect(code).not.toBe(0);
    }
    expect([await p.tables(), (await contentsOf(p)).contents.t.definition]).toEqual([["t"], definition]);
  });

  test.skipIf(isMariadbFrom(11, 2)).each([true, false])(
    "create --from writes the directive only for an empty table: %p",
    async (isEmpty) => {
      const p = await lacking("", EMPTY);
      await p.ok("up");
      if (!isEmpty) await p.sql("INSERT INTO t VALUES (1, 1)");
      p.writeFile("schema.sql", EMPTY.replace("n INT", "n BIGINT"));
      expect((await written(p)).text.includes("-- migrate:online")).toBe(isEmpty);
      await p.ok("up");
    },
  );
});
