/** Applies rules to statements, going by the files alone. deploy/policy/ asks the live database instead. */

import { hazards } from "../analysis/hazards/hazards.ts";
import { KnownTables } from "../analysis/known-tables.ts";
import { Unfolder } from "../analysis/walk/unfolder.ts";
import type { ScriptStatement } from "../migrations/reading/script.ts";
import { type Classified, is } from "../sql/classify.ts";
import type { Mode } from "../sql/mode.ts";
import { spanOf } from "../sql/syntax/span.ts";
import type { ObjectName, Sql } from "../sql/text.ts";
import { LOSS_RULES } from "./rules/index.ts";
import type { Hit, Rule } from "./rules/rule.ts";

/** Takes statements in the order of running, since what a rule finds depends on the tables made before. */
export class Examiner {
  private readonly tables = new KnownTables();
  private unfolder = new Unfolder("");
  /** The names in this file's statements, and the tables and views that it makes; in lower case. */
  private file: { named: Set<string>; made: Set<string> } | undefined;
  /** Undefined after a file that showed no statement, such as code, which may have made any table. */
  private namedEarlier: Set<string> | undefined = new Set();

  constructor(private readonly rules: Rule[]) {}

  startFile(): void {
    this.tables.startFile();
    this.unfolder = new Unfolder("");
    if (this.file?.named.size === 0) this.namedEarlier = undefined;
    for (const name of this.file?.named ?? []) this.namedEarlier?.add(name);
    this.file = { named: new Set(), made: new Set() };
  }

  /** The hits that are not waived. */
  examine(statement: Pick<ScriptStatement, "kind" | "allowed" | "batch" | "online"> & Sql): (Hit & { rule: string })[] {
    const allowed = this.unfolder.waiversOf(statement);
    const rules = this.rules.filter(({ name }) => !allowed.includes(name));
    const hits: (Hit & { rule: string })[] = [];
    for (const { kind, sql, mode, gap, routine } of this.unfolder.unfoldWithinFile(statement)) {
      const subject = {
        statement: kind,
        sql,
        hazards: hazards(kind, mode, this.tables),
        isInBody: routine !== undefined,
        batched: statement.batch !== undefined,
        online: statement.online === true,
        isFirstMadeHere: this.isFirstMadeHere,
      };
      // Of a text with an unknown part, only a loss can be told, as in CONCAT('DROP TABLE ', @name).
      const found = rules
        .filter((rule) => !gap || LOSS_RULES.includes(rule))
        .flatMap((rule) => rule.check(subject, this.tables).map((hit) => ({ ...hit, rule: rule.name })));
      hits.push(...found.filter(({ message }) => !hits.some((earlier) => earlier.message === message)));
      if (gap) continue;
      this.observe(kind, mode);
    }
    return hits;
  }

  /** A file may drop a table if it exists, and then make it. That loses nothing if no earlier file can have made it. */
  private readonly isFirstMadeHere = (table: ObjectName): boolean =>
    this.namedEarlier?.has(nameOf(table)) === false && this.file?.made.has(nameOf(table)) === true;

  private observe(kind: Classified, mode: Mode): void {
    this.tables.observe(kind, mode);
    for (const name of spanOf(kind).names) this.file?.named.add(name);
    if (!kind.temporary && (is(kind, "CREATE", "TABLE") || is(kind, "CREATE", "VIEW")))
      this.file?.made.add(nameOf(kind.targets[0]));
  }
}

function nameOf(object: ObjectName | undefined): string {
  return object?.name.toLowerCase() ?? "";
}
