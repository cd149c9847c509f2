/** Finds, while a draft runs on the scratch database, which of its statements need `-- migrate:online` and can have it. */

import type { Replacement } from "../executor/interceptor.ts";
import { Stop } from "../executor/stop.ts";
import type { Runnable } from "../migrations/reading/script.ts";
import { OnlineRefusal } from "../online/obstacles.ts";
import type { OnlineRehearsal } from "../rehearse/online-rehearsal.ts";
import type { Probe } from "../scratch/sandbox.ts";
import { changesTable, is } from "../sql/classify.ts";
import type { Sql } from "../sql/text.ts";

/** What became of one ALTER TABLE. */
export interface OnlineVerdict {
  isOnline: boolean;
  /** Why it blocks writes all the same. */
  obstacle?: string;
}

export class OnlineChoice implements Probe {
  /** One for each statement that changes a table, in their order. */
  readonly verdicts: OnlineVerdict[] = [];
  /** No application writes to these yet. */
  private readonly newTables = new Set<string>();

  constructor(
    private readonly rehearsal: OnlineRehearsal,
    /** The lines that `lint` takes to block writes on some server, which need not be this one. */
    private readonly flagged: Set<number>,
  ) {}

  replace(safe: Sql, statement: Runnable): Replacement {
    const { kind, line } = statement;
    const table = kind.targets[0]?.name ?? "";
    if (is(kind, "CREATE", "TABLE")) this.newTables.add(table);
    if (!changesTable(kind)) return { alternatives: [safe.bytes] };
    const verdict: OnlineVerdict = { isOnline: false };
    this.verdicts.push(verdict);
    if (this.newTables.has(table)) return { alternatives: [safe.bytes] };
    const isEmpty = () => this.rehearsal.isEmptyToday(statement);
    const subject = { safe, statement: { ...statement, online: true }, real: undefined, isEmpty };
    const replacement = this.rehearsal.replacement(subject, ({ way, obstacle: missingRight }) => {
      // The file is for other databases too, where the table has rows and the account has the right.
      const needsCopy = way === "shadow" || way === "copy" || missingRight !== undefined;
      verdict.isOnline = !verdict.obstacle && (needsCopy || this.flagged.has(line));
    });
    return {
      ...replacement,
      before: (alternative, stage) =>
        replacement.before(alternative, stage).catch((error) => {
          if (!(error instanceof Stop) || error.outcome !== "failed") throw error;
          verdict.obstacle = error instanceof OnlineRefusal ? error.reason : error.message;
        }),
    };
  }

  skipped() {
    return {};
  }

  leftOut(): void {}
}
