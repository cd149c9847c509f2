/** The statements for scheduled events. One that stays is altered, and keeps its rhythm unless its schedule changes. */

import { quoteName } from "../../../sql/quote.ts";
import { isSameCode } from "../../../sql/syntax/programs/same-code.ts";
import { type ScheduledEvent, sqlOfObject } from "../../model/schema-object.ts";
import { defining, dropping } from "./statements.ts";
import { noStages, type Stages, type Transition } from "./transition.ts";

export function eventChanges(transition: Transition): Stages {
  const stages = noStages();
  const { pairs, dropped } = transition.match((object) => object.type === "EVENT");
  stages.first.push(...dropped.map(dropping));
  for (const { old, wanted } of pairs) {
    const datesCount = transition.circumstances.datedEvents?.has(wanted.name) ?? true;
    const notes =
      wanted.starts && !datesCount
        ? [`check the dates of ${wanted.name}: they may follow from the time when this was written.`]
        : [];
    // RENAME TO refuses a name that differs only in case, and a new schedule keeps the old one's end.
    if (old?.name !== wanted.name || (old.ends && !wanted.ends)) {
      const steps = [...(old ? [dropping(old)] : []), defining(wanted, wanted.sql, old, notes)];
      stages[transition.stageOf(old, wanted)].push(...steps);
      continue;
    }
    const clauses = changedClauses(old, wanted, datesCount);
    if (clauses.length === 0) continue;
    const sql = [`ALTER EVENT ${quoteName(wanted.name)}`, ...clauses].join("\n  ");
    stages[transition.stageOf(old, wanted)].push(
      defining(wanted, sql, old, clauses[0]?.startsWith("ON SCHEDULE") ? notes : []),
    );
  }
  return stages;
}

function changedClauses(old: ScheduledEvent, wanted: ScheduledEvent, datesCount: boolean): string[] {
  const bodyOf = ({ body, settings }: ScheduledEvent) => sqlOfObject({ sql: body, settings });
  const isRescheduled = datesCount
    ? scheduleOf(old) !== scheduleOf(wanted)
    : old.every !== wanted.every || !old.ends !== !wanted.ends;
  return [
    isRescheduled && `ON SCHEDULE ${scheduleOf(wanted)}`,
    old.isPreserved !== wanted.isPreserved && `ON COMPLETION ${wanted.isPreserved ? "" : "NOT "}PRESERVE`,
    old.status !== wanted.status && wanted.status,
    old.comment !== wanted.comment && `COMMENT ${wanted.comment ?? "''"}`,
    !isSameCode(bodyOf(old), bodyOf(wanted)) && `DO ${wanted.body}`,
  ].filter((clause) => clause !== false);
}

function scheduleOf({ every, starts, ends }: ScheduledEvent): string {
  if (every === undefined) return `AT '${starts}'`;
  return `EVERY ${every}${starts ? ` STARTS '${starts}'` : ""}${ends ? ` ENDS '${ends}'` : ""}`;
}
