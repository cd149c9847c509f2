/** Reads the `-- atlas:` comments that open a file, and the parts of a txtar archive. */

import type { Mode } from "../../../sql/mode.ts";
import { cutAt } from "../../../sql/splitting/foreign-text.ts";
import type { Piece } from "../../../sql/splitting/splitter.ts";
import { type Cut, literalPattern, pieceOf, readable, refuseSectionMarkers } from "./cut.ts";

interface Marker {
  name: string;
  value: string;
  line: number;
  /** An empty line ends the comments that it is among, so it speaks of the file and not of the first statement. */
  isOfFile: boolean;
}

const PART = /^-- +(\S.*?) +--\r?$/;
/** These steer Atlas's own lint and atlas.sum, or are read elsewhere. */
const NO_EFFECT = ["nolint", "sum", "assert", "txtar"];

function openingMarkers(text: string): Marker[] {
  const opening = /^(?:(?:--|#)[^\n]*(?:\n|$))*/.exec(text)?.[0] ?? "";
  const isOfFile = /^(\r?\n|$)/.test(text.slice(opening.length, opening.length + 2));
  return opening.split("\n").flatMap((comment, at) => {
    const [, name, value = ""] = /^(?:--|#)\s*atlas:(\w+)(.*)/.exec(comment) ?? [];
    return name ? { name, value: value.trim(), line: at + 1, isOfFile } : [];
  });
}

export function isCheckpoint(head: string): boolean {
  return openingMarkers(head).some(({ name, isOfFile }) => name === "checkpoint" && isOfFile);
}

/** Undefined for a file without such comments. `whole` reads the file, which most need not be. */
export function cutAtlasFile(head: string, whole: () => string, direction: "up" | "down", mode: Mode): Cut | undefined {
  const markers = head.includes("atlas:") ? openingMarkers(head) : [];
  if (markers.length === 0) return undefined;
  const cut: Cut = { refusals: [], warnings: [] };
  if (direction === "up") readMarkers(cut, markers);
  if (markers.some(({ name }) => name === "txtar")) cutArchive(cut, whole(), direction, mode);
  else if (delimiterOf(head)) cut.pieces = piecesOf(whole(), 1, mode);
  return cut;
}

function readMarkers(cut: Cut, markers: Marker[], linesBefore = 0): void {
  for (const marker of markers) {
    const { name, value, isOfFile } = marker;
    const line = linesBefore + marker.line;
    const warn = (text: string) => cut.warnings.push({ line, text: `-- atlas:${name} ${text}` });
    if (name === "delimiter") {
      if (marker.line > 1) warn("counts only on the first line, as in Atlas");
    } else if (name === "checkpoint" || name === "txmode") {
      if (!isOfFile) warn("counts only if an empty line follows the opening comments, as in Atlas");
      else if (name === "checkpoint") cut.checkpointAt = line;
      else if (value === "file") cut.wantsTransactionAt = line;
      else if (value !== "none")
        cut.refusals.push({ line, text: `-- atlas:txmode takes none or file, not "${readable(value)}"` });
    } else if (!NO_EFFECT.includes(name)) warn("is not supported, and has no effect");
  }
}

function delimiterOf(text: string): RegExp | undefined {
  const written = /^-- atlas:delimiter +([ -~]+)/.exec(text)?.[1];
  if (!written || written === ";") return undefined;
  const pattern = written.replace(/\\[nrt]|./g, (part) =>
    part === "\\n" ? "\\r?\\n" : part.length > 1 ? part : literalPattern(part),
  );
  return new RegExp(pattern, "g");
}

function piecesOf(text: string, line: number, mode: Mode): Piece[] {
  const delimiter = delimiterOf(text);
  return delimiter ? cutAt(delimiter, pieceOf(text.replace(/^.*\r?\n?/, ""), line + 1), mode) : [pieceOf(text, line)];
}

function cutArchive(cut: Cut, text: string, direction: "up" | "down", mode: Mode): void {
  const lines = text.split("\n");
  const starts = lines.flatMap((line, at) => (PART.test(line) ? at : []));
  const refuse = (at: number, text: string) => cut.refusals.push({ line: at + 1, text });
  const stray = lines.slice(0, starts[0]).findIndex((line) => !/^\s*(--|#|$)/.test(line));
  if (stray >= 0) refuse(stray, "this SQL is in no part of the txtar archive; move it below -- migration.sql --");
  const seen = new Set<string>();
  cut.pieces = [];
  cut.checks = [];
  cut.exists = direction === "up";
  for (const [index, at] of starts.entries()) {
    const name = readable(PART.exec(lines[at] as string)?.[1] ?? "");
    const body = lines.slice(at + 1, starts[index + 1]);
    const part = body.join("\n");
    if (seen.has(name)) refuse(at, `the txtar archive has two parts named ${name}; join them`);
    seen.add(name);
    if (name === (direction === "up" ? "migration.sql" : "down.sql")) {
      cut.pieces = piecesOf(part, at + 2, mode);
      cut.exists = true;
      readMarkers(cut, openingMarkers(part), at + 1);
      refuseSectionMarkers(cut, body, at + 2, "the down part of a txtar archive starts at -- down.sql --");
    } else if (/^checks(\.sql$|\/)/.test(name)) {
      const isOneOf = openingMarkers(part).some(({ name, value }) => name === "assert" && /^oneof\b/.test(value));
      if (direction === "up") cut.checks.push({ name, isOneOf, pieces: piecesOf(part, at + 2, mode) });
    } else if (name !== "migration.sql" && name !== "down.sql")
      refuse(at, `the txtar part ${name} is not supported; only migration.sql, down.sql, checks.sql and checks/… are`);
  }
  if (!seen.has("migration.sql")) refuse(0, "this txtar archive has no part -- migration.sql --; add that line");
}
