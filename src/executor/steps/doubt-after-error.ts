/**
 * When a statement that returned an error is in doubt, which means that it may have left part of its work. A wrong
 * "no" here lets a resume do that work twice, so every rule errs towards doubt. For a statement that never answered,
 * see recovery/doubt.ts.
 */

import { kindOf, type Runnable } from "../../migrations/reading/script.ts";
import { Errno } from "../../server/errno.ts";
import type { ServerError } from "../../server/wire/raw-query.ts";
import { headOf, isAtomic, replacesObject } from "../../sql/classify.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { holdsStatements } from "../../sql/syntax/questions.ts";
import { createTableOf } from "../../sql/syntax/tables/questions.ts";
import type { Context } from "../context.ts";
import { hasChanged } from "../evidence.ts";
import { firstOf, isSignificant, mainOf, type Step } from "./step.ts";

/** Why a statement that ended in this error may have left part of its work. Undefined only if it is shown that it did not. */
export async function doubtAfter(
  { database }: Context,
  step: Step,
  statement: Runnable,
  error: ServerError,
): Promise<string | undefined> {
  if (failedBeforeWork(statement, error)) return undefined;
  const opacity = opacityOf(statement, mayOutliveRollback(step, statement));
  if (!step.definitionsBefore || statement !== mainOf(step)) return opacity;
  const isChanged = await hasChanged(database.control, step.definitionsBefore);
  if (isChanged) return opacity ?? "it failed, and yet what it names has changed";
  // A half-done DROP or CREATE OR REPLACE has dropped something, so unchanged definitions show that nothing was done.
  // That does not hold for a database, whose definition does not list its tables.
  const kind = kindOf(statement);
  const onlyDrops = (headOf(kind) === "DROP" || replacesObject(kind)) && kind.object !== "DATABASE";
  return isChanged === false && onlyDrops && !step.unsafe ? undefined : opacity;
}

/**
 * Whether the statement may have written rows that no rollback removes, as in a MyISAM table. A step is `unsafe` if any
 * of its statements may. The others in it write only to tables that roll back, so their failure leaves nothing.
 * In an opaque step that holds only for the first, since nothing else has run by then.
 */
function mayOutliveRollback(step: Step, statement: Runnable): boolean {
  const followsUnknownWork = step.effect === "opaque" && statement !== firstOf(step);
  return step.unsafe && (followsUnknownWork || (step.unsafeWrites?.includes(statement) ?? true));
}

/** Why nobody can tell how far this statement got if it does not end well. */
export function opacityOf(statement: Runnable, writesForGood: boolean): string | undefined {
  const kind = kindOf(statement);
  if (kind.effect === "opaque") {
    return headOf(kind) === "CALL"
      ? "a procedure may have committed part of its work"
      : "it may have committed part of its work";
  }
  if (kind.effect === "ddl" && !isAtomic(kind, statement)) return "this server does not do it as one atomic change";
  return writesForGood && isSignificant(statement) ? "it writes to a table whose engine cannot roll back" : undefined;
}

/** Whether the error shows that the statement never began its work. */
function failedBeforeWork(statement: Runnable, { errno, message }: ServerError): boolean {
  const kind = kindOf(statement);
  // A function in a CREATE … SELECT can meet any of these halfway.
  if (kind.effect === "ddl" && createTableOf(kind)?.query) return errno === Errno.Syntax;
  if (kind.effect === "ddl") return [Errno.Syntax, Errno.TableDenied, Errno.PrivilegeNeeded].includes(errno as Errno);
  const node = nodeOf(kind);
  if (node.type === "call") {
    // The same errors can come from deep inside, about another routine.
    const called = node.procedure.name.toLowerCase();
    // Only the message tells which. In every language, it holds `database.routine`.
    const named = /[^\s.]\.([^\s.;,'"]+)/.exec(message)?.[1]?.toLowerCase();
    if (errno === Errno.NoSuchRoutine || errno === Errno.WrongArgumentCount) return named === called;
  }
  // Dynamic SQL inside a procedure or a block can have a syntax error of its own.
  const runsOthers = headOf(kind) === "CALL" || holdsStatements(kind) || headOf(kind) === "EXECUTE";
  if (runsOthers) return errno === Errno.UnknownPreparedStatement && headOf(kind) === "EXECUTE";
  return [Errno.Syntax, Errno.TableDenied, Errno.UnsafeForGtid].includes(errno as Errno);
}
