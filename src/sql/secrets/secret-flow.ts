/**
 * Follows a password through user variables and prepared statements.
 * `SET @p = 'x'` looks harmless by itself; only a later statement shows what the value is for.
 */

import type { Classified } from "../classify.ts";
import type { Statement } from "../statement.ts";
import { assignmentsIn, dynamicSqlIn } from "../syntax/session/statements.ts";
import { userVariablesIn } from "../syntax/session/variable-uses.ts";
import { mentionsPassword } from "./redact.ts";

type Numbered = Statement & { number: number; kind: Classified };

/** What one statement does with variables. A prepared statement counts as a variable that holds its text. */
interface Flow {
  number: number;
  reads: string[];
  writes: string[];
  /** It surely replaces what it writes, so an earlier value ends here. */
  replaces: boolean;
  /** It spells out a password's syntax, or reads a variable that does. */
  isAboutPassword: boolean;
}

/** The numbers of the statements whose literals may end up in a password. */
export function statementsFeedingPasswords(statements: Iterable<Numbered>): Set<number> {
  const flows: Flow[] = [];
  const holdSyntax = new Set<string>();
  for (const statement of statements) {
    const flow = flowOf(statement);
    if (!flow) continue;
    flow.isAboutPassword ||= flow.reads.some((name) => holdSyntax.has(name));
    for (const name of flow.writes) {
      if (flow.isAboutPassword) holdSyntax.add(name);
      else if (flow.replaces) holdSyntax.delete(name);
    }
    flows.push(flow);
  }
  const feeding = new Set<number>();
  const needed = new Set<string>();
  for (const { number, reads, writes, replaces, isAboutPassword } of flows.reverse()) {
    if (!isAboutPassword && !writes.some((name) => needed.has(name))) continue;
    feeding.add(number);
    if (replaces) for (const name of writes) needed.delete(name);
    for (const name of reads) needed.add(name);
  }
  return feeding;
}

function flowOf({ number, kind, variables, bytes }: Numbered): Flow | undefined {
  const dynamic = dynamicSqlIn(kind);
  if (variables.length === 0 && !dynamic) return undefined;
  const flow = { number, replaces: true, isAboutPassword: mentionsPassword(bytes.toString("latin1")) };
  const prepared = `prepared ${dynamic?.name}`;
  if (dynamic?.action === "prepare") return { ...flow, reads: variables, writes: [prepared] };
  if (dynamic) return { ...flow, reads: [...variables, prepared], writes: [] };
  const assignments = assignmentsIn(kind).filter(({ scope }) => scope === "user");
  // SELECT … INTO, `:=` and CALL may write any variable that they name.
  if (assignments.length === 0) return { ...flow, reads: variables, writes: variables, replaces: false };
  const reads = assignments.flatMap(({ value }) => userVariablesIn(value));
  return { ...flow, reads, writes: assignments.map(({ name }) => name) };
}
