/**
 * Sees the DDL that a procedure or an anonymous block really runs. Each such statement is wrapped in a block that tries
 * the methods in turn, as a rehearsal does for a file's own statements, and notes the outcome in a user variable.
 */

import type { Connection } from "../server/connection.ts";
import { type Classified, classify } from "../sql/classify.ts";
import type { BodyStatement } from "../sql/syntax/programs/body.ts";
import { withoutComments } from "../sql/syntax/programs/comparable.ts";
import { statementsIn } from "../sql/syntax/programs/program-nodes.ts";
import { renamedTables } from "../sql/syntax/tables/questions.ts";
import { applyEdits, type Edit, type Sql } from "../sql/text.ts";
import { emptiedTables } from "./real-rows.ts";
import { stateSql, type TableState } from "./table-state.ts";
import { type Attempt, type Observation, type TableWork, tablesWorkedOn } from "./table-work.ts";

/** A statement of stored code that is traced. */
export interface Site {
  sql: Sql;
  kind: Classified;
  /** Undefined in an anonymous block. */
  procedure: string | undefined;
  work: TableWork[];
}

/** One successful run of a site. It has an observation for each piece of work. */
export interface Visit {
  site: Site;
  observations: Observation[];
  ms: number;
}

type Note = [event: "start" | "end" | "failed" | "accepted" | keyof TableState, index: number, value: unknown];

const NOTES = "@migrate_trace";
const NOW = "UNIX_TIMESTAMP(SYSDATE(6)) * 1000";
const UNKNOWN: TableState = { engine: "", partitioning: null, hasRows: null };

/** Renames and drops are traced too, to know which table a later statement meets. */
export function needsTrace(statements: BodyStatement[]): boolean {
  return statements.some(({ kind }) => isTraced(kind));
}

export class Trace {
  private readonly sites: Site[] = [];

  constructor(private readonly workOf: (statement: Sql) => TableWork[]) {}

  /** The text of a CREATE PROCEDURE or a block, with its statements traced. */
  traced(code: Sql, procedure?: string): { text: Buffer; sites: Site[] } {
    const first = this.sites.length;
    const plain = withoutComments(code);
    const edits = statementsIn(classify(plain)).flatMap(({ span: { start, end } }): Edit[] => {
      const sql = { ...plain, bytes: plain.bytes.subarray(start, end) };
      const kind = classify(sql);
      if (!isTraced(kind)) return [];
      const site = { sql, kind, procedure, work: this.workOf(sql) };
      return [{ start, end, text: blockFor(site, this.sites.push(site) - 1) }];
    });
    return { text: applyEdits(plain.bytes, edits), sites: this.sites.slice(first) };
  }

  /** What has run on this connection, in order. */
  async collect(session: Connection): Promise<Visit[]> {
    const [read] = await session.results(`SELECT ${NOTES} LIMIT 1`, `SET ${NOTES} = NULL`);
    const notes: Note[] = JSON.parse(`[${read?.rows[0]?.[0] ?? ""}]`);
    const visits: Visit[] = [];
    let startedAt = 0;
    for (const [event, index, value] of notes) {
      const visit = visits.at(-1);
      const observation = visit?.observations[index];
      if (event === "start") {
        const site = this.sites[index] as Site;
        visits.push({
          site,
          observations: site.work.map(() => ({ state: { ...UNKNOWN }, accepted: undefined })),
          ms: 0,
        });
        startedAt = Number(value);
      } else if (event === "failed") visits.pop();
      else if (event === "end") (visit as Visit).ms = Number(value) - startedAt;
      else if (!observation) continue;
      else if (event === "accepted") observation.accepted = visit?.site.work[index]?.attempts[Number(value)];
      else if (event === "hasRows") observation.state.hasRows = value === 1;
      else observation.state[event] = value as string | null;
    }
    return visits;
  }
}

function isTraced(kind: Classified): boolean {
  return (
    kind.effect !== "write" &&
    [tablesWorkedOn, renamedTables, emptiedTables].some((tablesOf) => tablesOf(kind).length > 0)
  );
}

/**
 * Errors of the tries are swallowed. If the statement as written fails too, it runs once more outside our handlers, so
 * that its error reaches the code's own.
 */
function blockFor({ sql, work }: Site, number: number): string {
  const finish = `${note("end", 0, NOW)} LEAVE migrate_site;`;
  const tries = (attempts: Attempt[], index: number, then: string) =>
    attempts.map(({ text }, at) => quietly(`${dynamic(text, sql)} ${note("accepted", index, at)} ${then}`)).join(" ");
  const steps = work.map(({ table, attempts, areTrialsOnly }, index) => {
    const state = Object.entries(stateSql(table)).map(([field, value]) => note(field as Note[0], index, value));
    const asked = areTrialsOnly
      ? `migrate_work: BEGIN ${tries(attempts, index, "LEAVE migrate_work;")} END;`
      : tries(attempts, index, finish);
    return `${quietly(state.join(" "))} ${asked}`;
  });
  const asWritten = `${quietly(`${sql.bytes}; ${finish}`)} ${note("failed", 0, 0)} ${sql.bytes};`;
  return `migrate_site: BEGIN ${note("start", number, NOW)} ${steps.join(" ")} ${asWritten} END`;
}

function note(event: Note[0], index: number, value: string | number): string {
  return `SET ${NOTES} = CONCAT_WS(',', ${NOTES}, CONVERT(JSON_ARRAY('${event}', ${index}, ${value}) USING ascii));`;
}

function quietly(statements: string): string {
  return `BEGIN DECLARE EXIT HANDLER FOR SQLEXCEPTION BEGIN END; ${statements} END;`;
}

/** A try can be a syntax error, which must not keep the whole procedure from being made. */
function dynamic(text: Buffer, { mode }: Sql): string {
  const escaped = (mode.backslashEscapes ? `${text}`.replaceAll("\\", "\\\\") : `${text}`).replaceAll("'", "''");
  return `PREPARE migrate_try FROM '${escaped}'; EXECUTE migrate_try;`;
}
