import type { Runnable } from "../checks/interceptor.ts";
import type { Connection } from "../database/connection.ts";
import { type Definition, reachable, readDefinitions } from "../database/definitions.ts";
import { assignmentsOf } from "../sql/assignments.ts";
import { innerStatements } from "../sql/blocks.ts";
import { classifyTokens, headOf } from "../sql/classify.ts";
import { mentionsPassword } from "../sql/redact.ts";
import { isUserVariable, namesIn, type Token, variableName } from "../sql/tokens.ts";
import { kindOf } from "./session-state.ts";

/** What procedures may leave in the connection that calls them. */
export interface ProcedureEffects {
  variables: string[];
  settings: string[];
  temporary: string[];
  hasSecrets: boolean;
}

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
    const temporary = new Set<string>();
    const settings: string[] = [];
    for (const { tokens, parameters } of called) {
      const body = innerStatements(tokens).map(classifyTokens);
      const locals = [...parameters, ...declaredIn(tokens)];
      for (const kind of body) {
        for (const { scope, name } of assignmentsOf(kind.tokens))
          if (scope === "session" && !locals.includes(name) && (await this.exists(name))) settings.push(name);
        for (const { name } of kind.targets) {
          if (kind.temporary && headOf(kind) === "CREATE") temporary.add(name.toLowerCase());
          else if (headOf(kind) === "DROP") temporary.delete(name.toLowerCase());
        }
      }
    }
    const tokens = called.flatMap((routine) => routine.tokens);
    return {
      variables: tokens
        .filter(isUserVariable)
        .map(variableName)
        .filter((name) => name.length <= 64),
      settings,
      temporary: [...temporary],
      hasSecrets: mentionsPassword(tokens.map(({ text }) => text).join(" ")),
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

function declaredIn(tokens: Token[]): string[] {
  let isInDeclare = false;
  return namesIn(
    tokens.filter(({ key }) => {
      isInDeclare = key === "DECLARE" || (isInDeclare && key !== ";" && key !== "FOR");
      return isInDeclare;
    }),
  );
}
