/**
 * Builds the wanted schema in a scratch database, whatever the order of its objects. The files are gone through in
 * rounds: a statement that fails waits for the next, until a round gets no further.
 */

import { ReachFinder } from "../analysis/walk/reach.ts";
import { Executor } from "../executor/executor.ts";
import type { Interceptor } from "../executor/interceptor.ts";
import type { Operator } from "../executor/operator.ts";
import { Stop } from "../executor/stop.ts";
import { invalidFile, looseStatement, type ScriptStatement } from "../migrations/reading/script.ts";
import { otherDefiner } from "../schema/stable-form.ts";
import { type Replayable, Sandbox } from "../scratch/sandbox.ts";
import type { Scratch } from "../scratch/scratch-database.ts";
import type { Database } from "../server/database.ts";
import { Errno } from "../server/errno.ts";
import type { Session } from "../server/session.ts";
import { stopIfSignalled } from "../server/waiting.ts";
import { nodeOf } from "../sql/syntax/node.ts";
import { assignmentsIn } from "../sql/syntax/session/statements.ts";
import { applyEdits } from "../sql/text.ts";
import { BuildLog } from "./build-log.ts";
import { SameTables } from "./same-tables.ts";
import { keyOf, type Side, sideOf } from "./side.ts";
import type { WantedFile, WantedSql, WantedStatement } from "./wanted-files.ts";

/** Tables may point at each other in a circle. That each parent exists is checked at the end. */
const NO_FOREIGN_KEY_CHECKS = "SET foreign_key_checks = 0";

/** `current` is what the migrations make. */
export async function buildWanted(
  real: Database,
  scratch: Scratch,
  { files, places }: WantedSql,
  current: Side,
  operator: Operator,
): Promise<Side> {
  const sandbox = await Sandbox.create(real, scratch, { runsDynamicSql: true });
  const log = new BuildLog(real.name);
  const loader = new Loader(sandbox, log, files, warningOnce(operator));
  const same = new SameTables(current, sandbox.confinement);
  try {
    const open = new Set(files.flatMap((file) => same.compareTexts(file)));
    await loader.load((statement) => open.has(statement), same);
    const spared = same.spared(files.flatMap(({ statements }) => statements));
    // Triggers fire in the order of their making, so none starts before all the tables are there.
    await loader.load((statement) => statement.kind.object !== "TRIGGER" && !spared.has(statement));
    await loader.load(({ kind }) => kind.object === "TRIGGER");
    await scratch.generatedKeys.match(current.primaryKeys);
    const side = await sideOf(scratch, sandbox, log);
    const account = String(await scratch.database.control.value("SELECT CURRENT_USER()"));
    // Our own account needs naming only where it replaces another.
    const owned = new Set(current.objects.filter(({ definer }) => definer).map(keyOf));
    const objects = side.objects.map((object) => {
      const sql = object.type === "TABLE" ? undefined : places.get(keyOf(object))?.statement.bytes.toString();
      const definer = sql && otherDefiner({ ...object, sql }, owned.has(keyOf(object)) ? "" : account);
      return definer && !/^`CURRENT_/i.test(definer) ? { ...object, definer } : object;
    });
    return { ...side, objects: [...spared.values(), ...objects] };
  } finally {
    loader.closeSession();
  }
}

/** A schema has hundreds of tables of one style, and the server warns of each deprecated spelling in every one. */
function warningOnce(operator: Operator): Operator {
  const given = new Set<string>();
  const warn = (text: string) => {
    const message = text.replace(/^.*?:\d+: /, "");
    if (!given.has(message)) operator.warn(text);
    given.add(message);
  };
  return Object.create(operator, {
    warn: { value: warn },
    notice: { value: operator.notice.bind(operator) },
    progress: { value: operator.progress.bind(operator) },
  });
}

interface LoadFailure extends WantedStatement {
  message: string;
}

class Loader {
  private session: Session | undefined;
  private waiting = new Set<ScriptStatement>();
  private failures: LoadFailure[] = [];
  /** The objects of the statements that have failed in this round. Later statements about them keep their turn. */
  private readonly held = new Set<string>();

  constructor(
    private readonly sandbox: Sandbox,
    private readonly log: BuildLog,
    private readonly files: WantedFile[],
    private readonly operator: Operator,
  ) {}

  /** With `asker`, the statements are handed to that in place of being run. */
  async load(isDue: (statement: ScriptStatement) => boolean, asker?: SameTables): Promise<void> {
    this.waiting = new Set(this.files.flatMap(({ statements }) => statements.filter((s) => !isSetting(s) && isDue(s))));
    while (this.waiting.size > 0) {
      const before = this.waiting.size;
      this.failures = [];
      this.held.clear();
      for (const file of this.files)
        if (file.statements.some((statement) => this.waiting.has(statement)))
          await this.sandbox.run(this.round(file, asker), this.log.of(file.script.path, false));
      if (this.waiting.size < before) continue;
      const { file, statement, message } = firstCause(this.failures);
      throw invalidFile(file, statement.line, message);
    }
  }

  closeSession(): void {
    this.session?.close();
    this.session = undefined;
  }

  private round(file: WantedFile, asker: SameTables | undefined): Replayable {
    const { path } = file.script;
    return {
      name: path,
      file: path,
      repeatable: false,
      run: (scratch, confine) => this.run(file, scratch, confine, asker),
    };
  }

  private async run(
    { script, inspection, statements }: WantedFile,
    scratch: Scratch,
    intercept: Interceptor,
    asker?: SameTables,
  ) {
    const { database, target } = scratch;
    const { operator } = this;
    const file = script.path;
    this.session ??= await scratch.openSession([NO_FOREIGN_KEY_CHECKS, ...scratch.tableSettings.lifted]);
    const context = { database, operator, target, reaches: new ReachFinder(database), file, inspection, intercept };
    const executor = new Executor(context, this.session);
    try {
      for (const statement of statements) {
        const names = statement.kind.targets.map(({ name }) => name);
        // Each round repeats the settings, since an object keeps those under which it was made.
        if (!isSetting(statement) && (!this.waiting.has(statement) || names.some((name) => this.held.has(name))))
          continue;
        stopIfSignalled(operator.signal);
        try {
          if (isSetting(statement)) await asker?.flush(this.session);
          if (asker && !isSetting(statement)) asker.ask(statement);
          else await executor.runScript(script, { remaining: [withoutDefiner(statement)].values() });
          this.waiting.delete(statement);
        } catch (error) {
          stopIfSignalled(operator.signal);
          if (!(error instanceof Stop) || error.outcome !== "failed") throw error;
          if (isSetting(statement) || error.options.errno === Errno.Syntax)
            throw invalidFile(file, statement.line, error.message);
          this.failures.push({ file, statement, message: error.message.replaceAll(scratch.name, database.name) });
          // An index may wait for a later ALTER, and any of them for the CREATE.
          if (statement.head === "CREATE" && statement.kind.object !== "INDEX")
            for (const name of names) this.held.add(name);
        }
        if (assignmentsIn(statement.kind).some(({ name }) => name === "foreign_key_checks"))
          await this.session.connection.query(NO_FOREIGN_KEY_CHECKS);
      }
      await asker?.flush(this.session);
    } finally {
      executor.close();
      if (!inspection.leavesNoState) this.closeSession();
    }
    return undefined;
  }
}

function isSetting({ kind }: ScriptStatement): boolean {
  return kind.effect === "session" || (kind.effect === "query" && !kind.temporary);
}

/** A view fails if its table has, so the one to report is a failure that names none of the others. */
function firstCause(failures: LoadFailure[]): LoadFailure {
  const follows = (failure: LoadFailure) =>
    failures.some(
      (other) =>
        other !== failure &&
        other.statement.head === "CREATE" &&
        other.statement.kind.object !== "INDEX" &&
        other.statement.kind.targets.some(({ name }) => failure.message.split(/[\s'`.]/).includes(name)),
    );
  return failures.find((failure) => !follows(failure)) ?? (failures[0] as LoadFailure);
}

/** A dump names the accounts of its own server, and naming one takes a privilege. Only an object that changes needs it. */
function withoutDefiner(statement: ScriptStatement): ScriptStatement {
  const node = statement.kind.object === "TABLE" ? undefined : nodeOf(statement.kind);
  if (node?.type !== "create-program" || !node.definer) return statement;
  const edit = { start: node.definer.start, end: node.definer.end, text: "" };
  const plain = looseStatement(applyEdits(statement.bytes, [edit]), statement);
  return plain ? { ...plain, filling: statement.filling } : statement;
}
