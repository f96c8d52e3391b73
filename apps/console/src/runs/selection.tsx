// This module shows the details of a list's selected row.
import type { ComponentChildren, VNode } from 'preact';

/** The panel beside a list, for its selected row. */
export function Selection(props: { title: string; onClose(this: void): void; children: ComponentChildren }): VNode {
  return (
    <section class="selection" aria-label="Selection" tabIndex={0}>
      <header>
        <h2>{props.title}</h2>
        <button class="quiet" onClick={props.onClose} aria-label="Close">
          ×
        </button>
      </header>
      {props.children}
    </section>
  );
}
