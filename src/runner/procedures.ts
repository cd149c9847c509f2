import type { Runnable } from "../checks/interceptor.ts";
import type { Connection } from "../database/connection.ts";
import { type Definition, reachable, readDefinitions } from "../database/definitions.ts";
import { assignmentsOf } from "../sql/assignments.ts";
import { innerStatements } from "../sql/blocks.ts";
import { type Classified, classifyTokens, headOf } from "../sql/classify.ts";
import { Kind } from "../sql/scanner.ts";
import { isUserVariable, namesIn, type Token, variableName } from "../sql/tokens.ts";
import { kindOf } from "./session-state.ts";

/** What procedures may leave in the connection that calls them. */
export interface ProcedureEffects {
  variables: string[];
  settings: string[];
  /** Whether each table is left standing, or dropped. */
  temporary: Map<string, boolean>;
  hasSecrets: boolean;
}

/** Reading these does not tell whether they were set: one runs by itself, and we change the other. */
const NOT_TO_FREEZE = /^(timestamp|lock_wait_timeout)$/;

/** Reads the bodies of the procedures that a file calls, since its own text does not show the state that they set. */
export class Procedures {
  private readonly definitions = new Map<string, Definition[]>();
  private readonly isSetting = new Map<string, boolean>();

  constructor(private readonly control: Connection) {}

  async effectsOf(statements: Runnable[], database: string): Promise<ProcedureEffects> {
    const known = this.definitions.get(database) ?? (await readDefinitions(this.control, database, "routines"));
    this.definitions.set(database, known);
    const called = reachable(
      known,
      statements.flatMap((statement) => kindOf(statement).tokens),
    );
    const settings: string[] = [];
    for (const name of new Set(called.flatMap(assignedNames))) if (await this.exists(name)) settings.push(name);
    const temporary = new Map<string, boolean>();
    followTemporary(known, statements.map(kindOf), temporary, new Set());
    const tokens = called.flatMap((routine) => routine.tokens);
    // In `'name'@'host'`, the host looks like a variable.
    const isVariable = (token: Token, at: number) =>
      isUserVariable(token) && !(tokens[at - 1]?.end === token.start && tokens[at - 1]?.kind !== Kind.Symbol);
    return {
      variables: tokens
        .filter(isVariable)
        .map(variableName)
        .filter((name) => name !== "" && name.length <= 64),
      settings,
      temporary,
      hasSecrets: /\bIDENTIFIED\b|\bPASSWORD\s+FOR\b/i.test(tokens.map(({ text }) => text).join(" ")),
    };
  }

  /** After a statement that may have defined one. */
  forget(): void {
    this.definitions.clear();
  }

  private async exists(name: string): Promise<boolean> {
    if (!this.isSetting.has(name) && /^\w+$/.test(name))
      this.isSetting.set(name, (await this.control.tryQuery(`SELECT @@session.${name}`)).length > 0);
    return this.isSetting.get(name) ?? false;
  }
}

/** What its SETs assign that may be a session's setting. */
function assignedNames({ tokens, parameters }: Definition): string[] {
  const locals = [...parameters, ...declaredIn(tokens)];
  return innerStatements(tokens)
    .flatMap(assignmentsOf)
    .filter(({ scope, name }) => scope === "session" && !locals.includes(name) && !NOT_TO_FREEZE.test(name))
    .flatMap(({ name }) => (name === "transaction" ? ["tx_isolation", "transaction_isolation"] : name));
}

/** Goes through the statements, and into the procedures that they call, in order. */
function followTemporary(
  known: Definition[],
  statements: Classified[],
  tables: Map<string, boolean>,
  entered: Set<Definition>,
): void {
  for (const kind of statements) {
    const head = headOf(kind);
    for (const { name } of kind.targets) {
      if (head === "CREATE" ? kind.temporary : head === "DROP" && kind.object === "TABLE")
        tables.set(name.toLowerCase(), head === "CREATE");
    }
    if (kind.effect !== "opaque") continue;
    const [callee] = head === "CALL" ? reachable(known, kind.tokens) : [];
    if (callee && entered.has(callee)) continue;
    const body = callee
      ? innerStatements(callee.tokens)
      : innerStatements(kind.tokens).filter((inner) => inner.length < kind.tokens.length);
    followTemporary(known, body.map(classifyTokens), tables, callee ? new Set([...entered, callee]) : entered);
  }
}

function declaredIn(tokens: Token[]): string[] {
  let isInDeclare = false;
  return namesIn(
    tokens.filter(({ key }) => {
      isInDeclare = key === "DECLARE" || (isInDeclare && key !== ";" && key !== "FOR");
      return isInDeclare;
    }),
  );
}
