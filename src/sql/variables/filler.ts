/**
 * Fills in the placeholders of a file's statements. It works on statements that are split already, so no value can move
 * the end of one, and the checksum stays that of the file as written.
 */
import { TokenHasher } from "../checksum.ts";
import type { Mode } from "../mode.ts";
import { ModeTracker } from "../splitting/mode-tracker.ts";
import { countLines, Kind, Scanner } from "../splitting/scanner.ts";
import { readStatement } from "../splitting/statement-reader.ts";
import { type Filling, SqlSyntaxError, type Statement, Trait } from "../statement.ts";
import { applyEdits, type Edit } from "../text.ts";
import { tokenize, unquote } from "../tokens.ts";
import { type Placeholder, placeholdersIn } from "./placeholders.ts";
import { isSafeAsSql, problemOf, spell } from "./spelling.ts";

export interface Variables {
  values: ReadonlyMap<string, string>;
  /** Why a name without a value is refused. If absent, other placeholders than those of `values` stay as written. */
  describeMissing?: ((name: string) => string) | undefined;
  /** For checks that have no values: a placeholder outside quotes becomes one word, so that it reads as a name. */
  readsAsNames?: boolean;
}

export const PLACEHOLDERS_AS_NAMES: Variables = { values: new Map(), readsAsNames: true };

/** For one section of a file, whose statements it must get in order. */
export class Filler {
  /** The file was split in the modes that it has as written. They must agree with those that it has when filled in. */
  private readonly asWritten: ModeTracker;
  private readonly asSent: ModeTracker;
  /** The settings whose value is computed when the file runs. */
  private readonly unknown = new Set<string>();
  /** Those that a string names, so that dynamic SQL may set them. */
  private readonly inStrings = new Set<string>();
  private readonly hasher = new TokenHasher();

  constructor(
    private readonly variables: Variables,
    mode: Mode,
  ) {
    this.asWritten = new ModeTracker(mode);
    this.asSent = new ModeTracker(mode);
  }

  fill(written: Statement): Statement {
    if (!this.variables.readsAsNames) written.mode = this.asSent.mode;
    if (written.head === "{" && /^\{[\w.:-]+\}/.test(written.bytes.toString("latin1", 0, 200)))
      throw new SqlSyntaxError(
        written.line,
        "the $ of this placeholder is read as the delimiter; choose another DELIMITER",
      );
    const statement = this.filled(written);
    if (!this.variables.readsAsNames && /^(SET|PREPARE|EXECUTE)$/.test(statement.head)) this.follow(written, statement);
    return statement;
  }

  private filled(written: Statement): Statement {
    const edits: Edit[] = [];
    const filling: Filling = { written, names: [], unsafeAsSql: [] };
    let shift = 0;
    let holderAt = { written: -1, filled: -1 };
    for (const place of placeholdersIn(written)) {
      const { name, start, end, holder } = place;
      if (holder && holder.start !== holderAt.written)
        holderAt = { written: holder.start, filled: holder.start + shift };
      const text = this.textFor(place, written);
      if (text === undefined) continue;
      edits.push({ start, end, text });
      shift += Buffer.byteLength(text) - (end - start);
      const value = place.isEscaped ? undefined : this.variables.values.get(name);
      if (value === undefined) continue;
      filling.names.push(name);
      if (!isSafeAsSql(value, place, written)) filling.unsafeAsSql.push({ name, stringAt: holderAt.filled });
    }
    return edits.length === 0 ? written : { ...this.readAgain(applyEdits(written.bytes, edits), written), filling };
  }

  /** Undefined if the placeholder stays as it is. */
  private textFor(place: Placeholder, written: Statement): string | undefined {
    const { values, describeMissing, readsAsNames } = this.variables;
    const { name, holder, isEscaped } = place;
    if (readsAsNames) return holder || isEscaped ? undefined : `_${name.replace(/\W/g, "_")}_`;
    const value = values.get(name);
    if (value === undefined && !describeMissing) return undefined;
    if (isEscaped) return `\${${name}}`;
    const refusal = (problem: string) =>
      new SqlSyntaxError(written.line + countLines(written.bytes, 0, place.start), problem);
    if (value === undefined) throw refusal(describeMissing?.(name) ?? "");
    const problem = problemOf(value, place, written, this.unknown);
    if (problem) throw refusal(`the value of \${${name}} ${problem}`);
    return spell(value, place, written);
  }

  /** A word outside quotes may be a keyword, so what the splitter noticed is taken anew. */
  private readAgain(bytes: Buffer, written: Statement): Statement {
    const { mode, line, traits, conflictAt, carriageReturnAt } = written;
    const read = readStatement({
      scanner: new Scanner(bytes, mode),
      hasher: this.hasher,
      mode,
      line,
      safeEnd: bytes.length,
      hasOwnDelimiter: true,
      leavesOracleUnsplit: true,
      endsStatement: () => false,
    })?.statement;
    if (read?.bytes.length !== bytes.length)
      throw new SqlSyntaxError(line, "a value would end this statement early; write that keyword into the file");
    return { ...read, traits: read.traits | (traits & Trait.NotUtf8), conflictAt, carriageReturnAt };
  }

  private follow(written: Statement, sent: Statement): void {
    const { unknown, inStrings } = this;
    const tokens = tokenize(sent);
    for (const token of tokens) {
      // A string may be only a piece of a statement, so it is searched and not parsed.
      const text = token.kind === Kind.String ? unquote(token, sent.mode) : "";
      if (/\bSET\b[^'"]*\bsql_mode\b/i.test(text)) inStrings.add("sql_mode");
      if (/\bSET\b[^'"]*\b(NAMES|character_set_client)\b/i.test(text)) inStrings.add("names");
    }
    if (sent.head === "EXECUTE") for (const name of inStrings) unknown.add(name);
    if (sent.head !== "SET") return;
    if (written.head === "SET") this.asWritten.observe({ tokens: tokenize(written) });
    for (const [name, how] of this.asSent.observe({ tokens })) {
      if (how === "computed") unknown.add(name);
      if (how === "plain") unknown.delete(name);
    }
    if (readingOf(this.asWritten.mode) === readingOf(this.asSent.mode)) return;
    throw new SqlSyntaxError(
      written.line,
      "a value must not change how the rest of the file is read; write the character set, ANSI_QUOTES or NO_BACKSLASH_ESCAPES into the file",
    );
  }
}

function readingOf({ ansiQuotes, backslashEscapes, charset, sqlMode }: Mode): string {
  return [ansiQuotes, backslashEscapes, charset, /ORACLE/i.test(sqlMode)].join();
}
