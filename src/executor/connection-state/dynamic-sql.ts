/** Works out the text behind PREPARE and EXECUTE, since the words of those statements do not say what they will do. */

import { looseStatement, type Runnable, type ScriptStatement } from "../../migrations/reading/script.ts";
import type { Session } from "../../server/session.ts";
import { Kind } from "../../sql/splitting/scanner.ts";
import { evaluate } from "../../sql/syntax/assignments.ts";
import { dynamicSqlOf } from "../../sql/syntax/dynamic.ts";
import type { Token } from "../../sql/tokens.ts";

/** Finds out what PREPARE and EXECUTE stand for, so that they are journalled, retried and guarded as that. */
export class DynamicSql {
  private readonly prepared = new Map<string, ScriptStatement | undefined>();

  constructor(private readonly session: Session) {}

  /** `mayAsk` is false where a query of ours would come between two joined statements. */
  async resolve(statement: ScriptStatement, mayAsk: boolean): Promise<Runnable> {
    const { action, name, source } = dynamicSqlOf(statement.kind.tokens) ?? {};
    if (action === undefined) return statement;
    const text =
      source &&
      (evaluate(source, statement.mode, () => undefined) ?? (mayAsk ? await this.ask(statement, source) : undefined));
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

  private async ask({ bytes }: ScriptStatement, source: Token[]): Promise<string | undefined> {
    if (source.length === 0 || !isPure(source)) return undefined;
    const expression = bytes.subarray(source[0]?.start, source.at(-1)?.end);
    const query = Buffer.concat([
      Buffer.from("SELECT HEX(CONVERT("),
      expression,
      Buffer.from(" USING utf8mb4)) LIMIT 1"),
    ]);
    const hex = (await this.session.connection.send([query])).results[0]?.rows[0]?.[0];
    return hex ? Buffer.from(hex, "hex").toString() : undefined;
  }
}

/** Whether an expression gives the same value each time from the same variables, and changes nothing. */
export function isPure(tokens: Token[]): boolean {
  return tokens.every(({ kind, key, text }) => {
    if (kind === Kind.Word)
      return (
        /^(CONCAT|CONCAT_WS|QUOTE|REPLACE|REPEAT|IF|IFNULL|COALESCE|NULL|TRUE|FALSE|X|\d\w*)$/.test(key) ||
        /^\d+$/.test(text)
      );
    return (
      kind === Kind.String ||
      (kind === Kind.Variable && !text.startsWith("@@")) ||
      (kind === Kind.Symbol && key !== ":")
    );
  });
}
