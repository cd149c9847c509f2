/**
 * A program is code that the server keeps and runs on a statement's behalf: a routine, trigger, view or column default.
 * It comes from the server's catalog, or from the statement that defines it. stored-code.ts keeps them, and searches them.
 */

import type { Connection } from "../../server/connection.ts";
import { type Classified, classify } from "../../sql/classify.ts";
import { type Mode, modeOf } from "../../sql/mode.ts";
import { literal, quoteObject } from "../../sql/quote.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { Body } from "../../sql/syntax/programs/body.ts";
import { writeEvents } from "../../sql/syntax/programs/name-uses.ts";
import type { CreateProgram, Parameter, ProgramKind } from "../../sql/syntax/programs/program-nodes.ts";
import { type Span, spanOf } from "../../sql/syntax/span.ts";
import { sqlOf } from "../../sql/text.ts";

/** A BLOCK is a compound statement in the file itself. */
export type ProgramType = ProgramKind | "DEFAULT" | "BLOCK";

export interface ProgramHeader {
  type: ProgramType;
  database: string;
  /** As it was written. For a default, its column's. */
  ownName: string;
  /** Of a trigger or a default, as it was written. */
  table?: string | undefined;
  /** What fires a trigger: INSERT, UPDATE or DELETE, or several with commas between. */
  event?: string | undefined;
  /** The mode that it was defined in, which it also runs in. */
  mode: Mode;
  parameters?: Parameter[];
  isJavaScript?: boolean;
  /** It is called, and the catalog does not show it. */
  isUnlisted?: boolean;
}

export class Program extends Body {
  readonly type: ProgramType;
  readonly database: string;
  /** The name by which a statement reaches it, in lower case. For a trigger or a default, that is its table's. */
  readonly name: string;
  readonly event: string | undefined;
  /** The column of a default, in lower case. */
  readonly column: string | undefined;
  readonly mode: Mode;
  readonly parameters: Parameter[];
  private changesRows: boolean | undefined;

  /** A text is the catalog's copy of the body, which is empty if the account may not read it. */
  constructor(
    readonly header: ProgramHeader,
    readonly source: Span | string,
  ) {
    const { type, mode } = header;
    super(
      typeof source === "string" ? () => sqlOf(source, mode) : source,
      isOracle(mode) || type.startsWith("PACKAGE"),
    );
    this.type = type;
    this.database = header.database;
    this.name = (header.table ?? header.ownName).toLowerCase();
    this.event = header.event;
    this.column = type === "DEFAULT" ? header.ownName.toLowerCase() : undefined;
    this.mode = mode;
    this.parameters = header.parameters ?? [];
  }

  /** The catalog's copy of its body. Empty for one that a statement defines. */
  get body(): string {
    return typeof this.source === "string" ? this.source : "";
  }

  /** As in a message: `the procedure p`. */
  get title(): string {
    return `the ${this.type.toLowerCase()} ${this.header.ownName}`.trim();
  }

  /** The account may not read its body, so it may do anything. */
  get isHidden(): boolean {
    return this.type !== "VIEW" && this.source === "";
  }

  /** Whether its own text has a statement that changes rows. */
  get writes(): boolean {
    this.changesRows ??= writeEvents(this.span).length > 0;
    return this.changesRows;
  }

  /** Why its statements cannot be followed in order, if they cannot. */
  get obstacle(): string | undefined {
    if (this.type.startsWith("PACKAGE")) return "a package cannot be followed";
    if (this.header.isUnlisted) return "the account may not see it";
    if (this.isHidden) return "the account may not read its body";
    if (isOracle(this.mode)) return "it is in Oracle syntax";
    return this.header.isJavaScript ? "it is in JavaScript" : undefined;
  }
}

function isOracle({ sqlMode }: Mode): boolean {
  return /\bORACLE\b/i.test(sqlMode);
}

/** `current` is the database of a name that gives none. */
export function programDefinedBy(
  node: CreateProgram,
  mode: Mode,
  current: string,
  database = node.name.database ?? current,
): Program {
  const { kind: type, name, firing, parameters, isJavaScript } = node;
  const trigger = { table: firing?.table.name, event: firing?.events.join() };
  return new Program(
    { type, database, ownName: name.name, ...trigger, mode, parameters, isJavaScript },
    node.body.span,
  );
}

/** A statement of the file that runs others, or may. */
export function blockOf(statement: Classified, mode: Mode, database: string): Program {
  return new Program({ type: "BLOCK", database, ownName: "", mode }, spanOf(statement));
}

/** For a body that was read from the catalog elsewhere. */
export function programOf(type: ProgramType, database: string, ownName: string, body: string, sqlMode = ""): Program {
  return new Program({ type, database, ownName, mode: modeOf(sqlMode) }, body);
}

/** The parts of the catalog that are slow to read. */
export interface CatalogParts {
  /** They matter only for MariaDB's sequences. */
  withDefaults?: boolean;
  /** For a reader that takes them from `readExactly`. MariaDB parses every routine to list them. */
  withoutParameters?: boolean;
}

/** Costs one round trip. */
export async function readPrograms(
  control: Connection,
  database: string,
  { withDefaults, withoutParameters }: CatalogParts,
): Promise<Program[]> {
  const schema = literal(database);
  const [parameters, ...results] = await control.results(
    withoutParameters
      ? "DO 0"
      : `SELECT specific_name, parameter_name, parameter_mode FROM information_schema.parameters
      WHERE specific_schema = ${schema} AND ordinal_position > 0 ORDER BY ordinal_position`,
    `SELECT routine_type, routine_name, routine_definition, sql_mode FROM information_schema.routines WHERE routine_schema = ${schema}`,
    `SELECT 'VIEW', table_name, view_definition FROM information_schema.views WHERE table_schema = ${schema}`,
    `SELECT 'TRIGGER', trigger_name, action_statement, sql_mode, event_object_table, event_manipulation
      FROM information_schema.triggers WHERE event_object_schema = ${schema}`,
    withDefaults
      ? `SELECT 'DEFAULT', column_name, column_default, '', table_name FROM information_schema.columns
          WHERE table_schema = ${schema} AND column_default LIKE '%val(%'`
      : "DO 0",
  );
  const parametersOf = Map.groupBy(parameters?.rows ?? [], ([routine]) => routine);
  return results
    .flatMap(({ rows }) => rows)
    .map(([type, name, body, sqlMode, table, event]) => {
      const header: ProgramHeader = {
        type: type as ProgramType,
        database,
        ownName: String(name),
        table: table ?? undefined,
        event: event ?? undefined,
        mode: modeOf(sqlMode ?? ""),
        parameters: ((!table && parametersOf.get(name)) || []).map(([, each, direction]) => ({
          name: String(each).toLowerCase(),
          isOutput: /OUT/.test(direction ?? ""),
        })),
      };
      return new Program(header, body ?? "");
    });
}

/**
 * The catalog's copy of a body has lost the escapes in its strings, so the text of dynamic SQL can be read only from
 * SHOW CREATE. The result is hidden if the account may not read that.
 */
export async function readExactly(control: Connection, { header }: Program, dialect: Mode["server"]): Promise<Program> {
  const { type, database, ownName: name } = header;
  const [[, sqlMode, text] = []] = await control.tryQuery(`SHOW CREATE ${type} ${quoteObject({ database, name })}`);
  const mode = modeOf(sqlMode ?? "", dialect);
  const node = nodeOf(classify(sqlOf(text ?? "", mode)));
  return node.type === "create-program" ? programDefinedBy(node, mode, database, database) : new Program(header, "");
}
