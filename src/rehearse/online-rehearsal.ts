/** Rehearses an online statement: finds the way that `up` would take, and refuses what `up` would refuse. */

import type { Replacement, Stage } from "../executor/interceptor.ts";
import { describeError } from "../executor/steps/packet.ts";
import { Stop } from "../executor/stop.ts";
import type { Runnable } from "../migrations/reading/script.ts";
import {
  isEmpty,
  isSmall,
  partitionWork,
  type ServerAlgorithm,
  serverAlgorithms,
  tableOf,
} from "../online/algorithms.ts";
import { caveatsOfCopy } from "../online/caveats.ts";
import { CannotCopy } from "../online/copy/copy-plan.ts";
import { CopySession } from "../online/copy/copy-session.ts";
import { isMissingRight, obstacleToCopy, refusalOf } from "../online/obstacles.ts";
import { isDenial, tryShadow } from "../online/shadow-trial.ts";
import { readTable, type TableDefinition } from "../online/table-definition.ts";
import { obstacleInRoutines } from "../online/writing-routines.ts";
import { workNamesOf } from "../schema/work-names.ts";
import type { Scratch } from "../scratch/scratch-database.ts";
import type { TableFacts } from "../server/catalog.ts";
import type { Database } from "../server/database.ts";
import { isConnectionLost } from "../server/errno.ts";
import { stopIfSignalled } from "../server/waiting.ts";
import type { ServerError } from "../server/wire/raw-query.ts";
import { classify } from "../sql/classify.ts";
import type { Sql } from "../sql/text.ts";

export interface OnlineWay {
  /** `copy` is the server's own online copy. `direct` is as written, for a small table or a change that touches no row. */
  way: ServerAlgorithm["algorithm"] | "shadow" | "direct";
  /** An estimate, from the table's size today. */
  diskBytes: number;
  /** The right that a shadow copy lacks, if the table is empty and so is altered directly. */
  obstacle?: string;
  /** What the application may notice of a shadow copy. */
  notes?: string[];
}

interface RehearsalSubject {
  /** The statement, pointed at the scratch database. */
  safe: Sql;
  statement: Runnable;
  /** Undefined for a table that a pending migration makes. */
  real: TableFacts | undefined;
  /** Whether the table is sure to have no rows when the deploy gets to the statement. */
  isEmpty(): Promise<boolean>;
}

export class OnlineRehearsal {
  constructor(
    private readonly real: Database,
    private readonly scratch: Scratch,
    private readonly isGalera: boolean,
  ) {}

  /** The server's ways in turn. After them, the plain statement stands in for the shadow copy. */
  replacement(
    subject: RehearsalSubject,
    ran: (way: OnlineWay, algorithm: ServerAlgorithm["algorithm"] | null) => void,
  ) {
    const algorithms = serverAlgorithms(subject.safe, this.real, this.isGalera);
    let definition: TableDefinition | undefined;
    let isDirect: boolean | undefined;
    let missingRight: string | undefined;
    return {
      alternatives: [...algorithms.map(({ text }) => text), subject.safe.bytes],
      before: async (alternative, stage) => {
        if (isDirect === undefined) {
          const table = tableOf(classify(subject.safe), this.scratch.name, this.real);
          const isTemporary = stage.state.temporary.includes(table.name.toLowerCase());
          definition = isTemporary ? undefined : await readTable(this.scratch.database.control, table);
          isDirect = !definition || (await this.isDirect(subject, definition));
        }
        if (isDirect || !definition || alternative < algorithms.length) return;
        const obstacle = await this.obstacle(subject, definition, stage);
        if (obstacle && isMissingRight(obstacle) && (await subject.isEmpty())) missingRight = obstacle;
        const reason =
          obstacle && !missingRight ? obstacle : await this.tryShadow(subject, definition, stage, !!missingRight);
        if (reason) throw new Stop("failed", refusalOf(reason), subject.statement);
      },
      after: async (_, outcome) => {
        if (!outcome) return;
        if (missingRight) return ran({ way: "direct", diskBytes: 0, obstacle: missingRight }, null);
        const algorithm = algorithms[outcome.alternative]?.algorithm ?? null;
        const way = isDirect && algorithm !== "instant" ? "direct" : (algorithm ?? "shadow");
        const isQuick = definition && partitionWork(subject.statement.kind, definition) === "quick";
        const table = tableOf(classify(subject.safe), this.scratch.name, this.real);
        const caveats =
          way === "shadow" &&
          definition &&
          (await caveatsOfCopy(this.scratch.database, subject.statement.kind, table, definition));
        ran({ way, diskBytes: way === "instant" || isQuick ? 0 : (subject.real?.bytes ?? 0), ...caveats }, algorithm);
      },
    } satisfies Replacement;
  }

  /** For a statement that is judged by today's tables, with no deploy before it. */
  async isEmptyToday({ kind }: Runnable): Promise<boolean> {
    const table = tableOf(kind, this.real.name, this.real);
    const { control } = this.scratch.database;
    return (await isEmpty(control, table)) && isEmpty(control, { ...table, database: this.scratch.name });
  }

  private async isDirect({ safe, statement, real }: RehearsalSubject, definition: TableDefinition): Promise<boolean> {
    if (partitionWork(statement.kind, definition) === "quick") return true;
    if (statement.online) return false;
    const { control } = this.scratch.database;
    const table = real
      ? { database: this.real.name, name: real.name }
      : tableOf(classify(safe), this.scratch.name, this.real);
    const today = await readTable(control, table);
    return !today || isSmall(control, table, today);
  }

  private async obstacle(
    subject: RehearsalSubject,
    definition: TableDefinition,
    stage: Stage,
  ): Promise<string | undefined> {
    const { statement } = subject;
    if (stage.isJoined) return "a later statement reads its ROW_COUNT() or its warnings";
    if (partitionWork(statement.kind, definition)) return "no copy can do this to a partition or a tablespace";
    if (stage.state.locked.length > 0) return "the file holds LOCK TABLES";
    // The rights that count are those on the real database.
    const table = tableOf(statement.kind, this.real.name, this.real);
    return obstacleToCopy(this.scratch.database, statement.dynamic ?? statement, table, definition, (database) =>
      obstacleInRoutines(database, table, this.scratch.name),
    );
  }

  private async tryShadow(
    { safe, statement }: RehearsalSubject,
    definition: TableDefinition,
    stage: Stage,
    lacksRight: boolean,
  ) {
    const table = tableOf(statement.kind, this.real.name, this.real).name;
    const { database, name } = this.scratch;
    const { session, operator, place } = stage;
    const names = workNamesOf(table);
    const stopIfAsked = () => stopIfSignalled(operator.signal);
    const copySession = new CopySession({ database, session, operator, place, stopIfAsked }, name, name);
    const settings = await copySession.readFileSettings();
    await copySession.enter(settings);
    try {
      await tryShadow(copySession, names, definition, { ...safe, kind: classify(safe) }, settings);
      return undefined;
    } catch (error) {
      if (lacksRight && isDenial(error)) return undefined;
      if (error instanceof CannotCopy) return error.message;
      if (isConnectionLost(error)) throw error;
      throw new Stop("failed", describeError(error as ServerError).replaceAll(names.shadow, table), statement);
    } finally {
      if (!session.connection.closed) await copySession.leave();
    }
  }
}
