/** The table of files. The server draws it; this filters it, localises its dates and fetches it anew. */
import { find } from './dom.js';

const filter = find<HTMLInputElement>('#filter');
const dates = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });
const folded = (text: string): string => text.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase();
const rows = (): HTMLElement[] => [...document.querySelectorAll<HTMLElement>('tbody tr')];

function applyFilter(): void {
  const wanted = folded(filter.value);
  const all = rows();
  for (const row of all) row.hidden = !folded(find('bdi', row).textContent ?? '').includes(wanted);
  find('#no-match').hidden = all.length === 0 || all.some((row) => !row.hidden);
}

function decorate(): void {
  for (const time of document.querySelectorAll('time')) time.textContent = dates.format(new Date(time.dateTime));
  applyFilter();
}

let latest = 0;

/** If this fails, the list that is there stays. */
export async function refresh(): Promise<void> {
  const turn = ++latest;
  const text = await fetch(location.href)
    .then((response) => (response.ok ? response.text() : undefined))
    .catch(() => undefined);
  if (!text || turn !== latest) return;
  const focused = document.activeElement?.closest('#listing a')?.getAttribute('href');
  find('#listing').replaceWith(find('#listing', new DOMParser().parseFromString(text, 'text/html')));
  decorate();
  if (focused) document.querySelector<HTMLElement>(`#listing a[href="${CSS.escape(focused)}"]`)?.focus();
}

function onKey(event: KeyboardEvent): void {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey || !(target instanceof Element)) return;
  if (key === '/' && target !== filter) {
    event.preventDefault();
    filter.focus();
    filter.select();
  } else if ((key === 'ArrowDown' || key === 'ArrowUp') && target.closest('#filter, tbody')) {
    event.preventDefault();
    const shown = rows().filter((row) => !row.hidden);
    const next = shown.findIndex((row) => row.contains(target)) + (key === 'ArrowDown' ? 1 : -1);
    if (next < 0) filter.focus();
    else shown[next]?.querySelector('a')?.focus();
  }
}

export function enhanceListing(): void {
  filter.hidden = false;
  filter.addEventListener('input', applyFilter);
  document.addEventListener('keydown', onKey);
  // Files often come from another device while this tab is in the background.
  document.addEventListener('visibilitychange', () => document.hidden || void refresh());
  decorate();
}
