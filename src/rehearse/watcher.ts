/** Watches the statements of the pending migrations as they run on the scratch database, and reports those that work on a table. */

import type { Program } from "../analysis/walk/program.ts";
import { StoredCode } from "../analysis/walk/stored-code.ts";
import type { Replacement, Stage } from "../executor/interceptor.ts";
import { isOnline } from "../executor/online-statements.ts";
import { waivesBlocking } from "../lint/rules/index.ts";
import type { Runnable } from "../migrations/reading/script.ts";
import { type Method, makesCopies } from "../online/alter-methods.ts";
import type { Probe, Replayable } from "../scratch/sandbox.ts";
import type { Scratch } from "../scratch/scratch-database.ts";
import type { Capabilities } from "../server/capabilities.ts";
import type { TableFacts } from "../server/catalog.ts";
import { COMMIT } from "../server/connection.ts";
import type { Database } from "../server/database.ts";
import { type Classified, classify, headOf, is } from "../sql/classify.ts";
import { preview } from "../sql/secrets/redact.ts";
import { statementsIn } from "../sql/syntax/programs/program-nodes.ts";
import { assignmentsIn } from "../sql/syntax/session/statements.ts";
import type { Code } from "../sql/syntax/span.ts";
import { renamedTables } from "../sql/syntax/tables/questions.ts";
import type { Sql } from "../sql/text.ts";
import type { BrokenObjects } from "./broken-objects.ts";
import type { OnlineRehearsal, OnlineWay } from "./online-rehearsal.ts";
import type { RealRows } from "./real-rows.ts";
import type { Rehearsal, RehearsedStatement } from "./report.ts";
import { RowGuards } from "./row-guards.ts";
import type { SkippedWork } from "./skipped-work.ts";
import { readState, type TableState } from "./table-state.ts";
import { type Attempt, methodOf, type Observation, type TableWork, tableWorkOf } from "./table-work.ts";
import { needsTrace, type Site, Trace } from "./trace.ts";
import { TracedProcedures } from "./traced-procedures.ts";

/** What the watchers of all the migrations share. */
export interface RehearsalContext {
  database: Database;
  scratch: Scratch;
  report: Rehearsal;
  rows: RealRows;
  online: OnlineRehearsal;
  skippedWork: SkippedWork;
  broken: BrokenObjects;
  /** The real table of each reported statement. */
  realTables: Map<RehearsedStatement, TableFacts>;
  /** The server's settings make a plain ALTER copy the table. */
  serverCopies: boolean;
  hasData: boolean;
}

/** The work of a statement on one table. */
interface ObservedWork extends Method {
  table: string;
  state: TableState;
  ms: number;
  site?: Site;
  online?: OnlineWay;
}

const DEPENDS_ON_ROWS = "whether it runs may depend on rows that the scratch database lacks (--data would show it)";

/** One for each migration. */
export class Watcher implements Probe {
  private copies: boolean;
  private readonly guards: RowGuards;
  private readonly server: Capabilities;
  /** The stored code of the scratch database. */
  private readonly code: StoredCode;
  private readonly trace = new Trace((sql) => this.workOf(sql));
  private readonly procedures: TracedProcedures;

  constructor(
    private readonly around: RehearsalContext,
    private readonly migration: Replayable,
  ) {
    this.copies = around.serverCopies;
    this.procedures = new TracedProcedures(around.scratch);
    this.guards = new RowGuards(around.rows);
    this.server = around.database.server.capabilities;
    this.code = new StoredCode(around.scratch.database);
  }

  replace(safe: Sql, statement: Runnable): Replacement {
    for (const { name, value } of assignmentsIn(statement.kind))
      this.copies = makesCopies(name, value.unquoted()) ?? this.copies;
    const work = this.workOf(safe);
    const replacement: Replacement =
      statement.kind.effect === "opaque"
        ? this.traced(safe, statement)
        : work.length > 0
          ? this.tried(safe, statement, work)
          : { alternatives: [safe.bytes] };
    return {
      ...replacement,
      before: async (alternative, stage) => {
        if (this.procedures.areSwapped && changesCode(statement.kind)) {
          // The statement is about to commit anyway.
          await stage.session.connection.query(COMMIT);
          await this.procedures.swapOut();
        }
        await replacement.before?.(alternative, stage);
      },
      after: async (stage, outcome) => {
        await replacement.after?.(stage, outcome);
        if (!outcome) return;
        this.around.broken.noteRun(statement.kind, () => this.placeOf(statement, statement.dynamic ?? statement));
        const guarded = statement.head === "EXECUTE" ? this.guards.takeGuardedTexts() : [];
        if (work.length === 0) for (const text of guarded) this.reportUnchecked(statement, text, DEPENDS_ON_ROWS);
        await this.guards.follow(statement);
        await this.follow(statement.kind, stage);
      },
    };
  }

  skipped(statement: Runnable, reason: string, isElsewhere: boolean): Pick<Replacement, "after"> {
    const { database, skippedWork } = this.around;
    return {
      after: async () => {
        const { kind } = statement;
        if (!isElsewhere) this.around.broken.noteSkipped(kind);
        await skippedWork.learn(kind);
        if (!isOnline(statement, database.settings) && (await skippedWork.mayBlock(kind, isElsewhere)))
          this.reportUnchecked(statement, statement.dynamic ?? statement, `it was not rehearsed, as ${reason}`);
        if (!isElsewhere) await skippedWork.noteFills(kind);
      },
    };
  }

  leftOut(line: number, reason: string): void {
    const { name: migration, file, allowed } = this.migration;
    this.around.report.unchecked.push({
      migration,
      file,
      line,
      statement: "part of this code",
      reason: `it was not rehearsed, as ${reason}`,
      waived: waivesBlocking(allowed ?? []),
    });
  }

  /** Call it once the migration's connection has closed. */
  finish(): Promise<void> {
    return this.procedures.swapOut();
  }

  /** A statement of the file that works on tables. */
  private tried(safe: Sql, statement: Runnable, work: TableWork[]): Replacement {
    const { kind } = statement;
    const [{ table, attempts, areTrialsOnly }] = work as [TableWork];
    const { rows } = this.around;
    let observations: Observation[] | undefined;
    const isEmpty = async () => (await rows.hasRows(table.name, observations?.[0]?.state.hasRows ?? null)) === false;
    let online: (Method & { online: OnlineWay }) | undefined;
    const replacement: Replacement = isOnline(statement, this.around.database.settings)
      ? this.around.online.replacement(
          { safe, statement, real: rows.realTable(table.name), isEmpty },
          (way, algorithm) => {
            online = { algorithm: way.way === "shadow" ? "copy" : algorithm, blocksWrites: false, online: way };
          },
        )
      : { alternatives: [...(areTrialsOnly ? [] : attempts.map(({ text }) => text)), safe.bytes] };
    // A table can be read under LOCK TABLES only once it is among the locked ones.
    const isLock = kind.effect === "lock";
    return {
      ...replacement,
      before: async (alternative, stage) => {
        if (!isLock) observations ??= await observe(work, stage);
        await replacement.before?.(alternative, stage);
      },
      after: async (stage, outcome) => {
        await replacement.after?.(stage, outcome);
        if (!outcome) return;
        observations ??= await observe(work, stage);
        for (const [at, { state, accepted }] of observations.entries()) {
          const method = methodOf(
            kind,
            { state, accepted: areTrialsOnly ? accepted : attempts[outcome.alternative] },
            this.server,
          );
          const name = work[at]?.table.name ?? "";
          await this.report(statement, { ...(online ?? method), table: name, state, ms: outcome.durationMs });
        }
      },
    };
  }

  /** A CALL or an anonymous block. */
  private traced(safe: Sql, statement: Runnable): Replacement {
    const { scratch, rows } = this.around;
    const { trace, procedures } = this;
    const { kind } = statement;
    const own = classify(safe);
    // An EXECUTE with parameters is sent as it is, and not as its text.
    const code = headOf(own) === "EXECUTE" ? kind : own;
    const block = needsTrace(statementsIn(own)) ? trace.traced(safe) : { text: safe.bytes, sites: [] };
    let sites: Site[] = [];
    let programs: Program[] = [];
    let branchesOnRows = false;
    return {
      alternatives: [block.text],
      before: async () => {
        programs = await this.code.reachedBy(code, scratch.name);
        branchesOnRows = await this.guards.steer([kind, ...programs]);
        sites = [...block.sites, ...(await procedures.swapIn(programs, trace))];
      },
      after: async ({ session }, outcome) => {
        if (sites.length === 0 || session.connection.closed) return;
        const visits = await trace.collect(session.connection);
        for (const { site, observations, ms } of visits) {
          // Writes are not traced, so any of them may have come first.
          await this.noteFills([kind, ...programs]);
          for (const [at, observation] of observations.entries()) {
            const table = site.work[at]?.table.name ?? "";
            await this.report(statement, {
              ...methodOf(site.kind, observation, this.server),
              table,
              state: observation.state,
              ms,
              site,
            });
          }
          await rows.follow(site.kind);
        }
        if (!outcome || !branchesOnRows) return;
        for (const site of sites) {
          if (site.work.length > 0 && !visits.some((visit) => visit.site === site))
            this.reportUnchecked(statement, site.sql, DEPENDS_ON_ROWS);
        }
      },
    };
  }

  private workOf(sql: Sql): TableWork[] {
    return tableWorkOf(sql, this.server, this.copies);
  }

  /** Keeps up with what a statement has done to the tables' rows and to the stored code. */
  private async follow(kind: Classified, { session, state }: Stage): Promise<void> {
    const { rows, scratch, skippedWork } = this.around;
    await skippedWork.learn(kind);
    if (changesCode(kind)) this.code.forget();
    const mayBeUndone = kind.effect === "write" && (session.inTransaction || state.temporary.length > 0);
    if (!mayBeUndone) await rows.follow(kind);
    const runsQuery = /^(write|query|opaque)$/.test(kind.effect) || is(kind, "CREATE", "TABLE");
    if (runsQuery) await this.noteFills([kind, ...(await this.code.reachedBy(kind, scratch.name))]);
  }

  private async noteFills(parts: Code[]): Promise<void> {
    const { rows } = this.around;
    for (const part of parts) if (await rows.areReadBy(part)) for (const each of parts) rows.noteFilledBy(each);
  }

  private async report(statement: Runnable, observed: ObservedWork): Promise<void> {
    const { rows, report, realTables, hasData } = this.around;
    const { table, state, algorithm, blocksWrites, ms, site, online } = observed;
    const isShared = state.engine !== null;
    const real = isShared ? rows.realTable(table) : undefined;
    const entry: RehearsedStatement = {
      ...this.placeOf(statement, site?.sql ?? statement.dynamic ?? statement),
      table,
      algorithm,
      blocksWrites,
      rows: real?.rows ?? 0,
      bytes: real?.bytes ?? 0,
      hasRows: isShared && (await rows.hasRows(table, state.hasRows)),
      durationMs: hasData ? Math.round(ms) : null,
      ...(site?.procedure && { procedure: site.procedure }),
      ...(online && { online: { ...online, statement: statement.number } }),
    };
    report.statements.push(entry);
    if (real) realTables.set(entry, real);
  }

  private reportUnchecked(statement: Runnable, shown: Sql, reason: string): void {
    this.around.report.unchecked.push({ ...this.placeOf(statement, shown), reason });
  }

  /** The waiver of an EXECUTE may also stand above its PREPARE. */
  private placeOf({ line, allowed, dynamic }: Runnable, shown: Sql) {
    const { name: migration, file } = this.migration;
    const waived = waivesBlocking([...allowed, ...(dynamic?.allowed ?? [])]);
    return { migration, file, line, statement: preview(shown), waived };
  }
}

/** Triggers go by their table's name, so a rename counts too. */
function changesCode(kind: Classified): boolean {
  const isCode = /^(PROCEDURE|FUNCTION|VIEW|TRIGGER)$/.test(kind.object ?? "");
  return kind.effect === "ddl" && (isCode || renamedTables(kind).length > 0);
}

async function observe(work: TableWork[], { session, state: { temporary } }: Stage): Promise<Observation[]> {
  const observations: Observation[] = [];
  for (const { table, attempts, areTrialsOnly } of work) {
    const state = await readState(session.connection, table);
    if (temporary.includes(table.name.toLowerCase())) state.engine = null;
    let accepted: Attempt | undefined;
    for (const attempt of areTrialsOnly ? attempts : [])
      if (!accepted && !(await session.send([{ sql: attempt.text }])).error) accepted = attempt;
    observations.push({ state, accepted });
  }
  return observations;
}
