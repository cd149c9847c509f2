// A shadow copy that a released version left unfinished must resume, and must be possible to give up. Only the outcome
// is judged, against a twin that got the same writes: today's binary may start the copy over, or make its triggers anew.
import { describe, expect, test } from "bun:test";
import { cutOff } from "../support/cut-off.ts";
import { allowTriggers, contentsOf, copied, seeTransactions } from "../support/online.ts";
import { until } from "../support/project.ts";
import { fieldsOf } from "../support/release-cases.ts";
import { hasRelease, releasedBinary } from "../support/released.ts";
import { isMariadb, isMysqlSince } from "../support/server.ts";
import { project, server } from "../support/shared.ts";

allowTriggers(server);

const released = hasRelease ? { command: [releasedBinary("428cccf")] } : undefined;

/** More than the release's first chunk of 200, so that the copy and the comparison each have a position halfway. */
const rows = (row) => Array.from({ length: 240 }, (_, at) => `(${row(at + 1)})`).join();

/** `writes` touch rows on both sides of the position. They run twice: while the copy is stopped, and after its end. */
const PLAIN = {
  schema: `CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT, word VARCHAR(20), KEY (n));
    INSERT INTO t VALUES ${rows((id) => `${id}, ${id}, 'w${id}'`)}`,
  change: "MODIFY n BIGINT",
  writes: (round) => `INSERT INTO t (n, word) VALUES (7, 'new'), (NULL, NULL);
    UPDATE t SET n = n + 1000 WHERE id IN (10, 210);
    UPDATE t SET id = -id WHERE id IN (${20 + round}, ${220 + round});
    DELETE FROM t WHERE id IN (${30 + round}, ${230 + round});
    REPLACE INTO t VALUES (${40 + round}, 0, 'replaced')`,
};

const TIED = {
  schema: `CREATE TABLE owner (id INT PRIMARY KEY); INSERT INTO owner VALUES (0), (1), (2), (3), (4), (5), (6), (7);
    CREATE TABLE kind (id INT PRIMARY KEY); INSERT INTO kind VALUES (1);
    CREATE TABLE audit (id INT AUTO_INCREMENT PRIMARY KEY, what VARCHAR(20));
    CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT, word VARCHAR(20), owner INT, kind INT DEFAULT 1,
      CONSTRAINT t_owner FOREIGN KEY (owner) REFERENCES owner (id) ON DELETE CASCADE ON UPDATE CASCADE,
      CONSTRAINT t_kind FOREIGN KEY (kind) REFERENCES kind (id));
    CREATE TABLE child (id INT PRIMARY KEY, t INT,
      CONSTRAINT child_t FOREIGN KEY (t) REFERENCES t (id) ON DELETE CASCADE ON UPDATE CASCADE);
    INSERT INTO t VALUES ${rows((id) => `${id}, ${id}, 'w${id}', ${id % 100 < 8 ? id % 100 : 0}, 1`)};
    INSERT INTO child SELECT id, id FROM t WHERE id <> 41 AND id <> 42;
    CREATE TRIGGER t_bump BEFORE INSERT ON t FOR EACH ROW SET NEW.n = NEW.n + 1;
    CREATE TRIGGER t_added AFTER INSERT ON t FOR EACH ROW INSERT INTO audit (what) VALUES (CONCAT('added ', NEW.id));
    CREATE TRIGGER t_changed AFTER UPDATE ON t FOR EACH ROW INSERT INTO audit (what) VALUES (CONCAT('changed ', OLD.id))`,
  change: "MODIFY n BIGINT",
  // A cascade from the parent fires no trigger.
  writes: (round) => `${PLAIN.writes(round).replace("INTO t VALUES", "INTO t (id, n, word) VALUES")};
    INSERT INTO child SELECT -${round}, MAX(id) FROM t;
    DELETE FROM owner WHERE id = ${round};
    UPDATE owner SET id = id + 10 WHERE id = ${3 + round}`,
};

const DUAL_WRITE = /CREATE TRIGGER `t__migrate_mirror_insert`/;
const POSITION = /"phase":/;
const CHUNK_DONE = /"key":\[/;
const NEXT = /./;

/**
 * Where the release is killed: `at` is for `cutOff`, `phase` is what it must then report, and `has` names triggers that
 * must be there. `isTied` marks a stop that is only of interest with foreign keys and own triggers.
 */
const STOPS = {
  "in its setup": { phase: "setup", at: [/CREATE TRIGGER `t__migrate_log_insert`/], has: /log_update/ },
  "halfway through the rows": { phase: "copy", at: [CHUNK_DONE, POSITION] },
  "halfway through the comparison": { phase: "compare", at: [/"phase":"compare"/, CHUNK_DONE, POSITION] },
  "before the dual write": { phase: "swap", at: [/"phase":"swap"/, /\bLOCK TABLES/] },
  "with half of the dual write": { phase: "swap", at: [DUAL_WRITE], has: /mirror_update/, isTied: true },
  "under the dual write": { phase: "swap", at: [DUAL_WRITE, /UNLOCK TABLES/, NEXT], has: /mirror_insert/ },
  "with the child handed over": { phase: "swap", at: [DUAL_WRITE, /DROP FOREIGN KEY `t_(kind|owner)`/], isTied: true },
  "with all foreign keys handed over": { phase: "swap", at: [DUAL_WRITE, /TRIGGER `t__migrate_own/], isTied: true },
  "with stand-in triggers": { phase: "swap", at: [/RENAME TABLE/], has: /migrate_own/, isTied: true },
  "after the RENAME": { at: [/RENAME TABLE/, NEXT], isSwapped: true },
  "after it recorded the cutover": { phase: "swapped", at: [/"phase":"swapped"/, NEXT], isSwapped: true },
};

/** One at a time: MySQL keeps the semicolon in a trigger's body if another statement follows in the packet. */
async function load(p, schema) {
  for (const sql of schema.split(";"))
    await p.sql(sql.replace("CREATE TRIGGER", `CREATE DEFINER = ${p.user}@localhost TRIGGER`));
}

async function stopped({ schema, change }, { at, phase, has, isSwapped = false }, { name = "t", env } = {}) {
  const p = await project({ "1_a.sql": copied(name, change) }, { env });
  await seeTransactions(p);
  await load(p, schema);
  await cutOff(p, at, released);
  const [position] = await p.column("SELECT batch FROM migrations_journal");
  if (phase) expect(JSON.parse(position).copy.phase).toBe(phase);
  if (has) expect((await p.column("SHOW TRIGGERS")).join()).toMatch(has);
  expect((await p.tables()).some((table) => table.endsWith("__migrate_old"))).toBe(isSwapped);
  return p;
}

/** What a database holds after the writes, the plain statement if `isAltered`, and the writes again. */
async function twinOf({ schema, change, writes }, isAltered) {
  const twin = await project();
  await load(twin, schema);
  await twin.sql([writes(1), ...(isAltered ? [`ALTER TABLE t ${change}`] : []), writes(2)].join(";"));
  return contentsOf(twin);
}

describe.if(hasRelease).each([
  ["a plain table", PLAIN],
  // The release asked for ALGORITHM=NOCOPY, which MySQL 5.7 lacks, so it never began such a copy there.
  ...(isMariadb || isMysqlSince(8, 0) ? [["a table with parents, a child and triggers", TIED]] : []),
])("the release's copy of %s", (_, table) => {
  const stops = Object.entries(STOPS).filter(([, { isTied }]) => table === TIED || !isTied);
  const twins = {};
  async function expectEnd(p, { isAltered }) {
    await p.sql(table.writes(2));
    twins[isAltered] ??= await twinOf(table, isAltered);
    expect(await contentsOf(p)).toEqual(twins[isAltered]);
    expect(await p.history()).toEqual(isAltered ? ["1_a"] : []);
  }

  test.each(stops)("killed %s, resumes", async (_, stop) => {
    const p = await stopped(table, stop);
    await p.sql(table.writes(1));
    await p.ok("up --resume");
    await expectEnd(p, { isAltered: true });
  });

  test.each(stops.filter(([, { isSwapped }]) => !isSwapped))("killed %s, can be given up", async (_, stop) => {
    const p = await stopped(table, stop);
    await p.sql(table.writes(1));
    await p.ok("resolve 1_a --pending");
    await expectEnd(p, { isAltered: false });
  });

  test.each(stops.filter(([, { isSwapped }]) => isSwapped))("killed %s, is tidied, not given up", async (_, stop) => {
    const p = await stopped(table, stop);
    await p.sql(table.writes(1));
    expect((await p.json("resolve 1_a --pending", 1)).error.code).toBe("cannot_resolve");
    expect((await p.tables()).join()).not.toContain("__migrate_");
    await p.ok("up --resume");
    await expectEnd(p, { isAltered: true });
  });
});

describe.if(hasRelease)("a copy that the release began", () => {
  test("is shown by status with at least the same JSON fields", async () => {
    const p = await stopped(PLAIN, STOPS["halfway through the rows"]);
    // The server frees the killed run's lock a moment after its connection has closed.
    await until(async () => !(await p.json("status", 0, released)).running);
    const [before, now] = [await p.json("status --check", 2, released), await p.json("status --check", 2)];
    expect(before.migrations[0].recovery.copy).toMatchObject({ phase: "copy", rows: 200 });
    expect(fieldsOf(now)).toEqual(expect.arrayContaining(fieldsOf(before)));
  });

  test.each(["up --resume", "resolve 1_a --pending"])("with variables in its position and plan: %s", async (line) => {
    const rename = (sql) => sql.replaceAll(/\bt\b/g, "hidden_name");
    const table = { schema: rename(PLAIN.schema), change: `MODIFY n BIGINT COMMENT '\${remark}'` };
    const env = { MIGRATE_VAR_table: "hidden_name", MIGRATE_VAR_remark: "hunter2" };
    const p = await stopped(table, STOPS["halfway through the rows"], { name: `\${table}`, env });
    await p.sql(rename(PLAIN.writes(1)));
    await p.ok(line);
    await p.sql(`RENAME TABLE hidden_name TO t; ${PLAIN.writes(2)}`);
    const plain = { ...PLAIN, change: "MODIFY n BIGINT COMMENT 'hunter2'" };
    expect(await contentsOf(p)).toEqual(await twinOf(plain, line === "up --resume"));
  });

  // The release copies 42 as '42', and its comparison accepts that. So the rows that it has copied cannot be kept.
  test("of ZEROFILL to CHAR ends with the zeros, if it is resumed before the cutover", async () => {
    const table = { ...PLAIN, schema: PLAIN.schema.replace("n INT", "n INT(5) ZEROFILL"), change: "MODIFY n CHAR(5)" };
    const twin = await twinOf(table, true);
    expect(twin.contents.t.rows).toContain("50|00050|w50");
    for (const stop of ["halfway through the rows", "under the dual write"]) {
      const p = await stopped(table, STOPS[stop]);
      await p.sql(table.writes(1));
      await p.ok("up --resume");
      await p.sql(table.writes(2));
      expect(await contentsOf(p)).toEqual(twin);
    }
  });
});
