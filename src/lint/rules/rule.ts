/** What a lint rule is given, and what it returns. */

import type { Hazard, HazardOf } from "../../analysis/hazards/hazard.ts";
import type { KnownTables } from "../../analysis/known-tables.ts";
import type { Classified } from "../../sql/classify.ts";
import type { ObjectName, Sql } from "../../sql/text.ts";

/** One simple statement that may run. */
export interface Subject {
  statement: Classified;
  /** The statement of the file, or the dynamic SQL, that it is or stands in. */
  sql: Sql;
  hazards: Hazard[];
  /** It stands under `-- migrate:batch`. */
  batched: boolean;
  /** It stands under `-- migrate:online`. */
  online: boolean;
  /** It stands in a block or a routine, where no directive reaches it. */
  isInBody: boolean;
  /** At the end of the file: whether the file makes this table, and no earlier one knew it. */
  isFirstMadeHere: (table: ObjectName) => boolean;
}

export interface Hit {
  /** Why it hurts, and the safe way instead. */
  message: string;
  /** Asked at the end of the file, since a later statement may put things right. */
  stillHolds?: () => boolean;
}

export interface Rule {
  name: string;
  check(subject: Subject, tables: KnownTables): Hit[];
}

/** The rule that reports the hazards of one type. `word` gives false for one that needs no finding. */
export function ruleFor<Type extends Hazard["type"]>(
  name: Type,
  word: (hazard: HazardOf<Type>, subject: Subject) => string | Hit | false,
): Rule {
  return {
    name,
    check: (subject) =>
      subject.hazards.flatMap((hazard) => {
        const hit = hazard.type === name && word(hazard as HazardOf<Type>, subject);
        return typeof hit === "string" ? { message: hit } : hit || [];
      }),
  };
}
