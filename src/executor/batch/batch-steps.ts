/**
 * Turns a batch into one step for each chunk of rows. Each commits with its position, so a resume repeats no chunk.
 */

import { MigrateError } from "../../errors.ts";
import type { BatchDirective } from "../../migrations/reading/directives.ts";
import type { ScriptStatement } from "../../migrations/reading/script.ts";
import { Replicas } from "../../server/replicas.ts";
import type { Session } from "../../server/session.ts";
import { pause } from "../../server/waiting.ts";
import type { Reply } from "../../server/wire/raw-query.ts";
import type { Checkpointer } from "../checkpointer.ts";
import type { Context } from "../context.ts";
import { overriding } from "../steps/overrides.ts";
import { describeError } from "../steps/packet.ts";
import { type Step, stepOf } from "../steps/step.ts";
import { Stop } from "../stop.ts";
import { planBatch } from "./batch-plan.ts";

interface BatchStep {
  step: Step;
  text: Buffer;
  rows: { done: number; estimated: number };
  /** For the caller to set: how many rows the step has changed. */
  changed: number;
}

/** The chunks of a batch, from the checkpointer's position on. The caller runs each before it asks for the next. */
export async function* batchSteps(
  { database, journal, operator, reaches, file }: Context,
  session: Session,
  checkpointer: Checkpointer,
  statement: ScriptStatement,
  { size, pauseMs }: BatchDirective,
  stopIfAsked: () => void,
): AsyncGenerator<BatchStep> {
  const refusal = (reason: string) =>
    new Stop("failed", `cannot batch this statement: ${reason}`, statement, { isRefusal: true });
  if (session.inTransaction || !session.autocommit)
    throw refusal("it is inside a transaction, and a batch commits each step");
  const { state } = checkpointer.position;
  const plan = await planBatch(database.control, statement, state.database);
  if (typeof plan !== "object") throw refusal(plan ?? "its table does not exist");
  const { walk } = plan;
  const reach = await reaches.find(statement, state.database);
  const ambiguity = await walk.ambiguityIn(session.connection);
  if (ambiguity) throw refusal(ambiguity);
  if (plan.warning) operator.warn(`${file}:${statement.line}: ${plan.warning}`);

  // With no pause, the control connection finds the next chunk while this one is written.
  const looksAhead = pauseMs === 0 && !state.replay.lock && !walk.dependsOnTimeZone;
  let ahead: Promise<Reply> | undefined;
  // While every value of an integer key has a row that changes, the next chunk follows without asking.
  let counted: string[] | undefined;
  let highest: string[] | undefined;
  // The query for a chunk's end is ours, so the limits on the file's queries do not hold for it.
  const [enter, leave] = overriding({ sql_big_selects: 1, [database.server.capabilities.statementTimeSetting]: 0 });
  const findKey = async (sql: string, early?: Reply) => {
    const { results, error } = early && !early.error ? early : await session.send([...enter, sql, ...leave]);
    if (error) throw new Stop(session.connection.closed ? "lost" : "failed", describeError(error), statement);
    const [last] = results.flatMap(({ rows }) => rows);
    return last && walk.position(last);
  };
  using replicas = new Replicas(database.settings, operator);
  do {
    // A scratch database has no journal, and its few rows need no pause.
    if (journal)
      await replicas.wait(`${file}:${statement.line}`, stopIfAsked).catch((error) => {
        throw error instanceof MigrateError ? new Stop("failed", error.message, statement, { isRefusal: true }) : error;
      });
    const from = checkpointer.position.batch;
    const early = await ahead;
    const key = counted ?? (await findKey(walk.nextSql(from?.key, size), early));
    const done = from?.rows ?? 0;
    const batch = key && { hash: statement.hash.toString(16), key, rows: done + size };
    ahead = batch && looksAhead && !counted ? database.control.send([walk.nextSql(batch.key, size)]) : undefined;
    const chunk = {
      step: { ...stepOf(statement, reach), batch },
      text: plan.restrict(walk.range(from?.key, batch?.key)),
      rows: { done, estimated: plan.estimatedRows },
      changed: 0,
    };
    yield chunk;
    counted = from && key && chunk.changed === size ? walk.sameWidthOn(from.key, key, size) : undefined;
    if (counted) {
      // A position beyond the last row would skip the next rows to be added, and then visit later ones.
      highest ??= await findKey(walk.highestSql());
      if (!highest || BigInt(counted[0] as string) > BigInt(highest[0] as string)) counted = undefined;
    }
    if (batch && journal) await pause(pauseMs, operator.signal);
  } while (checkpointer.position.batch);
}
