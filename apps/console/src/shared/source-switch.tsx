// This module is the switch between an agent's text as Markdown and as it was sent.
import type { VNode } from 'preact';

interface Props {
  asSource: boolean;
  onChange(this: void, asSource: boolean): void;
}

export function SourceSwitch({ asSource, onChange }: Props): VNode {
  return (
    <div class="switch" role="group" aria-label="Show text as">
      <button aria-pressed={!asSource} onClick={() => onChange(false)}>
        Markdown
      </button>
      <button aria-pressed={asSource} onClick={() => onChange(true)}>
        Source
      </button>
    </div>
  );
}
