// This module is a modal dialog, which is open for as long as it is rendered.
import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';

interface Props {
  title: string;
  onClose(this: void): void;
  children: ComponentChildren;
}

export function Dialog({ title, onClose, children }: Props): VNode {
  const id = useId();
  const box = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = box.current!;
    dialog.showModal();
    // Closing gives the focus back to the button that opened it, which removal alone does not.
    return () => dialog.close();
  }, []);
  return (
    <dialog ref={box} class="dialog" aria-labelledby={id} onClose={onClose}>
      <h2 id={id}>{title}</h2>
      {children}
    </dialog>
  );
}
