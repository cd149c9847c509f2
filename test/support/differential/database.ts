/** One side's database: resets it for a case, and reads all that is in it. It is reused, as that is cheaper. */
import { isMariadb } from "../server.ts";

const isHistory = (name) => /^migrations(_|$)/.test(name);

/** Without a file per table, MySQL shows this after any ALTER, also one that only skips ids for the client. */
const TABLESPACE = "/*!50100 TABLESPACE `innodb_system` */";

export class Database {
  constructor(project) {
    this.project = project;
  }

  /** `keepsHistory` empties the history tables instead of dropping them. */
  async reset(fixture, { keepsHistory = false } = {}) {
    const { tables, procedures } = await this.list();
    const removals = tables.map(([name, type]) =>
      keepsHistory && isHistory(name) ? `DELETE FROM ${name}` : `DROP ${type === "VIEW" ? "VIEW" : "TABLE"} ${name}`,
    );
    await this.project.server.sql(
      [
        "SET foreign_key_checks = 0",
        ...removals,
        ...procedures.map(([name]) => `DROP PROCEDURE ${name}`),
        "SET foreign_key_checks = 1",
        ...fixture,
      ].join(";"),
    );
  }

  /** `objects` maps a name to its definition and rows. `counters` has each table's next auto-increment value. */
  async read() {
    const { tables, procedures } = await this.list();
    const triggers = await this.project.server.sql("SHOW TRIGGERS");
    const objects = {};
    const counters = {};
    for (const [name, body] of procedures) objects[`procedure ${name}`] = String(body);
    for (const [name, event, table, body, timing] of triggers)
      objects[`trigger ${name}`] = `${timing} ${event} ${table} ${body}`;
    for (const [name, type] of tables) if (type === "VIEW") objects[`view ${name}`] = "exists";
    const names = tables.filter(([name, type]) => type !== "VIEW" && !isHistory(name)).map(([name]) => name);
    const compared = (name) => (name === "contested" ? "k, n" : "*");
    const reads = names.map((name) => `SHOW CREATE TABLE ${name}; SELECT ${compared(name)} FROM ${name} ORDER BY 1`);
    const results = names.length > 0 ? await this.project.server.sql(reads.join(";")) : [];
    for (const [index, name] of names.entries()) {
      const [[, definition]] = results[2 * index];
      const counter = / AUTO_INCREMENT=(\d+)/.exec(definition);
      objects[`table ${name}`] = definition
        .replace(counter?.[0] ?? "", "")
        .replace(TABLESPACE, "")
        .replace(/\s+/g, " ");
      objects[`rows of ${name}`] = JSON.stringify(results[2 * index + 1]);
      if (name !== "contested") counters[name] = Number(counter?.[1] ?? 1);
    }
    return { objects, counters };
  }

  async list() {
    const { server, database } = this.project;
    const routines = isMariadb
      ? "SELECT name, body FROM mysql.proc WHERE db = DATABASE()"
      : "SELECT routine_name, routine_definition FROM information_schema.routines WHERE routine_schema = DATABASE()";
    const [, tables, procedures] = await server.sql(`USE ${database}; SHOW FULL TABLES; ${routines}`);
    return { tables, procedures };
  }
}

/** A line for each name whose value differs. */
export function differences(ours, theirs) {
  return Object.keys({ ...ours, ...theirs })
    .filter((name) => ours[name] !== theirs[name])
    .map((name) => `${name}\n  migrate: ${ours[name] ?? "absent"}\n  client:  ${theirs[name] ?? "absent"}`);
}
