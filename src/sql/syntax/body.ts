/** Reads the body of a routine, trigger, event or compound statement as a tree of its branches and loops. */
import { BlockTracker, innerStatements } from "../splitting/blocks.ts";
import type { Token } from "../tokens.ts";

export interface Block {
  /** BEGIN, IF, CASE, LOOP, WHILE, REPEAT or FOR. */
  opener: string;
  /** At most one of them runs. */
  arms: BodyNode[][];
  hasElse: boolean;
}

/** `control` is what stands between statements: a condition, a declaration, the routine's header. */
export type BodyNode = Block | { statement: Token[] } | { control: Token[] };

/** Takes the whole CREATE statement, or the compound statement. */
export function bodyOf(tokens: Token[]): BodyNode[] {
  const statements = new Map(innerStatements(tokens).map((statement) => [statement[0], statement]));
  const root: Block = { opener: "BEGIN", arms: [[]], hasElse: false };
  const open = [root];
  const add = (node: BodyNode) => open.at(-1)?.arms.at(-1)?.push(node);
  const tracker = new BlockTracker();
  let control: Token[] = [];
  const endControl = () => {
    if (control.length > 0) add({ control });
    control = [];
  };
  let statementEnd = 0;
  for (const [at, token] of tokens.entries()) {
    const { key, depth } = token;
    const before = tracker.depth;
    tracker.read(key, depth > 0);
    const statement = statements.get(token);
    const block = open.at(-1) as Block;
    if (statement) {
      const isHandler = control.some((each) => each.key === "HANDLER");
      endControl();
      add(isHandler ? { opener: "IF", arms: [[{ statement }]], hasElse: false } : { statement });
      statementEnd = at + statement.length;
    } else if (at < statementEnd) continue;
    else if (tracker.depth > before) {
      endControl();
      const inner: Block = { opener: key === "NOT" ? "BEGIN" : key, arms: [[]], hasElse: false };
      add(inner);
      open.push(inner);
    } else if (tracker.depth < before || key === ";") {
      endControl();
      if (key !== ";" && open.length > 1) open.pop();
    } else if (/^(ELSE|ELSEIF|WHEN)$/.test(key) && tokens[at - 1]?.key === ";") {
      block.arms.push([]);
      block.hasElse = key === "ELSE";
    } else if (key !== "ATOMIC") control.push(token);
  }
  endControl();
  return root.arms[0] as BodyNode[];
}
