// This module gives one gesture one effect on every page, whatever its first half puts under the pointer.

const DOUBLE_CLICK_MS = 600;

export function ignoreRepeatedGestures(): void {
  const root = document.documentElement;
  let timer: number | undefined;
  const onClick = (event: MouseEvent): void => {
    // A click from the keyboard has no count, and no place.
    if (event.detail === 0 || !(event.target as Element).closest('button, a')) return;
    if (event.detail > 1) return ignore(event);
    // Not every browser counts taps, so base.css covers the spot for as long as a second one could come.
    root.style.setProperty('--click-x', `${event.clientX}px`);
    root.style.setProperty('--click-y', `${event.clientY}px`);
    root.classList.add('just-clicked');
    clearTimeout(timer);
    timer = setTimeout(() => root.classList.remove('just-clicked'), DOUBLE_CLICK_MS);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const addsLine = event.shiftKey && event.target instanceof HTMLTextAreaElement;
    if (event.repeat && event.key === 'Enter' && !addsLine) ignore(event);
  };
  addEventListener('click', onClick, { capture: true });
  addEventListener('keydown', onKeyDown, { capture: true });
}

function ignore(event: Event): void {
  event.preventDefault();
  event.stopPropagation();
}
