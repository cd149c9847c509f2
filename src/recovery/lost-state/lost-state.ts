// Reads a stopped file for the connection state that the journal cannot hold, and tells whether the rest needs it.

import { assignedIndirectly, type CodeReached, codeReachedBy, isDefinition } from "../../analysis/walk/code-reached.ts";
import type { StoredCode } from "../../analysis/walk/stored-code.ts";
import { looseStatement, type ScriptStatement } from "../../migrations/reading/script.ts";
import { type Classified, headOf } from "../../sql/classify.ts";
import { literal } from "../../sql/quote.ts";
import { secretValues } from "../../sql/secrets/values.ts";
import { KnownVariables } from "../../sql/session/known-variables.ts";
import { StringSources } from "../../sql/session/string-sources.ts";
import { lockCallsIn, usesRandomSeeds, withoutConstantRows } from "../../sql/syntax/session/state-functions.ts";
import { assignmentsIn, databaseUsedBy, dynamicSqlIn } from "../../sql/syntax/session/statements.ts";
import { Span } from "../../sql/syntax/span.ts";
import { renamedTables } from "../../sql/syntax/tables/questions.ts";
import type { ObjectName } from "../../sql/text.ts";
import { NamedLocks } from "./named-locks.ts";
import { SequenceValues } from "./sequence-values.ts";
import { SettingHistory } from "./setting-history.ts";

/** A statement with all that it may run. For an EXECUTE whose text is known, `kind` is that text's. */
export interface StatementReading {
  kind: Classified;
  reached: CodeReached;
  /** The user variables that stored code or dynamic SQL may give a new value. */
  hiddenVariables: string[];
}

export class LostState {
  readonly settings = new SettingHistory();
  /** Temporary tables, by database and exact name. */
  readonly temporary = new Map<string, string>();
  /** Statements that stored code has prepared since the file did. */
  readonly preparedByCode = new Set<string>();
  /** The last value of each session setting, as SQL, for those that the journal withheld. Undefined where it was computed. */
  readonly knownSettings = new Map<string, string | undefined>();
  /** The text of each PREPARE, by its number, for the same purpose. */
  readonly knownTexts = new Map<number, string | undefined>();
  /** The first statement that ran code which could not be read. */
  unseenAt: number | undefined;
  private readonly locks = new NamedLocks();
  private readonly sequences = new SequenceValues();
  private readonly prepared = new Map<string, ScriptStatement | undefined>();
  private readonly variables = new KnownVariables();
  private readonly strings = new StringSources();
  private readonly newSeeds = new Set<string>();

  constructor(
    private readonly code: StoredCode,
    private readonly foldName: (name: string) => string,
    /** The one that the file is in, at the statement that was read last. */
    public database: string,
  ) {}

  /** To be called for each statement, in order. */
  async read(statement: ScriptStatement): Promise<StatementReading> {
    const { head, mode } = statement;
    const dynamic = dynamicSqlIn(statement.kind);
    const text = dynamic?.source && this.variables.textOf(dynamic.source, mode);
    const given = text === undefined ? undefined : looseStatement(text, statement);
    if (dynamic?.action === "prepare") this.prepared.set(dynamic.name ?? "", given);
    const actual = (head === "EXECUTE" && (given ?? this.prepared.get(dynamic?.name ?? ""))) || statement;
    const { kind } = actual;
    const reached = await codeReachedBy(this.code, {
      kind,
      text: isDefinition(kind) ? new Span([]) : withoutConstantRows(actual),
      database: this.database,
      mode,
      strings: this.strings.of(statement.variables, dynamic?.name),
    });
    const hiddenVariables = assignedIndirectly(
      head === "EXECUTE" ? { indirect: [reached.own, ...reached.indirect], inner: [kind, ...reached.inner] } : reached,
    );

    if (kind.object) await this.code.learn(kind, this.database);
    this.database = databaseUsedBy(statement.kind) ?? this.database;
    if (secretValues().size > 0) this.noteWithheld(statement, text);
    this.variables.follow(statement, hiddenVariables);
    this.strings.follow(statement);
    return { kind, reached, hiddenVariables };
  }

  /** The journal withholds what may hold the value of a placeholder. The filled-in file may tell it again. */
  private noteWithheld({ kind, mode, number }: ScriptStatement, dynamicText: string | undefined): void {
    if (dynamicSqlIn(kind)?.action === "prepare") this.knownTexts.set(number, dynamicText);
    for (const { scope, name, value } of assignmentsIn(kind)) {
      if (scope !== "session") continue;
      const text = this.variables.textOf(value, mode);
      const plain = value.plainText.replaceAll(" ", "");
      this.knownSettings.set(name, text !== undefined ? literal(text) : /^[\w.+-]+$/.test(plain) ? plain : undefined);
    }
  }

  /** For a statement that has taken effect. */
  leave(statement: ScriptStatement, { kind, reached }: StatementReading): void {
    this.settings.follow(statement, assignmentsIn(kind), reached.settings);
    for (const passage of [reached.own, ...reached.indirect]) this.locks.follow(passage);
    if (reached.isPartlyUnseen && statement.head !== "EXECUTE") this.unseenAt ??= statement.number;
    if (statement.head === "PREPARE") this.preparedByCode.delete(dynamicSqlIn(kind)?.name ?? "");
    for (const { action, name } of reached.inner.flatMap((each) => dynamicSqlIn(each) ?? []))
      if (action === "prepare" && name !== undefined) this.preparedByCode.add(name);
    this.followTemporary(kind);
    // The journal has those of procedures. These are made by functions, triggers and dynamic SQL.
    if (reached.hasDynamicSql || kind.effect !== "opaque") for (const each of reached.inner) this.followTemporary(each);
  }

  /** For a statement that is still to run: why it cannot, if it needs what is gone. */
  problemOf({ mode }: ScriptStatement, { kind, reached }: StatementReading): string | undefined {
    const passages = [reached.own, ...reached.indirect];
    const lock = this.locks.first;
    if (lock !== undefined && kind.effect !== "none" && !this.locks.settle(reached.own) && !this.takesLock(reached))
      return `would run without the lock ${lock}, which GET_LOCK() took on the earlier connection. Take it again, or release it, before this statement`;
    for (const { name } of assignmentsIn(kind)) if (/^rand_seed\d$/.test(name)) this.newSeeds.add(name);
    const isSeedLost = this.settings.seeds.size > 0 && this.newSeeds.size < 2;
    if (isSeedLost && passages.some(usesRandomSeeds))
      return "calls RAND(), whose seeds went with the earlier connection. Set rand_seed1 and rand_seed2 again before it";
    const sequence = mode.server?.hasSequences ? this.sequences.firstLostIn(kind, reached) : undefined;
    return (
      sequence &&
      `reads the last value of a sequence, ${sequence}, which went with the earlier connection. Write the value in its place, or draw from ${sequence} again before it`
    );
  }

  private takesLock({ indirect }: CodeReached): boolean {
    return indirect.some(
      (passage) => lockCallsIn(passage).some(({ action }) => action === "GET_LOCK") && this.locks.settle(passage),
    );
  }

  private followTemporary(kind: Classified): void {
    const keyOf = ({ database = this.database, name }: ObjectName) => this.foldName(`${database}.${name}`);
    for (const target of kind.targets) {
      if (headOf(kind) === "CREATE" && kind.temporary) this.temporary.set(keyOf(target), target.name.toLowerCase());
      if (headOf(kind) === "DROP" && /^(TABLE|SEQUENCE)$/.test(kind.object ?? "")) this.temporary.delete(keyOf(target));
    }
    if (kind.object !== "TABLE" || this.temporary.size === 0) return;
    for (const { from, to } of renamedTables(kind))
      if (this.temporary.delete(keyOf(from))) this.temporary.set(keyOf(to), to.name.toLowerCase());
  }
}
