/** Groups a file's statements into steps, and looks up what each may set in motion before it is sent. */

import { combined, NO_REACH, type Reach } from "../../analysis/walk/reach.ts";
import { kindOf, type Runnable, type ScriptStatement } from "../../migrations/reading/script.ts";
import { changesTable } from "../../sql/classify.ts";
import { ORDINARY, READS_DIAGNOSTICS, Trait } from "../../sql/statement.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import type { DynamicSql } from "../connection-state/dynamic-sql.ts";
import { HiddenState } from "../connection-state/hidden-state.ts";
import type { TrackedState } from "../connection-state/tracked-state.ts";
import type { Context } from "../context.ts";
import { observeDefinitions } from "../evidence.ts";
import type { StatementQueue } from "../statement-queue.ts";
import { IdDraws } from "./id-draws.ts";
import { inheritsCounts } from "./inherited-counts.ts";
import { effectOf, firstOf, mainOf, type Step } from "./step.ts";
import { storedCodeOf, usesBuiltin } from "./step-code.ts";

/** In a shorter series, reading the warnings costs less than finding out whether that can be left out. */
const LONG_SERIES = 64;

/** Decides which statements travel together, and finds what the journal must know about them. */
export class StepBuilder {
  readonly hiddenState: HiddenState;
  private readonly idDraws: IdDraws;
  /** A series has had to run twice, and the rest of the file is likely to warn too. */
  private hasWarned = false;

  constructor(
    private readonly context: Context,
    private readonly dynamicSql: DynamicSql,
  ) {
    this.hiddenState = new HiddenState(context.database.control, context.reaches.code);
    this.idDraws = new IdDraws(context.database);
  }

  async next(first: ScriptStatement, state: TrackedState, queue: StatementQueue, skipped?: Set<number>): Promise<Step> {
    const { inspection } = this.context;
    const current = state.database;
    const statements = [await this.dynamicSql.resolve(first, true)];
    const feedsNext = (statement: Runnable) => this.feeds(statement, queue.peek(), current, skipped);
    for (let last = first; queue.peek() && (inspection.joined.has(last.number) || (await feedsNext(last))); ) {
      last = await this.dynamicSql.resolve(queue.take() as ScriptStatement, false);
      if (last.kind.effect !== "none") statements.push(last);
    }
    const step = await this.describe(statements, current);
    if (step.joined || !this.mayShareCommit(first, state, skipped)) return step;
    const group = await this.takeGroup(first, state, queue, skipped);
    if (group.length > 1 && (await feedsNext(group.at(-1) as Runnable))) {
      group.pop();
      queue.giveBack();
    }
    const mayRepeat = group.length >= LONG_SERIES && !this.hasWarned && (await this.leavesNoTrace(group, state));
    return { ...step, statements: group, ...(mayRepeat && { expectsNoWarnings: true }) };
  }

  /** The step for one statement, or for several that are joined. `current` is the database that the connection is in. */
  async describe(statements: Runnable[], current: string): Promise<Step> {
    const { database, journal } = this.context;
    const reaches: Reach[] = [];
    for (const statement of statements) reaches.push(await this.reachOf(statement, current));
    const reach = combined(reaches);
    // A SET that also changes settings can call a function that writes.
    const hidesWrite = statements.some(
      (statement, at) => kindOf(statement).effect === "session" && reaches[at]?.programs.some(({ writes }) => writes),
    );
    const effect = hidesWrite ? "opaque" : effectOf(statements);
    // A procedure's ROLLBACK takes our intent with it, and what it then commits would go unrecorded.
    const mayOutliveRollback = effect === "opaque" && usesBuiltin(storedCodeOf({ effect, reach }), "ROLLBACK");
    const unsafe = journal !== undefined && (reach.isNonTransactional || mayOutliveRollback);
    const step: Step = { statements, joined: statements.length > 1, effect, unsafe, reach };
    step.unsafeWrites = statements.filter((_, at) => reaches[at]?.isNonTransactional);
    step.needsZeroCount = readsEarlierCounts(firstOf(step), reaches[0] as Reach);
    if (journal && kindOf(mainOf(step)).effect === "ddl")
      step.definitionsBefore = await observeDefinitions(database.control, mainOf(step), current);
    const effects = journal && (await this.hiddenState.effectsOf(statements, current));
    if (effects) step.hiddenState = effects;
    return step;
  }

  /** Forgets what a step that has run may have changed. */
  observe(step: Step): void {
    this.hasWarned ||= step.expectsNoWarnings === false;
    for (const kind of (step.joined ? step.statements : [firstOf(step)]).map(kindOf)) {
      this.context.reaches.observe(kind, step.reach);
      if (kind.effect === "ddl" || kind.effect === "opaque") this.idDraws.forget();
    }
  }

  /**
   * The inserts that share a commit with the first. A deadlock undoes them all, and the retry draws new ids. That must
   * not reach a table that had no part in it, so a group either keeps to one table or draws no ids.
   */
  private async takeGroup(
    first: ScriptStatement,
    state: TrackedState,
    queue: StatementQueue,
    skipped: Set<number> | undefined,
  ): Promise<ScriptStatement[]> {
    const target = targetOf(first);
    // The catalog does not show a temporary table, which may hide another of its name.
    const mayDraw = (insert: Runnable) => state.temporary.length > 0 || this.idDraws.mayDraw(insert, state.database);
    const unchecked = [first];
    let isMixed = false;
    let last = first;
    const group = queue.takeGroup(first, this.context.database.server.maxPacket / 2, (next) => {
      if (!this.mayShareCommit(next, state, skipped, last)) return false;
      unchecked.push(next);
      isMixed ||= next.kind !== last.kind && targetOf(next) !== target;
      last = next;
      return !isMixed || !unchecked.splice(0).some(mayDraw);
    });
    await this.idDraws.readWanted();
    return group;
  }

  /** Whether these inserts, rolled back and run again, end just as one run of them would. */
  private async leavesNoTrace(group: Runnable[], state: TrackedState): Promise<boolean> {
    if (!this.context.journal || state.temporary.length > 0) return false;
    if (group.some(({ traits }) => traits & (Trait.CallsFunction | Trait.UsesInsertId))) return false;
    return this.idDraws.surelyDrawsNone(group, state.database);
  }

  private async reachOf(statement: Runnable, current: string): Promise<Reach> {
    if (statement.head !== "EXECUTE") return this.context.reaches.find(statement, current);
    return statement.dynamic ? this.context.reaches.find(statement.dynamic, current) : { ...NO_REACH, isUnseen: true };
  }

  /**
   * Only an insert of plain values that sets nothing else in motion is known to fail without touching its neighbours.
   * `accepted` is one that has just passed.
   */
  private mayShareCommit(
    statement: ScriptStatement,
    state: TrackedState,
    skipped: Set<number> | undefined,
    accepted?: ScriptStatement,
  ): boolean {
    const { kind, traits, variables, number } = statement;
    if (!kind.insertsValues || traits & ~ORDINARY || variables.length > 0) return false;
    if (this.context.inspection.joined.has(number) || skipped?.has(number)) return false;
    // With its checks off, MariaDB loads an empty table in bulk, which a shared transaction must do without.
    const { capabilities, uniqueChecks } = this.context.database.server;
    if (
      traits & Trait.HasList &&
      capabilities.loadsInBulk &&
      (!uniqueChecks || state.settings.includes("unique_checks"))
    )
      return false;
    if (kind === accepted?.kind && !(traits & Trait.CallsFunction)) return true;
    const reach = this.context.reaches.findIfKnown(statement, state.database);
    return reach !== undefined && reach.programs.length === 0 && !reach.isNonTransactional;
  }

  /** Whether the next statement reads this one's ROW_COUNT() or the like, in a way that the file's text does not show. */
  private async feeds(
    statement: Runnable,
    next: ScriptStatement | undefined,
    current: string,
    skipped: Set<number> | undefined,
  ): Promise<boolean> {
    const kind = kindOf(statement);
    const countsRows =
      /^(write|query|opaque)$/.test(kind.effect) ||
      changesTable(kind) ||
      (kind.object === "TABLE" && (statement.traits & Trait.MayBeSlow) !== 0);
    if (!next || next.batch || !countsRows || skipped?.has(next.number)) return false;
    const resolved = next.head === "EXECUTE" ? await this.dynamicSql.resolve(next, false) : next;
    return readsEarlierCounts(resolved, await this.reachOf(resolved, current));
  }
}

function readsEarlierCounts({ head, dynamic }: Runnable, reach: Reach): boolean {
  return (head === "EXECUTE" && ((dynamic?.traits ?? 0) & READS_DIAGNOSTICS) !== 0) || inheritsCounts(reach);
}

/** The table of an insert, as it is written. */
function targetOf({ kind }: Runnable): string {
  const node = nodeOf(kind);
  return node.type === "insert" ? `${node.table?.database}\0${node.table?.name}` : "";
}
