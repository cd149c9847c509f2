import { type Classified, headOf } from "../sql/classify.ts";
import { literal } from "../sql/quote.ts";
import { hasKeys, isName, namesIn, unquote } from "../sql/tokens.ts";
import type { Database } from "./database.ts";

/** Knows which statements may write to a table that a rollback does not restore: MyISAM, Aria, MEMORY and the like. */
export class Engines {
  /** By database: such tables, and if there are any, all that could lead to one (views, triggers, functions). */
  private readonly unsafeNames = new Map<string, Set<string>>();
  private defaultIsUnsafe: boolean;

  constructor(private readonly database: Database) {
    this.defaultIsUnsafe = database.server.defaultEngine !== "InnoDB";
  }

  /** The databases to `load` before asking about this statement. */
  unknownDatabases(statement: Classified, current: string): string[] {
    return databasesOf(statement, current).filter((name) => !this.unsafeNames.has(name));
  }

  isUnsafe(statement: Classified, current: string): boolean {
    return databasesOf(statement, current).some((database) => {
      const names = this.unsafeNames.get(database);
      if (!names?.size) return false;
      // A read cannot write to the table that it names, only through a function.
      const tokens = statement.tokens.filter(
        (_, at) => statement.effect === "write" || statement.tokens[at + 1]?.key === "(",
      );
      return namesIn(tokens).some((name) => names.has(name));
    });
  }

  async load(name: string): Promise<void> {
    const { control } = this.database;
    const tables = await control.query(
      `SELECT table_name FROM information_schema.tables WHERE table_schema = ${literal(name)}
        AND engine <> 'InnoDB' AND engine NOT IN (SELECT engine FROM information_schema.engines WHERE transactions = 'YES')`,
    );
    const indirect =
      tables.length === 0
        ? []
        : await control.results(
            `SELECT event_object_table FROM information_schema.triggers WHERE event_object_schema = ${literal(name)}`,
            `SELECT table_name FROM information_schema.views WHERE table_schema = ${literal(name)}`,
            `SELECT routine_name FROM information_schema.routines WHERE routine_schema = ${literal(name)} AND routine_type = 'FUNCTION'`,
          );
    const rows = [...tables, ...indirect.flatMap((result) => result.rows)];
    this.unsafeNames.set(name, new Set(rows.map(([found]) => String(found).toLowerCase())));
  }

  /** Forgets what a statement that has run may have changed. Most DDL cannot turn "none" into "some". */
  observe(statement: Classified): void {
    const { effect, tokens } = statement;
    if (headOf(statement) === "SET") this.defaultIsUnsafe ||= tokens.some(({ text }) => /storage_engine/i.test(text));
    if ((effect !== "ddl" && effect !== "opaque") || this.unsafeNames.size === 0) return;
    const namesOtherEngine = tokens.some(
      ({ key }, at) => key === "ENGINE" && !tokens.slice(at + 1, at + 3).some(({ text }) => /innodb/i.test(text)),
    );
    const mayAddOne =
      effect === "opaque" ||
      this.defaultIsUnsafe ||
      namesOtherEngine ||
      hasKeys(tokens, "LIKE") ||
      hasKeys(tokens, "RENAME");
    for (const [database, names] of this.unsafeNames)
      if (mayAddOne || names.size > 0) this.unsafeNames.delete(database);
  }
}

function databasesOf({ tokens }: Classified, current: string): string[] {
  const databases = [current];
  tokens.forEach((token, at) => {
    const before = tokens[at - 1]?.key ?? "";
    const startsTableName =
      tokens[at + 1]?.key === "." && /^(INTO|INSERT|REPLACE|UPDATE|FROM|JOIN|IGNORE|TABLE)$/.test(before);
    if (startsTableName && isName(token) && !/^(information|performance)_schema$/i.test(unquote(token)))
      databases.push(unquote(token));
  });
  return databases;
}
