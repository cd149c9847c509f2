/** Works out the text behind PREPARE and EXECUTE, since the words of those statements do not say what they will do. */

import { looseStatement, type Runnable, type ScriptStatement } from "../../migrations/reading/script.ts";
import type { Session } from "../../server/session.ts";
import { exactText, isPure } from "../../sql/session/possible-texts.ts";
import { dynamicSqlIn } from "../../sql/syntax/session/statements.ts";
import type { Span } from "../../sql/syntax/span.ts";

/** Finds out what PREPARE and EXECUTE stand for, so that they are journalled, retried and guarded as that. */
export class DynamicSql {
  private readonly prepared = new Map<string, ScriptStatement | undefined>();

  constructor(private readonly session: Session) {}

  /** `mayAsk` is false where a query of ours would come between two joined statements. */
  async resolve(statement: ScriptStatement, mayAsk: boolean): Promise<Runnable> {
    const { action, name, source } = dynamicSqlIn(statement.kind) ?? {};
    if (action === undefined) return statement;
    const text =
      source && (exactText(source, statement.mode) ?? (mayAsk ? await this.ask(statement, source) : undefined));
    const known = source
      ? looseStatement(text ?? "", statement)
      : action === "execute"
        ? this.prepared.get(name ?? "")
        : undefined;
    if (name !== undefined && action !== "execute") this.prepared.set(name, known);
    return { ...statement, dynamic: known && { ...known, number: statement.number, line: statement.line } };
  }

  remember(name: string, statement: ScriptStatement | undefined): void {
    this.prepared.set(name, statement);
  }

  private async ask({ bytes }: ScriptStatement, source: Span): Promise<string | undefined> {
    if (source.end === 0 || !isPure(source)) return undefined;
    const expression = bytes.subarray(source.start, source.end);
    const query = Buffer.concat([
      Buffer.from("SELECT HEX(CONVERT("),
      expression,
      Buffer.from(" USING utf8mb4)) LIMIT 1"),
    ]);
    const hex = (await this.session.connection.send([query])).results[0]?.rows[0]?.[0];
    return hex ? Buffer.from(hex, "hex").toString() : undefined;
  }
}
