/**
 * Reads and checks every migration of a run before the first starts, so that a bad file is refused before anything has
 * changed.
 */

import { VARIABLE_PREFIX } from "../../config/variables.ts";
import { planBatch } from "../../executor/batch/batch-plan.ts";
import { isOnline } from "../../executor/online-statements.ts";
import type { Operator } from "../../executor/operator.ts";
import { intentOf } from "../../executor/steps/frame.ts";
import { stepOf } from "../../executor/steps/step.ts";
import { refuseUnknownRules } from "../../lint/rules/index.ts";
import { type CodeModule, loadCode, parseCode } from "../../migrations/code.ts";
import type { Migration } from "../../migrations/folder.ts";
import { asBatchable } from "../../migrations/reading/batchable.ts";
import type { Direction } from "../../migrations/reading/directives.ts";
import { type Inspection, inspect } from "../../migrations/reading/inspect.ts";
import {
  invalidFile,
  refuseDownLookalike,
  type Script,
  type ScriptStatement,
} from "../../migrations/reading/script.ts";
import { fileChanged } from "../../migrations/reading/source.ts";
import { isFlywayFile, variablesFor } from "../../migrations/reading/variables.ts";
import type { Intent, JournalEntry } from "../../records/journal-entry.ts";
import { type Entry, scriptOf } from "../../records/overview.ts";
import { ResumePlan } from "../../recovery/resume-plan.ts";
import type { Database } from "../../server/database.ts";
import { PACKET_OVERHEAD } from "../../server/session.ts";
import { stopIfSignalled } from "../../server/waiting.ts";
import { is } from "../../sql/classify.ts";
import { lackOfValue } from "../../sql/secrets/sealing.ts";
import { asWritten, lineAt } from "../../sql/statement.ts";
import { spanOf } from "../../sql/syntax/span.ts";
import { PLACEHOLDERS_AS_NAMES } from "../../sql/variables/filler.ts";
import { placeholdersIn } from "../../sql/variables/placeholders.ts";
import type { Policy } from "../policy/policy.ts";
import { policyOf } from "../policy/policy-of.ts";
import { checksOf } from "./file-checks.ts";
import { HistoryGuard } from "./history-guard.ts";

/** A migration that has been checked and is ready to run. */
export interface PlannedMigration {
  name: string;
  migration: Migration;
  direction: Direction;
  wasApplied: boolean;
  /** The migration at which the run is to end, kept so that a resume ends there too. */
  through?: string | undefined;
  file: string;
  inspection: Inspection;
  /** Absent for a code migration. */
  script?: Script;
  /** Absent for SQL, and for code that is only listed. */
  module?: CodeModule | undefined;
  /** Where the file starts with a plain CREATE, its intent rides along with the history row and saves a commit. */
  firstIntent?: Intent | undefined;
  earlier?: JournalEntry | undefined;
  resumePlan?: ResumePlan;
  /** The policy on destructive changes has judged it, and is to do so again as it runs. */
  isUnderPolicy?: boolean;
}

export interface PlanOptions {
  direction: Direction;
  /** The journal of the first entry, if that is resumed. */
  earlier?: JournalEntry | undefined;
  /** Loading code runs its top level, which a dry run must not. */
  loadsCode: boolean;
  /** Whether the live tables are the ones that the migrations will meet, and the policy applies. */
  isLive: boolean;
  /** Nothing is to run, so placeholders need no values. */
  lacksValues?: boolean;
}

const MAX_WARNINGS = 5;

/** Finds all that can be found without running SQL, in every file, before the first one starts. */
export async function planMigrations(
  database: Database,
  operator: Pick<Operator, "warn" | "notice" | "signal">,
  entries: Entry[],
  options: PlanOptions,
): Promise<PlannedMigration[]> {
  const planner = new Planner(database, operator, options, options.isLive ? await policyOf(database) : undefined);
  const plan: PlannedMigration[] = [];
  for (const entry of entries) plan.push(await planner.check(entry, plan.length === 0 ? options.earlier : undefined));
  return plan;
}

class Planner {
  /** Tables that earlier statements define or change, so that the live catalog says nothing about them. Undefined: any may be. */
  private reshaped: Set<string> | undefined = new Set();
  /** A routine that rules out a shadow copy today may be gone by its turn. */
  private mayDropRoutines = false;
  /** The placeholders that have had their warning, each with its file. */
  private readonly unfilled = new Set<string>();

  constructor(
    private readonly database: Database,
    private readonly operator: Pick<Operator, "warn" | "notice" | "signal">,
    private readonly options: PlanOptions,
    private readonly policy: Policy | undefined,
  ) {}

  async check(entry: Entry, earlier: JournalEntry | undefined): Promise<PlannedMigration> {
    const { direction } = this.options;
    const migration = entry.migration as Migration;
    const planned = {
      name: entry.name,
      migration,
      direction,
      earlier,
      wasApplied: earlier?.header.wasApplied ?? entry.row !== undefined,
      isUnderPolicy: this.policy !== undefined,
    };
    if (migration.nameProblem && !entry.row) throw invalidFile(migration.path, 1, migration.nameProblem);
    const checked =
      migration.language === "code" ? await this.checkCode(migration) : await this.checkSql(entry, migration, earlier);
    return { ...planned, ...checked };
  }

  private async checkCode({ path }: Migration) {
    this.reshaped = undefined;
    this.policy?.foreseeAnything();
    const inspection = {
      ...parseCode(path),
      total: 0,
      joined: new Set<number>(),
      variables: [],
      hasSecrets: false,
      leavesNoState: false,
    };
    const module = this.options.loadsCode ? await this.load(path) : undefined;
    // The runtime reads the file by itself, and the checksum must be of the text that it got.
    if (module && parseCode(path).checksum !== inspection.checksum) throw fileChanged(path);
    return { file: path, inspection, module };
  }

  /** All checks but the policy's share one pass over the file, which may be very large. */
  private async checkSql(entry: Entry, migration: Migration, earlier: JournalEntry | undefined) {
    const { database } = this;
    const { direction, isLive, loadsCode } = this.options;
    const lacking = (earlier?.copy ?? earlier?.batch)?.lacking;
    if (lacking) throw lackOfValue(lacking);
    const variables = this.options.lacksValues
      ? PLACEHOLDERS_AS_NAMES
      : variablesFor(migration, direction, database, earlier?.header.variables !== undefined);
    const script = scriptOf(database, migration, direction, { variables });
    const warnsOfPlaceholders = isFlywayFile(migration) && !this.options.lacksValues && !variables?.describeMissing;
    const batches: ScriptStatement[] = [];
    const online: ScriptStatement[] = [];
    let firstIntent: Intent | undefined;
    const history = new HistoryGuard(database, script.path);
    let carriageReturns = 0;
    const inspection = inspect(script, (statement) => {
      const { kind, line, number } = statement;
      const hasRun = number <= (earlier?.done ?? 0);
      if (number === 1 && !earlier && is(kind, "CREATE", "TABLE") && kind.effect === "ddl")
        firstIntent = intentOf(stepOf(statement), database.name);
      const problem = this.tooLong(statement);
      if (problem) throw invalidFile(script.path, line, problem);
      if (isLive) history.check(statement);
      refuseUnknownRules(script.path, statement);
      if ((isLive || entry.status !== "applied") && !hasRun) {
        refuseDownLookalike(script.path, statement);
        if (statement.carriageReturnAt && carriageReturns++ < MAX_WARNINGS)
          this.warnOfCarriageReturn(script.path, statement);
      }
      if (warnsOfPlaceholders) this.warnOfPlaceholder(script.path, statement);
      if (statement.batch && history.isHome && isLive && this.isAsLive(statement) && !hasRun) batches.push(statement);
      const isUnchanged = this.reshaped?.has(kind.targets[0]?.name.toLowerCase() ?? "") === false;
      const isCopying = earlier?.copy && number === earlier.done + 1;
      // Asking the server takes a table of its own, which a dry run must not make.
      if (
        isOnline(statement, database.settings) &&
        loadsCode &&
        isLive &&
        history.isHome &&
        isUnchanged &&
        !hasRun &&
        !isCopying
      )
        online.push({ ...statement, bytes: Buffer.from(statement.bytes) });
      this.noteReshaped(statement);
    });
    if (script.cut) this.checkMarkers(script, migration);
    await this.policy?.foresee(script, earlier?.done ?? 0);
    for (const statement of online)
      await (await import("./online-check.ts")).checkOnline(database, script.path, statement, this.mayDropRoutines);
    for (const statement of batches) await this.checkBatch(script.path, statement);
    const resumePlan = earlier && (await ResumePlan.plan(script, inspection, earlier, database));
    return { file: script.path, inspection, script, firstIntent, ...(resumePlan && { resumePlan }) };
  }

  private checkMarkers(script: Script, { isSnapshot }: Migration): void {
    const { warnings = [], wantsTransactionAt, checkpointAt } = script.cut ?? {};
    for (const { line, text } of warnings) this.operator.warn(`${script.path}:${line}: ${text}.`);
    if (wantsTransactionAt && !script.isTransaction)
      this.operator.warn(
        `${script.path}:${wantsTransactionAt}: -- atlas:txmode file has no effect, since a statement of this file commits.`,
      );
    if (checkpointAt && !isSnapshot)
      this.operator.warn(
        `${script.path}:${checkpointAt}: -- atlas:checkpoint counts only in a versioned file beside an atlas.sum, in a folder without Flyway's or golang-migrate's names, so this file runs like any other.`,
      );
    checksOf(script, this.database.server.mode);
  }

  private async checkBatch(file: string, statement: ScriptStatement): Promise<void> {
    const plan = await planBatch(this.database.control, statement, this.database.name);
    if (typeof plan === "string") throw invalidFile(file, statement.line, `cannot batch this statement: ${plan}`);
  }

  private noteReshaped({ kind }: ScriptStatement): void {
    this.mayDropRoutines ||= /^(PROCEDURE|FUNCTION|EVENT|TRIGGER)$/.test(kind.object ?? "");
    if (kind.effect === "opaque") this.reshaped = undefined;
    if (kind.effect === "ddl") for (const name of spanOf(kind).names) this.reshaped?.add(name);
  }

  private async load(path: string): Promise<CodeModule> {
    (await import("../../executor/code/knex.ts")).provideKnex();
    const release = (await import("../../executor/code/code-process.ts")).containCode(
      this.operator,
      this.database.settings,
    );
    const { CodeWork } = await import("../../executor/code/code-work.ts");
    return new CodeWork(path, this.operator)
      .call(() => loadCode(path))
      .finally(() => {
        release();
        stopIfSignalled(this.operator.signal);
      });
  }

  private isAsLive({ kind }: ScriptStatement): boolean {
    const write = asBatchable(kind);
    return typeof write !== "string" && this.reshaped?.has(write.table.name.toLowerCase()) === false;
  }

  private tooLong({ bytes }: ScriptStatement): string | undefined {
    const { maxPacket } = this.database.server;
    if (bytes.length + PACKET_OVERHEAD <= maxPacket) return undefined;
    const size = (count: number) => `${count} bytes (${(count / 2 ** 20).toFixed(1)} MB)`;
    return `this statement is ${size(bytes.length)}, and the server's max_allowed_packet is ${size(maxPacket)}; split the statement or raise that limit`;
  }

  private warnOfCarriageReturn(file: string, { carriageReturnAt }: ScriptStatement): void {
    this.operator.warn(
      `${file}:${carriageReturnAt}: the quoted text has a CRLF line break where the file has LF. Its carriage return is kept, though the client would drop it; write \\r if it is meant`,
    );
  }

  private warnOfPlaceholder(file: string, statement: ScriptStatement): void {
    const written = asWritten(statement);
    for (const { name, start } of placeholdersIn(written)) {
      if (statement.filling?.names.includes(name) || this.unfilled.has(`${file} ${name}`)) continue;
      this.unfilled.add(`${file} ${name}`);
      const remedy = name.includes(":") ? "" : ` Set ${VARIABLE_PREFIX}${name} to fill it in.`;
      this.operator.warn(
        `${file}:${lineAt(written, start)}: \${${name}} reaches the server as written, since Flyway's placeholders have no values.${remedy}`,
      );
    }
  }
}
