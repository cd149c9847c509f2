/** `up` on many databases: checks them all, asks once, and then gives each its turn between one pair of hooks. */

import { flagText } from "../../config/databases.ts";
import { shellWord } from "../../config/suggest.ts";
import { asMigrateError, type MigrateError } from "../../errors.ts";
import type { Operator } from "../../executor/operator.ts";
import type { Folder } from "../../migrations/folder.ts";
import type { Completed } from "../applier.ts";
import { approve } from "../approval/approval.ts";
import { Hooks } from "../hooks.ts";
import { describeTarget } from "../target.ts";
import type { UpOptions } from "../up.ts";
import { CheckedUp, type Turn } from "./checked-up.ts";
import { MessageLog } from "./operator.ts";
import { Outcomes, type Report } from "./outcomes.ts";
import type { Selection } from "./selection.ts";

/** Linux refuses to start a program with a variable of more than 128 KB. */
const LONGEST_VARIABLE = 100_000;

export async function upEach(
  selection: Selection,
  folder: Folder,
  operator: Operator,
  options: UpOptions,
): Promise<Report<Turn>> {
  const outcomes = new Outcomes<Turn>(selection);
  let waiting: CheckedUp[];
  let busy: string[];
  try {
    waiting = await checkAll(selection, outcomes, folder, options);
    busy = waiting.filter(({ count }) => count > 0).map(({ name }) => name);
    if (busy.length > 0) operator.target(describeTarget(selection.settings, busy));
    await askOnce(waiting, operator, options);
  } catch (error) {
    const canResume = asMigrateError(error).code === "dirty" && !options.resume;
    const advice = canResume ? howToFinish(selection, options, selection.list) : [];
    return outcomes.stoppedBy(error, ["No database was changed.", ...advice]);
  }

  const hooks = new Hooks(selection.settings, operator, {
    direction: "up",
    database: Buffer.byteLength(busy.join()) > LONGEST_VARIABLE ? selection.list : busy.join(),
    planned: waiting.reduce((sum, { count }) => sum + count, 0),
  });
  let failure: MigrateError | undefined;
  try {
    for (const checked of waiting)
      outcomes.done(
        checked.name,
        await outcomes.visit(checked.name, (database, own) => checked.run(database, own, hooks)),
      );
  } catch (error) {
    failure = asMigrateError(error);
  }
  failure = await hooks.after(failure);
  if (!failure) return { outcomes: outcomes.all, failure };
  return outcomes.stoppedBy(failure, howToFinish(selection, options, whatIsLeft(selection, outcomes, options)));
}

/** What a database's turn got done before it failed. */
export function appliedBefore(error: MigrateError): Completed[] {
  return (error.result.applied as Completed[] | undefined) ?? [];
}

/** Returns the databases that need a turn. The others are done. */
async function checkAll(selection: Selection, outcomes: Outcomes<Turn>, folder: Folder, options: UpOptions) {
  const messages = new MessageLog();
  const waiting: CheckedUp[] = [];
  for (const name of selection.names) {
    const checked = await outcomes.visit(name, (database, own) =>
      CheckedUp.of(database, folder, own, options, messages, name),
    );
    if (checked) waiting.push(checked);
    else outcomes.done(name, { applied: [] });
  }
  return waiting;
}

/** Databases that have the same plan share one listing of it. */
async function askOnce(waiting: CheckedUp[], operator: Operator, options: UpOptions): Promise<void> {
  const shown = waiting.filter(({ planText }) => planText !== undefined);
  if (shown.length === 0) return;
  const listings = [...Map.groupBy(shown, ({ planText }) => planText)].map(
    ([text, group]) => `About to apply to ${group.map(({ name }) => name).join(", ")}:\n${text}`,
  );
  await approve(operator, listings.join("\n"), "up", options.yes);
}

/** `--step` counts anew in each run, so it must not meet a database again that has taken steps. */
function whatIsLeft(selection: Selection, outcomes: Outcomes<Turn>, { step }: UpOptions): string | undefined {
  const { failed, notReached } = outcomes;
  if (failed.length + notReached.length === 0) return undefined;
  if (step === undefined) return selection.list;
  const unmoved = failed.filter(({ error }) => appliedBefore(error).length === 0).map(({ name }) => name);
  return [...unmoved, ...notReached].join() || undefined;
}

function howToFinish({ settings }: Selection, options: UpOptions, list: string | undefined): string[] {
  if (list === undefined) return [];
  const words = [
    options.through === undefined ? "" : ` ${shellWord(options.through)}`,
    options.step === undefined ? "" : ` --step ${options.step}`,
    options.createsDatabase ? " --create-database" : "",
    flagText("databases", list),
    settings.repeatedFlags,
  ];
  return ["Once that is settled, finish the run with:", `  migrate up --resume${words.join("")}`];
}
