/** The statements for functions, procedures and packages. */

import { quoteName } from "../../../sql/quote.ts";
import { isSameCode } from "../../../sql/syntax/programs/same-code.ts";
import { isSameObject } from "../../compare.ts";
import { type Routine, type SchemaObject, sqlOfObject } from "../../model/schema-object.ts";
import type { Change } from "../change.ts";
import { defining, dropping, orReplace } from "./statements.ts";
import { noStages, type Stages, type Transition } from "./transition.ts";

export function routineChanges(transition: Transition): Stages {
  const stages = noStages();
  const { pairs, dropped } = transition.match(isRoutine);
  // The body of a package goes with it, whether that is dropped or replaced.
  const replacedPackages = new Set<string>();
  for (const { old, wanted } of pairs) {
    const hasLostBody = wanted.type === "PACKAGE BODY" && replacedPackages.has(wanted.name);
    if (old && !hasLostBody && isSameObject(old, wanted)) continue;
    if (wanted.type === "PACKAGE") replacedPackages.add(wanted.name);
    const stage = wanted.type.startsWith("PACKAGE") ? "afterTables" : transition.stageOf(old, wanted);
    stages[stage].push(...(old ? changed(old, wanted, transition) : [defining(wanted, wanted.sql)]));
  }
  const left = dropped.filter(({ type, name }) => type !== "PACKAGE BODY" || !replacedPackages.has(name));
  stages.last.push(...left.toReversed().map(dropping));
  return stages;
}

function isRoutine(object: SchemaObject): object is Routine {
  return "characteristics" in object;
}

function changed(old: Routine, wanted: Routine, { circumstances }: Transition): Change[] {
  const { type, name, characteristics } = wanted;
  const codeOf = ({ code, settings }: Routine) => sqlOfObject({ sql: code, settings });
  const had = Object.values(old.characteristics);
  const clauses = Object.values(characteristics).filter((clause) => !had.includes(clause));
  const canAlter =
    !type.startsWith("PACKAGE") && (circumstances.capabilities.clearsRoutineComment || !clauses.includes("COMMENT ''"));
  // ALTER keeps the definer and the grants.
  if (canAlter && old.name === name && isSameCode(codeOf(old), codeOf(wanted)))
    return [{ sql: `ALTER ${type} ${quoteName(name)} ${clauses.join(" ")}`, object: { type, name } }];
  if (circumstances.capabilities.replacesStoredCode) return [defining(wanted, orReplace(wanted.sql), old)];
  const gap = `calls of ${name} fail until it is made again, and what was granted on it must be granted again.`;
  // With the same settings, nothing stands between the two statements.
  return [{ ...dropping(old), settings: { ...wanted.settings }, notes: [gap] }, defining(wanted, wanted.sql, old)];
}
