/** Shows the operator the warnings that the server gives for a migration's statements. */

import type { Program } from "../analysis/walk/program.ts";
import type { ScriptStatement } from "../migrations/reading/script.ts";
import type { Result } from "../server/wire/raw-query.ts";
import { redactMessage } from "../sql/secrets/redact.ts";
import type { Operator } from "./operator.ts";

const SHOWN_OF_EACH_KIND = 5;
/** The notes with which IF EXISTS and IF NOT EXISTS say that they did their job. */
const EXPECTED_NOTES = new Set([
  1007, 1008, 1050, 1051, 1054, 1060, 1061, 1091, 1146, 1304, 1305, 1359, 1360, 1537, 1539, 1973, 1974, 1975, 1976,
  3162, 3163, 4089, 4090, 4091, 4092, 4099, 4100, 4101,
]);

/** Passes the server's warnings on, a few of each kind, so that one kind cannot bury another. */
export class Warnings {
  private readonly counts = new Map<string, number>();
  private readonly namedAsHidden = new Set<string>();

  constructor(
    private readonly file: string,
    private readonly operator: Operator,
  ) {}

  /** `shown` is the answer to SHOW WARNINGS, where that could follow the statement. */
  report(
    statement: ScriptStatement,
    result: Pick<Result, "warnings" | "columns" | "rows">,
    shown: Result | undefined,
  ): void {
    // OPTIMIZE TABLE and the like report their errors as rows.
    if (result.columns[2] === "Msg_type") {
      for (const [, , type, text] of result.rows)
        if (/error|warning/i.test(type ?? "")) this.warn(statement, "table", text ?? "");
    }
    if (result.warnings === 0) return;
    if (!shown) this.warn(statement, "unread", `the server gave ${result.warnings} warning(s)`);
    for (const [level, code, message = ""] of shown?.rows ?? []) {
      if (level !== "Note" || !EXPECTED_NOTES.has(Number(code)))
        this.warn(statement, String(code), `${message} (${code})`);
    }
  }

  /** For stored code that the account may not read, and that runs after a statement whose counts it will not get. */
  reportHidden(statement: ScriptStatement, { type, name }: Program): void {
    const what = type === "TRIGGER" ? `a trigger of ${name}` : `${type.toLowerCase()} ${name}`;
    if (this.namedAsHidden.has(what)) return;
    this.namedAsHidden.add(what);
    this.operator.warn(
      `${this.file}:${statement.line}: this account may not read ${what}. If that uses ROW_COUNT() or FOUND_ROWS() of the statement before, it may get a wrong value; let the account read it, or put DO 0; before this statement if it does not matter`,
    );
  }

  finish(): void {
    const hidden = [...this.counts.values()].reduce((sum, count) => sum + Math.max(0, count - SHOWN_OF_EACH_KIND), 0);
    if (hidden > 0) this.operator.warn(`${this.file}: at least ${hidden} more warning(s) of the same kinds`);
    this.counts.clear();
  }

  private warn(statement: ScriptStatement, kind: string, message: string): void {
    const count = (this.counts.get(kind) ?? 0) + 1;
    this.counts.set(kind, count);
    if (count <= SHOWN_OF_EACH_KIND)
      this.operator.warn(`${this.file}:${statement.line}: ${redactMessage(message, statement)}`);
  }
}
