// This module lets the arrow keys move through a list of links, and on to what is open beside it.

export function onListKeyDown(event: KeyboardEvent): void {
  if (event.altKey || event.metaKey || event.ctrlKey) return;
  const links = [...(event.currentTarget as HTMLElement).querySelectorAll('a')];
  const at = links.findIndex((link) => link === event.target);
  const targets: Record<string, HTMLElement | null | undefined> = {
    ArrowUp: links[at - 1],
    ArrowDown: links[at + 1],
    Home: links[0],
    End: links.at(-1),
    ArrowRight: document.querySelector('main'),
  };
  if (!(event.key in targets)) return;
  event.preventDefault();
  targets[event.key]?.focus();
}
