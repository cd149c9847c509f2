/** Follows the texts that variables, `sql_mode` and prepared statements may hold while a file runs. */

import type { Mode } from "../mode.ts";
import { Kind } from "../splitting/scanner.ts";
import { assignmentsOf, systemVariable } from "../syntax/assignments.ts";
import {
  type PossibleText,
  possibleTexts,
  TEXT_KNOWN_LATER,
  UNKNOWN_TEXT,
  union,
} from "./possible-texts.ts";
import { findKeys, isName, isUserVariable, splitList, type Token, unquote, variableName } from "../tokens.ts";

/** Where a statement stands. */
export interface Scope {
  mode: Mode;
  database: string;
  /** How many routines are open around it. Each has its own local variables. */
  level: number;
}

export const SQL_MODE = "@@sql_mode";

export class Variables {
  /** By `@name`, `@@sql_mode`, `prepared name`, or the level and name of a local variable. */
  values = new Map<string, PossibleText[]>();

  constructor(private readonly initialMode: string) {
    this.values.set(SQL_MODE, [{ text: initialMode }]);
  }

  get(key: string): PossibleText[] {
    return this.values.get(key) ?? absent(key);
  }

  keyOf(name: Token, { level }: Scope): string {
    if (isUserVariable(name)) return `@${variableName(name)}`;
    return name.kind === Kind.Variable ? `@@${systemVariable(name).name}` : `${level} ${unquote(name).toLowerCase()}`;
  }

  textsOf(expression: Token[], scope: Scope): PossibleText[] {
    return possibleTexts(expression, scope.mode, (name) => {
      if (name.key === "DATABASE" || name.key === "SCHEMA")
        return scope.database ? [{ text: scope.database }] : UNKNOWN_TEXT;
      return /^@@global\.sql_mode$/i.test(name.text) ? [{ text: this.initialMode }] : this.get(this.keyOf(name, scope));
    });
  }

  /** After a branch, a variable may hold what any way through it left there. */
  merge(ways: Map<string, PossibleText[]>[]): void {
    const keys = new Set(ways.flatMap((way) => [...way.keys()]));
    this.values = new Map([...keys].map((key) => [key, union(...ways.map((way) => way.get(key) ?? absent(key)))]));
  }

  /** Those of the session that may hold more than one text, or an unknown one. */
  uncertain(): string[] {
    return [...this.values]
      .filter(([key, texts]) => key.startsWith("@") && (texts.length !== 1 || texts[0]?.gap))
      .map(([key]) => key);
  }

  /** Takes a statement, or a declaration in a routine. */
  observe(tokens: Token[], scope: Scope): void {
    const head = tokens[0]?.key;
    const assigned = [
      ...(head === "SET" ? this.setBy(tokens, scope) : []),
      ...(head === "DECLARE" ? this.declaredBy(tokens, scope) : []),
      ...(/^(SELECT|WITH|FETCH|\()$/.test(head ?? "") ? this.selectedBy(tokens, scope) : []),
    ];
    for (const [at, token] of tokens.entries()) {
      const isAssigned = tokens[at + 1]?.key === ":" && tokens[at + 2]?.key === "=";
      const isFilled = head === "LOAD" || (head === "GET" && tokens[at + 1]?.key === "=");
      if (!(isAssigned || isFilled) || !(isUserVariable(token) || isName(token))) continue;
      const value = isAssigned ? (splitList(untilFrom(tokens.slice(at + 3)))[0] ?? []) : [];
      assigned.unshift([this.keyOf(token, scope), this.textsOf(value, scope)]);
    }
    for (const [key, texts] of assigned) this.values.set(key, texts);
  }

  private setBy(tokens: Token[], scope: Scope): [string, PossibleText[]][] {
    return assignmentsOf(tokens).flatMap(({ scope: reach, name, value }): [string, PossibleText[]][] => {
      const local = `${scope.level} ${name}`;
      if (reach === "global") return [];
      if (reach === "user") return [[`@${name}`, this.textsOf(value, scope)]];
      if (name !== "sql_mode") return this.values.has(local) ? [[local, this.textsOf(value, scope)]] : [];
      return [[SQL_MODE, this.modesOf(value, scope)]];
    });
  }

  /** The value of `sql_mode = …`, which may be a bare word. */
  modesOf(value: Token[], scope: Scope): PossibleText[] {
    const [word, more] = value;
    if (more || !isName(word) || this.values.has(this.keyOf(word, scope))) return this.textsOf(value, scope);
    return [{ text: word.key === "DEFAULT" ? this.initialMode : unquote(word) }];
  }

  private declaredBy(tokens: Token[], scope: Scope): [string, PossibleText[]][] {
    if (findKeys(tokens, ["FOR"], 0) >= 0) return [];
    const at = findKeys(tokens, ["DEFAULT"], 0);
    const texts = at < 0 ? [{ text: null }] : this.textsOf(tokens.slice(at + 1), scope);
    return splitList(tokens.slice(1, at < 0 ? undefined : at)).map(([name]) => [
      this.keyOf(name as Token, scope),
      texts,
    ]);
  }

  private selectedBy(tokens: Token[], scope: Scope): [string, PossibleText[]][] {
    const into = findKeys(tokens, ["INTO"]);
    if (into < 0) return [];
    const isPlain = tokens[0]?.key === "SELECT" && findKeys(tokens, ["UNION"], 0) < 0;
    const columns = isPlain ? splitList(untilFrom(tokens.slice(1, into))) : [];
    return splitList(untilFrom(tokens.slice(into + 1))).map(([name], at) => {
      const key = this.keyOf(name as Token, scope);
      // A query that finds no row leaves the variable as it was.
      const before = findKeys(tokens, ["FROM"], 0) < 0 ? [] : (this.values.get(key) ?? []);
      return [key, union(this.textsOf(columns[at] ?? [], scope), before)];
    });
  }
}

function absent(key: string): PossibleText[] {
  return /^@(?!@)/.test(key) ? TEXT_KNOWN_LATER : UNKNOWN_TEXT;
}

function untilFrom(tokens: Token[]): Token[] {
  const end = findKeys(tokens, ["FROM"], tokens[0]?.depth);
  return end < 0 ? tokens : tokens.slice(0, end);
}
