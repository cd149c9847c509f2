/** Follows the settings of a file's connection that decide whether an ALTER copies its table. */

import type { Assignment, VariableName } from "../../sql/syntax/session/set.ts";
import { soleVariableOf } from "../../sql/syntax/session/variable-uses.ts";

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

  with(all: Assignment[]): AlterSettings {
    const assignments = all.filter(({ scope }) => scope !== "global");
    if (assignments.length === 0) return this;
    const values = new Map(this.values);
    for (const assignment of assignments) values.set(keyOf(assignment), this.read(assignment));
    return new AlterSettings(values);
  }

  private read({ value, literal }: Assignment): string | undefined {
    const variable = soleVariableOf(value);
    if (!variable) return literal?.toUpperCase();
    return variable.scope === "global" ? undefined : this.values.get(keyOf(variable));
  }
}

function keyOf({ scope, name }: VariableName): string {
  return scope === "user" ? `@${name}` : name;
}
