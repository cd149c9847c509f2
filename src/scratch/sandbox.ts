/**
 * Runs migrations on a scratch database without touching anything else on the server. Each statement is put to
 * `Confinement` first. One that could reach outside is left out, and listed for the report.
 */

import type { Interceptor, Replacement } from "../executor/interceptor.ts";
import type { Runnable } from "../migrations/reading/script.ts";
import { parseObject, type SchemaObject } from "../schema/model/schema-object.ts";
import { readSchema } from "../schema/read.ts";
import { loadableFunctions } from "../server/catalog.ts";
import type { Database } from "../server/database.ts";
import { type Classified, headOf } from "../sql/classify.ts";
import { isUtf8Mode } from "../sql/mode.ts";
import { quoteName } from "../sql/quote.ts";
import { preview } from "../sql/secrets/redact.ts";
import { dynamicSqlIn } from "../sql/syntax/session/statements.ts";
import type { Sql } from "../sql/text.ts";
import { Confinement } from "./confinement/confinement.ts";
import { DynamicGate } from "./confinement/dynamic-gate.ts";
import { UNKNOWN } from "./confinement/escapes.ts";
import { Withheld } from "./confinement/withheld.ts";
import type { Scratch } from "./scratch-database.ts";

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
        // EXECUTE is confined by its text, so a text that may not run here is prepared as a no-op.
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
      const object = this.scratch.generatedKeys.withoutUnwanted(read);
      const isEnabled = object.type === "EVENT" && this.confinement.enabledEvents.has(object.name);
      const restored = this.confinement.restore(object.sql);
      const sql = isEnabled ? restored.replace("PRESERVE DISABLE", "PRESERVE ENABLE") : restored;
      return sql === object.sql ? object : parseObject({ ...object, sql });
    });
  }
}

export function prepareSql(name: string, text: string, like?: Sql): Buffer {
  const escaped = (like?.mode.backslashEscapes ? text.replaceAll("\\", "\\\\") : text).replaceAll("'", "''");
  return Buffer.from(`PREPARE ${quoteName(name)} FROM '${escaped}'`);
}
