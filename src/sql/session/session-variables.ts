/**
 * Follows the texts that variables, `sql_mode` and prepared statements may hold while a file runs. It takes every branch,
 * so it serves checks. To act on a value, use `KnownVariables`.
 */
import type { Mode } from "../mode.ts";
import { Kind } from "../splitting/scanner.ts";
import { type Assignment, type VariableName, variableOf } from "../syntax/session/set.ts";
import { assignmentsIn, declarationIn } from "../syntax/session/statements.ts";
import { inlineAssignmentsIn } from "../syntax/session/variable-uses.ts";
import type { Code, Span } from "../syntax/span.ts";
import { isName, type Token } from "../tokens.ts";
import { type PossibleText, possibleTexts, TEXT_KNOWN_LATER, UNKNOWN_TEXT, union } from "./possible-texts.ts";

/** Where a statement stands. */
export interface VariableScope {
  mode: Mode;
  database: string;
  /** How many routines are open around it. Each has its own local variables. */
  level: number;
}

export const SQL_MODE = "@@sql_mode";

type NewValue = [key: string, texts: PossibleText[]];

export class SessionVariables {
  /** By `@name`, `@@sql_mode`, `prepared name`, or the level and name of a local variable. */
  values = new Map<string, PossibleText[]>();

  constructor(private readonly initialMode: string) {
    this.values.set(SQL_MODE, [{ text: initialMode }]);
  }

  get(key: string): PossibleText[] {
    return this.values.get(key) ?? absent(key);
  }

  /** For the argument that an OUT parameter writes to. */
  setArgument({ tokens: [name] }: Span, texts: PossibleText[], scope: VariableScope): void {
    if (name) this.values.set(keyOfToken(name, scope), texts);
  }

  textsOf(expression: Span, scope: VariableScope): PossibleText[] {
    return possibleTexts(expression.tokens, scope.mode, (name) => {
      if (name.key === "DATABASE" || name.key === "SCHEMA")
        return scope.database ? [{ text: scope.database }] : UNKNOWN_TEXT;
      return /^@@global\.sql_mode$/i.test(name.text) ? [{ text: this.initialMode }] : this.get(keyOfToken(name, scope));
    });
  }

  /** The value of `sql_mode = …`, which may be a bare word. */
  modesOf({ value, literal, isDefault }: Assignment, scope: VariableScope): PossibleText[] {
    const [word] = value.tokens;
    if (literal === undefined || !isName(word) || this.values.has(keyOfToken(word, scope)))
      return this.textsOf(value, scope);
    return [{ text: isDefault ? this.initialMode : literal }];
  }

  /** After a branching statement, a variable may hold what any of its branches left there. */
  merge(branches: Map<string, PossibleText[]>[]): void {
    const keys = new Set(branches.flatMap((branch) => [...branch.keys()]));
    this.values = new Map(
      [...keys].map((key) => [key, union(...branches.map((branch) => branch.get(key) ?? absent(key)))]),
    );
  }

  /** Those of the session that may hold more than one text, or an unknown one. */
  uncertain(): string[] {
    return [...this.values]
      .filter(([key, texts]) => key.startsWith("@") && (texts.length !== 1 || texts[0]?.gap))
      .map(([key]) => key);
  }

  /** Takes a statement, or a declaration in a routine. Every value is worked out before any is assigned. */
  observe(statement: Code, scope: VariableScope): void {
    const inline = inlineAssignmentsIn(statement);
    const newValueOf = (assignment: (typeof inline)[number]): NewValue => {
      const key = keyOf(assignment, scope);
      const texts = this.textsOf(assignment.value, scope);
      return [key, assignment.mayKeepValue ? union(texts, this.values.get(key) ?? []) : texts];
    };
    const { names = [], value } = declarationIn(statement) ?? {};
    const declared = value ? this.textsOf(value, scope) : [{ text: null }];
    const newValues = [
      // Of two nested `:=`, the outer one comes first in the text and assigns last.
      ...inline
        .filter(({ by }) => by !== "INTO")
        .reverse()
        .map(newValueOf),
      ...assignmentsIn(statement).flatMap((assignment) => this.setBy(assignment, scope)),
      ...names.map((name): NewValue => [`${scope.level} ${name}`, declared]),
      ...inline.filter(({ by }) => by === "INTO").map(newValueOf),
    ];
    for (const [key, texts] of newValues) this.values.set(key, texts);
  }

  private setBy(assignment: Assignment, scope: VariableScope): NewValue[] {
    if (assignment.scope === "global") return [];
    if (assignment.scope === "session" && assignment.name === "sql_mode")
      return [[SQL_MODE, this.modesOf(assignment, scope)]];
    const key = keyOf(assignment, scope);
    return assignment.scope === "user" || this.values.has(key) ? [[key, this.textsOf(assignment.value, scope)]] : [];
  }
}

function keyOf({ scope, name }: VariableName, { level }: VariableScope): string {
  return scope === "user" ? `@${name}` : `${level} ${name}`;
}

function keyOfToken(token: Token, scope: VariableScope): string {
  const variable = variableOf(token);
  return token.kind === Kind.Variable && variable.scope !== "user" ? `@@${variable.name}` : keyOf(variable, scope);
}

function absent(key: string): PossibleText[] {
  return /^@(?!@)/.test(key) ? TEXT_KNOWN_LATER : UNKNOWN_TEXT;
}
