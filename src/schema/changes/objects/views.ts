/** The statements for views. The model lists a view after those that it reads, and they are made in that order. */

import { applyEdits, type Edit } from "../../../sql/text.ts";
import { tokenize } from "../../../sql/tokens.ts";
import { isSameObject } from "../../compare.ts";
import { sqlOfObject, type View } from "../../model/schema-object.ts";
import { defining, dropping, orReplace } from "./statements.ts";
import { hasName, noStages, type Stages, type Transition } from "./transition.ts";

const LONGEST_LINE = 100;
const CLAUSE = /^(SELECT|FROM|WHERE|GROUP|HAVING|WINDOW|ORDER|LIMIT|UNION|EXCEPT|INTERSECT)$/;
const JOIN = /^(LEFT|RIGHT|JOIN|STRAIGHT_JOIN)$/;

export function viewChanges(transition: Transition): Stages {
  const stages = noStages();
  const { pairs, dropped } = transition.match((object) => object.type === "VIEW");
  for (const view of dropped.toReversed())
    stages[hasName(transition.to, view.name) ? "first" : "last"].push(dropping(view));
  for (const { old, wanted } of pairs) {
    if (old && isSameObject(old, wanted)) continue;
    const head = wanted.sql.slice(0, wanted.sql.lastIndexOf(wanted.query)).trimEnd();
    const sql = `${head}\n${laidOut(wanted)}`;
    stages[transition.stageOf(old, wanted)].push(defining(wanted, old ? orReplace(sql) : sql, old));
  }
  return stages;
}

/** The server prints a query on one line. A long one gets a line for each column, clause and join. */
function laidOut({ query, settings }: View): string {
  if (query.length <= LONGEST_LINE) return query;
  const sql = sqlOfObject({ sql: query, settings });
  const tokens = tokenize(sql);
  let clause = "";
  const breaks = tokens.flatMap(({ key, depth, start }, at): Edit | [] => {
    const before = tokens[at - 1];
    const startsClause = depth === 0 && CLAUSE.test(key);
    if (startsClause) clause = key;
    const startsColumn = depth === 0 && clause === "SELECT" && before?.key === ",";
    const isCall = key !== "JOIN" && tokens[at + 1]?.key === "(";
    const startsJoin = clause === "FROM" && JOIN.test(key) && !isCall && !JOIN.test(before?.key ?? "");
    if (!before || !(startsClause || startsColumn || startsJoin)) return [];
    // A comment may stand in the gap.
    if (sql.bytes.toString("utf8", before.end, start).trim() !== "") return [];
    return { start: before.end, end: start, text: startsClause ? "\n" : "\n  " };
  });
  return applyEdits(sql.bytes, breaks).toString();
}
