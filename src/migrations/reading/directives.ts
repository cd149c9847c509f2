/**
 * Parses directives: the comments that say how a file is to run, such as `-- migrate:batch`, and the up and down
 * markers of other tools. script.ts attaches them to the statements.
 */
import { didYouMean } from "../../config/suggest.ts";
import { parseCount, parseDuration } from "../../config/values.ts";
import type { LineComment } from "../../sql/splitting/statement-reader.ts";
import { FORMATS } from "../formats/index.ts";

export type Direction = "up" | "down";

export interface BatchDirective {
  size: number;
  pauseMs: number;
}

export type Directive =
  | { type: "section"; direction: Direction; plain: boolean }
  | { type: "transaction" }
  | { type: "online" }
  | { type: "batch"; options: BatchDirective }
  | { type: "allow"; rules: string[] };

const OUR_DIRECTIVE = /^--\s*migrate:\s*(\S*)\s*(.*?)\s*$/is;
const MARKERS = FORMATS.flatMap(({ markers }) => markers ?? []);
const PLAIN_MARKER = /^--\s*(up|down)\s*$/i;

/** Whether a comment line ends the statement before it. */
export function endsStatement(comment: string): boolean {
  return (
    /^--\s*(down\s*$|migrate:\s*(up|down)\b)/i.test(comment) || MARKERS.some(({ boundary }) => boundary?.test(comment))
  );
}

/** What a comment asks for. Throws, without a place, if it asks for something unknown. */
export function parseDirective({ comment, alone, inStatement }: LineComment): Directive | undefined {
  const plain = alone && !inStatement ? PLAIN_MARKER.exec(comment) : null;
  if (plain) return section(plain[1], true);
  const ours = OUR_DIRECTIVE.exec(comment);
  const directive = ours ? ourDirective(ours[1]?.toLowerCase() ?? "", ours[2] ?? "") : otherToolDirective(comment);
  if (directive?.type === "section" && inStatement)
    throw new Error("this marker is inside a statement; close the parenthesis or the block before it");
  return directive;
}

function section(word: string | undefined, plain = false): Directive {
  return { type: "section", direction: word?.toLowerCase() as Direction, plain };
}

function ourDirective(word: string, rest: string): Directive {
  // A directive may end in a comment of its own, in which the author gives a reason.
  const parts = rest
    .replace(/(^|\s)(--|#).*/s, "")
    .split(/[\s,]+/)
    .filter(Boolean);
  if (word === "up" || word === "down") return section(word);
  if (word === "batch") return { type: "batch", options: readBatchOptions(parts) };
  if (word === "transaction" || word === "online") {
    if (parts.length > 0) throw new Error(`-- migrate:${word} takes no options`);
    return { type: word };
  }
  if (word === "allow") {
    if (parts.length === 0) throw new Error("-- migrate:allow needs the name of a lint rule");
    return { type: "allow", rules: parts };
  }
  const known = ["transaction", "batch", "online", "allow", "up", "down"].map((name) => `migrate:${name}`);
  const hint = didYouMean(`migrate:${word}`, known) || ` Known: ${known.join(", ")}.`;
  throw new Error(`unknown directive -- migrate:${word}.${hint}`);
}

export function batchOptions(size: string | undefined, pause = "100ms"): BatchDirective {
  const pauseMs = parseDuration(pause, "pause");
  // No pause asks for speed, and at 1000 rows a step the commits take a third of the time.
  return { size: parseCount(size ?? (pauseMs === 0 ? "10000" : "1000"), "size"), pauseMs };
}

function readBatchOptions(parts: string[]): BatchDirective {
  const unknown = parts.find((part) => !/^(size|pause)=/.test(part));
  if (unknown !== undefined)
    throw new Error(`-- migrate:batch takes size=<rows> and pause=<duration>, not "${unknown}"`);
  const option = (name: string) => parts.findLast((part) => part.startsWith(name))?.slice(name.length);
  return batchOptions(option("size="), option("pause="));
}

function otherToolDirective(comment: string): Directive | undefined {
  for (const markers of MARKERS) {
    const direction = markers.read(comment);
    if (direction) return section(direction);
  }
  return undefined;
}
