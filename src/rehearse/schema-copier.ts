/** Copies the real schema into a scratch database, without what could reach outside it. */

import { findImplicitIndexes, withImplicitIndexes } from "../schema/implicit-indexes.ts";
import { type SchemaObject, sqlOfObject, type TableObject } from "../schema/model/schema-object.ts";
import { parseTable, tableSql } from "../schema/model/table.ts";
import { settingsOf, settingsSql } from "../schema/print.ts";
import type { Sandbox } from "../scratch/sandbox.ts";
import type { Scratch } from "../scratch/scratch-database.ts";
import { GENERATES_KEYS } from "../scratch/table-settings.ts";
import { stopIfSignalled } from "../server/waiting.ts";
import { classify } from "../sql/classify.ts";
import { quoteName, quoteObject } from "../sql/quote.ts";
import type { Sql } from "../sql/text.ts";

export class SchemaCopier {
  /** The real objects that could not be created there. */
  readonly uncopied = new Set<SchemaObject>();

  constructor(
    private readonly scratch: Scratch,
    private readonly sandbox: Sandbox,
  ) {}

  /** `fill` runs once the tables exist and before their triggers do. */
  async copy(objects: SchemaObject[], signal: AbortSignal, fill: (tables: string[]) => Promise<void>): Promise<void> {
    let copies = objects.map((object) => ({ object, sql: this.withoutOutsideReferences(object) }));
    // A routine may call one that is found to be unsafe only later.
    for (let count = -1; count !== copies.length; ) {
      count = copies.length;
      copies = copies.filter(({ object, sql }) => this.confineCopy(object, sql) !== undefined);
    }
    const tables: string[] = [];
    const create = async (wanted: (object: SchemaObject) => boolean) => {
      for (const { object, sql } of copies.filter(({ object }) => wanted(object))) {
        stopIfSignalled(signal);
        const text = this.confineCopy(object, sql);
        const problem = text && (await this.createCopy(object, text));
        if (problem) this.leaveOut(object, sql, `the server would not create it: ${problem}`);
        else if (text && object.type === "TABLE") tables.push(object.name);
      }
    };
    await create(({ type }) => type !== "TRIGGER");
    if (this.scratch.tableSettings.forcesKeys) await this.scratch.matchRealKeys();
    for (const name of this.scratch.generatedKeys.unwanted)
      this.noteLacking(`table ${name} without a primary key`, `this account may not lift ${GENERATES_KEYS}`);
    await fill(tables);
    await create(({ type }) => type === "TRIGGER");
  }

  /** Returns the server's message if it will not create the object. */
  private async createCopy(object: SchemaObject, text: Buffer): Promise<string | undefined> {
    const { scratch } = this;
    const settings = settingsSql(settingsOf(object));
    if (object.type !== "TABLE") return scratch.createObject(settings, text);
    const keyless = scratch.tableSettings.forcesKeys && keylessCopy(object, this.sandbox.realName, text.toString());
    if (keyless) return scratch.createObject(settings, ...keyless);
    let { implicit, problem } = await findImplicitIndexes(
      scratch.database.control,
      object,
      this.sandbox.realName,
      scratch.name,
    );
    if (implicit.length > 0) {
      const table = { ...object, ...parseTable(text.toString()) };
      problem = await scratch.createObject(settings, ...withImplicitIndexes(table, implicit));
      if (!problem) return undefined;
      await scratch.createObject(settings, `DROP TABLE IF EXISTS ${quoteName(object.name)}`);
    }
    const refusal = await scratch.createObject(settings, text);
    if (problem && !refusal && object.foreignKeys.length > 0)
      this.noteLacking(
        `implicit indexes of ${object.name}`,
        `any are declared ones there, as the server said: ${problem}`,
      );
    return refusal;
  }

  private confineCopy(object: SchemaObject, sql: Sql): Buffer | undefined {
    const confined = this.sandbox.confinement.confine(sql);
    if ("text" in confined) return confined.text;
    this.leaveOut(object, sql, confined.reason);
    return undefined;
  }

  private leaveOut(object: SchemaObject, sql: Sql, reason: string): void {
    const { type, name } = object;
    this.uncopied.add(object);
    this.sandbox.confinement.withhold(classify(sql), reason);
    this.noteLacking(`${type.toLowerCase()} ${name}`, reason);
  }

  private noteLacking(statement: string, reason: string): void {
    this.sandbox.skipped.push({ migration: null, file: null, line: null, statement, reason });
  }

  /** The copy of a table has no foreign key into another database, and lies in the default place. */
  private withoutOutsideReferences(object: SchemaObject): Sql {
    if (object.type !== "TABLE") return sqlOfObject(object);
    const outside = object.foreignKeys.filter(({ parent }) => parent.database !== undefined);
    const reason = "it points into another database";
    for (const { name } of outside) {
      this.sandbox.confinement.markAbsent(name, reason, "ddl");
      this.noteLacking(`foreign key ${name} of ${object.name}`, reason);
    }
    const placement = / (DATA|INDEX) DIRECTORY ?= ?'(?:[^']|'')*'|\/\*!50100 TABLESPACE `[^`]+` \*\//g;
    const elements = object.elements.filter((element) => !outside.some(({ sql }) => sql === element));
    return sqlOfObject({
      ...object,
      sql: tableSql(object.name, { elements, tail: object.tail.replace(placement, "") }),
    });
  }
}

/**
 * The statements that copy a real table without a primary key while the setting is on, which CREATE TABLE … LIKE does not
 * heed. That leaves out foreign keys and renames checks. Undefined for a table that has a key, or a place of its own.
 */
function keylessCopy(table: TableObject, real: string, confined: string): string[] | undefined {
  if (table.indexes.some(({ kind }) => kind === "PRIMARY") || table.options.get("ENGINE") !== "InnoDB")
    return undefined;
  if (/TABLESPACE|DIRECTORY/.test(table.tail)) return undefined;
  const { foreignKeys, checks } = parseTable(confined);
  const drops = checks.map((_, at) => `DROP CHECK ${quoteName(`${table.name}_chk_${at + 1}`)}`);
  const additions = [...foreignKeys, ...checks].map(({ sql }) => `ADD ${sql}`);
  return [
    `CREATE TABLE ${quoteName(table.name)} LIKE ${quoteObject({ database: real, name: table.name })}`,
    ...[drops, additions]
      .filter(({ length }) => length > 0)
      .map((list) => `ALTER TABLE ${quoteName(table.name)} ${list.join(", ")}`),
  ];
}
