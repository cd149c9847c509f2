/** Where a definition comes from, which decides how the model gets the text of its parts. */

import type { Mode } from "../../sql/mode.ts";
import type { Span } from "../../sql/syntax/span.ts";
import { wholeText } from "../../sql/syntax/tables/printed.ts";

export interface DefinitionSource {
  mode: Mode;
  /** What the server printed. With it, each part keeps its exact text. */
  bytes?: Buffer;
}

export function textOf(span: Span, { mode, bytes }: DefinitionSource): string {
  return bytes ? wholeText(span, { mode, bytes }) : span.plainText;
}
