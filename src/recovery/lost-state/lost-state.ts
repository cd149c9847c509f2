// Reads a stopped file for the connection state that the journal cannot hold, and tells whether the rest needs it.

import { type CodeReached, codeReachedBy, isDefinition } from "../../executor/connection-state/code-reached.ts";
import { looseStatement, type ScriptStatement } from "../../migrations/reading/script.ts";
import type { StoredCode } from "../../schema/stored-code/stored-code.ts";
import { type Classified, classifyTokens, headOf } from "../../sql/classify.ts";
import { Kind } from "../../sql/splitting/scanner.ts";
import { renamedTables } from "../../sql/syntax/alter.ts";
import { assignmentsOf, evaluate } from "../../sql/syntax/assignments.ts";
import { dynamicSqlOf } from "../../sql/syntax/dynamic.ts";
import type { ObjectName } from "../../sql/text.ts";
import { hasKeys, type Token, tokenize, unquote, variableName } from "../../sql/tokens.ts";
import { NamedLocks } from "./named-locks.ts";
import { SequenceValues } from "./sequence-values.ts";
import { SettingHistory } from "./setting-history.ts";

/** A statement with all that it may run. For an EXECUTE whose text is known, `kind` is that text's. */
export interface Reading {
  kind: Classified;
  reached: CodeReached;
}

/** Rows without one of these call no function and name no variable, and need not be read. */
const HAS_EXPRESSION = /[^\s,]\s*\(|@|\bSELECT\b|VALUE\s+FOR|\.\s*(next|curr)val|DUPLICATE/i;

export class LostState {
  readonly settings = new SettingHistory();
  /** Temporary tables, by database and exact name. */
  readonly temporary = new Map<string, string>();
  /** Statements that stored code has prepared since the file did. */
  readonly preparedByCode = new Set<string>();
  /** The first statement that ran code which could not be read. */
  unseenAt: number | undefined;
  private readonly locks = new NamedLocks();
  private readonly sequences = new SequenceValues();
  private readonly prepared = new Map<string, ScriptStatement | undefined>();
  /** For each variable, its text if that is known, and the strings that it was built from. */
  private readonly texts = new Map<string, { value: string | undefined; strings: Token[] }>();
  private readonly newSeeds = new Set<string>();

  constructor(
    private readonly code: StoredCode,
    private readonly ignoresCase: boolean,
    /** The one that the file is in, at the statement that was read last. */
    public database: string,
  ) {}

  /** To be called for each statement, in order. */
  async read(statement: ScriptStatement): Promise<Reading> {
    const { head, mode } = statement;
    const dynamic = dynamicSqlOf(statement.kind.tokens);
    const textOf = (tokens: Token[]) => evaluate(tokens, mode, (each) => this.texts.get(variableName(each))?.value);
    const text = dynamic?.source && textOf(dynamic.source);
    const given = text === undefined ? undefined : looseStatement(text, statement);
    const strings = statement.variables.flatMap((name) => this.texts.get(name)?.strings ?? []);
    if (dynamic?.action === "prepare") {
      this.prepared.set(dynamic.name ?? "", given);
      this.texts.set(`prepared ${dynamic.name}`, { value: text, strings: [...strings, ...(dynamic.source ?? [])] });
    }
    const actual = (head === "EXECUTE" && (given ?? this.prepared.get(dynamic?.name ?? ""))) || statement;
    const { kind } = actual;
    const hasMore =
      kind.insertsValues && HAS_EXPRESSION.test(actual.bytes.toString("latin1", kind.tokens.at(-1)?.end ?? 0));
    const tokens = isDefinition(kind) ? [] : hasMore ? tokenize(actual) : kind.tokens;
    const sources = [...strings, ...(this.texts.get(`prepared ${dynamic?.name}`)?.strings ?? [])];
    const reached = await codeReachedBy(this.code, kind, { tokens, database: this.database }, mode, sources);

    if (kind.object) await this.code.learn(kind, this.database);
    if (head === "USE" && kind.tokens[1]) this.database = unquote(kind.tokens[1]);
    const built = [...new Set([...strings, ...kind.tokens.filter((token) => token.kind === Kind.String)])].slice(-100);
    const values = new Map(assignmentsOf(kind.tokens).map(({ name, value }) => [name, textOf(value)]));
    if (head === "SET" || head === "SELECT" || head === "CALL") {
      for (const name of statement.variables)
        if (head !== "SET" || values.has(name)) this.texts.set(name, { value: values.get(name), strings: built });
    }
    return { kind, reached };
  }

  /** For a statement that has taken effect. */
  leave(statement: ScriptStatement, { kind, reached }: Reading): void {
    this.settings.follow(statement, kind.tokens, reached.settings);
    for (const { tokens } of [reached.own, ...reached.indirect]) this.locks.follow(tokens);
    if (reached.isPartlyUnseen && statement.head !== "EXECUTE") this.unseenAt ??= statement.number;
    if (statement.head === "PREPARE") this.preparedByCode.delete(dynamicSqlOf(kind.tokens)?.name ?? "");
    for (const { action, name } of reached.inner.flatMap((tokens) => dynamicSqlOf(tokens) ?? []))
      if (action === "prepare" && name !== undefined) this.preparedByCode.add(name);
    this.followTemporary(kind);
    // The journal has those of procedures. These are made by functions, triggers and dynamic SQL.
    if (reached.hasDynamicSql || kind.effect !== "opaque")
      for (const tokens of reached.inner) this.followTemporary(classifyTokens(tokens));
  }

  /** For a statement that is still to run: why it cannot, if it needs what is gone. */
  problemOf({ mode }: ScriptStatement, { kind, reached }: Reading): string | undefined {
    const passages = [reached.own, ...reached.indirect];
    const lock = this.locks.first;
    if (
      lock !== undefined &&
      kind.effect !== "none" &&
      !this.locks.settle(reached.own.tokens) &&
      !this.takesLock(reached)
    )
      return `would run without the lock ${lock}, which GET_LOCK() took on the earlier connection. Take it again, or release it, before this statement`;
    for (const { name } of assignmentsOf(kind.tokens)) if (/^rand_seed\d$/.test(name)) this.newSeeds.add(name);
    const isSeedLost = this.settings.seeds.size > 0 && this.newSeeds.size < 2;
    if (isSeedLost && passages.some(({ tokens }) => hasKeys(tokens, "RAND", "(", ")")))
      return "calls RAND(), whose seeds went with the earlier connection. Set rand_seed1 and rand_seed2 again before it";
    const sequence = mode.server?.hasSequences ? this.sequences.firstLostIn(kind, reached) : undefined;
    return (
      sequence &&
      `reads the last value of a sequence, ${sequence}, which went with the earlier connection. Write the value in its place, or draw from ${sequence} again before it`
    );
  }

  private takesLock({ indirect }: CodeReached): boolean {
    return indirect.some(({ tokens }) => hasKeys(tokens, "GET_LOCK") && this.locks.settle(tokens));
  }

  private followTemporary(kind: Classified): void {
    const keyOf = ({ database = this.database, name }: ObjectName) =>
      this.ignoresCase ? `${database}.${name}`.toLowerCase() : `${database}.${name}`;
    for (const target of kind.targets) {
      if (headOf(kind) === "CREATE" && kind.temporary) this.temporary.set(keyOf(target), target.name.toLowerCase());
      if (headOf(kind) === "DROP" && /^(TABLE|SEQUENCE)$/.test(kind.object ?? "")) this.temporary.delete(keyOf(target));
    }
    if (kind.object !== "TABLE" || this.temporary.size === 0) return;
    for (const { from, to } of renamedTables(kind))
      if (this.temporary.delete(keyOf(from))) this.temporary.set(keyOf(to), to.name.toLowerCase());
  }
}
