/**
 * Lets a routine's dynamic SQL run in the scratch database. Its text exists only inside the server, so the check is put
 * into the routine. It goes by patterns, and is therefore much stricter than `Confinement`: a word that could lead
 * outside is enough for a refusal, even in a string or a comment.
 */

import type { Classified } from "../../sql/classify.ts";
import { literal, quoteName } from "../../sql/quote.ts";
import { statementsIn } from "../../sql/syntax/programs/program-nodes.ts";
import { dynamicSqlIn } from "../../sql/syntax/session/statements.ts";
import type { Edit } from "../../sql/text.ts";
import type { DatabaseNames } from "./catalog-reads.ts";
import { REMOTE_ENGINE_NAMES } from "./escapes.ts";

/** A refused text is replaced by a read of this table. There is none, so the error names it. */
export const REFUSED = "migrate_refused_dynamic_sql";

const LOCAL_KINDS = String.raw`(?i)^\s*((ALTER|CREATE|DROP|RENAME)\s+((UNIQUE|FULLTEXT|SPATIAL|TEMPORARY|OR\s+REPLACE)\s+)*(TABLE|INDEX|VIEW)\b|(SELECT|DO|INSERT|REPLACE|UPDATE|DELETE|TRUNCATE)\b|SET\s+@\w+\s*:?=[^,]*$)`;
const LEADS_OUTSIDE = `OUTFILE|DUMPFILE|DIRECTORY|TABLESPACE|CONNECTION|${REMOTE_ENGINE_NAMES}`;

export class DynamicGate {
  private count = 0;

  constructor(
    private readonly names: DatabaseNames,
    /** The server's databases, as far as they are known by now. */
    private readonly databases: Set<string>,
    private readonly loadableFunctions: string[],
  ) {}

  /** Wraps each PREPARE and EXECUTE IMMEDIATE inside the statement in a block that checks its text first. */
  edits(statement: Classified): Edit[] {
    return statementsIn(statement).flatMap(({ kind, span }) => {
      const { name, source } = dynamicSqlIn(kind) ?? {};
      if (!source?.end) return [];
      // The number makes each edit's text unique, by which it is taken out again when the routine is compared.
      const [text, checked] = [`@migrate_text_${++this.count}`, `@migrate_checked_${this.count}`];
      const run = name === undefined ? "EXECUTE IMMEDIATE" : `PREPARE ${quoteName(name)} FROM`;
      const check = ` USING utf8mb4); SET ${checked} = ${this.checkOf(text)}; ${run} ${checked}`;
      return [
        { start: span.start, end: source.start, text: `BEGIN SET ${text} = CONVERT(` },
        { start: source.end, end: source.end, text: check },
        { start: span.end, end: span.end, text: `; SET ${checked} = NULL; END` },
      ];
    });
  }

  /** An expression that gives the text for the scratch database, or the refusal. */
  private checkOf(text: string): string {
    const { real, scratch } = this.names;
    const name = real.replace(/\W/gu, exactly);
    const replaced = (subject: string, pattern: string, by: string) =>
      `REGEXP_REPLACE(${subject}, ${literal(pattern)}, ${literal(by)})`;
    const requalified = replaced(
      text,
      String.raw`(?-i)(?<![\w$.'"\x60-])\x60?${name}\x60?\.`,
      `${quoteName(scratch)}.`,
    );
    const moved = replaced(requalified, String.raw`(?i)_schema\s*=\s*['"](?-i)${name}['"]`, `_schema = '${scratch}'`);
    const others = [real, ...this.databases].filter((name) => name !== scratch && name !== "information_schema");
    const words = [LEADS_OUTSIDE, ...this.loadableFunctions.map(loosely)].join("|");
    // A comment may stand between a database's name and its dot, and a versioned one may glue digits to a word.
    const forbidden = String.raw`(?is)/\*M?!|(?<![a-z_])(${words})\b|(?<![a-z_])(${others.map(loosely).join("|")})[\x60"\]]?[^!-~]*(\.|/\*|--|#)`;
    const isLocal = `${moved} REGEXP ${literal(LOCAL_KINDS)} AND ${moved} NOT REGEXP ${literal(forbidden)}`;
    return `IF(${isLocal}, ${moved}, 'SELECT 1 FROM ${REFUSED}')`;
  }
}

function exactly(character: string): string {
  return `\\x{${character.codePointAt(0)?.toString(16)}}`;
}

/** Matches the name however its odd characters are quoted or encoded. */
function loosely(name: string): string {
  return name.replace(/\W/gu, (odd) => (odd > "~" ? "[^ -~]{1,4}" : "[^a-z0-9]{1,4}"));
}
