/** Runs one recipe: the online statement under writers, the disturbance, and the verdict. */
import { LiveTable } from "../live-writers.ts";
import { contentsOf } from "../online.ts";
import { changeOf } from "./changes.ts";
import { differences } from "./differences.ts";
import { Ambush, DDL } from "./disturbances.ts";
import { PHASES, phaseOf } from "./phases.ts";

/** Many times what a run takes on a busy machine. */
const LIMIT_MS = 60_000;
/** A frozen run may hold a lock that the disturbance needs. */
const LONGEST_FREEZE_MS = 400;
const PAUSE_MS = 12;
const REFUSAL = /cannot alter this table online: (.*?)(?:[;.] |\.?$)/;

export class Trial {
  /** What is wrong, each with a `kind` and a `message`. */
  faults = [];
  /** What happened, for the tally. */
  events = [];
  isAltered = false;
  said = "";

  constructor(server, recipe, binary) {
    Object.assign(this, { server, recipe, command: [binary], ...changeOf(recipe) });
  }

  /** Returns the verdict. It only counts if there are no faults. */
  async run() {
    const { server, recipe } = this;
    const file = `${this.set};\n-- migrate:online\n${this.alter};\n`;
    const live = await LiveTable.fromRecipe(server, recipe, file);
    Object.assign(this, { live, p: live.p, writers: live.writers });
    const hideKey = (isHidden) =>
      recipe.hidesKey && server.sql(`SET GLOBAL show_gipk_in_create_table_and_information_schema = ${!isHidden}`);
    try {
      await hideKey(true);
      this.original = await this.formOfN(server.root);
      this.rowDeadlocks = await this.countRowDeadlocks();
      if (this.changesWrites) this.writers.guard = (connection) => this.isTwinInStep(connection);
      await live.start(recipe.seed, { pauseMs: PAUSE_MS });
      const ending = await this.migrate();
      if (this.faults.length === 0) await live.keepsWorking(2);
      await live.stop();
      await this.noteWritersErrors();
      return ending && (await this.judge(ending));
    } finally {
      this.ambush?.release();
      this.current?.child.kill("SIGKILL");
      await hideKey(false);
      await live.remove();
    }
  }

  /** Runs `up`, and then what a person would. Returns the last answer, or nothing if there was no way out. */
  async migrate() {
    const { disturbance } = this.recipe;
    this.ambush = await Ambush.lay(this.live, disturbance?.moment);
    const running = this.invoke("up");
    const isRunning = () => this.current !== undefined;
    const isKilled = disturbance ? await this.disturb(disturbance, isRunning) : await this.watchForCopy(isRunning);
    this.ambush.release();
    let ending = await running;
    if (ending && isKilled) {
      await this.live.keepsWorking(2);
      const givesUp = disturbance.kill === "give up" && (await phaseOf(this.p));
      ending = givesUp ? { code: 1, stderr: "", isGivenUp: true } : await this.invoke("up --resume");
    }
    if (!ending || ending.code === 0) return ending;
    await this.live.keepsWorking(2);
    if (!(await phaseOf(this.p))) return ending;
    const resolved = await this.invoke("resolve 2_change --pending");
    if (!resolved || resolved.code === 0) return resolved && ending;
    // After the cutover there is no way back, and a resume finishes the file.
    const resumed = (await this.hasTakenEffect()) && (await this.invoke("up --resume"));
    if (resumed?.code === 0) return resumed;
    this.fault("no way out", [ending, resolved, resumed].map((each) => gistOf(each?.stderr ?? "")).join(" THEN "));
  }

  /** Returns nothing if it takes too long. */
  async invoke(line) {
    const run = this.p.start(line, { command: this.command });
    this.current = run;
    let phase = "";
    const timer = setTimeout(async () => {
      phase = (await phaseOf(this.p)) ?? "none";
      run.child.kill("SIGKILL");
    }, LIMIT_MS);
    const result = await run.done;
    clearTimeout(timer);
    this.current = undefined;
    this.said += result.stderr;
    if (!phase) return result;
    // On an overloaded machine they may be too long for any brief wait for a lock.
    const lengths = this.writers.lengthsMs.toSorted((a, b) => a - b);
    const beside = `one transaction in ten took over ${lengths[Math.floor(lengths.length * 0.9)]} ms`;
    this.fault(
      "no progress",
      `\`${line}\` is in the phase ${phase} after ${LIMIT_MS / 1000} s; ${beside}. ${gistOf(result.stderr)}`,
    );
  }

  async watchForCopy(isRunning) {
    while (isRunning() && !this.hasCopied) {
      await this.notePhase();
      await Bun.sleep(10);
    }
  }

  async notePhase() {
    const phase = await phaseOf(this.p);
    this.hasCopied ||= PHASES.indexOf(phase) > 0;
    return phase;
  }

  /** Says whether it killed the run. */
  async disturb({ moment, delayMs, kill, ddl }, isRunning) {
    const { child, done } = this.current;
    await Promise.all([this.ambush.reach(isRunning), moment === "setup" || this.watchForCopy(isRunning)]);
    if (delayMs) await Bun.sleep(delayMs);
    if (!isRunning()) return false;
    if (!kill && !ddl) return void this.events.push(`held ${moment}`);
    // The writers take a while to pause, and the phase must not pass meanwhile.
    child.kill(kill ? "SIGKILL" : "SIGSTOP");
    const thaw = setTimeout(() => child.kill("SIGCONT"), LONGEST_FREEZE_MS);
    if (kill) await done;
    const phase = await this.notePhase();
    const where = this.ambush.snapshot ? moment : phase ? `in the phase ${phase}` : "outside the copy";
    this.events.push(`${kill ? "killed" : "disturbed"} ${where}`);
    if (ddl) await this.writers.whilePaused(() => this.interfere(ddl));
    clearTimeout(thaw);
    child.kill("SIGCONT");
    return child.signalCode === "SIGKILL";
  }

  async interfere(name) {
    const { sql, renamesTo } = DDL[name];
    const { live, p } = this;
    await this.bringTwinInStep();
    for (const statement of sql(live.table, `${p.user}@localhost`)) {
      const text = `SET sql_mode = '', timestamp = 1710000000, lock_wait_timeout = 20; ${statement}`;
      let error = await this.attempt(p, text);
      while (error?.errno === 1213) error = await this.attempt(p, text);
      if (error) {
        // The server may refuse DDL because of our work tables. That harms nobody, but a write must go through.
        if (/^(INSERT|UPDATE)/.test(statement))
          this.fault(`a writer got ${error.errno}`, `${error.message} (${statement.slice(0, 80)})`);
        else return void this.events.push(`${name}: the server refused it with ${error.errno}`);
        continue;
      }
      this.isDisturbed = true;
      const twinError = await this.attempt(live.twin, text);
      if (twinError) this.fault("DDL that the twin refuses", `${twinError.message} (${statement.slice(0, 80)})`);
    }
    this.events.push(name);
    if (renamesTo) this.writers.tableName = renamesTo;
  }

  /** Runs text on a connection of its own, and returns its error. */
  async attempt({ database }, text) {
    const connection = await this.server.connect(database);
    try {
      await connection.query(text);
    } catch (error) {
      if (!error.sqlState) throw error;
      return error;
    } finally {
      connection.destroy();
    }
  }

  /** In a transaction, this also holds off the cutover until its end. */
  async formOfN(connection) {
    const [, [{ columnType, flags }]] = await connection.query(
      `SELECT n FROM ${this.p.database}.${this.writers.tableName} WHERE FALSE FOR UPDATE`,
    );
    return `${columnType}, ${flags & 1 ? "NOT NULL" : "NULL"}`;
  }

  async hasTakenEffect(connection = this.server.root) {
    return (await this.formOfN(connection)) !== this.original;
  }

  async isTwinInStep(connection) {
    if (this.isAltered || !(await this.hasTakenEffect(connection))) return true;
    // Not awaited, since it waits for this very writer.
    this.catchingUp ??= this.writers.whilePaused(() => this.bringTwinInStep()).catch(() => {});
    return false;
  }

  async bringTwinInStep() {
    if (this.isAltered || !(await this.hasTakenEffect())) return;
    const error = await this.alterTwin();
    if (error) this.fault("it ran, but the plain statement fails", error.message);
  }

  alterTwin() {
    this.isAltered = true;
    const { twin } = this.live;
    const { tableName } = this.writers;
    if (tableName === "t") return this.attempt(twin, `${this.set}; ${this.alter}`);
    return this.attempt(
      twin,
      `${this.set}; RENAME TABLE ${tableName} TO t; ${this.alter}; RENAME TABLE t TO ${tableName}`,
    );
  }

  async judge({ code, stderr, isGivenUp }) {
    const { p, twin } = this.live;
    await this.catchingUp;
    await this.bringTwinInStep();
    const ignoresOrder = DDL[this.recipe.disturbance?.ddl]?.reordersIndexes;
    this.faults.push(...differences(await contentsOf(p), await contentsOf(twin), { ignoresOrder }));
    const message = gistOf(stderr);
    if (code === 0) {
      if (!this.isAltered) this.fault("exit 0, but the table is as it was", message);
      return "exact";
    }
    if (this.isAltered) {
      if (!this.isDisturbed) this.fault("it failed, but the table is altered", message);
      return "exact";
    }
    if (isGivenUp) return "stopped: given up after a kill";
    const plainError = await this.alterTwin();
    if (plainError) return `stopped: the plain statement fails too (${plainError.errno})`;
    if (this.said.includes("No shadow copy can check that"))
      return "stopped: the server's own ALTER found a false duplicate";
    const [, reason] = REFUSAL.exec(message) ?? [];
    if (reason && !this.hasCopied) return `refused: ${reason}`;
    if (this.isDisturbed) return `stopped: after someone else's DDL, with: ${reason ?? message.slice(0, 100)}`;
    this.fault(reason ? "refused after the copy began" : "stopped without a cause", message);
  }

  async noteWritersErrors() {
    // InnoDB counts its own deadlocks, and not those of metadata locks.
    const locks = (await this.countRowDeadlocks()) > this.rowDeadlocks ? "row" : "metadata";
    const isWarnedOf = ({ kind }) => kind === 1213 && locks === "metadata" && this.said.includes("can get a deadlock");
    if (this.writers.errors.some(isWarnedOf)) this.events.push("a writer met the deadlock that the run had warned of");
    const unexpected = this.writers.errors.filter((error) => !isWarnedOf(error));
    for (const [kind, errors] of Map.groupBy(unexpected, ({ kind }) => kind))
      this.faults.push({
        kind: `a writer got ${kind}${kind === 1213 ? ` on ${locks} locks` : ""}`,
        message: errors[0].message,
        times: errors.length,
      });
  }

  async countRowDeadlocks() {
    const [[count]] = await this.server.sql(
      "SELECT count FROM information_schema.innodb_metrics WHERE name = 'lock_deadlocks'",
    );
    return count;
  }

  fault(kind, message) {
    this.faults.push({ kind, message });
  }
}

/** A failure without the statement and the advice around it, or else the last notice. */
function gistOf(stderr) {
  const lines = stderr.trim().split(/\s*\n\s*/);
  const start = lines.findIndex((line) => line.startsWith("Error:"));
  if (start < 0) return lines.at(-1);
  const failure = lines
    .slice(start)
    .filter((line) => !/^(Error: Migration failed|ALTER TABLE t )|statement 2 of 2/.test(line));
  return failure
    .join(" ")
    .replace(/ (Or let it block writes|Statements? [\d-]+ ha(s|ve) taken effect|Nothing in it has).*/, "");
}
