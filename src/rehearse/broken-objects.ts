/**
 * Finds the views, triggers, routines and events that work before the pending migrations and fail after them. The server
 * lets a migration drop a column that they use, so it is asked to prepare their queries at both times. Nothing is run.
 */

import { type SchemaObject, sqlOfObject } from "../schema/model/schema-object.ts";
import { settingsOf, settingsSql } from "../schema/print.ts";
import { prepareSql, type Sandbox } from "../scratch/sandbox.ts";
import type { Scratch } from "../scratch/scratch-database.ts";
import { Errno, errnoOf } from "../server/errno.ts";
import { type Classified, classify, headOf } from "../sql/classify.ts";
import { quoteName } from "../sql/quote.ts";
import { nodeOf } from "../sql/syntax/node.ts";
import { statementsIn } from "../sql/syntax/programs/program-nodes.ts";
import { queriesOf } from "../sql/syntax/programs/queries.ts";
import { spanOf } from "../sql/syntax/span.ts";
import { sqlOf } from "../sql/text.ts";
import type { BrokenObject } from "./report.ts";

/** The errors of a query that does not fit the schema. Any other says nothing about the object. */
const MISFITS: (number | undefined)[] = [
  Errno.AmbiguousColumn,
  Errno.UnknownColumn,
  Errno.WrongValueCount,
  Errno.NoSuchTable,
  Errno.NoSuchIndex,
  Errno.NoFulltextIndex,
  Errno.WrongColumnCount,
  Errno.NoSuchRoutine,
  Errno.WrongArgumentCount,
  Errno.InvalidView,
];

type PendingStatement = Pick<BrokenObject, "migration" | "file" | "line" | "statement">;

/** The error of each of an object's queries, by its text; undefined for one that the server accepts. */
type Answers = Map<string, string | undefined>;

export class BrokenObjects {
  private readonly answersBefore = new Map<string, Answers>();
  private readonly changes: { kind: Classified; place: PendingStatement }[] = [];
  /** The lower-case names in pending DDL that was not rehearsed, so that the scratch database is behind on them. */
  private readonly unsure = new Set<string>();

  private constructor(
    private readonly real: SchemaObject[],
    private readonly uncopied: Set<SchemaObject>,
    private readonly scratch: Scratch,
    private readonly sandbox: Sandbox,
  ) {}

  /** Call it once the scratch database has the real schema. */
  static async before(
    real: SchemaObject[],
    uncopied: Set<SchemaObject>,
    scratch: Scratch,
    sandbox: Sandbox,
  ): Promise<BrokenObjects> {
    const self = new BrokenObjects(real, uncopied, scratch, sandbox);
    for (const object of real.filter(hasQueries)) self.answersBefore.set(keyOf(object), await self.ask(object, real));
    return self;
  }

  noteRun(kind: Classified, placeOf: () => PendingStatement): void {
    if (this.answersBefore.size === 0 || (kind.effect !== "ddl" && kind.effect !== "opaque")) return;
    const { migration, file, line, statement } = placeOf();
    this.changes.push({ kind, place: { migration, file, line, statement } });
  }

  noteSkipped(kind: Classified): void {
    for (const { targets } of [kind, ...statementsIn(kind).map((inner) => inner.kind)])
      for (const { name } of targets) this.unsure.add(name.toLowerCase());
  }

  /** Call it after the last pending migration, since a later one may repair what an earlier one broke. */
  async find(): Promise<BrokenObject[]> {
    if (this.changes.length === 0) return [];
    const objects = await this.objectsNow();
    const gone = namesGone(this.real, objects);
    const broken: BrokenObject[] = [];
    for (const object of objects) {
      const before = this.answersBefore.get(keyOf(object));
      if (!before || this.unsure.has(object.name.toLowerCase())) continue;
      // A query that is new counts only if all the old ones passed: it may use a temporary table, as they did.
      const hadErrors = [...before.values()].some(Boolean);
      for (const [query, error] of await this.ask(object, objects)) {
        if (!error || (before.has(query) ? before.get(query) : hadErrors)) continue;
        const names = spanOf(classify(sqlOf(query, sqlOfObject(object).mode))).names;
        if (!before.has(query) && names.some((name) => this.isMadeElsewhere(name, objects))) continue;
        const { type, name } = object;
        broken.push({ type: type.toLowerCase(), name, error, ...this.likelyCause(name, names, gone) });
        break;
      }
    }
    return broken;
  }

  /** With the real objects that could not be created in the scratch database, and that no pending statement touches. */
  private async objectsNow(): Promise<SchemaObject[]> {
    const built = await this.sandbox.schema();
    const keys = new Set(built.map(keyOf));
    const touched = new Set(this.changes.flatMap(({ kind }) => kind.targets.map(({ name }) => name.toLowerCase())));
    const isLeftOut = (object: SchemaObject) =>
      this.uncopied.has(object) &&
      !keys.has(keyOf(object)) &&
      !touched.has(object.name.toLowerCase()) &&
      (object.type !== "TRIGGER" || keys.has(keyOf({ type: "TABLE", name: object.table })));
    return [...built, ...this.real.filter(isLeftOut)];
  }

  private async ask(object: SchemaObject, objects: SchemaObject[]): Promise<Answers> {
    const { control } = this.scratch.database;
    const sql = sqlOfObject(object);
    const kind = classify(sql);
    const program = nodeOf(kind);
    const answers: Answers = new Map();
    if (program.type !== "create-program" || program.isJavaScript) return answers;
    await control.send([settingsSql(settingsOf(object))]);
    for (const query of queriesOf(program, sql)) {
      const confined = this.sandbox.confinement.confine(sqlOf(query, sql.mode));
      if ("reason" in confined) continue;
      const { error } = await control.send([prepareSql("migrate_check", confined.text.toString(), sql)]);
      if (error && control.closed) throw error;
      const isMisfit = error && MISFITS.includes(errnoOf(error));
      answers.set(query, isMisfit ? this.sandbox.confinement.restore(error.message) : undefined);
    }
    await control.query("SET NAMES utf8mb4, sql_mode = ''");
    // The server prepares a CALL without looking for its procedure.
    for (const call of statementsIn(kind).map((inner) => nodeOf(inner.kind))) {
      if (call.type !== "call" || (call.procedure.database ?? this.sandbox.realName) !== this.sandbox.realName)
        continue;
      const { name } = call.procedure;
      const callee = objects.find((other) => keyOf(other) === keyOf({ type: "PROCEDURE", name }));
      const error = this.unsure.has(name.toLowerCase()) ? undefined : callError(name, call.arguments.length, callee);
      answers.set(`CALL ${quoteName(name)}`, error);
    }
    return answers;
  }

  /** Whether a statement that was not rehearsed, or a stored program as it runs, may create it. */
  private isMadeElsewhere(name: string, objects: SchemaObject[]): boolean {
    const creates = ({ kind }: { kind: Classified }) =>
      headOf(kind) === "CREATE" && kind.targets[0]?.name.toLowerCase() === name;
    return (
      this.unsure.has(name) ||
      objects.filter(hasQueries).some((object) => statementsIn(classify(sqlOfObject(object))).some(creates))
    );
  }

  /** The last of the statements that have most to do with the failing query. Naming what is gone counts most. */
  private likelyCause(object: string, used: string[], gone: Set<string>): PendingStatement {
    const scoreOf = ({ kind }: { kind: Classified }) => {
      const targets = kind.targets.map(({ name }) => name.toLowerCase());
      if (targets.includes(object.toLowerCase())) return 1;
      if (targets.length > 0 && !targets.some((name) => used.includes(name))) return 0;
      const namesWhatIsGone = spanOf(kind).names.some((name) => gone.has(name) && used.includes(name));
      return namesWhatIsGone ? 3 : targets.length > 0 ? 2 : 0.5;
    };
    return this.changes.reduce((best, change) => (scoreOf(change) >= scoreOf(best) ? change : best)).place;
  }
}

function hasQueries({ type }: SchemaObject): boolean {
  return /^(VIEW|TRIGGER|PROCEDURE|FUNCTION|EVENT)$/.test(type);
}

/** The server takes the name of a routine or an event in any case. */
function keyOf({ type, name }: Pick<SchemaObject, "type" | "name">): string {
  return `${type} ${/^(PROCEDURE|FUNCTION|EVENT)$/.test(type) ? name.toLowerCase() : name}`;
}

function callError(name: string, given: number, callee: SchemaObject | undefined): string | undefined {
  if (!callee) return `PROCEDURE ${name} does not exist`;
  const node = nodeOf(classify(sqlOfObject(callee)));
  const taken = node.type === "create-program" ? node.parameters.length : given;
  // MariaDB's parameters may have defaults.
  const mayBeOptional = given < taken && spanOf(classify(sqlOfObject(callee))).names.includes("default");
  return given === taken || mayBeOptional
    ? undefined
    : `PROCEDURE ${name} takes ${taken} argument(s), and gets ${given}`;
}

/** The objects and columns that were dropped or renamed, in lower case. */
function namesGone(before: SchemaObject[], after: SchemaObject[]): Set<string> {
  const partsOf = (object: SchemaObject) =>
    [object, ...(object.type === "TABLE" ? object.columns : [])].map(({ name }) => name.toLowerCase());
  const now = new Map(after.map((object) => [keyOf(object), partsOf(object)]));
  return new Set(before.flatMap((old) => partsOf(old).filter((name) => !now.get(keyOf(old))?.includes(name))));
}
