// Finds the connection state that a statement sets out of the file's sight: in procedures, functions, triggers and
// dynamic SQL. The journal saves only the variables and settings whose names it is given.

import { kindOf, type Runnable } from "../../migrations/reading/script.ts";
import type { StoredCode } from "../../schema/stored-code/stored-code.ts";
import type { Connection } from "../../server/connection.ts";
import { type Classified, classifyTokens, headOf } from "../../sql/classify.ts";
import { innerStatements } from "../../sql/splitting/blocks.ts";
import { Kind } from "../../sql/splitting/scanner.ts";
import { sqlOf } from "../../sql/text.ts";
import { type Token, tokenize } from "../../sql/tokens.ts";
import { type CodeReached, codeReachedBy, isDefinition, type Passage, variablesIn } from "./code-reached.ts";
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
  private readonly texts = new Map<string, Token[]>();
  private mayHaveDefined = false;

  constructor(
    private readonly control: Connection,
    private readonly code: StoredCode,
  ) {}

  /** Undefined if the statements set nothing that the file does not name. */
  async effectsOf(statements: Runnable[], database: string): Promise<HiddenEffects | undefined> {
    let effects: HiddenEffects | undefined;
    const seen = new Set<string>();
    for (const statement of statements) {
      const kind = kindOf(statement);
      if (isDefinition(kind)) continue;
      const source = statement.head === "EXECUTE" ? statement.dynamic : undefined;
      const calls = kind.insertsValues ? callsInRows(source ?? statement, kind) : [];
      if (kind.insertsValues && !source && calls.length === 0) {
        // A run of inserts mostly repeats one beginning.
        const beginning = statement.bytes.toString("latin1", 0, kind.tokens.at(-1)?.end);
        if (seen.has(beginning)) continue;
        seen.add(beginning);
      }
      const texts = statement.variables.flatMap((name) => this.texts.get(name) ?? []);
      const own = { tokens: [...kind.tokens, ...(kind.insertsValues ? UPSERT : []), ...calls], database };
      const reached = await codeReachedBy(this.code, kind, own, statement.mode, texts);
      if (statement.head === "SET" || statement.head === "SELECT") {
        const strings = [...new Set([...texts, ...kind.tokens.filter((token) => token.kind === Kind.String)])];
        for (const name of statement.variables) this.texts.set(name, strings.slice(-MAX_TEXTS));
      }
      if (kind.effect !== "opaque" && !source && reached.indirect.length === 0) continue;
      effects ??= { variables: [], settings: [], temporary: new Map(), hasSecrets: false };
      effects.variables.push(...(source?.variables.filter((name) => name.length <= 64) ?? []));
      await this.add(effects, reached);
      await this.followTemporary([kind], reached.own, effects.temporary, new Set());
    }
    return effects;
  }

  /** After a statement that has run. */
  observe(): void {
    if (this.mayHaveDefined) this.code.forget();
    this.mayHaveDefined = false;
  }

  private async add(effects: HiddenEffects, reached: CodeReached): Promise<void> {
    const { indirect, isPartlyUnseen, own } = reached;
    this.mayHaveDefined ||=
      (reached.hasDynamicSql && isPartlyUnseen) ||
      [own, ...indirect].some(
        ({ tokens, program }) =>
          !program && tokens.some(({ key }) => /^(TRIGGER|VIEW|FUNCTION|PROCEDURE|RENAME)$/.test(key)),
      );
    effects.variables.push(...reached.variables);
    // What unseen code sets matters only if other code reads it.
    if (isPartlyUnseen)
      for (const { tokens } of await this.code.allIn(own.database)) effects.variables.push(...variablesIn(tokens));
    const names = reached.settings.flatMap(({ name }) => SETTINGS_OF_WORD.get(name) ?? name);
    for (const name of new Set([...names, ...(isPartlyUnseen ? LIKELY_SETTINGS : [])])) {
      // We change this one ourselves, so reading it does not tell whether it was set.
      if (name !== "lock_wait_timeout" && (await this.exists(name))) effects.settings.push(name);
    }
    const text = indirect.flatMap(({ tokens }) => tokens.map((token) => token.text)).join(" ");
    effects.hasSecrets ||= /\bIDENTIFIED\b|\bPASSWORD\s+FOR\b/i.test(text);
  }

  /** Goes through the statements, and into the code that they run, in order. */
  private async followTemporary(
    statements: Classified[],
    { database }: Passage,
    tables: Map<string, boolean>,
    entered: Set<unknown>,
  ): Promise<void> {
    for (const kind of statements) {
      const head = headOf(kind);
      for (const { name } of kind.targets) {
        if (head === "CREATE" ? kind.temporary : head === "DROP" && kind.object === "TABLE")
          tables.set(name.toLowerCase(), head === "CREATE");
      }
      if (kind.effect !== "opaque") continue;
      const reached = head === "CALL" ? await this.code.reachedBy(kind, database) : [];
      const callee = reached.find(({ type }) => type === "PROCEDURE");
      if (callee && entered.has(callee)) continue;
      const body = callee
        ? innerStatements(callee.tokens)
        : innerStatements(kind.tokens).filter((inner) => inner.length < kind.tokens.length);
      const place = callee ?? { tokens: kind.tokens, database };
      await this.followTemporary(body.map(classifyTokens), place, tables, new Set([...entered, callee]));
    }
  }

  private async exists(name: string): Promise<boolean> {
    if (!this.isSetting.has(name) && /^\w+$/.test(name))
      this.isSetting.set(name, (await this.control.tryQuery(`SELECT @@session.${name}`)).length > 0);
    return this.isSetting.get(name) ?? false;
  }
}

const MAX_TEXTS = 100;
const SETTINGS_OF_WORD = new Map([
  ["transaction", ["tx_isolation", "transaction_isolation"]],
  ["names", ["character_set_results", "collation_connection"]],
]);
/** An insert's rows are not read, and ON DUPLICATE KEY UPDATE may follow them. */
const UPSERT: Token[] = [{ kind: Kind.Word, text: "UPDATE", key: "UPDATE", start: 0, end: 0, depth: 0 }];
const OPEN = 40;
const COMMA = 44;
const SPACE = 32;

/** The rows of an insert may be megabytes. This finds what looks like `name(` in them without reading the rest. */
function callsInRows({ bytes, mode }: Runnable, { tokens }: Classified): Token[] {
  const start = tokens.at(-1)?.end ?? 0;
  const names = new Set<string>();
  for (let at = bytes.indexOf(OPEN, start); at >= 0; at = bytes.indexOf(OPEN, at + 1)) {
    let end = at;
    while (end > start && (bytes[end - 1] as number) <= SPACE) end--;
    if (end === start || bytes[end - 1] === COMMA) continue;
    let from = end;
    while (from > start && end - from < 400 && isInName(bytes[from - 1] as number)) from--;
    if (from < end) names.add(bytes.toString("utf8", from, end).replaceAll("`", ""));
  }
  if (names.size === 0) return [];
  return tokenize(sqlOf([...names].map((name) => `\`${name.replaceAll(".", "`.`")}\`()`).join(), mode));
}

function isInName(byte: number): boolean {
  return byte > 127 || /[\w$.`]/.test(String.fromCharCode(byte));
}
