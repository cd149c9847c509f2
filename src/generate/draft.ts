/** The text of the new migration. Until it is proved it lies in a temporary folder, where the executor reads it. */

import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Change } from "../schema/changes/change.ts";
import { scriptOf } from "../schema/changes/script.ts";

export interface DraftParts {
  up: Change[];
  down: Change[] | undefined;
}

export class Draft {
  readonly path: string;
  /** The statements that get `-- migrate:online`. */
  readonly online = new Set<Change>();
  private readonly folder = mkdtempSync(join(tmpdir(), "migrate-draft-"));

  constructor(
    /** The name that the file will have, which decides how its placeholders are read. */
    fileName: string,
    readonly parts: DraftParts,
    /** The settings that a migration's connection starts with. */
    private readonly session: Record<string, string>,
  ) {
    this.path = join(this.folder, fileName);
  }

  /** Writes the text as it now stands, and returns it. */
  save(): string {
    const { up, down } = this.parts;
    const print = (changes: Change[]) => scriptOf(changes, (change) => this.directivesOf(change), this.session);
    const text = down ? `${print(up)}\n-- DOWN\n\n${print(down)}` : print(up);
    writeFileSync(this.path, text, { mode: 0o600 });
    return text;
  }

  remove(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }

  private directivesOf(change: Change): string[] {
    if (this.online.has(change)) return ["-- migrate:online"];
    return change.isBriefLock ? ["-- migrate:allow blocks-writes"] : [];
  }
}
