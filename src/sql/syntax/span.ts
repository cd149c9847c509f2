/** A part of a statement that the syntax tree does not take apart, such as an expression. */
import type { Mode } from "../mode.ts";
import { Kind } from "../splitting/scanner.ts";
import type { Sql } from "../text.ts";
import { namesIn, type Token, tokenize, unquote } from "../tokens.ts";

/** A span, a statement or a stored program, for the questions that can be asked of any SQL. */
export type Code = Pick<Span, "tokens">;

export function spanOf({ tokens }: Code): Span {
  return new Span(tokens);
}

export class Span {
  /** Only sql/ reads the tokens. */
  constructor(readonly tokens: Token[]) {}

  /** A whole statement, with the rows of an INSERT. */
  static of(sql: Sql): Span {
    return new Span(tokenize(sql));
  }

  /** Where it starts and ends in the statement's bytes, for an `Edit`. */
  get start(): number {
    return this.tokens[0]?.start ?? 0;
  }

  get end(): number {
    return this.tokens.at(-1)?.end ?? 0;
  }

  /** Every name and keyword in it, in lower case. Strings and comments do not count. */
  get names(): string[] {
    return namesIn(this.tokens);
  }

  /** Without comments, and with one space wherever the statement has any. */
  get plainText(): string {
    return this.tokens
      .map(({ text, start }, at) => (start > (this.tokens[at - 1]?.end ?? start) ? ` ${text}` : text))
      .join("");
  }

  /** What a literal or a name stands for, without quotes or spaces. A bare word comes in upper case. */
  unquoted(mode?: Mode): string {
    return this.tokens.map((token) => token.key || unquote(token, mode)).join("");
  }

  /** The part that starts with the word which ends at this offset. */
  from(offset: number): Span {
    return new Span(this.tokens.filter(({ end }) => end >= offset));
  }

  /** What is left when these parts of it are taken out. */
  without(parts: Span[]): Span {
    const removed = new Set(parts.flatMap(({ tokens }) => tokens));
    return new Span(this.tokens.filter((token) => !removed.has(token)));
  }

  /** The text of each of its strings. */
  strings(mode: Mode): string[] {
    return this.tokens.flatMap((token) => (token.kind === Kind.String ? unquote(token, mode) : []));
  }

  /** Exactly as the statement has it. */
  textIn({ bytes }: Pick<Sql, "bytes">): string {
    return bytes.toString("utf8", this.start, this.end);
  }
}
