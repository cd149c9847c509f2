/**
 * Runs migrations on a scratch database without touching anything else on the server. Each statement is put to
 * `Confinement` first. One that could reach outside is left out, and listed for the report.
 */

import type { Interceptor, Replacement } from "../executor/interceptor.ts";
import type { Runnable } from "../migrations/reading/script.ts";
import { findImplicitKeys, withImplicitKeys } from "../schema/implicit-keys.ts";
import { parseObject, type SchemaObject, sqlOfObject } from "../schema/model/schema-object.ts";
import { parseTable, tableSql } from "../schema/model/table.ts";
import { settingsOf, settingsSql } from "../schema/print.ts";
import { readSchema } from "../schema/read.ts";
import { loadableFunctions } from "../server/catalog.ts";
import type { Database } from "../server/database.ts";
import { stopIfSignalled } from "../server/waiting.ts";
import { type Classified, classify, headOf } from "../sql/classify.ts";
import { isUtf8Mode } from "../sql/mode.ts";
import { quoteName } from "../sql/quote.ts";
import { preview } from "../sql/secrets/redact.ts";
import { dynamicSqlIn } from "../sql/syntax/session/statements.ts";
import type { Sql } from "../sql/text.ts";
import { Confinement } from "./confinement/confinement.ts";
import { DynamicGate } from "./confinement/dynamic-gate.ts";
import { UNKNOWN } from "./confinement/escapes.ts";
import { Withheld } from "./confinement/withheld.ts";
import { keylessCopy } from "./generated-keys.ts";
import type { Scratch } from "./scratch-database.ts";
import { GENERATES_KEYS } from "./table-settings.ts";

export interface ReplayFailure {
  migration: string;
  file: string;
  line: number;
  statement: string;
  message: string;
}

/** A checked migration that is ready to run on a scratch database. */
export interface Replayable {
  name: string;
  file: string;
  repeatable: boolean;
  /** The rules that a code migration waives for all its statements. */
  allowed?: string[] | undefined;
  run(scratch: Scratch, intercept: Interceptor, leaveOut: LeaveOut): Promise<ReplayFailure | undefined>;
}

/** Reports that a statement could not be run in full, or a code migration from about this line on. */
export type LeaveOut = (what: { line: number; reason: string; statement?: string }) => void;

/** A statement that was not run, or an object that was not copied. */
export interface Skipped {
  migration: string | null;
  file: string | null;
  line: number | null;
  statement: string;
  reason: string;
}

/** Lets a rehearsal see each statement. For an EXECUTE, `kind` is that of its text. */
export interface Probe {
  /** May replace a confined statement with several texts, which are tried until one is accepted. */
  replace(safe: Sql, statement: Runnable): Replacement;
  /** `isElsewhere`: the statement follows a USE of another database. */
  skipped(statement: Runnable, reason: string, isElsewhere: boolean): Pick<Replacement, "after">;
  leftOut(line: number, reason: string): void;
}

const NOTHING = "DO 0";

/** A scratch database in which only what stays inside is run. */
export class Sandbox {
  readonly skipped: Skipped[] = [];
  readonly withheld: Withheld;
  /** The real objects that could not be created in it. */
  readonly uncopied = new Set<SchemaObject>();
  private lastRead: SchemaObject[] = [];

  private constructor(
    readonly realName: string,
    private readonly scratch: Scratch,
    readonly confinement: Confinement,
  ) {
    this.withheld = new Withheld(realName, confinement);
  }

  /** With `runsDynamicSql`, a routine's dynamic SQL runs if it passes a `DynamicGate`. */
  static async create(real: Database, scratch: Scratch, { runsDynamicSql = false } = {}): Promise<Sandbox> {
    const databases = new Set(await scratch.visibleDatabases());
    const loadable = await loadableFunctions(scratch.database.control);
    const gate = new DynamicGate({ real: real.name, scratch: scratch.name }, databases, loadable);
    const isGated = runsDynamicSql && real.server.capabilities.hasRegexpReplace;
    const confinement = new Confinement(real.name, scratch.name, databases, isGated ? gate : undefined);
    for (const name of loadable) confinement.markAbsent(name, "a loadable function can do anything", "calls");
    return new Sandbox(real.name, scratch, confinement);
  }

  /** `fill` runs once the tables exist and before their triggers do. */
  async copy(objects: SchemaObject[], signal: AbortSignal, fill: (tables: string[]) => Promise<void>): Promise<void> {
    let copies = objects.map((object) => ({ object, sql: this.withoutOutsideKeys(object) }));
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
    for (const name of this.scratch.generatedKeys.stray)
      this.noteLacking(`table ${name} without a primary key`, `this account may not lift ${GENERATES_KEYS}`);
    await fill(tables);
    await create(({ type }) => type === "TRIGGER");
  }

  run(replayable: Replayable, probe?: Probe): Promise<ReplayFailure | undefined> {
    let isElsewhere = false;
    const skip = (statement: Runnable, actual: Sql & { kind: Classified }, reason: string): Replacement => {
      const { name: migration, file } = replayable;
      if (
        !this.skipped.some(
          (each) => each.file === file && each.line === statement.line && each.statement === preview(actual),
        )
      ) {
        this.skipped.push({ migration, file, line: statement.line, statement: preview(actual), reason });
      }
      if (!isElsewhere) this.withheld.skipped(actual, reason);
      return { alternatives: [], ...probe?.skipped({ ...statement, kind: actual.kind }, reason, isElsewhere) };
    };
    const leaveOut: LeaveOut = ({ line, reason, statement = "part of this code" }) => {
      const { name: migration, file } = replayable;
      const isListed = (each: Skipped) => each.file === file && each.reason === reason && each.statement === statement;
      if (this.skipped.some(isListed)) return;
      this.skipped.push({ migration, file, line, statement, reason });
      probe?.leftOut(line, reason);
    };
    const intercept: Interceptor = (statement) => {
      const { action, name = "", using } = dynamicSqlIn(statement.kind) ?? {};
      if (action === "deallocate") return undefined;
      const actual = action ? statement.dynamic : statement;
      const confined = actual ? this.confinement.confine(actual) : { reason: "its text is not known before it runs" };
      const isUnchanged = "text" in confined && confined.text === actual?.bytes;
      // A text with placeholders can only run as a prepared one.
      const toPrepare =
        actual && "text" in confined && isUtf8Mode(actual.mode) && confined.text.includes("?")
          ? confined.text
          : undefined;
      if (action === "prepare") {
        if (isUnchanged && !isElsewhere) return undefined;
        // EXECUTE is confined by its text, so a stand-in does for one that may not be prepared as it is.
        return { alternatives: [prepareSql(name, toPrepare && !isElsewhere ? toPrepare.toString() : NOTHING, actual)] };
      }
      if (actual && headOf(actual.kind) === "USE") isElsewhere = "reason" in confined;
      if (!actual || "reason" in confined) {
        const reason = "reason" in confined ? confined.reason : "";
        // Preparing it finds a syntax error, and runs nothing.
        if (actual && reason === UNKNOWN)
          return {
            ...skip(statement, actual, reason),
            alternatives: [prepareSql("migrate_check", actual.bytes.toString(), actual)],
          };
        return skip(statement, actual ?? statement, reason);
      }
      if (isElsewhere && headOf(actual.kind) !== "SET")
        return skip(statement, actual, "it follows a USE of another database");
      if (using) {
        const parameters = this.confinement.confine({
          ...statement,
          bytes: Buffer.concat([Buffer.from("DO 0, "), statement.bytes.subarray(using.start)]),
        });
        const isPrepared = isUnchanged || (name !== "" && toPrepare !== undefined);
        const isSafe = isPrepared && "text" in parameters && !parameters.text.includes(this.scratch.name);
        return isSafe
          ? probe?.replace(statement, { ...statement, kind: actual.kind })
          : skip(statement, actual, "its prepared text or its parameters name a database");
      }
      this.withheld.forget(actual.kind);
      const bytes = this.scratch.generatedKeys.follow(actual.kind, { ...actual, bytes: confined.text });
      return (
        probe?.replace({ ...actual, bytes }, { ...statement, kind: actual.kind }) ??
        (bytes === actual.bytes && !action ? undefined : { alternatives: [bytes] })
      );
    };
    return replayable.run(this.scratch, intercept, leaveOut);
  }

  /** The scratch database's schema. Events are always disabled there, so each is shown as the migrations meant it. */
  async schema(): Promise<SchemaObject[]> {
    this.lastRead = await readSchema(this.scratch.database, this.scratch.name, this.lastRead);
    return this.lastRead.map((read) => {
      const object = this.scratch.generatedKeys.withoutStray(read);
      const isEnabled = object.type === "EVENT" && this.confinement.enabledEvents.has(object.name);
      const restored = this.confinement.restore(object.sql);
      const sql = isEnabled ? restored.replace("PRESERVE DISABLE", "PRESERVE ENABLE") : restored;
      return sql === object.sql ? object : parseObject({ ...object, sql });
    });
  }

  /** Returns the server's message if it will not create the object. */
  private async createCopy(object: SchemaObject, text: Buffer): Promise<string | undefined> {
    const { scratch } = this;
    const settings = settingsSql(settingsOf(object));
    if (object.type !== "TABLE") return scratch.createObject(settings, text);
    const keyless = scratch.tableSettings.forcesKeys && keylessCopy(object, this.realName, text.toString());
    if (keyless) return scratch.createObject(settings, ...keyless);
    let { implicit, problem } = await findImplicitKeys(scratch.database.control, object, this.realName, scratch.name);
    if (implicit.length > 0) {
      const table = { ...object, ...parseTable(text.toString()) };
      problem = await scratch.createObject(settings, ...withImplicitKeys(table, implicit));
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
    const confined = this.confinement.confine(sql);
    if ("text" in confined) return confined.text;
    this.leaveOut(object, sql, confined.reason);
    return undefined;
  }

  private leaveOut(object: SchemaObject, sql: Sql, reason: string): void {
    const { type, name } = object;
    this.uncopied.add(object);
    this.confinement.withhold(classify(sql), reason);
    this.noteLacking(`${type.toLowerCase()} ${name}`, reason);
  }

  private noteLacking(statement: string, reason: string): void {
    this.skipped.push({ migration: null, file: null, line: null, statement, reason });
  }

  /** The copy of a table has no foreign key into another database, and lies in the default place. */
  private withoutOutsideKeys(object: SchemaObject): Sql {
    if (object.type !== "TABLE") return sqlOfObject(object);
    const outside = object.foreignKeys.filter(({ parent }) => parent.database !== undefined);
    const reason = "it points into another database";
    for (const { name } of outside) {
      this.confinement.markAbsent(name, reason, "ddl");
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

export function prepareSql(name: string, text: string, like?: Sql): Buffer {
  const escaped = (like?.mode.backslashEscapes ? text.replaceAll("\\", "\\\\") : text).replaceAll("'", "''");
  return Buffer.from(`PREPARE ${quoteName(name)} FROM '${escaped}'`);
}
