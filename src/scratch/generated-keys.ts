/**
 * Under sql_generate_invisible_primary_key, MySQL gives a new table that has no primary key one of its own, `my_row_id`.
 * Nothing records the setting of the day on which a table was made, so a scratch table follows the table that it stands for.
 */

import { parseObject, type SchemaObject } from "../schema/model/schema-object.ts";
import { parseTable, tableSql } from "../schema/model/table.ts";
import type { Database } from "../server/database.ts";
import { type Classified, classify, is } from "../sql/classify.ts";
import { literal, quoteName, quoteObject } from "../sql/quote.ts";
import { spanOf } from "../sql/syntax/span.ts";
import { alterOf, clausesOfType } from "../sql/syntax/tables/questions.ts";
import { applyEdits, type Sql } from "../sql/text.ts";

export const ROW_ID = "my_row_id";
const ADD_KEY = `ADD ${ROW_ID} BIGINT UNSIGNED NOT NULL AUTO_INCREMENT INVISIBLE PRIMARY KEY FIRST`;
const DROP_KEY = `DROP PRIMARY KEY, DROP ${ROW_ID}`;

/** By table. Those with a declared primary key are left out. */
export type PrimaryKeys = Map<string, "generated" | "none">;

/** The generated keys of one scratch database. */
export class GeneratedKeys {
  /** The tables whose DDL has named the column, which is then no accident of a setting. */
  readonly declared = new Set<string>();
  /** The tables that should have no key, where the account may not lift the setting. Theirs is hidden instead. */
  readonly unwanted = new Set<string>();

  constructor(
    private readonly database: Database,
    private readonly scratch: string,
  ) {}

  async read(name = this.scratch): Promise<PrimaryKeys> {
    const { control, server } = this.database;
    if (!server.capabilities.generatesPrimaryKeys) return new Map();
    const where = `WHERE table_schema = ${literal(name)}`;
    const results = await control.results(
      "SET show_gipk_in_create_table_and_information_schema = ON",
      `SELECT table_name FROM information_schema.tables ${where} AND engine = 'InnoDB'`,
      `SELECT table_name FROM information_schema.statistics ${where} AND index_name = 'PRIMARY'`,
      `SELECT table_name FROM information_schema.columns ${where} AND column_name = '${ROW_ID}' AND ordinal_position = 1
        AND column_key = 'PRI' AND column_type = 'bigint unsigned' AND extra = 'auto_increment INVISIBLE'`,
    );
    const [, tables, keyed, generated] = results.map(({ rows }) => new Set(rows.map(([table]) => String(table))));
    const open = [...(tables ?? [])].filter((table) => !keyed?.has(table) || generated?.has(table));
    const isHidden = (table: string) => name === this.scratch && this.unwanted.has(table);
    return new Map(open.map((table) => [table, keyed?.has(table) && !isHidden(table) ? "generated" : "none"]));
  }

  /** Gives each table a generated key, or none, as its namesake in the model has. */
  async match(model: PrimaryKeys): Promise<void> {
    if (model.size === 0) return;
    for (const [table, key] of await this.read())
      if ((model.get(table) ?? key) !== key && !this.declared.has(table)) await this.change(table, key);
  }

  /** Drops the table's generated key, or adds one if it has no key. False if neither can be done. */
  async toggle(table: string): Promise<boolean> {
    const key = (await this.read()).get(table);
    return key !== undefined && this.change(table, key);
  }

  /** Sees each statement, and returns the text to run for it. An unwanted generated key is dropped where a primary key is added. */
  follow(kind: Classified, sql: Sql): Buffer {
    if (kind.object !== "TABLE") return sql.bytes;
    const names = kind.targets.map(({ name }) => name);
    if (spanOf(kind).names.includes(ROW_ID)) for (const name of names) this.declared.add(name);
    if (is(kind, "DROP", "TABLE")) for (const name of names) this.unwanted.delete(name);
    if (!this.unwanted.has(names[0] ?? "") || !addsPrimaryKey(kind)) return sql.bytes;
    this.unwanted.delete(names[0] ?? "");
    const end = alterOf(classify(sql))?.head.end ?? 0;
    return applyEdits(sql.bytes, [{ start: end, end, text: ` ${DROP_KEY}, ` }]);
  }

  withoutUnwanted(object: SchemaObject): SchemaObject {
    if (object.type !== "TABLE" || !this.unwanted.has(object.name)) return object;
    const without = (sql: string) => {
      const table = parseTable(sql);
      return tableSql(object.name, {
        ...table,
        elements: table.elements.filter((each) => !each.includes(quoteName(ROW_ID))),
      });
    };
    return parseObject({ ...object, sql: without(object.sql), printed: object.printed && without(object.printed) });
  }

  private async change(name: string, from: "generated" | "none"): Promise<boolean> {
    if (this.unwanted.delete(name)) return true;
    const alter = `ALTER TABLE ${quoteObject({ database: this.scratch, name })} ${from === "none" ? ADD_KEY : DROP_KEY}`;
    const { error } = await this.database.control.send(["SET sql_mode = ''", alter]);
    if (error && from === "generated") this.unwanted.add(name);
    return !error || from === "generated";
  }
}

function addsPrimaryKey(kind: Classified): boolean {
  const alter = alterOf(kind);
  const ofColumns = clausesOfType(alter, "add-column", "change-column").flatMap(({ column }) => column.constraints);
  return [...(alter?.clauses ?? []), ...ofColumns].some(
    (each) => each.type === "add-index" && each.index.kind === "PRIMARY",
  );
}
