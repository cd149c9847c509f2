/** Reads tokens from left to right. The other parsers in this folder are built on it. */
import { Kind } from "../splitting/scanner.ts";
import type { ObjectName } from "../text.ts";
import { isName, type Token, unquote } from "../tokens.ts";
import { Span } from "./span.ts";

export class Cursor {
  constructor(
    readonly tokens: Token[],
    public at = 0,
  ) {}

  peek(ahead = 0): Token | undefined {
    return this.tokens[this.at + ahead];
  }

  key(ahead = 0): string {
    return this.peek(ahead)?.key ?? "";
  }

  next(): Token | undefined {
    return this.tokens[this.at++];
  }

  rest(): Token[] {
    return this.tokens.slice(this.at);
  }

  /** All that has been read since the cursor was at `from`. */
  spanFrom(from: number): Span {
    return new Span(this.tokens.slice(from, this.at));
  }

  /** Moves past the keys if they all come next, in this order. */
  take(...keys: string[]): boolean {
    if (!keys.every((key, ahead) => this.key(ahead) === key)) return false;
    this.at += keys.length;
    return true;
  }

  /** Moves past any run of these keys. */
  skip(...keys: string[]): void {
    while (keys.includes(this.key())) this.at++;
  }

  /** Moves past `IF EXISTS` or `IF NOT EXISTS`. */
  takeCondition(): boolean {
    return this.take("IF", "EXISTS") || this.take("IF", "NOT", "EXISTS");
  }

  /** Moves past `DEFINER = account`. */
  takeDefiner(): boolean {
    if (!this.take("DEFINER", "=")) return false;
    this.next();
    if (!this.take("(", ")") && this.peek()?.kind === Kind.Variable) this.next();
    return true;
  }

  name(): string | undefined {
    const token = this.peek();
    if (!isName(token)) return undefined;
    this.at++;
    return unquote(token);
  }

  objectName(): ObjectName | undefined {
    const first = this.name();
    if (first === undefined) return undefined;
    return this.take(".") ? { database: first, name: this.name() ?? "" } : { database: undefined, name: first };
  }

  /** The tokens inside the parentheses that come next. */
  parenthesized(): Token[] | undefined {
    const open = this.peek();
    if (open?.key !== "(") return undefined;
    const from = ++this.at;
    while ((this.peek()?.depth ?? open.depth) > open.depth) this.at++;
    return this.tokens.slice(from, this.at++);
  }
}
