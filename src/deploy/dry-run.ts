/** Turns a planned migration into the statements that a dry run prints. */

import { isUtf8 } from "node:buffer";
import { redacted, withoutLiterals } from "../sql/secrets/redact.ts";
import { statementsFeedingPasswords } from "../sql/secrets/secret-flow.ts";
import { asWritten } from "../sql/statement.ts";
import type { PlannedMigration } from "./preflight/plan.ts";

/** How an online statement will run. */
export interface Forecast {
  /** Null if the server could not be asked: it then uses one of its own algorithms, or else a shadow copy is made. */
  way: "instant" | "inplace" | "copy" | "shadow" | "direct" | null;
  diskBytes: number;
  /** Why a shadow copy would be refused, should it be needed. */
  obstacle?: string;
  /** What the application may notice of a shadow copy. */
  notes?: string[];
}

/** What a dry run shows of one migration. The statements are read as they are asked for. */
export interface DryRunMigration {
  name: string;
  file: string;
  isCode: boolean;
  statements: Iterable<{
    number: number;
    line: number;
    sql: string;
    batched: boolean;
    notUtf8?: true;
    online?: Forecast;
  }>;
}

export function dryRunOf(
  { name, file, script, resumePlan, inspection }: PlannedMigration,
  forecasts?: Map<number, Forecast>,
): DryRunMigration {
  function* statements() {
    const secret = statementsFeedingPasswords(script && inspection.hasSecrets ? script.skim() : []);
    for (const statement of resumePlan?.remaining() ?? script ?? []) {
      if (resumePlan?.skipped.has(statement.number)) continue;
      const sql = secret.has(statement.number) ? withoutLiterals(asWritten(statement)) : redacted(asWritten(statement));
      const online = forecasts?.get(statement.number);
      yield {
        number: statement.number,
        line: statement.line,
        sql,
        batched: statement.batch !== undefined,
        ...(!isUtf8(statement.bytes) && { notUtf8: true as const }),
        ...(online && { online }),
      };
    }
  }
  return { name, file, isCode: !script, statements: statements() };
}
