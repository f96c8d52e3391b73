// This module renders long lists without a DOM node for every row.
import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { useAutoScroll } from './auto-scroll.js';

const ROW_HEIGHT = 30;
const OVERSCAN = 6;

interface Props<Item> {
  label: string;
  items: readonly Item[];
  /** Whether to keep the newest row in view. */
  live: boolean;
  /** An index, or -1. */
  selected: number;
  onSelect(this: void, item: Item): void;
  row(this: void, item: Item): ComponentChildren;
}

/** A list box that holds only the rows in view. */
export function VirtualList<Item>({ label, items, live, selected, onSelect, row }: Props<Item>): VNode {
  const id = useId();
  const box = useRef<HTMLDivElement>(null);
  const [top, setTop] = useState(0);
  const [height, setHeight] = useState(0);
  const follow = useAutoScroll(box, live && selected < 0);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setHeight(entry!.contentRect.height));
    observer.observe(box.current!);
    return () => observer.disconnect();
  }, []);

  const page = Math.ceil(height / ROW_HEIGHT);
  const firstInView = follow.following ? items.length : Math.floor(top / ROW_HEIGHT);
  const first = Math.max(0, Math.min(firstInView, items.length - page) - OVERSCAN);
  const shown = items.slice(first, first + page + 2 * OVERSCAN);

  const onKeyDown = (event: KeyboardEvent): void => {
    const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, Home: -Infinity, End: Infinity };
    const step = steps[event.key as keyof typeof steps] as number | undefined;
    if (step === undefined || items.length === 0) return;
    event.preventDefault();
    const from = selected < 0 ? Math.floor(top / ROW_HEIGHT) - 1 : selected;
    const index = Math.max(0, Math.min(items.length - 1, from + step));
    const offset = index * ROW_HEIGHT;
    box.current!.scrollTop = Math.min(offset, Math.max(box.current!.scrollTop, offset + ROW_HEIGHT - height));
    onSelect(items[index]!);
  };
  const onScroll = (): void => {
    follow.onScroll();
    if (box.current) setTop(box.current.scrollTop);
  };

  return (
    <div
      ref={box}
      class="virtual"
      role="listbox"
      tabIndex={0}
      aria-label={label}
      aria-activedescendant={selected < 0 ? undefined : `${id}-${selected}`}
      onKeyDown={onKeyDown}
      onScroll={onScroll}
    >
      <div style={{ height: `${items.length * ROW_HEIGHT}px`, paddingTop: `${first * ROW_HEIGHT}px` }}>
        {shown.map((item, offset) => (
          <div
            key={first + offset}
            id={`${id}-${first + offset}`}
            class="row"
            style={{ height: `${ROW_HEIGHT}px` }}
            role="option"
            aria-selected={first + offset === selected}
            aria-posinset={first + offset + 1}
            aria-setsize={items.length}
            onClick={() => onSelect(item)}
          >
            {row(item)}
          </div>
        ))}
      </div>
    </div>
  );
}
