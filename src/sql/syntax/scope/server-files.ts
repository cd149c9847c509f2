/**
 * The clauses by which a statement uses files or other servers. They are looked for anywhere in it, also where no parser
 * knows the syntax, since missing one is worse than finding one too many.
 */
import type { Classified } from "../../classify.ts";
import { hasKeys, unquote } from "../../tokens.ts";

/** Where a table or a partition keeps its rows. DIRECTORY is that of its data or its indexes. */
export interface StorageOption {
  option: "ENGINE" | "DIRECTORY" | "CONNECTION" | "TABLESPACE";
  value: string;
}

/** After these, a word is a name and not an option. */
const BEFORE_NAME = /^(ADD|COLUMN|MODIFY|CHANGE|DROP|AFTER|TABLE|INDEX|KEY|SELECT|TO|ALTER|EXISTS)$/;

export function writesFile({ tokens }: Classified): boolean {
  return hasKeys(tokens, "INTO", "OUTFILE") || hasKeys(tokens, "INTO", "DUMPFILE");
}

export function loadsLibrary({ tokens }: Classified): boolean {
  return hasKeys(tokens, "SONAME");
}

/** Takes a CREATE TABLE or an ALTER TABLE. */
export function storageOptionsIn({ tokens }: Classified): StorageOption[] {
  return tokens.flatMap(({ key, depth }, at) => {
    if (key !== "ENGINE" && key !== "DIRECTORY" && key !== "CONNECTION" && key !== "TABLESPACE") return [];
    const before = tokens[at - 1]?.key ?? "";
    const hasEquals = tokens[at + 1]?.key === "=";
    const value = tokens[hasEquals ? at + 2 : at + 1];
    const isOption =
      key === "DIRECTORY" ? /^(DATA|INDEX)$/.test(before) : depth === 0 ? !BEFORE_NAME.test(before) : hasEquals;
    const takesString = key === "DIRECTORY" || key === "CONNECTION";
    return value && isOption && (!takesString || /^['"]/.test(value.text))
      ? { option: key, value: unquote(value) }
      : [];
  });
}
