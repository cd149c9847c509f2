/** The work of `migrate lint`: reads migration files and reports risky statements. It needs no server. */

import { MigrateError } from "../errors.ts";
import { parseCode } from "../migrations/code.ts";
import { isDownPath, type Migration } from "../migrations/folder.ts";
import { inspect } from "../migrations/reading/inspect.ts";
import { invalidFile, LARGEST_STATEMENT_READ, refuseDownLookalike, Script } from "../migrations/reading/script.ts";
import { is } from "../sql/classify.ts";
import { modeOf } from "../sql/mode.ts";
import { PLACEHOLDERS_AS_NAMES } from "../sql/variables/filler.ts";
import { Examiner } from "./examiner.ts";
import { DUPLICATE_VERSION, duplicateVersions } from "./rules/duplicate-version.ts";
import { BLOCKING_RULES, RULES, refuseUnknownRules, waivesBlocking } from "./rules/index.ts";

/** The one finding that no waiver lifts. */
export const INVALID_FILE = "invalid-file";

export interface Finding {
  rule: string;
  file: string;
  line: number;
  message: string;
}

/**
 * Reports on the chosen files. Those before them are read too, for the definitions of their columns. `tables` has the
 * only ones of those that matter, in lower case.
 */
export function lint(
  migrations: Migration[],
  isChosen: (migration: Migration) => boolean,
  tables?: Set<string>,
): Finding[] {
  const examiner = new Examiner(RULES);
  // Of two files with one version, a chosen one gets the finding.
  const duplicates = duplicateVersions(migrations.toSorted((a, b) => Number(isChosen(a)) - Number(isChosen(b))));
  return migrations.slice(0, migrations.findLastIndex(isChosen) + 1).flatMap((migration) => {
    const { findings, waived } = lintFile(migration, examiner, isChosen(migration) ? undefined : tables);
    if (!isChosen(migration)) return [];
    const message = waived.has(DUPLICATE_VERSION) ? undefined : duplicates.get(migration);
    return message ? [{ rule: DUPLICATE_VERSION, file: migration.path, line: 1, message }, ...findings] : findings;
  });
}

function lintFile(
  migration: Migration,
  examiner: Examiner,
  tables: Set<string> | undefined,
): { findings: Finding[]; waived: Set<string> } {
  const file = migration.path;
  const hits: (Finding & { stillHolds?: () => boolean })[] = [];
  const waived = new Set<string>();
  examiner.startFile();
  try {
    if (migration.nameProblem) throw invalidFile(file, 1, migration.nameProblem);
    if (migration.language === "code") parseCode(file);
    // A down file is not linted, since dropping things is its job.
    else if (!isDownPath(file)) {
      inspect(
        new Script(migration, "up", {
          mode: modeOf(),
          maxStatementSize: LARGEST_STATEMENT_READ,
          variables: PLACEHOLDERS_AS_NAMES,
        }),
        (statement) => {
          const { kind } = statement;
          if (tables && is(kind, "CREATE", "TABLE") && !tables.has(kind.targets[0]?.name.toLowerCase() ?? "")) return;
          refuseDownLookalike(file, statement);
          refuseUnknownRules(file, statement);
          for (const rule of statement.allowed) waived.add(rule);
          const alsoAllowed = waivesBlocking(statement.allowed) ? BLOCKING_RULES.map(({ name }) => name) : [];
          const allowed = [...statement.allowed, ...alsoAllowed];
          for (const hit of examiner.examine({ ...statement, allowed }))
            hits.push({ file, line: statement.line, ...hit });
        },
      );
    }
  } catch (error) {
    if (!(error instanceof MigrateError)) throw error;
    const message = error.message.startsWith(`${file}:`)
      ? error.message.slice(file.length).replace(/^:\d+: /, "")
      : error.message;
    hits.push({ rule: INVALID_FILE, file, line: Number(error.details.line ?? 1), message });
  }
  const findings = hits
    .filter(({ stillHolds }) => stillHolds?.() ?? true)
    .map(({ rule, line, message }) => ({ rule, file, line, message }));
  return { findings, waived };
}
