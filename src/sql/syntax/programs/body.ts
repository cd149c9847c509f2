/** Reads the body of a routine, trigger, event or compound statement as a tree of its branches and loops. */
import { type Classified, classifyTokens } from "../../classify.ts";
import { type Mode, modeOf } from "../../mode.ts";
import { BlockTracker, innerStatements } from "../../splitting/blocks.ts";
import { Kind } from "../../splitting/scanner.ts";
import { type Sql, sqlOf } from "../../text.ts";
import { hasKeys, type Token, tokenize, unquote } from "../../tokens.ts";
import { type Code, Span } from "../span.ts";
import { oracleStatements } from "./oracle-syntax.ts";

export type BodyNode = BodyBlock | BodyStatement | BodyControl;

export interface BodyBlock {
  type: "block";
  /** A handler's statement is a branch of its own, since it may not run. */
  form: "begin" | "branch" | "loop";
  /** At most one of them runs. */
  arms: BodyNode[][];
  hasElse: boolean;
}

/** A statement that holds no others. */
export interface BodyStatement {
  type: "statement";
  kind: Classified;
  /** With its `SET STATEMENT … FOR`, which `kind` leaves out. */
  span: Span;
}

/** What stands between statements: a condition, a declaration or a label. */
export interface BodyControl {
  type: "control";
  /** A query, since it may call a function or read a table. */
  kind: Classified;
  span: Span;
}

/** Each answer is worked out when it is first asked for. */
export class Body {
  private whole: Span | undefined;
  private tree: BodyNode[] | undefined;
  private flat: BodyStatement[] | undefined;

  constructor(
    private readonly origin: Span | (() => Sql),
    /** A package, or a routine under `sql_mode=ORACLE`. */
    private readonly isOracleSyntax = false,
  ) {}

  get span(): Span {
    this.whole ??= typeof this.origin === "function" ? new Span(tokenize(this.origin())) : this.origin;
    return this.whole;
  }

  /** So that a body, or a program, can be asked whatever a span can. */
  get tokens(): Token[] {
    return this.span.tokens;
  }

  /** For Oracle syntax, the tree is only roughly right. */
  get nodes(): BodyNode[] {
    this.tree ??= treeOf(this.span.tokens, this.isOracleSyntax ? statementsOf(this.span) : this.statements);
    return this.tree;
  }

  /** Those of every branch, in the order of the text. */
  get statements(): BodyStatement[] {
    this.flat ??= this.isOracleSyntax ? oracleStatements(this.span.tokens).map(statementOf) : statementsOf(this.span);
    return this.flat;
  }

  /** Whether it may skip statements that have no branch around them. */
  get jumps(): boolean {
    return this.span.tokens.some(({ key }) => /^(LEAVE|ITERATE|RETURN|HANDLER)$/.test(key));
  }

  get hasDynamicSql(): boolean {
    return hasKeys(this.span.tokens, "EXECUTE");
  }
}

/** Each string, read as SQL, for dynamic SQL that may be made of it. It may be any piece of a statement, or none. */
export function stringsAsStatements({ tokens }: Code, mode: Mode): BodyStatement[] {
  return tokens.flatMap((token) =>
    token.kind === Kind.String ? statementOf(tokenize(sqlOf(unquote(token, mode), mode))) : [],
  );
}

/** After these tokens, `BlockTracker` expects a body. */
const HEADER = tokenize(sqlOf("CREATE EVENT e DO", modeOf()));

function statementsOf({ tokens }: Span): BodyStatement[] {
  return innerStatements([...HEADER, ...tokens]).map(statementOf);
}

function statementOf(tokens: Token[]): BodyStatement {
  return { type: "statement", kind: classifyTokens(tokens), span: new Span(tokens) };
}

function treeOf(tokens: Token[], statements: BodyStatement[]): BodyNode[] {
  const byFirstToken = new Map(statements.map((statement) => [statement.span.tokens[0], statement]));
  const root = blockOf("begin");
  const open = [root];
  const add = (node: BodyNode) => open.at(-1)?.arms.at(-1)?.push(node);
  const tracker = new BlockTracker();
  for (const { key } of HEADER) tracker.read(key, false);
  let control: Token[] = [];
  const endControl = () => {
    if (control.length > 0)
      add({ type: "control", kind: { effect: "query", tokens: control, targets: [] }, span: new Span(control) });
    control = [];
  };
  let statementEnd = 0;
  for (const [at, token] of tokens.entries()) {
    const { key, depth } = token;
    const before = tracker.depth;
    tracker.read(key, depth > 0);
    const statement = byFirstToken.get(token);
    const block = open.at(-1) as BodyBlock;
    if (statement) {
      const isHandler = hasKeys(control, "HANDLER");
      endControl();
      add(isHandler ? blockOf("branch", [statement]) : statement);
      statementEnd = at + statement.span.tokens.length;
    } else if (at < statementEnd) continue;
    else if (tracker.depth > before) {
      endControl();
      const inner = blockOf(key === "BEGIN" ? "begin" : key === "IF" || key === "CASE" ? "branch" : "loop");
      add(inner);
      open.push(inner);
    } else if (tracker.depth < before || key === ";") {
      endControl();
      if (key !== ";" && open.length > 1) open.pop();
    } else if (/^(ELSE|ELSEIF|WHEN)$/.test(key) && tokens[at - 1]?.key === ";") {
      block.arms.push([]);
      block.hasElse = key === "ELSE";
    } else if (key !== "ATOMIC" && tokens[at + 1]?.key !== "ATOMIC") control.push(token);
  }
  endControl();
  return root.arms[0] as BodyNode[];
}

function blockOf(form: BodyBlock["form"], nodes: BodyNode[] = []): BodyBlock {
  return { type: "block", form, arms: [nodes], hasElse: false };
}
