/** Reads the up or the down part of an SQL file as numbered statements, each with its directives. */

import { MigrateError, messageOf } from "../../errors.ts";
import { extendDigest } from "../../sql/checksum.ts";
import { type Classified, Classifier, classify } from "../../sql/classify.ts";
import type { Mode } from "../../sql/mode.ts";
import { Splitter, splitText } from "../../sql/splitting/splitter.ts";
import type { LineComment } from "../../sql/splitting/statement-reader.ts";
import { SqlSyntaxError, type Statement } from "../../sql/statement.ts";
import { Filler, type Variables } from "../../sql/variables/filler.ts";
import { looksLikeDownMarker } from "../down-lookalikes.ts";
import type { Migration } from "../folder.ts";
import { type BatchDirective, type Direction, type Directive, endsStatement, parseDirective } from "./directives.ts";
import type { Cut } from "./pieces/cut.ts";
import { cutFile } from "./pieces/index.ts";
import { type FirstReading, openSource } from "./source.ts";

export interface ScriptStatement extends Statement {
  kind: Classified;
  /** Counts from 1 within its section. */
  number: number;
  /** The running checksum of this statement and all before it. */
  digest: bigint;
  /** How far into the file it ends. */
  offset: number;
  batch: BatchDirective | undefined;
  /** The lint rules that `-- migrate:allow` waives for it. */
  /** It follows `-- migrate:online`. */
  online?: boolean;
  allowed: string[];
  /** The line of a comment just before it that reads like a down marker, but is none. */
  downLookalikeAt?: number | undefined;
}

/** A statement that is about to run. */
export interface Runnable extends ScriptStatement {
  /** What a PREPARE or an EXECUTE stands for, if its text is known. */
  dynamic?: ScriptStatement | undefined;
}

/** What the statement does. For an EXECUTE whose text is known, that is what the text does. */
export function kindOf(statement: Runnable): Classified {
  return statement.head === "EXECUTE" && statement.dynamic ? statement.dynamic.kind : statement.kind;
}

interface ReadOptions {
  mode: Mode;
  maxStatementSize?: number;
  leavesOracleUnsplit?: boolean;
  /** Without them, placeholders stay as they are written. */
  variables?: Variables | undefined;
  /** The markers of Atlas and Liquibase are comments, as in the first release. Only for its checksums. */
  isUncut?: boolean;
}

export const MISPLACED_ONLINE = "-- migrate:online must be followed by an ALTER TABLE or a CREATE INDEX";
const CHUNK_SIZE = 1 << 22;
/** The longest statement or comment that is read, unless a server takes longer ones. */
export const LARGEST_STATEMENT_READ = 64 * 2 ** 20;

/** The up or the down part of an SQL migration. Each pass reads the file again, as a stream, and throws where it has changed. */
export class Script implements Iterable<ScriptStatement> {
  readonly path: string;
  size = 0;
  /** `isTransaction` and `exists` come from directives, so they are known only once a pass has ended. */
  isTransaction = false;
  exists: boolean;
  /** What the markers of Atlas or Liquibase say. Known once a pass has begun. */
  cut: Cut | undefined;
  private readonly firstReading: FirstReading = { blocks: [] };
  private readonly isWholeFile: boolean;

  constructor(
    migration: Pick<Migration, "path" | "downPath">,
    readonly direction: Direction,
    private readonly options: ReadOptions,
  ) {
    this.isWholeFile = direction === "down" && migration.downPath !== undefined;
    this.path = this.isWholeFile ? (migration.downPath as string) : migration.path;
    this.exists = direction === "up" || this.isWholeFile;
  }

  [Symbol.iterator](): Generator<ScriptStatement> {
    return this.read(false);
  }

  /** A quicker pass, in which a statement's `bytes` last only until the next one. */
  skim(): Generator<ScriptStatement> {
    return this.read(true);
  }

  private *read(reusesMemory: boolean): Generator<ScriptStatement> {
    const source = openSource(this.path, this.firstReading);
    try {
      this.size = source.size;
      if (!this.options.isUncut)
        this.cut = cutFile(this.path, source, this.isWholeFile ? "up" : this.direction, this.options.mode);
      this.exists ||= this.cut?.exists === true;
      const pieces = this.cut?.pieces;
      const chunkSize = Math.min(CHUNK_SIZE, source.size + 1);
      yield* this.statements(
        new Splitter(source.read, { ...this.options, pieces, chunkSize, endsStatement, reusesMemory }),
      );
    } catch (error) {
      throw error instanceof SqlSyntaxError ? invalidFile(this.path, error.line, error.message) : error;
    } finally {
      source.close();
    }
  }

  get hasVariables(): boolean {
    return this.options.variables !== undefined;
  }

  newFiller(): Filler | undefined {
    const { variables, mode } = this.options;
    return variables && new Filler(variables, mode);
  }

  private *statements(splitter: Splitter): Generator<ScriptStatement> {
    let section: Direction = this.isWholeFile || this.cut?.exists !== undefined ? this.direction : "up";
    let number = 0;
    let digest = 0n;
    let upHasStatements = false;
    let batch: { options: BatchDirective; line: number } | undefined;
    let onlineAt: number | undefined;
    let allowed: string[] = [];
    let filler = this.newFiller();
    const classifier = new Classifier();
    const remarks: LineComment[] = [];
    for (const item of splitter.items()) {
      if ("bytes" in item) {
        upHasStatements ||= section === "up";
        if (section !== this.direction) continue;
        digest = extendDigest(digest, item.hash);
        const sent = filler ? filler.fill(item) : item;
        const { bytes, mode, line, head, hash, traits, variables, conflictAt, carriageReturnAt, filling } = sent;
        const { offset } = splitter;
        yield {
          bytes,
          mode,
          line,
          head,
          hash,
          traits,
          variables,
          filling,
          kind: classifier.classify(sent),
          number: ++number,
          digest,
          offset,
          batch: batch?.options,
          online: onlineAt !== undefined,
          allowed,
          conflictAt,
          carriageReturnAt,
          downLookalikeAt: remarks.length > 0 ? downLookalikeIn(remarks, head, number === 1) : undefined,
        };
        remarks.length = 0;
        batch = onlineAt = undefined;
        allowed = [];
        continue;
      }
      const directive = directiveOf(item);
      const isRemark = !directive && !item.inStatement && section === "up" && this.direction === "up";
      if (isRemark && /d[own]{3}|undo|roll|rever|back|below/i.test(item.comment)) remarks.push(item);
      if (directive?.type === "section") {
        // A remark that reads `-- up` must never turn the rest of a down section into forward SQL.
        if (
          this.isWholeFile ||
          directive.direction === section ||
          (directive.plain && section === "down" && upHasStatements)
        )
          continue;
        if (directive.plain && this.direction === "up" && directive.direction === "down" && upHasStatements) {
          refuseSeveredClause(splitter, item.line);
          break;
        }
        section = directive.direction;
        remarks.length = 0;
        this.exists ||= section === this.direction;
        splitter.startSection();
        filler = this.newFiller();
      } else if (directive?.type === "transaction") {
        this.isTransaction ||= section === this.direction;
      } else if (section !== this.direction) continue;
      else if (directive?.type === "batch") batch = { options: directive.options, line: item.line };
      else if (directive?.type === "online") onlineAt = item.line;
      else if (directive?.type === "allow") allowed = [...allowed, ...directive.rules];
    }
    if (batch) throw new SqlSyntaxError(batch.line, "-- migrate:batch must be followed by an UPDATE or a DELETE");
    if (onlineAt) throw new SqlSyntaxError(onlineAt, MISPLACED_ONLINE);
  }
}

export function invalidFile(path: string, line: number, problem: string): MigrateError {
  return new MigrateError("invalid_file", `${path}:${line}: ${problem}${/[.?]$/.test(problem) ? "" : "."}`, {
    file: path,
    line,
  });
}

/** Only for statements that are still to run. Those that have run must be read as before, to keep their checksum. */
export function refuseDownLookalike(path: string, { downLookalikeAt }: ScriptStatement): void {
  if (downLookalikeAt === undefined) return;
  throw invalidFile(
    path,
    downLookalikeAt,
    "this comment looks like the start of a down part, but what follows it would run on `up`. Write -- DOWN alone on the line, or reword the comment if it is no marker",
  );
}

function downLookalikeIn(remarks: LineComment[], nextHead: string, isAtTop: boolean): number | undefined {
  return remarks.find((remark) => looksLikeDownMarker(remark, nextHead, isAtTop))?.line;
}

function directiveOf(comment: LineComment): Directive | undefined {
  try {
    return parseDirective(comment);
  } catch (error) {
    throw new SqlSyntaxError(comment.line, messageOf(error));
  }
}

/** `UPDATE t SET a = 1⏎-- down⏎WHERE …` must not run without its WHERE. Nothing else in a down section is read. */
function refuseSeveredClause(splitter: Splitter, line: number): void {
  let head = "";
  try {
    for (const item of splitter.items()) {
      if (!("bytes" in item)) continue;
      head = item.head;
      break;
    }
  } catch {
    return;
  }
  if (!/^(WHERE|AND|OR|FROM|JOIN|LEFT|ON|LIMIT|ORDER|GROUP|UNION|WHEN|ELSE|ADD|MODIFY|CHANGE|[^\w(])$/.test(head))
    return;
  throw new SqlSyntaxError(line, "this comment starts a down section in the middle of a statement; reword it");
}

/** The one statement that a text made at run time holds, placed where `origin` is. */
export function looseStatement(
  text: string | Buffer,
  origin: Pick<ScriptStatement, "mode" | "line"> & Partial<ScriptStatement>,
): ScriptStatement | undefined {
  try {
    const [statement, another] = splitText(text, origin.mode);
    return statement && !another ? placed(statement, origin) : undefined;
  } catch {
    return undefined;
  }
}

/** Gives a statement made at run time the line and the number of the one that it came from. */
export function placed(
  statement: Statement,
  origin: Pick<ScriptStatement, "line"> & Partial<ScriptStatement>,
): ScriptStatement {
  const { line, number = 0, digest = 0n, offset = 0, allowed = [] } = origin;
  return { ...statement, kind: classify(statement), line, number, digest, offset, allowed, batch: undefined };
}
