/**
 * Reads a Liquibase formatted SQL file. Plain changesets run as Liquibase runs them, top to bottom, and their rollbacks
 * bottom to top. One that Liquibase might leave out, repeat or let fail is refused: our history has one row for the file.
 */

import type { Mode } from "../../../sql/mode.ts";
import { cutAt, textPartsOf } from "../../../sql/splitting/foreign-text.ts";
import type { Piece } from "../../../sql/splitting/splitter.ts";
import type { Direction } from "../directives.ts";
import { type Cut, literalPattern, pieceOf, readable, refuseSectionMarkers } from "./cut.ts";
import { Properties } from "./liquibase-properties.ts";

/** Lines that start at the changeset's own. Those that belong elsewhere are left out, so that numbers stay right. */
type Lines = (string | undefined)[];

interface Changeset {
  name: string;
  line: number;
  /** By name in lower case. */
  attributes: Map<string, string>;
  up: Lines;
  down: Lines;
}

const HEADER = /^\s*--\s*liquibase\s*formatted/i;
const CHANGESET = /^\s*--\s*changeset\s+((?:"[^"]+"|[^:]+):(?:"[^"]+"|\S+))(.*)/i;
const ATTRIBUTE = /(\w+)[:=]("[^"]*"|\S*)/g;
const HARMLESS =
  /^((rollback)?(endDelimiter:.*|splitStatements:(true|false))|(stripComments|runInTransaction):(true|false)|(logicalFilePath|created):.*|(ignore|runOnChange|runAlways):false|failOnError:true)$/i;
const WAY_OUT = "Edit the file to hold just what is to run here, once, or record it with `migrate baseline`";

export function isFormattedSql(head: string): boolean {
  return HEADER.test(head);
}

export function cutLiquibaseFile(path: string, text: string, direction: Direction, mode: Mode): Cut {
  const cut: Cut = { exists: true, refusals: [], warnings: [] };
  const properties = new Properties(path, cut);
  const changesets = readChangesets(text.split(/\r\n?|\n/), cut, properties);
  if (direction === "down") {
    const without = changesets.find(({ down }) => down.length === 0);
    cut.exists = changesets.some(({ down }) => down.length > 0);
    if (cut.exists && without)
      cut.refusals.push({ line: without.line, text: `changeset ${without.name} has no --rollback; write one` });
    changesets.reverse();
  }
  cut.pieces = changesets.flatMap((changeset, at) => {
    const end = changesets[direction === "up" ? at + 1 : at - 1]?.line ?? Number.POSITIVE_INFINITY;
    const lines = Array.from(changeset[direction], (line, offset) =>
      line === undefined ? line : properties.fill(line, changeset.line + offset, end),
    );
    return piecesOf(changeset, lines, direction, cut, mode);
  });
  return cut;
}

function readChangesets(lines: string[], cut: Cut, properties: Properties): Changeset[] {
  const changesets: Changeset[] = [];
  let ignored = 0;
  let rollbackOpenedAt = 0;
  let isStrayNamed = false;
  for (const [at, text] of lines.entries()) {
    const line = at + 1;
    const current = changesets.at(-1);
    const refuse = (text: string) => cut.refusals.push({ line, text });
    const add = (direction: Direction, sql: string) => {
      if (current) current[direction][line - current.line] = sql;
    };
    const ignoreLines = /^--\s*ignoreLines:(\w+)$/i.exec(text)?.[1];
    const [, name, attributes = ""] = CHANGESET.exec(text) ?? [];
    const rollback = /^\s*--\s*rollback (.*)/i.exec(text)?.[1];
    const guard = /^\s*--\s*(precondition[\w-]*)/i.exec(text)?.[1];
    if (rollbackOpenedAt) {
      add("down", text.replace(/\*\/\s*$/, ""));
      if (/\*\/\s*$/.test(text)) rollbackOpenedAt = 0;
    } else if (ignored > 0) ignored = ignoreLines === "end" && !Number.isFinite(ignored) ? 0 : ignored - 1;
    else if (ignoreLines && /^(start|\d+)$/.test(ignoreLines))
      ignored = ignoreLines === "start" ? Number.POSITIVE_INFINITY : Number(ignoreLines);
    else if (/^\s*--?\s*ignore(Lines)?:\w+\s*$|^\s*--?\s*ignoreLines/i.test(text))
      refuse("write --ignoreLines:<count>, or --ignoreLines:start and --ignoreLines:end, alone on a line");
    else if (name) {
      const changeset = { name: readable(name), line, attributes: attributesOf(attributes), up: [], down: [] };
      for (const found of guardsIn(attributes))
        refuse(`Liquibase's ${found} on changeset ${changeset.name} is not supported. ${WAY_OUT}`);
      if (changesets.some((other) => other.name === changeset.name))
        refuse(`there are two changesets ${changeset.name}; give one another id`);
      changesets.push(changeset);
    } else if (/^\s*--?\s*changeset\b/i.test(text)) refuse("a changeset starts with --changeset <author>:<id>");
    else if (HEADER.test(text))
      for (const found of guardsIn(text)) refuse(`Liquibase's ${found} on a changelog is not supported. ${WAY_OUT}`);
    else if (guard)
      refuse(
        `Liquibase's --${guard} on ${current ? `changeset ${current.name}` : "a changelog"} is not supported. ${WAY_OUT}`,
      );
    else if (/^\s*--\s*include(All)?\s+\w+:/i.test(text))
      refuse(
        "this is a root changelog of Liquibase, whose --include is not supported. Name the files so that they sort in its order, and remove it",
      );
    else if (/^\s*--\s*(rollbackSqlFile|tagDatabase)\b/i.test(text))
      cut.warnings.push({ line, text: `Liquibase's --${/\w+/.exec(text)?.[0]} is not supported, and has no effect` });
    else if (properties.read(text, line) || /^--\s*(comment|validCheckSum):? /i.test(text)) continue;
    else if (rollback !== undefined) add("down", rollback);
    else if (/^\s*\/\*\s*liquibase\s*rollback\s*$/i.test(text)) rollbackOpenedAt = line;
    else if (current) add("up", text);
    else if (
      !isStrayNamed &&
      /^\s*(CREATE|ALTER|DROP|INSERT|UPDATE|DELETE|SET|USE|CALL|RENAME|REPLACE)\b/i.test(text)
    ) {
      cut.warnings.push({ line, text: "what comes before the first --changeset does not run, as in Liquibase" });
      isStrayNamed = true;
    }
  }
  if (rollbackOpenedAt)
    cut.refusals.push({ line: rollbackOpenedAt, text: "no line that ends in */ closes this rollback" });
  return changesets;
}

function attributesOf(text: string): Map<string, string> {
  return new Map([...text.matchAll(ATTRIBUTE)].map(([, name = "", value = ""]) => [name.toLowerCase(), value]));
}

/** An attribute that we do not know may be a guard too. */
function guardsIn(text: string): string[] {
  return [...text.matchAll(ATTRIBUTE)].flatMap(([whole]) => (HARMLESS.test(whole) ? [] : readable(whole)));
}

function piecesOf(changeset: Changeset, lines: Lines, direction: Direction, cut: Cut, mode: Mode): Piece[] {
  const { name, line, attributes } = changeset;
  const refuse = (text: string) => cut.refusals.push({ line, text: `changeset ${name} ${text}` });
  const text = lines.join("\n");
  if (direction === "down" && /^\s*(not required|empty\s*;?\s*$)/i.test(text)) return [];
  if (direction === "down" && /changeSetId:/i.test(text))
    refuse("is rolled back by another changeset (changeSetId:), which is not supported; write the SQL out");
  refuseSectionMarkers(cut, text.split("\n"), line, "a changeset's down part is its --rollback lines");
  const attribute = (key: string) => attributes.get(direction === "up" ? key : `rollback${key}`);
  const strips = direction === "up" && attribute("stripcomments")?.toLowerCase() !== "false";
  const piece = asSent(pieceOf(text, line), lines, strips, cut, mode);
  if (attribute("splitstatements")?.toLowerCase() === "false") {
    // A delimiter after the one statement is harmless to drop.
    const last = delimiterOf(attribute("enddelimiter"));
    return last ? cutAt(new RegExp(`(?:${last.source})(?=\\s*(?![^]))`, last.flags), piece, mode) : [piece];
  }
  const delimiter = delimiterOf(attribute("enddelimiter"));
  if (!delimiter) refuse(`has a pattern for its endDelimiter, which is not supported; use plain text such as //`);
  return delimiter ? cutAt(delimiter, piece, mode) : [piece];
}

/** Semicolons need no cut: the splitter finds them, and knows a routine's body by its grammar. */
function delimiterOf(written: string | undefined): RegExp | undefined {
  const bare = written?.replace(/^"(.*)"$/, "$1");
  if (!bare || bare === ";") return /^(?:go|\/)(?=[ \t]*$)/gim;
  const [, anchored] = /^(?:\\n|\^)(?:\\s\*)?(.+?)(?:\\s\*)?(?:\\n|(?<![\\$])\$)?$/.exec(bare) ?? [];
  const rest = anchored ?? bare;
  if (/\\\w|.[*+?]|[[(]|\w\|\w/.test(rest.replace(/\\\W/g, "_"))) return undefined;
  const text = rest.replace(/\\(\W)/g, "$1");
  const start = anchored || text === "/" ? "^" : /^\w/.test(text) ? "(?<![\\w$@.])" : "";
  const end = /\w$/.test(text) ? "(?![\\w$])" : text === "/" ? "(?!\\*)" : "";
  return new RegExp(start + literalPattern(text) + end, "gim");
}

/** Liquibase strips comments unless told not to, and takes `--` for one even without a space. Our directives stay. */
function asSent({ bytes, line }: Piece, lines: Lines, strips: boolean, cut: Cut, mode: Mode): Piece {
  const first = line;
  let sent = "";
  for (const { type, text: part, lineBreaks: breaks } of textPartsOf(bytes, mode)) {
    const refuse = (text: string) => cut.refusals.push({ line, text });
    if (type === "quoted" && lines.slice(line - first, line - first + breaks).includes(undefined))
      refuse("Liquibase takes a line of this quoted text for one of its markers; write the line break as \\n");
    if (strips && type === "versioned comment")
      refuse(
        "Liquibase strips this versioned comment. Remove it, or add stripComments:false to the changeset to run it",
      );
    if (type === "comment" && /^#.*;\s*\S/.test(part))
      refuse("Liquibase knows no # comments, and would run what follows the semicolon; start the comment with --");
    const isStripped = strips && type === "comment" && !/^(#|--\s*migrate:)/i.test(part);
    sent += isStripped ? "\n".repeat(breaks) || (part.startsWith("/") ? " " : "") : part;
    line += breaks;
  }
  return pieceOf(sent, first);
}
