/** The statements for views. The model lists a view after those that it reads, and they are made in that order. */

import { laidOut } from "../../../sql/syntax/programs/printed-definitions.ts";
import { isSameObject } from "../../compare.ts";
import { sqlOfObject } from "../../model/schema-object.ts";
import { defining, dropping, orReplace } from "./statements.ts";
import { hasName, noStages, type Stages, type Transition } from "./transition.ts";

const LONGEST_LINE = 100;

export function viewChanges(transition: Transition): Stages {
  const stages = noStages();
  const { pairs, dropped } = transition.match((object) => object.type === "VIEW");
  for (const view of dropped.toReversed())
    stages[hasName(transition.to, view.name) ? "first" : "last"].push(dropping(view));
  for (const { old, wanted } of pairs) {
    if (old && isSameObject(old, wanted)) continue;
    const head = wanted.sql.slice(0, wanted.sql.lastIndexOf(wanted.query)).trimEnd();
    // The server prints a query on one line.
    const query =
      wanted.query.length <= LONGEST_LINE ? wanted.query : laidOut(sqlOfObject({ ...wanted, sql: wanted.query }));
    const sql = `${head}\n${query}`;
    stages[transition.stageOf(old, wanted)].push(defining(wanted, old ? orReplace(sql) : sql, old));
  }
  return stages;
}
