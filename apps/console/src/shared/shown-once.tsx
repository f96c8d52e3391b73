// This module shows a secret that the server will not give again.
import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { Code } from './widgets.js';

interface Props {
  noun: string;
  secret: string;
  onHide(this: void): void;
  children?: ComponentChildren;
}

export function ShownOnce({ noun, secret, onHide, children }: Props): VNode {
  const box = useRef<HTMLElement>(null);
  useEffect(() => box.current!.focus(), [secret]);
  return (
    <section class="new-secret" ref={box} tabIndex={-1} aria-label={noun[0]!.toUpperCase() + noun.slice(1)}>
      <h2>Copy the {noun}. It is shown only now.</h2>
      <Code text={secret} />
      {children}
      <button onClick={onHide}>I have saved it</button>
    </section>
  );
}
