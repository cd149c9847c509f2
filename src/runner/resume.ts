import type { JournalEntry } from "../database/journal-entry.ts";
import { MigrateError, messageOf } from "../errors.ts";
import type { Inspection } from "../migrations/inspect.ts";
import type { Script, ScriptStatement } from "../migrations/script.ts";
import { assignmentsOf, evaluate } from "../sql/assignments.ts";
import { firstDifference, formatDigest } from "../sql/checksum.ts";
import { dynamicSqlOf } from "../sql/dynamic.ts";
import { READS_DIAGNOSTICS, Trait } from "../sql/statement.ts";
import { hasKeys, isUserVariable, namesIn, tokenize, variableName } from "../sql/tokens.ts";
import { isPure } from "./dynamic-sql.ts";
import type { Executor } from "./executor.ts";
import type { Position } from "./recorder.ts";
import { describeDifference } from "./recovery.ts";
import { restoreLocksAndVariables, restoreSettings } from "./restore.ts";
import { freshState } from "./session-state.ts";
import { parseSnapshot, type Snapshot } from "./snapshot.ts";

/** Where a migration goes on, and with what state. Making one changes nothing, and refuses what cannot be exact. */
export class Resumption {
  readonly position: Position;
  readonly skipped: Set<number>;
  private readonly snapshot: Snapshot | undefined;
  /** Statements that the state refers to, by number. */
  private readonly kept = new Map<number, ScriptStatement>();
  /** SETs that give the same values again, for variables that the journal did not keep. */
  private readonly constantSets: ScriptStatement[] = [];
  private readonly constants = new Set<string>();
  /** Texts of prepared statements: those that the rest of the file executes, and those that it has not named yet. */
  private readonly preparedTexts = new Map<string, string>();
  private readonly unneededTexts = new Map<string, string>();
  /** What cannot be brought back, as `kind name`. The rest of the file must set it anew or not need it. */
  private readonly lost = new Map<string, string>();
  private last: ScriptStatement | undefined;
  private hasDrawn = false;
  private readonly calls = new Set<bigint>();

  constructor(
    private readonly script: Script,
    private readonly inspection: Inspection,
    private readonly entry: JournalEntry,
    database: string,
  ) {
    this.snapshot = entry.state ? parseSnapshot(entry.state, database) : undefined;
    this.skipped = new Set(entry.notes.skipped?.map(({ statement }) => statement));
    let isPastDone = false;
    for (const statement of script) {
      if (statement.number <= entry.done) this.readDone(statement);
      else {
        if (!isPastDone) this.checkDone();
        isPastDone = true;
        this.readRemaining(statement);
      }
    }
    if (!isPastDone) this.checkDone();
    const state = this.snapshot?.tracked ?? freshState(database);
    this.position = { done: entry.done, digest: this.last?.digest ?? 0n, state, batch: entry.batch };
  }

  *remaining(): Generator<ScriptStatement> {
    for (const statement of this.script) if (statement.number > this.entry.done) yield statement;
  }

  /** `takeOver` claims the journal. It comes as late as it can: LOCK TABLES would keep it out. */
  async restore(executor: Executor, takeOver: () => Promise<void>): Promise<void> {
    const { snapshot, last, kept, preparedTexts, constantSets } = this;
    if (!snapshot || !last || this.entry.done >= this.inspection.total) return takeOver();
    const source = { snapshot, last, kept, preparedTexts, constantSets };
    const refuse = (error: unknown) => {
      throw this.refusal(last.line, `the connection's state could not be restored: ${messageOf(error)}`);
    };
    await restoreSettings(executor, source).catch(refuse);
    await takeOver();
    await restoreLocksAndVariables(executor, source).catch(refuse);
  }

  private readDone(statement: ScriptStatement): void {
    this.last = statement;
    if (statement.head === "CALL") this.calls.add(statement.hash);
    const { snapshot } = this;
    if (!snapshot) return;
    const { replay, prepared, byProcedures } = snapshot.tracked;
    const { number } = statement;
    if (Object.values(replay).includes(number) || prepared.some((each) => each.statement === number))
      this.kept.set(number, statement);
    if (statement.kind.effect === "opaque")
      for (const name of byProcedures?.variables ?? []) this.constants.delete(name);
    if (statement.variables.length === 0 || ![...snapshot.variables.values()].includes(null)) return;
    const assignments = assignmentsOf(statement.kind.tokens);
    const isConstant = assignments.every(
      ({ scope, value }) =>
        scope === "user" &&
        isPure(value) &&
        value.filter(isUserVariable).every((token) => this.constants.has(variableName(token))),
    );
    if (assignments.length > 0 && isConstant) {
      this.constantSets.push(statement);
      for (const { name } of assignments) this.constants.add(name);
    } else for (const name of assignedVariables(statement)) this.constants.delete(name);
  }

  private checkDone(): void {
    const { entry, snapshot, last } = this;
    if (entry.done > 0 && (last?.number !== entry.done || formatDigest(last.digest) !== entry.digest)) {
      const difference = firstDifference(entry.header.marks, this.script);
      const problem = `${describeDifference({ ...difference, to: Math.min(difference.to, entry.done) })} has changed since it ran. Put it back as it was; only statements after ${entry.done} may be edited`;
      throw this.refusal(difference.line ?? last?.line ?? 1, problem);
    }
    if (!snapshot) return;
    const modesAgree = this.constantSets.every(
      ({ mode }) => mode.sqlMode === last?.mode.sqlMode && mode.charset === last.mode.charset,
    );
    if (!modesAgree) this.constantSets.length = 0;
    for (const [name, value] of snapshot.variables) {
      if (value !== null || (modesAgree && this.constants.has(name))) continue;
      this.lost.set(
        `variable ${name}`,
        `@${name}, whose value was not kept because it is very long, is a geometry or may be a password`,
      );
    }
    for (const name of snapshot.tracked.temporary)
      this.lost.set(`table ${name}`, `the temporary table ${name}, which went with the earlier connection`);
    for (const { name, statement, text } of snapshot.tracked.prepared) {
      const prepare = this.kept.get(statement);
      const source = prepare && dynamicSqlOf(prepare.kind.tokens)?.source;
      const known = text ?? (source && evaluate(source, prepare.mode, () => undefined));
      if (known === undefined || known.includes("\uFFFD")) {
        this.lost.set(`prepared ${name}`, `the prepared statement ${name}, which cannot be prepared again as it was`);
      } else this.unneededTexts.set(name, known);
    }
  }

  private readRemaining(statement: ScriptStatement): void {
    const { entry, lost, skipped } = this;
    const { number, line, kind, head } = statement;
    const hash = statement.hash.toString(16);
    if (
      number === entry.done + 1 &&
      entry.batch &&
      !skipped.has(number) &&
      (entry.batch.hash !== hash || !statement.batch)
    ) {
      throw this.refusal(
        line,
        `statement ${number} is a batch that has partly run, and it has changed. Put it back as it was, or start it over from the first row with \`resolve --statement-not-run\``,
      );
    }
    if (skipped.has(number)) {
      if (entry.notes.skipped?.some((each) => each.statement === number && each.hash !== hash)) {
        throw this.refusal(
          line,
          `statement ${number} has changed since it was resolved as having run. Put it back as it was`,
        );
      }
      for (const name of assignedVariables(statement))
        lost.set(`variable ${name}`, `@${name}, which statement ${number} may have set`);
      if (/^(INSERT|REPLACE)$/.test(head)) lost.set("insert id", `the LAST_INSERT_ID() of statement ${number}`);
      return;
    }
    const followsGap = number === entry.done + 1 || skipped.has(number - 1);
    if (followsGap && this.inspection.joined.has(number - 1) && statement.traits & READS_DIAGNOSTICS) {
      throw this.refusal(
        line,
        `statement ${number} reads ROW_COUNT(), FOUND_ROWS() or the warnings of an earlier statement, which cannot be restored. Write the value in their place`,
      );
    }
    this.checkSequences(statement);
    if (lost.size === 0 && this.unneededTexts.size === 0) return;

    const dynamic = dynamicSqlOf(kind.tokens);
    const assignments = assignmentsOf(kind.tokens).filter(({ scope }) => scope === "user");
    const values = assignments.flatMap(({ value }) => value.filter(isUserVariable).map(variableName));
    const defined = [
      ...assignments.filter(({ name }) => !values.includes(name)).map(({ name }) => `variable ${name}`),
      ...(kind.temporary &&
      (head === "CREATE" ? !hasKeys(kind.tokens, "IF", "NOT", "EXISTS") : hasKeys(kind.tokens, "IF", "EXISTS"))
        ? kind.targets.map(({ name }) => `table ${name.toLowerCase()}`)
        : []),
      ...(dynamic && dynamic.action !== "execute" ? [`prepared ${dynamic.name}`] : []),
    ];
    const { variables = [], temporary = [] } = this.snapshot?.tracked.byProcedures ?? {};
    // Repeating a call makes its temporary tables again.
    if (this.calls.has(statement.hash)) defined.push(...temporary.map((name) => `table ${name}`));
    for (const key of defined) lost.delete(key);
    const text = this.unneededTexts.get(dynamic?.name ?? "");
    if (dynamic?.name !== undefined) this.unneededTexts.delete(dynamic.name);
    if (text !== undefined && dynamic?.action === "execute") this.preparedTexts.set(dynamic.name ?? "", text);
    // A procedure or dynamic SQL may use a temporary table without the file naming it.
    const hidesNames = head === "CALL" || head === "EXECUTE";
    const used = [
      ...[...statement.variables, ...(hidesNames ? variables : [])].map((name) => `variable ${name}`),
      ...(hidesNames
        ? [...lost.keys()].filter((key) => key.startsWith("table "))
        : namesIn(tokenize(statement)).map((name) => `table ${name}`)),
      ...(dynamic ? [`prepared ${dynamic.name}`] : []),
      ...(/LAST_INSERT_ID/i.test(statement.bytes.toString("latin1")) ? ["insert id"] : []),
    ];
    const needed = used.map((key) => lost.get(key)).find(Boolean);
    if (needed)
      throw this.refusal(
        line,
        `statement ${number} needs ${needed}. Add statements that set it up again, after statement ${entry.done}`,
      );
    if (/^(INSERT|REPLACE)$/.test(head)) lost.delete("insert id");
  }

  /** MariaDB remembers the last value of a sequence in the connection, and has no way to set it. */
  private checkSequences(statement: ScriptStatement): void {
    const { bytes, kind, number, line, mode } = statement;
    const isDefinition = kind.effect === "ddl";
    if (this.hasDrawn || this.entry.done === 0 || isDefinition || !mode.server?.mariadb) return;
    if (!/(NEXT|LAST|CURR|PREVIOUS)\s*VAL/i.test(bytes.toString("latin1"))) return;
    const tokens = tokenize(statement);
    this.hasDrawn = hasKeys(tokens, "NEXTVAL", "(") || hasKeys(tokens, "NEXT", "VALUE");
    if (this.hasDrawn || !(hasKeys(tokens, "LASTVAL", "(") || hasKeys(tokens, "PREVIOUS", "VALUE"))) return;
    throw this.refusal(
      line,
      `statement ${number} reads the last value of a sequence, which went with the earlier connection. Write the value in its place`,
    );
  }

  private refusal(line: number, problem: string): MigrateError {
    const { name } = this.entry.header;
    const byHand = `Or finish or undo it by hand, then run: migrate resolve ${name} --applied (or --pending)`;
    return new MigrateError(
      "cannot_resume",
      `Cannot resume ${name}: ${this.script.path}:${line}: ${problem}.\n${byHand}`,
      { file: this.script.path, line },
    );
  }
}

/** The user variables that a statement may give a new value. */
function assignedVariables({ head, kind, traits, variables }: ScriptStatement): string[] {
  if (
    traits & Trait.AssignsVariable ||
    kind.effect === "opaque" ||
    (kind.effect === "query" && hasKeys(kind.tokens, "INTO"))
  ) {
    return head === "EXECUTE" ? [] : variables;
  }
  return assignmentsOf(kind.tokens).flatMap(({ scope, name }) => (scope === "user" ? name : []));
}
