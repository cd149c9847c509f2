// A database with a table of edge values for each type that the server has.
import { capabilitiesOf } from "../../../src/server/capabilities.ts";
import { Project } from "../project.ts";
import { MODES, stored, TYPES } from "./types.ts";

/** The most forgiving session, so that the tables hold what a strict one would reject. */
export const WRITER = "SET sql_mode = 'ALLOW_INVALID_DATES', time_zone = '+00:00'";
const ZONE = { id: 9001, name: "Matrix/Summer" };
export const TIMESTAMP = "1600000000.25";

export class Stage {
  types = [];
  modes = [];

  static async open(server) {
    const stage = Object.assign(new Stage(), { server, project: await Project.create(server) });
    stage.connection = await server.connect(stage.project.database);
    await stage.sql("SET NAMES utf8mb4");
    [[stage.version]] = await stage.sql("SELECT VERSION()");
    stage.capabilities = capabilitiesOf(stage.version);
    await stage.addZone();
    for (const mode of MODES) if (!(await stage.errorOf(`SET sql_mode = '${mode.sqlMode}'`))) stage.modes.push(mode);
    for (const type of TYPES) await stage.addType(type);
    return stage;
  }

  async close() {
    await this.sql(`DROP DATABASE ${this.project.database}`);
    await this.connection.end();
  }

  async sql(sql) {
    return (await this.connection.query({ sql, rowsAsArray: true }))[0];
  }

  /** Undefined if it ran. */
  errorOf(sql) {
    return this.sql(sql).then(
      () => undefined,
      (error) => error,
    );
  }

  settingsOf({ sqlMode }) {
    return { sqlMode, timeZone: ZONE.name, timestamp: TIMESTAMP, checksForeignKeys: true };
  }

  /** What a migration sets before its ALTER. */
  setSql({ sqlMode }) {
    return `SET sql_mode = '${sqlMode}', time_zone = '${ZONE.name}', timestamp = ${TIMESTAMP}`;
  }

  /** A server has no named zones until someone loads them. This one has summer time in 2020. */
  addZone() {
    const { id, name } = ZONE;
    return this.sql(`INSERT IGNORE INTO mysql.time_zone VALUES (${id}, 'N');
      INSERT IGNORE INTO mysql.time_zone_name VALUES ('${name}', ${id});
      INSERT IGNORE INTO mysql.time_zone_transition_type VALUES (${id}, 0, 3600, 0, 'W'), (${id}, 1, 7200, 1, 'S');
      INSERT IGNORE INTO mysql.time_zone_transition VALUES (${id}, 1585443600, 1), (${id}, 1603587600, 0)`);
  }

  /** The row with the id 0 holds NULL. */
  async addType({ sql, values: listed, kin }) {
    const values = [{ sql: "NULL" }, ...listed.map((each) => (each.sql ? each : { sql: each }))];
    const table = `values_${this.types.length}`;
    if (await this.errorOf(`SET sql_mode = DEFAULT; CREATE TABLE ${table} (id INT PRIMARY KEY, v ${sql} NULL)`)) return;
    const [[type, fullType, charset, collation]] = await this.sql(
      `SELECT data_type, CONVERT(column_type USING utf8mb4), character_set_name, collation_name FROM information_schema.columns
        WHERE table_schema = DATABASE() AND table_name = '${table}' AND column_name = 'v'`,
    );
    await this.sql(WRITER);
    const flags = { isNullable: true, hasDefault: false, isGenerated: false, isAutoIncrement: false };
    const column = { name: "v", type: String(type), fullType, charset, collation, ...flags };
    await this.sql(values.map((value, id) => `INSERT INTO ${table} VALUES (${id}, ${value.sql})`).join(";"));
    const rows = await this.sql(`SELECT id, ${stored(column, "v")} FROM ${table} ORDER BY id DESC`);
    const idsFor = (to) => {
      const hard = rows.filter(([id]) => values[id].types?.test(to.type) ?? true);
      // Values that the column has cut to the same one count once.
      return [...new Map(hard.map(([id, value]) => [value, id])).values()].sort((a, b) => a - b);
    };
    this.types.push({ sql, table, column, kin, values, idsFor, stored: new Map(rows) });
  }
}
