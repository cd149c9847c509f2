// An application that writes while a table is altered. Each write also goes to a twin database, which no copy touches.
import { deepStrictEqual } from "node:assert";
import { rmSync } from "node:fs";
import { contentsOf, copied, seeTransactions } from "./online.ts";
import { Table } from "./online-changes/table.ts";
import { Writers } from "./online-changes/writers.ts";
import { Project } from "./project.ts";
import { isMariadb } from "./server.ts";

export const CHANGE = "MODIFY n BIGINT NOT NULL";

const USUAL = { rows: 150, writers: ["plain", "prepared", "plain", "prepared"].map((style) => ({ style })) };
const CASCADE = "ON DELETE CASCADE ON UPDATE CASCADE";
const triggers = ["bump", "on_insert", "on_update", "on_delete"];
const parents = [
  { name: "p", isNamed: true, actions: CASCADE },
  { name: "q", actions: "ON DELETE SET NULL" },
];
const children = [
  { name: "c", actions: CASCADE },
  { name: "d", actions: "" },
];

/** Recipes that were chosen, where `online-changes/generate.ts` draws them. */
export const SHAPES = {
  "an integer key": { key: "auto-increment" },
  "a text key": { key: "text" },
  "a composite key": { key: "composite" },
  "its own triggers": { key: "auto-increment", triggers },
  parents: { key: "auto-increment", parents },
  children: { key: "text", children },
  "a key into itself": { key: "auto-increment", self: isMariadb ? "ON DELETE SET NULL" : "ON DELETE RESTRICT" },
  "triggers, parents and children": { key: "auto-increment", triggers, parents, children },
};

export class LiveTable {
  /** A project whose pending migration `2_change` copies the table `t`. */
  static async create(server, shape, change = CHANGE) {
    // A crash could come between an id that is drawn and its twin.
    const live = await LiveTable.fromRecipe(server, { ...USUAL, keepsCounter: true, ...shape }, copied("t", change));
    return Object.assign(live, { shape, change });
  }

  static async fromRecipe(server, recipe, file) {
    const [p, twin] = [await Project.create(server, { "2_change.sql": file }), await Project.create(server)];
    await server.sql(`GRANT ALL ON ??.* TO ${p.user}@localhost`, [twin.database]);
    await seeTransactions(p);
    const table = new Table(recipe);
    // The triggers are the project's own, so that its account may make them again.
    const schema = table.statements(`${p.user}@localhost`);
    for (const each of [p, twin]) {
      await each.sql("SET sql_mode = '', timestamp = 1600000000");
      // One by one, or MySQL would keep the semicolon in a trigger's text.
      for (const statement of schema) await server.sql(statement);
    }
    await server.sql("SET sql_mode = DEFAULT, timestamp = DEFAULT");
    const writers = new Writers(server, table, p.database, twin.database);
    await writers.prepare();
    return Object.assign(new LiveTable(), { server, table, p, twin, writers });
  }

  start(seed, options) {
    return this.writers.start(seed, options);
  }

  stop() {
    return this.writers.stop();
  }

  keepsWorking(rounds) {
    return this.writers.keepsWorking(rounds);
  }

  /** Stops the writers. They must have seen no error, and the database must be like its twin, with nothing left over. */
  async requireExact({ isChanged = true } = {}) {
    await this.keepsWorking();
    await this.stop();
    deepStrictEqual(this.writers.errors.filter((error) => !this.mayDeadlock(error)).slice(0, 5), []);
    if (isChanged) await this.twin.sql(`ALTER TABLE t ALGORITHM=COPY, ${this.change}`);
    deepStrictEqual(await contentsOf(this.p), await contentsOf(this.twin));
  }

  async remove() {
    await this.stop();
    for (const { database, user, dir } of [this.p, this.twin]) {
      await this.server.sql(`DROP DATABASE ??; DROP USER ${user}@localhost`, [database]);
      rmSync(dir, { recursive: true });
    }
  }

  /**
   * DDL locks all tables that foreign keys tie together, one by one, and on MySQL it cannot decline to wait. A transaction
   * that takes them in another order then loses a deadlock, as it would against any ALTER of that table.
   */
  mayDeadlock({ kind, isTransaction }) {
    const { parents, children } = this.table;
    return !isMariadb && kind === 1213 && isTransaction && parents.length + children.length > 0;
  }
}
