/** Decides what of ours goes before and after a step's statements, so that the journal is true at every instant. */

import { kindOf, type Runnable } from "../../migrations/reading/script.ts";
import type { Intent } from "../../records/journal-entry.ts";
import type { Database } from "../../server/database.ts";
import type { Ours, Session } from "../../server/session.ts";
import { headOf, isMaintenance, setsAutocommit } from "../../sql/classify.ts";
import { Trait } from "../../sql/statement.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import type { Checkpointer } from "../checkpointer.ts";
import { evidenceOf } from "../evidence.ts";
import { opacityOf } from "./doubt-after-error.ts";
import { hidingIdleLimit, limitIdleTime, RESTORE_IDLE_TIME } from "./idle-limit.ts";
import { type Overrides, overriding } from "./overrides.ts";
import { firstOf, lastOf, mainOf, mayAssign, type Step, seesOurSettings, swallowsCancel } from "./step.ts";
import { codeOf, usesSetting } from "./step-code.ts";

export interface Frame {
  before: Ours[];
  after: Ours[];
  /** We hold a transaction around the step, so that it commits with its journal write. */
  wrapped: boolean;
  /** Whether `before` leaves the journal with the state before the step. */
  savesBefore: boolean;
  /** Whether the journal is up to date once the step has succeeded. */
  saves: boolean;
}

interface Framing {
  session: Session;
  checkpointer: Checkpointer;
  database: Database;
  /** False where the file has made its connection read-only: then its statements cannot write either. */
  canWrite: boolean;
  lockWait: Overrides;
  /** Why nobody could tell how far DDL got, where that is not plain from the statement. */
  opaque?: string;
}

export const CLOSE = `SET autocommit = 1, ${RESTORE_IDLE_TIME}`;

// A rollback does not restore LAST_INSERT_ID(): an INSERT that fails at its second row leaves the id of its first.
const REMEMBER_ID = "@migrate_insert_id = LAST_INSERT_ID()";
export const RESTORE_ID = "DO LAST_INSERT_ID(@migrate_insert_id)";
export const REMEMBER_ID_IN_GROUP = "SET @migrate_insert_id_in_group = LAST_INSERT_ID()";
export const RESTORE_ID_IN_GROUP = "DO LAST_INSERT_ID(@migrate_insert_id_in_group)";

/** Whether an insert of plain values can change LAST_INSERT_ID() and then fail. */
export function mayChangeInsertId({ traits }: Runnable): boolean {
  return (traits & (Trait.HasList | Trait.UsesInsertId)) !== 0;
}

export function frameOf(step: Step, framing: Framing): Frame {
  const frame = journalFrame(step, framing);
  const overrides = overridesFor(step, frame, framing);
  const [enter, leave] = overriding(overrides, frame.wrapped ? [REMEMBER_ID] : []);
  // Where the setting cannot be hidden, or the statement brings its own, a savepoint ends MariaDB's bulk insert.
  const mayStayInBulk =
    framing.database.server.capabilities.loadsInBulk &&
    step.isInOurTransaction &&
    step.effect !== "session" &&
    (!overrides.unique_checks || lastOf(step).head === "SET");
  const barrier = mayStayInBulk ? ["SAVEPOINT migrate_statement"] : [];
  const before = [...frame.before, ...enter, ...(step.needsZeroCount ? ["DO 0"] : [])];
  return { ...frame, before, after: [...leave, ...barrier, ...frame.after] };
}

/** What the journal is told before a step that cannot commit with its checkpoint, so that a stop in between is noticed. */
export function intentOf(step: Step, current: string, opaque?: string): Intent {
  const main = mainOf(step);
  const reason =
    opaque ??
    opacityOf(main, step.unsafe) ??
    (step.effect === "opaque" ? "it was sent together with the statements that read its result" : undefined);
  const evidence = step.effect === "ddl" ? evidenceOf(kindOf(main), current, step.definitionsBefore) : {};
  return {
    statement: main.number,
    line: main.line,
    ...(reason && { opaque: reason }),
    ...evidence,
    ...(step.online && { isCrashSafe: true }),
  };
}

/**
 * A resume must never repeat work that has committed. So data statements share a transaction with their checkpoint,
 * and what commits by itself has an intent before it and a checkpoint after it.
 */
function journalFrame(step: Step, { session, checkpointer, database, canWrite, opaque }: Framing): Frame {
  const { inTransaction, autocommit } = session;
  const { position } = checkpointer;
  const { mode } = firstOf(step);
  const none = { before: [], after: [], wrapped: false, savesBefore: false, saves: false };
  if (!canWrite) return none;
  const catchUp = () => ({ before: checkpointer.catchUp(mode), savesBefore: true });
  // Inside the file's transaction, this commits with it or not at all.
  const here = (intent?: Intent) => ({ before: checkpointer.writeNow(position, mode, { intent }), savesBefore: true });
  const done = (options = {}) => checkpointer.write(checkpointer.after(step), lastOf(step).mode, options);
  const intent = () => intentOf(step, position.state.database, opaque);
  // What a statement that fails halfway does to variables cannot be taken back, so their values are saved before it.
  const mayChangeState = step.joined || mayAssign(step) || swallowsCancel(step);

  if (step.effect === "write" || step.effect === "query") {
    if (inTransaction || !autocommit) return { ...none, ...catchUp() };
    // A temporary table needs no record, and under GTIDs may not be made inside a transaction.
    const isTemporary = step.statements.some((statement) => kindOf(statement).temporary);
    if (isTemporary && !step.joined && step.reach.programs.length === 0) return { ...none, ...catchUp() };
    if (step.unsafe || isTemporary) {
      const unknown = { opaque: "it could not share a transaction with its journal write" };
      return { ...none, ...here({ ...unknown, ...intent() }), after: done(), saves: true };
    }
    const { before, savesBefore } = mayChangeState || step.effect === "query" ? catchUp() : none;
    const limit = `SET ${limitIdleTime(database.settings, step)}`;
    // START TRANSACTION would release the file's LOCK TABLES.
    const hidesSettings = seesOurSettings(step) && !position.state.replay.lock;
    const open = hidesSettings ? [limit, "START TRANSACTION"] : [`${limit}, autocommit = 0`];
    const after = [...done({ wrapped: true, commits: true }), CLOSE];
    return { before: [...before, ...open], after, wrapped: true, savesBefore, saves: true };
  }
  if (step.effect === "opaque") return { ...none, ...here(intent()), after: done(), saves: true };
  if (step.effect === "ddl") {
    const isDeclared = JSON.stringify(intent()) === JSON.stringify(checkpointer.declared);
    const after = step.closingSql ? checkpointer.bookkeeping(step.closingSql, mode) : done({ commits: !autocommit });
    return { ...none, ...(!isDeclared && here(intent())), after, saves: true };
  }
  // The server reports no transaction for a savepoint alone, so our next write would commit and remove it.
  if (!inTransaction && !autocommit && step.statements.some((statement) => headOf(kindOf(statement)) === "SAVEPOINT"))
    return {
      ...none,
      before: [...checkpointer.catchUp(mode), ...checkpointer.openTransaction(mode)],
      savesBefore: true,
    };
  if (!inTransaction)
    return step.effect === "begin" || step.effect === "lock" || mayChangeState ? { ...none, ...catchUp() } : none;
  const last = nodeOf(lastOf(step).kind);
  if (step.effect === "commit" && !(last.type === "transaction" && last.chains))
    return { ...none, before: done(), saves: true };
  const mayCommit =
    step.effect === "session" ? step.statements.some(({ kind }) => setsAutocommit(kind)) : step.effect !== "rollback";
  return mayCommit ? { ...none, ...here() } : none;
}

function overridesFor(step: Step, { wrapped }: Frame, { checkpointer, database, lockWait }: Framing): Overrides {
  // With unique_checks and foreign_key_checks off, MariaDB loads an empty table in bulk. A duplicate then undoes all
  // inserts of the transaction, even under IGNORE. The client would have committed each, so ours must not start one.
  const sharesTransaction = step.isInOurTransaction ? step.effect !== "session" : wrapped && step.statements.length > 1;
  const sessionStatements = step.statements.filter((statement) => kindOf(statement).effect === "session");
  const setsItself = usesSetting(codeOf({ ...step, statements: sessionStatements }), "unique_checks");
  const avoidsBulk =
    database.server.capabilities.loadsInBulk && sharesTransaction && !seesOurSettings(step) && !setsItself;
  return {
    ...lockWait,
    ...hidingIdleLimit(step),
    ...(avoidsBulk && { unique_checks: 1 }),
    ...(isMaintenance(kindOf(lastOf(step))) && { lc_messages: "'en_US'" }),
    ...(step.effect === "lock" && checkpointer.charsetFor(firstOf(step).mode)),
  };
}
