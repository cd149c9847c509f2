/**
 * Unfolds a statement into all that it may run: the statements of a block, the bodies of stored programs, and the texts
 * of dynamic SQL. It takes every branch, since it does not know which one the server will.
 */

import { looseStatement, type Runnable } from "../../migrations/reading/script.ts";
import { type Classified, classifyTokens, headOf } from "../../sql/classify.ts";
import { type PossibleText, UNKNOWN_TEXT } from "../../sql/session/possible-texts.ts";
import { SessionVariables, SQL_MODE, type VariableScope } from "../../sql/session/session-variables.ts";
import { assignmentsOf } from "../../sql/syntax/assignments.ts";
import type { Block, BodyNode } from "../../sql/syntax/body.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { dynamicSqlOf } from "../../sql/syntax/dynamic.ts";
import { Span } from "../../sql/syntax/span.ts";
import type { Sql } from "../../sql/text.ts";
import { findKeys, splitList, type Token, tokenize, unquote } from "../../sql/tokens.ts";
import { type Routine, routineOf } from "./routine.ts";

interface Place extends VariableScope {
  /** The statement of the file, or the dynamic SQL, that it is or stands in. */
  sql: Sql;
  /** The innermost stored program around it. */
  routine?: Routine;
  /** False in a branch or a routine, and for one of several texts. */
  isCertain: boolean;
  /** Its text has an unknown part. */
  gap?: PossibleText["gap"];
}

/** One simple statement that may run. */
export interface Part extends Place {
  kind: Classified;
  /** The values that `sql_mode` may have for it. */
  modes: PossibleText[];
  /** Why it cannot be told what runs here. */
  unseen?: string;
  /** The reader adds the stored programs that this part runs, before it asks for the next part. */
  enters: Routine[];
}

export type Unfoldable = Pick<Runnable, "kind" | "allowed" | "dynamic"> & Sql;

const BLOCK_HEADS = /^(BEGIN|DECLARE|IF|CASE|LOOP|WHILE|REPEAT|FOR)$/;
const MOST_PARTS = 50_000;
const NOTHING: Classified = { effect: "none", tokens: [], targets: [] };

/** Takes one file's statements in order. */
export class Unfolder {
  readonly variables: SessionVariables;
  /** The waivers above the statement that gave a variable or a prepared statement its text. */
  private readonly waivers = new Map<string, string[]>();
  /** The executor does not notice when a routine prepares a name again, so its word on these does not count. */
  private readonly preparedInside = new Set<string | undefined>();
  private readonly open: Routine[] = [];
  private count = 0;

  constructor(
    sqlMode: string,
    private database = "",
  ) {
    this.variables = new SessionVariables(sqlMode);
  }

  /** A waiver for dynamic SQL may stand above its SET, its PREPARE or its EXECUTE. Call this once for each statement. */
  waiversOf({ kind: { tokens }, allowed }: Unfoldable): string[] {
    const { action, name, source } = dynamicSqlOf(tokens) ?? {};
    for (const { scope, name } of assignmentsOf(tokens)) if (scope === "user") this.waivers.set(`@${name}`, allowed);
    if (!action) return allowed;
    const origins = source?.map((token) => `@${unquote(token).toLowerCase()}`) ?? [`prepared ${name}`];
    const all = [...allowed, ...origins.flatMap((key) => this.waivers.get(key) ?? [])];
    if (action === "prepare") this.waivers.set(`prepared ${name}`, all);
    return all;
  }

  unfold(statement: Unfoldable): Generator<Part> {
    const { kind, mode, dynamic } = statement;
    this.count = 0;
    const place = { sql: statement, mode, database: this.database, level: 0, isCertain: true };
    return this.statement(kind, prefixOf(statement), place, dynamic && [{ text: dynamic.bytes.toString() }]);
  }

  /** `prefix` is a `SET STATEMENT …`. `known` is the text of dynamic SQL, if the server has told it. */
  private *statement(kind: Classified, prefix: Token[], place: Place, known?: PossibleText[]): Generator<Part> {
    const { variables } = this;
    const { tokens } = kind;
    const own = assignmentsOf(prefix.toSpliced(1, 1)).findLast(({ name }) => name === "sql_mode");
    const outerModes = variables.get(SQL_MODE);
    if (own) variables.values.set(SQL_MODE, variables.modesOf({ ...own, value: new Span(own.value) }, place));
    const part = this.partOf(kind, place);
    yield part;
    for (const routine of part.enters) yield* this.call(routine, kind, place);
    const { action, name, source } = dynamicSqlOf(tokens) ?? {};
    if (action) {
      if (action === "prepare") this.preparedInside[place.routine ? "add" : "delete"](name);
      const told = this.preparedInside.has(name) ? undefined : known;
      const texts = told ?? (source ? variables.textsOf(new Span(source), place) : variables.get(`prepared ${name}`));
      if (action === "execute") yield* this.dynamic(texts, place);
      else variables.values.set(`prepared ${name}`, action === "prepare" ? texts : []);
    } else if (kind.effect === "opaque" && BLOCK_HEADS.test(headOf(kind)) && !place.routine)
      yield* this.routine(routineOf(kind, place.mode, place.database), [], place);
    else if (headOf(kind) === "USE" && tokens[1]) this.database = unquote(tokens[1]);
    else if (kind.effect !== "ddl") variables.observe(kind, place);
    if (own) variables.values.set(SQL_MODE, outerModes);
  }

  private *dynamic(texts: PossibleText[], outer: Place): Generator<Part> {
    const ways = texts.flatMap(({ text, gap }) => (text === null ? [] : { text, gap }));
    yield* this.eitherOf(ways, false, ({ text, gap }) => {
      const place = { ...outer, gap, isCertain: outer.isCertain && ways.length === 1 };
      const sql = looseStatement(text, { mode: outer.mode, line: 1 });
      return this.text(sql, place);
    });
  }

  /** A whole text that is not one statement is one that the server rejects. */
  private *text(sql: Unfoldable | undefined, place: Place): Generator<Part> {
    if (place.gap) {
      const part = this.partOf(sql?.kind ?? NOTHING, { ...place, sql: sql ?? place.sql });
      yield { ...part, unseen: "the text of its dynamic SQL is not known before it runs" };
    } else if (sql && !dynamicSqlOf(sql.kind.tokens)) yield* this.statement(sql.kind, prefixOf(sql), { ...place, sql });
  }

  private *call(routine: Routine, caller: Classified, place: Place): Generator<Part> {
    const { variables } = this;
    const cursor = new Cursor(caller.tokens);
    const isCalled = cursor.take("CALL") && cursor.objectName() && routine.title.startsWith("the procedure");
    const given = splitList((isCalled && cursor.parenthesized()) || []);
    const values = given.map((argument) => variables.textsOf(new Span(argument), place));
    const outerModes = variables.get(SQL_MODE);
    variables.values.set(SQL_MODE, [{ text: routine.mode.sqlMode }]);
    yield* this.routine(routine, values, place);
    variables.values.set(SQL_MODE, outerModes);
    for (const [at, { name, isOutput }] of routine.parameters.entries()) {
      const target = given[at];
      if (isOutput && target)
        variables.setArgument(new Span(target), variables.get(`${place.level + 1} ${name}`), place);
    }
  }

  private *routine(routine: Routine, values: PossibleText[][], outer: Place): Generator<Part> {
    const { body, mode, database, parameters } = routine;
    const place = { ...outer, routine, mode, database, level: outer.level + 1, isCertain: false };
    const unseen = (why: string) => ({ ...this.partOf(NOTHING, place), unseen: why });
    if (typeof body === "string") return yield unseen(body);
    if (this.open.includes(routine)) {
      if (routine.hasDynamicSql) yield unseen("it calls itself, and has dynamic SQL");
      return;
    }
    const locals = this.variables.values;
    for (const key of locals.keys()) if (key.startsWith(`${place.level} `)) locals.delete(key);
    for (const [at, { name }] of parameters.entries()) locals.set(`${place.level} ${name}`, values[at] ?? UNKNOWN_TEXT);
    this.open.push(routine);
    try {
      yield* this.nodes(body, place);
    } finally {
      this.open.pop();
    }
    if (this.count > MOST_PARTS) yield unseen("it has too many ways through it to follow");
  }

  private *nodes(nodes: BodyNode[], place: Place): Generator<Part> {
    for (const node of nodes) {
      if (this.count > MOST_PARTS) return;
      if ("arms" in node) yield* this.block(node, place);
      else if ("statement" in node) {
        const kind = classifyTokens(node.statement);
        yield* this.statement(kind, node.statement.slice(0, -kind.tokens.length - 1), place);
      } else if (!/^(CREATE|ALTER)$/.test(node.control[0]?.key ?? ""))
        // A condition or a declaration may call a function.
        yield* this.statement({ effect: "query", tokens: node.control, targets: [] }, [], place);
    }
  }

  private *block({ opener, arms, hasElse }: Block, place: Place): Generator<Part> {
    const isLoop = /^(LOOP|WHILE|REPEAT|FOR)$/.test(opener);
    const maySkip = opener === "BEGIN" ? place.routine?.jumps === true : !hasElse;
    // A second round sees what the first has assigned.
    for (let round = isLoop && place.routine?.hasDynamicSql ? 2 : 1; round > 0; round--)
      yield* this.eitherOf(arms, maySkip, (arm) => this.nodes(arm, place));
  }

  private *eitherOf<T>(ways: T[], maySkip: boolean, follow: (way: T) => Generator<Part>): Generator<Part> {
    const { variables } = this;
    if (ways.length <= 1 && !maySkip) return yield* ways[0] ? follow(ways[0]) : [];
    const before = variables.values;
    const after = maySkip ? [before] : [];
    for (const way of ways) {
      variables.values = new Map(before);
      yield* follow(way);
      after.push(variables.values);
    }
    variables.merge(after);
  }

  private partOf(kind: Classified, place: Place): Part {
    this.count++;
    return { ...place, kind, modes: this.variables.get(SQL_MODE), enters: [] };
  }
}

/** The `SET STATEMENT …` before the FOR, which `kind` leaves out. */
function prefixOf(statement: Unfoldable): Token[] {
  const start = statement.kind.tokens[0]?.start ?? 0;
  if (start < "SET STATEMENT ".length) return [];
  const tokens = tokenize(statement, (token) => token.start >= start);
  return tokens[1]?.key === "STATEMENT" ? tokens.slice(0, findKeys(tokens, ["FOR"], 0)) : [];
}
