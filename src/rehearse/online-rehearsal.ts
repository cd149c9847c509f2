/** Rehearses an online statement: finds the algorithm that `up` would take, and refuses what `up` would refuse. */

import type { Replacement, Stage } from "../executor/interceptor.ts";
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
import { type Obstacle, OnlineRefusal, obstacleInFile, obstacleToCopy, RESULT_IS_READ } from "../online/obstacles.ts";
import { rehearseShadow } from "../online/shadow-trial.ts";
import { readTable, type TableDefinition } from "../online/table-definition.ts";
import { obstacleInRoutines } from "../online/writing-routines.ts";
import type { Scratch } from "../scratch/scratch-database.ts";
import type { TableFacts } from "../server/catalog.ts";
import type { Database } from "../server/database.ts";
import { stopIfSignalled } from "../server/waiting.ts";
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
    private readonly onRefusal?: () => void,
  ) {}

  /** Tries the server's algorithms in turn. If a shadow copy is needed, the plain statement runs in its place. */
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
        if (obstacle?.kind === "privilege" && (await subject.isEmpty())) missingRight = obstacle.reason;
        const reason =
          obstacle && !missingRight
            ? obstacle.reason
            : await this.tryShadow(subject, definition, stage, !!missingRight);
        if (!reason) return;
        this.onRefusal?.();
        throw new OnlineRefusal(reason, subject.statement);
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
  ): Promise<Obstacle | undefined> {
    const { statement } = subject;
    if (stage.isJoined) return { kind: "unsupported", reason: RESULT_IS_READ };
    // The rights that count are those on the real database.
    const table = tableOf(statement.kind, this.real.name, this.real);
    return (
      obstacleInFile(statement.kind, definition, stage.state.locked) ??
      obstacleToCopy(this.scratch.database, statement.dynamic ?? statement, table, definition, (database) =>
        obstacleInRoutines(database, table, this.scratch.name),
      )
    );
  }

  private tryShadow(
    { safe, statement }: RehearsalSubject,
    definition: TableDefinition,
    stage: Stage,
    lacksRight: boolean,
  ) {
    const table = { ...tableOf(statement.kind, this.real.name, this.real), database: this.scratch.name };
    const { session, operator, place } = stage;
    const stopIfAsked = () => stopIfSignalled(operator.signal);
    const context = { database: this.scratch.database, session, operator, place, stopIfAsked };
    return rehearseShadow(context, table, definition, { ...safe, kind: classify(safe) }, statement, lacksRight);
  }
}
