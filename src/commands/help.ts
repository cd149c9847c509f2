/** The text of `--help`, made from the commands' own declarations. */
import type { ArgsDef } from "citty";
import { type CommandResult, plainResult } from "../output/result.ts";
import { wrap } from "../output/wrap.ts";
import { type Command, PURPOSES, SHARED_ARGS } from "./command.ts";
import { allCommands } from "./command-line.ts";

const WIDTH = 80;
const LEFT_COLUMN = 29;

export async function help(command: Command | undefined): Promise<CommandResult> {
  const lines = command ? commandHelp(command) : await overview();
  return plainResult({ help: lines.join("\n") }, ...lines);
}

async function overview(): Promise<string[]> {
  const commands = await allCommands();
  const rows = (command: Command) => [
    ...row(signature(command), command.summary),
    ...row("", `$ ${command.examples[0]}`),
  ];
  return [
    "Schema migrations for MySQL and MariaDB.",
    "",
    "Usage: migrate <command> [flags]",
    ...Object.entries(PURPOSES).flatMap(([key, title]) =>
      section(title, commands.filter(({ purpose }) => purpose === key).flatMap(rows)),
    ),
    ...section("Flags for every command", argumentRows(SHARED_ARGS)),
    "",
    "Settings come from .env: DB_SOCK (or DB_HOST), DB_NAME, DB_USER, DB_PASS.",
    "`migrate <command> --help` tells more.",
  ];
}

function commandHelp(command: Command): string[] {
  return [
    `Usage: migrate ${signature(command)} [flags]`,
    "",
    `${command.summary.replace(/^./, (first) => first.toUpperCase())}.`,
    ...section("Arguments", argumentRows(command.args)),
    ...section(
      "Examples",
      command.examples.map((example) => `  ${example}`),
    ),
    ...section("Flags for every command", argumentRows(SHARED_ARGS)),
  ];
}

function signature({ name, args, takesMany }: Command): string {
  const positionals = Object.entries(args).filter(([, { type }]) => type === "positional");
  return [
    name,
    ...positionals.map(([word, { required }]) => (required ? `<${word}>` : `[<${word}>${takesMany ? "…" : ""}]`)),
  ].join(" ");
}

function argumentRows(args: ArgsDef): string[] {
  return Object.entries(args).flatMap(([name, { type, valueHint, description }]) =>
    description
      ? row(type === "positional" ? `<${name}>` : `--${name}${valueHint ? ` <${valueHint}>` : ""}`, description)
      : [],
  );
}

function section(title: string, rows: string[]): string[] {
  return rows.length > 0 ? ["", `${title}:`, ...rows] : [];
}

function row(left: string, right: string): string[] {
  const [first = "", ...rest] = wrap(right, WIDTH - LEFT_COLUMN, 0);
  return [`  ${left} `.padEnd(LEFT_COLUMN) + first, ...rest.map((line) => " ".repeat(LEFT_COLUMN) + line)];
}
