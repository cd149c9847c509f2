/** Applies a plan. Each migration is marked dirty, run on a session, and then recorded as finished or as stopped. */

import { ReachFinder } from "../analysis/walk/reach.ts";
import { MigrateError, messageOf } from "../errors.ts";
import { freshState } from "../executor/connection-state/tracked-state.ts";
import type { Context } from "../executor/context.ts";
import { Executor } from "../executor/executor.ts";
import type { Interceptor } from "../executor/interceptor.ts";
import type { Operator } from "../executor/operator.ts";
import { Stop } from "../executor/stop.ts";
import type { Journal } from "../records/journal.ts";
import type { RunLock } from "../records/run-lock.ts";
import type { Database } from "../server/database.ts";
import { isConnectionLost } from "../server/errno.ts";
import { Session, type SessionTarget } from "../server/session.ts";
import { stopIfSignalled } from "../server/waiting.ts";
import { Handover } from "./handover.ts";
import { policyOf } from "./policy/policy-of.ts";
import { runChecks } from "./preflight/file-checks.ts";
import { HistoryGuard } from "./preflight/history-guard.ts";
import type { PlannedMigration } from "./preflight/plan.ts";
import { type MigrationInProgress, recordStop } from "./record-stop.ts";

export interface Completed {
  name: string;
  durationMs: number;
}

/** Runs checked migrations in order, each between its two history writes. */
export class Applier {
  readonly completed: Completed[] = [];
  /** The journal's mark of the migration that was begun last. */
  lastRun: number | undefined;
  private readonly reaches: ReachFinder;
  private readonly target: SessionTarget;
  private session: Session | undefined;

  constructor(
    private readonly database: Database,
    private readonly operator: Operator,
    private readonly lock: RunLock,
  ) {
    this.reaches = new ReachFinder(database);
    this.target = { database: database.name, lock: lock.sessionLock };
  }

  async applyAll(plan: PlannedMigration[]): Promise<void> {
    await this.database.link.outwaitStartSecond();
    stopIfSignalled(this.operator.signal);
    try {
      for (const stretch of stretchesOf(plan)) {
        const { script, earlier } = stretch[0] as PlannedMigration;
        if (script?.cut?.checks?.length && !earlier) {
          this.closeSession();
          await runChecks(this.database, this.target, script, this.operator.signal);
        }
        for (
          let handover: Handover | undefined = new Handover(this.database, stretch);
          handover;
          handover = handover.next
        )
          await this.apply(handover);
      }
    } finally {
      this.closeSession();
    }
  }

  private async apply(handover: Handover): Promise<void> {
    const { database, operator } = this;
    const { planned, journal } = handover;
    this.lastRun = journal.run;
    const startedAt = performance.now();
    const inProgress: MigrationInProgress = {
      planned,
      journal,
      next: handover.next?.journal,
      isBegun: !handover.isFirst,
    };
    const complete = () =>
      this.completed.push({ name: planned.name, durationMs: Math.round(performance.now() - startedAt) });
    try {
      if (!planned.inspection.leavesNoState) this.closeSession();
      this.session ??= await Session.open(database, this.target);
      const policy = await policyOf(database);
      const guard = await policy?.guardOf(planned.file, planned.script, planned.resumePlan?.position.done);
      const executor = new Executor(
        { ...this.contextOf(planned, journal), guard },
        this.session,
        startOf(planned, database.name),
        async (parts) => new (await import("../online/online-alter.ts")).OnlineAlter(parts),
      );
      inProgress.executor = executor;
      try {
        const begin = async () => {
          if (handover.isFirst)
            await database.control.transaction(
              planned.earlier ? journal.resumeSql(planned.earlier) : journal.beginSql(planned.firstIntent),
            );
          inProgress.isBegun = true;
        };
        await (planned.resumePlan ? planned.resumePlan.restore(executor, begin) : begin());
        operator.started(planned.name, planned.direction, noteOn(planned));
        if (planned.script && planned.inspection.total === 0 && planned.direction === "up")
          operator.warn(`${planned.file} has no statements; it is recorded as applied.`);
        // This fires once the server has work to do.
        setImmediate(() => handover.next?.prepare());
        const isFinished = await this.execute(inProgress, executor, handover);
        if (!planned.inspection.leavesNoState) this.closeSession();
        if (!isFinished) await database.control.transaction(handover.closingSql());
      } finally {
        executor.close();
      }
    } catch (error) {
      const sessionId = this.session?.connection.id;
      this.closeSession();
      if (!inProgress.isBegun) throw error;
      const { failure, isComplete } = await recordStop(
        database,
        this.lock,
        inProgress,
        asStop(error, inProgress),
        sessionId,
      );
      if (isComplete) complete();
      throw failure;
    }
    complete();
  }

  private async execute(inProgress: MigrationInProgress, executor: Executor, handover: Handover): Promise<boolean> {
    const { script, resumePlan, module, earlier, direction } = inProgress.planned;
    if (script)
      return executor.runScript(
        script,
        resumePlan ? { remaining: resumePlan.remaining(), skipped: resumePlan.skipped } : handover.prepare(),
      );
    const { CodeRun } = await import("../executor/code/code-run.ts");
    inProgress.code = module && new CodeRun(executor.context, executor, module, earlier);
    await executor.allowBusyCode();
    await inProgress.code?.run(direction);
    return false;
  }

  private contextOf(planned: PlannedMigration, journal: Journal): Context {
    const { database, operator, target, reaches, lock } = this;
    const { file, inspection } = planned;
    // Files were checked beforehand; what code and dynamic SQL send is known only now.
    const history = new HistoryGuard(database, file, planned.resumePlan?.position.state.database);
    const intercept: Interceptor = (statement) => void history.check(statement);
    return {
      database,
      operator,
      target,
      reaches,
      file,
      inspection,
      journal,
      declaredIntent: planned.firstIntent,
      intercept,
      isLockLost: () => lock.isLost,
    };
  }

  private closeSession(): void {
    this.session?.close();
    this.session = undefined;
  }
}

/** A file with checks starts a stretch of its own, so that it is not yet marked dirty when one of them fails. */
function stretchesOf(plan: PlannedMigration[]): PlannedMigration[][] {
  const starts = plan.flatMap(({ script }, at) => (at === 0 || script?.cut?.checks?.length ? at : []));
  return starts.map((start, at) => plan.slice(start, starts[at + 1]));
}

function startOf({ resumePlan, earlier }: PlannedMigration, database: string) {
  return (
    resumePlan?.position ?? {
      done: 0,
      digest: 0n,
      state: freshState(database),
      batch: earlier?.batch,
      copy: earlier?.copy,
    }
  );
}

function noteOn({ resumePlan, inspection, module }: PlannedMigration): string | undefined {
  if (!resumePlan) return typeof module?.description === "string" ? module.description : undefined;
  const { done } = resumePlan.position;
  return done < inspection.total
    ? `resuming at statement ${done + 1} of ${inspection.total}`
    : "resuming after its last statement";
}

function asStop(error: unknown, { executor }: MigrationInProgress): Stop {
  if (error instanceof Stop) return error;
  const at = { number: (executor?.checkpointer.position.done ?? 0) + 1, line: executor?.currentLine ?? 1 };
  return new Stop(isConnectionLost(error) ? "lost" : "failed", messageOf(error), at, {
    isRefusal: error instanceof MigrateError,
  });
}
