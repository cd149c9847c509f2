// Plans how a stopped SQL file goes on. State that cannot be restored exactly is a refusal, with its reason.

import type { CodeReached } from "../analysis/walk/code-reached.ts";
import { StoredCode } from "../analysis/walk/stored-code.ts";
import { MigrateError, messageOf } from "../errors.ts";
import type { Position } from "../executor/checkpointer.ts";
import { parseSavedValues, type SavedValues } from "../executor/connection-state/saved-values.ts";
import { freshState } from "../executor/connection-state/tracked-state.ts";
import type { Executor } from "../executor/executor.ts";
import type { Inspection } from "../migrations/reading/inspect.ts";
import type { Script, ScriptStatement } from "../migrations/reading/script.ts";
import type { JournalEntry } from "../records/journal-entry.ts";
import type { Database } from "../server/database.ts";
import { firstDifference, formatDigest } from "../sql/checksum.ts";
import { hideValuesAndPieces, secretValues } from "../sql/secrets/values.ts";
import { variablesAssignedBy } from "../sql/session/known-variables.ts";
import { exactText, isPure } from "../sql/session/possible-texts.ts";
import { asWritten, READS_DIAGNOSTICS } from "../sql/statement.ts";
import { usesLastInsertId } from "../sql/syntax/session/state-functions.ts";
import { assignmentsIn, dynamicSqlIn } from "../sql/syntax/session/statements.ts";
import { userVariablesIn } from "../sql/syntax/session/variable-uses.ts";
import { Span } from "../sql/syntax/span.ts";
import { describeDifference } from "./advice.ts";
import { LostState, type StatementReading } from "./lost-state/lost-state.ts";
import { NullVariables } from "./lost-state/null-variables.ts";
import { type Preparation, restoreLocksAndVariables, restoreSettings } from "./restore-state.ts";

/** Where a migration goes on, and with what state. Making one changes nothing, and refuses what cannot be exact. */
export class ResumePlan {
  readonly position: Position;
  readonly skipped: Set<number>;
  private readonly saved: SavedValues | undefined;
  /** Statements that the state refers to, by number. */
  private readonly kept = new Map<number, ScriptStatement>();
  /** SETs that give the same values again, for variables that the journal did not keep. */
  private readonly constantSets: ScriptStatement[] = [];
  private readonly constants = new Set<string>();
  /** Prepared statements: those that the rest of the file executes, and those that it has not named yet. */
  private readonly preparations = new Map<string, Preparation>();
  private readonly unneeded = new Map<string, Preparation>();
  /** The variables that the statements before the stop name, with the first that does. */
  private readonly named = new Map<string, number>();
  /** What cannot be brought back, as `kind name`. The rest of the file must set it anew or not need it. */
  private readonly lost = new Map<string, string>();
  private readonly nulls: NullVariables | undefined;
  private last: ScriptStatement | undefined;
  private lockedIn: string;
  private readonly calls = new Set<bigint>();

  private constructor(
    private readonly script: Script,
    private readonly inspection: Inspection,
    private readonly entry: JournalEntry,
    private readonly lostState: LostState,
    private readonly flags: string,
    infersVariableTypes: boolean,
  ) {
    const { database } = lostState;
    this.saved = entry.state ? parseSavedValues(entry.state, database) : undefined;
    // Where types are inferred, the journal itself tells a variable that was never set.
    if (this.saved && !infersVariableTypes) this.nulls = new NullVariables(this.saved.variables);
    this.skipped = new Set(entry.notes.skipped?.map(({ statement }) => statement));
    this.lockedIn = database;
    const state = this.saved?.tracked ?? freshState(database);
    this.position = { done: entry.done, digest: 0n, state, batch: entry.batch, copy: entry.copy };
  }

  static async plan(
    script: Script,
    inspection: Inspection,
    entry: JournalEntry,
    database: Database,
  ): Promise<ResumePlan> {
    const { server, name } = database;
    const lostState = new LostState(
      new StoredCode(database, { withDefaults: server.capabilities.dialect.hasSequences }),
      server.foldName,
      name,
    );
    const { repeatedFlags } = database.settings;
    const { infersVariableTypes } = server.capabilities;
    const resumePlan = new ResumePlan(script, inspection, entry, lostState, repeatedFlags, infersVariableTypes);
    let isPastDone = false;
    for (const statement of script) {
      if (statement.number > entry.done && !isPastDone) resumePlan.checkDone();
      isPastDone = statement.number > entry.done;
      const reading = await lostState.read(statement);
      if (isPastDone) resumePlan.readRemaining(statement, reading);
      else resumePlan.readDone(statement, reading);
    }
    if (!isPastDone) resumePlan.checkDone();
    resumePlan.position.digest = resumePlan.last?.digest ?? 0n;
    return resumePlan;
  }

  *remaining(): Generator<ScriptStatement, undefined> {
    for (const statement of this.script) if (statement.number > this.entry.done) yield statement;
  }

  /** `takeOver` claims the journal. It comes as late as it can: LOCK TABLES would keep it out. */
  async restore(executor: Executor, takeOver: () => Promise<void>): Promise<void> {
    const { saved, kept, preparations, constantSets, lockedIn } = this;
    // A batch in the first statement has state too, if its table's triggers set variables.
    const last = this.last ?? (this.entry.batch && this.remaining().next().value);
    if (!saved || !last || this.entry.done >= this.inspection.total) return takeOver();
    const source = { saved, last, kept, preparations, constantSets, lockedIn };
    const refuse = (error: unknown) => {
      throw this.refusal(
        last.line,
        `the connection's state could not be restored: ${hideValuesAndPieces(messageOf(error))}`,
      );
    };
    await restoreSettings(executor, source).catch(refuse);
    await takeOver();
    await restoreLocksAndVariables(executor, source).catch(refuse);
  }

  private readDone(statement: ScriptStatement, reading: StatementReading): void {
    this.lostState.leave(statement, reading);
    this.nulls?.follow(reading);
    for (const name of reading.reached.variables) if (!this.named.has(name)) this.named.set(name, statement.number);
    this.last = statement;
    if (statement.head === "CALL") this.calls.add(statement.hash);
    const { saved } = this;
    if (!saved) return;
    const { replay, prepared } = saved.tracked;
    const { number } = statement;
    if (Object.values(replay).includes(number) || prepared.some((each) => each.statement === number))
      this.kept.set(number, statement);
    if (number === replay.lock) this.lockedIn = this.lostState.database;
    for (const name of reading.hiddenVariables) {
      this.constants.delete(name);
      // Version 1.0.0 saved only the variables of the file and of its procedures.
      if (!saved.variables.has(name))
        this.lost.set(`variable ${name}`, `@${name}, whose value the journal does not have`);
    }
    if (statement.variables.length === 0 || ![...saved.variables.values()].includes(null)) return;
    const assignments = assignmentsIn(statement.kind);
    const isConstant = assignments.every(
      ({ scope, value }) =>
        scope === "user" && isPure(value) && userVariablesIn(value).every((name) => this.constants.has(name)),
    );
    if (assignments.length > 0 && isConstant) {
      this.constantSets.push(statement);
      for (const { name } of assignments) this.constants.add(name);
    } else for (const name of variablesAssignedBy(statement)) this.constants.delete(name);
  }

  private checkDone(): void {
    const { entry, saved, last } = this;
    if (entry.done > 0 && (last?.number !== entry.done || formatDigest(last.digest) !== entry.digest)) {
      const difference = firstDifference(entry.header.marks, this.script);
      const problem = `${describeDifference({ ...difference, to: Math.min(difference.to, entry.done) })} has changed since it ran. Put it back as it was; only statements after ${entry.done} may be edited`;
      throw this.refusal(difference.line ?? last?.line ?? 1, problem);
    }
    if (!saved) return;
    if (saved.lastInsertId === null)
      this.lost.set("insert id", "the LAST_INSERT_ID() that the failed statement may have changed");
    const modesAgree = this.constantSets.every(
      ({ mode }) => mode.sqlMode === last?.mode.sqlMode && mode.charset === last.mode.charset,
    );
    if (!modesAgree) this.constantSets.length = 0;
    for (const [name, value] of saved.variables) {
      if (value !== null || (modesAgree && this.constants.has(name))) continue;
      this.lost.set(
        `variable ${name}`,
        `@${name}, whose value was not kept because it is very long, is a geometry or may be a password${secretValues().size > 0 ? " or the value of a placeholder" : ""}`,
      );
    }
    for (const [name, value] of saved.settings) {
      if (value !== null) continue;
      const known = this.lostState.knownSettings.get(name);
      if (known !== undefined) saved.settings.set(name, known);
      else
        this.lost.set(
          `setting ${name}`,
          `the setting ${name}, which was not kept because it holds the value of a placeholder`,
        );
    }
    const { settings, temporary, preparedByCode, knownTexts } = this.lostState;
    const clock = settings.clockAt(saved);
    if (clock !== "stopped") saved.settings.delete("timestamp");
    if (clock === "unknown")
      this.lost.set("setting timestamp", "the timestamp, as it is not known whether SET had stopped the clock");
    for (const name of [...saved.tracked.temporary, ...temporary.values()])
      this.lost.set(`table ${name}`, `the temporary table ${name}, which went with the earlier connection`);
    for (const { name, statement, text } of saved.tracked.prepared) {
      const prepare = this.kept.get(statement);
      const source = prepare && dynamicSqlIn(prepare.kind)?.source;
      const known = text ?? knownTexts.get(statement) ?? (source && exactText(source, prepare.mode));
      const context = prepare && settings.contextOf(prepare, saved);
      const variables = [...this.named].flatMap(([each, at]) => (at < statement ? each : []));
      if (known === undefined || known.includes("\uFFFD") || !context || preparedByCode.has(name)) {
        this.lost.set(
          `prepared ${name}`,
          `the prepared statement ${name}, which cannot be prepared again as it was${known === undefined && this.inspection.filled ? ", since its text may hold the value of a placeholder and was not kept" : ""}`,
        );
      } else this.unneeded.set(name, { text: known, context, variables });
    }
  }

  /** Refuses the resume if this statement, which is still to run, would not see what it would have seen without the stop. */
  private readRemaining(statement: ScriptStatement, reading: StatementReading): void {
    const { number, line } = statement;
    if (this.skipped.has(number)) {
      this.readSkipped(statement, reading);
      return;
    }
    this.checkPartlyRunBatch(statement);
    this.checkCountsAfterGap(statement);
    const problem = this.entry.done > 0 ? this.lostState.problemOf(statement, reading) : undefined;
    if (problem) throw this.refusal(line, `statement ${number} ${problem}`);
    const uncertain = this.nulls?.neededBy(reading);
    if (uncertain !== undefined)
      throw this.refusal(
        line,
        `statement ${number} reads and assigns @${uncertain}, and it is not known whether that was NULL or never set, which gives another result. Give it a value with SET, after statement ${this.entry.done}`,
      );
    this.loseUnseenVariables(statement);
    if (this.lost.size > 0 || this.unneeded.size > 0) this.checkNeeds(statement, reading.reached);
  }

  /** A statement that was resolved as having run is not sent again, so whatever it set in the connection is lost. */
  private readSkipped(statement: ScriptStatement, reading: StatementReading): void {
    const { entry, lost } = this;
    const { number, line, head } = statement;
    const hash = asWritten(statement).hash.toString(16);
    if (entry.notes.skipped?.some((each) => each.statement === number && each.hash !== hash)) {
      throw this.refusal(
        line,
        `statement ${number} has changed since it was resolved as having run. Put it back as it was`,
      );
    }
    for (const name of [...variablesAssignedBy(statement), ...reading.hiddenVariables])
      lost.set(`variable ${name}`, `@${name}, which statement ${number} may have set`);
    if (/^(INSERT|REPLACE)$/.test(head)) lost.set("insert id", `the LAST_INSERT_ID() of statement ${number}`);
  }

  /** The saved position of a batch means nothing for another statement. */
  private checkPartlyRunBatch(statement: ScriptStatement): void {
    const { entry } = this;
    const { number, line } = statement;
    const hash = statement.hash.toString(16);
    if (number === entry.done + 1 && entry.batch && (entry.batch.hash !== hash || !statement.batch)) {
      throw this.refusal(
        line,
        `statement ${number} is a batch that has partly run, and it${statement.filling ? " or a value in it" : ""} has changed. Put it back as it was, or start it over from the first row with \`resolve --statement-not-run\``,
      );
    }
  }

  private checkCountsAfterGap({ number, line, traits }: ScriptStatement): void {
    const { entry, skipped } = this;
    const followsGap = number === entry.done + 1 || skipped.has(number - 1);
    if (followsGap && this.inspection.joined.has(number - 1) && traits & READS_DIAGNOSTICS) {
      throw this.refusal(
        line,
        `statement ${number} reads ROW_COUNT(), FOUND_ROWS() or the warnings of an earlier statement, which cannot be restored. Write the value in their place`,
      );
    }
  }

  private loseUnseenVariables({ number, variables }: ScriptStatement): void {
    const { unseenAt } = this.lostState;
    if (unseenAt === undefined) return;
    // The journal has no variable that only an edit of the file has named.
    for (const name of variables) {
      if (this.saved?.variables.has(name) || this.named.has(name)) continue;
      this.named.set(name, number);
      this.lost.set(
        `variable ${name}`,
        `@${name}, which statement ${unseenAt} may have set in code that cannot be read`,
      );
    }
  }

  /** Refuses a statement that uses lost state. What it sets up itself is no longer lost. */
  private checkNeeds(statement: ScriptStatement, reached: CodeReached): void {
    const { entry, lost } = this;
    const { number, line, head } = statement;
    for (const key of this.stateSetBy(statement)) lost.delete(key);
    const executed = this.notePrepared(statement, reached);
    const needed = this.stateUsedBy(statement, reached, executed)
      .map((key) => lost.get(key))
      .find(Boolean);
    if (needed)
      throw this.refusal(
        line,
        `statement ${number} needs ${needed}. Add statements that set it up again, after statement ${entry.done}`,
      );
    if (/^(INSERT|REPLACE)$/.test(head)) lost.delete("insert id");
  }

  /** What the statement sets whatever it was before, as keys of `lost`. */
  private stateSetBy(statement: ScriptStatement): string[] {
    const { kind, head } = statement;
    const dynamic = dynamicSqlIn(kind);
    const all = assignmentsIn(kind);
    const assignments = all.filter(({ scope }) => scope === "user");
    const values = assignments.flatMap(({ value }) => userVariablesIn(value));
    const defined = [
      ...all.flatMap(({ scope, name }) => (scope === "session" ? `setting ${name}` : [])),
      ...assignments.filter(({ name }) => !values.includes(name)).map(({ name }) => `variable ${name}`),
      ...(kind.temporary && (head === "CREATE" ? !kind.isConditional : kind.isConditional)
        ? kind.targets.map(({ name }) => `table ${name.toLowerCase()}`)
        : []),
      ...(dynamic && dynamic.action !== "execute" ? [`prepared ${dynamic.name}`] : []),
    ];
    const { temporary = [] } = this.saved?.tracked.byProcedures ?? {};
    // Repeating a call makes its temporary tables again.
    if (this.calls.has(statement.hash)) defined.push(...temporary.map((name) => `table ${name}`));
    return defined;
  }

  /** What the statement may read, as keys of `lost`. `executed` names the prepared statements that it runs. */
  private stateUsedBy(statement: ScriptStatement, reached: CodeReached, executed: string[]): string[] {
    const { head, kind } = statement;
    // A procedure or dynamic SQL may use a temporary table without the file naming it.
    const hidesNames = head === "CALL" || head === "EXECUTE";
    const whole = Span.of(statement);
    const mayBuildSql = kind.effect !== "write" && kind.effect !== "ddl";
    const namesInsertId =
      usesLastInsertId(whole, mayBuildSql) || [reached.own, ...reached.indirect].some((each) => usesLastInsertId(each));
    return [
      ...this.lost.keys().filter((key) => key.startsWith("setting ")),
      ...[...statement.variables, ...reached.variables].map((name) => `variable ${name}`),
      ...reached.indirect.flatMap(({ names }) => names).map((name) => `table ${name}`),
      ...(hidesNames
        ? [...this.lost.keys()].filter((key) => key.startsWith("table "))
        : whole.names.map((name) => `table ${name}`)),
      ...executed.map((name) => `prepared ${name}`),
      ...(namesInsertId ? ["insert id"] : []),
    ];
  }

  /** Notes the prepared statements that this one executes, itself or through stored code. Returns their names. */
  private notePrepared({ kind }: ScriptStatement, { inner }: CodeReached): string[] {
    const used: string[] = [];
    const own = new Set<string>();
    for (const { action, name } of [kind, ...inner].flatMap((each) => dynamicSqlIn(each) ?? [])) {
      if (name === undefined || own.has(name)) continue;
      const preparation = this.unneeded.get(name);
      if (preparation && action === "execute") this.preparations.set(name, preparation);
      if (action === "execute") used.push(name);
      else own.add(name);
    }
    // Stored code may not get to its PREPARE, so only the file's own ends the need.
    const { action, name = "" } = dynamicSqlIn(kind) ?? {};
    if (action) this.unneeded.delete(name);
    return used;
  }

  private refusal(line: number, problem: string): MigrateError {
    const { name } = this.entry.header;
    const byHand = `Or finish or undo it by hand, then run: migrate resolve ${name} --applied${this.flags} (or --pending)`;
    return new MigrateError(
      "cannot_resume",
      `Cannot resume ${name}: ${this.script.path}:${line}: ${problem}.\n${byHand}`,
      { file: this.script.path, line },
    );
  }
}
