// This module keeps the newest content of a growing box in view.
import { useLayoutEffect, useRef } from 'preact/hooks';

const NEAR_END = 24;

/** Keeps a growing box scrolled to its end, until the reader scrolls away. */
export function useAutoScroll(
  box: { current: HTMLElement | null },
  live: boolean,
): { following: boolean; onScroll(this: void): void } {
  const state = useRef({ atEnd: true, wasLive: false, top: 0 }).current;
  // What arrives together with the ending is followed too.
  const following = state.atEnd && (live || state.wasLive);
  const scrollToEnd = (): void => {
    if (!box.current) return;
    box.current.scrollTop = box.current.scrollHeight;
    state.top = box.current.scrollTop;
  };
  useLayoutEffect(() => {
    state.wasLive = live;
    if (following) scrollToEnd();
  });
  useLayoutEffect(() => {
    const observer = new ResizeObserver(() => state.atEnd && state.wasLive && scrollToEnd());
    observer.observe(box.current!);
    return () => observer.disconnect();
  }, []);
  const onScroll = (): void => {
    // A scroll event comes a frame late, when the box may be gone.
    if (!box.current) return;
    const { scrollTop, scrollHeight, clientHeight } = box.current;
    // The box may have grown since it was scrolled, so only a move up means that the reader left the end.
    if (scrollHeight - scrollTop - clientHeight < NEAR_END) state.atEnd = true;
    else if (scrollTop < state.top) state.atEnd = false;
    state.top = scrollTop;
  };
  return { following, onScroll };
}
