/**
 * Unfolds a statement into all that it may run: the statements of a block, the bodies of stored programs, and the texts
 * of dynamic SQL. It takes every branch, since it does not know which one the server will.
 */

import { looseStatement, type Runnable } from "../../migrations/reading/script.ts";
import { type Classified, classify } from "../../sql/classify.ts";
import { modeOf } from "../../sql/mode.ts";
import { type PossibleText, UNKNOWN_TEXT } from "../../sql/session/possible-texts.ts";
import { SessionVariables, SQL_MODE, type VariableScope } from "../../sql/session/session-variables.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import type { BodyBlock, BodyNode } from "../../sql/syntax/programs/body.ts";
import { assignmentsIn, databaseUsedBy, dynamicSqlIn, statementSettings } from "../../sql/syntax/session/statements.ts";
import { userVariablesIn } from "../../sql/syntax/session/variable-uses.ts";
import { type Sql, sqlOf } from "../../sql/text.ts";
import { FileProcedures } from "./calls.ts";
import { blockOf, type Program } from "./program.ts";

interface WalkPlace extends VariableScope {
  /** The statement of the file, or the dynamic SQL, that it is or stands in. */
  sql: Sql;
  /** The innermost stored program around it. */
  routine?: Program;
  /** False in a branch or a routine, and for one of several texts. */
  isCertain: boolean;
  /** Its text has an unknown part. */
  gap?: PossibleText["gap"];
}

/** One simple statement that may run. */
export interface Part extends WalkPlace {
  kind: Classified;
  /** The values that `sql_mode` may have for it. */
  modes: PossibleText[];
  /** Why it cannot be told what runs here. */
  unseen?: string;
  /** The reader adds the stored programs that this part runs, before it asks for the next part. */
  enters: Program[];
}

export type Unfoldable = Pick<Runnable, "kind" | "allowed" | "dynamic"> & Sql;

const MOST_PARTS = 50_000;
const NO_STATEMENT = classify(sqlOf("", modeOf()));

/** Takes one file's statements in order. */
export class Unfolder {
  readonly variables: SessionVariables;
  /** The waivers above the statement that gave a variable or a prepared statement its text. */
  private readonly waivers = new Map<string, string[]>();
  /** The executor does not notice when a routine prepares a name again, so its word on these does not count. */
  private readonly preparedInside = new Set<string | undefined>();
  private readonly open: Program[] = [];
  private readonly procedures = new FileProcedures();
  private count = 0;

  constructor(
    sqlMode: string,
    private database = "",
  ) {
    this.variables = new SessionVariables(sqlMode);
  }

  /** A waiver for dynamic SQL may stand above its SET, its PREPARE or its EXECUTE. Call this once for each statement. */
  waiversOf({ kind, allowed }: Unfoldable): string[] {
    const { action, name, source } = dynamicSqlIn(kind) ?? {};
    for (const { scope, name } of assignmentsIn(kind)) if (scope === "user") this.waivers.set(`@${name}`, allowed);
    if (!action) return allowed;
    const origins = source ? userVariablesIn(source).map((each) => `@${each}`) : [`prepared ${name}`];
    const all = [...allowed, ...origins.flatMap((key) => this.waivers.get(key) ?? [])];
    if (action === "prepare") this.waivers.set(`prepared ${name}`, all);
    return all;
  }

  unfold(statement: Unfoldable): Generator<Part> {
    const { kind, mode, dynamic } = statement;
    this.count = 0;
    const place = { sql: statement, mode, database: this.database, level: 0, isCertain: true };
    return this.statement(kind, place, dynamic && [{ text: dynamic.bytes.toString() }]);
  }

  /** For a reader that has no catalog: a body counts when the file defines the procedure, and then calls it. */
  *unfoldWithinFile(statement: Unfoldable): Generator<Part> {
    for (const part of this.unfold(statement)) {
      yield part;
      const { kind, mode, database, gap } = part;
      if (gap) continue;
      this.procedures.observe(kind, mode, database);
      const node = kind.effect === "opaque" ? nodeOf(kind) : undefined;
      const called = node?.type === "call" && this.procedures.named(node.procedure);
      if (called) part.enters.push(called);
    }
  }

  /** `known` is the text of dynamic SQL, if the server has told it. */
  private *statement(kind: Classified, place: WalkPlace, known?: PossibleText[]): Generator<Part> {
    const { variables } = this;
    const own = statementSettings(kind).findLast(({ name }) => name === "sql_mode");
    const outerModes = variables.get(SQL_MODE);
    if (own) variables.values.set(SQL_MODE, variables.modesOf(own, place));
    const part = this.partOf(kind, place);
    yield part;
    for (const routine of part.enters) yield* this.call(routine, kind, place);
    const { action, name, source } = dynamicSqlIn(kind) ?? {};
    if (action) {
      if (action === "prepare") this.preparedInside[place.routine ? "add" : "delete"](name);
      const told = this.preparedInside.has(name) ? undefined : known;
      const texts = told ?? (source ? variables.textsOf(source, place) : variables.get(`prepared ${name}`));
      if (action === "execute") yield* this.dynamic(texts, place);
      else variables.values.set(`prepared ${name}`, action === "prepare" ? texts : []);
    } else if (kind.effect === "opaque" && !place.routine && nodeOf(kind).type === "compound")
      yield* this.routine(blockOf(kind, place.mode, place.database), [], place);
    else if (kind.effect !== "ddl") variables.observe(kind, place);
    this.database = databaseUsedBy(kind) ?? this.database;
    if (own) variables.values.set(SQL_MODE, outerModes);
  }

  private *dynamic(texts: PossibleText[], outer: WalkPlace): Generator<Part> {
    const choices = texts.flatMap(({ text, gap }) => (text === null ? [] : { text, gap }));
    yield* this.eitherOf(choices, false, ({ text, gap }) => {
      const place = { ...outer, gap, isCertain: outer.isCertain && choices.length === 1 };
      const sql = looseStatement(text, { mode: outer.mode, line: 1 });
      return this.text(sql, place);
    });
  }

  /** A whole text that is not one statement is one that the server rejects. */
  private *text(sql: Unfoldable | undefined, place: WalkPlace): Generator<Part> {
    if (place.gap) {
      const part = this.partOf(sql?.kind ?? NO_STATEMENT, { ...place, sql: sql ?? place.sql });
      yield { ...part, unseen: "the text of its dynamic SQL is not known before it runs" };
    } else if (sql && !dynamicSqlIn(sql.kind)) yield* this.statement(sql.kind, { ...place, sql });
  }

  private *call(routine: Program, caller: Classified, place: WalkPlace): Generator<Part> {
    const { variables } = this;
    const node = routine.type === "PROCEDURE" ? nodeOf(caller) : undefined;
    const given = node?.type === "call" ? node.arguments : [];
    const values = given.map((argument) => variables.textsOf(argument, place));
    const outerModes = variables.get(SQL_MODE);
    variables.values.set(SQL_MODE, [{ text: routine.mode.sqlMode }]);
    yield* this.routine(routine, values, place);
    variables.values.set(SQL_MODE, outerModes);
    for (const [at, { name, isOutput }] of routine.parameters.entries()) {
      const target = given[at];
      if (isOutput && target) variables.setArgument(target, variables.get(`${place.level + 1} ${name}`), place);
    }
  }

  private *routine(routine: Program, values: PossibleText[][], outer: WalkPlace): Generator<Part> {
    const { obstacle, mode, database, parameters } = routine;
    const place = { ...outer, routine, mode, database, level: outer.level + 1, isCertain: false };
    const unseen = (why: string) => ({ ...this.partOf(NO_STATEMENT, place), unseen: why });
    if (obstacle) return yield unseen(obstacle);
    if (this.open.includes(routine)) {
      if (routine.hasDynamicSql) yield unseen("it calls itself, and has dynamic SQL");
      return;
    }
    const locals = this.variables.values;
    for (const key of locals.keys()) if (key.startsWith(`${place.level} `)) locals.delete(key);
    for (const [at, { name }] of parameters.entries()) locals.set(`${place.level} ${name}`, values[at] ?? UNKNOWN_TEXT);
    this.open.push(routine);
    try {
      yield* this.nodes(routine.nodes, place);
    } finally {
      this.open.pop();
    }
    if (this.count > MOST_PARTS) yield unseen("it has too many ways through it to follow");
  }

  private *nodes(nodes: BodyNode[], place: WalkPlace): Generator<Part> {
    for (const node of nodes) {
      if (this.count > MOST_PARTS) return;
      yield* node.type === "block" ? this.block(node, place) : this.statement(node.kind, place);
    }
  }

  private *block({ form, arms, hasElse }: BodyBlock, place: WalkPlace): Generator<Part> {
    const maySkip = form === "begin" ? place.routine?.jumps === true : !hasElse;
    // A second round sees what the first has assigned.
    for (let round = form === "loop" && place.routine?.hasDynamicSql ? 2 : 1; round > 0; round--)
      yield* this.eitherOf(arms, maySkip, (arm) => this.nodes(arm, place));
  }

  private *eitherOf<T>(choices: T[], maySkip: boolean, follow: (choice: T) => Generator<Part>): Generator<Part> {
    const { variables } = this;
    if (choices.length <= 1 && !maySkip) return yield* choices[0] ? follow(choices[0]) : [];
    const before = variables.values;
    const after = maySkip ? [before] : [];
    for (const choice of choices) {
      variables.values = new Map(before);
      yield* follow(choice);
      after.push(variables.values);
    }
    variables.merge(after);
  }

  private partOf(kind: Classified, place: WalkPlace): Part {
    this.count++;
    return { ...place, kind, modes: this.variables.get(SQL_MODE), enters: [] };
  }
}
