/** Character sets and collations: which one a definition means, and what each character set can hold. */

/** In lower case. Undefined stands for a default: the database's character set, and the character set's collation. */
export interface Encoding {
  charset: string | undefined;
  collation: string | undefined;
}

export const DEFAULT_ENCODING: Encoding = { charset: undefined, collation: undefined };

/** The most bytes that a character takes, where that is more than one. */
const WIDTHS: [RegExp, number][] = [
  [/^(utf8mb4|utf16(le)?|utf32|gb18030)$/, 4],
  [/^(utf8mb3|ujis|eucjpms)$/, 3],
  [/^(ucs2|big5|sjis|euckr|gb2312|gbk|cp932)$/, 2],
];

/** That of utf8mb4 differs from server to server. */
const DEFAULT_COLLATIONS: Record<string, string> = { latin1: "swedish_ci", ascii: "general_ci", utf8mb3: "general_ci" };

/** What a column or a table gets that names `own`, where `outer` would apply without that. */
export function encodingWithin(own: Encoding, outer: Encoding): Encoding {
  if (!own.charset && !own.collation) return { charset: outer.charset, collation: outer.collation };
  const collation = own.collation === "default" ? undefined : own.collation;
  // MariaDB's uca1400 collations go with any Unicode character set.
  const implied = collation?.startsWith("uca") ? undefined : collation?.split("_")[0];
  return { charset: own.charset ?? implied ?? outer.charset, collation };
}

/** One name for each character set, since older servers call utf8mb3 `utf8`. */
export function canonicalCharset(charset: string | undefined): string | undefined {
  return charset === "utf8" ? "utf8mb3" : charset;
}

/** Without the name of the character set, as in `general_ci`. Undefined if that depends on the server. */
export function collationOf({ charset, collation }: Encoding): string | undefined {
  return collation?.replace(/^(?!uca)[^_]*_/, "") ?? DEFAULT_COLLATIONS[canonicalCharset(charset) ?? ""];
}

export function bytesPerCharacter(charset: string | undefined): number {
  return WIDTHS.find(([pattern]) => pattern.test(canonicalCharset(charset) ?? ""))?.[1] ?? 1;
}

/** Whether `next` has every character of `old`. A character set that is not known may be the largest. */
export function holdsCharacters(next: string | undefined, old: string | undefined): boolean {
  const [to, from = "utf8mb4"] = [canonicalCharset(next), canonicalCharset(old)];
  if (to === undefined || to === from || to === "binary") return true;
  if (from === "binary") return false;
  if (from === "ascii") return to !== "swe7";
  return bytesPerCharacter(to) === 4 || ((to === "utf8mb3" || to === "ucs2") && bytesPerCharacter(from) < 4);
}
