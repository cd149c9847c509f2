import { redacted } from "../sql/redact.ts";
import type { Job } from "./job.ts";

/** What a dry run shows of one migration. The statements are read as they are asked for. */
export interface Planned {
  name: string;
  file: string;
  isCode: boolean;
  statements: Iterable<{ line: number; sql: string; batched: boolean }>;
}

export function plannedOf({ name, file, script, resumption }: Job): Planned {
  function* statements() {
    for (const statement of resumption?.remaining() ?? script ?? []) {
      if (resumption?.skipped.has(statement.number)) continue;
      yield { line: statement.line, sql: redacted(statement), batched: statement.batch !== undefined };
    }
  }
  return { name, file, isCode: !script, statements: statements() };
}
