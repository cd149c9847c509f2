// Finds the connection state that a statement sets out of the file's sight: in procedures, functions, triggers and
// dynamic SQL. The journal saves only the variables and settings whose names it is given.

import { statementsCalledBy } from "../../analysis/walk/calls.ts";
import { type CodeReached, codeReachedBy, isDefinition } from "../../analysis/walk/code-reached.ts";
import type { Program } from "../../analysis/walk/program.ts";
import type { StoredCode } from "../../analysis/walk/stored-code.ts";
import { kindOf, type Runnable } from "../../migrations/reading/script.ts";
import type { Connection } from "../../server/connection.ts";
import { type Classified, headOf, is } from "../../sql/classify.ts";
import type { Mode } from "../../sql/mode.ts";
import { StringSources } from "../../sql/session/string-sources.ts";
import { maySetPassword, validVariablesIn } from "../../sql/syntax/programs/hidden-effects.ts";
import type { ObjectName } from "../../sql/text.ts";
import type { HiddenEffects } from "./tracked-state.ts";

export type { HiddenEffects };

/** Saved after code that cannot be read: the settings that most change what a statement does. */
const LIKELY_SETTINGS =
  `sql_mode foreign_key_checks unique_checks check_constraint_checks time_zone group_concat_max_len
  sql_safe_updates auto_increment_increment auto_increment_offset div_precision_increment default_storage_engine
  default_week_format lc_time_names sql_select_limit sql_log_bin tx_isolation transaction_isolation`.split(/\s+/);

export class HiddenState {
  private readonly isSetting = new Map<string, boolean>();
  /** The strings that each user variable was last built from, since a procedure may run them. */
  private readonly strings = new StringSources();

  constructor(
    private readonly control: Connection,
    private readonly code: StoredCode,
  ) {}

  /** Undefined if the statements set nothing that the file does not name. */
  async effectsOf(statements: Runnable[], database: string): Promise<HiddenEffects | undefined> {
    let effects: HiddenEffects | undefined;
    for (const statement of statements) {
      const kind = kindOf(statement);
      if (isDefinition(kind)) continue;
      const source = statement.head === "EXECUTE" ? statement.dynamic : undefined;
      const { mode } = statement;
      const text = await this.code.whenKnown(() => this.code.codeOf(source ?? statement, database));
      const strings = this.strings.of(statement.variables);
      const reached = await codeReachedBy(this.code, {
        kind,
        text,
        database,
        mode,
        strings,
        mayUpdate: kind.insertsValues === true,
      });
      this.strings.follow(statement);
      if (kind.effect !== "opaque" && !source && reached.indirect.length === 0) continue;
      effects ??= { variables: [], settings: [], temporary: new Map(), hasSecrets: false };
      effects.variables.push(...(source?.variables.filter((name) => name.length <= 64) ?? []));
      await this.add(effects, reached);
      followTemporary(kind, mode, reached, effects.temporary);
    }
    return effects;
  }

  private async add(effects: HiddenEffects, reached: CodeReached): Promise<void> {
    const { indirect, isPartlyUnseen, own } = reached;
    effects.variables.push(...reached.variables);
    // What unseen code sets matters only if other code reads it.
    if (isPartlyUnseen)
      for (const { span } of await this.code.allIn(own.database)) effects.variables.push(...validVariablesIn(span));
    const names = reached.settings.flatMap(({ name }) => SETTINGS_OF_WORD.get(name) ?? name);
    for (const name of new Set([...names, ...(isPartlyUnseen ? LIKELY_SETTINGS : [])])) {
      // We change this one ourselves, so reading it does not tell whether it was set.
      if (name !== "lock_wait_timeout" && (await this.exists(name))) effects.settings.push(name);
    }
    effects.hasSecrets ||= indirect.some(maySetPassword);
  }

  private async exists(name: string): Promise<boolean> {
    if (!this.isSetting.has(name) && /^\w+$/.test(name))
      this.isSetting.set(name, (await this.control.tryQuery(`SELECT @@session.${name}`)).length > 0);
    return this.isSetting.get(name) ?? false;
  }
}

const SETTINGS_OF_WORD = new Map([
  ["transaction", ["tx_isolation", "transaction_isolation"]],
  ["names", ["character_set_results", "collation_connection"]],
]);

/** Notes in `tables` whether each temporary table that the code makes or drops is there at its end. */
function followTemporary(
  statement: Classified,
  mode: Mode,
  { own, indirect }: CodeReached,
  tables: Map<string, boolean>,
): void {
  const programs = indirect.flatMap(({ program }) => program ?? []);
  const procedureNamed = ({ database, name }: ObjectName, caller: Program | undefined) => {
    const home = (database ?? (caller?.database || own.database)).toLowerCase();
    return programs.find((each) =>
      each.type === "PACKAGE BODY"
        ? each.name === database?.toLowerCase()
        : each.type === "PROCEDURE" && each.name === name.toLowerCase() && each.database.toLowerCase() === home,
    );
  };
  for (const { kind, program } of statementsCalledBy(statement, mode, procedureNamed)) {
    const creates = headOf(kind) === "CREATE" && kind.temporary === true;
    // Of a package, it is not known which procedures run.
    const drops = is(kind, "DROP", "TABLE") && program?.type !== "PACKAGE BODY";
    if (creates || drops) for (const { name } of kind.targets) tables.set(name.toLowerCase(), creates);
  }
}
