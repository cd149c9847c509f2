/** What someone else may do to the table during a run, and the moments at which a run can be caught. */

import { openSnapshot } from "../online.ts";
import { namesOf } from "./keys.ts";
import { PHASES, phaseOf } from "./phases.ts";
import { numbers } from "./ranges.ts";
import { foreignKey } from "./table.ts";

const POLL_MS = 3;
/** How long the writers get to themselves at a moment at which the run is held. */
const HELD_ROUNDS = 4;

const fences = (table) => table.insertSql(numbers(table.writers, 0)).replace("INSERT", "INSERT IGNORE");
const isUnreferenced = ({ children, self }) => children.length === 0 && self === undefined;
const isRanged = ({ partitions }) => partitions === "range";

/** Each gives the same result before and after the online statement. One that removes rows puts the fences back. */
export const DDL = {
  "add and fill a column": { sql: () => ["ALTER TABLE t ADD COLUMN theirs INT AFTER u", "UPDATE t SET theirs = u"] },
  "add an index": { sql: () => ["CREATE INDEX theirs ON t (u) COMMENT 'theirs'"], reordersIndexes: true },
  "add a trigger": {
    sql: (_, definer) => [
      `CREATE DEFINER = ${definer} TRIGGER theirs BEFORE INSERT ON t FOR EACH ROW SET NEW.n = NEW.n + 2`,
    ],
  },
  "drop a trigger": {
    sql: ({ triggers }) => [`DROP TRIGGER ${triggers[0]}`],
    fits: ({ triggers }) => triggers.length > 0,
  },
  "add a child": {
    sql: () => [
      `CREATE TABLE theirs (u INT PRIMARY KEY, ${foreignKey("their_key", "u", "t (u)", "ON DELETE CASCADE ON UPDATE CASCADE")})`,
      "INSERT INTO theirs SELECT u FROM t WHERE u % 1000 IN (0, 5, 6, 7, 999)",
    ],
    fits: ({ partitions }) => !partitions,
  },
  "RENAME TABLE": { sql: () => ["RENAME TABLE t TO u"], renamesTo: "u" },
  "RENAME TABLE and back": {
    sql: () => ["RENAME TABLE t TO u", "UPDATE u SET n = n + 2 WHERE u = 1005", "RENAME TABLE u TO t"],
  },
  TRUNCATE: { sql: (table) => ["TRUNCATE t", fences(table)], fits: isUnreferenced },
  "TRUNCATE PARTITION": {
    sql: (table) => ["ALTER TABLE t TRUNCATE PARTITION p0", fences(table)],
    fits: ({ partitions }) => partitions,
    weight: 4,
  },
  "DROP PARTITION": { sql: (table) => ["ALTER TABLE t DROP PARTITION p0", fences(table)], fits: isRanged, weight: 6 },
  // The number of rows stays, so only their values show it.
  "EXCHANGE PARTITION": {
    sql: (table, _, columns = namesOf([...table.key.columns, ...table.written, { name: "u" }])) => [
      "CREATE TABLE theirs LIKE t",
      "ALTER TABLE theirs REMOVE PARTITIONING",
      `INSERT INTO theirs (${columns}, n) SELECT ${columns}, 4 FROM t PARTITION (p0)`,
      "ALTER TABLE t EXCHANGE PARTITION p0 WITH TABLE theirs",
      "DROP TABLE theirs",
    ],
    fits: isRanged,
    weight: 6,
  },
};

/** A run waits at the last two for as long as an older snapshot is open. The others are phases of the journal. */
export const HOLDS = ["after the comparison", "under the dual write"];
export const MOMENTS = [...PHASES, ...HOLDS];

/** Catches a run at a moment. Make it before the run starts, and release it to let the run go on. */
export class Ambush {
  static async lay(live, moment) {
    const ambush = Object.assign(new Ambush(), { live, moment });
    if (HOLDS.includes(moment)) await ambush.renewSnapshot();
    return ambush;
  }

  /** Returns at the moment, or once the run has ended. */
  async reach(isRunning) {
    const { live, moment } = this;
    const waitFor = async (condition, pollMs) => {
      while (isRunning() && !(await condition())) await Bun.sleep(pollMs);
    };
    const isHeld = HOLDS.includes(moment);
    const aim = PHASES.indexOf(isHeld ? "swap" : moment);
    await waitFor(async () => PHASES.indexOf(await phaseOf(live.p)) >= aim, isHeld ? 10 : POLL_MS);
    if (moment === "under the dual write") {
      await this.renewSnapshot();
      await waitFor(() => this.hasDualWrite(), 20);
    }
    if (isHeld && isRunning()) await live.keepsWorking(HELD_ROUNDS);
  }

  async hasDualWrite() {
    const { server, database } = this.live.p;
    const found = await server.sql(
      "SELECT 1 FROM information_schema.triggers WHERE trigger_schema = ? AND trigger_name LIKE '%migrate_mirror_insert'",
      [database],
    );
    return found.length > 0;
  }

  async renewSnapshot() {
    const next = await openSnapshot(this.live.server);
    this.release();
    this.snapshot = next;
  }

  release() {
    this.snapshot?.destroy();
    this.snapshot = undefined;
  }
}
