/** Follows the settings of a file's connection that decide whether an ALTER copies its table. */

import { Kind } from "../../sql/splitting/scanner.ts";
import { assignmentsOf, systemVariable } from "../../sql/syntax/assignments.ts";
import { findKeys, isUserVariable, type Token, unquote, variableName } from "../../sql/tokens.ts";

/** Never changed in place. A value that cannot be known counts as the server's default. */
export class AlterSettings {
  /** User variables are here too, under `@name`, since files save settings in them. */
  constructor(private readonly values: ReadonlyMap<string, string | undefined> = new Map()) {}

  get checksForeignKeys(): boolean {
    return !/^(0|OFF|FALSE)$/.test(this.values.get("foreign_key_checks") ?? "");
  }

  get isStrict(): boolean {
    return /STRICT_|TRADITIONAL|^DEFAULT$/.test(this.values.get("sql_mode") ?? "DEFAULT");
  }

  get copiesAlways(): boolean {
    return ["old_alter_table", "alter_algorithm"].some((name) =>
      /^(1|ON|TRUE|COPY)$/.test(this.values.get(name) ?? ""),
    );
  }

  /** The settings after a statement. */
  after(tokens: Token[]): AlterSettings {
    const assignments = assignmentsOf(tokens).filter(({ scope }) => scope !== "global");
    if (assignments.length === 0) return this;
    const values = new Map(this.values);
    for (const { scope, name, value } of assignments)
      values.set(scope === "user" ? `@${name}` : name, this.read(value));
    return new AlterSettings(values);
  }

  /** The settings while a statement runs, which `SET STATEMENT … FOR` may change. */
  during(tokens: Token[]): AlterSettings {
    if (tokens[1]?.key !== "STATEMENT") return this;
    return this.after(tokens.slice(0, findKeys(tokens, ["FOR"], 0)).toSpliced(1, 1));
  }

  private read([token, more]: Token[]): string | undefined {
    if (!token || more) return undefined;
    if (isUserVariable(token)) return this.values.get(`@${variableName(token)}`);
    if (token.kind !== Kind.Variable) return unquote(token).toUpperCase();
    const { scope, name } = systemVariable(token);
    return scope === "session" ? this.values.get(name) : undefined;
  }
}
