// All the SQL that one statement may run: its own text, the stored code that it reaches, and SQL inside their strings.

import { type Classified, headOf } from "../../sql/classify.ts";
import type { Mode } from "../../sql/mode.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { stringsAsStatements } from "../../sql/syntax/programs/body.ts";
import {
  declaredNames,
  endsBeforeVariableName,
  startsStatement,
  validVariablesIn,
  variablesFilledIn,
} from "../../sql/syntax/programs/hidden-effects.ts";
import { type NameUse, nameUses } from "../../sql/syntax/programs/name-uses.ts";
import type { Assignment } from "../../sql/syntax/session/set.ts";
import { assignmentsIn, dynamicSqlIn, variablesSetIn } from "../../sql/syntax/session/statements.ts";
import { type Code, type Span, spanOf } from "../../sql/syntax/span.ts";
import { createTableOf } from "../../sql/syntax/tables/questions.ts";
import { blockOf, type Program } from "./program.ts";
import type { StoredCode } from "./stored-code.ts";

/** SQL that may run, in whole, in part or not at all. */
export interface Passage extends Span {
  database: string;
  /** The simple statements in it. */
  statements: Classified[];
  program?: Program | undefined;
}

export interface CodeReached {
  /** The statement's own text. */
  own: Passage;
  /** Stored code, and strings that dynamic SQL may be made of. */
  indirect: Passage[];
  /** The simple statements in those, and in the statement if it is a block. */
  inner: Classified[];
  /** What those set on the connection. */
  settings: Assignment[];
  /** The user variables that any of it names. */
  variables: string[];
  hasDynamicSql: boolean;
  /** Some of it cannot be read: a body that the account may not see, or dynamic SQL whose names come from data. */
  isPartlyUnseen: boolean;
}

interface Start {
  kind: Classified;
  /** What runs of the statement: with the rows of an INSERT if they matter, and nothing of a definition. */
  text: Code;
  database: string;
  mode: Mode;
  /** The strings that its variables may hold. */
  strings: Code;
  /** ON DUPLICATE KEY UPDATE may follow rows that `text` leaves out. */
  mayUpdate?: boolean;
}

export async function codeReachedBy(code: StoredCode, start: Start): Promise<CodeReached> {
  const { kind, text, database, mode, strings, mayUpdate } = start;
  const isBlock = kind.effect === "opaque" && nodeOf(kind).type === "compound";
  const own = passageOf(text, database, isBlock ? statementsOf(blockOf(kind, mode, database)) : []);
  const indirect: Passage[] = [];
  const reach = async (uses: NameUse[], home: string) => {
    for (const program of (await code.search({ uses, home, follows: "all" })).programs) {
      if (!indirect.some((each) => each.program === program))
        indirect.push(passageOf(program.span, program.database, statementsOf(program), program));
    }
  };
  await reach(
    nameUses(own).map((use) => (mayUpdate ? { ...use, writes: [...use.writes, "UPDATE"] } : use)),
    database,
  );
  const hasDynamicSql =
    (kind.effect === "opaque" && headOf(kind) === "EXECUTE") ||
    [own, ...indirect].some(({ statements }) => statements.some((each) => dynamicSqlIn(each)?.source));
  const fragments = (hasDynamicSql ? [passageOf(strings, database), own, ...indirect] : []).flatMap((passage) =>
    stringsAsStatements(passage, mode).map(({ kind, span }) => passageOf(span, passage.database, [kind])),
  );
  for (const fragment of fragments) {
    indirect.push(fragment);
    await reach(nameUses(fragment), fragment.database);
  }
  const all = [own, ...indirect];
  return {
    own,
    indirect,
    inner: all.flatMap(({ statements }) => statements),
    settings: all.flatMap(settingsSetIn),
    variables: all.flatMap(validVariablesIn),
    hasDynamicSql,
    isPartlyUnseen:
      indirect.some(({ program }) => program?.isHidden) ||
      (hasDynamicSql && (!fragments.some(startsStatement) || fragments.some(endsBeforeVariableName))),
  };
}

/** Whether the statement only defines code, and runs none. */
export function isDefinition(kind: Classified): boolean {
  return kind.effect === "ddl" && !createTableOf(kind)?.query;
}

/** The user variables that stored code or dynamic SQL may give a new value. */
export function assignedIndirectly({ indirect, inner }: { indirect: Code[]; inner: Classified[] }): string[] {
  const byCall = inner.filter((kind) => /^(CALL|GET)$/.test(headOf(kind))).flatMap(validVariablesIn);
  return [...inner.flatMap(variablesSetIn), ...byCall, ...indirect.flatMap(variablesFilledIn)];
}

function passageOf(code: Code, database: string, statements: Classified[] = [], program?: Program): Passage {
  return Object.assign(spanOf(code), { database, statements, program });
}

function statementsOf({ type, statements }: Program): Classified[] {
  return type === "VIEW" || type === "DEFAULT" ? [] : statements.map(({ kind }) => kind);
}

function settingsSetIn(passage: Passage): Assignment[] {
  const locals = [...(passage.program?.parameters.map(({ name }) => name) ?? []), ...declaredNames(passage)];
  return passage.statements
    .flatMap(assignmentsIn)
    .filter(({ scope, name }) => scope === "session" && !locals.includes(name));
}
