/**
 * Enforces MIGRATE_ALLOW_DESTRUCTIVE=false. Each statement is judged twice. Ahead of the run, only what is known to
 * lose data is refused. Just before it runs, the catalog and the session are read again, and so is what is still unknown.
 */

import { type Part, Unfolder } from "../../analysis/walk/unfolder.ts";
import { MigrateError } from "../../errors.ts";
import type { Guard } from "../../executor/interceptor.ts";
import { UNSEEN_SQL } from "../../lint/rules/index.ts";
import type { Runnable, Script } from "../../migrations/reading/script.ts";
import type { Database } from "../../server/database.ts";
import type { Session } from "../../server/session.ts";
import { headOf, is } from "../../sql/classify.ts";
import { PATIENT_SELECT, quoteName } from "../../sql/quote.ts";
import { preview } from "../../sql/secrets/redact.ts";
import type { PossibleText } from "../../sql/session/possible-texts.ts";
import { isPure } from "../../sql/session/possible-texts.ts";
import { SQL_MODE } from "../../sql/session/session-variables.ts";
import { dynamicSqlIn } from "../../sql/syntax/session/statements.ts";
import { spanOf } from "../../sql/syntax/span.ts";
import { LivePrograms } from "./live-programs.ts";
import { LiveTables, type Moment } from "./live-tables.ts";
import { lossesIn, type Objection } from "./losses.ts";
import { Names } from "./names.ts";

const MOST_REASONS = 5;
const LONGEST_VALUE_READ = 2 ** 20;

export class Policy {
  private readonly tables: LiveTables;
  private readonly programs: LivePrograms;
  private unfolder!: Unfolder;
  private file = "";

  /** `home` is where the migrations run: a scratch database, in a rehearsal. */
  constructor(
    private readonly database: Database,
    home?: string,
  ) {
    const names = new Names(database, home);
    this.tables = new LiveTables(names);
    this.programs = new LivePrograms(names);
  }

  /** Ahead of the run, for each file in order. The first `done` statements ran before a resume. */
  async foresee(script: Script, done: number): Promise<void> {
    for (const statement of this.readAhead(script))
      await this.judge(statement, statement.number <= done ? "past" : "ahead");
  }

  /** As `foresee`, but it refuses nothing and heeds no waiver. Gives the rules that object, by the statement's number. */
  async rulesBrokenBy(script: Script, done: number): Promise<Map<number, string[]>> {
    const broken = new Map<number, string[]>();
    for (const statement of this.readAhead(script)) {
      const objections = await this.objectionsTo(statement, statement.number <= done ? "past" : "ahead");
      if (objections.length > 0)
        broken.set(
          statement.number,
          objections.map(({ rule }) => rule),
        );
    }
    return broken;
  }

  private *readAhead(script: Script): Generator<Runnable> {
    this.startFile(script.path);
    for (const statement of script.skim()) {
      const { variables } = this.unfolder;
      // By the time it runs, the server can tell what is unknown of these.
      for (const key of variables.uncertain())
        variables.values.set(
          key,
          variables.get(key).map(({ text, gap }) => ({ text, gap: gap && "later" })),
        );
      yield statement;
    }
  }

  /** Ahead of the run, in the place of a code migration. */
  foreseeAnything(): void {
    this.tables.markUnknown();
    this.programs.markUnknown(true);
  }

  /** For the executor of one migration. `script` and `done` tell what ran before a resume. */
  async guardOf(file: string, script?: Script, done = 0): Promise<Guard> {
    this.startFile(file);
    for (const statement of (done > 0 && script?.skim()) || []) {
      if (statement.number > done) break;
      await this.judge(statement, "past");
    }
    return {
      look: (statements, session) => this.look(statements, session),
      check: (statement) => this.judge(statement, "now"),
    };
  }

  private startFile(file: string): void {
    this.file = file;
    this.unfolder = new Unfolder(this.database.server.mode.sqlMode, this.database.name);
    this.tables.startFile();
  }

  /** The session is asked only for what may need it, since a query resets what ROW_COUNT() and its kin say. */
  private async look(statements: Runnable[], session: Session): Promise<void> {
    this.tables.forget();
    this.programs.forget();
    if (!statements.some(({ kind }) => kind.effect === "opaque" || is(kind, "ALTER", "TABLE"))) return;
    const { variables } = this.unfolder;
    const named = statements.flatMap((statement) => statement.variables.map((name) => `@${name}`));
    const keys = [...new Set([SQL_MODE, ...variables.uncertain(), ...named])];
    const values = keys.map((key) => {
      const variable = key === SQL_MODE ? "@@session.sql_mode" : `@${quoteName(key.slice(1))}`;
      return `IF(LENGTH(${variable}) > ${LONGEST_VALUE_READ}, '-', HEX(CONVERT(${variable} USING utf8mb4)))`;
    });
    const { results } = await session.connection.send([
      `${PATIENT_SELECT} ${values.map((value) => `CAST(CONVERT(${value} USING ascii) AS BINARY)`).join(", ")} LIMIT 1`,
    ]);
    for (const [at, key] of keys.entries()) {
      const hex = results[0]?.rows[0]?.[at];
      if (hex === undefined || hex === "-") variables.values.delete(key);
      else variables.values.set(key, [{ text: hex && Buffer.from(hex, "hex").toString() }]);
    }
  }

  private async judge(statement: Runnable, moment: Moment): Promise<void> {
    const allowed = this.unfolder.waiversOf(statement);
    const standing = (await this.objectionsTo(statement, moment)).filter(({ rule }) => !allowed.includes(rule));
    if (standing.length > 0) throw refusalOf(this.file, statement, standing);
  }

  private async objectionsTo(statement: Runnable, moment: Moment): Promise<(Objection & { part: Part })[]> {
    const { tables, programs, unfolder } = this;
    const objections: (Objection & { part: Part })[] = [];
    let isJudged = moment !== "past";
    for (const part of unfolder.unfold(statement)) {
      // Which of several texts an EXECUTE has, the server will say.
      if (moment === "ahead" && headOf(statement.kind) === "EXECUTE" && part.level === 0 && !part.isCertain)
        isJudged = false;
      if (part.unseen) {
        if (isJudged && !(moment === "ahead" && isToldLater(part, statement)))
          objections.push({ rule: UNSEEN_SQL, why: part.unseen, part });
        if (moment === "ahead") this.foreseeAnything();
        if (moment === "now") programs.markUnknown(false);
        continue;
      }
      await tables.load(part);
      if (isJudged)
        for (const loss of lossesIn(part, tables, isStrict(part, moment), this.database.server.capabilities))
          objections.push({ ...loss, part });
      part.enters.push(...(await programs.runBy(part)));
      tables.observe(part, moment);
      if (moment !== "past") await programs.observe(part);
    }
    return objections;
  }
}

/** Whether the server will tell the text of this dynamic SQL before it runs. */
function isToldLater({ gap, routine }: Part, { kind }: Runnable): boolean {
  const source = dynamicSqlIn(kind)?.source;
  return gap === "later" || (!routine && (!source || isPure(source)));
}

/** Ahead of the run, a mode that is not known yet gets the benefit of the doubt. */
function isStrict({ modes, level }: Part, moment: Moment): boolean {
  const rejects = ({ text, gap }: PossibleText) =>
    gap ? moment === "ahead" : text === null || /\b(STRICT_(TRANS|ALL)_TABLES|TRADITIONAL)\b/i.test(text);
  return moment === "ahead" && level === 0 ? modes.some(rejects) : modes.every(rejects);
}

/** Names every rule that objects, so that one waiver is enough. */
function refusalOf(file: string, statement: Runnable, objections: (Objection & { part: Part })[]): MigrateError {
  const { line } = statement;
  const rules = [...new Set(objections.map(({ rule }) => rule))];
  const reasons = objections.flatMap(({ rule, why, part: { routine, sql, kind, mode } }) => {
    if (rule === UNSEEN_SQL) return `What ${routine?.title ?? "it"} does cannot be told: ${why}.`;
    const text = Buffer.from(spanOf(kind).plainText);
    const inner = routine ? `In ${routine.title}: ${preview({ bytes: text, mode })}` : `It runs: ${preview(sql)}`;
    return [routine || sql !== statement ? inner : [], why ?? []].flat();
  });
  const verdict = rules.some((rule) => rule !== UNSEEN_SQL) ? "loses data" : "may lose data";
  const waiver = file.endsWith(".sql")
    ? `put this line above it: -- migrate:allow ${rules.join(" ")}`
    : `export this from the file: allow = [${rules.map((rule) => `"${rule}"`).join(", ")}]`;
  const lines = [
    `${file}:${line}: MIGRATE_ALLOW_DESTRUCTIVE=false refuses this statement, which ${verdict} (${rules.join(", ")}): ${preview(statement)}`,
    ...[...new Set(reasons)].slice(0, MOST_REASONS),
    `If it is meant, ${waiver}`,
  ];
  return new MigrateError("destructive", lines.join("\n"), { file, line, rule: rules[0] });
}
